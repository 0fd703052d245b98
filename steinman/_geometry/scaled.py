"""A manifold with its metric multiplied by a constant."""

from __future__ import annotations

import math

import sympy as sp

from steinman._base.types import Array, Expr, Matrix
from steinman._geometry.manifold import Manifold, Variant
from steinman._geometry.parametrisation import Parametrisation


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

    def _log_total_volume(self) -> float | None:
        parent = self._parent._log_total_volume()
        return None if parent is None else parent + self._log_volume_ratio

    def _log_lebesgue_ratio(self) -> Expr:
        return self._parent._log_lebesgue_ratio() + self.dim * sp.log(self._factor) / 2

    def _parametrise(self, smooth: bool) -> Parametrisation | None:
        parent = self._parent._parametrisation(smooth)
        return parent and parent.mapped(log_factor=self._log_volume_ratio)
