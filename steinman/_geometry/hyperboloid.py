"""Hyperbolic space."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import sympy as sp

from steinman._base.types import Array, Expr, Mask, Matrix
from steinman._geometry.manifold import Manifold
from steinman._geometry.parametrisation import RAY, Index, Parametrisation, sphere
from steinman._geometry.points import refuse_rows
from steinman._geometry.tails import DECADES, FAR_OUT, PathFinder, Paths

# A first coordinate this near to its true value, relatively, is as near as float64 brings it.
_CLEAN = 1e-14


class Hyperboloid(Manifold):
    """The sheet x₀ > 0 of xᵀGx = −1, with the metric of Minkowski's form G = diag(−1, 1, …, 1).

    P = G + xxᵀ and H = dim · x.
    """

    _is_compact = False

    def __init__(self, dim: int) -> None:
        self.dim, self.shape = dim, (dim + 1,)

    def __repr__(self) -> str:
        return f"Hyperboloid({self.dim})"

    def constraints(self) -> list[Expr]:
        time, *space = self._symbols
        return [sp.Add(*(x**2 for x in space)) - time**2 + 1]

    def projector(self) -> Matrix:
        return sp.diag(-1, sp.eye(self.dim)) + self.coords * self.coords.T

    def mean_curvature(self) -> Matrix:
        return self.dim * self.coords

    def _lift(self, space: Array) -> Array:
        """The points (n, dim + 1) with the given last coordinates (n, dim)."""
        return np.column_stack([np.sqrt(1 + np.einsum("na,na->n", space, space)), space])

    def _nearest(self, points: Array) -> Array:
        lifted = self._lift(points[:, 1:])
        lifted[:, 0] = np.copysign(lifted[:, 0], points[:, 0])
        clean = np.abs(lifted[:, 0] - points[:, 0]) <= _CLEAN * np.abs(points[:, 0])
        return points if clean.all() else lifted

    def _length_scale(self, points: Array) -> Array:
        result: Array = np.linalg.norm(points, axis=1)
        return result

    def _contains(self, points: Array) -> Mask:
        return points[:, 0] > 0

    def _implicit_inequalities(self, point: Matrix) -> list[Expr]:
        return [point[0]]

    def _refuse_unusable(self, points: Array, first_row: int) -> None:
        reason = f"is not on {self!r}: it is on the lower sheet, with a negative first coordinate"
        refuse_rows(~self._contains(points), first_row, reason)

    def _log_volume(self, points: Array) -> Array:
        result: Array = -np.log1p(2 * np.einsum("na,na->n", points[:, 1:], points[:, 1:])) / 2
        return result

    def _log_lebesgue_ratio(self) -> Expr:
        return -sp.log(self.coords.dot(self.coords)) / 2

    def _parametrise(self, smooth: bool) -> Parametrisation:
        """Geodesic polar coordinates."""
        directions = sphere(self.dim - 1)

        def place(t: Array, sheet: Index) -> tuple[Array, Array]:
            u, log_volume = directions.place(t[:, 1:], sheet)
            radius = np.sinh(t[:, 0])
            points = np.column_stack([np.cosh(t[:, 0]), radius[:, None] * u])
            return points, log_volume + (self.dim - 1) * np.log(radius)

        return Parametrisation((RAY, *directions.axes), place, directions.sheets)

    def _tail_paths(self, finder: PathFinder, columns: slice) -> Iterator[Paths]:
        time, space = columns.start, np.arange(columns.start + 1, columns.stop)
        points, log_volumes = finder.rays(space, np.zeros(self.dim), len(DECADES))
        # Far from the origin, the cone of a linear function is too narrow to be met by chance.
        aimed = np.repeat(finder.starts(1)[:, None], len(DECADES), axis=1)
        gradient = finder.gradient(aimed[0, :1])[0, space]
        reach = aimed[0, 0, time] / np.linalg.norm(gradient)
        aimed[0][:, space] += np.outer(DECADES, reach * gradient)
        points, log_volumes = np.vstack([points, aimed]), np.vstack([log_volumes, np.log(DECADES)])
        height = np.sqrt(1 + np.square(points[..., space]).sum(axis=2))
        points[..., time] = height
        yield Paths(points, log_volumes - np.log(height), FAR_OUT)

    def _random_points(self, count: int, rng: np.random.Generator) -> Array:
        return self._lift(rng.standard_normal((count, self.dim)))
