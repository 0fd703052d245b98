"""Groups of nearby rows, from which EM starts. Only distances matter here, and no family."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from steinman._base.types import Array, Mask
from steinman._mixtures.pilot import Pilot
from steinman._mixtures.sparse import is_sparse

Labels = np.ndarray[Any, np.dtype[np.intp]]

# Enough for k-means to settle roughly; EM does the rest.
_LLOYD_STEPS = 5
_POWER_STEPS = 4
# Axes are compared by their products xxᵀ, within this many principal directions.
_MOST_AXES = 24
# Starts with many times too many centres seldom miss a cluster.
_SURPLUS = 3


class Space:
    """The pilot's rows as points of a Euclidean space, in which near rows are alike."""

    def __init__(self, pilot: Pilot, is_axial: bool) -> None:
        self.weights, self.size, self._dim = pilot.weights, pilot.rows, pilot._manifold.dim
        if is_sparse(pilot.points):
            self._points, self._squares = pilot.points, np.ones(self.size)
        else:
            points = _products(pilot.points) if is_axial else _unwrapped(pilot)
            self._points = points - self.weights @ points / self.weights.sum()
            self._squares = np.vecdot(self._points, self._points)

    def distances(self, centres: Array) -> Array:
        """Squared distances (k, m) from centres (k, E)."""
        products = centres @ self._points.T
        squares = np.vecdot(centres, centres)[:, None]
        result: Array = np.maximum(self._squares - 2 * products + squares, 0)
        return result

    def rows(self, which: Any) -> Array:
        chosen = self._points[which]
        return np.asarray(chosen.toarray() if is_sparse(chosen) else chosen)

    def means(self, weights: Array) -> Array:
        """The centres (k, E) of groups whose rows have weights (k, m)."""
        return np.asarray(weights @ self._points / weights.sum(axis=1, keepdims=True))

    def cells(self, count: int, rng: np.random.Generator) -> Labels:
        """At most so many groups by k-means, from the seeds of greedy k-means++."""
        nearest = np.full(self.size, np.inf)
        seeds: list[int] = []
        for _ in range(count):
            odds = self.weights * nearest if seeds else self.weights
            if not odds.any():
                break
            tried = rng.choice(self.size, 2 + int(math.log(count)), p=odds / odds.sum())
            options = np.minimum(self.distances(self.rows(tried)), nearest)
            best = int((options @ self.weights).argmin())
            nearest = options[best]
            seeds.append(tried[best])
        centres = self.rows(seeds)
        for _ in range(_LLOYD_STEPS):
            labels = _renumbered(self.distances(centres).argmin(axis=0))
            centres = self.means(indicators(labels) * self.weights)
        return labels

    def merged(self, count: int, least: int, rng: np.random.Generator) -> Labels:
        """Too many cells, merged pair by pair as Ward's rule bids; the smallest go first."""
        labels = self.cells(min(_SURPLUS * count, max(count, self.size // least)), rng)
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
        return _renumbered(labels)

    def densest(self, count: int, least: int, rng: np.random.Generator) -> Labels:
        """The cells that stand out most from an even scatter; the other rows get label `count`."""
        labels = self.cells(min(_SURPLUS * count + 2, max(count, self.size // least)), rng)
        members = indicators(labels)
        weights = members * self.weights
        masses = weights.sum(axis=1)
        spreads = np.vecdot(weights, self.distances(self.means(weights))) / masses
        with np.errstate(divide="ignore"):
            heights = np.log(masses) - self._dim / 2 * np.log(spreads)
        ranks = np.argsort(np.argsort(np.where(members.sum(axis=1) < least, np.inf, -heights)))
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
        for _ in range(_POWER_STEPS):
            places = self._points @ (
                weights * (places - weights @ places / weights.sum()) @ self._points
            )
            places /= np.abs(places).max() or 1.0
        return places


def indicators(labels: Labels, count: int | None = None) -> Array:
    """(groups, m): 1 where a row has that label."""
    return np.asarray(labels == np.arange(count or labels.max() + 1)[:, None], dtype=np.float64)


def _renumbered(labels: Labels) -> Labels:
    return np.unique(labels, return_inverse=True)[1]


def _unwrapped(pilot: Pilot) -> Array:
    """The points, with each angle as a point of a circle."""
    if not any(pilot._manifold._periods):
        return np.asarray(pilot.points)
    columns = []
    for x, period in zip(pilot.points.T, pilot._manifold._periods, strict=True):
        rate = math.tau / period if period else 0.0
        columns += [np.cos(rate * x) / rate, np.sin(rate * x) / rate] if rate else [x]
    return np.column_stack(columns)


def _products(points: Array) -> Array:
    if points.shape[1] > _MOST_AXES:
        points = points @ np.linalg.eigh(points.T @ points)[1][:, -_MOST_AXES:]
    i, j = np.triu_indices(points.shape[1])
    return np.asarray(points[:, i] * points[:, j] * np.where(i == j, 1, math.sqrt(2)))
