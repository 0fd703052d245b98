"""What the manifolds of matrices share."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
import sympy as sp

from steinman._base.types import Array, Expr, Matrix
from steinman._geometry.manifold import Manifold

# Constraints this near to zero are as well met as float64 arithmetic meets them.
_CLEAN = 1e-14


class MatrixManifold(Manifold):
    """A manifold of matrices with a closed form for P and for the nearest point."""

    _is_compact = True

    @abstractmethod
    def _gradient(self, V: Matrix) -> Matrix:
        """P applied to a matrix of the shape of a point."""

    @abstractmethod
    def _defect(self, X: Array) -> Array:
        """Matrices that are zero for those of X (n, rows, columns) that are on the manifold."""

    @abstractmethod
    def _repair(self, X: Array) -> Array:
        """The points of the manifold nearest to the matrices X."""

    def projector(self) -> Matrix:
        units = sp.eye(self._size).tolist()
        images = [list(self._gradient(sp.Matrix(*self.shape, unit))) for unit in units]
        return sp.ImmutableMatrix(images)

    def _matrices(self, points: Array) -> Array:
        return points.reshape(-1, *self.shape)

    def _nearest(self, points: Array) -> Array:
        X = self._matrices(points)
        with np.errstate(all="ignore"):
            off = (np.abs(self._defect(X)) > _CLEAN).any(axis=(1, 2))
        off &= np.isfinite(points).all(axis=1)
        if not off.any():
            return points
        result = points.copy()
        result[off] = self._repair(X[off]).reshape(-1, self._size)
        return result

    def _length_scale(self, points: Array) -> Array | float:
        # A matrix with many entries gathers more rounding error than one with few.
        result: Array = np.maximum(np.linalg.norm(points, axis=1), np.sqrt(self._size) / 2)
        return result

    def _refuse_unusable(self, points: Array, first_row: int) -> None:
        """These manifolds have no singular points."""

    def _random_points(self, count: int, rng: np.random.Generator) -> Array:
        """The points nearest to Gaussian matrices, which on a compact manifold are uniform."""
        return self._repair(rng.standard_normal((count, *self.shape))).reshape(count, self._size)


def upper_triangle(matrix: Matrix, offset: int = 0) -> list[Expr]:
    """The entries on and above the diagonal, or from `offset` places above it."""
    return [matrix[i, j] for i in range(matrix.rows) for j in range(i + offset, matrix.cols)]
