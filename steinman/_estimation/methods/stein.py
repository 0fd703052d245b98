"""Stein's equations, solved by least squares."""

from __future__ import annotations

from typing import Any

from steinman._base.types import Array, Params
from steinman._estimation.jackknife import jackknife
from steinman._estimation.method import Method
from steinman._estimation.problem import Problem
from steinman._estimation.sandwich import sandwich
from steinman._estimation.solvers.linear import LinearSystem, linear_system
from steinman._estimation.solvers.solve import solve
from steinman._geometry.sample import Sample


class Stein(Method):
    name = "stein"

    def estimate(self, problem: Problem, data: Sample) -> dict[str, Any]:
        problem = problem.with_plug_in(data)
        equations = problem.equations
        return equations.parameters.unpack(solve(equations, data, problem.fixed, problem.start))

    def covariance(self, problem: Problem, params: Params, data: Sample) -> Array:
        if problem.plug_in:
            return jackknife(lambda rows: self.estimate(problem, rows), params, data)
        return sandwich(problem.equations, problem.equations.parameters.pack(params), data)

    def reduce(self, problem: Problem, data: Sample) -> Any:
        known = problem.bound.model._parameters.pack_some(problem.fixed)
        return self._linear_system(problem).reduce(data, known)

    def solve(self, problem: Problem, statistics: Any) -> dict[str, Any]:
        system, parameters = self._linear_system(problem), problem.bound.model._parameters
        return parameters.unpack(system.solve(statistics, parameters.pack_some(problem.fixed)))

    def _linear_system(self, problem: Problem) -> LinearSystem:
        if problem.plug_in or not problem.equations.is_linear:
            raise self._needs_rows(problem)
        return linear_system(problem.equations)


METHOD = Stein()
