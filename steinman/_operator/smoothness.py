"""Kinks and jumps, across which the Stein identity may fail."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import sympy as sp

from steinman._base.errors import InputError
from steinman._base.types import Expr
from steinman._geometry.manifold import Manifold
from steinman._symbolic.differentiation import SPIKE
from steinman._symbolic.graph import Node, ancestry


def nonsmooth_parts(
    expression: Expr, manifold: Manifold, varies: Callable[[Expr], bool]
) -> list[Expr]:
    """The parts that may jump or bend where their derivative, as sympy takes it, shows nothing."""
    is_harmless = manifold._unrestricted._has_isolated_antipodes
    kinds = (sp.atan2,) if is_harmless else (sp.atan2, sp.acos, sp.asin)
    return [
        part
        for part in expression.atoms(sp.Piecewise, *kinds)
        if (any(varies(c) for _, c in part.args) if part.is_Piecewise else varies(part))
    ]


def require_smooth(nodes: Sequence[Node], varies: Callable[[Node], bool]) -> None:
    if any(node.operation is SPIKE and varies(node) for node in ancestry(nodes)):
        raise InputError(
            "A kink or a step (from Abs, sign, Heaviside, Max or Min) cannot be differentiated "
            "as often as the Stein operator needs. Use a smooth function, or "
            "manifold.restrict(...) to cut the density off."
        )
