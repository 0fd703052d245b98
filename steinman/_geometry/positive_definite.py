"""Symmetric positive definite matrices."""

from __future__ import annotations

import numpy as np
import sympy as sp

from steinman._base.types import Array, Expr, Mask, Matrix
from steinman._geometry.matrices import MatrixManifold, upper_triangle
from steinman._geometry.points import refuse_rows


class SPDMatrices(MatrixManifold):
    """The symmetric positive definite n×n matrices. All n² entries are coordinates.

    With S the symmetric part of V, the affine-invariant metric has

        P V = XSX,        H = (n + 1)X / 2.

    The Frobenius metric has P V = S and H = 0, and the singular matrices as a boundary.
    """

    def __init__(self, n: int, affine: bool = True) -> None:
        self.dim, self.shape = n * (n + 1) // 2, (n, n)
        self._affine = affine
        self._dimension = n if isinstance(n, sp.Symbol) else None

    def __repr__(self) -> str:
        return f"SPDMatrices({self.shape[0]}{'' if self._affine else ', affine=False'})"

    def constraints(self) -> list[Expr]:
        return upper_triangle(self.coords - self.coords.T, 1)

    def _gradient(self, V: Matrix) -> Matrix:
        X, S = self.coords, (V + V.T) / 2
        return X * S * X if self._affine else S

    def _project(self, points: Array, vectors: Array) -> Array:
        X, V = self._matrices(points), vectors.mT.reshape(len(vectors), len(points), *self.shape)
        S = (V + V.mT) / 2
        return (X @ S @ X if self._affine else S).reshape(vectors.mT.shape).mT

    def mean_curvature(self) -> Matrix:
        factor = sp.Rational(self.shape[0] + 1, 2) if self._affine else 0
        return factor * self.coords.reshape(self._size, 1)

    def _boundary_weight(self) -> Expr:
        return sp.S.One if self._affine else self.coords.det(method="berkowitz")

    def _defect(self, X: Array) -> Array:
        result: Array = (X - X.mT) / np.abs(X).max(axis=(1, 2), keepdims=True)
        return result

    def _repair(self, X: Array) -> Array:
        return (X + X.mT) / 2

    def _length_scale(self, points: Array) -> Array:
        result: Array = np.linalg.norm(points, axis=1)
        return result

    def _contains(self, points: Array) -> Mask:
        finite = np.isfinite(points).all(axis=1, keepdims=True)
        result: Mask = np.linalg.eigvalsh(self._matrices(np.where(finite, points, 0.0)))[:, 0] > 0
        return result

    def _refuse_unusable(self, points: Array, first_row: int) -> None:
        reason = f"is not on {self!r}: it is not positive definite"
        refuse_rows(~self._contains(points), first_row, reason)

    def _log_volume(self, points: Array) -> Array:
        if not self._affine:
            return np.zeros(len(points))
        with np.errstate(all="ignore"):
            log_determinant: Array = np.linalg.slogdet(self._matrices(points)).logabsdet
        return -(self.shape[0] + 1) / 2 * log_determinant

    def _random_points(self, count: int, rng: np.random.Generator) -> Array:
        """Wishart draws with 2n + 2 degrees of freedom and the mean I."""
        n = self.shape[0]
        Z = rng.standard_normal((count, n, 2 * n + 2))
        return self._repair(Z @ Z.mT / (2 * n + 2)).reshape(count, self._size)
