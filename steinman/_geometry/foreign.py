"""Recognises a geomstats object without importing geomstats."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from steinman._base.errors import InputError
from steinman._geometry.manifold import Manifold


def translate(obj: Any, product: Callable[..., Manifold]) -> Manifold:
    """Return a `Manifold` as it is, and convert a geomstats manifold, with its metric.

    `product` makes a product from its factors, which it translates in turn.
    """
    if isinstance(obj, Manifold):
        obj._require_dimension()
        return obj
    # Whoever made the object has imported geomstats; importing it here would alter the logging.
    lineage = [(cls.__module__, cls.__name__) for cls in type(obj).__mro__]
    if ("geomstats.geometry.manifold", "Manifold") in lineage:
        from steinman._geometry.from_geomstats import from_geomstats

        return from_geomstats(obj, product)
    given = f"the class {obj.__name__} itself" if isinstance(obj, type) else type(obj).__name__
    raise InputError(
        f"Expected a manifold, such as steinman.Sphere(2) or a geomstats space, not {given}."
    )
