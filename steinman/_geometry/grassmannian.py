"""Subspaces, held as projection matrices."""

from __future__ import annotations

import math

import numpy as np
import sympy as sp

from steinman._base.types import Array, Expr, Matrix
from steinman._geometry.matrices import MatrixManifold, upper_triangle
from steinman._geometry.parametrisation import MAX_DIM, Parametrisation, sphere
from steinman._geometry.stiefel import log_stiefel_volume


class Grassmannian(MatrixManifold):
    """The orthogonal projections of Rⁿ onto k dimensions, with the Frobenius metric.

    With S the symmetric part of V,

        P V = XS + SX − 2XSX,        H = kI − nX.
    """

    _is_compact = True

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

    def _log_volume(self, points: Array) -> Array:
        return np.zeros(len(points))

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

    def _random_points(self, count: int, rng: np.random.Generator) -> Array:
        """Uniform draws."""
        return self._repair(rng.standard_normal((count, *self.shape))).reshape(count, self._size)
