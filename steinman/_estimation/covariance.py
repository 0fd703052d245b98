"""The covariance of an estimate: from the influence of each row, or else by the jackknife."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from steinman._base.errors import EstimationError, quietly
from steinman._base.linalg import scatter
from steinman._base.types import Array, Params
from steinman._data.sample import Rows
from steinman._models.symmetry import align_refit

# With this many refits a standard error is itself uncertain by 5 %, which costs a 95 % interval
# about 0.15 points of coverage.
_GROUPS = 200
# More rows would add time and no accuracy, which the number of groups limits.
_MOST_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Influence:
    """How an estimate moves as the weight of a row grows: by `jacobian` · `gain` · ψ(row).

    Attributes
    ----------
    blocks : callable
        Cuts rows into blocks, each with its weights (b,).
    values : callable
        The estimating functions ψ (r, b) at a block.
    gain : ndarray (q, r)
        Turns ψ into a move in the q directions in which the estimate is free.
    jacobian : ndarray (entries, q)
        Turns that into a move of the flattened parameters.
    basis : ndarray (p, q), optional
        The same directions in θ, where the estimate is the engine's.
    noise : ndarray (q, k), optional
        A root of the covariance that the method itself adds, as Monte Carlo does.
    serves_any_rows : bool
        False if ψ is known only at the rows that were fitted.
    """

    blocks: Callable[[Rows], Iterable[tuple[Any, Array]]]
    values: Callable[[Any], Array]
    gain: Array
    jacobian: Array
    basis: Array | None = None
    noise: Array | None = None
    serves_any_rows: bool = True

    def covariance(self, data: Rows) -> Array:
        """Huber's sandwich, with any noise: the covariance of the flattened parameters."""
        meat = scatter((self.values(block), weights) for block, weights in self.blocks(data))
        bread = self.jacobian @ self.gain
        return np.asarray(bread @ meat @ bread.T + self.noise_covariance)

    @property
    def noise_covariance(self) -> Array | float:
        if self.noise is None:
            return 0.0
        root = self.jacobian @ self.noise
        return root @ root.T


def jackknife(estimate: Callable[[Rows], Params], params: Params, data: Rows) -> Array:
    """The covariance of an estimator that is known only as a function of the data."""
    moves = jackknife_moves(estimate, params, data)
    return moves.T @ moves


def jackknife_moves(estimate: Callable[[Rows], Params], params: Params, data: Rows) -> Array:
    """M (groups, p) such that MᵀM is the covariance, by the grouped infinitesimal jackknife.

    Each refit changes the weights w of one group of rows by ±ε√w. That moves the estimate by
    ε Σ ±√w·IF/n, where IF is the influence of a row. The squares of these moves add up to
    ε² Σ w·IF²/n², which is ε² times the covariance.
    """
    rows, weights = data.gather(_MOST_ROWS)
    rng = np.random.default_rng(0)
    groups = rng.permutation(len(rows)) % _GROUPS
    step = np.sqrt(weights.min()) / 2
    nudges = step * np.sqrt(weights) * rng.choice([-1.0, 1.0], len(rows))

    def refit(new_weights: Array) -> Array:
        return align_refit(estimate(Rows.of(data.manifold, rows, new_weights)), params)

    with quietly():  # the fit itself has given the warnings
        centre = refit(weights)
        moves = np.array(
            [refit(weights + nudges * (groups == group)) - centre for group in np.unique(groups)]
        )
    if not moves.any():
        raise EstimationError("The family's closed form ignores weights, so it has no jackknife.")
    return np.asarray(moves / step * np.sqrt(weights.sum() / data.n))
