"""The unit sphere of any dimension."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from steinman._base import limits
from steinman._base.errors import InputError, RowError
from steinman._base.types import Array, Expr, Matrix, Symbol
from steinman._geometry.manifold import Manifold

if TYPE_CHECKING:
    from steinman._geometry.parametrisation import Parametrisation

# Rows within 1 % of unit length are directions that were rounded when they were written down.
_ROUNDED_SQUARES = (0.99**2, 1.01**2)
# Squared lengths in this range have lost nothing to overflow or underflow.
_SAFE_SQUARES = (1e-200, 1e200)
# Squared lengths this close to 1 are as near as float64 arithmetic brings them.
_UNIT_TOLERANCE = 1e-14
# NumPy pays for each inner loop that it starts, so shorter rows are not worked one at a time.
_LONG_ROW = 24


class Sphere(Manifold):
    """The unit sphere, whose points are unit vectors with `dim + 1` coordinates.

    Parameters
    ----------
    dim : int or sympy expression
        The intrinsic dimension: 1 for the circle, and 2 for the ordinary sphere. With a sympy
        symbol d, `Sphere(d - 1)` stands for every sphere at once in a `Model`, and its `coords` is
        a MatrixSymbol.

    Examples
    --------
    >>> import steinman
    >>> sphere = steinman.Sphere(2)
    >>> sphere.constraints()
    [x0**2 + x1**2 + x2**2 - 1]
    >>> sphere.restrict(sphere.coords[2] > 0)  # the upper half
    Sphere(2).restrict(x2)
    """

    _kind = "sphere"
    _is_compact = True
    _constant_log_volume = 0.0

    def __init__(self, dim: Expr) -> None:
        if getattr(dim, "free_symbols", None):
            self._dimension, self.dim, self.shape = _sole_symbol(dim), dim, (dim + 1,)
            self.coords = _point_of(dim + 1)
            return
        if isinstance(dim, bool) or not isinstance(dim, numbers.Integral) or dim < 1:
            raise InputError(f"The dimension of a sphere is a whole number from 1 up, not {dim!r}.")
        limits.COORDINATES.check(int(dim) + 1, "A point of this sphere has")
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

    def _nearest(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            return _divided(points, np.sqrt(_squared_lengths(points)))

    def _log_total_volume(self) -> float:
        return log_sphere_area(self._size)

    def _log_lebesgue_ratio(self) -> Expr:
        import sympy as sp

        return sp.S.Zero

    def _parametrise(self, smooth: bool) -> Parametrisation:
        from steinman._geometry.parametrisation import sphere

        return sphere(self.dim).tilted(self._size, 1) if smooth else sphere(self.dim)

    @property
    def _has_isolated_antipodes(self) -> bool:
        return self.dim > 1

    def _at_dimension(self, sizes: dict[Symbol, int]) -> Sphere:
        import sympy as sp

        return self if self._dimension is None else Sphere(sp.S(self.dim).xreplace(sizes))

    def _as_parameter(
        self, template: Any, entries: Callable[[], list[Expr]]
    ) -> tuple[list[Expr], list[Expr]]:
        from steinman._symbolic.dot import Dot

        return [Dot(template, template) - 1], []

    def _random_points(self, count: int, rng: np.random.Generator) -> Array:
        return self._conform(rng.standard_normal((count, self._size)), normalize=True)

    def _conform(self, points: Array, first_row: int = 0, normalize: bool = False) -> Array:
        if not len(points):
            return points
        with np.errstate(all="ignore"):
            squares = _squared_lengths(points)
        # NaN fails every comparison, so clean data pay for no separate check.
        least, most = squares.min(), squares.max()
        if least >= 1 - _UNIT_TOLERANCE and most <= 1 + _UNIT_TOLERANCE:
            return points
        low, high = _SAFE_SQUARES if normalize else _ROUNDED_SQUARES
        if least >= low and most <= high:
            return _divided(points, np.sqrt(squares))

        largest = np.abs(points).max(axis=1)
        with np.errstate(all="ignore"):
            scaled = _divided(points, largest)  # so that squaring neither overflows nor underflows
            lengths = np.sqrt(_squared_lengths(scaled))
            bad = np.isnan(lengths) if normalize else ~((squares >= low) & (squares <= high))
        if not bad.any():
            return _divided(scaled, lengths)
        row = int(bad.argmax())
        if not np.isfinite(largest[row]):
            raise RowError.at(first_row + row, "holds NaN or infinity")
        if largest[row] == 0:
            raise RowError.at(first_row + row, "is the zero vector, which has no direction")
        length = float(lengths[row]) * float(largest[row])
        reason = f"has length {length:.4g}, not 1; pass normalize=True if only directions matter"
        raise RowError.at(first_row + row, reason, can_normalize=True)


def log_sphere_area(size: int) -> float:
    """The logarithm of the volume of the unit vectors with so many coordinates."""
    return math.log(2) + size / 2 * math.log(math.pi) - math.lgamma(size / 2)


def _sole_symbol(dim: Expr) -> Symbol:
    symbol, *others = dim.free_symbols
    if others or not (dim - symbol).is_Integer:
        raise InputError(
            f"A symbolic dimension is a symbol plus a whole number, like d - 1, not {dim}."
        )
    return symbol


def _point_of(size: Expr) -> Matrix:
    import sympy as sp

    return sp.MatrixSymbol("x", size, 1)


def _squared_lengths(points: Array) -> Array:
    """(n,) from (n, d)."""
    d = points.shape[1]
    squares: Array = np.vecdot(points, points) if d >= _LONG_ROW else points**2 @ np.ones(d)
    return squares


def _divided(points: Array, lengths: Array) -> Array:
    """Each row of (n, d) over its entry of (n,)."""
    order: Literal["C", "F"] = "C" if points.shape[1] >= _LONG_ROW else "F"
    result: Array = np.divide(points, lengths[:, None], out=np.empty(points.shape), order=order)
    return result
