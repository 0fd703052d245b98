"""The covariance of an estimator that is known only as a function of the data."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from steinman._base.errors import EstimationError, quietly
from steinman._base.types import Array, Params
from steinman._data.sample import Sample
from steinman._estimation.layout import flatten

# With this many refits a standard error is itself uncertain by 5 %, which costs a 95 % interval
# about 0.15 points of coverage.
_GROUPS = 200
# More rows would add time and no accuracy, which the number of groups limits.
_MOST_ROWS = 20_000


def jackknife(estimate: Callable[[Sample], Params], params: Params, data: Sample) -> Array:
    moves = jackknife_moves(estimate, params, data)
    return moves.T @ moves


def jackknife_moves(estimate: Callable[[Sample], Params], params: Params, data: Sample) -> Array:
    """M (groups, p), such that MᵀM is the covariance.

    Refit with the weights of one group of rows at a time nudged up or down.

    Changing the weights w by ±ε√w moves the estimate by ε Σ ±√w·IF/n, where IF is the influence
    of a row. The squares of these moves add up to ε² Σ w·IF²/n², which is ε² times the covariance.
    """
    points, weights = data._gather(_MOST_ROWS)
    rng = np.random.default_rng(0)
    groups = rng.permutation(len(points)) % _GROUPS
    step = np.sqrt(weights.min()) / 2
    nudges = step * np.sqrt(weights) * rng.choice([-1.0, 1.0], len(points))

    def refit(new_weights: Array) -> Array:
        return flattened_like(estimate(data._like(points, new_weights)), params)

    with quietly():  # the fit itself has given them
        centre = refit(weights)
        moves = np.array(
            [refit(weights + nudges * (groups == group)) - centre for group in np.unique(groups)]
        )
    if not moves.any():
        raise EstimationError("The family's closed form ignores weights, so it has no jackknife.")
    return np.asarray(moves / step * np.sqrt(weights.sum() / data.n))


def flattened_like(found: Params, params: Params) -> Array:
    return flatten({name: _same_sign(found[name], params[name]) for name in params})


def _same_sign(value: Array, reference: Array) -> Array:
    """An axis may come back pointing the other way."""
    return -value if np.ndim(value) == 1 and value @ reference < -0.9 * value @ value else value
