"""What is to be fitted, what a method of estimation is, and what it gives back."""

from __future__ import annotations

import functools
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from steinman._base.errors import (
    EstimationError,
    InputError,
    Note,
    SteinmanError,
    Topic,
    overhearing,
    quietly,
)
from steinman._base.types import Array, Expr, Index, Params, flatten, unflatten
from steinman._data.sample import Rows
from steinman._estimation.covariance import Influence, jackknife
from steinman._families.bound import BoundFamily
from steinman._families.family import Family

if TYPE_CHECKING:
    from steinman._estimation.batch import BatchSolver
    from steinman._estimation.weighting import Outliers
    from steinman._models.domain import FreeParameters
    from steinman._models.singularities import Singularity

# `Family.first_guess` is promised up to so many rows.
_GUESSED_ROWS = 1000


class NeedsRows(InputError):
    """A method has no statistics that add over chunks."""


@dataclass(frozen=True, eq=False)
class Tempering:
    """The weight exp(γ (log p̃ − shift)) of Stein's operator, with the density at `theta`."""

    theta: Array
    gamma: float
    shift: float


@dataclass(frozen=True, eq=False)
class ScoreMoments:
    """All that standard errors need of a normaliser at `theta`, along a `basis` (p, q).

    `mean` (p,) and `hessian` are the derivatives of log Z, and `information` is Fisher's. `design`
    stands for the covariates, and the columns of `noise` for the Monte Carlo error of the mean.
    """

    theta: Array
    basis: Array
    design: bytes
    mean: Array
    information: Array
    hessian: Array
    noise: Array


@dataclass(frozen=True)
class Solution:
    """An estimate, and what was decided on the way to it.

    Attributes
    ----------
    params : dict
        Every parameter by name, the fixed ones too.
    notes : tuple of Note
        For the summary.
    singularity : Singularity, optional
        Why polynomials took the place of the default test functions.
    outliers : Outliers, optional
        How a robust fit weighed its rows.
    method : Method, optional
        The method that took the place of the one asked for.
    tempering : Tempering, optional
        The weight that "two-step" chose.
    moments : ScoreMoments, optional
        What Monte Carlo draws gave at the estimate, so that none are drawn for its errors.
    """

    params: dict[str, Any]
    notes: tuple[Note, ...] = ()
    singularity: Singularity | None = None
    outliers: Outliers | None = None
    method: Method | None = None
    tempering: Tempering | None = None
    moments: ScoreMoments | None = None

    @property
    def has_empty_mode(self) -> bool:
        """Whether its density was found to have much of its mass where there are no rows."""
        return any(note.kind is Topic.EMPTY_MODE for note in self.notes)


@dataclass(frozen=True)
class FitSpec:
    """What the user asked for: everything but the data that determines an estimate."""

    bound: BoundFamily
    method: Method
    test_functions: Sequence[Expr] | None = None
    fixed: Mapping[Any, Any] = field(default_factory=dict)
    start: Mapping[Any, Any] | None = None

    def estimate(self, data: Rows) -> Solution:
        return self.method.estimate(self, data)

    @property
    def is_standard(self) -> bool:
        """Whether a family's closed forms apply."""
        given = (self.test_functions, self.start, self.bound.operator_weight)
        return not self.fixed and all(value is None for value in given)

    @property
    def free(self) -> FreeParameters:
        return self.bound.compiled.parameters.free(self.fixed)

    @property
    def degrees_of_freedom(self) -> int:
        return self.bound.degrees_of_freedom_with(self.fixed)

    @property
    def plug_in(self) -> list[str]:
        """The parameters that come from the family's closed form, not from Stein's equations."""
        return [name for name in self.bound.family.plug_in if name not in map(str, self.fixed)]

    def by(self, method: Method) -> Self:
        return replace(self, method=method)

    def guess(self, start: Mapping[Any, Any] | None = None) -> Array:
        """θ with the fixed values, and those of a start (by default the user's); else NaN."""
        parameters = self.bound.compiled.parameters
        known = parameters.pack_some(self.fixed)
        return np.where(np.isnan(known), parameters.pack_some(start or self.start or {}), known)

    def first_guess(self, data: Rows) -> Mapping[Any, Any]:
        """Where the family would start a search; empty if it does not say."""
        family = self.bound.family
        if type(family).first_guess is Family.first_guess:
            return {}
        rows, weights = data.gather(_GUESSED_ROWS)
        try:
            guess = family.first_guess(rows[:, : data.d], weights / weights.sum())
        except (TypeError, AttributeError):  # an older plugin's own helper of that name
            return {}
        return guess if isinstance(guess, Mapping) else {}


class Method(ABC):
    """One way from data to an estimate. Only `name` and `estimate` are required.

    Attributes
    ----------
    name : str
    maximises_likelihood : bool
        Whether the estimate is the maximum likelihood one. EM is then accelerated, a mixture has
        a sandwich covariance, and a family's own maximum serves as a fast path.
    takes_any_source : bool
        Whether `estimate` takes any `RowSource`, and not only rows that can be held in an array.
    options : dict
        A family's own options.
    """

    name: str
    maximises_likelihood = False
    takes_any_source = False
    options: Mapping[str, Any] = MappingProxyType({})

    @abstractmethod
    def estimate(self, spec: FitSpec, data: Rows) -> Solution:
        """The estimate. Raises `EstimationError` if there is none."""

    def refine(
        self, spec: FitSpec, data: Rows, start: Params, like: Solution | None = None
    ) -> Solution:
        """The estimate from a start near it, with no multistart.

        `like` is the solution for similar data, whose decisions may be kept.
        """
        return self.estimate(replace(spec, start=start), data)

    def needs_search(self, spec: FitSpec, data: Rows) -> bool:
        """Whether the estimate comes from a search, so that `refine` saves time."""
        return True

    def has_closed_form(self, spec: FitSpec, data: Rows) -> bool:
        """Whether the family makes the estimate itself."""
        return False

    def may_lose_likelihood(self, spec: FitSpec) -> bool:
        """Whether the estimate may lie far below the maximum likelihood, and not on purpose."""
        return not self.maximises_likelihood

    def without_fast_paths(self) -> Method | None:
        """The engine's method that gives the same estimate, or None if there is none."""
        return self

    def for_reweighted_rows(self) -> Method:
        """The method to run in each round of a robust fit or of EM, which set their own weights."""
        return self

    def influence(self, spec: FitSpec, solution: Solution, data: Rows) -> Influence | None:
        """The influence of each row on the estimate, or None if there is no formula for it."""
        return None

    def covariance(self, spec: FitSpec, solution: Solution, data: Rows) -> Array:
        """The covariance of the flattened estimate: from the influence, or else by refits."""
        if (influence := self.influence(spec, solution, data)) is not None:
            return influence.covariance(data)
        return jackknife(lambda rows: self.estimate(spec, rows).params, solution.params, data)

    def estimate_samples(self, spec: FitSpec, samples: Array) -> tuple[Params, Array] | None:
        """A family's own estimates and covariances of samples (B, n, D), or None if it has none."""
        return None

    def batch_solver(
        self, spec: FitSpec, data: Rows, like: Solution | None = None
    ) -> BatchSolver | None:
        """What does `refine` and `covariance` for many samples like `data`; None if nothing."""
        return None

    def reduce(self, spec: FitSpec, data: Rows) -> Any:
        """Statistics that add over chunks. Raises `NeedsRows` if there are none."""
        raise self.needs_rows(spec)

    def solve(self, spec: FitSpec, statistics: Any) -> Solution:
        """The estimate from the result of `reduce`."""
        raise self.needs_rows(spec)

    def needs_rows(self, spec: FitSpec) -> NeedsRows:
        return NeedsRows(
            f"The method {self.name!r} of {spec.bound} must see the rows more than once, so it "
            'cannot be accumulated. That needs method="stein" and a log-density that is linear in '
            "its parameters. Pass an array to steinman.fit instead; it may be memory-mapped."
        )


@functools.cache
def engine_methods() -> dict[str, Method]:
    """The engine's methods by name: the `METHODS` that the folders beside this file declare."""
    folders = (
        each.name for each in pkgutil.iter_modules([str(Path(__file__).parent)]) if each.ispkg
    )
    modules = (import_module(f"{__package__}.{folder}") for folder in folders)
    methods = [method for module in modules for method in getattr(module, "METHODS", ())]
    return {method.name: method for method in sorted(methods, key=lambda method: method.name)}


def method_named(family: Family, name: str, options: Mapping[str, Any] | None = None) -> Method:
    """A family's own method of this name, or else the engine's."""
    if name in family.methods:
        return ClosedForm(name, name, options or {})
    method = engine_methods()[name]
    own = own_maximum(family) if method.maximises_likelihood else None
    return method if own is None else ClosedForm(name, own.name, options or {})


def own_maximum(family: Family) -> Method | None:
    """The family's own method of maximum likelihood, if it has one."""
    for name, method in engine_methods().items():
        if method.maximises_likelihood and name in family.methods:
            return ClosedForm(name, name, {})
    return None


def _places_in_model(spec: FitSpec, params: Params) -> Index:
    """Where each entry stands in the model's order of parameters, which a family need not keep."""
    in_order = {name: params[name] for name in spec.bound.compiled.parameters.declared}
    places = unflatten(np.arange(len(flatten(in_order)), dtype=float), in_order)
    return flatten({name: places[name] for name in params}).astype(np.intp)


class ClosedForm(Method):
    """The family knows the method as `own_name`."""

    def __init__(
        self, name: str, own_name: str, options: Mapping[str, Any], engine: Method | None = None
    ) -> None:
        self.name, self._own_name, self.options = name, own_name, dict(options)
        self._engine = engine or engine_methods().get(name)

    @property
    def maximises_likelihood(self) -> bool:  # type: ignore[override]
        return self._engine is not None and self._engine.maximises_likelihood

    def estimate(self, spec: FitSpec, data: Rows) -> Solution:
        with overhearing(Topic.LIKELIHOOD_GAP) as notes:
            params = self._own_estimate(spec, data)
        if params is not None:
            return Solution(self._finite(spec, params), tuple(notes))
        if self._engine is None:
            raise InputError(f"{spec.bound} lists the method {self.name!r} but gives no estimate.")
        return self._engine.estimate(spec, data)

    def refine(
        self, spec: FitSpec, data: Rows, start: Params, like: Solution | None = None
    ) -> Solution:
        if self._engine is None:
            return self.estimate(spec, data)
        return self._engine.refine(spec, data, start, like)

    def needs_search(self, spec: FitSpec, data: Rows) -> bool:
        if self.options or self.has_closed_form(spec, data) or self._engine is None:
            return False
        return self._engine.needs_search(spec, data)

    def has_closed_form(self, spec: FitSpec, data: Rows) -> bool:
        try:
            with quietly():
                return self._own_estimate(spec, data) is not None
        except SteinmanError:  # it has one, which refuses these rows
            return True

    def may_lose_likelihood(self, spec: FitSpec) -> bool:
        is_on_purpose = self.options or self._own_name in spec.bound.family.approximations
        return not (is_on_purpose or self.maximises_likelihood)

    def without_fast_paths(self) -> Method | None:
        return None if self.options else self._engine

    def for_reweighted_rows(self) -> Method:
        engine = self._engine and self._engine.for_reweighted_rows()
        return ClosedForm(self.name, self._own_name, self.options, engine)

    def covariance(self, spec: FitSpec, solution: Solution, data: Rows) -> Array:
        if spec.is_standard:
            family = spec.bound.family
            own = family.covariance(solution.params, data, self._own_name, **self.options)
            if own is not None:
                return np.asarray(own, dtype=np.float64)
        if self._engine is not None and self._is_the_engines(spec, data):
            order = _places_in_model(spec, solution.params)
            return self._engine.covariance(spec, solution, data)[np.ix_(order, order)]
        return super().covariance(spec, solution, data)

    def estimate_samples(self, spec: FitSpec, samples: Array) -> tuple[Params, Array] | None:
        if not spec.is_standard or spec.bound.covariates:
            return None
        with np.errstate(all="ignore"):
            return spec.bound.family.estimate_samples(samples, self._own_name, **self.options)

    def batch_solver(
        self, spec: FitSpec, data: Rows, like: Solution | None = None
    ) -> BatchSolver | None:
        if self._engine is None or self.options:
            return None
        if self.has_closed_form(spec, data):
            # The engine stands in only where it finds the same, and spares a slow covariance.
            if like is None or not (self.maximises_likelihood or self.name in Family.methods):
                return None
            with quietly(), suppress(SteinmanError):
                is_slow = spec.bound.family.covariance(like.params, data, self._own_name) is None
                if is_slow and list(like.params) == list(spec.bound.compiled.parameters.declared):
                    return self._engine.batch_solver(spec, data, like)
            return None
        return self._engine.batch_solver(spec, data, like)

    def reduce(self, spec: FitSpec, data: Rows) -> Any:
        own = spec.bound.family.reduce(data)
        return self._streaming(spec).reduce(spec, data) if own is None else own

    def solve(self, spec: FitSpec, statistics: Any) -> Solution:
        params = spec.bound.family.solve(statistics, self._own_name, **self.options)
        if params is None:
            return self._streaming(spec).solve(spec, statistics)
        return Solution(self._finite(spec, params))

    def _own_estimate(self, spec: FitSpec, data: Rows) -> Params | None:
        if not spec.is_standard:
            return None
        return spec.bound.family.estimate(data, self._own_name, **self.options)

    def _is_the_engines(self, spec: FitSpec, data: Rows) -> bool:
        """Whether the engine's covariance is that of this estimate."""
        if spec.is_standard and self.name in Family.methods:
            # The contract of plugins holds these closed forms to the engine's equations.
            return not (spec.plug_in or self.options)
        return not self.has_closed_form(spec, data)

    def _streaming(self, spec: FitSpec) -> Method:
        if self._engine is None:
            raise self.needs_rows(spec)
        return self._engine

    def _finite(self, spec: FitSpec, params: Params) -> dict[str, Any]:
        checked = {}
        for name, value in params.items():
            if not np.isfinite(value).all():
                raise EstimationError(
                    f"The method {self.name!r} of {spec.bound} gives no finite value of {name} "
                    "for these data."
                )
            checked[name] = np.asarray(value, dtype=np.float64) if np.ndim(value) else float(value)
        return checked
