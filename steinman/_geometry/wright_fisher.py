"""Two operators on compositions that let nothing flow through a face, and so need no weight."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from steinman._base.types import Array, Expr, Matrix, Symbol
from steinman._geometry.manifold import RADIAL, Factor, Variant
from steinman._geometry.symbolic import possible_poles
from steinman._symbolic.compile import gradient


class WrightFisher(Variant):
    """A simplex, or a region of one, under the Wright-Fisher operator div(p P∇f) / p, with

        P = diag(u) − uuᵀ,        H = div P = 1 − (dim + 1) u.

    P lets nothing flow through a face, so the parts need no weight.
    """

    def projector(self) -> Matrix:
        return sp.diag(*self.coords) - self.coords * self.coords.T

    def mean_curvature(self) -> Matrix:
        return sp.ones(self._size, 1) - self._size * self.coords

    def projector_at(self, points: Array) -> Array:
        return points[:, :, None] * (np.eye(self._size) - points[:, None, :])

    def mean_curvature_at(self, points: Array) -> Array:
        return 1 - self._size * points

    def _faces(self) -> list[Expr]:
        return [face for face in self._parent._faces() if face not in self._symbols]

    def _coordinate_derivatives(self, k: int, x: Any) -> tuple[dict[Any, Any], Any] | None:
        return {k: x**0.5, RADIAL: x}, 1.0 - float(self._size) * x

    def _times_root(self, points: Array, vectors: Array) -> Array:
        return np.asarray(np.sqrt(points.T) * _centred(points, vectors))

    def _factor_of(self, k: int, first: int = 0) -> Factor:
        return Factor(self, first)


class LogRatios(WrightFisher):
    """The same with P² for P: the flat operator in the centred log-ratios of the parts.

    It cancels the poles that a square of the weight would. Score matching under it gives the
    maximum likelihood estimate of a logistic normal.
    """

    def projector(self) -> Matrix:
        u, squares = self.coords, self.coords.dot(self.coords)
        return sp.Matrix(
            len(u), len(u), lambda i, j: u[i] * u[j] * (int(i == j) - u[i] - u[j] + squares)
        )

    def mean_curvature(self) -> Matrix:
        squares = self.coords.dot(self.coords)
        return self.coords.applyfunc(lambda u: (self._size + 2) * u * (squares - u))

    def projector_at(self, points: Array) -> Array:
        root = super().projector_at(points)
        return root @ root

    def mean_curvature_at(self, points: Array) -> Array:
        return np.asarray((self._size + 2) * points * (np.vecdot(points, points)[:, None] - points))

    def _coordinate_derivatives(self, k: int, x: Any) -> None:
        return None

    def _times_root(self, points: Array, vectors: Array) -> Array:
        return np.asarray(points.T * _centred(points, vectors))


def poles_on_faces(expression: Expr, parts: Sequence[Symbol]) -> list[Expr]:
    """Its logarithms, roots and quotients, but for those of linear forms that no vertex zeroes."""
    found = {pole: vertex_values(pole.args[0], parts) for pole in possible_poles(expression, parts)}
    return [pole for pole, values in found.items() if not values or any(v.is_zero for v in values)]


def vertex_values(form: Expr, parts: Sequence[Symbol]) -> list[Expr] | None:
    """The values of a linear function at the vertices of the simplex; None if it is not linear."""
    slopes = gradient(form, parts)
    if not sp.Tuple(*slopes).free_symbols.isdisjoint(parts):
        return None
    constant = form.xreplace(dict.fromkeys(parts, sp.S.Zero))
    return [constant + slope for slope in slopes] if constant else slopes


def _centred(points: Array, vectors: Array) -> Array:
    """v − uᵀv, for vectors (k, D, n) at points u (n, D)."""
    return np.asarray(vectors - np.einsum("na,kan->kn", points, vectors)[:, None])
