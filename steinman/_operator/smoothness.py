"""Finds the jumps, kinks and poles that break the Stein identity and that sympy passes over."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp

from steinman._base.types import Expr
from steinman._geometry.manifold import Manifold
from steinman._geometry.sphere import Sphere


def seams(expression: Expr, manifold: Manifold, varies: Callable[[Expr], bool]) -> list[Expr]:
    """The parts that may jump or bend where their derivative, as sympy takes it, shows nothing."""
    whole = manifold._unrestricted
    # Beyond the circle, the distance acos(μᵀx) bends at single points, which is harmless.
    is_sphere = isinstance(whole, Sphere) and whole.dim > 1
    kinds = (sp.atan2,) if is_sphere else (sp.atan2, sp.acos, sp.asin)
    return [
        part
        for part in expression.atoms(sp.Piecewise, *kinds)
        if (any(varies(c) for _, c in part.args) if part.is_Piecewise else varies(part))
    ]


def boundary_weight(manifold: Manifold, log_density: Expr, varies: Callable[[Expr], bool]) -> Expr:
    """The weight w of the operator: the manifold's own, or its square.

    The identity needs w p ∇f to vanish on the boundary. Where log p has a term such as a·log x, so
    does the default f, and w = x would leave p itself there, which need not be zero.
    """
    weight = manifold._boundary_weight()
    if weight == 1:
        return weight
    powers = [p for p in log_density.atoms(sp.Pow) if not (p.exp.is_Integer and p.exp > 0)]
    may_have_pole = any(varies(part.args[0]) for part in [*powers, *log_density.atoms(sp.log)])
    return weight**2 if may_have_pole else weight
