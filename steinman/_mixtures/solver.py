"""From data to mixtures: a search on the pilot, and then EM on all the rows."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from steinman._base import limits
from steinman._base.errors import EstimationError, InputError, SteinmanError, quietly
from steinman._base.types import Array, Params
from steinman._data.alignment import is_sparse
from steinman._data.sample import RowSource
from steinman._data.sparse import SparseRows
from steinman._estimation.method import FitSpec
from steinman._geometry.sphere import Sphere
from steinman._mixtures.bound import Uniform
from steinman._mixtures.em import EM, Collapse, EMRun, EMState
from steinman._mixtures.initialisation import Partitions, Pilot
from steinman._mixtures.m_steps import (
    ByForm,
    MStep,
    PrecisionLoss,
    form_for,
    m_step_for,
    sparse_form,
)
from steinman._mixtures.split_merge import Effort, SplitMergeSearch
from steinman._models.symmetry import is_even

# The pilot has so many rows a component, so a cluster of a tenth of the average size shows in it.
_PILOT_ROWS_EACH = 300
_LEAST_PILOT_ROWS = 2000
# EM ends when a step gains less than so many nats a row. The second is for a numerical normaliser.
_EXACT, _NUMERICAL = 1e-11, 1e-8
_MOST_CYCLES = 300
# The multiplications in a step on the pilot beyond which fewer starts and moves are tried.
_CHEAP_STEP = 3e6


class FoundMixture(NamedTuple):
    shares: Array
    components: list[Params]
    log_likelihood: float
    converged: bool
    notes: tuple[str, ...] = ()


class MixtureSolver:
    """Fits mixtures of up to `most` components, each by `spec`, to one set of data."""

    def __init__(
        self,
        spec: FitSpec,
        background: Uniform | None,
        data: RowSource,
        most: int,
        rng: np.random.Generator,
        tick: Callable[[], object] = lambda: None,
    ) -> None:
        self._spec, self._background, self._rng, self._tick = spec, background, rng, tick
        rows = max(_LEAST_PILOT_ROWS, _PILOT_ROWS_EACH * most)
        self._pilot = Pilot(data, rows, int(rng.integers(2**63)))
        limits.ARRAY.check(self._pilot.rows * most, f"A step of EM with {most:,} components holds")
        self._data = self._pilot if self._pilot.is_whole else data
        self._form = form_for(spec) if background is None or background.is_constant else None
        self._smaller: EMState | None = None
        if isinstance(data, SparseRows) and self._form is not sparse_form(spec.bound):
            raise InputError('A sparse matrix is fitted by method="mle" alone, with no options.')

    def search(self, count: int) -> FoundMixture:
        """The best mixture of so many components that is found. Ask for them in rising order."""
        return self._with_precision(lambda: self._search(count))

    def refine(self, shares: Array, components: list[Params]) -> FoundMixture:
        """Where EM leads from a given mixture."""
        return self._with_precision(lambda: self._finish(self._on_all(), shares, components))

    def _with_precision(self, work: Callable[[], FoundMixture]) -> FoundMixture:
        with quietly():  # they would speak of rows on their way from one component to another
            try:
                return work()
            except PrecisionLoss:
                self._form = self._smaller = None
                return work()

    def _search(self, count: int) -> FoundMixture:
        on_pilot, on_all = self._em(self._pilot), self._on_all()
        distinct, needed = (
            round(self._pilot.inverse_multiplicity.sum()),
            count * on_pilot.least_rows,
        )
        if distinct == 1:
            raise EstimationError("The rows are all identical.")
        if distinct < needed and (count > 1 or self._background):
            raise EstimationError(
                f"The data have {distinct} distinct rows, too few for so "
                f"many components: each needs {on_pilot.least_rows}."
            )
        search, smaller = SplitMergeSearch(on_pilot, self._partitions, self._rng), self._smaller
        if smaller is not None and len(smaller.components) != count - 1:
            smaller = None
        *found, last = search.best(count, self._effort(count), smaller)
        notes: tuple[str, ...] = ()
        if 2 * search.collapsed > search.tried:
            notes = (
                f"Of {search.tried} starts, {search.collapsed} were dropped because a component "
                "shrank onto a few rows, where the likelihood has no maximum. The data may repeat "
                "rows, or bear fewer components.",
            )

        def finished(run: EMRun) -> FoundMixture:
            found_mixture = self._finish(on_all, run.state.shares, run.state.components)
            self._smaller = run.state
            return found_mixture._replace(notes=notes)

        for run in found:
            with suppress(Collapse):  # it was on its way there when the search left it
                return finished(run)
        return finished(last)

    def _finish(self, em: EM, shares: Array, components: list[Params]) -> FoundMixture:
        tolerance = _EXACT if self._is_closed else _NUMERICAL
        try:
            state, log_likelihood, converged = em.run(
                em.state(shares, components), tolerance, _MOST_CYCLES
            )
        except Collapse as collapse:
            raise type(collapse)(f"EM failed: {collapse}.") from None
        return FoundMixture(state.shares, state.components, log_likelihood, converged)

    def _on_all(self) -> EM:
        return self._em(self._data)

    def _em(self, data: RowSource) -> EM:
        m_step: MStep
        if self._form is None:
            m_step = m_step_for(self._spec, data, self._pilot, self._is_closed)
        else:
            m_step = ByForm(self._spec, self._form)
        return EM(m_step, self._background, data, self._pilot, self._tick)

    def _effort(self, count: int) -> Effort:
        """As much as the cost of a step allows. It never depends on the clock."""
        if not self._is_closed:
            return Effort(starts=3, max_failures=2 * count)
        points = self._pilot.points
        share = min(1.0, _CHEAP_STEP / (points.size * count)) ** 0.75
        if self._form is None:
            share /= 2
        return Effort(max(2, round(6 * share)), max(8, round(12 * min(count, 8) * share)))

    @cached_property
    def _is_closed(self) -> bool:
        return self._form is not None or self._spec.method.has_closed_form(
            self._spec, self._pilot.as_rows()
        )

    @cached_property
    def _partitions(self) -> Partitions:
        return Partitions(self._pilot, self._is_axial())

    def _is_axial(self) -> bool:
        """Whether the family gives a point and its opposite the same density."""
        bound, pilot = self._spec.bound, self._pilot
        if is_sparse(pilot.points) or not isinstance(bound.manifold, Sphere):
            return False
        if not self._is_closed:
            theta = bound.compiled.parameters.draw(np.random.default_rng(0))
            return is_even(partial(bound.compiled.log_density, theta), pilot.points)
        try:
            whole = EM(self._em(pilot).m_step, None, pilot, pilot)
            state = whole.start(np.ones((1, pilot.rows)), [None])
        except SteinmanError:
            return False
        return is_even(lambda points: state.joint(whole.m_step.features(points))[0], pilot.points)
