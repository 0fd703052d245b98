"""Orthonormal frames, rotations, and the subspaces that frames span."""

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

    _has_reflections = True

    def __init__(self, n: int, k: int, canonical: bool = True) -> None:
        self.dim, self.shape = n * k - k * (k + 1) // 2, (n, k)
        self._beta = 2 if canonical else 1
        # β scales the metric along the k(k − 1)/2 rotations of the frame within its span.
        self._constant_log_volume = -k * (k - 1) / 4 * math.log(self._beta)
        # The logarithm of the volume over that under the canonical metric.
        self._log_stretch = k * (k - 1) / 4 * math.log(2 / self._beta)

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


class Grassmannian(MatrixManifold):
    """The orthogonal projections of Rⁿ onto k dimensions, with the Frobenius metric.

    With S the symmetric part of V,

        P V = XS + SX − 2XSX,        H = kI − nX.
    """

    _constant_log_volume = 0.0

    def __init__(self, n: int, k: int) -> None:
        self.dim, self.shape = k * (n - k), (n, n)
        self._rank = k

    def __repr__(self) -> str:
        return f"Grassmannian({self.shape[0]}, {self._rank})"

    def constraints(self) -> list[Expr]:
        X = self.coords
        return [*upper_triangle(X - X.T, 1), *upper_triangle(X * X - X), X.trace() - self._rank]

    def _gradient(self, V: Matrix) -> Matrix:
        X, S = self.coords, (V + V.T) / 2
        return X * S + S * X - 2 * X * S * X

    def mean_curvature(self) -> Matrix:
        n = self.shape[0]
        return (self._rank * sp.eye(n) - n * self.coords).reshape(n * n, 1)

    def _defect(self, X: Array) -> Array:
        excess = np.trace(X, axis1=1, axis2=2) - self._rank
        result: Array = np.abs(X @ X.mT - X) + np.abs(excess)[:, None, None] / self.shape[0]
        return result

    def _repair(self, X: Array) -> Array:
        values, vectors = np.linalg.eigh(X + X.mT)
        basis = vectors[:, :, -self._rank :]
        # Without a gap in the spectrum, many subspaces are equally near.
        gap = values[:, -self._rank] - values[:, -self._rank - 1]
        return np.where(gap[:, None, None] > 0, basis @ basis.mT, np.nan)

    def _log_total_volume(self) -> float:
        n, k = self.shape[0], self._rank
        return log_stiefel_volume(n, k) - log_stiefel_volume(k, k) + self.dim / 2 * math.log(2)

    def _parametrise(self, smooth: bool) -> Parametrisation | None:
        """Lines uuᵀ or their complements, which the sphere covers twice and √2 times too short."""
        if self.dim > MAX_DIM:
            return None
        n = self.shape[0]

        def project(u: Array) -> Array:
            line = (u[:, :, None] * u[:, None, :]).reshape(len(u), n * n)
            return line if self._rank == 1 else np.eye(n).ravel() - line

        return sphere(n - 1).mapped(project, (self.dim / 2 - 1) * math.log(2))
