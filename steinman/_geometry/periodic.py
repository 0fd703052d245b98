"""Checks that a function of angles repeats."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Array, Expr, Symbol
from steinman._symbolic.compile import Compiled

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


def require_periodic(
    expression: Expr, manifold: Angles, what: str, params: Sequence[Symbol], values: Array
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
