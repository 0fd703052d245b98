"""Orthonormal frames and rotations."""

from __future__ import annotations

import math

import numpy as np
import sympy as sp

from steinman._base.types import Array, Expr, Mask, Matrix
from steinman._geometry.matrices import MatrixManifold, upper_triangle
from steinman._geometry.points import refuse_rows


class Stiefel(MatrixManifold):
    """The n×k matrices with orthonormal columns.

    With β = 1 for the metric of the embedding and β = 2 for the canonical one,

        P V = (I − XXᵀ)V + β X skew(XᵀV),        H = −(n − k + β(k − 1)/2) X.
    """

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

    def _random_points(self, count: int, rng: np.random.Generator) -> Array:
        """Uniform draws."""
        return self._repair(rng.standard_normal((count, *self.shape))).reshape(count, self._size)


class SpecialOrthogonal(Stiefel):
    """The rotations of Rⁿ. In the canonical metric, a turn by the angle t has length t."""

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
