"""Damped Newton descent over parameters with signs and constraints."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from steinman._parameters import Parameters
from steinman._types import Array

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

Objective = Callable[[Array], tuple[float, Array, Array]]
"""θ (p,) to a value, its gradient (p,) and its Hessian (p, p)."""


@dataclass(frozen=True, eq=False)
class Descent:
    theta: Array
    value: float
    converged: bool


def descend(
    objective: Objective, theta: Array, parameters: Parameters, free: Sequence[int]
) -> Descent:
    """Find a local minimum from θ, moving only its free entries."""
    state = _evaluate(objective, theta)
    if state is None:
        return Descent(theta, np.inf, False)
    damping = 1e-3
    for _ in range(_MOST_STEPS):
        value, slope, hessian = state
        basis = parameters.constraints.tangent_basis(theta, free)
        reduced = basis.T @ (hessian + parameters.constraints.bending(theta, free, slope)) @ basis
        # Scaled to a unit diagonal, so that the units of the parameters do not matter.
        scales = np.sqrt(np.abs(reduced).diagonal())
        scales[scales == 0] = 1
        curvatures, axes = np.linalg.eigh(reduced / np.outer(scales, scales))
        directions = basis @ (axes / scales[:, None])
        pulls, sizes = directions.T @ slope, np.abs(curvatures)
        curved = sizes > _FLAT * sizes.max()
        newton = -directions[:, curved] @ (pulls[curved] / sizes[curved])
        distance = np.abs(newton / (np.abs(theta) + _typical(theta[free]))).max()
        at_minimum = bool(curvatures[0] > 0 and curved.all())
        if distance < _STEP_TOLERANCE:
            last = _move(theta, newton, parameters, free)
            return Descent(theta if last is None else last, value, at_minimum)
        while True:
            step = -directions[:, curved] @ (pulls[curved] / (sizes[curved] + damping))
            trial = _move(theta, step, parameters, free)
            found = None if trial is None else _evaluate(objective, trial)
            if (
                trial is not None
                and found is not None
                and found[0] <= value + _ROUNDING * abs(value)
            ):
                theta, state, damping = trial, found, damping / 10
                break
            damping = max(10 * damping, sizes[curved].min())
            if damping > _MOST_DAMPING:
                return Descent(theta, value, at_minimum and distance < _STALLED_TOLERANCE)
        if (
            np.abs(theta[free]) < _FLAT * np.abs(step[free]) * np.abs(parameters.signs[free])
        ).any():
            break  # pressed against zero by a minimum that lies beyond it
    return Descent(theta, state[0], False)


def _typical(values: Array) -> float:
    """The size against which a parameter that is itself near zero is judged."""
    return min(1.0, float(np.abs(values).max())) * 1e-3 + 1e-6


def _evaluate(objective: Objective, theta: Array) -> tuple[float, Array, Array] | None:
    with np.errstate(all="ignore"):
        state = objective(theta)
    return state if all(np.isfinite(part).all() for part in state) else None


def _move(theta: Array, step: Array, parameters: Parameters, free: Sequence[int]) -> Array | None:
    moved, floor = theta + step, _SHRINK * theta
    moved = np.where(parameters.signs * (moved - floor) < 0, floor, moved)
    projected = parameters.constraints.project(moved, free)
    return None if projected is None or parameters.outside(projected) else projected
