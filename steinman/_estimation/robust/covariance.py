"""The covariance of a robust estimate.

With T the fit of the weighted rows, θ = T(w(θ)). A change in the data moves T by some δ, and the
weights that then follow θ move it further, to (I − J)⁻¹δ with J = ∂T/∂θ.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from steinman._base.errors import InputError, quietly
from steinman._base.linalg import DEPENDENT
from steinman._base.types import Array, Params, flatten, unflatten
from steinman._data.sample import Rows
from steinman._estimation.covariance import Influence, jackknife_moves
from steinman._estimation.method import Solution
from steinman._estimation.robust.powers import Power
from steinman._estimation.weighting import Weighting, from_logs
from steinman._models.symmetry import align_refit

# J is a difference over this share of a standard error.
_STEP = 0.01
# The covariance of this many entries takes 200 MB.
_MOST_ENTRIES = 5000


def robust_covariance(power: Power, weighting: Weighting, solution: Solution, data: Rows) -> Array:
    if (entries := len(flatten(solution.params))) > _MOST_ENTRIES:
        raise InputError(
            f"The covariance of {entries:,} robust estimates would take {8e-6 * entries**2:,.0f} "
            "MB. Refit resampled rows instead."
        )
    if (influence := robust_influence(power, weighting, solution, data)) is None:
        return _by_refits(power, weighting, solution.params, data)
    return influence.covariance(data)


def robust_influence(
    power: Power, weighting: Weighting, solution: Solution, data: Rows
) -> Influence | None:
    plain = power.spec.method.influence(power.spec, solution, weighting.applied(data))
    return None if plain is None else _with_feedback(plain, weighting, data)


def _with_feedback(plain: Influence, weighting: Weighting, data: Rows) -> Influence:
    """The influence on the robust estimate, from that on the fit with its weights held."""
    assert plain.basis is not None
    size = plain.basis.shape[1]

    def weighted(block: Any) -> tuple[Array, Array]:
        weights = from_logs(weighting.logs(block.rows_with_covariates))
        with np.errstate(invalid="ignore"):  # a row of no weight may have no finite values
            return np.where(weights > 0, plain.values(block) * weights, 0), weights

    feedback, moved, scaled, mass = np.zeros((size, size)), np.zeros(size), np.zeros(size), 0.0
    for block, counts in plain.blocks(data):
        values, weights = weighted(block)
        moves = plain.gain @ values * counts
        changes = np.where(
            weights > 0, weighting.jacobian(block.rows_with_covariates, plain.basis), 0
        )
        feedback += moves @ changes.T
        moved, scaled = moved + moves.sum(axis=1), scaled + changes @ (weights * counts)
        mass += float(weights @ counts)
    feedback -= np.outer(moved, scaled) / mass  # scaling all the weights moves nothing
    amplified = np.linalg.inv(np.eye(size) - feedback)
    noise = None if plain.noise is None else amplified @ plain.noise
    return replace(
        plain, values=lambda block: weighted(block)[0], gain=amplified @ plain.gain, noise=noise
    )


def _by_refits(power: Power, weighting: Weighting, params: Params, data: Rows) -> Array:
    """δ by the jackknife, and J by differences in the directions that it takes."""
    factors: list[Array] = []
    samples: list[Rows] = []

    def refit(rows: Rows) -> Params:
        if not samples:  # the first has the weights as they are, and all have the same rows
            samples.append(rows)
            factors.append(from_logs(weighting.logs_of(rows)))
        return power.estimate(rows.reweighted(factors[0]), params).params

    def response(step: Array) -> Array:
        moved = weighting.bound.check_params(unflatten(flatten(params) + step, params))
        weighted = replace(weighting, params=moved).applied(samples[0])
        return align_refit(power.estimate(weighted, params).params, params)

    moves = jackknife_moves(refit, params, data)
    units = np.linalg.norm(moves, axis=0)
    units = np.where(units > np.finfo(float).eps ** 0.75 * np.abs(flatten(params)), units, np.inf)
    _, sizes, axes = np.linalg.svd(moves / units, full_matrices=False)
    kept = sizes > 10 * DEPENDENT * sizes[0]  # the others are those of constraints
    sizes, axes = sizes[kept, None], axes[kept]
    spreads = sizes * axes * np.where(np.isfinite(units), units, 0)
    with quietly():
        centre = response(np.zeros(len(units)))
        responses = np.array([response(_STEP * spread) - centre for spread in spreads]) / _STEP
    within = (responses / units) @ (axes / sizes).T
    total = spreads + np.linalg.solve(np.eye(len(within)) - within, responses)
    return np.asarray(total.T @ total)
