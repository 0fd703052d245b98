"""What a numerical solution minimises: the score matching loss, or the squared equations."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from steinman._base.types import Array
from steinman._estimation.equations import Equations
from steinman._estimation.solvers.newton import Descent, descend
from steinman._geometry.sample import Sample
from steinman._operator.calculus import Frame

Blocks = Callable[[], Iterable[tuple[Frame, Array]]]

# The geometry of data up to this many numbers (rows × D²) is kept between steps.
_CACHED_NUMBERS = 1 << 22


def cached_blocks(equations: Equations, data: Sample) -> Blocks:
    """A function that gives the data's frames for one more pass."""
    if data.rows * data.d**2 > _CACHED_NUMBERS:
        return partial(equations.frames, data)
    frames = list(equations.frames(data))
    return lambda: frames


def means(equations: Equations, blocks: Blocks, theta: Array) -> tuple[float, Array, Array]:
    """The means of the score matching loss (0 for other test functions), of ψ and of ∂ψ/∂θ."""
    total, loss = 0.0, 0.0
    values, jacobian = np.zeros(len(equations.tests)), np.zeros((len(equations.tests), len(theta)))
    for frame, weights in blocks():
        if not np.isfinite(equations.model._density.values_at(frame.points, theta)).all():
            values += np.nan  # derivatives stay finite where a density has turned negative
        total += weights.sum()
        block_loss, block_values, block_jacobian = equations.sums(frame, weights, theta)
        loss += block_loss
        values += block_values
        jacobian += block_jacobian
    return loss / total, values / total, jacobian / total


def minimise(equations: Equations, blocks: Blocks, whitener: Array | None, theta: Array) -> Descent:
    """Descend from θ to a local minimum."""

    def objective(theta: Array) -> tuple[float, Array, Array]:
        loss, values, jacobian = means(equations, blocks, theta)
        if equations.is_score_matching:
            slope, hessian = np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
            slope[equations.free], hessian[equations.free] = values, jacobian
            return loss, slope, hessian
        if whitener is not None:
            values, jacobian = whitener @ values, whitener @ jacobian
        return float(values @ values) / 2, jacobian.T @ values, jacobian.T @ jacobian

    return descend(objective, theta, equations.parameters, equations.free)
