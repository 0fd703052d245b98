"""Manifolds that differ from another in one respect."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from steinman._geometry.manifold import Manifold, Mask
from steinman._types import Array, Expr, Matrix

if TYPE_CHECKING:
    from steinman._geometry.zero_set import ZeroSet


class Variant(Manifold):
    """A manifold that answers as its parent does, until a subclass says otherwise."""

    def __init__(self, parent: Manifold) -> None:
        self._parent = parent
        self.dim, self.shape = parent.dim, parent.shape

    @cached_property
    def coords(self) -> Matrix:
        return self._parent.coords

    def constraints(self) -> list[Expr]:
        return self._parent.constraints()

    def projector(self) -> Matrix:
        return self._parent.projector()

    def mean_curvature(self) -> Matrix:
        return self._parent.mean_curvature()

    def projector_at(self, points: Array) -> Array:
        return self._parent.projector_at(points)

    def mean_curvature_at(self, points: Array) -> Array:
        return self._parent.mean_curvature_at(points)

    @property
    def _periods(self) -> tuple[float | None, ...]:
        return self._parent._periods

    @cached_property
    def _zero_set(self) -> ZeroSet:
        return self._parent._zero_set

    def _boundary_weight(self) -> Expr:
        return self._parent._boundary_weight()

    def _project(self, points: Array, vectors: Array) -> Array:
        return self._parent._project(points, vectors)

    def _conform(self, points: Array, first_row: int = 0, normalize: bool = False) -> Array:
        return self._parent._conform(points, first_row, normalize)

    def _nearest(self, points: Array) -> Array:
        return self._parent._nearest(points)

    def _contains(self, points: Array) -> Mask:
        return self._parent._contains(points)

    def _inequalities(self) -> list[Expr]:
        return self._parent._inequalities()

    def _log_volume(self, points: Array) -> Array:
        return self._parent._log_volume(points)

    def _random_points(self, count: int, rng: np.random.Generator) -> Array:
        return self._parent._random_points(count, rng)


class Scaled(Variant):
    """The same points, with the metric multiplied by a constant sympy number."""

    def __init__(self, parent: Manifold, factor: Expr) -> None:
        super().__init__(parent)
        self._factor = factor
        self._log_volume_ratio = self.dim / 2 * math.log(factor)

    def __repr__(self) -> str:
        return f"Scaled({self._parent!r}, {self._factor})"

    def projector(self) -> Matrix:
        return self._parent.projector() / self._factor

    def mean_curvature(self) -> Matrix:
        return self._parent.mean_curvature() / self._factor

    def projector_at(self, points: Array) -> Array:
        return self._parent.projector_at(points) / float(self._factor)

    def mean_curvature_at(self, points: Array) -> Array:
        return self._parent.mean_curvature_at(points) / float(self._factor)

    def _project(self, points: Array, vectors: Array) -> Array:
        return self._parent._project(points, vectors) / float(self._factor)

    def _log_volume(self, points: Array) -> Array:
        return self._parent._log_volume(points) + self._log_volume_ratio
