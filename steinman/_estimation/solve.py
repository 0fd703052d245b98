"""The engine's two methods: least squares, and optimally weighted moments."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from steinman._errors import InputError
from steinman._estimation.equations import Equations
from steinman._estimation.linear import gram_root
from steinman._estimation.nonlinear import solve_nonlinear
from steinman._sample import Sample
from steinman._types import Array

# Combinations of ψ with less than this share of the largest spread are identically zero.
_REDUNDANT = 1e-9


def solve(
    equations: Equations,
    data: Sample,
    method: str,
    fixed: Mapping[Any, Any],
    start: Mapping[Any, Any] | None,
) -> dict[str, Any]:
    parameters = equations.parameters
    known = parameters.pack_some(fixed)
    if equations.is_linear:
        parameters.pack_some(start or {})  # needless here, but a mistake in it is still one
        sums = equations.linear_system.reduce(data, known)
        theta = equations.linear_system.solve(sums, known)
    else:
        theta = solve_nonlinear(equations, data, known, start)
    weighting = whitener(equations, data, theta, method)
    if weighting is not None and equations.is_linear:
        theta = equations.linear_system.solve(sums, known, weighting)
    elif weighting is not None:
        theta = solve_nonlinear(equations, data, known, parameters.unpack(theta), weighting)
    return parameters.unpack(theta)


def whitener(equations: Equations, data: Sample, theta: Array, method: str) -> Array | None:
    """V with V Cov(ψ) Vᵀ ∝ I, for the second step of "two-step"; None where it changes nothing."""
    count = len(equations.tests)
    if method != "two-step" or equations.is_score_matching or count == equations.degrees_of_freedom:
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
