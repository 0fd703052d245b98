"""Damped Newton descent over parameters with signs and constraints."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from steinman._base.types import Array
from steinman._models.parameters import Parameters

_MOST_STEPS = 200
# Converged once a full Newton step would move θ by less than this share of its size; that step
# is then taken, which roughly squares the error.
_STEP_TOLERANCE = 1e-9
# Where rounding stops all further descent, a step this small still counts as converged.
_STALLED_TOLERANCE = 1e-6
# A rise of this share of the objective is rounding, and must not block the last steps.
_ROUNDING = 1e-13
# Curvature below this share of the largest is rounding: such a direction is left alone.
_FLAT = 1e-13
# A parameter of fixed sign shrinks by at most this factor in a step, so it never crosses zero.
_SHRINK = 0.1
_MOST_DAMPING = 1e12
# With this damping a step goes across a valley, where curvatures are near 1, and not along it.
_WALL_DAMPING = 1e-3

_State = tuple[float, Array, Array]
Objective = Callable[[Array], _State]
"""θ (p,) to a value, its gradient (p,) and its Hessian (p, p)."""


@dataclass(frozen=True, eq=False)
class Descent:
    theta: Array
    value: float
    converged: bool


class _Quadratic:
    """The objective about θ, to second order, along its principal directions."""

    def __init__(
        self, theta: Array, state: _State, parameters: Parameters, free: Sequence[int]
    ) -> None:
        self.theta, (self.value, slope, hessian) = theta, state
        basis = parameters.constraints.tangent_basis(theta, free)
        reduced = basis.T @ (hessian + parameters.constraints.bending(theta, free, slope)) @ basis
        # Scaled to a unit diagonal, so that the units of the parameters do not matter.
        scales = np.sqrt(np.abs(reduced).diagonal())
        scales[scales == 0] = 1
        curvatures, axes = np.linalg.eigh(reduced / np.outer(scales, scales))
        curved = np.abs(curvatures) > _FLAT * np.abs(curvatures).max()
        self.is_convex = bool(curvatures[0] > 0 and curved.all())
        self.curvatures = np.abs(curvatures[curved])  # so that a step leaves a saddle
        self._directions = basis @ (axes[:, curved] / scales[:, None])
        self._pulls = self._directions.T @ slope

    def step(self, damping: float) -> Array:
        return np.asarray(-self._directions @ (self._pulls / (self.curvatures + damping)))


def descend(
    objective: Objective, theta: Array, parameters: Parameters, free: Sequence[int]
) -> Descent:
    """Find a local minimum from θ, moving only its free entries."""

    def expand(theta: Array | None) -> _Quadratic | None:
        state = None if theta is None else _evaluate(objective, theta)
        return (
            None if theta is None or state is None else _Quadratic(theta, state, parameters, free)
        )

    def advance(here: _Quadratic, damping: float) -> _Quadratic | None:
        """Where a step leads, if that is no higher."""
        there = expand(_move(here.theta, here.step(damping), parameters, free))
        ceiling = here.value + _ROUNDING * abs(here.value)
        if there is not None and there.value > ceiling:
            # A long step along a curved valley ends on its wall, from where the floor is near.
            correction = there.step(max(damping, _WALL_DAMPING))
            there = expand(_move(there.theta, correction, parameters, free))
        return there if there is not None and there.value <= ceiling else None

    here, damping = expand(theta), 1e-3
    if here is None:
        return Descent(theta, np.inf, False)
    for _ in range(_MOST_STEPS):
        theta, newton = here.theta, here.step(0)
        distance = np.abs(newton / (np.abs(theta) + _typical(theta[free]))).max()
        if distance < _STEP_TOLERANCE:
            last = _move(theta, newton, parameters, free)
            return Descent(theta if last is None else last, here.value, here.is_convex)
        if (np.abs(theta) < _FLAT * np.abs(newton * parameters.signs)).any():
            break  # pressed against zero by a minimum that lies beyond it
        while (there := advance(here, damping)) is None:
            damping = max(10 * damping, here.curvatures.min())
            if damping > _MOST_DAMPING:
                return Descent(theta, here.value, here.is_convex and distance < _STALLED_TOLERANCE)
        here, damping = there, damping / 10
    return Descent(here.theta, here.value, False)


def _typical(values: Array) -> float:
    """The size against which a parameter that is itself near zero is judged."""
    return min(1.0, float(np.abs(values).max())) * 1e-3 + 1e-6


def _evaluate(objective: Objective, theta: Array) -> _State | None:
    with np.errstate(all="ignore"):
        state = objective(theta)
    return state if all(np.isfinite(part).all() for part in state) else None


def _move(theta: Array, step: Array, parameters: Parameters, free: Sequence[int]) -> Array | None:
    moved, floor = theta + step, _SHRINK * theta
    moved = np.where(parameters.signs * (moved - floor) < 0, floor, moved)
    projected = parameters.constraints.project(moved, free)
    return None if projected is None or parameters.outside(projected) else projected
