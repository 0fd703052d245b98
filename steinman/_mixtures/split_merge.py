"""The search for the best mixture on the pilot: a few starts, and then one move after another.

A move takes away a component that the others can spare, and puts a new one where it may do more:
into one half of another, or onto a group of rows. It is kept if EM then goes higher.
This searches over partitions and needs no derivative of a family, so `multistart` cannot serve.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from steinman._base.types import Array, Params
from steinman._mixtures.em import EM, Collapse, EMRun, EMState, normalised
from steinman._mixtures.initialisation import Partitions
from steinman._optimize.starts import indicators

# In nats a row. Runs that end this close have found the same maximum, or one as good.
_ROUGH = 1e-5
_BETTER = 10 * _ROUGH
_CYCLES = 30
# If every start collapses, this many times as many are tried before giving up.
_PERSISTENCE = 4
# The background's share of every row at the start, from which it can grow.
_FIRST_BACKGROUND = 0.05
# A new component starts with at least this share of the rows of an average one.
_SMALLEST_BIRTH = 0.03

Proposal = tuple[Array, Sequence[Params | None]]
"""Responsibilities (parts, m), and for each component the parameters to start from, if any."""


@dataclass(frozen=True)
class Effort:
    """How many starts to make, and after how many moves in a row that fail to stop."""

    starts: int
    max_failures: int


class SplitMergeSearch:
    """Counts in `tried` and `collapsed` how the runs of the last call to `best` ended."""

    def __init__(self, em: EM, partitions: Partitions, rng: np.random.Generator) -> None:
        self._em, self._partitions, self._rng = em, partitions, rng
        self._has_background = em.background is not None
        self.tried = self.collapsed = 0
        self._last_failure = Collapse("the rows do not fall into so many groups")

    def best(self, count: int, effort: Effort, smaller: EMState | None = None) -> list[EMRun]:
        """Ever better runs, the best first. `smaller` is a fit with a component fewer."""
        self.tried = self.collapsed = 0
        found: list[EMRun] = []
        if count == 1 and not self._has_background:
            self._try((np.ones((1, self._partitions.size)), [None]), found)
        else:
            for number in range(_PERSISTENCE * effort.starts):
                if number >= effort.starts and found:
                    break
                self._try(self._start(count, number), found)
                if smaller is not None:
                    self._try(self._grown(*self._without(smaller, None), number), found)
            failures = 0
            while found and failures < effort.max_failures:
                state = found[0].state
                rest = self._without(state, self._spare(state))
                failures = 0 if self._try(self._grown(*rest, self.tried), found) else failures + 1
        if not found:
            raise type(self._last_failure)(
                f"Every start failed: in the last, {self._last_failure}."
            )
        return found

    def _try(self, proposal: Proposal, found: list[EMRun]) -> bool:
        """Run EM, and put the result first in `found` if it is clearly the best."""
        goal = found[0].log_likelihood + _BETTER * self._em.data.n if found else -math.inf
        self.tried += 1
        try:
            run = self._em.run(self._em.start(*proposal), _ROUGH, _CYCLES, goal)
        except Collapse as collapse:
            self.collapsed += 1
            self._last_failure = collapse
            return False
        if run.log_likelihood > goal:
            found.insert(0, run)
        return run.log_likelihood > goal

    def _start(self, count: int, number: int) -> Proposal:
        partitions, least = self._partitions, self._em.least_rows
        if self._has_background and number % 2:
            labels = partitions.densest(count, least, self._rng)
        elif number % 3 == 2:
            labels = partitions.clusters(count, self._rng)
        else:
            labels = partitions.merged(count, least, self._rng)
        shares = indicators(labels, count + self._has_background)
        if self._has_background:
            shares *= 1 - _FIRST_BACKGROUND
            shares[-1] += _FIRST_BACKGROUND
        return shares, [None] * count

    def _spare(self, state: EMState) -> int:
        """A component at random, most often the one without which least likelihood is lost."""
        joint, weights = self._em.on_pilot(state), self._partitions.weights
        count = len(state.components)
        shares, log_density = normalised(joint.copy())
        second = np.partition(joint, -2, axis=0)[-2] - log_density
        with np.errstate(divide="ignore"):
            rest = np.maximum(np.log1p(-np.minimum(shares[:count], 1)), second)
            kept = rest @ weights - weights.sum() * np.log1p(-state.shares[:count])
        odds = 1 / np.arange(1, count + 1) ** 1.5
        return int(self._rng.choice(np.argsort(-kept), p=odds / odds.sum()))

    def _without(self, state: EMState, spare: int | None) -> tuple[Array, Array, list[Params]]:
        """The responsibilities and the log-density under the other parts, and those parts."""
        kept = [k for k in range(len(state.shares)) if k != spare]
        others = [params for k, params in enumerate(state.components) if k != spare]
        return *normalised(self._em.on_pilot(state)[kept]), others

    def _grown(
        self, shares: Array, log_density: Array, components: list[Params], number: int
    ) -> Proposal:
        """The same parts after a new first component, which the moves make in turn."""
        parent = None
        if number % 2 and components:
            masses = shares[: len(components)] @ self._partitions.weights
            parent = int(self._rng.choice(len(masses), p=masses / masses.sum()))
            new = shares[parent] * self._half(shares[parent] * self._partitions.weights)
            shares[parent] -= new
        else:
            new = self._group(log_density, len(components) + 1, is_misfit=number % 4 == 0)
            shares *= 1 - new
        if self._has_background:  # one that has died away gets another chance
            shares[-1] += _FIRST_BACKGROUND * (shares[-1].mean() < _FIRST_BACKGROUND / 10) / 10
        return np.vstack([new, shares]), [
            None if parent is None else components[parent],
            *components,
        ]

    def _half(self, weights: Array) -> Array:
        """Which rows lie at one end of a component or, now and then, at its core."""
        partitions = self._partitions
        if self._rng.random() < 0.25:
            places = partitions.distances(partitions.means(weights[None]))[0]
        else:
            places = partitions.lengthwise(weights, self._rng)
        order = np.argsort(places)
        cut = np.searchsorted(
            np.cumsum(weights[order]), self._rng.uniform(0.2, 0.8) * weights.sum()
        )
        return np.asarray(places <= places[order[cut]], dtype=np.float64)

    def _group(self, log_density: Array, count: int, is_misfit: bool) -> Array:
        """The neighbours of any row, or of one of those that are fitted worst."""
        partitions, rng = self._partitions, self._rng
        average = partitions.size / count
        least = max(self._em.least_rows + 1, _SMALLEST_BIRTH * average)
        size = round(least * max(average / least, 1) ** rng.random() ** (1 + is_misfit))
        if is_misfit:
            row = np.argsort(log_density)[int(average ** rng.random()) - 1]
        else:
            row = rng.choice(partitions.size, p=partitions.weights / partitions.weights.sum())
        return partitions.neighbours(int(row), size).astype(np.float64)
