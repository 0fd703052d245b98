"""Stein's equations, solved by least squares."""

from __future__ import annotations

from typing import Any

import numpy as np

from steinman._base.errors import EstimationError, quietly
from steinman._base.types import Array, Params
from steinman._data.sample import Sample
from steinman._estimation.equations import Equations
from steinman._estimation.jackknife import jackknife
from steinman._estimation.method import Influence, Method
from steinman._estimation.problem import Problem, Solution
from steinman._estimation.sandwich import influence, sandwich
from steinman._estimation.solvers.linear import LinearSystem, linear_system
from steinman._estimation.solvers.solve import solve
from steinman._estimation.solvers.stand_ins import stand_in_whitener, stand_ins
from steinman._families.bound import bind


class Stein(Method):
    name = "stein"

    def estimate(self, problem: Problem, data: Sample) -> Solution:
        rest = problem.with_plug_in(data)
        if problem.plug_in and not rest.free:  # all else is fixed
            bare = _unless_plugged_in(problem, data)
            parameters = problem.bound.model._parameters
            found = self.estimate(bare, data).params if bare else rest.fixed
            return Solution(parameters.unpack(parameters.pack(found)), rest)
        return solve(rest, data, problem.start)

    def covariance(self, problem: Problem, params: Params, data: Sample) -> Array:
        if problem.plug_in and problem.fixed and (bare := _unless_plugged_in(problem, data)):
            return self.covariance(bare, params, data)
        if problem.plug_in:
            return jackknife(lambda rows: self.estimate(problem, rows).params, params, data)
        return sandwich(*self._as_solved(problem, params, data))

    def influence(self, problem: Problem, params: Params, data: Sample) -> Influence | None:
        return None if problem.plug_in else influence(*self._as_solved(problem, params, data))

    def reduce(self, problem: Problem, data: Sample) -> Any:
        known = problem.bound.model._parameters.pack_some(problem.fixed)
        return self._linear_system(problem).reduce(data, known)

    def solve(self, problem: Problem, statistics: Any) -> dict[str, Any]:
        system, parameters = self._linear_system(problem), problem.bound.model._parameters
        theta = system.solve(statistics, parameters.pack_some(problem.fixed))
        if not parameters.domain.contains(theta):
            raise EstimationError(
                "The equations' solution lies outside the model's domain, and accumulated sums "
                "cannot give the best point inside. Pass an array to steinman.fit instead."
            )
        return parameters.unpack(theta)

    def _as_solved(
        self, problem: Problem, params: Params, data: Sample
    ) -> tuple[Equations, Array, Sample, Array | None]:
        """The equations that gave the estimate, θ, the data, and the equations' weighting."""
        theta = problem.equations.parameters.pack(params)
        if problem.flaw is None:
            return problem.equations, theta, data, None
        equations = stand_ins(problem.equations, problem.flaw)
        return equations, theta, data, stand_in_whitener(equations, data, theta)

    def _linear_system(self, problem: Problem) -> LinearSystem:
        if problem.plug_in or not problem.equations.is_linear:
            raise self._needs_rows(problem)
        return linear_system(problem.equations)


def _unless_plugged_in(problem: Problem, data: Sample) -> Problem | None:
    """The problem for the default equations, if the closed form's values are of no use.

    That is where all else is fixed, and a scalar at the other sign: an axis is no girdle's pole.
    """
    with quietly():  # the fit itself gives them
        if problem.with_plug_in(data).free:
            return None
        unfixed = problem.bound.family.estimate(data, "stein") or {}
    signs = (
        value * unfixed.get(str(key), 0)
        for key, value in problem.fixed.items()
        if not np.ndim(value)
    )
    if min(signs, default=0) >= 0:
        return None
    return Problem(bind(problem.bound.model), problem.test_functions, problem.fixed, problem.start)


METHOD = Stein()
