"""Finds the jumps, kinks and poles that break the Stein identity and that sympy passes over."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from steinman._base.types import Expr, Symbol
from steinman._geometry.manifold import Manifold
from steinman._geometry.sphere import Sphere


def seams(expression: Expr, manifold: Manifold) -> list[Expr]:
    """The parts that may jump or bend where their derivative, as sympy takes it, shows nothing."""
    coords, whole = manifold._symbols, manifold._unrestricted
    pieces = [p for p in expression.atoms(sp.Piecewise) if any(c.has(*coords) for _, c in p.args)]
    kinds: tuple[type, ...] = (sp.atan2, sp.acos, sp.asin)
    if isinstance(whole, Sphere) and whole.dim > 1:
        kinds = (
            sp.atan2,
        )  # there the distance acos(μᵀx) bends at single points, which is harmless
    return pieces + [call for call in expression.atoms(*kinds) if call.has(*coords)]


def may_have_pole(expression: Expr, coords: Sequence[Symbol]) -> bool:
    """Whether a derivative may be infinite where the argument of a log, root or quotient is 0."""
    powers = [p for p in expression.atoms(sp.Pow) if not (p.exp.is_Integer and p.exp > 0)]
    return any(part.args[0].has(*coords) for part in [*powers, *expression.atoms(sp.log)])
