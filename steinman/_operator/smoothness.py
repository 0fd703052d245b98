"""Finds the kinks and jumps of a function, across which the Stein identity may fail."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import sympy as sp

from steinman._base.types import Array, Expr, Mask
from steinman._data.sample import with_covariates
from steinman._geometry.manifold import Manifold

_BRANCHING = (sp.Abs, sp.sign, sp.Heaviside, sp.Max, sp.Min, sp.atan2)
# The lengths of the paths, in standard deviations of the rows.
_LENGTHS = np.geomspace(0.5, 8, 64)
# Each round puts so many intervals on the roughest four of the round before.
_ROUNDS, _INTERVALS = 4, 32
# Two rounds make the grid 64 times finer. That leaves the fourth difference at a jump as it was,
# and divides it by 16 to 256 at a kink, and by over 2000 where the gradient is continuous.
_JUMP, _KINK = 0.7, 1e-3
# A difference below this share of the function's size is rounding.
_ROUNDING = 1e-8


def nonsmooth_parts(
    expression: Expr, manifold: Manifold, varies: Callable[[Expr], bool]
) -> list[Expr]:
    """The parts that could hide a kink or a jump. `find_breaks` shows whether one does."""
    is_harmless = manifold._unrestricted._has_isolated_antipodes
    kinds = _BRANCHING if is_harmless else (*_BRANCHING, sp.acos, sp.asin)

    def may_break(part: Expr) -> bool:
        if part.is_Piecewise:
            return any(varies(condition) for _, condition in part.args)
        if isinstance(part, sp.atan):  # it jumps at a pole of its argument
            divisors = [p for p in part.atoms(sp.Pow) if p.exp.is_negative]
            return any(map(varies, [*divisors, *part.atoms(sp.tan, sp.cot)]))
        return varies(part)

    return list(filter(may_break, sp.ordered(expression.atoms(sp.Piecewise, sp.atan, *kinds))))


def without_deltas(derivative: Expr) -> Expr:
    """Its value off the kinks, which is all that counts once the identity is known to hold."""
    return derivative.xreplace(dict.fromkeys(derivative.atoms(sp.DiracDelta), sp.S.Zero))


class Breaks(NamedTuple):
    """What some paths cross. `starts` and `beside` are rows: a path's first, and some by its break.

    A jump counts as a kink too, and a pole as both.
    """

    has_jump: Mask  # (paths,)
    has_kink: Mask  # (paths,)
    starts: Array  # (paths, D + k)
    beside: Array  # (paths, m, D + k)


def find_breaks(manifold: Manifold, functions: Callable[[Array], Array], rows: Array) -> Breaks:
    """Follow random paths from some rows, and zoom in on the roughest place of each.

    `functions` gives values (k, n) at rows (n, D + k). Places without a value are passed over.
    """
    rng, size, paths = np.random.default_rng(0), manifold._size, np.arange(len(_LENGTHS))
    starts = rng.choice(rows, len(paths))
    # Angles on both sides of a whole turn are closer than they look.
    widest = np.linalg.norm(manifold._embed(rows[:, :size]).std(axis=0))
    spread = _LENGTHS[:, None] * np.minimum(rows[:, :size].std(axis=0), widest)
    steps = spread * rng.standard_normal(spread.shape)
    low, high = np.zeros(len(paths)), np.ones(len(paths))
    grids: list[Array] = []
    roughness, bends = [], []
    with np.errstate(all="ignore"):
        for _ in range(_ROUNDS):
            times = np.linspace(low, high, _INTERVALS + 1, axis=1)
            straight = starts[:, None, :size] + times[..., None] * steps[:, None]
            points = manifold._nearest(straight.reshape(-1, size))
            grid = with_covariates(points, starts[:, size:].repeat(_INTERVALS + 1, axis=0))
            values = np.where(manifold._contains(points), functions(grid), np.nan)
            values = np.where(np.isfinite(values), values, np.nan).reshape(-1, *times.shape)
            if not grids:
                sizes = np.abs(np.nan_to_num(values)).max(axis=2, keepdims=True)
            differences = _fourth_differences(values / sizes)
            roughest = differences.argmax(axis=1)
            low, high = times[paths, roughest], times[paths, roughest + 4]
            grids.append(grid.reshape(*times.shape, -1))
            roughness.append(differences.max(axis=1))
            bends.append(_fourth_differences(manifold._embed(points).T.reshape(-1, *times.shape)))
    coarse, fine = roughness[-3], roughness[-1]
    # The nearest point of the manifold can itself jump, as on a path through a sphere's centre.
    is_real = (fine > _ROUNDING) & ~(bends[-1].max(axis=1) > _ROUNDING * np.abs(steps).max(axis=1))
    has_jump, has_kink = (is_real & (fine > share * coarse) for share in (_JUMP, _KINK))
    return Breaks(has_jump, has_kink, starts, grids[1])


def _fourth_differences(values: Array) -> Array:
    """The largest over functions (k, paths, m), as an array (paths, m − 4); 0 beside a NaN."""
    return np.asarray(np.nan_to_num(np.abs(np.diff(values, 4))).max(axis=0))
