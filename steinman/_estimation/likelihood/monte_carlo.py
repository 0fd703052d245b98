"""Seeded draws, for a normaliser that no quadrature gives, with Stein's equations as controls.

The functions ψ have mean zero under the density that was drawn from, and follow its score as
closely as the Stein estimate is efficient. So the draws are reweighted until ψ averages zero, which
takes most of the noise out.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from steinman._base.blocks import MEMORY
from steinman._base.errors import SteinmanError
from steinman._base.linalg import gram_root, whitener
from steinman._base.types import Array
from steinman._estimation.calibration import calibrate
from steinman._estimation.likelihood.normaliser import PointRule, PointSums
from steinman._estimation.method import FitSpec
from steinman._estimation.stein.equations import equations_of
from steinman._families.bound import BoundFamily
from steinman._integration.integrals import seeded_draws
from steinman._integration.monte_carlo import GROUP_SIZE, GROUPS, SMCSampler
from steinman._models.singularities import singularities_of

# N draws multiply the variance of an estimate from n rows by about 1 + n/N, or less with controls.
_DRAWS_A_ROW = 20
# In rounds of all the chains. The most take about a minute.
_LEAST_ROUNDS, _MOST_ROUNDS = 4, 130
# If a draw's weight must change by more nats than this, ψ has too heavy a tail to be trusted.
_MOST_CHANGE = 2.0


def drawn_rule(bound: BoundFamily, theta: Array, covariates: Array, n: float) -> PointRule:
    """As many draws as suit n rows."""
    model, chains = bound.compiled, GROUPS * GROUP_SIZE
    affordable = min(_MOST_ROUNDS, 2 * MEMORY.numbers // (model.manifold._size * chains))
    count = chains * max(_LEAST_ROUNDS, min(round(_DRAWS_A_ROW * n / chains), affordable))
    own = None if covariates.size else partial(bound.family.sample, model.parameters.unpack(theta))
    target = model.target(theta, covariates)

    def sampler(count: int, rng: np.random.Generator) -> Array | None:
        draws = own(count, rng) if own else None
        if draws is None and model.support.edges:  # rejection would need the cells along them
            return SMCSampler(target, rng).draw(count, for_means=True)
        return draws

    return PointRule(model, theta, covariates, seeded_draws(target, count, sampler, for_means=True))


def with_controls(draws: PointRule, spec: FitSpec) -> PointRule:
    """The same draws, calibrated unless the equations are too many or are not valid."""
    model, theta, points = draws.model, draws.centre, draws.points.points
    if spec.free.is_large or not model.is_smooth or model.support.edges:
        return draws
    try:
        if singularities_of(model).near(theta, points[:: len(points) // GROUPS // GROUP_SIZE]):
            return draws
        loss, basis = equations_of(model, None, spec.fixed).rows, spec.free.tangent_basis(theta)
        psi = np.hstack([loss.jacobian(block, theta, basis)[0] for block in draws.blocks])
        if not np.isfinite(psi).all():
            return draws
        root = gram_root((psi - psi.mean(axis=1, keepdims=True)).T)
        controls = whitener(root) @ psi * np.sqrt(draws.size)
        changes = np.log(draws.size * calibrate(np.ones(draws.size), controls))
    except SteinmanError:  # the operator cannot be applied, or no weights make its mean zero
        return draws
    return (
        _ControlledRule(draws, controls, changes) if np.abs(changes).max() < _MOST_CHANGE else draws
    )


class _ControlledRule(PointRule):
    def __init__(self, draws: PointRule, controls: Array, changes: Array) -> None:
        points = replace(draws.points, log_weights=draws.points.log_weights + changes)
        super().__init__(draws.model, draws.centre, draws.covariates, points)
        self._controls = controls

    def noise(self, here: PointSums, basis: Array) -> Array:
        controls = self._controls
        batches = (
            (controls * self.origin.probabilities).reshape(len(controls), GROUPS, -1).sum(axis=2)
        )
        explained = here.covariances(basis, controls) @ batches * np.sqrt(GROUPS / (GROUPS - 1))
        return np.asarray(super().noise(here, basis) - explained)
