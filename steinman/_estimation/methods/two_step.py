"""Stein's equations, weighted optimally where there are more of them than parameters."""

from __future__ import annotations

from dataclasses import replace

from steinman._base.types import Array, Params
from steinman._data.sample import Sample
from steinman._estimation.equations import Equations
from steinman._estimation.jackknife import jackknife
from steinman._estimation.method import Influence, Method, engine_method
from steinman._estimation.problem import Problem, Solution
from steinman._estimation.sandwich import influence, sandwich
from steinman._estimation.solvers.solve import solve
from steinman._estimation.solvers.whiteners import optimal_whitener


class TwoStep(Method):
    name = "two-step"

    def estimate(self, problem: Problem, data: Sample) -> Solution:
        first = engine_method("stein").estimate(problem, data)
        if first.problem.flaw:  # the polynomials that stand in are weighted already
            return first
        if not first.problem.free:
            return first
        equations = first.problem.equations
        weighting = _whitener(equations, data, equations.parameters.pack(first.params))
        return first if weighting is None else solve(first.problem, data, first.params, weighting)

    def covariance(self, problem: Problem, params: Params, data: Sample) -> Array:
        rest = replace(problem, fixed={**problem.fixed, **dict.fromkeys(problem.plug_in)})
        if problem.plug_in and rest.free:
            return jackknife(lambda rows: self.estimate(problem, rows).params, params, data)
        if problem.flaw or problem.plug_in:
            return engine_method("stein").covariance(problem, params, data)
        equations = problem.equations
        theta = equations.parameters.pack(params)
        return sandwich(equations, theta, data, _whitener(equations, data, theta))

    def influence(self, problem: Problem, params: Params, data: Sample) -> Influence | None:
        if problem.plug_in or problem.flaw:
            return engine_method("stein").influence(problem, params, data)
        theta = problem.equations.parameters.pack(params)
        return influence(problem.equations, theta, data, _whitener(problem.equations, data, theta))


METHOD = TwoStep()


def _whitener(equations: Equations, data: Sample, theta: Array) -> Array | None:
    """None where weighting changes nothing."""
    if equations.is_score_matching or equations.count == equations.degrees_of_freedom:
        return None
    return optimal_whitener(equations, data, theta)
