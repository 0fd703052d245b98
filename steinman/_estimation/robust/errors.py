"""The covariance of a robust estimate.

With T the fit of the weighted rows, θ = T(w(θ)). A change in the data moves T by some δ, and the
weights that then follow θ move it further, to (I − J)⁻¹δ with J = ∂T/∂θ.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from steinman._base.errors import InputError, quietly
from steinman._base.types import Array, Params
from steinman._data.sample import Sample
from steinman._estimation.jackknife import flattened_like, jackknife_moves
from steinman._estimation.layout import flatten, unflatten
from steinman._estimation.method import Influence
from steinman._estimation.robust.powers import Power
from steinman._estimation.weighting import Weighting, from_logs, reweighted

# J is a difference over this share of a standard error.
_STEP = 0.01
# A direction in which the estimate varies by less than this share of the most is a constraint's.
_CONSTRAINED = 1e-7
# The covariance of this many entries takes 200 MB.
_MOST_ENTRIES = 5000


def robust_covariance(power: Power, weighting: Weighting, params: Params, data: Sample) -> Array:
    if (entries := len(flatten(params))) > _MOST_ENTRIES:
        raise InputError(
            f"The covariance of {entries:,} robust estimates would take {8e-6 * entries**2:,.0f} "
            "MB. Refit resampled rows instead."
        )
    influence = power.method.influence(power.problem, params, weighting.applied(data))
    if influence is None:
        return _by_refits(power, weighting, params, data)
    return _by_influence(influence, weighting, params, data)


def _by_influence(
    influence: Influence, weighting: Weighting, params: Params, data: Sample
) -> Array:
    model, basis = weighting.bound.model, influence.basis
    theta, size = model._parameters.read(params), basis.shape[1]
    scatter, feedback = influence.noise @ influence.noise.T, np.zeros((size, size))
    moved, sloped, mass = np.zeros(size), np.zeros(size), 0.0
    for frame, counts in influence.frames(data):
        weights = from_logs(weighting.logs(frame.records))
        with np.errstate(invalid="ignore"):  # a row of no weight may have no finite values
            moves = np.where(weights > 0, influence.of(frame) * weights, 0)
        slopes = np.where(weights > 0, weighting.slopes(frame.records, basis), 0)
        scatter += (moves * counts) @ moves.T
        feedback += (moves * counts) @ slopes.T
        moved, sloped = moved + moves @ counts, sloped + slopes @ (weights * counts)
        mass += float(weights @ counts)
    feedback -= np.outer(moved, sloped) / mass  # scaling all the weights moves nothing
    gain = model._parameters.unpack_jacobian(theta, basis) @ np.linalg.inv(np.eye(size) - feedback)
    return np.asarray(gain @ scatter @ gain.T)


def _by_refits(power: Power, weighting: Weighting, params: Params, data: Sample) -> Array:
    """δ by the jackknife, and J by differences in the directions that it takes."""
    factors: list[Array] = []
    samples: list[Sample] = []

    def refit(rows: Sample) -> Params:
        if not samples:  # the first has the weights as they are, and all have the same rows
            samples.append(rows)
            factors.append(from_logs(weighting.logs_of(rows)))
        return power.estimate(reweighted(rows, factors[0]), params).params

    def response(step: Array) -> Array:
        moved = weighting.bound.check_params(unflatten(flatten(params) + step, params))
        weighted = replace(weighting, params=moved).applied(samples[0])
        return flattened_like(power.estimate(weighted, params).params, params)

    moves = jackknife_moves(refit, params, data)
    units = np.linalg.norm(moves, axis=0)
    units = np.where(units > np.finfo(float).eps ** 0.75 * np.abs(flatten(params)), units, np.inf)
    _, sizes, axes = np.linalg.svd(moves / units, full_matrices=False)
    kept = sizes > _CONSTRAINED * sizes[0]
    sizes, axes = sizes[kept, None], axes[kept]
    spreads = sizes * axes * np.where(np.isfinite(units), units, 0)
    with quietly():
        centre = response(np.zeros(len(units)))
        pulls = np.array([response(_STEP * spread) - centre for spread in spreads]) / _STEP
    within = (pulls / units) @ (axes / sizes).T
    total = spreads + np.linalg.solve(np.eye(len(within)) - within, pulls)
    return np.asarray(total.T @ total)
