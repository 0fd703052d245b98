"""Newton's method for mean log-likelihoods, and the sandwich covariance of an estimate.

The engine has both too. These stay apart from it because a plugin may use public names only, and
a closed-form fit must not load sympy, which the engine's models need.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeAlias, TypeVar

import numpy as np

from steinman import EstimationError

from .arrays import Array, SampleOrBatch, equilibrated, weighted_blocks

Point = TypeVar("Point")
TaylorExpansion: TypeAlias = tuple[float, Array, Array]
"""A value, its gradient (k,) and minus its Hessian (k, k)."""

# The decrement is the squared distance to the maximum, in standard deviations of a single row.
# Where it is falling quadratically, a step from below this leaves an error as small as itself.
_LAST_STEP = 1e-11
# Below this a decrement that stops falling is rounding noise.
_NEAR = 1e-14
# A tenth of a standard error with a million rows: good enough where rounding allows no more.
_ACCEPTABLE = 1e-8
# The relative error of a log-likelihood, which the line search must forgive.
_NOISE = 1e-13
# Flatter directions than this, relative to the steepest, are rounding noise.
_FLAT = 1e-14
# Concentrated data can hide a second mode, which takes a few hundred evaluations to approach.
_MAX_EVALUATIONS = 1000
_MAX_HALVINGS = 60


@dataclass(frozen=True)
class NewtonResult(Generic[Point]):
    """The best point found, and its value."""

    point: Point
    value: float
    converged: bool

    def require(self, family: str, remedy: str) -> Point:
        """The point, or an error if it is not the maximum."""
        if not self.converged:
            raise EstimationError(f"Maximum likelihood for {family} did not converge. {remedy}")
        return self.point


def newton_step(gradient: Array, curvature: Array) -> Array:
    """The Newton step, turned uphill along directions in which the function is not concave."""
    unit, scales = equilibrated(curvature)
    values, vectors = np.linalg.eigh(unit)
    values = np.maximum(np.abs(values), _FLAT)
    step: Array = vectors @ (gradient / scales @ vectors / values) / scales
    return step


def maximize(
    expand: Callable[[Point], TaylorExpansion],
    point: Point,
    move: Callable[[Point, Array], Point] = operator.add,
) -> NewtonResult[Point]:
    """Maximise by Newton's method with backtracking, from `point`.

    `move` applies a step in the coordinates that `expand` uses.
    """
    value, gradient, curvature = expand(point)
    previous, evaluations = np.inf, 1
    while evaluations < _MAX_EVALUATIONS:
        step = newton_step(gradient, curvature)
        decrement = float(gradient @ step)
        if decrement < min(_LAST_STEP, previous**1.5):
            return NewtonResult(move(point, step), value + decrement / 2, True)
        if previous / 2 <= decrement < _NEAR:
            break
        for halvings in range(_MAX_HALVINGS):
            trial = move(point, step / 2**halvings)
            expansion = expand(trial)
            evaluations += 1
            if expansion[0] >= value + decrement / 2**halvings / 100 - _NOISE * (1 + abs(value)):
                break
        else:
            break
        stalled = decrement < _ACCEPTABLE and halvings > 0 and expansion[0] <= value
        point, previous = trial, decrement
        value, gradient, curvature = expansion
        if stalled:
            break
    return NewtonResult(point, value, decrement < _ACCEPTABLE)


# Enough rows for BLAS to run at speed, and few enough for a wide influence to stay small.
_BLOCK_ROWS = 2048


def average(data: SampleOrBatch, function: Callable[[Array], Array]) -> Array:
    """The weighted mean (…, k) of a function from points (…, b, d) to values (…, b, k)."""
    total: Array = np.zeros(())
    for points, shares in weighted_blocks(data, _BLOCK_ROWS):
        total = total + shares @ function(points)
    return total


def covariance_of_mean(data: SampleOrBatch, influence: Callable[[Array], Array]) -> Array:
    """The covariance (…, k, k) of the mean of a function from points to values (…, b, k).

    An estimate that moves, to first order, as this mean does has this covariance, whether or not
    its family is the true one. The function's own mean must not dwarf its spread.
    """
    first: Array = np.zeros(())
    second: Array = np.zeros(())
    for points, shares in weighted_blocks(data, _BLOCK_ROWS):
        roots = np.sqrt(shares)
        values = influence(points) * roots[:, None]
        first = first + roots @ values
        second = second + values.mT @ values
    n = data.shape[1] if isinstance(data, np.ndarray) else data.n
    covariance: Array = (second - first[..., :, None] * first[..., None, :]) / n
    variances = np.einsum("...ii->...i", covariance)  # a view
    np.maximum(variances, 0, out=variances)  # a zero may round below zero
    return covariance
