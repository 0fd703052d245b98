"""A quasi-Newton run on many rows, whose Hessian would cost several passes over them."""

from __future__ import annotations

import numpy as np

from steinman._base.blocks import PROGRAM
from steinman._base.types import Array, Index
from steinman._models.domain import FreeParameters
from steinman._optimize.newton import Objective, OptimizeResult, minimize
from steinman._optimize.settings import NewtonSettings

# With no more rows than this, a step's fixed cost outweighs that of its Hessian.
MANY_ROWS = 2 * PROGRAM.most
# The last step is taken, and leaves a small share of this. A longer run had a misleading pilot.
_SETTINGS = NewtonSettings(xtol=NewtonSettings.rough_xtol, damping=0.0, max_iter=12)


def minimize_from_pilot(
    objective: Objective, pilot: Objective, scale: float, theta: Array, space: FreeParameters
) -> OptimizeResult | None:
    """A minimum inside the domain, near that of a subsample at θ (p,); None if none is found.

    `pilot` is the objective of the subsample, and `scale` brings it to the size of the whole.
    """
    quasi_newton = _SymmetricRankOne(objective, pilot, scale, space.axes)
    (run,) = minimize(quasi_newton, theta[None], space, _SETTINGS)
    return run if run.converged and not run.active_constraints else None


class _SymmetricRankOne:
    """An `Objective` for one θ. Its Hessian starts as the pilot's, and is updated after each step.

    The update is SR1 (Nocedal and Wright, Numerical Optimization, section 6.2), which allows for
    a Hessian that only the constraints make positive. It is kept along the free `axes` (p, f).
    """

    def __init__(self, objective: Objective, pilot: Objective, scale: float, axes: Array) -> None:
        self._objective, self._pilot, self._scale, self._axes = objective, pilot, scale, axes
        self._gradient = np.empty(0)
        self._last: tuple[Array, Array, Array] | None = None

    def value_and_gradient(self, theta: Array, members: Index) -> tuple[Array, Array]:
        value, self._gradient = self._objective.value_and_gradient(theta, members)
        return value, self._gradient

    def hessian(self, theta: Array, basis: Array, members: Index) -> Array:
        if self._last is None:
            hessian = self._scale * self._pilot.hessian(theta, self._axes, members)[0]
        else:
            before, gradient, hessian = self._last
            step = (theta - before)[0] @ self._axes
            miss = (self._gradient - gradient)[0] @ self._axes - hessian @ step
            if np.isfinite(update := np.outer(miss, miss) / (miss @ step)).all():
                hessian = hessian + update
        self._last = theta.copy(), self._gradient, hessian
        free = self._axes.T @ basis
        return np.asarray(free.mT @ hessian[None] @ free)
