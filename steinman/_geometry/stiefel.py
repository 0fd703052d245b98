"""Orthonormal frames and rotations."""

from __future__ import annotations

import math

import numpy as np
import sympy as sp

from steinman._base.types import Array, Expr, Mask, Matrix
from steinman._geometry.matrices import MatrixManifold, upper_triangle
from steinman._geometry.parametrisation import MAX_DIM, Index, Parametrisation, polar, sphere, turn
from steinman._geometry.points import refuse_rows
from steinman._geometry.sphere import log_sphere_area


class Stiefel(MatrixManifold):
    """The n×k matrices with orthonormal columns.

    With β = 1 for the metric of the embedding and β = 2 for the canonical one,

        P V = (I − XXᵀ)V + β X skew(XᵀV),        H = −(n − k + β(k − 1)/2) X.
    """

    _is_compact = True
    _has_reflections = True

    def __init__(self, n: int, k: int, canonical: bool = True) -> None:
        self.dim, self.shape = n * k - k * (k + 1) // 2, (n, k)
        self._beta = 2 if canonical else 1
        # β scales the metric along the k(k − 1)/2 rotations of the frame within its span.
        self._log_volume_ratio = -k * (k - 1) / 4 * math.log(self._beta)

    def __repr__(self) -> str:
        return f"Stiefel({self.shape[0]}, {self.shape[1]}{self._metric_label})"

    @property
    def _metric_label(self) -> str:
        return "" if self._beta == 2 else ", canonical=False"

    def constraints(self) -> list[Expr]:
        return upper_triangle(self.coords.T * self.coords - sp.eye(self.shape[1]))

    def _gradient(self, V: Matrix) -> Matrix:
        X, half = self.coords, sp.Rational(self._beta, 2)
        within_span = V if X.is_square else X * (X.T * V)
        return V - (1 - half) * within_span - half * X * (V.T * X)

    def _project(self, points: Array, vectors: Array) -> Array:
        X, V = self._matrices(points), vectors.mT.reshape(len(vectors), len(points), *self.shape)
        half = self._beta / 2
        return (V - X @ ((1 - half) * X.mT @ V + half * V.mT @ X)).reshape(vectors.mT.shape).mT

    def mean_curvature(self) -> Matrix:
        n, k = self.shape
        return -(n - k + sp.Rational(self._beta * (k - 1), 2)) * self.coords.reshape(n * k, 1)

    def _defect(self, X: Array) -> Array:
        return X.mT @ X - np.eye(self.shape[1])

    def _repair(self, X: Array) -> Array:
        U, s, Vt = np.linalg.svd(X, full_matrices=False)
        # A matrix with dependent columns is equally near to many frames.
        return np.where(s[:, -1:, None] > 1e-12 * s[:, :1, None], U @ Vt, np.nan)

    def _log_volume(self, points: Array) -> Array:
        return np.full(len(points), self._log_volume_ratio)

    @property
    def _log_stretch(self) -> float:
        """The logarithm of the volume over that under the canonical metric."""
        k = self.shape[1]
        return k * (k - 1) / 4 * math.log(2) + self._log_volume_ratio

    def _log_total_volume(self) -> float:
        log_volume = log_stiefel_volume(*self.shape) + self._log_stretch
        return log_volume if self._has_reflections else log_volume - math.log(2)

    def _parametrise(self, smooth: bool) -> Parametrisation | None:
        if self.dim > MAX_DIM:
            return None
        angles = self._euler_angles().mapped(log_factor=self._log_stretch)
        return angles.tilted(*self.shape) if smooth else angles

    def _euler_angles(self) -> Parametrisation:
        """The first columns of a rotation, by Euler's angles. Reflections are a second sheet."""
        n, k = self.shape
        if k == 1:
            return sphere(n - 1)

        def place(t: Array, sheet: Index) -> tuple[Array, Array]:
            c, s = np.cos(t.T), np.sin(t.T)
            if n == 2:
                X, log_volume = np.array([[c[0], -s[0]], [s[0], c[0]]]), np.zeros(len(t))
            else:
                south = np.array([c[0] * c[1], s[0] * c[1], -s[1]])
                east = np.array([-s[0], c[0], np.zeros(len(t))])
                up = np.array([c[0] * s[1], s[0] * s[1], c[1]])
                X = np.stack([c[2] * south + s[2] * east, c[2] * east - s[2] * south, up], axis=1)
                log_volume = np.log(s[1])
            X[:, -1] *= 1 - 2 * sheet
            return X[:, :k].reshape(n * k, len(t)).T, log_volume

        around = turn(2 * math.pi, 4)
        axes = (around,) if n == 2 else (around, polar(1, 2), around)
        reflections = n == k and self._has_reflections
        return Parametrisation(axes, place, sheets=2 if reflections else 1)

    def _random_points(self, count: int, rng: np.random.Generator) -> Array:
        """Uniform draws."""
        return self._repair(rng.standard_normal((count, *self.shape))).reshape(count, self._size)


class SpecialOrthogonal(Stiefel):
    """The rotations of Rⁿ. In the canonical metric, a turn by the angle t has length t."""

    _has_reflections = False

    def __init__(self, n: int, canonical: bool = True) -> None:
        super().__init__(n, n, canonical)
        self._kind = "rotations"

    def __repr__(self) -> str:
        return f"SpecialOrthogonal({self.shape[0]}{self._metric_label})"

    def _contains(self, points: Array) -> Mask:
        with np.errstate(all="ignore"):
            result: Mask = np.linalg.det(self._matrices(points)) > 0
        return result

    def _refuse_unusable(self, points: Array, first_row: int) -> None:
        reason = f"is not on {self!r}: its determinant is −1, so it is a reflection"
        refuse_rows(~self._contains(points), first_row, reason)

    def _random_points(self, count: int, rng: np.random.Generator) -> Array:
        X = self._matrices(super()._random_points(count, rng))
        X[:, :, 0] *= np.sign(np.linalg.det(X))[:, None]
        return X.reshape(count, self._size)


def log_stiefel_volume(n: int, k: int) -> float:
    """The canonical log-volume of the k-frames in Rⁿ: that of the spheres S^(n−1), …, S^(n−k)."""
    return sum(log_sphere_area(size) for size in range(n, n - k, -1))
