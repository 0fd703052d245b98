"""log Z(θ) and its derivatives at one θ, as sums over points.

With s = ∂log p̃/∂θ, the gradient of log Z is E[s], and its Hessian is Cov(s) + E[∂s/∂θ]. With
covariates there are G normalisers, and each of these is their mean over the data.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from steinman._base.types import Array
from steinman._symbolic.rows import Block, RowFunctions

# A block of this many rows repays the cost of each step of a program, and stays near the cache.
_BLOCK_ROWS = 8192
_BLOCK_NUMBERS = 1 << 21

ALONE: Array = np.ones(1)


class Moments(Protocol):
    """A `basis` (p, q) holds directions of θ."""

    theta: Array

    @property
    def log_total(self) -> float: ...

    @property
    def slope(self) -> Array:
        """E[s], (p,)."""

    def information(self, basis: Array) -> Array:
        """Cov(s), (q, q)."""

    def bending(self, basis: Array) -> Array:
        """E[∂s/∂θ], (q, q)."""


class Weighed:
    """N points with the probabilities (G, N) that G densities give them.

    The blocks hold all the points for the first density, then for the next. `masses` (G,) are the
    densities' shares of the data.
    """

    def __init__(
        self,
        rows: RowFunctions,
        blocks: Sequence[Block],
        log_weights: Array,
        theta: Array,
        masses: Array = ALONE,
    ) -> None:
        self.theta, self._rows, self._masses = theta, rows, masses
        values = np.concatenate([rows.values(block, theta)[0] for block in blocks])
        logs = values.reshape(len(masses), -1) + log_weights
        tops = logs.max(axis=1, keepdims=True)
        scaled = np.exp(logs - tops)
        sums = scaled.sum(axis=1, keepdims=True)
        self.log_total = float(masses @ (tops + np.log(sums))[:, 0])
        self.shares: Array = scaled / sums
        ends = np.cumsum([len(block.points) for block in blocks[:-1]], dtype=int)
        weights = np.split((self.shares * masses[:, None]).ravel(), ends)
        self._blocks = list(zip(blocks, weights, strict=True))

    @cached_property
    def slope(self) -> Array:
        slope: Array = self._rows.sums(self._blocks, self.theta)[1][0]
        return slope

    def bending(self, basis: Array) -> Array:
        return self._rows.curvature(self._blocks, self.theta, basis)

    def information(self, basis: Array) -> Array:
        total = np.zeros((basis.shape[1],) * 2)
        sums = np.zeros((basis.shape[1], len(self._masses)))
        for first, scores, weights in self._scores(basis):
            weighted = scores * weights
            total += weighted @ scores.T
            self._add_by_density(sums, first, weighted)
        return total - sums / self._masses @ sums.T

    def batch_errors(self, basis: Array, batches: int) -> Array:
        """What each run of adjacent points adds (q, batches) to the error of `slope`."""
        size, offsets = self.shares.shape[1], np.zeros((basis.shape[1], len(self._masses)))
        for first, scores, weights in self._scores(basis) if len(self._masses) > 1 else ():
            self._add_by_density(offsets, first, scores * weights)
        offsets /= self._masses
        sums = np.zeros((basis.shape[1], batches))
        for first, scores, weights in self._scores(basis):
            density, point = np.divmod(first + np.arange(len(weights)), size)
            members = (point * batches // size)[:, None] == np.arange(batches)
            sums += (scores - offsets[:, density]) * weights @ members
        return sums

    def products(self, basis: Array, values: Array) -> Array:
        """Cov(s, f), (q, k), for functions with these values (k, N), under one density."""
        parts = (s * w @ values[:, at : at + len(w)].T for at, s, w in self._scores(basis))
        return np.asarray(sum(parts))

    def overlaps(self, shares: Array) -> Array:
        """How much (G,) of the effective number of points with those shares (N,) is kept."""
        return np.asarray(1 / (self.shares**2 @ (1 / shares)))

    def breadths(self, shares: Array) -> Array:
        """Over how many points each density spreads (G,), relative to those shares."""
        return np.asarray(shares @ shares / np.vecdot(self.shares, self.shares))

    def _centre(self, basis: Array) -> Array:
        return np.asarray(self.slope @ basis / self._masses.sum())[:, None]

    def _scores(self, basis: Array) -> Iterator[tuple[int, Array, Array]]:
        """For each block: where it begins, s (q, b) about its overall mean, and the weights."""
        first, centre = 0, self._centre(basis)
        for block, weights in self._blocks:
            yield first, self._rows.slopes(block, self.theta, basis)[0] - centre, weights
            first += len(weights)

    def _add_by_density(self, sums: Array, first: int, values: Array) -> None:
        size = self.shares.shape[1]
        density, passed = divmod(first, size)
        starts = np.arange(-passed, values.shape[1], size).clip(min=0)
        sums[:, density : density + len(starts)] += np.add.reduceat(values, starts, axis=1)


def block_rows(width: int) -> int:
    return max(16, min(_BLOCK_ROWS, _BLOCK_NUMBERS // width))


def in_blocks(rows: Array, width: int) -> list[Array]:
    """`width` is how many numbers are worked out for each row."""
    step = block_rows(max(width, rows.shape[1]))
    return np.split(rows, range(step, len(rows), step))
