"""Fits of rows that lie elsewhere, by a method whose statistics do not add.

A pass averages the method's estimating functions over all the rows. The weights of a pilot in
memory are then tilted until they give the same average, and the pilot is fitted. That is Newton's
step with the pilot's curvature, so it has the same fixed point as the fit of all the rows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from steinman._base.errors import EstimationError, quietly
from steinman._base.progress import progress
from steinman._base.types import Array, Params
from steinman._data.sample import Sample
from steinman._estimation.method import Influence, Method, engine_methods
from steinman._estimation.problem import Problem, Solution
from steinman._estimation.recipe import Recipe
from steinman._estimation.weighting import Weighting, reweighted

# Newton's method needs about five steps to bring the squared miss, in variances, below this.
_MOST_STEPS, _MATCHED = 50, 1e-20
# Passes end when the equations hold to this share of their standard errors, or stop improving
# within the second share, as a Monte Carlo fit does.
_SOLVED, _JITTER = 1e-6, 0.1
_STALLED, _MOST_PASSES = 0.9, 50

Total = Callable[[Callable[[Sample], Any]], Any]


def can_tilt(recipe: Recipe) -> bool:
    """Whether the engine's equations alone give the estimate, with nothing plugged in."""
    is_engines = recipe.method in engine_methods() and not recipe.options
    return is_engines and (recipe.method == "mle" or not recipe.plug_in)


@dataclass(frozen=True)
class Tilting:
    """A `weighting` makes the fit robust. Each `total` sums a function over parts of the rows."""

    method: Method
    problem: Problem
    pilot: Sample
    weighting: Weighting | None = None

    def solve(self, total: Total, n: float) -> Solution:
        with quietly():
            params, solved = self.method.estimate(self.problem, self.pilot)
        least = np.inf
        with progress("fitting", "passes") as tick:
            for _ in range(_MOST_PASSES):
                rows, miss = replace(self, problem=solved).stand_in(total, params)
                near, miss = replace(self.problem, start=params), miss * n**0.5
                may_miss = miss < _JITTER or solved.notes  # which tell of an edge, or of noise
                if miss < _SOLVED or (miss > _STALLED * least and may_miss):
                    return self.method.estimate(near, rows)
                with quietly():
                    params, solved = self.method.estimate(near, rows)
                least = min(least, miss)
                tick()
        raise EstimationError("The passes over the rows did not settle; pass an array instead.")

    def stand_in(self, total: Total, params: Params) -> tuple[Sample, float]:
        """The tilted pilot, and the largest of the equations' means in standard deviations."""
        pilot = self._weighted(self.pilot)
        influence = self._influence(params)
        *sums, mass = total(partial(self._sums, params))
        means, parts = np.array(sums) / mass, list(_each_row(influence, pilot))
        values, weights = (np.hstack(each) for each in zip(*parts, strict=True))
        misses = values - means[:, None]
        shares = tilted(weights, misses)
        factors = np.divide(mass * shares, weights, out=np.zeros(len(weights)), where=weights > 0)
        spreads = np.sqrt(misses**2 @ shares)
        return reweighted(pilot, factors), float(np.max(np.abs(means) / spreads))

    def _weighted(self, data: Sample) -> Sample:
        return self.weighting.applied(data) if self.weighting else data

    def _influence(self, params: Params) -> Influence:
        """Each worker derives it from the pilot, since it holds compiled code."""
        found = self.method.influence(self.problem, params, self._weighted(self.pilot))
        # A likelihood's is known only at the covariates that the pilot has.
        if found is None or (self.method.name == "mle" and self.problem.bound.covariates):
            raise self.method._needs_rows(self.problem)
        return found

    def _sums(self, params: Params, data: Sample) -> Array:
        parts = _each_row(self._influence(params), self._weighted(data))
        return np.asarray(sum(np.append(v @ w, w.sum()) for v, w in parts))


def _each_row(influence: Influence, data: Sample) -> Iterator[tuple[Array, Array]]:
    for frame, weights in influence.frames(data):
        with np.errstate(invalid="ignore"):  # a row of no weight may have no finite values
            values = np.where(weights > 0, influence.of(frame), 0)
        frame.require_finite(values)
        yield values, weights


def tilted(weights: Array, misses: Array) -> Array:
    """The shares (m,) nearest to the weights under which the misses (q, m) have mean zero."""
    shares = weights / weights.sum()
    for _ in range(_MOST_STEPS):
        mean, second = misses @ shares, (misses * shares) @ misses.T
        scales = np.sqrt(second.diagonal()) + np.finfo(float).tiny
        step = np.linalg.lstsq(second / scales / scales[:, None], mean / scales)[0] / scales
        if step @ mean < _MATCHED:
            return np.asarray(shares)
        shares = shares * np.exp(np.minimum(-step @ misses, 1))  # no weight leaps ahead
        shares /= shares.sum()
    raise EstimationError(
        "The rows that were drawn into memory are too few to stand for it; pass an array instead."
    )
