"""What the engine needs to know about a manifold."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from steinman._types import Array, Expr, Matrix, Symbol

if TYPE_CHECKING:
    from steinman._compile import Compiled


class Manifold(ABC):
    """A Riemannian manifold whose points are arrays of coordinates.

    The Laplace-Beltrami operator of every manifold has the form

        Δf = tr(P ∇²f) + Hᵀ∇f,

    with ∇ the ordinary derivative in the D flattened coordinates. For a submanifold of Euclidean
    space, P is the tangent projector and H the mean curvature vector. Under any other metric, P is
    the inverse metric, which turns ∇f into the Riemannian gradient, and H is still Δx.

    A subclass sets `dim` and `shape`, and defines `projector`, `mean_curvature` and, unless the
    coordinates are free, `constraints`.

    Attributes
    ----------
    dim : int
        The intrinsic dimension.
    shape : tuple of int
        The shape of one point.
    """

    dim: int
    shape: tuple[int, ...]

    @cached_property
    def coords(self) -> Matrix:
        """The coordinates: a sympy Matrix of real symbols in the shape of a point."""
        import sympy as sp

        if len(self.shape) == 2:
            return sp.ImmutableMatrix(*self.shape, lambda i, j: sp.Symbol(f"x{i}_{j}", real=True))
        return sp.ImmutableMatrix([sp.Symbol(f"x{i}", real=True) for i in range(self._size)])

    @abstractmethod
    def projector(self) -> Matrix:
        """P, as a sympy Matrix (D, D)."""

    @abstractmethod
    def mean_curvature(self) -> Matrix:
        """H, as a sympy Matrix (D, 1)."""

    def constraints(self) -> list[Expr]:
        """The expressions that are zero on the manifold."""
        return []

    def projector_at(self, points: Array) -> Array:
        """P at flattened points (n, D), as an array (n, D, D)."""
        return self._compiled_projector(points).T.reshape(len(points), self._size, self._size)

    def mean_curvature_at(self, points: Array) -> Array:
        """H at flattened points (n, D), as an array (n, D)."""
        return self._compiled_curvature(points).T

    def restrict(self, *inequalities: Expr) -> Manifold:
        """The part of the manifold where every one of the expressions is positive."""
        raise NotImplementedError

    @property
    def _size(self) -> int:
        """D, the number of coordinates."""
        return math.prod(self.shape)

    @cached_property
    def _symbols(self) -> tuple[Symbol, ...]:
        """The coordinates, flattened row by row."""
        return tuple(self.coords)

    @property
    def _periods(self) -> tuple[float | None, ...]:
        """The period of each coordinate that is an angle, and None for the others."""
        return (None,) * self._size

    def _boundary_weight(self) -> Expr:
        """w: positive inside, zero on the boundary, and the constant 1 where there is none."""
        import sympy as sp

        return sp.S.One

    def _project(self, points: Array, vectors: Array) -> Array:
        """P v for k vectors at each of n points. The vectors and the result are (k, D, n)."""
        result: Array = np.einsum("nab,kbn->kan", self.projector_at(points), vectors)
        return result

    def _conform(self, points: Array, first_row: int = 0, normalize: bool = False) -> Array:
        """Check flattened points (n, D), and move those that rounding displaced onto the manifold.

        A point that is not finite, is off the manifold or outside the region, or is singular raises
        an `InputError` that names its row, counted from `first_row`. With `normalize`, points at any
        distance are projected. The input is never modified, and is itself returned when it needs
        no change.
        """
        raise NotImplementedError

    def _contains(self, points: Array) -> np.ndarray[tuple[int], np.dtype[np.bool_]]:
        """Which of the flattened points (n, D) satisfy the inequalities of a region."""
        return np.ones(len(points), dtype=bool)

    @property
    def _unrestricted(self) -> Manifold:
        """The manifold that a region was cut from; any other manifold is its own."""
        return self

    def _random_points(self, count: int, rng: np.random.Generator) -> Array:
        """Flattened points (count, D) spread over the manifold, inside any boundary."""
        raise NotImplementedError

    @cached_property
    def _compiled_projector(self) -> Compiled:
        from steinman._compile import Compiled

        return Compiled(list(self.projector()), self._symbols)

    @cached_property
    def _compiled_curvature(self) -> Compiled:
        from steinman._compile import Compiled

        return Compiled(list(self.mean_curvature()), self._symbols)
