"""Δt and Γ(s, t) = <∇s, ∇t> of invariants, which is all that the operator needs of a manifold."""

from __future__ import annotations

from typing import Any

import sympy as sp

from steinman._base.types import Expr, Symbol
from steinman._derivation.symbolic.algebra import Atom, WordSum, changes, gradient, mentions
from steinman._geometry.manifold import Manifold
from steinman._geometry.positive_definite import SPDMatrices
from steinman._geometry.scaled import Scaled
from steinman._geometry.sphere import Sphere
from steinman._geometry.stiefel import SpecialOrthogonal, Stiefel
from steinman._operator.diffusion import Diffusion

# A linear map of matrices, as terms L·E·R or, if transposed, L·Eᵀ·R.
_Map = list[tuple[WordSum, bool, WordSum]]


class CoordinateGeometry:
    """Any manifold. The invariants are the coordinates themselves."""

    point = None

    def __init__(self, diffusion: Diffusion) -> None:
        self._diffusion = diffusion
        self._index = {symbol: i for i, symbol in enumerate(diffusion.manifold._symbols)}
        self.leaves: set[Any] = set(self._index)

    def invariants(self, expression: Expr) -> list[Symbol]:
        present = expression.free_symbols
        return [symbol for symbol in self._index if symbol in present]

    def laplacian(self, t: Symbol) -> Expr:
        return self._diffusion.curvature[self._index[t]]

    def gamma(self, s: Symbol, t: Symbol) -> Expr:
        return self._diffusion.projector[self._index[s], self._index[t]]


class MatrixGeometry:
    """A manifold whose projector P is a map of matrices, with Δx a multiple of the point x."""

    def __init__(self, point: Atom, projector: _Map, curvature: Expr) -> None:
        self.point, self._projector, self._curvature = point, projector, curvature
        self.leaves: set[Any] = {point}

    @staticmethod
    def of(manifold: Manifold) -> MatrixGeometry | None:
        """By exact type, since a subclass may have another metric."""
        whole: Any = manifold._unrestricted
        if type(whole) is Scaled:
            parent = MatrixGeometry.of(whole._parent)
            if parent is None:
                return None
            scaled = [
                (left * (1 / whole._factor), t, right) for left, t, right in parent._projector
            ]
            return MatrixGeometry(parent.point, scaled, parent._curvature / whole._factor)
        if type(whole) in (Sphere, Stiefel, SpecialOrthogonal):
            n, k = (*map(sp.S, whole.shape), sp.S.One)[:2]
            point = Atom("x" if k == 1 else "X", (n, k), "point", is_isometry=True)
            X, rows, columns = point.sum, WordSum.of(1, n), WordSum.of(1, k)
            if k == 1:
                return MatrixGeometry(point, [(rows - X @ X.T, False, columns)], 1 - n)
            half = sp.Rational(whole._beta, 2)
            projector = [(rows - X @ X.T * (1 - half), False, columns), (X * -half, True, X)]
            return MatrixGeometry(point, projector, k - n - half * (k - 1))
        if type(whole) is SPDMatrices and whole._affine and whole.shape[0] > 1:
            n = sp.S(whole.shape[0])
            point = Atom("X", (n, n), "point", is_symmetric=True)
            X = point.sum
            return MatrixGeometry(
                point, [(X * sp.S.Half, t, X) for t in (False, True)], (n + 1) / 2
            )
        return None

    def invariants(self, expression: Expr) -> list[Symbol]:
        return sorted((s for s in expression.free_symbols if mentions(s, self.leaves)), key=str)

    def laplacian(self, t: Symbol) -> Expr:
        """tr(P∇²t) + <H, ∇t>."""
        first = gradient(t, self.point)
        traces = [self._curvature * first.dot(self.point.sum)]
        for word, coefficient in first.terms.items():
            for left, transposed, right in changes(word, self.point):
                for before, is_transposed, after in self._projector:
                    L, R = (after.T, before.T) if transposed else (before, after)
                    L, R = left @ L, R @ right
                    # The map E → LER has the trace tr L · tr R, and E → LEᵀR has tr(LᵀR).
                    trace = L.trace() * R.trace() if transposed == is_transposed else L.dot(R)
                    traces.append(coefficient * trace)
        return _gathered(sp.Add(*traces))

    def gamma(self, s: Symbol, t: Symbol) -> Expr:
        u, v = gradient(s, self.point), gradient(t, self.point)
        images = (
            left @ (v.T if transposed else v) @ right for left, transposed, right in self._projector
        )
        return _gathered(sp.Add(*map(u.dot, images)))


def _gathered(polynomial: Expr) -> Expr:
    """Each product of invariants once, with its coefficient in the dimension factored."""
    polynomial = sp.expand(polynomial)
    groups: dict[Expr, Expr] = {}
    for term in sp.Add.make_args(polynomial):
        constant, product = term.as_independent(*polynomial.atoms(sp.Dummy), as_Add=False)
        groups[product] = groups.get(product, 0) + constant
    return sp.Add(*(sp.factor(constant) * product for product, constant in groups.items()))


Geometry = CoordinateGeometry | MatrixGeometry
