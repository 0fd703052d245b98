"""Symmetric positive definite matrices."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import sympy as sp

from steinman._base.linalg import unit_diagonal
from steinman._base.types import Array, Expr, Mask, Matrix, Symbol
from steinman._geometry.matrices import MatrixManifold, upper_triangle
from steinman._geometry.parametrisation import LINE, Index, Parametrisation
from steinman._geometry.points import refuse_rows
from steinman._geometry.symbolic import log_slant
from steinman._geometry.tails import (
    CLEARANCE,
    DECADES,
    FAR_OUT,
    PATHS,
    SHORT_PATH,
    PathFinder,
    Paths,
)

# A matrix with a pivot this small against its diagonal entry is singular in float64.
_SINGULAR_PIVOT = 1e-15
# Digits that a determinant may lose, by cofactors, and keep its first two.
_SPARE_DIGITS = 14
# An aimed path misses by about this angle, which keeps it in general position.
_ASKEW = 1e-3


class SPDMatrices(MatrixManifold):
    """The symmetric positive definite n×n matrices. All n² entries are coordinates.

    With S the symmetric part of V, the affine-invariant metric has

        P V = XSX,        H = (n + 1)X / 2.

    The Frobenius metric has P V = S and H = 0, and the singular matrices as a boundary.
    """

    _is_compact = False
    _is_positive_definite = True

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

    def _faces(self) -> list[Expr]:
        return [] if self._affine else [self.coords.det(method="berkowitz")]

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

    def _log_lebesgue_ratio(self) -> Expr:
        power = -sp.Rational(self.shape[0] + 1, 2) if self._affine else 0
        slant = log_slant(self.constraints(), self._symbols)
        return power * sp.log(sp.Determinant(self.coords)) + slant

    def _parametrise(self, smooth: bool) -> Parametrisation:
        """X = LLᵀ with L = [[a, 0], [b, c]], where a = e^u, c = e^v and b = sinh w."""
        power = 1 if self._affine else 0

        def scalar(t: Array, _: Index) -> tuple[Array, Array]:
            return np.exp(t), (1 - power) * t[:, 0]

        def matrix(t: Array, _: Index) -> tuple[Array, Array]:
            u, v, w = t.T
            a, c, b = np.exp(u), np.exp(v), np.sinh(w)
            flat = math.log(4 * math.sqrt(2)) + 3 * u + 2 * v + np.log(np.cosh(w))
            is_regular = c**2 > _SINGULAR_PIVOT * b**2
            log_volume = np.where(is_regular, flat - 3 * power * (u + v), -np.inf)
            return np.array([a**2, a * b, a * b, b**2 + c**2]).T, log_volume

        return Parametrisation((LINE,) * self.dim, scalar if self.dim == 1 else matrix)

    def _tail_paths(self, finder: PathFinder, columns: slice) -> Iterator[Paths]:
        """Scale all eigenvalues, or one. The volume grows with their ratios to the power ½."""
        n, near = self.shape[0], self._matrices(finder.near[:, columns])
        sizes = np.linalg.slogdet(near).logabsdet
        middle = np.argsort(np.abs(sizes - np.median(sizes)))[: 4 * PATHS]
        conditions = np.linalg.cond(unit_diagonal(near[middle])[0])
        starts = finder.near[middle[np.argsort(conditions)[:PATHS]]]
        X = self._matrices(starts[:, columns])
        correlations, scales = unit_diagonal(X)
        values, vectors = np.linalg.eigh(correlations)
        roots = scales[:, :, None] * vectors * np.sqrt(values)[:, None]
        q = finder.rng.standard_normal((len(X), n))
        # One path is aimed about where the density rises most, far out.
        far = starts[:1].copy()
        far[:, columns] *= DECADES[SHORT_PATH]
        gradient = roots[0].T @ finder.gradient(far)[0, columns].reshape(n, n) @ roots[0]
        if np.isfinite(gradient).all():
            q[0] = np.linalg.eigh(gradient + gradient.T).eigenvectors[:, -1] + _ASKEW * q[0]
        v = np.einsum("cab,cb->ca", roots, q / np.linalg.norm(q, axis=1, keepdims=True))
        one = v[:, :, None] * v[:, None, :]
        digits = _SPARE_DIGITS - np.log10(values[:, -1:] / values[:, :1])

        for sign, reason in ((1, FAR_OUT), (-1, "it has too strong a pole at singular matrices")):
            s = DECADES[:, None, None] ** sign
            moves = [(n, s * X[:, None], np.inf * digits)]
            if n > 1:
                spare = digits / (n - 1) if sign > 0 else digits - math.log10(CLEARANCE) + 2
                stretched = X[:, None] + (s - 1) * one[:, None]
                moves.append((1, stretched, np.minimum(spare, SHORT_PATH)))
            for count, moved, last in moves:
                points = np.repeat(starts[:, None], len(s), axis=1)
                points[..., columns] = moved.reshape(len(X), len(s), -1)
                power = count * (n - count + (0 if self._affine else sign * (n + 1))) / 2
                going = np.arange(len(s)) <= last
                yield Paths(points, np.where(going, power * np.log(DECADES), np.nan), reason)

    def _at_dimension(self, sizes: dict[Symbol, int]) -> SPDMatrices:
        if self._dimension is None:
            return self
        return SPDMatrices(int(self._dimension.xreplace(sizes)))

    def _as_parameter(
        self, template: Any, entries: Callable[[], list[Expr]]
    ) -> tuple[list[Expr], list[Expr]]:
        if isinstance(template, sp.MatrixSymbol):  # θ holds only one triangle of it
            return [], []
        return super()._as_parameter(template, entries)

    def _implicit_inequalities(self, point: Matrix) -> list[Expr]:
        """The leading minors, by Sylvester's criterion."""
        return [point[:k, :k].det() for k in range(1, point.rows + 1)]

    def _random_points(self, count: int, rng: np.random.Generator) -> Array:
        """Wishart draws with 2n + 2 degrees of freedom and the mean I."""
        n = self.shape[0]
        Z = rng.standard_normal((count, n, 2 * n + 2))
        return self._repair(Z @ Z.mT / (2 * n + 2)).reshape(count, self._size)
