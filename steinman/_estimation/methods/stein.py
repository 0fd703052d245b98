"""Stein's equations, solved by least squares."""

from __future__ import annotations

from typing import Any

from steinman._base.errors import EstimationError
from steinman._base.types import Array, Params
from steinman._estimation.jackknife import jackknife
from steinman._estimation.method import Method
from steinman._estimation.problem import Problem, Solution
from steinman._estimation.sandwich import sandwich
from steinman._estimation.solvers.linear import LinearSystem, linear_system
from steinman._estimation.solvers.solve import solve
from steinman._estimation.solvers.stand_ins import stand_in_whitener, stand_ins
from steinman._geometry.sample import Sample


class Stein(Method):
    name = "stein"

    def estimate(self, problem: Problem, data: Sample) -> Solution:
        return solve(problem.with_plug_in(data), data, problem.start)

    def covariance(self, problem: Problem, params: Params, data: Sample) -> Array:
        if problem.plug_in:
            return jackknife(lambda rows: self.estimate(problem, rows).params, params, data)
        theta = problem.equations.parameters.pack(params)
        if problem.flaw is None:
            return sandwich(problem.equations, theta, data)
        equations = stand_ins(problem.equations, problem.flaw)
        return sandwich(equations, theta, data, stand_in_whitener(equations, data, theta))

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

    def _linear_system(self, problem: Problem) -> LinearSystem:
        if problem.plug_in or not problem.equations.is_linear:
            raise self._needs_rows(problem)
        return linear_system(problem.equations)


METHOD = Stein()
