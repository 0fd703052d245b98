"""The covariance of an estimate that solves estimating equations: W⁻¹ Cov(ψ) W⁻ᵀ / n."""

from __future__ import annotations

from functools import partial

import numpy as np

from steinman._base.types import Array
from steinman._estimation.equations import Equations
from steinman._estimation.solvers.linear import linear_system
from steinman._estimation.solvers.objective import means
from steinman._geometry.sample import Sample


def sandwich(
    equations: Equations, theta: Array, data: Sample, weighting: Array | None = None
) -> Array:
    """The covariance of the flattened parameters."""
    left, right = _inverse(equations, theta, data, weighting)
    first, second = np.zeros(len(right)), np.zeros((len(right), len(right)))
    for frame, weights in equations.frames(data):
        values = right @ equations.values(frame, theta)
        first += values @ weights
        second += (values * weights) @ values.T
    scatter = second - np.outer(first, first) / data.n
    gain = equations.parameters.unpack_jacobian(theta) @ left
    return gain @ scatter @ gain.T


def _inverse(
    equations: Equations, theta: Array, data: Sample, weighting: Array | None
) -> tuple[Array, Array]:
    """Two factors, (p, k) and (k, m), that take a change in the sum of ψ to one in θ."""
    if equations.is_linear:
        linear = linear_system(equations)
        left, right = linear.inverse(linear.reduce(data, theta), weighting)
        return np.eye(len(theta))[:, equations.free] @ left, right
    parameters, free = equations.parameters, equations.free
    _, values, jacobian = means(equations, partial(equations.frames, data), theta)
    basis = parameters.constraints.tangent_basis(theta, free)
    if equations.is_score_matching:
        # Only the part of the gradient along the constraints vanishes, and they bend.
        slope = np.zeros(len(theta))
        slope[free] = values
        jacobian = jacobian + parameters.constraints.bending(theta, free, slope)[free]
        right = basis[free].T
    else:
        right = np.eye(len(values)) if weighting is None else weighting
    system = right @ jacobian @ basis
    norms = np.linalg.norm(system, axis=0)
    return basis @ (np.linalg.pinv(system / norms, rcond=0) / norms[:, None]) / data.n, right
