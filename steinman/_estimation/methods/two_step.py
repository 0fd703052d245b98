"""Stein's equations, weighted optimally where there are more of them than parameters."""

from __future__ import annotations

from typing import Any

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Array, Params
from steinman._estimation.equations import Equations
from steinman._estimation.jackknife import jackknife
from steinman._estimation.method import Method
from steinman._estimation.problem import Problem
from steinman._estimation.sandwich import sandwich
from steinman._estimation.solvers.linear import gram_root
from steinman._estimation.solvers.solve import solve
from steinman._geometry.sample import Sample

# Combinations of ψ with less than this share of the largest spread are identically zero.
_REDUNDANT = 1e-9


class TwoStep(Method):
    name = "two-step"

    def estimate(self, problem: Problem, data: Sample) -> dict[str, Any]:
        problem = problem.with_plug_in(data)
        equations = problem.equations
        theta = solve(equations, data, problem.fixed, problem.start)
        weighting = _whitener(equations, data, theta)
        if weighting is not None:
            theta = solve(
                equations, data, problem.fixed, equations.parameters.unpack(theta), weighting
            )
        return equations.parameters.unpack(theta)

    def covariance(self, problem: Problem, params: Params, data: Sample) -> Array:
        if problem.plug_in:
            return jackknife(lambda rows: self.estimate(problem, rows), params, data)
        equations = problem.equations
        theta = equations.parameters.pack(params)
        return sandwich(equations, theta, data, _whitener(equations, data, theta))


METHOD = TwoStep()


def _whitener(equations: Equations, data: Sample, theta: Array) -> Array | None:
    """V with V Cov(ψ) Vᵀ ∝ I; None where it changes nothing."""
    count = len(equations.tests)
    if equations.is_score_matching or count == equations.degrees_of_freedom:
        return None
    if data.rows <= count:
        raise InputError(
            f"Too few rows: weighting {count} test functions needs at least {count + 1}, "
            f"but there are {data.rows}."
        )
    # Factoring (1, ψ) centres ψ, and leaves the root of its covariance in the lower corner.
    root = np.empty((0, count + 1))
    for frame, weights in equations.frames(data):
        columns = np.vstack([np.ones(len(weights)), equations.values(frame, theta)])
        root = gram_root(np.vstack([root, (columns * np.sqrt(weights)).T]))
    scales = np.linalg.norm(root[1:, 1:], axis=0)
    scales[scales < _REDUNDANT**1.5 * scales.max()] = np.inf  # a function constant on the manifold
    _, sizes, directions = np.linalg.svd(root[1:, 1:] / scales, full_matrices=False)
    kept = sizes > _REDUNDANT * sizes[0]
    result: Array = directions[kept] / sizes[kept, None] / scales
    return result
