"""Weightings V of equations that outnumber the parameters; the estimate minimises ‖V E[ψ]‖."""

from __future__ import annotations

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Array
from steinman._data.sample import Sample
from steinman._estimation.equations import Equations
from steinman._estimation.solvers.linear import gram_root

# Combinations of ψ with less than this share of the largest spread are identically zero.
_REDUNDANT = 1e-9
# Combinations whose gradients are this small, against the largest, are constant on the manifold.
_CONSTANT = 1e-7


def optimal_whitener(equations: Equations, data: Sample, theta: Array) -> Array:
    """V with V Cov(ψ) Vᵀ ∝ I."""
    count = equations.count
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


def gradient_whitener(equations: Equations, data: Sample) -> Array:
    """V that makes the test functions' gradients orthonormal over the data.

    The estimate then depends on their span alone, and not on which basis of it they are.
    """
    root, theta = np.empty((0, equations.count)), np.zeros(equations.parameters.size)
    for frame, weights in equations.frames(data):
        rotated = frame.orthonormal(equations.tests.gradients(frame, theta)) * np.sqrt(weights)
        root = gram_root(np.vstack([root, rotated.reshape(equations.count, -1).T]))
    scales = np.linalg.norm(root, axis=0)
    scales[scales == 0] = np.inf
    _, sizes, directions = np.linalg.svd(root / scales, full_matrices=False)
    kept = sizes > _CONSTANT * sizes[0]
    return np.asarray(directions[kept] / sizes[kept, None] / scales * np.sqrt(data.n))
