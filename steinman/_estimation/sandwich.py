"""The covariance of an estimate that solves estimating equations: W⁻¹ Cov(ψ) W⁻ᵀ / n."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

import numpy as np

from steinman._base.types import Array
from steinman._data.sample import Sample
from steinman._estimation.equations import Equations
from steinman._estimation.method import Influence
from steinman._estimation.solvers.linear import is_solved_directly, linear_system
from steinman._estimation.solvers.objective import block_rows, cached_blocks
from steinman._operator.frames import Frame


def sandwich(
    equations: Equations, theta: Array, data: Sample, weighting: Array | None = None
) -> Array:
    """The covariance of the flattened parameters."""
    basis, left, right = _inverse(equations, theta, data, weighting)
    first, second = np.zeros(len(right)), np.zeros((len(right), len(right)))
    for frame, weights in _frames(equations, data):
        values = _values(equations, theta, right, frame)
        first += values @ weights
        second += (values * weights) @ values.T
    scatter = second - np.outer(first, first) / data.n
    gain = equations.parameters.unpack_jacobian(theta, basis) @ left
    return np.asarray(gain @ scatter @ gain.T)


def influence(
    equations: Equations, theta: Array, data: Sample, weighting: Array | None = None
) -> Influence:
    """−W⁻¹ψ."""
    basis, left, right = _inverse(equations, theta, data, weighting)
    return Influence(
        basis,
        partial(_frames, equations),
        lambda frame: -left @ _values(equations, theta, right, frame),
        np.empty((basis.shape[1], 0)),
    )


def _frames(equations: Equations, data: Sample) -> Iterable[tuple[Frame, Array]]:
    is_direct = is_solved_directly(equations)
    return equations.frames(data, None if is_direct else block_rows(equations, data))


def _inverse(
    equations: Equations, theta: Array, data: Sample, weighting: Array | None
) -> tuple[Array, Array, Array]:
    """The directions (p, q) in which θ can move, and two factors of the inverse of the summed W."""
    if is_solved_directly(equations):
        linear = linear_system(equations)
        return equations.free_axes, *linear.inverse(linear.reduce(data, theta), weighting)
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
    return basis, np.linalg.pinv(system / norms, rcond=0) / norms[:, None], right


def _values(equations: Equations, theta: Array, right: Array, frame: Frame) -> Array:
    """right · ψ."""
    if equations.is_score_matching:
        return np.asarray(equations.rows.slopes(frame, theta, equations.free_axes @ right.T)[0])
    return right @ equations.values(frame, theta)
