"""Compositions: parts that are not negative and add up to 1."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable

import numpy as np
import sympy as sp

from steinman._base import limits
from steinman._base.errors import InputError
from steinman._base.types import Array, Expr, Mask, Symbol
from steinman._geometry.level_set import LevelSet
from steinman._geometry.manifold import Manifold, Region
from steinman._geometry.parametrisation import Parametrisation
from steinman._geometry.wright_fisher import LogRatios, WrightFisher, poles_on_faces, vertex_values

# In a test function, log u becomes log(u + this share of the mean part). A smaller shift gains
# little precision, and is more biased by parts that were rounded to zero.
_SHIFT = sp.Rational(1, 10)
# Where all test functions are logarithms, this power with this shift is more precise. A lower power
# lets a zero in the main part outweigh all other rows, and a higher one loses on small parts.
_POWER, _POWER_SHIFT = sp.Rational(3, 4), sp.Rational(1, 40)
# The gradient of the logarithm of a smaller part would swamp the rest of a linear system.
_ON_FACE = 1e-11
# Rounding alone leaves the sum of the parts this far from 1.
_ROUNDED_SUM = 1e-15


class Simplex(WrightFisher, Region):
    """The flat simplex, whose own operator is the Wright-Fisher one."""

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

    def _geometry_for(self, log_density: Expr) -> Manifold:
        """Itself, unless the density has a pole that `_without_poles` cannot remove."""
        poles = poles_on_faces(log_density, self._symbols)
        logs = {p for p in poles if p.func is sp.log and vertex_values(p.args[0], self._symbols)}
        is_mild = len(logs) == len(poles) and _is_linear_in(log_density, logs, set(self._symbols))
        return self if is_mild else LogRatios(self)

    def _conform(self, points: Array, first_row: int = 0, normalize: bool = False) -> Array:
        return points if self._holds(points) else super()._conform(points, first_row, normalize)

    def _nearest(self, points: Array) -> Array:
        return points if self._holds(points) else super()._nearest(points)

    def _holds(self, points: Array) -> bool:
        """Whether all the rows are compositions already, which spares a general projection."""
        if not points.size:
            return False
        sums = points @ np.ones(self._size)
        return bool(points.min() >= 0 and np.abs(sums - 1).max() <= _ROUNDED_SUM)

    def _project(self, points: Array, vectors: Array) -> Array:
        """Onto the plane of the parts, as for the level set, with no need of its D² entries."""
        return np.asarray(vectors - vectors.mean(axis=1, keepdims=True))

    def _on_unweighted_boundary(self, points: Array) -> Mask:
        return np.asarray((points < _ON_FACE).any(axis=1))

    def _off_unweighted_boundary(self, points: Array, share: float) -> Array:
        return points + share * (1 / self._size - points)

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
        """With a smooth function in place of the logarithm of each part, or sum of parts."""
        together, means = sp.Tuple(*functions), {}
        for pole in poles_on_faces(together, self._symbols):
            if pole.func is sp.log and (values := vertex_values(pole.args[0], self._symbols)):
                means[pole] = sp.Add(*values) / self._size
        rest = together.xreplace({log: sp.Dummy() for log in means})
        if rest.free_symbols.isdisjoint(self._symbols):
            smooth = {log: (log.args[0] + _POWER_SHIFT * m) ** _POWER for log, m in means.items()}
        else:
            smooth = {log: sp.log(log.args[0] + _SHIFT * m) for log, m in means.items()}
        return list(together.xreplace(smooth))


def _is_linear_in(expression: Expr, logs: set[Expr], parts: set[Symbol]) -> bool:
    """Whether the logarithms enter it only as terms, with coefficients that hold no part."""
    if expression in logs or logs.isdisjoint(expression.atoms(sp.log)):
        return True
    varying = [arg for arg in expression.args if arg.free_symbols & parts]
    is_linear = expression.is_Add or (expression.is_Mul and len(varying) == 1)
    return is_linear and all(_is_linear_in(arg, logs, parts) for arg in varying)
