"""The hooks of plugins, their discovery, and the families and manifolds that they add."""

from __future__ import annotations

import difflib
import functools
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from importlib import metadata
from typing import Any

import pluggy

from steinman._base.errors import InputError, warn
from steinman._families.family import Family
from steinman._geometry.manifold import Manifold
from steinman._geometry.named import NAMED

hookspec = pluggy.HookspecMarker("steinman")
hookimpl = pluggy.HookimplMarker("steinman")


@hookspec
def steinman_families() -> Iterable[Family]:  # type: ignore[empty-body]
    """Return the families that the plugin adds, or just one."""


@hookspec
def steinman_manifolds() -> Mapping[str, Callable[..., Manifold]]:  # type: ignore[empty-body]
    """Return the manifolds that the plugin adds: a class or a function for each name.

    `steinman.manifold(name, *args, **kwargs)` calls it.
    """


_OWN_PACKAGE = "steinman"
_IN_PROCESS = "steinman.register"


@dataclass(frozen=True)
class _Entry:
    value: Any
    origin: str

    @property
    def yields(self) -> bool:
        """Whether anybody else may take the name: a new name of ours must break no program."""
        return self.origin == _OWN_PACKAGE and not getattr(self.value, "reserves_name", False)


class _NamedModel(Family):
    """A model that was registered as a family."""

    def __init__(self, model: Any, name: str) -> None:
        self._model, self.name = model, name
        self.dimensions = None if model._compiled.is_generic else model.manifold.shape[:1]

    def model(self, d: int) -> Any:
        return self._model


class _Registry:
    def __init__(self) -> None:
        self.families: dict[str, _Entry] = {}
        self.manifolds = {
            prefix + name: _Entry(make, _OWN_PACKAGE)
            for name, make in NAMED.items()
            for prefix in ("", f"{_OWN_PACKAGE}.")  # for plugins, whoever takes the plain name
        }
        self.failures: list[str] = []

    def add(self, plugin: object, origin: str) -> list[str]:
        """Take in what a plugin offers, and return a message for each name that is in use."""
        families, manifolds = _offered_by(plugin)
        offers: list[tuple[str, dict[str, _Entry], str, Any]] = [
            *(("family", self.families, family.name, family) for family in families),
            *(("manifold", self.manifolds, *item) for item in manifolds.items()),
        ]
        clashes = []
        for kind, table, name, value in offers:
            # Running a notebook cell again replaces what the same cell registered.
            held = table.get(name)
            if held and not held.yields and not _is_redefinition(held, value, origin):
                clashes.append(f"the {kind} name {name!r} is already taken by {held.origin}")
            else:
                table[name] = _Entry(value, origin)
        return clashes


def _is_redefinition(entry: _Entry, value: Any, origin: str) -> bool:
    def definition(thing: Any) -> tuple[str, str]:
        named = thing if hasattr(thing, "__qualname__") else type(thing)
        return named.__module__, named.__qualname__

    return origin == entry.origin == _IN_PROCESS and definition(entry.value) == definition(value)


def _offered_by(plugin: Any) -> tuple[list[Family], dict[str, Callable[..., Manifold]]]:
    if isinstance(plugin, type):
        plugin = plugin()
    manifolds: dict[str, Callable[..., Manifold]] = {}
    if isinstance(plugin, Family):
        families = [plugin]
    else:
        # A manager of its own, so that a fault is traced to this plugin and harms no other.
        manager = pluggy.PluginManager("steinman")
        manager.add_hookspecs(sys.modules[__name__])
        manager.register(plugin)
        manager.check_pending()
        if not manager.get_hookcallers(plugin):
            raise InputError(
                f"{plugin!r} is not a Family and has no function marked with @steinman.hookimpl"
            )
        offered = []
        for found in manager.hook.steinman_families():
            offered += list(found) if isinstance(found, Iterable) else [found]
        families = [family() if isinstance(family, type) else family for family in offered]
        for found in manager.hook.steinman_manifolds():
            manifolds.update(found)
    for family in families:
        if not isinstance(family, Family):
            raise InputError(f"{family!r} is not an instance of steinman.Family")
        if not isinstance(getattr(family, "name", None), str):
            raise InputError(f"the family {type(family).__name__} has no `name`")
    return families, manifolds


@functools.cache
def _registry() -> _Registry:
    registry = _Registry()
    points = [
        (point.dist.name if point.dist else point.module, point)
        for point in metadata.entry_points(group="steinman")
    ]
    # Ours first, so that they keep the names that they reserve, and yield the rest.
    points.sort(key=lambda item: (item[0] != _OWN_PACKAGE, item[0], item[1].name))
    for package, point in points:
        try:
            problems = registry.add(point.load(), package)
        except (Exception, SystemExit) as error:
            problems = [f"it failed to load ({type(error).__name__}: {error})"]
        if problems:
            registry.failures.append(
                f"The plugin {point.name!r} of the package {package}: {'; '.join(problems)}."
            )
    for failure in registry.failures:
        warn(f"{failure} The other families are not affected.")
    return registry


def register(family_or_plugin: object, *, name: str | None = None) -> None:
    """Add a family, or all that a plugin offers, for this process.

    Its name then serves wherever a family is taken. To add it wherever a package is installed, give
    that package an entry point in the group "steinman" instead.

    Parameters
    ----------
    family_or_plugin : Model, Family, module or object
        A model, a family, or anything with functions that are marked by `steinman.hookimpl`.
    name : str, optional
        What to call a `Model` as a family. A model needs it, and nothing else takes it.

    Raises
    ------
    InputError
        If the name is taken, or the object is none of these.

    Examples
    --------
    >>> import sympy as sp
    >>> import steinman
    >>> sphere, a = steinman.Sphere(2), sp.Symbol("a", real=True)
    >>> model = steinman.Model(sphere, a * sphere.coords[2] ** 3, params=[a])
    >>> steinman.register(model, name="cubic")
    >>> steinman.distribution("cubic", a=1).manifold
    Sphere(2)
    """
    is_model = hasattr(family_or_plugin, "_declared")  # asking isinstance would load sympy
    if is_model != (name is not None):
        raise InputError('A Model is registered with name="...", and anything else without it.')
    plugin = family_or_plugin if name is None else _NamedModel(family_or_plugin, name)
    clashes = _registry().add(plugin, _IN_PROCESS)
    if clashes:
        raise InputError(f"Cannot register {plugin!r}: {'; '.join(clashes)}.")


def families() -> dict[str, Family]:
    """The families that are built in, installed as plugins or registered.

    Returns
    -------
    dict
        Each `Family` by its name, in alphabetical order.
    """
    return {name: entry.value for name, entry in sorted(_registry().families.items())}


def find_family(name: str) -> Family:
    family: Family = _find("family", _registry().families, name).value
    return family


def origin(name: str) -> str:
    """The package that a family comes from."""
    return _find("family", _registry().families, name).origin


def manifold(source: Any, /, *args: Any, **kwargs: Any) -> Manifold:
    """A manifold by name, or from a geomstats space.

    Parameters
    ----------
    source : str, Manifold or geomstats manifold
        The names are "rotations", "positive-definite", "simplex", and those that plugins add. A
        plugin may take one of these three; with the prefix "steinman." they keep their meaning. A
        geomstats space keeps its metric, or is refused if steinman does not have that metric.
    *args
        The arguments of a named manifold. "rotations" and "positive-definite" take the size `n` of
        their matrices, and "simplex" takes `dim`, which is one less than the number of parts.
    **kwargs
        The same arguments by keyword.

    Returns
    -------
    Manifold
        Its `coords` are the symbols to write a density in.
    """
    from steinman._geometry.product import as_manifold

    if isinstance(source, str):
        source = _find("manifold", _registry().manifolds, source).value(*args, **kwargs)
        if isinstance(source, Manifold):  # as a domain, it may have a symbolic dimension
            return source
    elif args or kwargs:
        raise InputError("Only a manifold given by name takes further arguments.")
    return as_manifold(source)


def _find(kind: str, table: Mapping[str, _Entry], name: str) -> _Entry:
    if name in table:
        return table[name]
    close = difflib.get_close_matches(name.lower(), table, n=1)
    raise InputError(
        f"Unknown {kind} {name!r}{f' (did you mean {close[0]!r}?)' if close else ''}. "
        f"The known ones are: {', '.join(sorted(table)) or 'none'}."
    )
