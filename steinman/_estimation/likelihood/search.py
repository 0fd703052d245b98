"""Where climbs start, and which of their ends is the estimate."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from steinman._base.errors import InputError, SteinmanError, quietly
from steinman._base.types import Array
from steinman._estimation.likelihood import verdict
from steinman._estimation.likelihood.climb import PATIENCE, Summit, climb
from steinman._estimation.likelihood.objective import Likelihood, is_rough, is_seamless
from steinman._estimation.likelihood.walls import within_walls
from steinman._estimation.method import engine_method
from steinman._estimation.solvers import identification
from steinman._estimation.solvers.landmarks import Landmarks
from steinman._estimation.solvers.mirrors import Mirrors
from steinman._estimation.solvers.newton import Watch, is_large
from steinman._estimation.solvers.starts import starts

# Starts are compared on this many rows, and only the best is carried on to all of them. With
# covariates each row has a normaliser, so there are fewer.
_PILOT_ROWS, _COVARIATE_PILOT_ROWS = 1000, 100
# With more nodes than this to a density, or more sets of them, climbs are dear.
_CHEAP_NODES, _CHEAP_PLACINGS = 5000, 8
# The search ends once the best maximum has been reached this often, but never before the least
# number of climbs. A regression, whose links and phases give it more optima, gets a multiple of
# them. So does a rule with so few nodes that climbs cost next to nothing.
_AGREEING, _LEAST_CLIMBS, _MOST_CLIMBS, _MOST_DEAR_CLIMBS = 3, 6, 16, 3
_EFFORT, _QUICK_NODES = 2, 200
_CANDIDATES = 64
# A Stein estimate that lay this many nats a parameter below its maximum may have misled the climb.
_POOR_START = 10.0
# A climb that needs more steps or sets of nodes than this is most likely running away.
_TRIAL = 20
# So is one that, at the pace of its last few steps, needs this many more strides to draw level.
_STRIDE, _HOPELESS = 3, 10
# A step this long leaves a ridge's inflection behind, in units of one row's standard error.
_KICK = 0.5
# Maxima whose log-likelihoods differ by fewer nats than this are one, or its mirror image.
_TIE = 1e-3


class Search:
    def __init__(self, likelihood: Likelihood, tick: Callable[[], object]) -> None:
        self._likelihood, self._unknowns, self._tick = likelihood, likelihood.unknowns, tick
        problem, parameters = likelihood.problem, likelihood.unknowns.parameters
        known = parameters.pack_some(problem.fixed)
        self._guess = np.where(np.isnan(known), parameters.pack_some(problem.start or {}), known)
        self._records, self._weights = likelihood.data._gather(_PILOT_ROWS)
        self._has_covariates = likelihood.data._covariates is not None
        self._refusal: SteinmanError | None = None

    def run(self) -> Summit:
        """Raises if there is no maximum."""
        likelihood, unknowns = self._likelihood, self._unknowns
        identification.require_spread(unknowns, likelihood.data, self._records)
        if not np.isnan(self._guess).any():
            return self._refit(self._guess)
        if (guess := self._from_the_family()) is not None:
            with suppress(SteinmanError):
                return self._refit(guess)
        ordinary = unknowns.ordinary(self._guess)
        if not (is_large(unknowns.free) or is_rough(unknowns.model)):
            identification.require_identifiable(unknowns, ordinary)
        verdict.require_finite(likelihood, ordinary)
        # Where the family's guess has failed, a search for Stein's estimate is long and vain.
        first = self._climb(likelihood, self._stein_start()) if guess is None else None
        ends = [first] if first else []
        if not (first and self._is_enough(first)):
            ends += self._from_landmarks(first)
            ends += self._along_ridge(min(ends, key=lambda end: end.value, default=None))
        if not ends:
            verdict.require_defined(likelihood, ordinary)
            raise self._refusal or InputError("No start gives the data a finite likelihood.")
        ends = [within_walls(likelihood, end, self._watch(likelihood)) for end in ends]
        highest = min(ends, key=lambda end: end.value)
        best = self._best(ends) or highest
        verdict.require_maximum(likelihood, best, self._records)
        verdict.warn_of_rival(likelihood, best, highest)
        mirrors = Mirrors(unknowns, best.theta, self._guess, self._landmarks)
        return replace(best, theta=mirrors.plainest(best.theta))

    def _refit(self, guess: Array) -> Summit:
        """One climb, from a start that was given whole."""
        likelihood, start = self._likelihood, self._admitted(guess)
        if start is None:
            raise InputError("The start does not satisfy the model's constraints.")
        verdict.require_finite(likelihood, start)
        end = self._climb(likelihood, start)
        if end is None:
            verdict.require_defined(likelihood, start)
            raise self._refusal or InputError("The start gives the data no finite likelihood.")
        end = within_walls(likelihood, end, self._watch(likelihood))
        verdict.require_maximum(likelihood, end, self._records)
        return end

    def _is_enough(self, first: Summit) -> bool:
        unknowns = self._unknowns
        if not first.converged:
            return False
        if first.normaliser.is_random or is_large(unknowns.free):
            return True
        if self._is_dear(first) and first.rise < _POOR_START * unknowns.degrees_of_freedom:
            return True
        # The log-likelihood of an exponential family is concave.
        return not is_rough(unknowns.model) and unknowns.is_linear

    def _is_dear(self, end: Summit) -> bool:
        normaliser = end.normaliser
        is_big = normaliser.size > _CHEAP_NODES * normaliser.densities
        return normaliser.is_random or is_big or normaliser.placings > _CHEAP_PLACINGS

    def _from_the_family(self) -> Array | None:
        """Stein's estimate from the family's first guess, or failing that the guess itself."""
        parameters, problem = self._unknowns.parameters, self._likelihood.problem
        first = problem.first_guess(self._likelihood.data) if problem.start is None else {}
        guess = np.where(np.isnan(self._guess), parameters.pack_some(first), self._guess)
        if np.isnan(guess).any():
            return None
        with quietly():
            try:
                near = replace(problem, start=parameters.unpack(guess))
                return parameters.pack(
                    engine_method("stein").estimate(near, self._likelihood.data)[0]
                )
            except SteinmanError:
                return guess

    def _stein_start(self) -> Array | None:
        problem, data = self._likelihood.problem, self._likelihood.data
        family = problem.bound.family
        with quietly():  # they would speak of a mere start
            try:
                has_own = problem.is_standard and "stein" in family.methods
                params = family.estimate(data, "stein") if has_own else None
                if params is None and is_seamless(self._unknowns.model):
                    params = engine_method("stein").estimate(problem, data).params
                return None if params is None else self._unknowns.parameters.pack(params)
            except SteinmanError:
                return None

    def _from_landmarks(self, first: Summit | None) -> list[Summit]:
        """The best maximum that other starts reach, and any climb that went higher without one."""
        likelihood = pilot = self._likelihood
        rows = _COVARIATE_PILOT_ROWS if self._has_covariates else _PILOT_ROWS
        if likelihood.data.rows > rows and not (first and first.normaliser.is_random):
            data = likelihood.data
            pilot = Likelihood(likelihood.problem, data._like(*data._gather(rows)))
            first = first and self._climb(pilot, first.theta, _TRIAL)
        ends = [first] if first else []
        for theta in self._wishes():
            if end := self._climb(pilot, theta, _TRIAL, self._best(ends)):
                ends.append(end)
            if ends and self._is_decided(ends, pilot.n):
                break
        if leader := self._best(ends):
            ends = [e for e in ends if not verdict.is_spike(pilot, leader, e.theta, e.value)]
        chosen = dict.fromkeys([leader, min(ends, key=lambda end: end.value, default=None)])
        again = (
            end if end.normaliser.is_random else self._climb(likelihood, end.theta)
            for end in chosen
            if end and end is not first
        )
        return [end for end in again if end]

    def _along_ridge(self, end: Summit | None) -> list[Summit]:
        """Newton's method comes to rest at an inflection, as a skewed density has at no skew."""
        if end is None or end.ridge is None or self._is_dear(end):
            return []
        wishes = (self._admitted(end.theta + side * end.ridge) for side in (_KICK, -_KICK))
        return [found for theta in wishes if (found := self._climb(self._likelihood, theta))]

    def _is_decided(self, ends: list[Summit], n: float) -> bool:
        leader = self._best(ends)
        if ends[-1].normaliser.is_random:
            return leader is not None or len(ends) >= _MOST_DEAR_CLIMBS
        if leader is None:
            return len(ends) >= (2 * _MOST_DEAR_CLIMBS if self._is_dear(ends[-1]) else _MOST_CLIMBS)
        if self._is_dear(leader) or is_large(self._unknowns.free):
            return len(ends) >= _MOST_DEAR_CLIMBS
        agreeing = sum(n * abs(end.value - leader.value) < _TIE for end in ends)
        is_quick = leader.normaliser.size < _QUICK_NODES
        effort = _EFFORT if self._has_covariates or is_quick else 1
        return len(ends) >= effort * (_LEAST_CLIMBS if agreeing >= _AGREEING else _MOST_CLIMBS)

    def _wishes(self) -> Iterator[Array]:
        """The first starts have plain scalars and the later ones varied, so they take turns."""
        made = [
            *itertools.islice(starts(self._unknowns, self._guess, self._landmarks), _CANDIDATES)
        ]
        wishes = itertools.chain(*zip(made, made[_CANDIDATES // 2 :], strict=False))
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
        patience: int = PATIENCE,
        leader: Summit | None = None,
    ) -> Summit | None:
        """None if θ gives the data no likelihood."""
        if theta is None or not np.isfinite(likelihood.height(theta)):
            return None
        try:
            if normaliser := likelihood.quadrature(theta):
                return climb(likelihood, normaliser, self._watch(likelihood, leader), patience)
            if leader is None:  # or else the two heights could not be compared
                return climb(
                    self._likelihood, self._likelihood.draws(theta), self._watch(likelihood)
                )
        except SteinmanError as error:
            self._refusal = self._refusal or error
        return None

    def _watch(self, likelihood: Likelihood, leader: Summit | None = None) -> Watch:
        """Shows progress, and ends a climb that has joined the leader or will never beat it."""
        values: list[float] = []

        def watch(theta: Array, value: float) -> bool:
            self._tick()
            values.append(value)
            if leader is None:
                return False
            if 0 <= likelihood.n * (value - leader.value) < _TIE:
                return True
            if value < leader.value:
                return verdict.is_spike(likelihood, leader, theta, value)
            if len(values) <= 2 * _STRIDE:
                return False
            return value - leader.value > _HOPELESS * (values[-1 - _STRIDE] - value) > 0

        return watch

    def _admitted(self, theta: Array) -> Array | None:
        return self._unknowns.parameters.admit(theta, self._unknowns.free)

    @cached_property
    def _landmarks(self) -> Landmarks:
        data = self._likelihood.data
        mean = self._weights @ self._records[:, : data.d] / self._weights.sum()
        return Landmarks(self._records, self._weights, data._manifold._periods, mean)
