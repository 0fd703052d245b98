"""The covariance of an estimate that solves estimating equations: W⁻¹ Cov(ψ) W⁻ᵀ / n."""

from __future__ import annotations

from functools import partial

import numpy as np

from steinman._base.types import Array
from steinman._estimation.equations import Equations
from steinman._estimation.solvers.linear import is_solved_directly, linear_system
from steinman._estimation.solvers.objective import Blocks, cached_blocks
from steinman._geometry.sample import Sample


def sandwich(
    equations: Equations, theta: Array, data: Sample, weighting: Array | None = None
) -> Array:
    """The covariance of the flattened parameters."""
    if is_solved_directly(equations):
        blocks: Blocks = partial(equations.frames, data)
        linear = linear_system(equations)
        left, right = linear.inverse(linear.reduce(data, theta), weighting)
        basis = equations.free_axes
    else:
        blocks = cached_blocks(equations, data)
        basis = equations.domain.tangent_basis(theta, equations.free)
        gradients = equations.rows.sums(blocks(), theta)[1]
        if equations.is_score_matching:
            # Only the part of the gradient along the constraints vanishes, and they bend.
            system = equations.rows.curvature(blocks(), theta, basis)
            system += equations.domain.bending(theta, equations.free, gradients[0], basis)
            right = basis[equations.free].T
        else:
            right = np.eye(equations.count) if weighting is None else weighting
            system = right @ gradients @ basis
        norms = np.linalg.norm(system, axis=0)
        left = np.linalg.pinv(system / norms, rcond=0) / norms[:, None]
    first, second = np.zeros(len(right)), np.zeros((len(right), len(right)))
    for frame, weights in blocks():
        if equations.is_score_matching:
            values = equations.rows.slopes(frame, theta, equations.free_axes @ right.T)[0]
        else:
            values = right @ equations.values(frame, theta)
        first += values @ weights
        second += (values * weights) @ values.T
    scatter = second - np.outer(first, first) / data.n
    gain = equations.parameters.unpack_jacobian(theta, basis) @ left
    return gain @ scatter @ gain.T
