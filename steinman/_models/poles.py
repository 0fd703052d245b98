"""Factors h(x)^c of a density, where h is zero on the boundary. With c < 0 they are poles."""

from __future__ import annotations

import sympy as sp

from steinman._base.types import Expr
from steinman._geometry.manifold import Manifold


def boundary_powers(manifold: Manifold, log_density: Expr) -> list[tuple[Expr, Expr]]:
    """Each log h in the log-density, with its coefficient c."""
    margins, marker, found = manifold._inequalities(), sp.Dummy(real=True), []
    for logarithm in sp.ordered(log_density.atoms(sp.log)) if margins else ():
        if any((logarithm.args[0] / margin).is_number for margin in margins):
            coefficient = log_density.xreplace({logarithm: marker}).diff(marker)
            if not coefficient.has(marker, *manifold._symbols):
                found.append((logarithm, coefficient))
    return found
