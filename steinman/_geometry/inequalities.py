"""The inequalities that bound a region: testing points against them, and finding points inside."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy.logic.boolalg import BooleanAtom, BooleanFunction

from steinman._base.errors import InputError, RowError
from steinman._base.types import Array, Expr, Mask
from steinman._geometry.points import ROUNDING_TOLERANCE, PointSet
from steinman._geometry.symbolic import entries, in_coords, jacobian
from steinman._symbolic.compile import Compiled

# A point this far outside, relative to its size, is on the boundary up to rounding error.
_ON_BOUNDARY = 1e-12
# Rounds of stepping towards the region; each at least halves the distance to a smooth boundary.
_SEARCH_ROUNDS = 200
_NEWTON_STEPS = 20

Projector = Callable[[Array, Array], Array]


def satisfied(region: PointSet, points: Array) -> Mask:
    """Whether each inequality holds at each point, boundary included, (k, n)."""
    margins = region._margins(points)
    result: Mask = margins >= 0
    doubtful = ~result.all(axis=0)
    if doubtful.any():
        x = points[doubtful]
        noise = np.abs(region._margin_gradients(x)).sum(axis=1) * np.abs(x).max(axis=1)
        result[:, doubtful] |= margins[:, doubtful] >= -_ON_BOUNDARY * noise
    return result


def require_inside(region: PointSet, points: Array, first_row: int) -> None:
    holds = satisfied(region, points)
    if not holds.all():
        row = int(holds.all(axis=0).argmin())
        k = int(holds[:, row].argmin())
        value = region._margins(points[row : row + 1])[k, 0]
        raise RowError.at(
            first_row + row,
            f"is outside the region: {region._inequalities()[k]} is {value:.3g} there, and must "
            "not be negative",
        )


def keep_on_boundary(region: PointSet, points: Array, projected: Array) -> None:
    """Project again, in place, the rounded rows that projection moved off or over a boundary.

    The coordinates in that inequality are held, so a zero in a composition stays a zero.
    """
    before = region._margins(points)
    disturbed = ((before == 0) | ~satisfied(region, projected)) & (before >= 0).all(axis=0)
    rows = np.flatnonzero(disturbed.any(axis=0) & (projected != points).any(axis=1))
    if len(rows):
        uses = np.array([[h.has(s) for s in region._symbols] for h in region._inequalities()])
        again = region._zero_set.project(points[rows], frozen=disturbed[:, rows].T @ uses)
        moved = np.linalg.norm(again - projected[rows], axis=1)
        near = moved <= 2 * ROUNDING_TOLERANCE * region._zero_set.length_scale(projected[rows])
        projected[rows[near]] = again[near]


def points_inside(
    region: PointSet, parent: PointSet, project: Projector, count: int, rng: np.random.Generator
) -> Array:
    """Points (count, D) of a region of `parent`, whose tangent vectors `project` makes."""
    found = np.empty((0, region._size))
    x = parent._random_points(max(2 * count, 64), rng)
    for _ in range(_SEARCH_ROUNDS):
        inside = region._is_interior(x) & parent._contains(x)
        found = np.vstack([found, x[inside]])
        if len(found) >= count:
            return found[rng.permutation(len(found))[:count]]
        x = _step_inwards(region, x, rng, project)
        restart = inside | ~np.isfinite(x).all(axis=1) | ~parent._contains(x)
        x[restart] = parent._random_points(len(x), rng)[restart]
    raise InputError(f"No point was found inside {region!r}: the region seems to be empty.")


def _step_inwards(
    region: PointSet, x: Array, rng: np.random.Generator, project: Projector
) -> Array:
    """Newton steps that overshoot the violated boundaries, since a region may be tiny."""
    with np.errstate(all="ignore"):
        margins, gradients = region._margins(x), region._margin_gradients(x)
        uphill = project(x, gradients)
        length = np.maximum(-margins, 0) / np.einsum("kan,kan->kn", gradients, uphill)
        overshoot = rng.uniform(1, 2, margins.shape)
        step = np.einsum("kn,kan->na", np.nan_to_num(length * overshoot), uphill)
        # Near a stationary point of an inequality, Newton's step is far too long.
        reach = np.linalg.norm(x, axis=1, keepdims=True) + 1
        step *= np.minimum(1, reach / np.linalg.norm(step, axis=1, keepdims=True))
        return region._nearest(x + np.nan_to_num(step))


def points_near_face(
    manifold: PointSet, project: Projector, face: Expr, points: Array, share: float
) -> tuple[Array, Mask]:
    """Points (n, D) moved by Newton's method until `face` has this share of its value.

    The mask says which of them arrived inside the manifold. The others stay where they were.
    """
    symbols, x = manifold._symbols, points
    function = Compiled([face, *jacobian([face], symbols)], symbols)
    target = share * function(points)[0]
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            value, normal = np.split(function(x), [1])
            if (np.abs(value - target) < target / 2).all():
                break
            uphill = project(x, normal[None])[0]
            step = uphill * (target - value) / (uphill * normal).sum(axis=0)
            x = manifold._nearest(x + np.nan_to_num(step.T, posinf=0, neginf=0))
        found = (np.abs(function(x)[0] - target) < target / 2) & manifold._contains(x)
    return np.where(found[:, None], x, points), found


def positive_expressions(inequalities: Sequence[Any], space: PointSet) -> list[Expr]:
    """What the arguments of `restrict` require to be positive."""
    given = [h for item in entries(list(inequalities)) for h in _positive(item, space)]
    if not given:
        raise InputError("restrict needs at least one expression that is positive inside.")
    return given


def _positive(inequality: Any, manifold: PointSet) -> list[Expr]:
    if isinstance(inequality, sp.And):
        return [h for part in inequality.args for h in _positive(part, manifold)]
    if isinstance(inequality, sp.Gt | sp.Ge | sp.Lt | sp.Le):
        inequality = inequality.gts - inequality.lts
    elif isinstance(inequality, bool | BooleanAtom | BooleanFunction | sp.Eq | sp.Ne):
        raise InputError(
            f"`{inequality}` does not bound a region. Give expressions that are positive inside "
            "and zero on the boundary, or inequalities with < or >. If a symbol's assumptions "
            "decided the inequality, such as positive=True, it needs no restrict."
        )
    expression = in_coords(inequality, manifold._symbols, "An inequality")
    if not expression.free_symbols:
        raise InputError(f"The inequality {expression} > 0 does not depend on the coordinates.")
    if expression.is_Symbol and not any(manifold._periods):
        return [expression]  # a simplex has many, and compiling each would find no fault
    function = Compiled([expression], manifold._symbols)
    manifold._require_periodic(function, f"The inequality {expression} > 0")
    if expression.has(sp.atan2):
        call = expression.atoms(sp.atan2).pop()
        raise InputError(
            f"{call} jumps by a whole turn, so {expression} is not zero on all of the boundary. "
            "Bound the region by smooth expressions, such as linear ones in the coordinates."
        )
    return [expression]
