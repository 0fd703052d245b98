"""The search for the maximum likelihood: where runs start, and which one gives the estimate."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from steinman._base.errors import (
    EstimationError,
    InputError,
    Note,
    SteinmanError,
    Topic,
    quietly,
    warn,
)
from steinman._base.types import Array
from steinman._data.sample import Rows
from steinman._estimation.diagnostics import Wording, diagnostics_of
from steinman._estimation.likelihood.closed_form import (
    ExactLikelihood,
    descend,
    is_concave,
    likelihood_of,
)
from steinman._estimation.likelihood.influence import Maximum
from steinman._estimation.likelihood.interpolated import InterpolatedNormaliser, zonal_of
from steinman._estimation.likelihood.objective import NEWTON, Likelihood, LikelihoodRun, maximise
from steinman._estimation.method import FitSpec, ScoreMoments, method_named
from steinman._estimation.stein.method import Stein
from steinman._models.kinks import has_moving_kink
from steinman._models.singularities import singularities_of
from steinman._optimize.barrier import restore_feasibility
from steinman._optimize.multistart import best_minima, multistart, ranking
from steinman._optimize.newton import Callback, OptimizeResult, Status
from steinman._optimize.settings import MultistartSettings
from steinman._optimize.starts import DataSummary, candidate_starts, canonical, enclosing

MULTISTART = MultistartSettings(max_runs=16, window=3, hopeless=10, rtol=0, atol=1e-3)
# Twice the runs where they cost next to nothing, or links and phases give a regression more optima.
THOROUGH = replace(MULTISTART, min_runs=12, max_runs=32)
EXPENSIVE = replace(MULTISTART, min_runs=3, max_runs=3)
# One run of many that needs more iterations than this is most likely diverging.
_ITERATIONS_OF_A_START = 20
# With covariates each row has a normaliser, so the pilot is smaller.
_COVARIATE_PILOT_ROWS = 100
# A run is cheap with fewer nodes than the first. It is expensive with more than the second, or
# with more sets of them than the third.
_FEW_NODES, _MANY_NODES, _MANY_RULES = 200, 5000, 8
# A Stein estimate that lay this many nats a parameter below its maximum may have misled the run.
_POOR_START = 10.0
# With so many rows for each parameter, a maximum close to Stein's estimate is the highest.
_ROWS_EACH = 100
# With a closed form, so many varied starts that all reach one maximum spare the search.
_UNANIMOUS = 6
# A curvature below this, where each parameter's own is 1, may be that of an inflection.
_FLAT = 1e-4
# A rival must be this many nats higher to be worth a warning.
_HIGHER = 0.1
# A parameter has run off once doubling it would change the log-likelihood by less than this, and
# so many steps have gained no more.
_AT_SUPREMUM, _LEVEL_STEPS = 1e-4, 3
# Every mixture's likelihood is unbounded, by a spike that lifts so few points so many nats above
# all others. That is no rival. Among more rows than the third number it would not be found.
_SPIKE_POINTS, _SPIKE_HEIGHT, _MOST_ROWS = 3, 2.0, 100_000
# The weight of the positivity barrier at each stage. It costs as many nats.
_BARRIER_STAGES = (1e-1, 1e-3, 1e-5, 3e-7)
# A run that stalls where the density falls below this share of its usual height needs a barrier.
_NEAR_ZERO = 0.02
_WORDING = Wording(
    "The search for the maximum likelihood",
    "The likelihood rises",
    "There may be no maximum for these data; if you expect one, pass start={...} near it.",
)


class LikelihoodSearch:
    def __init__(self, spec: FitSpec, data: Rows, tick: Callable[[], object]) -> None:
        self._spec, self._data, self._tick = spec, data, tick
        self._model, self._space, self._guess = spec.bound.compiled, spec.free, spec.guess()
        self._model.require_no_cut(self._model.nonsmooth_parts)
        self._diagnostics = diagnostics_of(self._model, self._space)
        self._likelihood = likelihood_of(spec, data)
        self._pilot = data.subsample(MULTISTART.pilot_rows)
        self._rows = self._pilot.gather()[0]
        self._negligible = _AT_SUPREMUM / data.n
        self._refusal: SteinmanError | None = None
        self.moments: ScoreMoments | None = None

    def run(self) -> tuple[Array, list[Note]]:
        """The estimate, and what a summary should say of it. Raises if there is no maximum."""
        self._diagnostics.require_spread(self._data, self._rows)
        spec = self._spec
        guess = spec.guess(spec.first_guess(self._pilot)) if spec.start is None else self._guess
        found = self._descend(guess) or self._search(guess)
        if isinstance(self._likelihood, ExactLikelihood):
            self._likelihood.require_right(found.theta, self._rows)
        notes = self._diagnostics.boundary_notes(found)
        notes += self._diagnostics.edge_notes(found.theta, self._rows)
        if found.is_at_barrier:
            text = (
                "The estimate is held where the density just stays positive, so normal intervals "
                "are rough."
            )
            notes.append(Note(text, Topic.BOUNDARY))
        if found.normaliser.is_random:
            is_at_kink = has_moving_kink(self._model, self._space, found.theta, self._data)
            maximum = Maximum(self._likelihood, found.normaliser, found.theta, is_at_kink)
            notes.append(maximum.monte_carlo_note())
            self.moments = maximum.moments
        return found.theta, notes

    def _descend(self, guess: Array) -> LikelihoodRun | None:
        """The maximum by plain Newton on a closed form, unless something calls for a search."""
        model, space, likelihood = self._model, self._space, self._likelihood
        if not (isinstance(likelihood, ExactLikelihood) or zonal_of(model)) or model.support.edges:
            return None
        if not model.is_smooth or space.is_large:
            return None
        if is_incomplete := np.isnan(guess).any():
            count = 1 if is_concave(model, space) else _UNANIMOUS
            starts = candidate_starts(model, space, guess, self._summary, count)
        else:
            starts = space.make_feasible(guess[None])
        pilot = likelihood if self._pilot.is_whole else likelihood_of(self._spec, self._pilot)
        found = descend(likelihood, pilot, starts)
        if found is None or not self._is_plain_maximum(found):
            return None
        return self._canonical(found) if is_incomplete else found

    def _is_plain_maximum(self, run: LikelihoodRun) -> bool:
        """Whether it is no inflection and no limit, and surely gives a density."""
        assert run.curvature is not None
        return bool(
            run.curvature.eigenvalues.min() > _FLAT
            and self._diagnostics.is_periodic(run.theta, self._rows)
            and not self._diagnostics.has_diverged(run.theta, self._rows, self._negligible)
            and (
                isinstance(run.normaliser, InterpolatedNormaliser)  # which has tried every angle
                or singularities_of(self._model).is_nowhere_negative(run.theta, self._rows)
            )
        )

    def _from_start(self, guess: Array) -> LikelihoodRun:
        """One run, from a start that was given whole."""
        start = self._space.make_feasible(guess)
        if np.isnan(start).any():
            raise InputError("The start does not satisfy the model's constraints.")
        self._require_inside(start)
        if (found := self._run(self._likelihood, start)) is None:
            raise self._no_start(start, "The start gives the data no finite likelihood.")
        return self._with_positivity_barrier(found)

    def _search(self, own_guess: Array) -> LikelihoodRun:
        if not np.isnan(self._guess).any():
            return self._require_maximum(self._from_start(self._guess))
        spec, likelihood, diagnostics = self._spec, self._likelihood, self._diagnostics
        first = None
        if has_guess := not np.isnan(own_guess).any():
            near = self._stein_estimate(
                replace(spec, start=self._model.parameters.unpack(own_guess))
            )
            with suppress(SteinmanError):
                found = self._from_start(own_guess if near is None else near)
                first = found if found.limit else None
                return self._require_maximum(found)
        generic = self._model.parameters.generic(self._guess, self._space)
        # That check reads slopes, so it would miss a parameter that only moves an edge.
        if self._model.is_smooth and not (self._space.is_large or self._model.support.edges):
            diagnostics.require_identifiable(generic)
        self._require_inside(generic)

        # Where the family's guess has failed, a search for Stein's estimate is long and vain.
        if not has_guess:
            first = self._run(likelihood, self._stein_estimate(spec))
        if first and first.status is Status.MAX_ITER and not _is_expensive(first):
            # Its value is that of old nodes, and may be too low to compare with others.
            first = self._run(likelihood, first.theta, _ITERATIONS_OF_A_START) or first
        runs = [first] if first else []
        if not (first and self._is_enough(first)):
            runs += self._multistart(first, is_brief=has_guess and first is not None)
            runs += self._past_inflection(min(runs, key=lambda run: run.value, default=None))
        if not runs:
            raise self._no_start(generic, "No start gives the data a finite likelihood.")

        runs = [self._with_positivity_barrier(run) for run in runs]
        maxima = best_minima(runs, MULTISTART, lambda *_: False)
        highest = min(runs, key=lambda run: run.value)
        best = maxima[0] if maxima else highest
        best = self._require_maximum(best)
        self._warn_of(highest, best)
        return self._canonical(best)

    def _canonical(self, run: LikelihoodRun) -> LikelihoodRun:
        to_canonical = canonical(self._model, self._space, self._summary, run.theta)
        return replace(run, theta=to_canonical(run.theta, self._guess))

    # Starts

    def _stein_estimate(self, spec: FitSpec) -> Array | None:
        """A consistent start, or None if Stein's method gives none."""
        if self._model.support.edges:  # Stein's estimate then starts from this one
            return None
        stein = spec.by(method_named(spec.bound.family, Stein.name))
        with quietly(), suppress(SteinmanError):  # they would speak of a mere start
            if not self._model.nonsmooth_parts or stein.method.has_closed_form(stein, self._data):
                return self._model.parameters.pack(stein.estimate(self._data).params)
        return None

    def _is_enough(self, first: LikelihoodRun) -> bool:
        """Whether the run from Stein's estimate makes other starts needless, or too costly."""
        if not first.converged:
            return False
        if first.normaliser.is_random or self._space.is_large:
            return True
        count = self._spec.degrees_of_freedom
        has_many_rows = min(self._data.rows, self._data.n) >= _ROWS_EACH * count
        if (has_many_rows or _is_expensive(first)) and first.gain < _POOR_START * count:
            return True
        # The log-likelihood of an exponential family is concave.
        return self._model.is_smooth and self._model.is_exponential_family(self._space)

    def _multistart(self, first: LikelihoodRun | None, is_brief: bool) -> list[LikelihoodRun]:
        """The best maximum that other starts reach, and any run that went higher without one.

        It `is_brief` where it only checks the supremum that a family's own guess has led to.
        """
        pilot, has_covariates = self._likelihood, self._model.has_covariates
        rows = self._data.subsample(_COVARIATE_PILOT_ROWS) if has_covariates else self._pilot
        if not (rows.is_whole or (first and first.normaliser.is_random)):
            pilot = likelihood_of(self._spec, rows)
            first = first and self._run(pilot, first.theta, _ITERATIONS_OF_A_START)
        if first and is_brief:  # as a known optimum, it ends the runs that lag behind it
            first = replace(first, status=Status.CONVERGED)
        runs = [first] if first else []

        def local(theta: Array, callback: Callback) -> LikelihoodRun | None:
            theta = enclosing(self._model, self._space, theta, self._pilot)
            if not self._is_regular(theta):
                return None
            # A value from draws cannot be compared with a maximum that is known.
            may_draw = not any(run.converged for run in runs)
            if run := self._run(pilot, theta, _ITERATIONS_OF_A_START, callback, may_draw):
                runs.append(run)
            return run

        starts = candidate_starts(
            self._model, self._space, self._guess, self._summary, MULTISTART.candidates
        )
        if not is_brief:  # plain and varied starts by turns
            starts = np.stack(np.split(starts, 2), axis=1).reshape(starts.shape)
        is_spike = partial(_is_spike, pilot)
        effort = None if is_brief else self._effort
        found = multistart(local, starts, MULTISTART, is_spike, list(runs), effort)
        best, highest = ranking(found, MULTISTART, is_spike)
        chosen = [run for run in dict.fromkeys([*best[:1], highest]) if run and run is not first]
        again = (
            r if r.normaliser.is_random else self._run(self._likelihood, r.theta) for r in chosen
        )
        return [run for run in again if run]

    def _is_regular(self, start: Array) -> bool:
        """Whether the derivatives of the normaliser hold there, despite any edge."""
        try:
            self._diagnostics.require_regular_edges(start, self._rows)
        except EstimationError as error:
            self._refusal = self._refusal or error
            return False
        return True

    def _effort(self, run: LikelihoodRun) -> MultistartSettings:
        """As many runs as suit the cost of the best so far, or else of the last."""
        if run.normaliser.is_random:
            return replace(EXPENSIVE, min_runs=1, agreeing=1)
        if not run.converged:
            return (
                replace(MULTISTART, max_runs=MULTISTART.min_runs)
                if _is_expensive(run)
                else MULTISTART
            )
        if _is_expensive(run) or self._space.is_large:
            return EXPENSIVE
        if self._model.support.edges:  # nodes are placed anew as the edges move
            return EXPENSIVE if self._model.has_covariates else MULTISTART
        return (
            THOROUGH
            if self._model.has_covariates or run.normaliser.size < _FEW_NODES
            else MULTISTART
        )

    def _past_inflection(self, run: LikelihoodRun | None) -> list[LikelihoodRun]:
        """Newton's method comes to rest at an inflection, as a skewed density has at no skew."""
        if run is None or run.curvature is None or _is_expensive(run):
            return []
        directions, eigenvalues, *_ = run.curvature
        if not eigenvalues.min() < _FLAT:
            return []
        # Half of what one row's standard error would be, if the parameters were independent.
        step = directions[:, eigenvalues.argmin()] * np.sqrt(eigenvalues.min() * self._data.n) / 2
        starts = self._space.make_feasible(np.array([run.theta + step, run.theta - step]))
        return [found for theta in starts if (found := self._run(self._likelihood, theta))]

    @cached_property
    def _summary(self) -> DataSummary:
        return DataSummary(self._pilot)

    # Runs

    def _run(
        self,
        likelihood: Likelihood,
        theta: Array | None,
        max_iter: int = NEWTON.max_iter,
        callback: Callback | None = None,
        may_draw: bool = True,
    ) -> LikelihoodRun | None:
        """A run from θ, or None if θ gives the data no likelihood."""
        if theta is not None:
            theta = enclosing(self._model, self._space, theta, likelihood.data)
        if (
            theta is None
            or np.isnan(theta).any()
            or not np.isfinite(likelihood.unnormalised(theta))
        ):
            return None
        values: list[float] = []

        def each_step(member: int, theta: Array, value: float) -> bool:
            values.append(value)
            # Further on, rounding would make up maxima.
            is_level = (
                len(values) > _LEVEL_STEPS and values[-1 - _LEVEL_STEPS] - value < _AT_SUPREMUM
            )
            return self._each_step(callback, member, theta, value) or bool(
                is_level and self._limit(theta)
            )

        try:
            if normaliser := likelihood.quadrature(theta):
                run = maximise(likelihood, normaliser, each_step, max_iter)
            elif may_draw:
                draws = self._likelihood.draws(theta)
                run = maximise(self._likelihood, draws, partial(self._each_step, None))
            else:
                return None
            self._diagnostics.require_periodic(run.theta, self._rows)
        except SteinmanError as error:
            self._refusal = self._refusal or error
            return None
        if run.active_constraints or run.normaliser.is_random:
            return run
        limit = self._limit(run.theta)
        return replace(run, status=Status.STALLED, limit=limit) if limit else run

    def _limit(self, theta: Array) -> str:
        return self._diagnostics.limit(theta, self._rows, self._negligible)

    def _each_step(
        self, callback: Callback | None, member: int, theta: Array, value: float
    ) -> bool:
        self._tick()
        return callback is not None and callback(member, theta, value)

    def _with_positivity_barrier(self, run: LikelihoodRun) -> LikelihoodRun:
        """The maximum among the θ that give a density, if a run left those or stalled at their end.

        That is ρ = ½ for 1 + 2ρ cos θ. No domain says where it lies, so a logarithmic barrier on
        the density's lowest point holds the run inside, and is then taken away by stages.
        """
        singularities = singularities_of(self._model)
        # The lowest point is sought by a random search, which finds it only in a few dimensions.
        # In more, draws would show a negative density, but a closed form has none.
        if (
            (self._model.manifold.dim > 3 and not self._model.log_normalizer)
            or run.normaliser.is_random
            or not singularities.can_be_undefined
            or self._model.support.edges
        ):
            return run
        min_density = partial(
            singularities.min_density, rows=self._data.gather(_COVARIATE_PILOT_ROWS)[0]
        )
        if run.converged and singularities.is_clear_of_zero(run.theta, self._rows):
            return run
        if not min_density(run.theta)[0] < (-NEWTON.xtol if run.converged else _NEAR_ZERO):
            return run
        theta = restore_feasibility(run.theta, min_density, _NEAR_ZERO, self._space)
        failed = replace(run, status=Status.STALLED)
        for weight in _BARRIER_STAGES:
            try:
                normaliser = None if np.isnan(theta).any() else self._likelihood.quadrature(theta)
            except InputError:
                return failed
            if normaliser is None:
                return failed
            callback = partial(self._each_step, None)
            run = maximise(self._likelihood, normaliser, callback, barrier=(min_density, weight))
            theta = run.theta
        status = Status.CONVERGED if run.gap < MULTISTART.atol / 10 else run.status
        return replace(run, status=status, is_at_barrier=True)

    # Refusals and warnings

    def _require_maximum(self, run: LikelihoodRun) -> LikelihoodRun:
        if run.limit:  # new nodes give the supremum its digits
            run = self._run(self._likelihood, run.theta) or run
        if run.limit:
            self._diagnostics.require_determined(run.theta, self._rows)
            supremum = (
                self._likelihood.as_written(run.theta)
                - self._likelihood.unnormalised(run.theta)
                - run.value
            )
            raise EstimationError(
                f"{_WORDING.search} did not converge: the log-likelihood rises towards "
                f"{supremum:.4f} as {run.limit}, and has all but reached that at "
                f"{self._diagnostics.describe(run.theta)}. Fit the limiting model, or hold what "
                "runs off at such a value with fixed={...}."
            )
        self._diagnostics.require_convergence(run, self._rows, _WORDING)
        return run

    def _require_inside(self, theta: Array) -> None:
        """Refuse a row on a boundary at which the density has a pole or a zero, whatever θ is."""
        for block, _ in self._likelihood.blocks():
            if block.on_boundary.any():
                is_bad = block.on_boundary & ~np.isfinite(
                    self._likelihood.density.values(block, theta)[0]
                )
                if is_bad.any():
                    raise EstimationError(
                        f"The likelihood has no maximum: row {block.row_numbers[is_bad.argmax()]} "
                        "lies on the boundary, where the density is infinite or zero. Use "
                        'method="stein", which allows for such rows, or leave them out.'
                    )

    def _no_start(self, theta: Array, message: str) -> SteinmanError:
        """The error for a search without a run. It names any row at which θ gives no density."""
        if self._refusal and self._model.support.edges:
            return self._refusal
        for block, _ in self._likelihood.blocks():
            is_finite = np.isfinite(self._likelihood.density.values(block, theta)[0])
            if not is_finite.all():
                return InputError(
                    f"The density is zero, infinite or undefined at row "
                    f"{block.row_numbers[is_finite.argmin()]}, so there is no likelihood to "
                    f"start from at {self._diagnostics.describe(theta)}. Pass another "
                    "start={...}, or select the part of the manifold that the density lives on "
                    "with restrict."
                )
        return self._refusal or InputError(message)

    def _warn_of(self, rival: LikelihoodRun, found: LikelihoodRun) -> None:
        """Warn if a run went higher without finding a maximum."""
        gain = found.value - rival.value
        if found.normaliser.is_random or rival.normaliser.is_random or not gain > _HIGHER:
            return
        if not _is_spike(self._likelihood, rival.theta, rival.value, found):
            warn(
                f"The estimate is only a local maximum. The log-likelihood is higher by {gain:.3g} "
                f"towards {self._diagnostics.describe(rival.theta)}, where the search found none; "
                "a limiting case of the model may suit the data, or another start={...}."
            )


def _is_expensive(run: LikelihoodRun) -> bool:
    normaliser = run.normaliser
    return (
        normaliser.is_random or normaliser.size > _MANY_NODES or len(normaliser.rules) > _MANY_RULES
    )


def _is_spike(likelihood: Likelihood, theta: Array, value: float, maximum: OptimizeResult) -> bool:
    """Whether θ beats a maximum only by a peak on a few rows, or on rows that are tied."""
    gain, data = maximum.value - value, likelihood.data
    if not gain > 0 or data.rows > _MOST_ROWS or data.covariates is not None:
        return False
    rows, weights = data.gather()
    new, old = likelihood.model.log_density(np.array([theta, maximum.theta]), rows)
    new += (gain - (new - old) @ weights) / data.n  # so that they share a normaliser
    on_peak = new > old.max() + _SPIKE_HEIGHT
    is_narrow = len(np.unique(rows[on_peak], axis=0)) <= _SPIKE_POINTS
    return bool(is_narrow and (new - old)[on_peak] @ weights[on_peak] > gain)
