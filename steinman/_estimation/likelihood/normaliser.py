"""log Z(θ) and its derivatives, from points that were placed for one θ and serve those near it.

With s = ∂log p̃/∂θ, the gradient of log Z is E[s], and its Hessian is Cov(s) + E[∂s/∂θ].
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from steinman._base.types import Array
from steinman._integration.weighted import Nodes
from steinman._models.model import Model
from steinman._symbolic.rows import Block, RowFunctions

# A block of this many rows repays the cost of each step of a program, and stays near the cache.
_BLOCK_ROWS = 4096
_BLOCK_NUMBERS = 1 << 21
# Nodes with less than this share of the largest probability do not count as having moved.
_LIGHT = 1e-6


class Weighed:
    """Points with the probabilities that the density at θ gives them."""

    def __init__(
        self, rows: RowFunctions, blocks: list[Block], log_weights: Array, theta: Array
    ) -> None:
        self.rows, self.theta = rows, theta
        log_masses = log_weights + np.concatenate([rows.values(b, theta)[0] for b in blocks])
        top = log_masses.max()
        masses = np.exp(log_masses - top)
        self.log_total = float(top + np.log(masses.sum()))
        self.log_shares: Array = log_masses - self.log_total
        self.shares: Array = masses / masses.sum()
        ends = np.cumsum([len(block.points) for block in blocks[:-1]], dtype=int)
        self.blocks = list(zip(blocks, np.split(self.shares, ends), strict=True))

    @cached_property
    def slope(self) -> Array:
        """E[s], (p,)."""
        slope: Array = self.rows.sums(self.blocks, self.theta)[1][0]
        return slope

    def information(self, basis: Array) -> Array:
        """Cov(s) along a basis (p, q)."""
        total, mean = np.zeros((basis.shape[1],) * 2), self.slope @ basis
        for block, shares in self.blocks:
            scores = (self.rows.slopes(block, self.theta, basis)[0] - mean[:, None]) * shares**0.5
            total += scores @ scores.T
        return total

    def bending(self, basis: Array) -> Array:
        """E[∂s/∂θ] along a basis."""
        return self.rows.curvature(self.blocks, self.theta, basis)

    def overlap(self, other: Weighed) -> float:
        """The share of the other's effective number of points that these weights keep."""
        return float(1 / np.exp(2 * self.log_shares - other.log_shares).sum())

    def shift(self, other: Weighed) -> float:
        """The largest change in the log-probability of a point that matters."""
        heavy = other.shares > _LIGHT * other.shares.max()
        return float(np.abs(self.log_shares - other.log_shares)[heavy].max())


class Normaliser(ABC):
    """Points placed for the density at `centre`.

    Attributes
    ----------
    error : float
        The relative error of the normaliser there.
    is_smooth : bool
        Whether the points serve a slightly changed density as well, wherever it is rough.
    """

    is_random = False

    def __init__(self, centre: Array, size: int, error: float, is_smooth: bool) -> None:
        self.centre, self.size, self.error, self.is_smooth = centre, size, error, is_smooth

    @cached_property
    def origin(self) -> Weighed:
        weighed = self._weigh(self.centre)
        assert weighed is not None
        return weighed

    def at(self, theta: Array) -> Weighed | None:
        """None if the points cannot stand for that density at all."""
        return self.origin if np.array_equal(theta, self.centre) else self._weigh(theta)

    @abstractmethod
    def _weigh(self, theta: Array) -> Weighed | None: ...


class WholePoints(Normaliser):
    def __init__(self, model: Model, centre: Array, nodes: Nodes) -> None:
        super().__init__(centre, len(nodes), nodes.error, nodes.kind == "grid")
        self._rows, self._log_weights = model._density.plain, nodes.log_weights
        self._blocks: list[Block] = [model._frame(x) for x in in_blocks(nodes.points, len(centre))]

    def _weigh(self, theta: Array) -> Weighed:
        return Weighed(self._rows, self._blocks, self._log_weights, theta)


def block_rows(width: int) -> int:
    return max(16, min(_BLOCK_ROWS, _BLOCK_NUMBERS // width))


def in_blocks(rows: Array, width: int) -> list[Array]:
    """`width` is how many numbers are worked out for each row."""
    step = block_rows(max(width, rows.shape[1]))
    return np.split(rows, range(step, len(rows), step))
