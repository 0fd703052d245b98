"""The field of symmetric matrices D in the operator A f = div(p D ∇f) / p.

The operator has mean zero if D lets nothing flow through the boundary. Each direction is weighted
by its own faces alone (Yu, Drton and Shojaie 2019), since a product of many faces is tiny at most
rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from steinman._base.types import Expr, Matrix, Symbol
from steinman._geometry.manifold import Manifold
from steinman._geometry.symbolic import jacobian, possible_poles


@dataclass(frozen=True)
class Diffusion:
    """D = diag(weights) P, where P is that of `geometry`, which has the points of `manifold`.

    There is one weight for all coordinates, or one for each. Those that P couples have the same.
    """

    manifold: Manifold
    geometry: Manifold
    weights: tuple[Expr, ...]
    is_default: bool = True

    @classmethod
    def of(cls, manifold: Manifold, log_density: Expr, weight: Expr | None = None) -> Diffusion:
        """The default for this density, or a user's weight times the manifold's own P."""
        if weight is not None:
            return cls(manifold, manifold, (weight,), is_default=False)
        geometry = manifold._geometry_for(log_density)
        weights = _face_weights(geometry, log_density) if geometry._faces() else [sp.S.One]
        return cls(manifold, geometry, tuple(weights if len(set(weights)) > 1 else weights[:1]))

    @property
    def is_scalar(self) -> bool:
        """Whether all coordinates have one weight."""
        return len(self.weights) == 1

    @property
    def is_plain(self) -> bool:
        """Whether D / w is the manifold's own P."""
        return self.is_scalar and self.geometry is self.manifold

    @property
    def scalar(self) -> Expr:
        """w: the weight that all coordinates share, or 1 if each has its own."""
        return self.weights[0] if self.is_scalar else sp.S.One

    @cached_property
    def projector(self) -> Matrix:
        """D / w, which takes the place of P in formulas."""
        P = self.geometry.projector()
        return P if self.is_scalar else sp.diag(*self.weights) * P

    @cached_property
    def curvature(self) -> Matrix:
        """The divergence of D / w, which takes the place of H."""
        P, H = self.geometry.projector(), self.geometry.mean_curvature()
        if self.is_scalar:
            return H
        slopes = jacobian(self.weights, self.manifold._symbols)
        inward = [P[k, :].dot(slopes[k, :]) for k in range(len(H))]
        return sp.diag(*self.weights) * H + sp.Matrix(inward)


def _face_weights(geometry: Manifold, log_density: Expr) -> list[Expr]:
    """For each coordinate, the product of the faces that bound it, or of their squares.

    The identity needs w p ∇f to vanish on the boundary. Where log p has a term such as a·log x, so
    does the default f, and w = x would leave p itself there, which need not be zero.
    """
    coords = geometry._symbols
    blocks = [{coords[k] for k in block} for block in geometry._coupled_coordinates()]
    poles = {s for pole in possible_poles(log_density, coords) for s in pole.args[0].free_symbols}
    quotients = [(_divisors(term), term.free_symbols) for term in log_density.atoms(sp.Mul)]
    weights = dict.fromkeys(coords, sp.S.One)
    for face in geometry._faces():
        own = face.free_symbols
        # The slope of y/x along y is infinite where x = 0, so y needs that face too.
        reached = own.union(*(symbols for below, symbols in quotients if below & own))
        bounded = {s for block in blocks if block & reached for s in block}
        for symbol in bounded:
            weights[symbol] *= face**2 if bounded & poles else face
    return list(weights.values())


def _divisors(product: Expr) -> set[Symbol]:
    powers = [factor for factor in product.args if factor.is_Pow and not factor.exp.is_positive]
    return {symbol for power in powers for symbol in power.base.free_symbols}
