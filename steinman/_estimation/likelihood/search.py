"""Where climbs start, and which of their ends is the estimate."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from steinman._base.errors import InputError, SteinmanError, SteinmanWarning
from steinman._base.types import Array
from steinman._estimation.likelihood import verdict
from steinman._estimation.likelihood.climb import Summit, climb
from steinman._estimation.likelihood.normaliser import Normaliser
from steinman._estimation.likelihood.objective import Likelihood, is_seamless
from steinman._estimation.method import engine_method
from steinman._estimation.solvers import identification
from steinman._estimation.solvers.landmarks import Landmarks
from steinman._estimation.solvers.mirrors import Mirrors
from steinman._estimation.solvers.newton import is_large
from steinman._estimation.solvers.starts import starts
from steinman._geometry.sample import Sample

# Starts are compared on this many rows; only the best is carried on to all of them.
_PILOT_ROWS = 1000
# With more nodes than this, a maximum that the Stein estimate led to is not challenged.
_CHEAP_NODES = 20_000
# The search ends once the best maximum has been reached this often, but never before the least
# number of climbs. A climb by draws takes seconds, so few are tried.
_AGREEING, _LEAST_CLIMBS, _MOST_CLIMBS, _MOST_DEAR_CLIMBS = 3, 4, 16, 3
_CANDIDATES = 64
# A climb that needs more steps than this is most likely running away.
_PATIENCE = 30
# So is one that, at the pace of its last few steps, needs this many more strides to draw level.
_STRIDE, _HOPELESS = 3, 10
# Maxima whose log-likelihoods differ by fewer nats than this are one, or its mirror image.
_TIE = 1e-3


class Search:
    def __init__(self, likelihood: Likelihood, tick: Callable[[], object]) -> None:
        self._likelihood, self._unknowns, self._tick = likelihood, likelihood.unknowns, tick
        problem, parameters = likelihood.problem, likelihood.unknowns.parameters
        known = parameters.pack_some(problem.fixed)
        self._guess = np.where(np.isnan(known), parameters.pack_some(problem.start or {}), known)
        self._points, self._weights = likelihood.data._gather(_PILOT_ROWS)
        self._refusal: SteinmanError | None = None

    def run(self) -> Summit:
        """Raises if there is no maximum."""
        likelihood, unknowns = self._likelihood, self._unknowns
        identification.require_spread(unknowns, likelihood.data, self._points)
        is_warm = not np.isnan(self._guess).any()
        if not is_warm and not is_large(unknowns.free) and is_seamless(unknowns.model):
            identification.require_identifiable(unknowns, unknowns.ordinary(self._guess))
        start = self._admitted(self._guess) if is_warm else self._stein_start()
        verdict.require_finite(likelihood, start if is_warm else unknowns.ordinary(self._guess))
        first = self._climb(likelihood, start)
        ends = [first] if first else []
        if not is_warm and not (first and self._is_enough(first)):
            ends += self._from_landmarks(first)
        if not ends:
            raise self._refusal or InputError("No start gives the data a finite likelihood.")
        best = self._best(ends) or min(ends, key=lambda end: end.value)
        verdict.require_maximum(likelihood, best, self._points)
        if is_warm:
            return best
        verdict.warn_of_rivals(likelihood, best, ends)
        plainest = Mirrors(unknowns, best.theta, self._guess, self._landmarks).plainest(best.theta)
        return replace(best, theta=plainest)

    def _is_enough(self, first: Summit) -> bool:
        normaliser = first.normaliser
        is_dear = normaliser.is_random or normaliser.size > _CHEAP_NODES
        if is_dear or is_large(self._unknowns.free):
            return first.converged
        # The log-likelihood of an exponential family is concave.
        return (
            first.converged
            and not self._unknowns.model._calculus.is_wide
            and self._unknowns.is_linear
        )

    def _stein_start(self) -> Array | None:
        problem, data = self._likelihood.problem, self._likelihood.data
        family = problem.bound.family
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SteinmanWarning)  # they would speak of a mere start
            try:
                has_own = problem.is_standard and "stein" in family.methods
                params = family.estimate(data, "stein") if has_own else None
                if params is None and is_seamless(self._unknowns.model):
                    params = engine_method("stein").estimate(problem, data).params
                return None if params is None else self._unknowns.parameters.pack(params)
            except SteinmanError:
                return None

    def _from_landmarks(self, first: Summit | None) -> list[Summit]:
        likelihood, data = self._likelihood, self._likelihood.data
        pilot = likelihood
        if data.rows > _PILOT_ROWS and not (first and first.normaliser.is_random):
            pilot = Likelihood(
                likelihood.problem, Sample(data._manifold, self._points, self._weights)
            )
            first = first and self._climb(pilot, first.theta, _PATIENCE)
        ends = [first] if first else []
        for theta in self._wishes():
            leader = self._best(ends)
            if end := self._climb(pilot, theta, _PATIENCE, leader):
                ends.append(end)
            if ends and self._is_decided(ends, pilot.n):
                break
        leader = self._best(ends)
        others = [end for end in ends if end is not first]
        highest = min(others, key=lambda end: end.value, default=None)
        chosen = [leader] if leader and leader is not first else []
        if highest and not highest.converged and (not leader or highest.value < leader.value):
            chosen.append(highest)
        again = (
            end if end.normaliser.is_random else self._climb(likelihood, end.theta)
            for end in chosen
        )
        return [end for end in again if end]

    def _is_decided(self, ends: list[Summit], n: float) -> bool:
        leader, last = self._best(ends), ends[-1].normaliser
        if last.is_random:
            return leader is not None or len(ends) >= _MOST_DEAR_CLIMBS
        if leader and min(end.normaliser.size for end in ends) > _CHEAP_NODES:
            return len(ends) >= _MOST_DEAR_CLIMBS
        agreeing = sum(n * abs(end.value - leader.value) < _TIE for end in ends) if leader else 0
        return len(ends) >= (_LEAST_CLIMBS if agreeing >= _AGREEING else _MOST_CLIMBS)

    def _wishes(self) -> Iterator[Array]:
        wishes = itertools.islice(starts(self._unknowns, self._guess, self._landmarks), _CANDIDATES)
        return (theta for wish in wishes if (theta := self._admitted(wish)) is not None)

    def _best(self, ends: list[Summit]) -> Summit | None:
        """The first of the highest maxima."""
        maxima = [end for end in ends if end.converged]
        lowest = min((end.value for end in maxima), default=0.0)
        return next((e for e in maxima if self._likelihood.n * (e.value - lowest) < _TIE), None)

    def _climb(
        self,
        likelihood: Likelihood,
        theta: Array | None,
        most_steps: int | None = None,
        leader: Summit | None = None,
    ) -> Summit | None:
        """None if θ gives the data no likelihood."""
        if theta is None or not np.isfinite(likelihood.height(theta)):
            return None
        values: list[float] = []

        def watch(theta: Array, value: float) -> bool:
            self._tick()
            values.append(value)
            if leader is None or len(values) <= 2 * _STRIDE:
                return False
            return value - leader.value > _HOPELESS * (values[-1 - _STRIDE] - value) > 0

        try:
            normaliser: Normaliser | None = likelihood.quadrature(theta)
            if normaliser is None and leader is not None:
                return None  # its height could not be compared
            normaliser = normaliser or self._likelihood.draws(theta)
            if normaliser.is_random:
                return climb(self._likelihood, normaliser, watch)
            return climb(likelihood, normaliser, watch, *([most_steps] if most_steps else []))
        except SteinmanError as error:
            self._refusal = self._refusal or error
            return None

    def _admitted(self, theta: Array) -> Array | None:
        return self._unknowns.parameters.admit(theta, self._unknowns.free)

    @cached_property
    def _landmarks(self) -> Landmarks:
        mean = self._weights @ self._points / self._weights.sum()
        return Landmarks(
            self._points, self._weights, self._likelihood.data._manifold._periods, mean
        )
