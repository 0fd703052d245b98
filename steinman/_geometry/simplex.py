"""Compositions: parts that are not negative and add up to 1."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
import sympy as sp

from steinman._base import limits
from steinman._base.errors import InputError
from steinman._base.types import Array, Expr, Mask, Matrix
from steinman._geometry.level_set import LevelSet
from steinman._geometry.manifold import RADIAL, Factor, Manifold, Region
from steinman._geometry.parametrisation import Parametrisation

# In a test function, log u becomes log(u + this share of the mean part). A smaller shift gains
# little precision, and is more biased by parts that were rounded to zero.
_SHIFT = sp.Rational(1, 10)
# The gradient of the logarithm of a smaller part would swamp the rest of a linear system.
_ON_FACE = 1e-11


class Simplex(Region):
    """The flat simplex, under the Wright-Fisher operator: A f = div(p P∇f) / p, with

        P = diag(u) − uuᵀ,        H = div P = 1 − (dim + 1) u.

    P lets nothing flow through a face, so no boundary weight is needed. The weight of a plain
    region, the product of all parts, would leave most rows of a long composition out of account.
    """

    _kind = "simplex"
    _has_unweighted_boundary = True

    def __init__(self, dim: int) -> None:
        if isinstance(dim, bool) or not isinstance(dim, numbers.Integral) or dim < 1:
            raise InputError(
                f"A simplex has 2 or more parts, so its dimension is 1 or more, not {dim!r}."
            )
        limits.SIMPLEX_PARTS.check(int(dim) + 1, "This simplex has")
        parts = sp.symbols(f"x:{dim + 1}", real=True)
        super().__init__(LevelSet(sp.Add(*parts) - 1, parts), parts)

    def __repr__(self) -> str:
        return f"Simplex({self.dim})"

    def projector(self) -> Matrix:
        return sp.diag(*self.coords) - self.coords * self.coords.T

    def mean_curvature(self) -> Matrix:
        return sp.ones(self._size, 1) - self._size * self.coords

    def projector_at(self, points: Array) -> Array:
        return points[:, :, None] * (np.eye(self._size) - points[:, None, :])

    def mean_curvature_at(self, points: Array) -> Array:
        return 1 - self._size * points

    def _boundary_weight(self) -> Expr:
        return sp.S.One

    def _on_unweighted_boundary(self, points: Array) -> Mask:
        return np.asarray((points < _ON_FACE).any(axis=1))

    def _off_unweighted_boundary(self, points: Array, share: float) -> Array:
        return points + share * (1 / self._size - points)

    def _coordinate_derivatives(self, k: int, x: Any) -> tuple[dict[Any, Any], Any]:
        return {k: x**0.5, RADIAL: x}, 1.0 - float(self._size) * x

    def _times_root(self, points: Array, vectors: Array) -> Array:
        u = points.T
        return np.asarray(np.sqrt(u) * (vectors - np.einsum("an,kan->kn", u, vectors)[:, None]))

    def _factor_of(self, k: int, first: int = 0) -> Factor:
        return Factor(self, first)

    def _log_total_volume(self) -> float:
        return math.log(self._size) / 2 - math.lgamma(self._size)

    def _parametrise(self, smooth: bool) -> Parametrisation | None:
        # Cells that are cut at the faces would resolve the poles there only slowly.
        return self._parent._parametrise_orthant()

    @property
    def _as_factor(self) -> Manifold:
        return Region(self._parent, self._own)

    def _random_points(self, count: int, rng: np.random.Generator) -> Array:
        """Uniform draws."""
        return rng.dirichlet(np.ones(self._size), count)

    def _without_poles(self, functions: Iterable[Expr]) -> list[Expr]:
        shifted = {sp.log(part): sp.log(part + _SHIFT / self._size) for part in self._symbols}

        def without_pole(f: Expr) -> Expr:
            roots = [p for p in f.atoms(sp.Pow) if not (p.exp.is_Integer and p.exp > 0)]
            inside = [call.args[0] for call in (*roots, *f.atoms(sp.log)) if call not in shifted]
            at_risk = [part for part in self._symbols if any(e.has(part) for e in inside)]
            return f.xreplace(shifted) * sp.Mul(*at_risk) ** 2

        return [without_pole(f) for f in functions]
