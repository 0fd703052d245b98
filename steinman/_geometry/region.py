"""The part of a manifold where some inequalities hold."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from sympy.logic.boolalg import BooleanAtom, BooleanFunction

from steinman._compile import Compiled
from steinman._errors import InputError
from steinman._geometry.manifold import ROUNDING_TOLERANCE, Manifold, Mask
from steinman._geometry.smoothness import require_periodic
from steinman._geometry.symbolic import abbreviate, entries, in_coords, jacobian
from steinman._geometry.variant import Variant
from steinman._types import Array, Expr

# A point this far outside, relative to its size, is on the boundary up to rounding error.
_ON_BOUNDARY = 1e-12
# Rounds of stepping towards the region; each at least halves the distance to a smooth boundary.
_SEARCH_ROUNDS = 200


class Region(Variant):
    """What `Manifold.restrict` returns. The product of the inequalities is the boundary weight."""

    _own: list[Expr]

    def __init__(self, parent: Manifold, inequalities: Sequence[Any]) -> None:
        given = [h for item in entries(list(inequalities)) for h in _positive(item, parent)]
        if not given:
            raise InputError("restrict needs at least one expression that is positive inside.")
        if isinstance(parent, Region):
            given = [*parent._own, *given]
            parent = parent._parent
        super().__init__(parent)
        self._own = list(dict.fromkeys(given))

    def __repr__(self) -> str:
        return f"{self._parent!r}.restrict({abbreviate(self._own, 'inequalities')})"

    @property
    def _unrestricted(self) -> Manifold:
        return self._parent._unrestricted

    def _inequalities(self) -> list[Expr]:
        return [*self._own, *self._parent._inequalities()]

    def _boundary_weight(self) -> Expr:
        return sp.Mul(self._parent._boundary_weight(), *self._own)

    def _contains(self, points: Array) -> Mask:
        result: Mask = self._parent._contains(points) & self._satisfied(points).all(axis=0)
        return result

    def _satisfied(self, points: Array) -> Mask:
        """Whether each inequality holds at each point, boundary included, (k, n)."""
        margins = self._margins(points)[: len(self._own)]
        result: Mask = margins >= 0
        doubtful = ~result.all(axis=0)
        if doubtful.any():
            x = points[doubtful]
            noise = np.abs(self._gradients(x)).sum(axis=1) * np.abs(x).max(axis=1)
            result[:, doubtful] |= margins[:, doubtful] >= -_ON_BOUNDARY * noise
        return result

    def _conform(self, points: Array, first_row: int = 0, normalize: bool = False) -> Array:
        result = self._parent._conform(points, first_row, normalize)
        if result is not points:
            self._keep_on_boundary(points, result)
        satisfied = self._satisfied(result)
        if not satisfied.all():
            row = int(satisfied.all(axis=0).argmin())
            k = int(satisfied[:, row].argmin())
            value = self._margins(result[row : row + 1])[k, 0]
            raise InputError(
                f"Row {first_row + row} is outside the region: {self._own[k]} is {value:.3g} "
                "there, and must not be negative."
            )
        return result

    def _keep_on_boundary(self, points: Array, projected: Array) -> None:
        """Project again, in place, the rounded rows that projection moved off or over a boundary.

        The coordinates in that inequality are held, so a zero in a composition stays a zero.
        """
        before = self._margins(points)[: len(self._own)]
        disturbed = ((before == 0) | ~self._satisfied(projected)) & (before >= 0).all(axis=0)
        rows = np.flatnonzero(disturbed.any(axis=0) & (projected != points).any(axis=1))
        if len(rows):
            uses = np.array([[h.has(s) for s in self._symbols] for h in self._own])
            zero_set = self._parent._zero_set
            again = zero_set.project(points[rows], frozen=disturbed[:, rows].T @ uses)
            moved = np.linalg.norm(again - projected[rows], axis=1)
            near = moved <= 2 * ROUNDING_TOLERANCE * zero_set.length_scale(projected[rows])
            projected[rows[near]] = again[near]

    def _random_points(self, count: int, rng: np.random.Generator) -> Array:
        found = np.empty((0, self._size))
        x = self._parent._random_points(max(2 * count, 64), rng)
        for _ in range(_SEARCH_ROUNDS):
            margins = self._margins(x)[: len(self._own)]
            inside = (margins > 0).all(axis=0) & self._parent._contains(x)
            found = np.vstack([found, x[inside]])
            if len(found) >= count:
                return found[rng.permutation(len(found))[:count]]
            x = self._step_inwards(x, margins, rng)
            spent = inside | ~np.isfinite(x).all(axis=1) | ~self._parent._contains(x)
            x[spent] = self._parent._random_points(len(x), rng)[spent]
        raise InputError(f"No point was found inside {self!r}: the region seems to be empty.")

    def _step_inwards(self, x: Array, margins: Array, rng: np.random.Generator) -> Array:
        """Newton steps that overshoot the violated boundaries, since a region may be tiny."""
        with np.errstate(all="ignore"):
            gradients = self._gradients(x)
            uphill = self._project(x, gradients)
            length = np.maximum(-margins, 0) / np.einsum("kan,kan->kn", gradients, uphill)
            overshoot = rng.uniform(1, 2, margins.shape)
            step = np.einsum("kn,kan->na", np.nan_to_num(length * overshoot), uphill)
            # Near a stationary point of an inequality, Newton's step is far too long.
            reach = np.linalg.norm(x, axis=1, keepdims=True) + 1
            step *= np.minimum(1, reach / np.linalg.norm(step, axis=1, keepdims=True))
            return self._parent._nearest(x + np.nan_to_num(step))

    def _gradients(self, points: Array) -> Array:
        """The gradients (k, D, n) of the inequalities."""
        return self._compiled_gradients(points).reshape(len(self._own), self._size, len(points))

    @cached_property
    def _compiled_gradients(self) -> Compiled:
        return Compiled(list(jacobian(self._own, self._symbols)), self._symbols)


def _positive(inequality: Any, manifold: Manifold) -> list[Expr]:
    """The expressions that an argument of `restrict` requires to be positive."""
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
    require_periodic(expression, manifold, f"The inequality {expression} > 0", (), np.empty(0))
    for call in expression.atoms(sp.atan2):
        raise InputError(
            f"{call} jumps by a whole turn, so {expression} is not zero on all of the boundary. "
            "Bound the region by smooth expressions, such as linear ones in the coordinates."
        )
    return [expression]
