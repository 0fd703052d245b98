"""From one start to a maximum of the likelihood: Newton's method, and what a kink calls for."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy  # its parts are slow to load, and load on first use

from steinman._base.types import Array
from steinman._estimation.likelihood.normaliser import Normaliser
from steinman._estimation.likelihood.objective import LOW_ESS, Likelihood, NegativeLogLikelihood
from steinman._optimize.barrier import Constraint, LogBarrier
from steinman._optimize.newton import Callback, Objective, OptimizeResult, Status, minimize
from steinman._optimize.settings import NewtonSettings

NEWTON = NewtonSettings(max_iter=100, ftol=1e-8)
# Beside a kink a run gives up sooner, since a search without derivatives follows.
WITH_KINKS = replace(NEWTON, ftol=1e-3)

# How often the nodes, or the draws, may be replaced at the end of a run and the run repeated.
_MOST_ROUNDS, _MOST_DRAWINGS = 6, 25
# A run by draws ends early once they keep less than this share of their effective sample size.
_SPENT_DRAWS = 0.15
# A stalled run is probed this many standard errors to either side. At a maximum the log-likelihood
# falls there by half the square of that, and a tenth of the fall tells it from a ridge.
_PROBE = 0.3
_FALL = _PROBE**2 / 20
# Nelder and Mead's search is too slow in more dimensions than this.
_MOST_SIMPLEX = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class LikelihoodRun(OptimizeResult):
    """A run whose value is minus the log-likelihood. It gained `gain` nats from its start.

    One more Newton step promises `gap` more.
    """

    normaliser: Normaliser[Any]
    gain: float
    gap: float
    is_at_barrier: bool = False


def maximise(
    likelihood: Likelihood,
    normaliser: Normaliser[Any],
    callback: Callback,
    max_iter: int = NEWTON.max_iter,
    barrier: tuple[Constraint, float] | None = None,
) -> LikelihoodRun:
    """Go from the normaliser's centre to a maximum. A `barrier` is a constraint and its weight."""
    search = _LocalSearch(
        NegativeLogLikelihood(likelihood, normaliser), callback, max_iter, barrier
    )
    return search.by_draws() if normaliser.is_random else search.by_quadrature()


class _LocalSearch:
    def __init__(
        self,
        loss: NegativeLogLikelihood,
        callback: Callback,
        max_iter: int,
        barrier: tuple[Constraint, float] | None,
    ) -> None:
        self._loss, self._callback, self._likelihood = loss, callback, loss.likelihood
        self._objective: Objective = LogBarrier(loss, *barrier) if barrier else loss
        self._space, self._is_smooth = self._likelihood.spec.free, self._likelihood.model.is_smooth
        self._settings = replace(NEWTON if self._is_smooth else WITH_KINKS, max_iter=max_iter)
        self._gain, self._is_stopped = 0.0, False

    def by_quadrature(self) -> LikelihoodRun:
        """Repeat the run with new nodes, until they confirm the old ones."""
        loss, theta = self._loss, self._loss.normaliser.centre
        for _ in range(_MOST_ROUNDS):
            before, found = self._gain, self._minimize(theta)
            if found.curvature and not (found.converged or self._is_smooth):
                found = self._nelder_mead(found, found.curvature.directions)
            theta = found.theta
            if found.curvature is None or self._gain - before < NEWTON.ftol:
                break
            here = loss.normaliser.at(theta)
            if here and loss.normaliser.is_exact(here):
                break
            if not loss.rebuild(theta):
                return self._result(replace(found, status=Status.STALLED, curvature=None))
        return self._result(found)

    def by_draws(self) -> LikelihoodRun:
        """Repeat the run with new draws, until it ends near their centre."""
        loss = self._loss
        for attempt in range(_MOST_DRAWINGS):
            found = self._minimize(loss.normaliser.centre)
            # Noise alone moves a long θ far from the draws' centre, however often they are renewed.
            is_final = found.converged and attempt > 1
            if self._is_stopped or is_final or loss.relative_ess(found.theta) > LOW_ESS:
                return self._result(found)
            loss.normaliser = self._likelihood.draws(found.theta)
        return self._result(OptimizeResult(found.theta, found.value, Status.MAX_ITER))

    def _minimize(self, theta: Array) -> OptimizeResult:
        loss, values = self._loss, []

        def each_step(member: int, theta: Array, value: float) -> bool:
            values.append(value)
            loss.ceiling = value
            if self._callback(member, theta, value) or loss.rebuilds > self._settings.max_iter:
                self._is_stopped = True
            is_spent = loss.normaliser.is_random and loss.relative_ess(theta) < _SPENT_DRAWS
            return self._is_stopped or is_spent

        loss.ceiling = np.inf
        (found,) = minimize(self._objective, theta[None], self._space, self._settings, each_step)
        self._gain += values[0] - found.value if values else 0
        return found

    def _nelder_mead(self, found: OptimizeResult, directions: Array) -> OptimizeResult:
        """Go on without derivatives, where a kink at a row blocks every Newton step.

        Each of the directions (p, q) is one standard error long.
        """
        likelihood, normaliser, count = self._likelihood, self._loss.normaliser, directions.shape[1]
        if count > _MOST_SIMPLEX or found.active_constraints:
            return found

        def rise(step: Array) -> float:
            theta = self._space.make_feasible(found.theta + directions @ step)
            here = None if np.isnan(theta).any() else normaliser.at(theta)
            if here is None or not normaliser.relative_ess(here) > LOW_ESS:
                return np.inf
            value = likelihood.n * here.log_normalizer - likelihood.unnormalised(theta)
            return float(value - found.value) if np.isfinite(value) else np.inf

        simplex = _PROBE * np.eye(count + 1, count, -1)
        options = {"initial_simplex": simplex, "xatol": NEWTON.ftol**0.5, "fatol": NEWTON.ftol}
        best = scipy.optimize.minimize(rise, simplex[0], method="Nelder-Mead", options=options)
        if not best.fun <= NEWTON.ftol:
            return found
        self._gain -= best.fun
        is_top = all(
            rise(best.x + step) > best.fun + _FALL for step in (*simplex[1:], *-simplex[1:])
        )
        return replace(
            found,
            theta=self._space.make_feasible(found.theta + directions @ best.x),
            value=found.value + best.fun,
            status=Status.CONVERGED if is_top else Status.STALLED,
        )

    def _result(self, found: OptimizeResult) -> LikelihoodRun:
        normaliser = self._loss.normaliser
        gap, is_top = (0.0, True) if found.converged else self._probe(found)
        found = replace(found, status=Status.CONVERGED) if is_top else found
        return LikelihoodRun(**vars(found), normaliser=normaliser, gain=self._gain, gap=gap)

    def _probe(self, found: OptimizeResult) -> tuple[float, bool]:
        """The gap, and whether what stalled the run is only a kink at the top, or rounding."""
        if found.curvature is None or not found.curvature.is_convex:
            return np.inf, False

        def evaluate(theta: Array) -> tuple[Array, Array]:
            return self._objective.value_and_gradient(theta[None], np.zeros(1, dtype=np.intp))

        self._loss.ceiling, newton = np.inf, found.curvature.step
        (value,), (gradient,) = evaluate(found.theta)
        gap = abs(float(gradient @ newton) / 2) if np.isfinite(value) else np.inf
        if not 0 < gap < 2:  # a run that is further from the top of its parabola is not near one
            return gap, False
        for side in (_PROBE, -_PROBE):
            theta = self._space.make_feasible(found.theta + side * newton / np.sqrt(2 * gap))
            if np.isnan(theta).any() or not _FALL < evaluate(theta)[0][0] - value < np.inf:
                return gap, False
        return gap, True
