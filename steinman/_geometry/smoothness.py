"""Finds the jumps, kinks and poles that break the Stein identity and that sympy passes over."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy as sp

from steinman._compile import Compiled
from steinman._errors import InputError
from steinman._geometry.manifold import Manifold
from steinman._geometry.sphere import Sphere
from steinman._types import Array, Expr, Symbol

# Periodicity is tried at this many points, and holds to this tolerance where it holds at all.
_PROBES = 16
_PERIODIC = 1e-8


def require_periodic(
    expression: Expr, manifold: Manifold, what: str, params: Sequence[Symbol], values: Array
) -> None:
    """A function of an angle that does not repeat has a jump."""
    coords, periods = manifold._symbols, manifold._periods
    angles = {i: turn for i, turn in enumerate(periods) if turn and expression.has(coords[i])}
    if not angles:
        return
    points = manifold._random_points(_PROBES, np.random.default_rng(0))
    function = Compiled([expression], coords, params)
    for i, period in angles.items():
        turned = points.copy()
        turned[:, i] += period
        before, after = function(points, values), function(turned, values)
        if not np.isclose(before, after, rtol=_PERIODIC, atol=_PERIODIC, equal_nan=True).all():
            raise InputError(
                f"{what} is not periodic in the angle {coords[i]}: it changes when {period:.6g} "
                "is added. Write it with sines and cosines of the angle."
            )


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
