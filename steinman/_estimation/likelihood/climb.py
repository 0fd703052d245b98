"""From one start to a maximum, with the normaliser's points placed anew as θ leaves them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Array
from steinman._estimation.likelihood.normaliser import Normaliser, Weighed
from steinman._estimation.likelihood.objective import Likelihood
from steinman._estimation.solvers.newton import Descent, Local, Watch, descend

# Nodes are placed anew once reweighting leaves them less than this share of their worth.
_WORN = 0.5
# Draws are dear, so they are followed further, and are replaced only between descents.
_EXHAUSTED, _WORN_DRAWS, _FRESH_DRAWS = 0.03, 0.15, 0.5
# A smooth rule keeps its digits while no node's probability changes by more nats than this.
_SLIGHT = 1.0
# New nodes that let the log-likelihood rise by less than this many nats confirm the old ones.
_SETTLED = 1e-8
_MOST_ROUNDS, _MOST_DRAWINGS = 6, 25
MOST_STEPS = 100
# A stalled climb is probed this many standard errors to either side, where at a maximum the
# log-likelihood falls by 0.045 nats. A tenth of that tells it from a ridge that runs on.
_PROBE, _FALL = 0.3, 0.0045
# Only a climb that stalled within this many nats of the top of its parabola is probed.
_NEARLY = 2.0


@dataclass(frozen=True, eq=False)
class Summit:
    """Where a climb ended. `value` is minus the mean log-likelihood; by draws, up to a constant."""

    theta: Array
    value: float
    converged: bool
    normaliser: Normaliser
    edges: list[int] = field(default_factory=list)


def climb(
    likelihood: Likelihood,
    normaliser: Normaliser,
    watch: Watch,
    most_steps: int = MOST_STEPS,
) -> Summit:
    """From the normaliser's centre. `watch` sees each step, and ends the climb with True."""
    run = _Climb(likelihood, normaliser, watch, most_steps)
    return run.by_draws() if normaliser.is_random else run.by_quadrature()


class _Climb:
    def __init__(
        self, likelihood: Likelihood, normaliser: Normaliser, watch: Watch, most_steps: int
    ) -> None:
        self._likelihood, self._normaliser = likelihood, normaliser
        self._watch, self._most_steps = watch, most_steps
        self._first = self._value = np.inf
        self._is_stopped = False

    def by_quadrature(self) -> Summit:
        theta = self._normaliser.centre
        for attempt in range(_MOST_ROUNDS):
            found = self._descend(self._renewing, theta, lambda _: False)
            theta, gain = found.theta, self._likelihood.n * (self._first - found.value)
            if self._is_stopped or found.quadratic is None or (attempt and gain < _SETTLED):
                break
            normaliser, here = self._normaliser, self._normaliser.at(theta)
            if here and normaliser.is_smooth and here.shift(normaliser.origin) < _SLIGHT:
                break
            if not self._renew(theta):
                return Summit(theta, found.value, False, normaliser, found.edges)
        return self._summit(found, self._renewing)

    def by_draws(self) -> Summit:
        for attempt in range(_MOST_DRAWINGS):
            found = self._descend(
                self._reweighting, self._normaliser.centre, lambda t: self._overlap(t) < _WORN_DRAWS
            )
            overlap = self._overlap(found.theta)
            # Noise alone moves a long θ far from the draws' centre, however often they are renewed.
            is_final = found.converged and attempt > 1
            if self._is_stopped or overlap > _FRESH_DRAWS or is_final:
                return self._summit(found, self._reweighting)
            self._normaliser = self._likelihood.draws(found.theta)
        return Summit(found.theta, found.value, False, self._normaliser, found.edges)

    def _descend(
        self,
        objective: Callable[[Array], Local | None],
        theta: Array,
        is_over: Callable[[Array], bool],
    ) -> Descent:
        self._first = self._value = np.inf

        def watch(theta: Array, value: float) -> bool:
            self._first, self._value = value if self._first == np.inf else self._first, value
            self._is_stopped = self._watch(theta, value)
            return self._is_stopped or is_over(theta)

        unknowns = self._likelihood.unknowns
        return descend(
            objective, theta, unknowns.parameters, unknowns.free, self._most_steps, watch
        )

    def _renewing(self, theta: Array) -> Local | None:
        here = self._normaliser.at(theta)
        if here is not None and np.isnan(here.log_total):
            return None
        if here is None or not here.overlap(self._normaliser.origin) > _WORN:
            # Worn nodes miss mass, so a step that looks bad with them is worse in truth.
            height = self._likelihood.height(theta)
            is_worse = here is not None and here.log_total - height > self._value + 1
            if is_worse or not np.isfinite(height):
                return None
            kept = self._normaliser
            if not self._renew(theta):
                return None
            here = self._normaliser.origin
            if here.log_total - height > self._value:
                self._normaliser = kept
        return self._likelihood.local(here)

    def _renew(self, theta: Array) -> bool:
        try:
            fresh = self._likelihood.quadrature(theta)
        except InputError:  # θ gives no density
            return False
        self._normaliser = fresh or self._normaliser
        return fresh is not None

    def _reweighting(self, theta: Array) -> Local | None:
        here = self._weighed(theta)
        is_usable = here.overlap(self._normaliser.origin) > _EXHAUSTED
        return self._likelihood.local(here) if is_usable else None

    def _overlap(self, theta: Array) -> float:
        return self._weighed(theta).overlap(self._normaliser.origin)

    def _weighed(self, theta: Array) -> Weighed:
        here = self._normaliser.at(theta)
        assert here is not None
        return here

    def _summit(self, found: Descent, objective: Callable[[Array], Local | None]) -> Summit:
        normaliser = self._normaliser
        converged = found.converged or self._is_peak(found, objective)
        return Summit(found.theta, found.value, converged, normaliser, found.edges)

    def _is_peak(self, found: Descent, objective: Callable[[Array], Local | None]) -> bool:
        """Whether what stalled the climb is a kink at the top, or rounding."""
        quadratic, n, unknowns = found.quadratic, self._likelihood.n, self._likelihood.unknowns
        self._value = np.inf
        here = objective(found.theta) if quadratic else None
        if quadratic is None or here is None or not quadratic.is_convex(found.edges):
            return False
        newton = quadratic.step(0).change
        gain = -n * float(here.slope @ newton) / 2
        if not 0 < gain < _NEARLY:
            return False
        for side in (_PROBE, -_PROBE):
            theta = unknowns.parameters.admit(
                found.theta + side * newton / np.sqrt(2 * gain), unknowns.free
            )
            there = None if theta is None else objective(theta)
            if there is None or not n * (there.value - here.value) > _FALL:
                return False
        return True
