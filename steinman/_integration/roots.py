"""Many bracketed roots at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from steinman._base.types import Array

# Smooth functions need about ten steps; a step or a pole needs as many as bisection.
_MAX_STEPS = 100
# A step this short is rounding error on the unit interval.
_TOLERANCE = 4e-16


def find_roots(function: Callable[[Array, NDArray[np.intp]], Array], f0: Array, f1: Array) -> Array:
    """Roots in [0, 1] of n functions whose end values f0 and f1 (n,) differ in sign.

    `function(u, rows)` evaluates the functions numbered `rows` at u. The method is the Illinois
    variant of false position.
    """
    rows = np.arange(len(f0))
    roots = np.zeros(len(f0))
    a, b, fa, fb = np.zeros(len(f0)), np.ones(len(f0)), f0, f1
    for _ in range(_MAX_STEPS):
        if not len(rows):
            break
        with np.errstate(all="ignore"):
            u = b + (a - b) * (fb / (fb - fa))
        # With ends of very different size the secant creeps, and would seem to have converged.
        lopsided = ~np.isfinite(u) | ((np.abs(a - b) == 1) & (np.abs(u - 0.5) > 0.49))
        u = np.where(lopsided, (a + b) / 2, u)
        fu = function(u, rows)
        roots[rows] = u
        crossed = (fu > 0) != (fb > 0)
        going = (np.abs(u - b) > _TOLERANCE) & (fu != 0)
        a, fa = np.where(crossed, b, a)[going], np.where(crossed, fb, fa / 2)[going]
        b, fb, rows = u[going], fu[going], rows[going]
    return roots
