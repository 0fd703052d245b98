"""A subsample in memory, on which the starts of EM are tried."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from steinman._base.types import Array
from steinman._data.sample import Sample
from steinman._geometry.manifold import Manifold
from steinman._mixtures.sparse import SparseSample, is_sparse

_BLOCK_ROWS = 1 << 15
# Rows that differ by less than this share of the data's spread are copies, blurred by float32.
_SAME_ROW = 1e-6


class Chunks(Protocol):
    """Rows that lie elsewhere."""

    n: float
    rows: int

    def total(self, function: Callable[[Sample, int], Any]) -> Any: ...


def total(data: Sample | Chunks, function: Callable[[Sample, int], Any]) -> Any:
    """One pass: the sum of a function of some rows and of the first one's number."""
    return function(data, 0) if isinstance(data, Sample) else data.total(function)


class Pilot(Sample):
    """Distinct, checked rows, in an order of their own, whose weights sum to those of the data.

    So neither the order of the data matters, nor whether a row is repeated or has a weight.

    Attributes
    ----------
    points : array or sparse array (m, D)
    weights : array (m,)
    is_whole : bool
        Whether no row of the data is missing.
    """

    def __init__(self, manifold: Manifold, points: Any, weights: Array, is_whole: bool) -> None:
        probes = np.random.default_rng(0).standard_normal((2, manifold._size))
        # A matrix product may round the copies of a row differently.
        marks = points @ probes.T if is_sparse(points) else np.vecdot(points[:, None], probes)
        self._marks, first, copies = np.unique(
            marks, axis=0, return_index=True, return_inverse=True
        )
        self._points = self.points = points[first]
        self.weights: Array = np.bincount(copies.ravel(), weights).astype(np.float64)
        self._weights = self.weights
        self._manifold, self._normalize, self._known_clean = manifold, False, True
        self.rows, self.d = self.points.shape
        self.n, self.is_whole = float(weights.sum()), is_whole

    def blocks(self, rows: int | None = None) -> Iterator[tuple[Any, Array]]:
        yield self.points, self.weights

    def as_sample(self, weights: Array | None = None, kept: Any = slice(None)) -> Sample:
        """Some of the rows, with any weights (m,), in the blocks that a family asks for."""
        weights = self.weights if weights is None else weights
        sample = Sample(self._manifold, self.points[kept], weights[kept])
        sample._known_clean = True
        return sample

    @cached_property
    def novelty(self) -> Array:
        """How much (m,) each row counts as a distinct one: 1 over the number of its near copies."""
        cells = np.round(self._marks / (_SAME_ROW * self._marks.std(axis=0).max() or 1.0))
        _, which, copies = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
        return np.asarray(1 / copies[which.ravel()])


def draw_pilot(data: Sample | Chunks, manifold: Manifold, most: int, seed: int) -> Pilot:
    """At most so many rows, by priority sampling (Duffield, Lund and Thorup, J. ACM 54, 2007).

    Heavy rows are always kept, and the draw does not depend on how the data are cut into chunks.
    """
    draw: _Draw = total(data, partial(_draw, most + 1, seed))
    if len(draw.priorities) <= most:
        return Pilot(manifold, draw.points, draw.weights, is_whole=True)
    kept = np.flatnonzero(draw.priorities > draw.priorities.min())
    weights = np.maximum(draw.weights[kept], draw.priorities.min())
    return Pilot(manifold, draw.points[kept], weights * (data.n / weights.sum()), is_whole=False)


@dataclass(frozen=True)
class _Draw:
    most: int
    priorities: Array
    weights: Array
    points: Any

    def __add__(self, other: _Draw) -> _Draw:
        priorities = np.concatenate([self.priorities, other.priorities])
        kept = np.arange(len(priorities))
        if len(kept) > self.most:
            kept = np.sort(np.argpartition(priorities, -self.most)[-self.most :])
        weights = np.concatenate([self.weights, other.weights])[kept]
        points = np.concatenate([self.points, other.points])[kept]
        return _Draw(self.most, priorities[kept], weights, points)


def _draw(most: int, seed: int, data: Sample, first_row: int) -> _Draw:
    rng = np.random.Generator(np.random.PCG64(seed).advance(first_row))
    draw = _Draw(most, np.empty(0), np.empty(0), np.empty(0, dtype=np.intp))
    for start in range(0, data.rows, _BLOCK_ROWS):  # with the rows' numbers in place of points
        rows = np.arange(start, min(start + _BLOCK_ROWS, data.rows))
        weights = np.ones(len(rows)) if data._weights is None else data._weights[rows]
        priorities, has_weight = weights / (1 - rng.random(len(rows))), weights > 0
        draw += _Draw(most, priorities[has_weight], weights[has_weight], rows[has_weight])
    if isinstance(data, SparseSample):
        points = data.unit_rows(draw.points)
    else:
        raw = np.asarray(data._points[draw.points], dtype=np.float64).reshape(-1, data.d)
        points = data._manifold._conform(raw, 0, data._normalize)
    return _Draw(most, draw.priorities, draw.weights, points)
