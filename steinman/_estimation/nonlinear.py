"""Estimating equations that must be solved numerically."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from steinman._calculus import Frame
from steinman._errors import EstimationError, InputError
from steinman._estimation import identification
from steinman._estimation.equations import Equations, equations_of
from steinman._estimation.newton import Descent, descend
from steinman._sample import Sample
from steinman._types import Array

Blocks = Callable[[], Iterable[tuple[Frame, Array]]]

# Starts are compared on this many rows; only the best is carried on to all of them.
_PILOT_ROWS = 1000
# The search ends once the best minimum has been reached this often, but never before the least
# number of starts.
_AGREEING_STARTS = 3
_LEAST_STARTS = 8
_MOST_STARTS = 40
# Minima whose values differ by less than this share are one minimum, or its mirror image.
_TIE = 1e-8
# The geometry of data up to this many numbers (rows × D²) is kept between steps.
_CACHED_NUMBERS = 1 << 22
# No data set is large enough to see a change of this many nats in the log-density.
_NO_EFFECT = 1e-9
# At a root the mean of ψ is rounding; at any other minimum it is of the order of ψ/√n.
_ROOT_TOLERANCE = 1e-7


def solve_nonlinear(
    equations: Equations,
    data: Sample,
    fixed: Array,
    start: Mapping[Any, Any] | None,
    whitener: Array | None = None,
) -> Array:
    """θ. `fixed` holds the values of the fixed parameters, and NaN for the free ones."""
    points, weights = data._gather(_PILOT_ROWS)
    identification.require_spread(equations, len(points), *_bounds(data))
    identification.require_identifiable(equations, _generic(equations, np.nan_to_num(fixed)))
    pilot = Sample(data._manifold, points, weights)
    guess = np.where(np.isnan(fixed), equations.parameters.pack_some(start or {}), fixed)
    found = _search(equations, pilot, guess, whitener)
    blocks = cached_blocks(equations, data)
    for frame, _ in blocks():
        with np.errstate(all="ignore"):
            frame.require_finite(equations.values(frame, found.theta))
        frame.require_finite(equations.model._density.values_at(frame.points, found.theta))
    if data.rows > _PILOT_ROWS:
        found = _descend(equations, blocks, whitener, found.theta)
    _require_solution(equations, blocks, found, equations.model._calculus.at(points))
    return _wrap_angles(equations, found.theta, guess, points)


def cached_blocks(equations: Equations, data: Sample) -> Blocks:
    if data.rows * data.d**2 > _CACHED_NUMBERS:
        return partial(equations.frames, data)
    frames = list(equations.frames(data))
    return lambda: frames


def means(equations: Equations, blocks: Blocks, theta: Array) -> tuple[float, Array, Array]:
    """The means of the score matching loss (0 for other test functions), of ψ and of ∂ψ/∂θ."""
    total, loss = 0.0, 0.0
    values, jacobian = np.zeros(len(equations.tests)), np.zeros((len(equations.tests), len(theta)))
    for frame, weights in blocks():
        if not np.isfinite(equations.model._density.values_at(frame.points, theta)).all():
            values += np.nan  # derivatives stay finite where a density has turned negative
        total += weights.sum()
        values += equations.values(frame, theta) @ weights
        jacobian += equations.jacobian(frame, weights, theta)
        if equations.is_score_matching:
            loss += float(equations.loss(frame, theta) @ weights)
    return loss / total, values / total, jacobian / total


def _descend(equations: Equations, blocks: Blocks, whitener: Array | None, theta: Array) -> Descent:
    def objective(theta: Array) -> tuple[float, Array, Array]:
        loss, values, jacobian = means(equations, blocks, theta)
        if equations.is_score_matching:
            slope, hessian = np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
            slope[equations.free], hessian[equations.free] = values, jacobian
            return loss, slope, hessian
        if whitener is not None:
            values, jacobian = whitener @ values, whitener @ jacobian
        return float(values @ values) / 2, jacobian.T @ values, jacobian.T @ jacobian

    return descend(objective, theta, equations.parameters, equations.free)


def _search(equations: Equations, pilot: Sample, guess: Array, whitener: Array | None) -> Descent:
    """The best minimum from the guess, with its gaps (NaN) filled in many ways."""
    blocks = cached_blocks(equations, pilot)
    if not equations.is_score_matching and np.isnan(guess).any():
        # The equations may have many roots. Score matching is consistent, so the right one is
        # the root near its estimate.
        symbols = equations.parameters.symbols
        fixed = [symbol for symbol in symbols if symbol not in equations.unknowns]
        matched = _search(equations_of(equations.model, None, fixed), pilot, guess, None)
        if matched.converged:
            return _descend(equations, blocks, whitener, matched.theta)
    descents: list[Descent] = []
    for theta in _starts(equations, guess, pilot._gather()[0]):
        descents.append(_descend(equations, blocks, whitener, theta))
        if len(descents) >= _LEAST_STARTS and len(_best(descents)) >= _AGREEING_STARTS:
            break
    if not descents:
        raise InputError("No start satisfies the model's constraints and assumptions.")
    best = _best(descents) or [min(descents, key=lambda descent: descent.value)]
    # Of mirror images such as (κ, μ) and (−κ, −μ), people expect the one with κ > 0.
    scalars = [
        equations.parameters.symbols.index(t)
        for t in equations.model.params.values()
        if t.is_Symbol
    ]
    scalars.sort(key=lambda index: _is_angle(equations, best[0].theta, index, pilot._gather()[0]))
    return min(best, key=lambda descent: tuple(descent.theta[scalars] < 0))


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


def _require_solution(equations: Equations, blocks: Blocks, found: Descent, pilot: Frame) -> None:
    parameters, theta = equations.parameters, found.theta
    where = identification.describe_values(equations, theta)
    spent = _spent(equations, theta, pilot.points)
    idle = identification.idle_parameters(equations, pilot, theta)
    if len(idle) and not spent:
        raise identification.undetermined(equations, idle, _generic(equations, theta))
    if spent or not found.converged:
        pressed = [i for i in spent if abs(theta[i]) < 1]
        reason = f" {parameters.describe_sign(pressed[0])}, but runs to 0." if pressed else ""
        raise EstimationError(
            f"The search did not converge; it stopped at {where}.{reason} The estimate may not "
            "exist for these data; if you expect it to, pass start={...} near it."
        )
    if equations.is_score_matching:
        return
    _, values, jacobian = means(equations, blocks, theta)
    basis = parameters.constraints.tangent_basis(theta, equations.free)
    idle = identification.idle_directions(
        jacobian @ basis, np.linalg.norm(jacobian @ basis, axis=0)
    )
    sizes = np.abs(equations.values(pilot, theta)).mean(axis=1)
    if len(values) == basis.shape[1] and np.abs(values).max() > _ROOT_TOLERANCE * sizes.max():
        raise EstimationError(
            f"The search did not converge to a root of the equations; it came nearest at {where}. "
            "Try other test functions, or pass start={...}."
        )
    if len(idle):
        raise identification.blind_test_functions(equations, idle @ basis.T)


def _spent(equations: Equations, theta: Array, points: Array) -> list[int]:
    """Parameters that ran to infinity or against zero, until doubling them would change nothing."""
    effects = np.ptp(equations.sensitivities.values_at(points, theta), axis=1)
    return [
        i
        for i, effect in zip(equations.free, effects, strict=True)
        if effect * abs(theta[i]) < _NO_EFFECT
        and (equations.parameters.signs[i] or abs(theta[i]) > 1)
        and not any(c.has(equations.parameters.symbols[i]) for c in equations.constraints)
    ]


def _generic(equations: Equations, theta: Array) -> Array:
    """Ordinary values of the free parameters: at special ones, like κ = 0, some are idle."""
    rng, generic = np.random.default_rng(0), theta.copy()
    generic[equations.free] = rng.uniform(0.5, 1.5, len(equations.free))
    admitted = equations.parameters.admit(generic, equations.free)
    return theta if admitted is None else admitted


def _is_angle(equations: Equations, theta: Array, index: int, points: Array) -> bool:
    """Whether a full turn of this parameter leaves the density as it is, unlike a part turn."""

    def log_density(turn: float) -> Array:
        turned = theta.copy()
        turned[index] += turn
        return equations.model._log_density_at(turned, points[:20])

    with np.errstate(all="ignore"):
        full, part = (np.abs(log_density(turn) - log_density(0)).max() for turn in (math.tau, 1.0))
    return bool(full < _TIE * part)


def _wrap_angles(equations: Equations, theta: Array, guess: Array, points: Array) -> Array:
    """Report an angle within half a turn of its start, or else of zero."""
    theta = theta.copy()
    constrained = {symbol for c in equations.constraints for symbol in c.free_symbols}
    for index, symbol in zip(equations.free, equations.unknowns, strict=True):
        if symbol not in constrained and _is_angle(equations, theta, index, points):
            sign = equations.parameters.signs[index]
            centre = sign * math.pi if sign or np.isnan(guess[index]) else guess[index]
            theta[index] = centre + math.remainder(theta[index] - centre, math.tau)
    return theta


def _bounds(data: Sample) -> tuple[Array, Array]:
    """The least and the greatest of each coordinate. The pass also checks every row."""
    low, high = np.full(data.d, np.inf), np.full(data.d, -np.inf)
    for points, weights in data.blocks():
        kept = points if weights is None else points[weights > 0]
        low = np.minimum(low, kept.min(axis=0, initial=np.inf))
        high = np.maximum(high, kept.max(axis=0, initial=-np.inf))
    return low, high
