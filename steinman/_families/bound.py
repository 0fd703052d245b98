"""A family at one dimension, with the engine standing in for whatever the family leaves out."""

from __future__ import annotations

import numbers
from collections.abc import Collection
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from steinman._base import limits
from steinman._base.errors import InputError
from steinman._base.types import Array, Expr, Params
from steinman._data.angles import are_angles
from steinman._data.sample import as_numbers
from steinman._families.family import Family
from steinman._families.registry import find_family
from steinman._geometry.manifold import KINDS, Manifold, kind_of

if TYPE_CHECKING:
    from steinman._models.compiled import CompiledModel
    from steinman._models.covariates import Covariates
    from steinman._models.model import Model

# Enough for every family and dimension that a program alternates between.
_CACHE_SIZE = 64
_DEFAULT_DIMENSION = 3
# Two measures are the same if their ratio agrees this well at a few points.
_PROBES = 8
_SAME_VOLUME = 1e-9
# A vector parameter this close to unit length was constrained to it.
_UNIT_TOLERANCE = 1e-10
# On these a density is written term by term, so even building a large model is slow.
_WRITTEN_OUT = ("torus", "simplex")


def is_unit(value: Any) -> bool:
    return np.ndim(value) == 1 and bool(abs(np.linalg.norm(value) - 1) < _UNIT_TOLERANCE)


class ParameterBlock(NamedTuple):
    """A part of an estimate that has a domain and symmetries of its own.

    It is the parameter `name` among the `params` of a family; with no family, shares of a whole.
    """

    bound: BoundFamily | None
    params: Params
    name: str

    @property
    def value(self) -> Any:
        return self.params[self.name]


class _BareModel(Family):
    """A user's `Model`, treated as a family with no name and no fast paths."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def model(self, d: int) -> Model:
        return self._model


class BoundFamily:
    def __init__(self, family: Family, d: int, operator_weight: Expr | None = None) -> None:
        self.family = family
        self.d = d
        self.operator_weight = operator_weight
        self.name = None if isinstance(family, _BareModel) else family.name

    def __reduce__(self) -> tuple[Any, ...]:
        source = self.family.model(self.d) if self.name is None else self.family
        return bind, (source, self.d, self.operator_weight)

    def weighted(self, operator_weight: Any) -> BoundFamily:
        """The same under a user's `operator_weight`, if one is given."""
        if operator_weight is None:
            return self
        from steinman._models.operator_weight import checked_weight, with_weight

        bound = BoundFamily(self.family, self.d, checked_weight(self.compiled, operator_weight))
        bound.model = with_weight(self.model, bound.operator_weight)
        return bound

    def __str__(self) -> str:
        return "the model" if self.name is None else self.name

    @cached_property
    def model(self) -> Model:
        from steinman._models.model import Model, at_dimension

        stated = self.family.degrees_of_freedom(self.d) or 0
        limits.SYMBOLS.check(max(self.d, stated), f"With {self.d:,} coordinates, {self} needs")
        if declared_manifold_kind(self.family) in _WRITTEN_OUT:
            self._require_few_parameters(stated)
        model = self.family.model(self.d)
        if not isinstance(model, Model):
            raise InputError(f"model() of {self} returned {model!r}, not a steinman.Model.")
        return at_dimension(model, self.d) if model._compiled.is_generic else model

    @cached_property
    def compiled(self) -> CompiledModel:
        return self.model._compiled

    @cached_property
    def manifold(self) -> Manifold:
        return self.family.manifold(self.d) or self.model.manifold

    @cached_property
    def covariates(self) -> tuple[str, ...]:
        """Their names. A family that gives its own manifold has none, so no model is built."""
        return () if self.family.manifold(self.d) else tuple(self.compiled.declared.covariates)

    def require_small(self) -> None:
        """Refuse a size at which the model cannot be written out, to derive or to check it."""
        limits.SYMBOLIC_MATRIX.check(self.d, f"A point of {self} has")
        if self.name is not None:
            stated = self.family.degrees_of_freedom(self.d)
            self._require_few_parameters(stated or self.compiled.parameters.size)

    def require_rows(self, rows: int) -> None:
        """Refuse far too few rows for a large model before it is built, which takes minutes."""
        if declared_manifold_kind(self.family) not in _WRITTEN_OUT or self.family.options:
            return
        if (count := self.family.degrees_of_freedom(self.d) or 0) > max(rows, 2) * self.d:
            raise InputError(
                f"Too few rows: with {self.d:,} coordinates, {self} has {count:,} parameters, "
                f"which need more than {count // self.d:,} rows and not {rows}."
            )

    def _require_few_parameters(self, count: int) -> None:
        limits.SYMBOLIC_PARAMETERS.check(count, f"With {self.d:,} coordinates, {self} has")

    def covariate_reader(self, covariates: Any) -> Covariates | None:
        """What reads a user's covariates; None if the model has none. Refuses a mismatch."""
        if covariates is None and self.covariates:
            raise InputError(
                f"The density depends on {', '.join(self.covariates)}; pass covariates=... with "
                "their values for each row."
            )
        if covariates is not None and not self.covariates:
            raise InputError(
                f"Covariates were given, but {self} has none. Write a Model(..., covariates=[...]) "
                "in which they appear, and if a Family holds it, leave out manifold()."
            )
        return self.compiled.covariates if self.covariates else None

    @cached_property
    def test_functions(self) -> list[Expr] | None:
        own = self.family.test_functions(self.d)
        if own is not None or not self.manifold._has_unweighted_boundary:
            return None if own is None else list(own)
        from steinman._models.operator_weight import open_face
        from steinman._symbolic.compile import gradient

        scores = gradient(self.model.log_density, self.compiled.parameters.symbols)
        if self.operator_weight is not None and open_face(self.compiled, scores) is None:
            return None
        tamed = self.compiled.calculus.diffusion.geometry._without_poles(scores)
        return None if tamed == scores else tamed

    @cached_property
    def degrees_of_freedom(self) -> int:
        count = self.family.degrees_of_freedom(self.d)
        return self._count_free(()) if count is None else count

    def degrees_of_freedom_with(self, fixed: Collection[Any]) -> int:
        """The number of free parameters, where some are fixed."""
        return self._count_free(fixed) if fixed else self.degrees_of_freedom

    def _count_free(self, fixed: Collection[Any]) -> int:
        parameters = self.compiled.parameters
        return parameters.degrees_of_freedom(parameters.free(fixed))

    @cached_property
    def measure_notes(self) -> list[str]:
        """Which measure the density is for, where the choice changes it and none was named."""
        manifold = self.manifold
        volumes = manifold._log_volume(manifold._random_points(_PROBES, np.random.default_rng(0)))
        if not np.ptp(volumes) > _SAME_VOLUME or self.compiled.declared.measure is not None:
            return []
        return [
            "The density was taken with respect to the Riemannian volume. If it is written for the "
            'Lebesgue measure of the coordinates, as in most textbooks, say measure="lebesgue".'
        ]

    def directions(self, params: Params) -> dict[str, Array]:
        """The family's; if it names neither directions nor axes, the parameters of unit length."""
        own = self.family.directions(params)
        if own or self.family.axes(params):
            return own
        return {name: value for name, value in params.items() if is_unit(value)}

    def vectors(self, params: Params) -> dict[str, Array]:
        """All that has a confidence cone: directions, axes and vector parameters."""
        described = self.family.directions(params) | self.family.axes(params)
        plain = {k: v for k, v in params.items() if np.ndim(v) == 1 and len(v) > 1 and v.any()}
        return described | {name: v for name, v in plain.items() if name not in described}

    def parameter_blocks(self, params: Params) -> dict[str, ParameterBlock]:
        """The blocks by label. They hold the entries of the parameters, in the same order."""
        return {name: ParameterBlock(self, params, name) for name in params}

    def check_params(self, params: Params) -> dict[str, Any]:
        checked = self.family.check_params({str(key): value for key, value in params.items()})
        # A family's own check does not know d, so the model judges any array of another length.
        if checked is None or any(np.ndim(v) and len(v) != self.d for v in checked.values()):
            params = params if checked is None else checked
            return self.compiled.parameters.unpack(self.compiled.parameters.pack(params))
        return dict(checked)


_cache: dict[tuple[int, int], BoundFamily] = {}


def bind(source: Any, d: int | None = None, operator_weight: Any = None) -> BoundFamily:
    """Bind a family, its name or a `Model` to a dimension. A model may know its own."""
    if operator_weight is not None:
        return bind(source, d).weighted(operator_weight)
    family = as_family(source)
    if _knows_its_dimension(family):
        manifold = source.manifold
        if d is not None and d not in (manifold.shape[0], manifold._size):
            raise InputError(f"The model's points have shape {manifold.shape}, but d is {d}.")
        return BoundFamily(family, manifold.shape[0])
    if d is None:
        d = family.dimensions[0] if family.dimensions else _DEFAULT_DIMENSION
    if isinstance(d, bool) or not isinstance(d, numbers.Integral) or d < 1:
        raise InputError(f"d is the number of coordinates of a point, so it cannot be {d!r}.")
    limits.COORDINATES.check(int(d), "d asks for")
    if family.dimensions is not None and d not in family.dimensions:
        allowed = " or ".join(map(str, family.dimensions))
        raise InputError(f"{family.name} needs points with {allowed} coordinates, not {d}.")
    if isinstance(family, _BareModel):
        return BoundFamily(family, int(d))
    # Kept so that a second fit repeats no symbolic work. The entry holds the family, so its id
    # cannot be reused.
    key = (id(family), int(d))
    if key not in _cache:
        if len(_cache) >= _CACHE_SIZE:
            _cache.clear()
        _cache[key] = BoundFamily(family, int(d))
    return _cache[key]


def bind_to_params(source: Any, params: Params, d: int | None = None) -> BoundFamily:
    """Like `bind`, reading the dimension from the first vector or matrix among the parameters."""
    family = as_family(source)
    if d is None and not _knows_its_dimension(family) and len(family.dimensions or ()) != 1:
        arrays = (as_numbers(value, str(name)) for name, value in params.items())
        d = next((len(array) for array in arrays if np.ndim(array)), None)
        if d is not None and type(family).check_params is Family.check_params:
            with suppress(InputError):  # that length may be the same in every dimension
                bind(source).check_params(params)
                d = None
    return bind(source, d)


def bind_to_shape(source: Any, shape: tuple[int, ...]) -> BoundFamily:
    """Like `bind`, reading the dimension from the shape of the data."""
    family = as_family(source)
    if _knows_its_dimension(family) or (family.lives_on, family.dimensions) == ("rotations", (3,)):
        return bind(source)  # a matrix may come flattened
    if shape[:1] == (0,):
        raise InputError("X has no rows.")
    if len(shape) >= 2 and shape[1] > 1:
        return bind(source, shape[1])
    with suppress(InputError):
        bound = bind(source, 1)
        _ = bound.manifold
        return bound
    advice = ""
    with suppress(InputError):
        bound = bind(source, 2)
        if are_angles(bound.manifold, shape):
            return bound
        if are_angles(bound.manifold, shape[:1]):
            advice = " For angles on the circle, pass a flat array of radians."
    raise InputError(
        f"X has shape {shape}, but {getattr(family, 'name', 'the model')} needs shape (n, d), "
        f"one point a row.{advice}"
    )


def _knows_its_dimension(family: Family) -> bool:
    return isinstance(family, _BareModel) and not family._model._compiled.is_generic


def as_family(source: Any) -> Family:
    if isinstance(source, str):
        return find_family(source)
    if isinstance(source, Family):
        return source
    from steinman._models.model import Model

    if isinstance(source, Model):
        return _BareModel(source)
    raise InputError(
        f"Expected a family, its name or a steinman.Model, not {type(source).__name__}."
    )


def declared_manifold_kind(family: Family) -> str | None:
    """The kind of manifold that a family names. Its own attribute may mean something else."""
    name = family.lives_on
    return name if isinstance(name, str) and name in KINDS else None


def manifold_kind(family: Family) -> str:
    """The kind of its manifold, or else that manifold. Only the last resort builds a model."""
    try:
        return declared_manifold_kind(family) or _name(bind(family).manifold)
    except Exception:  # a faulty plugin is still listed
        return "unknown"


def _name(manifold: Manifold) -> str:
    kind = kind_of(manifold)
    is_part = kind not in (None, "simplex") and manifold._unrestricted is not manifold
    return f"part of a {kind}" if is_part else kind or repr(manifold)
