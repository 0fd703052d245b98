"""The covariance of any estimate from dependent rows, and signs that rows are dependent."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from steinman._base.errors import EstimationError, Note, SteinmanError, quietly
from steinman._base.types import Array, flatten, unflatten
from steinman._data.dependence import (
    Dependence,
    correlation_of,
    first_points,
    lag_correlation,
    positive_weights,
)
from steinman._data.sample import Rows
from steinman._estimation.covariance import Influence
from steinman._estimation.method import FitSpec, Solution
from steinman._inference.intervals import values_of
from steinman._inference.refits import probes, symmetry_of
from steinman._models.symmetry import align_refit

# On this many degrees of freedom, Student's t is within about 1 % of the normal.
_MOST_REFITS = 100
# The influences of up to so many clusters understate the error of a concentration.
_FEW_CLUSTERS = 30
# At this lag-1 correlation a 95 % interval covers 85 %. It is plain at so many standard errors.
_ALIKE, _PLAIN = 0.3, 4.5


def dependent_covariance(
    spec: FitSpec, solution: Solution, data: Rows, dependence: Dependence
) -> tuple[Array, int]:
    """The covariance of the flattened estimate, and its degrees of freedom."""
    influence = None
    if not spec.method.has_closed_form(spec, data):
        spec.method.covariance(spec, solution, data)  # refuses an estimate that has no errors
        influence = _influence(spec, solution, data)
    if influence is None:
        return _by_refits(spec, solution, data, dependence)
    if dependence.clusters is not None and dependence.clusters.max() < _FEW_CLUSTERS:
        with suppress(SteinmanError):  # a cluster may be needed, as for a level of a covariate
            covariance, freedom = _by_refits(spec, solution, data, dependence)
            return covariance + influence.noise_covariance, freedom
    root, freedom = dependence.reduce(_of_each_row(influence, data), positive_weights(data))
    moves = root @ influence.jacobian.T
    return moves.T @ moves + influence.noise_covariance, freedom


def _influence(spec: FitSpec, solution: Solution, data: Rows) -> Influence | None:
    method = spec.method.without_fast_paths()
    return method.influence(spec, solution, data) if method else None


def _of_each_row(influence: Influence, data: Rows) -> Array:
    """The influences (n, q) of the rows of positive weight."""
    blocks = influence.blocks(data)
    return np.hstack([influence.gain @ influence.values(block) for block, _ in blocks]).T


def _by_refits(
    spec: FitSpec, solution: Solution, data: Rows, dependence: Dependence
) -> tuple[Array, int]:
    params, method = solution.params, spec.method
    blocks, is_searched = spec.bound.parameter_blocks(params), method.needs_search(spec, data)
    values, rows = values_of(blocks), probes(data)
    symmetries = {name: symmetry_of(block, rows) for name, block in blocks.items()}

    def refit(factors: Array | float) -> Array:
        every = np.ones(data.rows)
        every[slice(None) if data.weights is None else data.weights > 0] = factors
        rows = data.reweighted(every)
        found = method.refine(spec, rows, params, solution) if is_searched else spec.estimate(rows)
        parts = unflatten(align_refit(found.params, params), values)
        # An angle may have come back a turn away.
        return flatten(
            {k: symmetries[k].align(np.ravel(parts[k]), np.ravel(values[k])) for k in values}
        )

    reweightings, scale, freedom = dependence.reweightings(data, _MOST_REFITS)
    try:
        with quietly():  # the fit itself has given the warnings
            moves = scale * (np.array(list(map(refit, reweightings))) - refit(1.0))
    except SteinmanError as error:
        what = "with the rows reweighted" if dependence.clusters is None else "without each cluster"
        raise EstimationError(f"The errors need a fit {what}, and one failed. {error}") from None
    if not moves.any():
        raise EstimationError("The estimate does not change with the weights of the rows.")
    return moves.T @ moves, freedom


def serial_note(spec: FitSpec | None, solution: Solution | None, data: Rows) -> Note | None:
    """The sentence for a summary, if successive rows are plainly alike."""
    if data.is_uneven and data.manifold.dim == 1:  # a histogram is sorted
        return None
    points = first_points(data)
    # A row that is repeated is like one with a weight.
    is_new = np.append(True, (points[1:] != points[:-1]).any(axis=1))
    # Rows may well be alike because their covariates are, which leaves the errors as they are.
    if not (spec and solution and spec.bound.covariates):
        found = correlation_of(points[is_new])
    elif influence := _influence(spec, solution, data):
        found = lag_correlation(_of_each_row(influence, data)[np.flatnonzero(is_new)])
    else:
        return None
    if found < max(_ALIKE, _PLAIN / math.sqrt(is_new.sum())):
        return None
    return Note(
        f"Successive rows are alike, with a correlation of {found:.2f}. If they are a time series, "
        "the errors are too small; pass serial=True. If they come in groups, such as sites, name "
        "those with clusters=. A file that is merely sorted needs nothing."
    )
