"""The search over many starts, and the choice among the minima that it finds."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Array
from steinman._estimation.solvers.landmarks import Landmarks
from steinman._estimation.solvers.mirrors import Mirrors
from steinman._estimation.solvers.newton import Descent, descend, is_large
from steinman._estimation.solvers.objective import Objective
from steinman._estimation.solvers.starts import starts
from steinman._estimation.solvers.subspace import small_entries

# This many starts are ranked by the objective, which costs a hundredth of a descent.
_CANDIDATES = 64
_LARGE_CANDIDATES = 16
# The search ends once the best minimum has been reached this often, but never before the least
# number of descents.
_AGREEING = 3
_LEAST_DESCENTS = 6
_MOST_DESCENTS = 24
# Links and phases give a regression more optima, so it gets this many times the descents, and
# the square of that in candidates.
_COVARIATE_EFFORT = 3
# A descent that needs more steps than this is most likely running away; the best one goes on.
_PATIENCE = 40
# So is one that, at the pace of its last few steps, needs this many more strides to draw level.
_STRIDE = 4
_HOPELESS = 20
# A descent within this share of a minimum, in every entry, would end there.
_NEAR = 0.02
# Minima whose values differ by less than this share are one minimum, or its mirror image.
_TIE = 1e-8
# A lower loss is a spike on a few rows if it rests on this many times fewer rows than another's,
# and its gain is less than this many standard errors.
_FEWER_ROWS = 3
_SURE_GAIN = 3.0


def search(
    objective: Objective,
    guess: Array,
    landmarks: Landmarks,
    tick: Callable[[], object],
    is_hopeless: Callable[[Array], bool] = lambda _: False,
) -> list[Descent]:
    """Descend from the guess, with its gaps (NaN) filled in many ways.

    The result holds the best minimum, and then any descent that went lower without finding one.
    It ends at once if the first start `is_hopeless`.
    """
    equations = objective.equations
    parameters, free = equations.parameters, equations.free

    effort = _COVARIATE_EFFORT if landmarks.covariates.size else 1
    descents: list[Descent] = []
    best: list[Descent] = []
    ranked = _ranked_starts(objective, guess, landmarks, effort**2 * _CANDIDATES)
    if is_hopeless(ranked[0]):
        return [Descent(ranked[0], objective.value(ranked[0]), False)]
    for theta in ranked[:_MOST_DESCENTS]:
        race = _Race(best, tick)
        descent = descend(objective, theta, parameters, free, _PATIENCE, race)
        descents.append(race.joined or descent)
        best = _best(objective, descents)
        if len(descents) >= effort * _LEAST_DESCENTS and len(best) >= _AGREEING:
            break
    descents.sort(key=lambda descent: descent.value)
    rivals = (d for d in descents if not best or not _is_spike(objective, d, best[0]))
    lowest = next(rivals)
    if not lowest.converged and np.isfinite(lowest.value):
        lowest = descend(objective, lowest.theta, parameters, free, watch=_Race([], tick))
        best = _best(objective, [lowest, *descents])
    if not best:
        return [lowest]
    mirrors = Mirrors(equations, best[0].theta, guess, landmarks)
    chosen = min(best, key=lambda descent: mirrors.rank(descent.theta))
    is_lower = lowest.value < chosen.value - _TIE * abs(chosen.value)
    return [chosen, lowest] if is_lower and not _is_spike(objective, lowest, chosen) else [chosen]


class _Race:
    """Ends a descent that has all but reached a known minimum, or that will never get as low."""

    def __init__(self, leaders: list[Descent], tick: Callable[[], object]) -> None:
        self.joined: Descent | None = None
        self._leaders, self._tick = leaders, tick
        self._values: list[float] = []

    def __call__(self, theta: Array, value: float) -> bool:
        self._tick()
        self._values.append(value)
        for leader in self._leaders:
            reach = _NEAR * (np.abs(leader.theta) + _NEAR * np.abs(leader.theta).max())
            if value >= leader.value and (np.abs(theta - leader.theta) <= reach).all():
                self.joined = leader
                return True
        if not self._leaders or len(self._values) <= 2 * _STRIDE:
            return False
        return value - self._leaders[0].value > _HOPELESS * (self._values[-1 - _STRIDE] - value) > 0


def large_starts(objective: Objective, guess: Array, landmarks: Landmarks) -> list[Array]:
    """For a long θ, the best starts first, with only its small parameters fitted to the pilot."""
    equations = objective.equations
    ranked = sorted(
        _ranked_starts(objective, guess, landmarks, _LARGE_CANDIDATES), key=objective.value
    )
    small = small_entries(equations.parameters, equations.free)
    if not small or is_large(small):
        return ranked[:_AGREEING]
    tuned = [
        descend(objective, theta, equations.parameters, small, _PATIENCE)
        for theta in ranked[:_AGREEING]
    ]
    order = sorted(range(len(tuned)), key=lambda i: (not tuned[i].converged, tuned[i].value))
    return [tuned[i].theta if tuned[i].converged else ranked[i] for i in order]


def _ranked_starts(
    objective: Objective, guess: Array, landmarks: Landmarks, count: int
) -> list[Array]:
    """By turns in the order of their making, which is varied, and of the objective."""
    equations = objective.equations
    wishes = itertools.islice(
        starts(equations, guess, landmarks), count if np.isnan(guess).any() else 1
    )
    admitted = [
        t for w in wishes if (t := equations.parameters.admit(w, equations.free)) is not None
    ]
    if not admitted:
        drawn = equations.parameters.draw(np.random.default_rng(0))
        last = equations.parameters.admit(np.where(np.isnan(guess), drawn, guess), equations.free)
        if last is None:
            raise InputError("No start satisfies the model's constraints and assumptions.")
        admitted = [last]
    with np.errstate(all="ignore"):
        values = np.array([objective.value(theta) for theta in admitted])
    usable = np.flatnonzero(np.isfinite(values)).tolist() or [0]
    pairs = zip(usable, sorted(usable, key=values.__getitem__), strict=True)
    return [admitted[i] for i in dict.fromkeys(itertools.chain.from_iterable(pairs))]


def _best(objective: Objective, descents: list[Descent]) -> list[Descent]:
    converged = sorted((d for d in descents if d.converged), key=lambda descent: descent.value)
    for candidate in converged:
        margin = _TIE * abs(candidate.value) + np.finfo(float).eps ** 1.5
        higher = [d for d in converged if d.value > candidate.value + margin]
        if not any(_is_spike(objective, candidate, other) for other in higher[:_AGREEING]):
            return [d for d in converged if abs(d.value - candidate.value) <= margin]
    return []


def _is_spike(objective: Objective, lower: Descent, other: Descent) -> bool:
    """Whether a descent owes its lower loss to a few rows, like a mixture's shrinking part."""
    if not objective.equations.is_score_matching or lower.value >= other.value:
        return False
    rows, blocks = objective.equations.rows, list(objective.blocks())
    weights = np.concatenate([weights for _, weights in blocks])
    low, high = (
        np.concatenate([rows.values(f, d.theta)[0] for f, _ in blocks]) for d in (lower, other)
    )

    def breadth(losses: Array) -> float:
        return float((weights @ np.abs(losses)) ** 2 / (weights @ losses**2))

    with np.errstate(all="ignore"):
        is_sure = weights @ (high - low) > _SURE_GAIN * np.sqrt(weights @ (high - low) ** 2)
        return not (is_sure or _FEWER_ROWS * breadth(low) > breadth(high))
