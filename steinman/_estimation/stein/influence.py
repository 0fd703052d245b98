"""How each row moves an estimate that solves Stein's equations: by −W⁻¹ψ, with W = Σ ∂ψ/∂θ."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from steinman._base.blocks import PROGRAM, block_rows
from steinman._base.linalg import left_inverse
from steinman._base.types import Array
from steinman._data.sample import Rows
from steinman._estimation.covariance import Influence
from steinman._estimation.stein.equations import Equations, objective_of
from steinman._estimation.stein.linear import linear_system
from steinman._operator.block_geometry import BlockGeometry


def stein_influence(
    equations: Equations, theta: Array, data: Rows, whitener: Array | None = None
) -> Influence:
    """The influence, with W⁻¹ in two factors, `left` and `right`, so that no digits are lost."""
    space, rows = equations.space, equations.rows
    if equations.is_solved_directly:
        system, basis = linear_system(equations), space.axes
        left, right = system.inverse(system.reduce(data, theta), whitener)
        fitted = None
    else:
        fitted, basis = equations.passes(data), space.tangent_basis(theta)
        gradients = rows.sums(fitted(), theta)[1]
        if equations.has_steps:
            gradients = objective_of(equations, data).sums(theta)[:, 1:]
        if equations.is_score_matching:
            # Only the part of the gradient along the constraints vanishes, and they are curved.
            curvature = space.constraint_curvature(theta, gradients[0], basis)
            left = left_inverse(rows.hessian(fitted(), theta, basis) + curvature)
            right = basis[space.indices].T
        else:
            right = np.eye(equations.count) if whitener is None else whitener
            left = left_inverse(right @ gradients @ basis)

    def blocks(other: Rows) -> Iterable[tuple[BlockGeometry, Array]]:
        if fitted is None:
            return equations.blocks(
                other, block_rows(max(2 * other.d**2, equations.count), PROGRAM)
            )
        return (fitted if other is data else equations.passes(other))()

    def values(block: BlockGeometry) -> Array:
        if equations.is_score_matching:
            return np.asarray(rows.jacobian(block, theta, space.axes @ right.T)[0])
        return np.asarray(right @ rows.values(block, theta))

    jacobian = equations.model.parameters.unpack_jacobian(theta, basis)
    return Influence(blocks, values, -left, jacobian, basis)
