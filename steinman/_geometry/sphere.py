"""The unit sphere of any dimension."""

from __future__ import annotations

import numbers

import numpy as np

from steinman._errors import InputError
from steinman._geometry.manifold import Manifold
from steinman._types import Array, Expr, Matrix

# Rows this close to unit length are directions that were rounded when they were written down.
_ROUNDING_TOLERANCE = 0.01
# Squared lengths this close to 1 are as near as float64 arithmetic brings them.
_UNIT_TOLERANCE = 1e-14


class Sphere(Manifold):
    """The unit sphere of intrinsic dimension `dim`, whose points have `dim + 1` coordinates.

    `Sphere(1)` is the circle and `Sphere(2)` the ordinary sphere.
    """

    def __init__(self, dim: int) -> None:
        if isinstance(dim, bool) or not isinstance(dim, numbers.Integral) or dim < 1:
            raise InputError(f"The dimension of a sphere is a whole number from 1 up, not {dim!r}.")
        self.dim = int(dim)
        self.shape = (self.dim + 1,)

    def __repr__(self) -> str:
        return f"Sphere({self.dim})"

    def constraints(self) -> list[Expr]:
        return [self.coords.dot(self.coords) - 1]

    def projector(self) -> Matrix:
        import sympy as sp

        return sp.eye(self._size) - self.coords * self.coords.T

    def mean_curvature(self) -> Matrix:
        return -self.dim * self.coords

    def projector_at(self, points: Array) -> Array:
        return np.eye(self._size) - points[:, :, None] * points[:, None, :]

    def mean_curvature_at(self, points: Array) -> Array:
        return -self.dim * points

    def _project(self, points: Array, vectors: Array) -> Array:
        x = np.ascontiguousarray(points.T)
        radial: Array = np.einsum("an,kan->kn", x, vectors)
        return vectors - radial[:, None, :] * x

    def _random_points(self, count: int, rng: np.random.Generator) -> Array:
        return self._conform(rng.standard_normal((count, self._size)), normalize=True)

    def _conform(self, points: Array, first_row: int = 0, normalize: bool = False) -> Array:
        with np.errstate(all="ignore"):
            squares = np.einsum("ij,ij->i", points, points)
        # NaN fails both comparisons, so clean data pay for no separate check.
        if squares.min() >= 1 - _UNIT_TOLERANCE and squares.max() <= 1 + _UNIT_TOLERANCE:
            return points
        bad = ~np.isfinite(points).all(axis=1)
        if bad.any():
            raise InputError(f"Row {first_row + int(bad.argmax())} holds NaN or infinity.")
        largest = np.abs(points).max(axis=1)
        if not largest.all():
            row = first_row + int(largest.argmin())
            raise InputError(f"Row {row} is the zero vector, which has no direction.")
        scaled = points / largest[:, None]  # so that squaring neither overflows nor underflows
        lengths = np.sqrt(np.einsum("ij,ij->i", scaled, scaled))
        if not normalize:
            far = np.abs(lengths * largest - 1) > _ROUNDING_TOLERANCE
            if far.any():
                row = int(far.argmax())
                raise InputError(
                    f"Row {first_row + row} has length {lengths[row] * largest[row]:.4g}, not 1; "
                    "pass normalize=True if only directions matter."
                )
        result: Array = scaled / lengths[:, None]
        return result
