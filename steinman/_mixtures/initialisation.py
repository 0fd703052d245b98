"""Where EM starts: a pilot of distinct rows, and groups of them. Only distances matter here."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from steinman._base.types import Array, Index, Mask
from steinman._data.alignment import is_sparse
from steinman._data.sample import Rows, RowSource
from steinman._optimize.starts import ROUGH_STEPS, KMeans, indicators, renumbered

# Rows that differ by less than this share of the data's spread are copies, blurred by float32.
_SAME_ROW = 1e-6
# Axes are compared by their products xxᵀ, within this many principal directions.
_MOST_AXES = 24
# Starts with many times too many centres seldom miss a cluster.
_SURPLUS = 3


class Pilot(Rows):
    """A subsample of distinct rows, in an order of their own, with the data's total weight.

    So neither the order of the data matters, nor whether a row is repeated or has a weight.
    `points` (m, D) may be a sparse array.
    """

    weights: Array

    def __init__(self, source: RowSource, size: int, seed: int) -> None:
        drawn = source.subsample(size, seed, by_weight=True)
        (points, weights), self._manifold = drawn.gather(), drawn.manifold
        probes = np.random.default_rng(0).standard_normal((2, drawn.d))
        # A matrix product may round the copies of a row differently.
        marks = points @ probes.T if is_sparse(points) else np.vecdot(points[:, None], probes)
        self._marks, first, copies = np.unique(
            marks, axis=0, return_index=True, return_inverse=True
        )
        self._points = self.points = points[first]
        self._weights = np.bincount(copies.ravel(), weights).astype(np.float64)
        self._normalize, self._known_clean = False, True
        self.rows, self.d = self.points.shape
        self.n, self.is_whole = float(weights.sum()), drawn.is_whole

    def blocks(self, rows: int | None = None) -> Iterator[tuple[Any, Array]]:
        yield self.points, self.weights

    def as_rows(self, weights: Array | None = None, kept: Any = slice(None)) -> Rows:
        """Some of the rows, with any weights (m,), in the blocks that a family asks for."""
        weights = self.weights if weights is None else weights
        return Rows.of(self._manifold, self.points[kept], weights[kept])

    @cached_property
    def inverse_multiplicity(self) -> Array:
        """How much (m,) each row counts as a distinct one: 1 over the number of its near copies."""
        cells = np.round(self._marks / (_SAME_ROW * self._marks.std(axis=0).max() or 1.0))
        _, which, copies = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
        return np.asarray(1 / copies[which.ravel()])


class Partitions(KMeans):
    """Ways to group the pilot's rows, as points of a space in which near rows are alike."""

    def __init__(self, pilot: Pilot, is_axial: bool) -> None:
        points, self._dim = pilot.points, pilot.manifold.dim
        if not is_sparse(points):
            points = _products(points) if is_axial else pilot.manifold._embed(points)
        super().__init__(points, pilot.weights)

    def merged(self, count: int, least: int, rng: np.random.Generator) -> Index:
        """Too many clusters, merged pair by pair as Ward's rule bids; the smallest go first."""
        labels = self.clusters(min(_SURPLUS * count, max(count, self.size // least)), rng)
        members = indicators(labels)
        rows, masses = members.sum(axis=1), members @ self.weights
        centres = self.means(members * self.weights)
        gram = centres @ centres.T
        is_alive = np.ones(len(rows), dtype=bool)
        while is_alive.sum() > count:
            gaps = gram.diagonal() + gram.diagonal()[:, None] - 2 * gram
            losses = gaps / (1 / masses + 1 / masses[:, None])
            is_small = is_alive & (rows < least)
            is_open = np.outer(is_small if is_small.any() else is_alive, is_alive)
            np.fill_diagonal(is_open, False)
            i, j = divmod(int(np.where(is_open, losses, np.inf).argmin()), len(rows))
            share = masses[i] / (masses[i] + masses[j])
            gram[j] += share * (gram[i] - gram[j])
            gram[:, j] += share * (gram[:, i] - gram[:, j])
            masses[j], rows[j], is_alive[i] = masses[i] + masses[j], rows[i] + rows[j], False
            labels[labels == i] = j
        return renumbered(labels)

    def densest(self, count: int, least: int, rng: np.random.Generator) -> Index:
        """The clusters that stand out most from an even scatter; other rows get label `count`."""
        labels = self.clusters(min(_SURPLUS * count + 2, max(count, self.size // least)), rng)
        members = indicators(labels)
        weights = members * self.weights
        masses = weights.sum(axis=1)
        spreads = np.vecdot(weights, self.distances(self.means(weights))) / masses
        with np.errstate(divide="ignore"):
            log_densities = np.log(masses) - self._dim / 2 * np.log(spreads)
        ranks = np.argsort(
            np.argsort(np.where(members.sum(axis=1) < least, np.inf, -log_densities))
        )
        return np.asarray(np.minimum(ranks[labels], count))

    def neighbours(self, row: int, count: int) -> Mask:
        """The rows nearest to the centre of those nearest to one row."""
        centre = self.rows([row])
        for _ in range(2):
            is_near = np.zeros(self.size, dtype=bool)
            is_near[np.argsort(self.distances(centre)[0])[:count]] = True
            centre = self.means((is_near * self.weights)[None])
        return is_near

    def lengthwise(self, weights: Array, rng: np.random.Generator) -> Array:
        """Each row's place (m,) along a direction in which the weighted rows spread widely."""
        places = rng.standard_normal(self.size)
        for _ in range(ROUGH_STEPS):
            places = self.points @ (
                weights * (places - weights @ places / weights.sum()) @ self.points
            )
            places /= np.abs(places).max() or 1.0
        return places


def _products(points: Array) -> Array:
    if points.shape[1] > _MOST_AXES:
        points = points @ np.linalg.eigh(points.T @ points)[1][:, -_MOST_AXES:]
    i, j = np.triu_indices(points.shape[1])
    return np.asarray(points[:, i] * points[:, j] * np.where(i == j, 1, math.sqrt(2)))
