"""Fits of rows that lie elsewhere, by a method whose statistics do not add.

A pass averages the method's estimating functions over all the rows. The weights of a pilot in
memory are then calibrated to give the same average, and the pilot is fitted. That is Newton's step
with the pilot's curvature, so it has the same fixed point as the fit of all the rows.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from steinman._base.errors import EstimationError, Topic, progress, quietly
from steinman._base.types import Array
from steinman._data.sample import Rows, RowSource, in_memory
from steinman._estimation.calibration import calibrate
from steinman._estimation.covariance import Influence
from steinman._estimation.method import FitSpec, Solution

# Passes end when the equations hold to this share of their standard errors, or stop improving
# within the second share, as a Monte Carlo fit does.
_SOLVED, _JITTER = 1e-6, 0.1
_STALLED, _MOST_PASSES = 0.9, 50
# With one of these, the equations need not hold at the estimate.
_INEXACT = (Topic.BOUNDARY, Topic.MONTE_CARLO, Topic.TEST_FUNCTIONS)

Weigh = Callable[[Rows], Rows]


def estimate_in_passes(spec: FitSpec, source: RowSource) -> Solution:
    """The estimate for all the rows. Raises `NeedsRows` if the method has no influence function."""
    if (pilot := in_memory(source)).is_whole:
        return spec.estimate(pilot)
    if (method := spec.method.without_fast_paths()) is None:
        raise spec.method.needs_rows(spec)
    spec, least = spec.by(method), np.inf
    if method.takes_any_source:
        return spec.estimate(source)  # type: ignore[arg-type]
    with quietly():
        solution = spec.estimate(pilot)
    with progress("fitting", "passes") as tick:
        for _ in range(_MOST_PASSES):
            rows, largest_mean = calibrated_pilot(spec, solution, source, pilot)
            near, miss = replace(spec, start=solution.params), largest_mean * source.n**0.5
            may_miss = miss < _JITTER or any(note.kind in _INEXACT for note in solution.notes)
            if miss < _SOLVED or (miss > _STALLED * least and may_miss):
                return near.estimate(rows)
            with quietly():
                solution = near.estimate(rows)
            least = min(least, miss)
            tick()
    raise EstimationError("The passes over the rows did not settle; pass an array instead.")


def calibrated_pilot(
    spec: FitSpec, solution: Solution, source: RowSource, pilot: Rows, weigh: Weigh | None = None
) -> tuple[Rows, float]:
    """One pass: the pilot that stands for all the rows, and how far their equations miss zero.

    That is the largest of the equations' means, in standard deviations. `weigh` gives rows the
    weights of a robust fit.
    """
    pilot = weigh(pilot) if weigh else pilot
    influence = _influence(spec, solution, pilot)
    *sums, mass = source.map_reduce(partial(_sums, spec, solution, pilot, weigh))
    parts = list(_each_row(influence, pilot))
    values, weights = (np.hstack(each) for each in zip(*parts, strict=True))
    means = np.array(sums) / mass
    residuals = values - means[:, None]
    shares = calibrate(weights, residuals)
    calibrated = np.zeros(pilot.rows)
    calibrated[slice(None) if pilot.weights is None else pilot.weights > 0] = mass * shares
    return pilot.with_weights(calibrated), float(
        np.max(np.abs(means) / np.sqrt(residuals**2 @ shares))
    )


def _influence(spec: FitSpec, solution: Solution, pilot: Rows) -> Influence:
    influence = spec.method.influence(spec, solution, pilot)
    if influence is None or not influence.serves_any_rows:
        raise spec.method.needs_rows(spec)
    return influence


def _sums(spec: FitSpec, solution: Solution, pilot: Rows, weigh: Weigh | None, data: Rows) -> Array:
    """The sums of the influences and the weights. An influence holds compiled code, which is
    not sent, so each worker derives it from the pilot."""
    influence = _influence(spec, solution, pilot)
    total = np.zeros(len(influence.gain) + 1)
    for values, weights in _each_row(influence, weigh(data) if weigh else data):
        total += np.append(values @ weights, weights.sum())
    return total


def _each_row(influence: Influence, data: Rows) -> Iterator[tuple[Array, Array]]:
    """The influences (q, b) of the rows of positive weight, and those weights."""
    for block, weights in influence.blocks(data):
        with np.errstate(invalid="ignore"):
            values = influence.gain @ influence.values(block)
        block.require_finite(values)
        yield values, weights
