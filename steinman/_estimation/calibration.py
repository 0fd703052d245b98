"""Exponential tilting: the least change of some weights that gives them known means."""

from __future__ import annotations

import numpy as np

from steinman._base.errors import EstimationError
from steinman._base.linalg import unit_diagonal
from steinman._base.types import Array

# Newton's method needs about five steps to bring the squared means, in variances, below this.
_MOST_STEPS, _MATCHED = 50, 1e-20


def calibrate(weights: Array, residuals: Array) -> Array:
    """The probabilities (m,) nearest to the weights under which residuals (q, m) have mean zero.

    This is the raking of Deville and Särndal (J. Amer. Statist. Assoc. 87, 1992). Raises
    `EstimationError` if zero lies beyond the residuals.
    """
    shares = weights / weights.sum()
    for _ in range(_MOST_STEPS):
        mean = residuals @ shares
        second, scales = unit_diagonal((residuals * shares) @ residuals.T)
        step = np.linalg.lstsq(second, mean / scales)[0] / scales
        if step @ mean < _MATCHED:
            return np.asarray(shares)
        shares = shares * np.exp(np.minimum(-step @ residuals, 1))  # no weight leaps ahead
        shares /= shares.sum()
    raise EstimationError(
        "The rows that were drawn into memory are too few to stand for it; pass an array instead."
    )
