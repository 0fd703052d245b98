"""EM, with one pass over the rows an iteration.

Every third step starts from an extrapolation, as in SQUAREM (Varadhan and Roland, Scand. J.
Statist. 35, 2008). It is the log-densities that are extrapolated, not the parameters, so it serves
any family, whatever constraints its parameters have.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from steinman._base.errors import EstimationError, SteinmanError
from steinman._base.types import Array, Params
from steinman._data.sample import Rows, RowSource
from steinman._mixtures.bound import Uniform
from steinman._mixtures.initialisation import Pilot
from steinman._mixtures.m_steps import IMPOSSIBLE, MStep, Near

# A smaller log-responsibility changes no sum, and would lead to slow subnormal numbers.
_FLOOR = -200.0
# The longest extrapolation grows by this factor when it succeeds, and shrinks when it fails.
_STEP_FACTOR = 4.0
# An extrapolation shorter than this is not worth its pass.
_WORTHWHILE = 1.2
# A run is given up if so many more cycles, each as good as the last, would not reach its goal.
_OUTLOOK = 12
# A component's rows share their responsibilities, so it may fall this far short of a whole count.
_SHARED = 0.5
_UNDEFINED = "the density was zero, infinite or undefined at some rows, as it may be on a boundary"


class Collapse(EstimationError):
    """A component has lost its rows, or has shrunk onto a few."""


class UndefinedDensity(Collapse):
    """Some rows have no likelihood, whatever the number of components."""


class EMState:
    """A mixture, ready to be evaluated. `shares` end with the background's, if there is one."""

    def __init__(
        self, m_step: MStep, background: Uniform | None, shares: Array, components: Sequence[Params]
    ) -> None:
        self.shares, self.components = shares, list(components)
        self._background, self._densities = background, m_step.densities(components)
        self._logs = np.log(np.maximum(shares, np.finfo(float).tiny))[:, None]
        self.on_pilot: Array | None = None

    def joint(self, features: Any) -> Array:
        """The logarithm of each part's share times its density, (parts, b)."""
        values = self._densities(features)
        if self._background is not None:
            level = np.broadcast_to(self._background.logpdf(features), values.shape[1:])
            values = np.vstack([values, level])
        values += self._logs
        return values

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"on_pilot": None}


class EMRun(NamedTuple):
    state: EMState
    log_likelihood: float
    converged: bool


@dataclass(frozen=True)
class PassTotals:
    """What a pass finds: with each part's weight, the number of rows that it holds."""

    log_likelihood: float
    masses: Array
    rows: Array
    statistics: Any

    def __add__(self, other: PassTotals) -> PassTotals:
        return PassTotals(
            self.log_likelihood + other.log_likelihood,
            self.masses + other.masses,
            self.rows + other.rows,
            self.statistics + other.statistics,
        )


class EM:
    """The steps of one kind of mixture on one set of data, which may be the pilot itself."""

    def __init__(
        self,
        m_step: MStep,
        background: Uniform | None,
        data: RowSource,
        pilot: Pilot,
        tick: Callable[[], object] = lambda: None,
    ) -> None:
        self.m_step, self.background, self.data, self.pilot = m_step, background, data, pilot
        self._tick, self._features = tick, m_step.features(pilot.points)
        self.least_rows = least_rows(m_step.spec.degrees_of_freedom, pilot.manifold.dim)

    def state(self, shares: Array, components: Sequence[Params]) -> EMState:
        return EMState(self.m_step, self.background, shares, components)

    def on_pilot(self, state: EMState) -> Array:
        """`EMState.joint` at the pilot's rows. It is kept, so never write to it."""
        if state.on_pilot is None:
            state.on_pilot = state.joint(self._features)
        return state.on_pilot

    def start(self, responsibilities: Array, near: Near) -> EMState:
        """The mixture that fits these shares (parts, m) of the pilot's rows."""
        return self.maximise(self._pilot_totals(responsibilities, 0.0, near), near)

    def expect(self, *terms: tuple[float, EMState]) -> PassTotals:
        """One pass, under a mixture or under a combination of the logarithms of several."""
        self._tick()

        def on_pilot() -> tuple[Array, Array]:
            return normalised(sum(factor * self.on_pilot(state) for factor, state in terms))

        if self.data is self.pilot:
            shares, log_density = on_pilot()
            near = terms[-1][1].components
            return self._pilot_totals(shares, float(log_density @ self.pilot.weights), near)
        totals: PassTotals = self.data.map_reduce(partial(_pass, self.m_step, terms))
        statistics = self.m_step.with_pilot(
            totals.statistics, self.pilot, lambda: on_pilot()[0] * self.pilot.weights
        )
        return replace(totals, statistics=statistics)

    def maximise(self, totals: PassTotals, near: Near) -> EMState:
        count = len(near)
        if not IMPOSSIBLE * self.pilot.weights.min() / 2 < totals.log_likelihood < math.inf:
            raise UndefinedDensity(_UNDEFINED)
        if not self._are_enough(totals.rows, count):
            raise Collapse(f"a component shrank onto fewer than {self.least_rows} distinct rows")
        try:
            components = self.m_step.solve(
                totals.statistics, totals.masses[:count], near, self.data
            )
            return self.state(totals.masses / totals.masses.sum(), components)
        except SteinmanError as error:
            raise Collapse(f'a component could not be fitted to its rows ("{error}")') from None

    def run(self, state: EMState, tolerance: float, cycles: int, goal: float = -math.inf) -> EMRun:
        """Iterate until a step gains less than `tolerance` a row, or the goal is out of sight."""
        here, max_step = self.expect((1.0, state)), _STEP_FACTOR
        for _ in range(cycles):
            first = self.maximise(here, state.components)
            there = self.expect((1.0, first))
            gain = abs(there.log_likelihood - here.log_likelihood)
            if there.log_likelihood + _OUTLOOK * _STEP_FACTOR * gain < goal:
                return EMRun(first, there.log_likelihood, False)
            second = self.maximise(there, first.components)  # which also vouches for the first
            if gain <= tolerance * self.data.n:
                return EMRun(first, there.log_likelihood, True)
            before, extrapolated = here.log_likelihood, None
            length = min(self._length(state, first, second), max_step)
            if length > _WORTHWHILE and self.m_step.spec.method.maximises_likelihood:
                extrapolated = self._squarem_step(
                    state, first, second, length, there.log_likelihood
                )
                max_step = (
                    max(max_step, _STEP_FACTOR * length)
                    if extrapolated
                    else max(length / _STEP_FACTOR, _STEP_FACTOR / 2)
                )
            state, here = extrapolated or (second, self.expect((1.0, second)))
            if here.log_likelihood + _OUTLOOK * abs(here.log_likelihood - before) < goal:
                return EMRun(state, here.log_likelihood, False)
        self.maximise(here, state.components)
        return EMRun(state, here.log_likelihood, False)

    def _are_enough(self, rows: Array, count: int) -> bool:
        """Whether each component holds enough rows. Of a lone one, the family is the judge."""
        return len(rows) == 1 or bool(rows[:count].min() >= self.least_rows - _SHARED)

    def _length(self, *states: EMState) -> float:
        """How many steps' worth to extrapolate, from the way that two steps slowed down."""
        start, middle, end = map(self.on_pilot, states)
        weights = normalised(middle.copy())[0] * self.pilot.weights
        step = middle - start
        second_difference = end - middle - step
        slowing = float(np.vdot(weights * second_difference, second_difference))
        return math.sqrt(float(np.vdot(weights * step, step)) / slowing) if slowing > 0 else 1.0

    def _squarem_step(
        self, start: EMState, middle: EMState, end: EMState, length: float, least: float
    ) -> tuple[EMState, PassTotals] | None:
        terms = ((1 - length) ** 2, start), (2 * length * (1 - length), middle), (length**2, end)
        with suppress(Collapse):
            state = self.maximise(self.expect(*terms), end.components)
            totals = self.expect((1.0, state))
            is_sound = self._are_enough(totals.rows, len(end.components))
            if is_sound and least <= totals.log_likelihood < math.inf:
                return state, totals
        return None

    def _pilot_totals(self, shares: Array, log_likelihood: float, near: Near) -> PassTotals:
        weights = shares * self.pilot.weights
        statistics = self.m_step.reduce(self._features, weights[: len(near)], near)
        return PassTotals(
            log_likelihood,
            weights.sum(axis=1),
            shares @ self.pilot.inverse_multiplicity,
            statistics,
        )


def least_rows(parameters: int, dim: int) -> int:
    """The distinct rows that a component must hold: two numbers for each parameter, and three.

    On a curve one for each will do, or the eight points of a compass could not bear two.
    """
    return max(3, math.ceil(2 * parameters / max(dim, 2)))


def normalised(joint: Any) -> tuple[Array, Array]:
    """Responsibilities (parts, b), written over `joint`, and the log-density (b,)."""
    with np.errstate(invalid="ignore"):
        top = joint.max(axis=0)
        joint -= top
        np.exp(np.maximum(joint, _FLOOR, out=joint), out=joint)
        sums = joint.sum(axis=0)
        joint *= 1 / sums
        return joint, top + np.log(sums)


def _pass(m_step: MStep, terms: Sequence[tuple[float, EMState]], data: Rows) -> PassTotals:
    (_, state), totals = terms[-1], None
    count = len(state.components)
    for points, weights in data.blocks(m_step.block_rows(count)):
        features = m_step.features(points)
        if len(terms) == 1:
            joint: Any = state.joint(features)
        else:
            joint = sum(factor * each.joint(features) for factor, each in terms)
        if weights is None:
            shares, log_density = normalised(joint)
            masses = rows = shares.sum(axis=1)
            log_likelihood = float(log_density.sum())
        else:
            joint[:, weights == 0] = 0  # whatever the density is there
            shares, log_density = normalised(joint)
            rows, log_likelihood = shares @ (weights > 0), float(log_density @ weights)
            shares *= weights
            masses = shares.sum(axis=1)
        if not math.isfinite(log_likelihood):
            raise UndefinedDensity(_UNDEFINED)
        statistics = m_step.reduce(features, shares[:count], state.components)
        block = PassTotals(log_likelihood, masses, rows, statistics)
        totals = block if totals is None else totals + block
    assert totals is not None
    return totals
