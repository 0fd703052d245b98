"""A family's own method, with the engine's of the same name wherever the family gives None."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from steinman._base.errors import EstimationError, InputError
from steinman._base.types import Array, Params
from steinman._data.sample import Sample
from steinman._estimation.jackknife import jackknife
from steinman._estimation.method import Method, engine_method, engine_methods
from steinman._estimation.problem import Problem, Solution
from steinman._families.family import Family


class ClosedForm(Method):
    def __init__(self, name: str, options: Mapping[str, Any]) -> None:
        self.name, self._options = name, options

    def estimate(self, problem: Problem, data: Sample) -> Solution:
        params = problem.bound.family.estimate(data, self.name, **self._options)
        if params is not None:
            return Solution(self._finite(problem, params), problem)
        if self.name not in engine_methods():
            raise InputError(
                f"{problem.bound} lists the method {self.name!r} but gives no estimate."
            )
        return engine_method(self.name).estimate(problem, data)

    def covariance(self, problem: Problem, params: Params, data: Sample) -> Array:
        own = problem.bound.family.covariance(params, data, self.name, **self._options)
        if own is not None:
            return np.asarray(own, dtype=np.float64)
        if self._is_the_engines(problem, data):
            return engine_method(self.name).covariance(problem, params, data)
        return jackknife(lambda rows: self.estimate(problem, rows).params, params, data)

    def reduce(self, problem: Problem, data: Sample) -> Any:
        own = problem.bound.family.reduce(data)
        return self._streaming(problem).reduce(problem, data) if own is None else own

    def solve(self, problem: Problem, statistics: Any) -> dict[str, Any]:
        params = problem.bound.family.solve(statistics, self.name, **self._options)
        if params is None:
            return self._streaming(problem).solve(problem, statistics)
        return self._finite(problem, params)

    def _is_the_engines(self, problem: Problem, data: Sample) -> bool:
        """Whether the engine's covariance is that of this estimate."""
        if self.name in Family.methods:  # their closed forms must solve the engine's equations
            return not (problem.plug_in or self._options)
        family = problem.bound.family
        return (
            self.name in engine_methods()
            and family.estimate(data, self.name, **self._options) is None
        )

    def _streaming(self, problem: Problem) -> Method:
        if self.name not in engine_methods():
            raise self._needs_rows(problem)
        return engine_method(self.name)

    def _finite(self, problem: Problem, params: Params) -> dict[str, Any]:
        checked = {}
        for name, value in params.items():
            if not np.isfinite(value).all():
                raise EstimationError(
                    f"The method {self.name!r} of {problem.bound} gives no finite value of {name} "
                    "for these data."
                )
            checked[name] = np.asarray(value, dtype=np.float64) if np.ndim(value) else float(value)
        return checked
