"""The points of a manifold as arrays of coordinates, apart from any metric."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Array, Mask, Symbol

# A point this near, as a share of the manifold's size, was rounded when it was written down.
ROUNDING_TOLERANCE = 0.01


def finite_rows(array: Array) -> Mask:
    """Which entries along the first axis hold neither NaN nor infinity."""
    return np.asarray(np.isfinite(array).all(axis=tuple(range(1, array.ndim))))


def refuse_rows(bad: Mask, first_row: int, reason: str) -> None:
    """Raise an `InputError` that names the first of the bad rows, if there is one."""
    if bad.any():
        raise InputError(f"Row {first_row + int(bad.argmax())} {reason}.")


# Periodicity is tried at this many points, and holds to this tolerance where it holds at all.
_PROBES = 16
_PERIODIC = 1e-8


class Angles(Protocol):
    """A manifold, as far as its angles go; `Manifold` explains each member."""

    @property
    def _symbols(self) -> tuple[Symbol, ...]: ...
    @property
    def _periods(self) -> tuple[float | None, ...]: ...
    def _random_points(self, count: int, rng: np.random.Generator) -> Array: ...


def require_periodic(function: Callable[[Array], Array], manifold: Angles, what: str) -> None:
    """A function of points (n, D) that does not repeat with an angle has a jump."""
    angles = {i: turn for i, turn in enumerate(manifold._periods) if turn}
    if not angles:
        return
    points = manifold._random_points(_PROBES, np.random.default_rng(0))
    for i, period in angles.items():
        turned = points.copy()
        turned[:, i] += period
        before, after = function(points), function(turned)
        if not np.isclose(before, after, rtol=_PERIODIC, atol=_PERIODIC, equal_nan=True).all():
            raise InputError(
                f"{what} is not periodic in the angle {manifold._symbols[i]}: it changes when "
                f"{period:.6g} is added. Write it with sines and cosines of the angle."
            )
