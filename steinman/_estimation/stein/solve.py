"""Solves Stein's equations: directly if they are linear, and else by a search."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from steinman._base.errors import (
    EstimationError,
    InputError,
    Note,
    SteinmanError,
    Topic,
    is_silenced,
    progress,
    quietly,
    warn,
)
from steinman._base.linalg import null_directions
from steinman._base.types import Array, Params
from steinman._data.sample import Rows, RowSource, in_memory
from steinman._estimation.diagnostics import NO_EFFECT, Wording, empty_mode_notes, require_density
from steinman._estimation.method import FitSpec, Solution
from steinman._estimation.stein.edges import edge_start, solve_with_edges
from steinman._estimation.stein.equations import Equations, SteinObjective, objective_of
from steinman._estimation.stein.linear import LinearStatistics, linear_system
from steinman._estimation.stein.steps import minimize_steps
from steinman._models.modes import empty_mode
from steinman._models.singularities import Singularity, singularities_of
from steinman._optimize.barrier import restore_feasibility
from steinman._optimize.multistart import multistart, ranking, tie
from steinman._optimize.newton import Callback, OptimizeResult, Status, minimize
from steinman._optimize.secant import MANY_ROWS, minimize_from_pilot
from steinman._optimize.settings import MultistartSettings, NewtonSettings
from steinman._optimize.starts import DataSummary, candidate_starts, canonical

NEWTON = NewtonSettings()
# One run of many that needs more iterations than this is most likely diverging.
FROM_A_START = NewtonSettings(max_iter=40)
# For a second try, where a long first step may have leapt over the minimum into a spike.
CAUTIOUS = NewtonSettings(damping=1.0)
MULTISTART = MultistartSettings()
# Links and phases give a regression more optima.
WITH_COVARIATES = replace(MULTISTART, candidates=576, min_runs=18)
# A long θ gets a few starts, of which only the small parameters are fitted to the pilot.
FOR_LARGE = replace(MULTISTART, candidates=16, max_runs=3)

KINK = Singularity((), has_cusp=False, has_zero=False, has_kink=True)

# Log-densities that differ by less than this many nats at every row are one fit.
_SAME_FIT = 1e-3
# Shares of a density's usual height. One that falls below zero by less than the first is raised
# to the second; one that falls further was never meant for the whole manifold. One that stays
# above the third is well clear of zero.
_SHALLOW, _CLEARANCE, _CLEAR = 0.5, 1e-6, 1e-2
# Divergence is judged over so many steps. A sum of squares creeps if they gain less than the first
# share of it, yet more than the second share of what those before gained. A loss that has doubled
# is a spike if one row holds the third share of it.
_WINDOW = 8
_LEVEL, _CREEPING, _ONE_ROW = 1e-5, 0.03, 0.99
# At a root the mean of ψ is rounding; at any other minimum it is of the order of ψ/√n.
_ROOT_TOLERANCE = 1e-7
# At a regular minimum, a unit of the loss's curvature moves the score by about one unit.
_IRREGULAR = 1e-4
_WORDING = Wording(
    "The search",
    "The fit improves",
    'The estimate may not exist for these data, though that of method="mle" may; if you expect it '
    "to, pass start={...} near it.",
)


def solve(
    spec: FitSpec, equations: Equations, data: RowSource, whitener: Array | None = None
) -> Solution:
    """The estimate, which minimises ‖whitener E[ψ]‖ where there are spare equations."""
    model, guess, rows = equations.model, spec.guess(), in_memory(data)

    def checked(theta: Array, solution: Solution) -> Solution:
        require_density(model, theta, rows)
        if spec.start is not None and is_silenced():  # a refit, of which nobody would hear
            return solution
        notes = empty_mode_notes(model, equations.space, theta, rows)
        return replace(solution, notes=solution.notes + notes)

    if model.support.edges:
        guess = edge_start(spec, data)
        if at_edge := solve_with_edges(equations, data, guess):
            return checked(model.parameters.read(at_edge.params), at_edge)
    if equations.is_solved_directly:
        sums = data.map_reduce(partial(_linear_statistics, equations, guess))
        theta = linear_system(equations).solve(sums, guess, whitener)
        if equations.space.domain.contains(theta):
            return checked(theta, Solution(model.parameters.unpack(theta)))
    with progress("fitting", "steps") as tick:
        search, found = partial(_Search, equations, data, tick), None
        if spec.start is None and not model.support.edges and (first := spec.first_guess(rows)):
            from_guess = search(spec.guess(first))
            try:
                found = from_guess.run(whitener)
            except EstimationError:
                if from_guess.has_met_singularity:  # it has tried two sets of equations already
                    raise
        solution = checked(*(found or search(guess).run(whitener)))
        if solution.has_empty_mode and np.isnan(guess).any():
            with quietly(), suppress(SteinmanError):
                other = checked(*search(guess, avoids_empty_modes=True).run(whitener))
                solution = solution if other.has_empty_mode else other
    return solution


def _linear_statistics(equations: Equations, guess: Array, data: Rows) -> LinearStatistics:
    return linear_system(equations).reduce(data, guess)


def solve_near(
    equations: Equations, data: RowSource, start: Params, singularity: Singularity | None
) -> Solution:
    """The estimate by one run from a start, with test functions that are settled already."""
    parameters, whitener = equations.model.parameters, None
    theta = parameters.read(start)
    if singularity is not None:
        equations = equations.with_polynomials(singularity)
        with np.errstate(all="ignore"):
            whitener = equations.best_whitener(theta, data)
    objective = objective_of(equations, data, whitener)
    found = _local_minimum(objective, theta, FROM_A_START)
    if not found.converged:
        raise EstimationError("The equations have no solution near the start.")
    return Solution(parameters.unpack(found.theta), singularity=singularity)


def _local_minimum(
    objective: SteinObjective,
    theta: Array,
    settings: NewtonSettings,
    callback: Callback | None = None,
) -> OptimizeResult:
    if objective.equations.has_steps:
        return minimize_steps(objective, theta, callback)
    return minimize(objective, theta[None], objective.equations.space, settings, callback)[0]


def is_diverging(objective: SteinObjective, theta: Array, values: list[float]) -> bool:
    """Whether a run with these values creeps towards a limit, or falls into a spike on one row."""
    if len(values) <= 2 * _WINDOW:
        return False
    first, middle, last = values[-1 - 2 * _WINDOW :: _WINDOW]
    if not objective.equations.is_score_matching:
        return _CREEPING * (first - middle) < middle - last < _LEVEL * last
    if not last < 2 * middle < 0:
        return False
    rows = objective.equations.rows
    losses = np.concatenate([rows.values(block, theta)[0] for block, _ in objective.blocks()])
    return bool(-losses.min() > _ONE_ROW * np.abs(losses).sum())


class _Search:
    """`guess` holds the fixed values and any start, and NaN for the rest.

    A list of runs holds the best, and then any rival that went lower without finding a minimum.
    """

    def __init__(
        self,
        equations: Equations,
        data: RowSource,
        tick: Callable[[], object],
        guess: Array,
        avoids_empty_modes: bool = False,
    ) -> None:
        self._equations, self._data, self._guess, self._tick = equations, data, guess, tick
        self._model, self._space = equations.model, equations.space
        self._avoids_empty_modes, self.has_met_singularity = avoids_empty_modes, False
        self._diagnostics, self._singularities = (
            equations.diagnostics,
            singularities_of(self._model),
        )
        at_hand = in_memory(data)
        mean = at_hand.total() / data.n  # which also checks every row
        self._pilot = at_hand.subsample(MULTISTART.pilot_rows, by_weight=at_hand.is_uneven)
        self._is_whole = at_hand is data and self._pilot.is_whole
        self._summary = DataSummary(self._pilot, mean)
        self._rows = self._summary.rows
        self._diagnostics.require_spread(at_hand, self._rows)
        if not (self._space.is_large or self._model.nonsmooth_parts):  # probes may miss a kink
            self._diagnostics.require_identifiable(
                self._model.parameters.generic(guess, self._space)
            )
        self._probes = self._singularities.probes(self._rows)

    def run(self, whitener: Array | None) -> tuple[Array, Solution]:
        equations, singularity, notes = self._equations, None, []
        if equations.is_score_matching:
            runs, singularity = self._consistent(equations)
        else:
            runs = self._from_score_matching(whitener) or self._multistart(equations, whitener)
        if singularity:
            equations = equations.with_polynomials(singularity)
            if not self._is_whole:  # or the weighting would depend on the subsample
                runs = [self._two_steps(equations, self._data, runs[0].theta)]
            whitener = equations.best_whitener(runs[0].theta, self._data)
        objective = objective_of(equations, self._data, whitener)
        if singularity:
            runs = [self._minimize(objective, runs[0].theta)]
            notes.append(self._note_on_polynomials(singularity, runs[0], equations.count))

        found, *rivals = self._on_all_rows(objective, runs)
        self._require_solution(objective, found)
        for rival in rivals:
            self._warn_of(rival, found)
        theta = found.theta
        if singularity and (positive := self._made_positive(found)) is not None:
            theta = positive
            notes.append(
                Note("The estimate is held where the density just stays positive.", Topic.BOUNDARY)
            )
        theta = canonical(self._model, self._space, self._summary, theta)(theta, self._guess)
        notes += self._diagnostics.boundary_notes(found)
        if equations.has_steps:
            notes.append(Note("The standard errors assume that the model is true."))
        return theta, Solution(self._model.parameters.unpack(theta), tuple(notes), singularity)

    # Which test functions

    def _consistent(self, equations: Equations) -> tuple[list[OptimizeResult], Singularity | None]:
        """Score matching on the pilot; or polynomials, with the singularity that calls for them."""
        runs, singularity = self._match_scores(equations)
        if not singularity:
            return runs, None
        self.has_met_singularity = True
        polynomials = equations.with_polynomials(singularity)
        found = self._multistart(polynomials, polynomials.gradient_whitener(self._pilot))[0]
        found = self._two_steps(polynomials, self._pilot, found.theta)
        if found.converged and not self._singularity(found):
            # The search had strayed: where the data put the density, it is smooth.
            objective = objective_of(equations, self._pilot, None, self._probes)
            matched = self._minimize(objective, found.theta)
            if matched.converged and not self._singularity(matched):
                return [matched], None
        return [found], singularity

    def _two_steps(self, equations: Equations, data: RowSource, theta: Array) -> OptimizeResult:
        """Hansen's estimate from a start: by a weighting that needs none, and then the best."""
        first = objective_of(equations, data, equations.gradient_whitener(data))
        theta = self._minimize(first, theta).theta
        second = objective_of(equations, data, equations.best_whitener(theta, data))
        return self._minimize(second, theta)

    def _match_scores(
        self, equations: Equations
    ) -> tuple[list[OptimizeResult], Singularity | None]:
        """The minima of the loss, and any singularity that makes them worthless."""
        if self._space.is_large:
            return self._multistart(equations), None
        # Values of θ that give no density have lower minima, so they are the last resort.
        runs = self._multistart(equations, probes=self._probes)
        best, singularity = runs[0], self._singularity(runs[-1]) or self._singularity(runs[0])
        is_settled = self._probes is None or best.converged or best.active_constraints
        if is_settled or self._singularity(best, at_rows=True):
            return runs, singularity
        unbounded = self._multistart(equations)[0]
        is_sound = unbounded.converged and not self._singularity(unbounded)
        if is_sound and (not singularity or self._min_density(unbounded.theta)[0] < -_SHALLOW):
            return [unbounded], None
        return runs, singularity

    def _singularity(self, run: OptimizeResult, at_rows: bool = False) -> Singularity | None:
        """The one that the rows come near; or any at all, if the run is stuck without cause."""
        if not np.isfinite(run.value):
            return None
        is_stuck = not (at_rows or run.converged or run.active_constraints)
        if self._equations.kinks.in_default_tests(run.theta, self._rows):
            return KINK
        with np.errstate(all="ignore"):
            found = self._singularities.near(run.theta, self._rows, anywhere=is_stuck)
        return KINK if found is None and is_stuck and self._model.nonsmooth_parts else found

    def _note_on_polynomials(
        self, singularity: Singularity, run: OptimizeResult, count: int
    ) -> Note:
        if self._singularity(run):
            cause = "The density has or comes near"
        else:
            cause = "Score matching strays towards a density with"
        text = (
            f"{cause} {singularity}, where the default test functions (∂log p/∂θ) are not valid, "
            f"so {count} polynomials took their place."
        )
        return Note(text, Topic.TEST_FUNCTIONS)

    # From where

    def _from_score_matching(self, whitener: Array | None) -> list[OptimizeResult]:
        """Other equations may have many roots. The right one is near any consistent estimate."""
        if not np.isnan(self._guess).any():
            return []
        matched = self._consistent(self._equations.score_matching)[0][0]
        if not (matched.converged or self._space.is_large):
            return []
        return [self._minimize(objective_of(self._equations, self._pilot, whitener), matched.theta)]

    def _multistart(
        self, equations: Equations, whitener: Array | None = None, probes: Array | None = None
    ) -> list[OptimizeResult]:
        objective = objective_of(equations, self._pilot, whitener, probes)
        if self._space.is_large:
            return self._starts_for_large(objective)
        settings = WITH_COVARIATES if self._model.has_covariates else MULTISTART
        if equations.has_steps:  # runs to one minimum end on different steps
            settings = replace(settings, rtol=0.1)
        starts, values = self._ranked_starts(objective, settings)
        if equations.is_score_matching and (
            equations.kinks.in_default_tests(starts[0], self._rows)
            or self._singularities.has_true_cusp(starts[0], self._rows)
        ):
            return [OptimizeResult(starts[0], values[0], Status.STOPPED)]

        def local(theta: Array, callback: Callback) -> OptimizeResult:
            run = self._minimize(objective, theta, FROM_A_START, callback)
            if not self._avoids_empty_modes or run.status is Status.STOPPED:
                return run
            is_sound = empty_mode(self._model, self._space, run.theta, self._pilot) is None
            return run if is_sound else OptimizeResult(run.theta, np.inf, Status.STOPPED)

        runs = multistart(local, starts, settings, objective.is_degenerate)
        best, lowest = ranking(runs, settings, objective.is_degenerate)
        assert lowest is not None
        if lowest.status not in (Status.CONVERGED, Status.STOPPED) and np.isfinite(lowest.value):
            # A run into a spike on one row can end where rounding leaves the loss no value.
            further = self._minimize(objective, lowest.theta)
            runs[runs.index(lowest)] = lowest = further if np.isfinite(further.value) else lowest
            best = ranking(runs, settings, objective.is_degenerate).best
        if not best:
            return [lowest]
        if self._has_idle_parameter(best[0]):  # any run that went lower says more of the data
            deepest = min(runs, key=lambda run: run.value)
            if deepest.value < best[0].value - tie(best[0].value, settings):
                return [deepest]
        chosen = best[0]
        if len(best) > 1:
            rank = canonical(self._model, self._space, self._summary, chosen.theta).rank
            chosen = min(best, key=lambda run: rank(run.theta))
        rival = ranking([chosen, lowest], settings, objective.is_degenerate).lowest
        return [chosen] if rival is chosen or lowest.converged else [chosen, lowest]

    def _has_idle_parameter(self, run: OptimizeResult) -> bool:
        """Whether a bound has left a parameter with no effect, as κ = 0 does a direction."""
        if not run.active_constraints:
            return False
        scores = self._model.score(run.theta, self._rows, self._space.axes)
        return bool((np.ptp(scores, axis=1) < NO_EFFECT).any())

    def _ranked_starts(
        self, objective: SteinObjective, settings: MultistartSettings
    ) -> tuple[Array, Array]:
        """Starts and their values: by turns in the varied order of their making, and by value."""
        model, space = self._model, self._space
        starts = candidate_starts(model, space, self._guess, self._summary, settings.candidates)
        if np.isnan(starts).all():
            drawn = model.parameters.draw(np.random.default_rng(0))
            starts = space.make_feasible(np.where(np.isnan(self._guess), drawn, self._guess)[None])
        if not len(starts := starts[~np.isnan(starts).any(axis=1)]):
            raise InputError("No start satisfies the model's constraints and assumptions.")
        values = objective.value(starts)
        usable = np.flatnonzero(np.isfinite(values)).tolist() or [0]
        by_turns = np.column_stack([usable, sorted(usable, key=values.__getitem__)])
        order = list(dict.fromkeys(by_turns.ravel().tolist()))
        return starts[order], values[order]

    def _starts_for_large(self, objective: SteinObjective) -> list[OptimizeResult]:
        starts, values = self._ranked_starts(objective, FOR_LARGE)
        starts = starts[np.argsort(values, kind="stable")[: FOR_LARGE.max_runs]]
        small = self._space.in_small_parameters
        if len(small) and not small.is_large:
            runs = minimize(objective, starts, small, FROM_A_START)
            order = sorted(range(len(runs)), key=lambda i: (not runs[i].converged, runs[i].value))
            starts = np.array([runs[i].theta if runs[i].converged else starts[i] for i in order])
        return [OptimizeResult(theta, np.inf, Status.STOPPED) for theta in starts]

    def _on_all_rows(
        self, objective: SteinObjective, runs: list[OptimizeResult]
    ) -> list[OptimizeResult]:
        best, *rivals = runs
        if self._space.is_large:
            others, rivals = [rival.theta for rival in rivals], []
        elif not self._is_whole:
            # The pilot may run off along a direction that only all the rows determine.
            is_given = not np.isnan(self._guess).any()
            others = [self._space.make_feasible(self._guess) if is_given else best.theta]
            rivals = [replace(r, value=objective.value(r.theta[None])[0]) for r in rivals]
        else:
            others = []
        if others or self._space.is_large:
            best = self._from_pilot(objective, best) or self._minimize(objective, best.theta)
        for theta in others:
            if (
                not best.converged
                and (again := self._minimize(objective, theta, CAUTIOUS)).converged
            ):
                best = again
        if not np.isfinite(best.value):
            # A row is to blame only if it has no value away from where the search strayed.
            generic = self._diagnostics.generic(best.theta, self._rows)
            theta = np.where(np.isnan(self._guess), generic, self._guess)
            for block, _ in objective.blocks():
                block.require_finite(objective.equations.rows.values(block, theta))
                block.require_finite(objective.equations.values(block, theta))
        return [best, *(rival for rival in rivals if rival.value < best.value)]

    def _from_pilot(self, objective: SteinObjective, run: OptimizeResult) -> OptimizeResult | None:
        """The minimum of the loss on many rows, with no Hessian of them all; else None."""
        equations = objective.equations
        if not (equations.is_score_matching and run.converged and self._data.rows > MANY_ROWS):
            return None
        pilot = objective_of(equations, self._pilot)
        found = minimize_from_pilot(objective, pilot, 1.0, run.theta, self._space)
        return found if found and self._diagnostics.is_periodic(found.theta, self._rows) else None

    def _minimize(
        self,
        objective: SteinObjective,
        theta: Array,
        settings: NewtonSettings = NEWTON,
        callback: Callback | None = None,
    ) -> OptimizeResult:
        values: list[float] = []

        def each_step(member: int, theta: Array, value: float) -> bool:
            self._tick()
            values.append(value)
            if callback is not None and callback(member, theta, value):
                return True
            return is_diverging(objective, theta, values)

        run = _local_minimum(objective, theta, settings, each_step)
        is_density = self._diagnostics.is_periodic(run.theta, self._rows)
        return run if is_density else OptimizeResult(run.theta, np.inf, Status.UNDEFINED)

    # Whether it is an estimate

    def _require_solution(self, objective: SteinObjective, found: OptimizeResult) -> None:
        diagnostics, theta = self._diagnostics, found.theta
        # Rows on the boundary are taken where the equations take their limits.
        block = next(objective.equations.blocks(self._pilot, self._pilot.rows))[0]
        rows = block.rows_with_covariates
        if not (objective.equations.is_score_matching or objective.equations.has_steps):
            is_blocked = found.active_constraints and not found.converged
            if not (is_blocked or diagnostics.has_diverged(theta, rows)):
                self._require_root(objective, found, rows)
        diagnostics.require_convergence(found, rows, _WORDING)
        if self._space.is_large or not self._has_singular_parametrisation(objective, found, rows):
            return
        diagnostics.require_determined(theta, rows)
        effects = np.ptp(self._model.score(theta, rows, self._space.axes), axis=1)
        if (effects < 10 * NO_EFFECT).any():
            symbol = self._model.parameters.symbols[self._space.indices[effects.argmin()]]
            raise EstimationError(
                "The search did not converge to a regular solution: it ended at "
                f"{diagnostics.describe(theta)}, where {symbol} has no effect on the density. "
                f"{_WORDING.advice}"
            )
        warn(
            f"At the estimate, {diagnostics.describe(theta)}, some changes of the parameters "
            "cancel each other, so the standard errors are too small. The density is well "
            "determined, but its parameters are not."
        )

    def _require_root(self, objective: SteinObjective, found: OptimizeResult, rows: Array) -> None:
        equations, diagnostics = objective.equations, self._diagnostics
        generic = diagnostics.generic(found.theta, rows)
        basis = self._space.tangent_basis(generic)
        with np.errstate(all="ignore"):
            jacobian = objective.means(generic)[1] @ basis
        if np.isfinite(jacobian).all():
            directions = null_directions(jacobian, np.linalg.norm(jacobian, axis=0))
            if len(directions) and not len(diagnostics.unidentified(generic, rows)):
                raise diagnostics.rank_deficient(directions @ basis.T)
        if equations.count == basis.shape[1] and not found.active_constraints:
            means = objective.sums(found.theta)[:, 0] / self._data.n
            sizes = np.abs(equations.values(self._model.block(rows), found.theta)).mean(axis=1)
            if not np.abs(means).max() <= _ROOT_TOLERANCE * sizes.max():
                raise EstimationError(
                    "The search did not converge to a root of the equations; it came nearest at "
                    f"{diagnostics.describe(found.theta)}. Try other test functions, "
                    'start={...} or method="mle".'
                )

    def _has_singular_parametrisation(
        self, objective: SteinObjective, found: OptimizeResult, rows: Array
    ) -> bool:
        """Whether the minimum is one only because the parametrisation turns back, as a² does."""
        if found.curvature is None or found.active_constraints:
            return False
        directions = found.curvature.directions
        if objective.equations.is_score_matching:
            block = self._model.block(self._diagnostics.thinned(rows))
            changes = self._model.density.gradient_jacobian(block, found.theta, directions)
            moves = np.nan_to_num(block.orthonormal(changes)).reshape(len(changes), -1)
            moves = moves / np.sqrt(len(block.points))
        else:
            moves = objective.means(found.theta)[1] @ directions
        return bool(np.linalg.svd(moves, compute_uv=False)[-1] < _IRREGULAR)

    def _warn_of(self, rival: OptimizeResult, found: OptimizeResult) -> None:
        there, here = self._model.log_density(np.array([rival.theta, found.theta]), self._rows)
        is_sound = not self._singularity(rival) and self._min_density(rival.theta)[0] > _CLEAR
        if is_sound and np.ptp(there - here) > _SAME_FIT:
            warn(
                "The estimate is only a local solution. The data fit better towards "
                f"{self._diagnostics.describe(rival.theta)}, where the search found none; a "
                "limiting case of the model may suit them, or another start={...}."
            )

    def _made_positive(self, found: OptimizeResult) -> Array | None:
        """The nearest θ whose density is nowhere negative; None if that of the run will do."""
        assert found.curvature is not None
        if not -_SHALLOW <= self._min_density(found.theta)[0] <= -_CLEARANCE:
            return None
        directions = found.curvature.directions
        theta = restore_feasibility(
            found.theta, self._min_density, _CLEARANCE, self._space, directions
        )
        return None if np.isnan(theta).any() else theta

    def _min_density(self, theta: Array) -> tuple[float, Array]:
        return self._singularities.min_density(theta, self._rows)
