"""From data to mixtures: a search on the pilot, and then EM on all the rows."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from steinman._base.errors import EstimationError, InputError, SteinmanError, quietly
from steinman._base.types import Array, Params
from steinman._data.sample import Sample
from steinman._estimation.recipe import Recipe
from steinman._geometry.sphere import Sphere
from steinman._mixtures.choice import chosen_form, has_closed_form, steps_for
from steinman._mixtures.em import EM, Climb, Collapse, State
from steinman._mixtures.partitions import Space
from steinman._mixtures.pilot import Chunks, draw_pilot
from steinman._mixtures.search import Effort, Search
from steinman._mixtures.sparse import SparseSample, is_sparse
from steinman._mixtures.steps import (
    ByForm,
    NeedsDigits,
    Steps,
    sparse_form,
)
from steinman._mixtures.uniform import Uniform

# The pilot has so many rows a component, so a cluster of a tenth of the average size shows in it.
_PILOT_ROWS_EACH = 300
_LEAST_PILOT_ROWS = 2000
# EM ends when a step gains less than so many nats a row. The second is for a numerical normaliser.
_EXACT, _NUMERICAL = 1e-11, 1e-8
_MOST_CYCLES = 300
# The multiplications in a step on the pilot beyond which fewer starts and moves are tried.
_CHEAP_STEP = 3e6
# A density that is not even shows it at nearly every point, and by more than this many nats.
_PROBES, _SAME = 50, 1e-7


class Outcome(NamedTuple):
    shares: Array
    components: list[Params]
    log_likelihood: float
    converged: bool
    notes: tuple[str, ...] = ()


class Solver:
    """Fits mixtures of up to `most` components, each by `recipe`, to one set of data."""

    def __init__(
        self,
        recipe: Recipe,
        background: Uniform | None,
        data: Sample | Chunks,
        most: int,
        rng: np.random.Generator,
        tick: Callable[[], object] = lambda: None,
    ) -> None:
        self._recipe, self._background, self._rng, self._tick = recipe, background, rng, tick
        rows = max(_LEAST_PILOT_ROWS, _PILOT_ROWS_EACH * most)
        self._pilot = draw_pilot(data, recipe.bound.manifold, rows, int(rng.integers(2**63)))
        self._data = self._pilot if self._pilot.is_whole else data
        self._form = chosen_form(recipe, background)
        self._smaller: State | None = None
        if isinstance(data, SparseSample) and self._form is not sparse_form(recipe.bound):
            raise InputError('A sparse matrix is fitted by method="mle" alone, with no options.')

    def search(self, count: int) -> Outcome:
        """The best mixture of so many components that is found. Ask for them in rising order."""
        return self._with_digits(lambda: self._search(count))

    def refine(self, shares: Array, components: list[Params]) -> Outcome:
        """Where EM leads from a given mixture."""
        return self._with_digits(lambda: self._finish(self._on_all(), shares, components))

    def _with_digits(self, work: Callable[[], Outcome]) -> Outcome:
        with quietly():  # they would speak of rows on their way from one component to another
            try:
                return work()
            except NeedsDigits:
                self._form = self._smaller = None
                return work()

    def _search(self, count: int) -> Outcome:
        on_pilot, on_all = self._em(self._pilot), self._on_all()
        distinct, needed = round(self._pilot.novelty.sum()), count * on_pilot.least_rows
        if distinct == 1:
            raise EstimationError("The rows are all identical.")
        if distinct < needed and (count > 1 or self._background):
            raise EstimationError(
                f"The data have {distinct} distinct rows, too few for so "
                f"many components: each needs {on_pilot.least_rows}."
            )
        search, smaller = Search(on_pilot, self._space, self._rng), self._smaller
        if smaller is not None and len(smaller.components) != count - 1:
            smaller = None
        *found, last = search.best(count, self._effort(count), smaller)
        notes = (
            f"Of {search.tried} starts, {search.collapsed} were dropped because a component shrank "
            "onto a few rows, where the likelihood has no maximum. The data may repeat rows, or "
            "bear fewer components.",
        ) * (2 * search.collapsed > search.tried)

        def finished(climb: Climb) -> Outcome:
            outcome = self._finish(on_all, climb.state.shares, climb.state.components)
            self._smaller = climb.state
            return outcome._replace(notes=notes)

        for climb in found:
            with suppress(Collapse):  # it was on its way there when the search left it
                return finished(climb)
        return finished(last)

    def _finish(self, em: EM, shares: Array, components: list[Params]) -> Outcome:
        tolerance = _EXACT if self._is_closed else _NUMERICAL
        try:
            state, log_likelihood, converged = em.climb(
                em.state(shares, components), tolerance, _MOST_CYCLES
            )
        except Collapse as collapse:
            raise Collapse(f"EM failed: {collapse}.") from None
        return Outcome(state.shares, state.components, log_likelihood, converged)

    def _on_all(self) -> EM:
        return self._em(self._data)

    def _em(self, data: Sample | Chunks) -> EM:
        steps: Steps
        if self._form is None:
            steps = steps_for(self._recipe, data, self._pilot, self._is_closed)
        else:
            steps = ByForm(self._recipe, self._form)
        return EM(steps, self._background, data, self._pilot, self._tick)

    def _effort(self, count: int) -> Effort:
        """As much as the cost of a step allows. It never depends on the clock."""
        if not self._is_closed:
            return Effort(starts=3, patience=2 * count)
        points = self._pilot.points
        thrift = min(1.0, _CHEAP_STEP / (points.size * count)) ** 0.75
        if self._form is None:
            thrift /= 2
        return Effort(max(2, round(6 * thrift)), max(8, round(12 * min(count, 8) * thrift)))

    @cached_property
    def _is_closed(self) -> bool:
        return self._form is not None or has_closed_form(self._recipe, self._pilot.as_sample())

    @cached_property
    def _space(self) -> Space:
        return Space(self._pilot, self._is_axial())

    def _is_axial(self) -> bool:
        """Whether the family gives a point and its opposite the same density."""
        bound, pilot = self._recipe.bound, self._pilot
        if is_sparse(pilot.points) or not isinstance(bound.manifold, Sphere):
            return False
        points = np.vstack([pilot.points[:_PROBES], -pilot.points[:_PROBES]])
        if self._is_closed:
            try:
                whole = EM(self._em(pilot).steps, None, pilot, pilot)
                state = whole.start(np.ones((1, pilot.rows)), [None])
            except SteinmanError:
                return False
            values = state.joint(whole.steps.features(points))
        else:
            theta = bound.model._parameters.draw(np.random.default_rng(0))
            with np.errstate(all="ignore"):
                values = bound.model._log_density_at(theta, points)
        here, opposite = values.reshape(2, -1)
        return bool(np.allclose(here, opposite, rtol=_SAME, atol=_SAME))
