"""The search over many starts, and the choice among minima that give one density."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Array
from steinman._estimation.equations import Equations, equations_of
from steinman._estimation.solvers.newton import Descent
from steinman._estimation.solvers.objective import cached_blocks, minimise
from steinman._geometry.sample import Sample

# The search ends once the best minimum has been reached this often, but never before the least
# number of starts.
_AGREEING_STARTS = 3
_LEAST_STARTS = 8
_MOST_STARTS = 40
# Minima whose values differ by less than this share are one minimum, or its mirror image.
_TIE = 1e-8


def search(
    equations: Equations, pilot: Sample, guess: Array, whitener: Array | None
) -> list[Descent]:
    """Descend from the guess, with its gaps (NaN) filled in many ways.

    The result holds the best minimum, and then any descent that went lower without finding one.
    """
    blocks, points = cached_blocks(equations, pilot), pilot._gather()[0]
    if not equations.is_score_matching and np.isnan(guess).any():
        # The equations may have many roots. Score matching is consistent, so the right one is
        # the root near its estimate.
        symbols = equations.parameters.symbols
        fixed = [symbol for symbol in symbols if symbol not in equations.unknowns]
        matched = search(equations_of(equations.model, None, fixed), pilot, guess, None)
        if matched[0].converged:
            return [minimise(equations, blocks, whitener, matched[0].theta)]
    descents: list[Descent] = []
    for theta in _starts(equations, guess, points):
        descents.append(minimise(equations, blocks, whitener, theta))
        if len(descents) >= _LEAST_STARTS and len(_best(descents)) >= _AGREEING_STARTS:
            break
    if not descents:
        raise InputError("No start satisfies the model's constraints and assumptions.")
    lowest = min(descents, key=lambda descent: descent.value)
    best = _best(descents) or [lowest]
    # Of mirror images such as (κ, μ) and (−κ, −μ), people expect the one with κ > 0.
    scalars = [
        equations.parameters.symbols.index(t)
        for t in equations.model.params.values()
        if t.is_Symbol
    ]
    scalars.sort(key=lambda index: _is_angle(equations, best[0].theta, index, points))
    chosen = min(best, key=lambda descent: tuple(descent.theta[scalars] < 0))
    return [chosen, lowest] if lowest.value < chosen.value - _TIE * abs(chosen.value) else [chosen]


def wrap_angles(equations: Equations, theta: Array, guess: Array, points: Array) -> Array:
    """Report an angle within half a turn of its start, or else of zero."""
    theta = theta.copy()
    constrained = {symbol for c in equations.constraints for symbol in c.free_symbols}
    for index, symbol in zip(equations.free, equations.unknowns, strict=True):
        if symbol not in constrained and _is_angle(equations, theta, index, points):
            sign = equations.parameters.signs[index]
            centre = sign * math.pi if sign or np.isnan(guess[index]) else guess[index]
            theta[index] = centre + math.remainder(theta[index] - centre, math.tau)
    return theta


def _best(descents: list[Descent]) -> list[Descent]:
    converged = [descent for descent in descents if descent.converged]
    least = min((descent.value for descent in converged), default=0.0)
    return [descent for descent in converged if descent.value <= least + _TIE * abs(least)]


def _starts(equations: Equations, guess: Array, points: Array) -> Iterator[Array]:
    rng, gaps = np.random.default_rng(0), np.isnan(guess)
    for attempt in range(_MOST_STARTS if gaps.any() else 1):
        if attempt % 4 == 3:  # a location is of the size of the data, whatever that is
            filling = rng.choice(points.ravel(), len(guess))
        else:
            filling = (1, 3, 0.3)[attempt % 4] * rng.standard_normal(len(guess))
        theta = equations.parameters.admit(np.where(gaps, filling, guess), equations.free)
        if theta is not None:
            yield theta


def _is_angle(equations: Equations, theta: Array, index: int, points: Array) -> bool:
    """Whether a full turn of this parameter leaves the density as it is, unlike a part turn."""

    def log_density(turn: float) -> Array:
        turned = theta.copy()
        turned[index] += turn
        return equations.model._log_density_at(turned, points[:20])

    with np.errstate(all="ignore"):
        full, part = (np.abs(log_density(turn) - log_density(0)).max() for turn in (math.tau, 1.0))
    return bool(full < _TIE * part)
