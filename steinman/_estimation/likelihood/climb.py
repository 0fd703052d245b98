"""From one start to a maximum, with the normaliser's points placed anew as θ leaves them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy  # its parts are slow to load, and load on first use

from steinman._base.errors import InputError
from steinman._base.types import Array
from steinman._estimation.likelihood.normaliser import Normaliser
from steinman._estimation.likelihood.objective import Likelihood, is_rough
from steinman._estimation.solvers.newton import Descent, Local, Watch, descend, is_large
from steinman._estimation.solvers.quadratic import Quadratic

# The most steps in a descent, and the most times that a climb may place its nodes.
PATIENCE = 100
# Nodes are placed anew once reweighting leaves them less than this share of their worth.
_WORN = 0.5
# Draws are dear, so they are followed further, and replaced only between descents. No step leaves
# them less than the first share, a descent ends below the second, and a climb above the third.
_EXHAUSTED, _WORN_DRAWS, _FRESH_DRAWS = 0.03, 0.15, 0.5
# New nodes that let the log-likelihood rise by less than this many nats confirm the old ones.
_SETTLED = 1e-8
# A descent that gains fewer nats than this in so many steps is at a standstill. Beside a kink
# that is seen sooner, as a search without derivatives follows.
_STANDSTILL, _KINKED_STANDSTILL, _STRIDE = 1e-8, 1e-3, 6
_MOST_ROUNDS, _MOST_DRAWINGS = 6, 25
# Worn nodes miss mass, so a step that they show to lose this many nats a row is bad in truth.
_CLEARLY_WORSE = 0.1
# A stalled climb is probed this many standard errors to either side, where at a maximum the
# log-likelihood falls by 0.045 nats. A tenth of that tells it from a ridge that runs on.
_PROBE, _FALL = 0.3, 0.0045
# Only a climb that stalled within this many nats of the top of its parabola is probed.
_NEARLY = 2.0
# The simplex search that passes kinks is too slow in more dimensions than this.
_MOST_CRAWLING = 8
# A curvature below this, where each parameter's own is 1, may be that of an inflection.
_FLAT = 1e-4

Objective = Callable[[Array], Local | None]


@dataclass(frozen=True, eq=False)
class Summit:
    """Where a climb ended. `value` is minus the mean log-likelihood; by draws, up to a constant.

    `gap` is how many nats one more Newton step promises, and `rise` how many the climb gained.
    Along a `ridge` (p,) the log-likelihood hardly curves.
    """

    theta: Array
    value: float
    converged: bool
    normaliser: Normaliser[Any]
    edges: list[int] = field(default_factory=list)
    gap: float = np.inf
    rise: float = 0.0
    ridge: Array | None = None
    is_walled: bool = False


def climb(
    likelihood: Likelihood, normaliser: Normaliser[Any], watch: Watch, patience: int = PATIENCE
) -> Summit:
    """From the normaliser's centre. `watch` sees each step, and ends the climb with True."""
    run = _Climb(likelihood, normaliser, watch, patience)
    return run.by_draws() if normaliser.is_random else run.by_quadrature()


class _Climb:
    def __init__(
        self, likelihood: Likelihood, normaliser: Normaliser[Any], watch: Watch, patience: int
    ) -> None:
        self._likelihood, self._normaliser = likelihood, normaliser
        self._watch, self._patience = watch, patience
        self._value, self._rise, self._placings, self._is_stopped = np.inf, 0.0, 0, False

    def by_quadrature(self) -> Summit:
        theta = self._normaliser.centre
        for _ in range(_MOST_ROUNDS):
            before, found = self._rise, self._descend(self._renewing, theta)
            is_stalled = not (found.converged or self._is_stopped)
            if found.quadratic and is_stalled and is_rough(self._likelihood.model):
                found = self._crawl(found, found.quadratic.unit_directions)
            theta = found.theta
            if self._is_stopped or found.quadratic is None or self._rise - before < _SETTLED:
                break
            here = self._normaliser.at(theta)
            if here and self._normaliser.is_exact(here):
                break
            if not self._renew(theta):
                return self._summit(Descent(theta, found.value, False, found.edges), self._renewing)
        return self._summit(found, self._renewing)

    def by_draws(self) -> Summit:
        for attempt in range(_MOST_DRAWINGS):
            found = self._descend(self._reweighting, self._normaliser.centre)
            # Noise alone moves a long θ far from the draws' centre, however often they are renewed.
            is_final = found.converged and attempt > 1
            if self._is_stopped or is_final or self._worth(found.theta) > _FRESH_DRAWS:
                return self._summit(found, self._reweighting)
            self._normaliser = self._likelihood.draws(found.theta)
        return self._summit(Descent(found.theta, found.value, False), self._reweighting)

    def _descend(self, objective: Objective, theta: Array) -> Descent:
        """The result has a quadratic if it converged, or came to a standstill."""
        unknowns = self._likelihood.unknowns
        rises: list[float] = []
        least = _KINKED_STANDSTILL if is_rough(self._likelihood.model) else _STANDSTILL
        self._value = np.inf

        def is_still() -> bool:
            is_late = len(rises) > _STRIDE and not is_large(unknowns.free)
            return is_late and rises[-1] - rises[-1 - _STRIDE] < least

        def watch(theta: Array, value: float) -> bool:
            self._rise += self._likelihood.n * (self._value - value) if rises else 0
            rises.append(self._rise)
            self._value, self._is_stopped = value, self._watch(theta, value) or self._is_stopped
            is_worn = self._normaliser.is_random and self._worth(theta) < _WORN_DRAWS
            return self._is_stopped or is_worn or is_still()

        parameters, free = unknowns.parameters, unknowns.free
        found = descend(objective, theta, parameters, free, self._patience, watch)
        if found.quadratic or found.edges or self._is_stopped or not is_still():
            return found
        self._value = np.inf
        if (local := objective(found.theta)) is None:
            return found
        try:
            basis = self._likelihood.basis(found.theta)
            quadratic = Quadratic(found.theta, local, unknowns.domain, free, basis)
        except FloatingPointError:
            return found
        return replace(found, edges=quadratic.reached, quadratic=quadratic)

    def _crawl(self, found: Descent, directions: Array) -> Descent:
        """Go on without derivatives, where a kink at a row blocks every Newton step.

        The directions (p, q) have unit curvature.
        """
        likelihood, count = self._likelihood, directions.shape[1]
        if count > _MOST_CRAWLING or found.edges:
            return found

        def place(step: Array) -> Array | None:
            wish = found.theta + directions @ step / np.sqrt(likelihood.n)
            return likelihood.unknowns.parameters.admit(wish, likelihood.unknowns.free)

        def loss(step: Array) -> float:
            here = None if (theta := place(step)) is None else self._normaliser.at(theta)
            if here is None or not self._normaliser.worth(here) > _WORN:
                return np.inf
            value = here.log_total - likelihood.height(here.theta)
            return float(likelihood.n * (value - found.value)) if np.isfinite(value) else np.inf

        simplex = _PROBE * np.eye(count + 1, count, -1)
        options = {"initial_simplex": simplex, "xatol": _SETTLED**0.5, "fatol": _SETTLED}
        best = scipy.optimize.minimize(loss, simplex[0], method="Nelder-Mead", options=options)
        if not best.fun <= _SETTLED or (theta := place(best.x)) is None:
            return found
        self._rise -= best.fun
        is_top = all(
            loss(best.x + step) > best.fun + _FALL for step in (*simplex[1:], *-simplex[1:])
        )
        return replace(
            found, theta=theta, value=found.value + best.fun / likelihood.n, converged=is_top
        )

    def _renewing(self, theta: Array) -> Local | None:
        here = self._normaliser.at(theta)
        if here is not None and np.isnan(here.log_total):
            return None
        if here is None or not self._normaliser.worth(here) > _WORN:
            height, kept = self._likelihood.height(theta), self._normaliser
            is_worse = here is not None and here.log_total - height > self._value + _CLEARLY_WORSE
            if is_worse or not np.isfinite(height) or not self._renew(theta):
                return None
            here = self._normaliser.origin
            if here.log_total - height > self._value:  # the step will be refused
                self._normaliser = kept
                return None
        return self._likelihood.local(here)

    def _renew(self, theta: Array) -> bool:
        self._placings += 1
        if self._placings > self._patience:
            self._is_stopped = True
            return False
        try:
            fresh = self._likelihood.quadrature(theta)
        except InputError:  # θ gives no density
            return False
        self._normaliser = fresh or self._normaliser
        return fresh is not None

    def _reweighting(self, theta: Array) -> Local | None:
        here = self._normaliser.at(theta)
        is_usable = here is not None and self._normaliser.worth(here) > _EXHAUSTED
        return self._likelihood.local(here) if here and is_usable else None

    def _worth(self, theta: Array) -> float:
        here = self._normaliser.at(theta)
        return 0.0 if here is None else self._normaliser.worth(here)

    def _summit(self, found: Descent, objective: Objective) -> Summit:
        normaliser = self._normaliser
        gap, converged = (0.0, True) if found.converged else self._probe(found, objective)
        ridge = None
        if (quadratic := found.quadratic) and (flattest := quadratic.curvatures.min()) < _FLAT:
            ridge = quadratic.unit_directions[:, quadratic.curvatures.argmin()] * np.sqrt(flattest)
        return Summit(
            found.theta, found.value, converged, normaliser, found.edges, gap, self._rise, ridge
        )

    def _probe(self, found: Descent, objective: Objective) -> tuple[float, bool]:
        """The gap, and whether what stalled the climb is only a kink at the top, or rounding."""
        quadratic, n, unknowns = found.quadratic, self._likelihood.n, self._likelihood.unknowns
        self._value = np.inf
        here = objective(found.theta) if quadratic else None
        if quadratic is None or here is None or not quadratic.is_convex(found.edges):
            return np.inf, False
        newton = quadratic.step(0).change
        gap = abs(n * float(here.slope @ newton) / 2)
        if not 0 < gap < _NEARLY:
            return gap, False
        for side in (_PROBE, -_PROBE):
            wish = found.theta + side * newton / np.sqrt(2 * gap)
            theta = unknowns.parameters.admit(wish, unknowns.free)
            there = None if theta is None else objective(theta)
            if there is None or not n * (there.value - here.value) > _FALL:
                return gap, False
        return gap, True
