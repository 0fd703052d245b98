"""Damped Newton descent within a model's domain."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from steinman._base.types import Array
from steinman._estimation.solvers.quadratic import Local, Quadratic, Step
from steinman._estimation.solvers.subspace import Subspace
from steinman._models.parameters import Parameters

__all__ = ["Descent", "Local", "descend", "is_large"]

_MOST_STEPS = 200
# Converged once a full Newton step would move θ by less than this share of its size; that step
# is then taken, which roughly squares the error.
_STEP_TOLERANCE = 1e-9
# Where rounding stops all further descent, a step this small still counts as converged. So it does
# in a subspace, where each further digit costs a pass over the data.
_STALLED_TOLERANCE = 1e-6
# A rise of this share of the objective is rounding, and must not block the last steps.
_ROUNDING = 1e-13
_MOST_DAMPING = 1e12
# With this damping a step goes across a valley, where curvatures are near 1, and not along it.
_WALL_DAMPING = 1e-3
# With more free entries than this, steps are sought in a subspace. A problem that is too badly
# conditioned for that gets the whole Hessian after some steps, if it is small enough to hold.
_MOST_DENSE = 150
_SUBSPACE_STEPS = 40
_MOST_EVER_DENSE = 3000

Watch = Callable[[Array, float], bool]


@dataclass(frozen=True, eq=False)
class Descent:
    """Where a descent ended, and against which of the domain's edges."""

    theta: Array
    value: float
    converged: bool
    edges: list[int] = field(default_factory=list)
    quadratic: Quadratic | None = None


def is_large(free: Sequence[int]) -> bool:
    return len(free) > _MOST_DENSE


def descend(
    objective: Callable[[Array], Local | None],
    theta: Array,
    parameters: Parameters,
    free: Sequence[int],
    most_steps: int = _MOST_STEPS,
    watch: Watch = lambda theta, value: False,
) -> Descent:
    """Find a local minimum from θ, moving only its free entries.

    `watch` sees θ and the value before each step, and ends the descent by returning True.
    """
    with np.errstate(all="ignore"):
        return _Newton(objective, parameters, free).run(theta, most_steps, watch)


class _Newton:
    def __init__(
        self,
        objective: Callable[[Array], Local | None],
        parameters: Parameters,
        free: Sequence[int],
    ) -> None:
        self._objective, self._domain, self._free = objective, parameters.domain, free
        self._subspace = Subspace(parameters, free) if is_large(free) else None

    def run(self, theta: Array, most_steps: int, watch: Watch) -> Descent:
        local, damping = self._evaluate(theta), 1e-3
        if local is None:
            return Descent(theta, np.inf, False)
        for count in range(most_steps):
            if watch(theta, local.value):
                break
            if count == _SUBSPACE_STEPS and len(self._free) <= _MOST_EVER_DENSE:
                self._subspace = None
            here = self._expand(theta, local)
            if here is None or not len(here.curvatures):
                break
            edges, newton = here.reached, here.step(0)
            if self._is_refused(edges):
                return Descent(theta, local.value, False, edges)
            distance = np.abs(newton.change / (np.abs(theta) + _typical(theta[self._free]))).max()
            tolerance = _STALLED_TOLERANCE if self._subspace else _STEP_TOLERANCE
            if distance < tolerance and set(newton.blocking) <= set(edges):
                last = self._move(theta, newton)
                theta = theta if last is None else last
                return Descent(theta, local.value, here.is_convex(edges), edges, here)
            while (there := self._advance(here, local.value, damping)) is None:
                damping = max(10 * damping, here.curvatures.min())
                if damping > _MOST_DAMPING:
                    is_done = distance < _STALLED_TOLERANCE and here.is_convex(edges)
                    return Descent(theta, local.value, is_done, edges, here)
            (theta, local), damping = there, damping / 10
        return Descent(theta, local.value, False)

    def _is_refused(self, edges: list[int]) -> bool:
        """Whether one of the edges cannot hold an estimate."""
        reached = (self._domain.edges[i] for i in edges)
        return any(edge.is_assumption or not edge.is_closed for edge in reached)

    def _advance(self, here: Quadratic, value: float, damping: float) -> tuple[Array, Local] | None:
        """Where a step leads, if that is no higher."""
        ceiling = value + _ROUNDING * abs(value)
        theta = self._move(here.theta, here.step(damping))
        local = self._evaluate(theta)
        if theta is not None and local is not None and local.value > ceiling:
            # A long step along a curved valley ends on its wall, from where the floor is near.
            wall = self._expand(theta, local)
            theta = self._move(theta, wall.step(max(damping, _WALL_DAMPING))) if wall else None
            local = self._evaluate(theta)
        return None if theta is None or local is None or local.value > ceiling else (theta, local)

    def _evaluate(self, theta: Array | None) -> Local | None:
        local = None if theta is None else self._objective(theta)
        is_finite = local is not None and np.isfinite(local.value + local.slope.sum())
        return local if is_finite else None

    def _expand(self, theta: Array, local: Local) -> Quadratic | None:
        if self._subspace:
            basis = self._subspace.at(theta, local.slope)
        else:
            basis = self._domain.tangent_basis(theta, self._free)
        try:
            return Quadratic(theta, local, self._domain, self._free, basis)
        except FloatingPointError:
            return None

    def _move(self, theta: Array, step: Step) -> Array | None:
        moved = self._domain.project(theta + step.change, self._free, step.floors)
        return moved if moved is not None and self._domain.contains(moved) else None


def _typical(values: Array) -> float:
    """The size against which a parameter that is itself near zero is judged."""
    return min(1.0, float(np.abs(values).max())) * 1e-3 + 1e-6
