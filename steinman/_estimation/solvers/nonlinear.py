"""Solves estimating equations numerically."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from steinman._base.errors import warn
from steinman._base.progress import progress
from steinman._base.types import Array
from steinman._data.sample import Sample
from steinman._estimation.equations import Equations
from steinman._estimation.problem import Flaw
from steinman._estimation.solvers import identification
from steinman._estimation.solvers.landmarks import Landmarks
from steinman._estimation.solvers.mirrors import Mirrors
from steinman._estimation.solvers.newton import Descent, descend, is_large
from steinman._estimation.solvers.objective import Objective
from steinman._estimation.solvers.search import large_starts, search
from steinman._estimation.solvers.singularities import Singularities
from steinman._estimation.solvers.stand_ins import stand_in_whitener, stand_ins
from steinman._estimation.solvers.verdict import require_solution
from steinman._estimation.solvers.whiteners import gradient_whitener

# Starts are compared on this many rows; only the best is carried on to all of them.
_PILOT_ROWS = 1000
# Log-densities that differ by less than this many nats at every row are one density.
_SAME_DENSITY = 1e-3
# A density that dips below zero by less than this share of its usual height is lifted until it
# clears zero by a hair. One that dips further was never meant for the whole manifold.
_SHALLOW = 0.5
_CLEARANCE = 1e-6
_LIFTS = 8


class Found(NamedTuple):
    """θ, the flaw for which other test functions stood in, and what a summary should say of it."""

    theta: Array
    flaw: Flaw | None = None
    notes: tuple[str, ...] = ()


def solve_nonlinear(
    equations: Equations, data: Sample, guess: Array, whitener: Array | None = None
) -> Found:
    """`guess` holds the fixed values and any start, and NaN for the rest."""
    with progress("fitting", "steps") as tick:
        return _Solver(equations, data, guess, tick).solve(whitener)


class _Solver:
    def __init__(
        self, equations: Equations, data: Sample, guess: Array, tick: Callable[[], object]
    ) -> None:
        self._equations, self._data, self._guess, self._tick = equations, data, guess, tick
        mean = _checked_mean(data)
        self._points, weights = data._gather(_PILOT_ROWS)
        identification.require_spread(equations, data, self._points)
        if not is_large(equations.free):
            identification.require_identifiable(equations, equations.ordinary(guess))
        self._pilot = data._like(self._points, weights)
        self._landmarks = Landmarks(self._points, weights, data._manifold._periods, mean)
        self._singularities = Singularities.of(equations.model)
        self._probes = self._singularities.probes_like(self._points)

    def solve(self, whitener: Array | None) -> Found:
        equations, flaw, notes = self._equations, None, []
        if equations.is_score_matching:
            descents, flaw = self._consistent(equations)
            if flaw:
                equations = stand_ins(equations, flaw)
                whitener = stand_in_whitener(equations, self._data, descents[0].theta)
                descents = [
                    self._descend(Objective(equations, self._data, whitener), descents[0].theta)
                ]
                notes.append(self._why_stand_ins(flaw, descents[0], equations.count))
        else:
            descents = self._from_score_matching(equations, whitener) or self._search(
                equations, whitener
            )
        objective = Objective(equations, self._data, whitener)
        found, *rivals = self._on_all_rows(objective, descents)
        require_solution(objective, found, next(equations.frames(self._pilot, self._pilot.rows))[0])
        for rival in rivals:
            self._warn_of(rival, found)
        theta = found.theta
        if notes and (lifted := self._lifted(found)) is not None:
            theta = lifted
            notes.append("The estimate is held where the density just stays positive.")
        theta = Mirrors(equations, theta, self._guess, self._landmarks).plainest(theta)
        notes += edge_notes(equations, found.edges)
        return Found(theta, flaw, tuple(notes))

    def _why_stand_ins(self, flaw: Flaw, found: Descent, count: int) -> str:
        cause = (
            "The density has or comes near"
            if self._flaw(found)
            else "Score matching strays towards a density with"
        )
        return (
            f"{cause} {flaw.kind}, where the default test functions (∂log p/∂θ) are not valid, "
            f"so {count} polynomials took their place."
        )

    def _consistent(self, equations: Equations) -> tuple[list[Descent], Flaw | None]:
        """Score matching on the pilot; or, with the flaw that rules that out, its stand-ins."""
        descents, flaw = self._match_scores(equations)
        if not flaw:
            return descents, None
        polynomials = stand_ins(equations, flaw)
        found = self._search(polynomials, gradient_whitener(polynomials, self._pilot))[0]
        whitener = stand_in_whitener(polynomials, self._pilot, found.theta)
        found = self._descend(Objective(polynomials, self._pilot, whitener), found.theta)
        if found.converged and not self._flaw(found):
            # The search had strayed: where the data put the density, it is smooth.
            objective = Objective(equations, self._pilot, None, self._probes)
            matched = self._descend(objective, found.theta)
            if matched.converged and not self._flaw(matched):
                return [matched], None
        return [found], flaw

    def _match_scores(self, equations: Equations) -> tuple[list[Descent], Flaw | None]:
        """The minima of the loss, and the flaw that makes them worthless, if there is one."""
        if is_large(equations.free):
            return self._search(equations, None), None
        # Values of θ that give no density have lower minima, so they are the last resort.
        probes = self._probes
        descents = self._search(equations, None, probes)
        flaw = self._flaw(descents[-1]) or self._flaw(descents[0])
        best = descents[0]
        if probes is None or best.converged or best.edges or self._flaw(best, at_rows=True):
            return descents, flaw
        unbounded = self._search(equations, None)[0]
        if unbounded.converged and not self._flaw(unbounded):
            dip = self._singularities.deepest_dip(unbounded.theta, self._points)[0]
            if not flaw or dip < -_SHALLOW:
                return [unbounded], None
        return descents, flaw

    def _flaw(self, descent: Descent, at_rows: bool = False) -> Flaw | None:
        if not np.isfinite(descent.value):
            return None
        is_stuck = not (at_rows or descent.converged or descent.edges)
        with np.errstate(all="ignore"):
            return self._singularities.near(descent.theta, self._points, is_stuck)

    def _from_score_matching(self, equations: Equations, whitener: Array | None) -> list[Descent]:
        """Other equations may have many roots. The right one is near any consistent estimate."""
        if not np.isnan(self._guess).any():
            return []
        matched = self._consistent(equations.score_matching)[0][0]
        if not matched.converged and not is_large(equations.free):
            return []
        return [self._descend(Objective(equations, self._pilot, whitener), matched.theta)]

    def _search(
        self, equations: Equations, whitener: Array | None, probes: Array | None = None
    ) -> list[Descent]:
        objective = Objective(equations, self._pilot, whitener, probes)
        if is_large(equations.free):
            return [
                Descent(t, np.inf, False)
                for t in large_starts(objective, self._guess, self._landmarks)
            ]

        def is_hopeless(theta: Array) -> bool:
            return equations.is_score_matching and self._singularities.has_cusp(theta, self._points)

        return search(objective, self._guess, self._landmarks, self._tick, is_hopeless)

    def _on_all_rows(self, objective: Objective, descents: list[Descent]) -> list[Descent]:
        """The solution, and then any rival that went lower without finding one."""
        if is_large(self._equations.free):
            tries = []
            for descent in descents:
                tries.append(self._descend(objective, descent.theta))
                if tries[-1].converged:
                    break
            descents = tries[-1:] if tries[-1].converged else tries[:1]
        elif self._data.rows > _PILOT_ROWS:
            best, *rivals = descents
            descents = [self._descend(objective, best.theta)]
            if not (descents[0].converged or np.isnan(self._guess).any()):
                # The pilot may have run off along a direction that only all the rows determine.
                start = self._equations.parameters.admit(self._guess, self._equations.free)
                again = None if start is None else self._descend(objective, start)
                descents = [again] if again and again.converged else descents
            descents += [Descent(r.theta, objective.value(r.theta), False) for r in rivals]
        for frame, _ in objective.blocks() if not np.isfinite(descents[0].value) else ():
            frame.require_finite(objective.equations.rows.values(frame, descents[0].theta))
            frame.require_finite(objective.equations.values(frame, descents[0].theta))
        return [descents[0], *(d for d in descents[1:] if d.value < descents[0].value)]

    def _descend(self, objective: Objective, theta: Array) -> Descent:
        equations = objective.equations

        def watch(theta: Array, value: float) -> bool:
            self._tick()
            return False

        return descend(objective, theta, equations.parameters, equations.free, watch=watch)

    def _warn_of(self, rival: Descent, found: Descent) -> None:
        log_density = self._equations.model._log_density_at
        gap = log_density(rival.theta, self._points) - log_density(found.theta, self._points)
        is_sound = not self._flaw(rival) and self._singularities.is_clear(rival.theta, self._points)
        if np.ptp(gap) > _SAME_DENSITY and is_sound:
            warn(
                "The estimate is only a local solution. The data fit better towards "
                f"{identification.describe_values(self._equations, rival.theta)}, where the search "
                "found none; a limiting case of the model may suit them, or another start={...}."
            )

    def _lifted(self, found: Descent) -> Array | None:
        """The nearest θ, in the objective's metric, at which the density is nowhere negative."""
        assert found.quadratic is not None
        theta, directions = found.theta, found.quadratic.unit_directions
        for lift in range(_LIFTS):
            depth, slope = self._singularities.deepest_dip(theta, self._points)
            if depth > (_CLEARANCE / 2 if lift else -_CLEARANCE) or depth < -_SHALLOW:
                return theta if lift else None
            pull = slope @ directions
            step = directions @ pull * (_CLEARANCE - depth) / (pull @ pull)
            admitted = self._equations.parameters.admit(theta + step, self._equations.free)
            if admitted is None:
                return None
            theta = admitted
        return theta


def edge_notes(equations: Equations, edges: list[int]) -> list[str]:
    return [
        f"The estimate lies on the edge of the domain ({rule}), where normal intervals are rough."
        for rule in dict.fromkeys(equations.domain.edges[i].rule for i in edges)
    ]


def _checked_mean(data: Sample) -> Array:
    """The pass also checks every row."""
    sums = (
        (np.ones(len(points)) if weights is None else weights) @ points
        for points, weights in data.blocks()
    )
    return np.asarray(sum(sums, np.zeros(data.d)) / data.n)
