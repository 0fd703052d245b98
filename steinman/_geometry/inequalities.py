"""The inequalities that bound a region: testing points against them, and finding points inside."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from sympy.logic.boolalg import BooleanAtom, BooleanFunction

from steinman._base.errors import InputError, RowError
from steinman._base.types import Array, Expr, Mask
from steinman._geometry.points import ROUNDING_TOLERANCE, PointSet
from steinman._geometry.symbolic import abbreviate, entries, in_coords, jacobian
from steinman._symbolic.compile import Compiled

# A point this far outside, relative to its size, is on the boundary up to rounding error.
_ON_BOUNDARY = 1e-12
# Rounds of stepping towards the region; each at least halves the distance to a smooth boundary.
_SEARCH_ROUNDS = 200

Projector = Callable[[Array, Array], Array]


class Inequalities:
    """Expressions in the coordinates of a space that must not be negative."""

    def __init__(self, parent: PointSet, expressions: Sequence[Expr]) -> None:
        self._parent, self._own = parent, list(expressions)

    def __str__(self) -> str:
        return abbreviate(self._own, "inequalities")

    def __reduce__(self) -> tuple[Any, ...]:
        return Inequalities, (self._parent, self._own)

    def satisfied(self, points: Array) -> Mask:
        """Whether each inequality holds at each point, boundary included, (k, n)."""
        margins = self._margins(points)
        result: Mask = margins >= 0
        doubtful = ~result.all(axis=0)
        if doubtful.any():
            x = points[doubtful]
            noise = np.abs(self._gradients(x)).sum(axis=1) * np.abs(x).max(axis=1)
            result[:, doubtful] |= margins[:, doubtful] >= -_ON_BOUNDARY * noise
        return result

    def require(self, points: Array, first_row: int) -> None:
        satisfied = self.satisfied(points)
        if not satisfied.all():
            row = int(satisfied.all(axis=0).argmin())
            k = int(satisfied[:, row].argmin())
            value = self._margins(points[row : row + 1])[k, 0]
            raise RowError.at(
                first_row + row,
                f"is outside the region: {self._own[k]} is {value:.3g} there, and must not be "
                "negative",
            )

    def keep_on_boundary(self, points: Array, projected: Array) -> None:
        """Project again, in place, the rounded rows that projection moved off or over a boundary.

        The coordinates in that inequality are held, so a zero in a composition stays a zero.
        """
        before = self._margins(points)
        disturbed = ((before == 0) | ~self.satisfied(projected)) & (before >= 0).all(axis=0)
        rows = np.flatnonzero(disturbed.any(axis=0) & (projected != points).any(axis=1))
        if len(rows):
            uses = np.array([[h.has(s) for s in self._parent._symbols] for h in self._own])
            zero_set = self._parent._zero_set
            again = zero_set.project(points[rows], frozen=disturbed[:, rows].T @ uses)
            moved = np.linalg.norm(again - projected[rows], axis=1)
            near = moved <= 2 * ROUNDING_TOLERANCE * zero_set.length_scale(projected[rows])
            projected[rows[near]] = again[near]

    def random_points(self, count: int, rng: np.random.Generator, project: Projector) -> Array:
        """Points (count, D) inside. `project` makes tangent vectors, as `Manifold._project`."""
        found = np.empty((0, len(self._parent._symbols)))
        x = self._parent._random_points(max(2 * count, 64), rng)
        for _ in range(_SEARCH_ROUNDS):
            margins = self._margins(x)
            inside = (margins > 0).all(axis=0) & self._parent._contains(x)
            found = np.vstack([found, x[inside]])
            if len(found) >= count:
                return found[rng.permutation(len(found))[:count]]
            x = self._step_inwards(x, margins, rng, project)
            restart = inside | ~np.isfinite(x).all(axis=1) | ~self._parent._contains(x)
            x[restart] = self._parent._random_points(len(x), rng)[restart]
        raise InputError(
            f"No point was found inside {self._parent!r}.restrict({self}): the region seems to be "
            "empty."
        )

    def _step_inwards(
        self, x: Array, margins: Array, rng: np.random.Generator, project: Projector
    ) -> Array:
        """Newton steps that overshoot the violated boundaries, since a region may be tiny."""
        with np.errstate(all="ignore"):
            gradients = self._gradients(x)
            uphill = project(x, gradients)
            length = np.maximum(-margins, 0) / np.einsum("kan,kan->kn", gradients, uphill)
            overshoot = rng.uniform(1, 2, margins.shape)
            step = np.einsum("kn,kan->na", np.nan_to_num(length * overshoot), uphill)
            # Near a stationary point of an inequality, Newton's step is far too long.
            reach = np.linalg.norm(x, axis=1, keepdims=True) + 1
            step *= np.minimum(1, reach / np.linalg.norm(step, axis=1, keepdims=True))
            return self._parent._nearest(x + np.nan_to_num(step))

    def _gradients(self, points: Array) -> Array:
        """The gradients (k, D, n) of the inequalities."""
        return self._compiled_gradients(points).reshape(
            len(self._own), points.shape[1], len(points)
        )

    @cached_property
    def _compiled_gradients(self) -> Compiled:
        return Compiled(list(jacobian(self._own, self._parent._symbols)), self._parent._symbols)

    @cached_property
    def _margins(self) -> Compiled:
        return Compiled(self._own, self._parent._symbols)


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
    function = Compiled([expression], manifold._symbols)
    manifold._require_periodic(function, f"The inequality {expression} > 0")
    if expression.has(sp.atan2):
        call = expression.atoms(sp.atan2).pop()
        raise InputError(
            f"{call} jumps by a whole turn, so {expression} is not zero on all of the boundary. "
            "Bound the region by smooth expressions, such as linear ones in the coordinates."
        )
    return [expression]
