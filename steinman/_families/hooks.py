"""The hooks that a plugin may implement."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from steinman._families.family import Family
    from steinman._geometry.manifold import Manifold

hookspec = pluggy.HookspecMarker("steinman")
hookimpl = pluggy.HookimplMarker("steinman")


@hookspec
def steinman_families() -> Iterable[Family]:  # type: ignore[empty-body]
    """Return the families that the plugin adds."""


@hookspec
def steinman_manifolds() -> Mapping[str, Callable[..., Manifold]]:  # type: ignore[empty-body]
    """Return the manifolds that the plugin adds: a class or a function for each name.

    `steinman.manifold(name, *args, **kwargs)` calls it.
    """
