"""A family's own method, with the engine's of the same name wherever the family gives None."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from steinman._base.errors import (
    EstimationError,
    InputError,
    SteinmanError,
    Topic,
    overhearing,
    quietly,
)
from steinman._base.types import Array, Params
from steinman._data.sample import Rows
from steinman._estimation.method import FitSpec, Method, Solution, engine_methods
from steinman._families.family import Family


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


class ClosedForm(Method):
    """The family knows the method as `own_name`."""

    def __init__(self, name: str, own_name: str, options: Mapping[str, Any]) -> None:
        self.name, self._own_name, self.options = name, own_name, dict(options)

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

    def covariance(self, spec: FitSpec, solution: Solution, data: Rows) -> Array:
        if spec.is_standard:
            family = spec.bound.family
            own = family.covariance(solution.params, data, self._own_name, **self.options)
            if own is not None:
                return np.asarray(own, dtype=np.float64)
        if self._engine is not None and self._is_the_engines(spec, data):
            return self._engine.covariance(spec, solution, data)
        return super().covariance(spec, solution, data)

    def estimate_samples(self, spec: FitSpec, samples: Array) -> tuple[Params, Array] | None:
        if not spec.is_standard or spec.bound.covariates:
            return None
        with np.errstate(all="ignore"):
            return spec.bound.family.estimate_samples(samples, self._own_name, **self.options)

    def reduce(self, spec: FitSpec, data: Rows) -> Any:
        own = spec.bound.family.reduce(data)
        return self._streaming(spec).reduce(spec, data) if own is None else own

    def solve(self, spec: FitSpec, statistics: Any) -> Solution:
        params = spec.bound.family.solve(statistics, self._own_name, **self.options)
        if params is None:
            return self._streaming(spec).solve(spec, statistics)
        return Solution(self._finite(spec, params))

    @property
    def _engine(self) -> Method | None:
        return engine_methods().get(self.name)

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
