"""Places the points for one density: the nodes of a quadrature, or seeded draws."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from steinman._base.types import Array
from steinman._estimation.likelihood.normaliser import Rule, WholePoints
from steinman._estimation.likelihood.projected import Projected
from steinman._families.bound import BoundFamily
from steinman._integration.integrals import nodes, sample
from steinman._integration.monte_carlo import GROUP_SIZE, GROUPS
from steinman._integration.weighted import WeightedPoints
from steinman._models.model import Model

# Nodes that together hold less than this share of the mass only cost time.
_NEGLIGIBLE = 1e-12
# N draws multiply the variance of an estimate from n rows by about 1 + n/N, or less with controls.
_DRAWS_A_ROW = 20
# In rounds of all the chains. The most take about a minute, and must also fit in memory.
_LEAST_ROUNDS, _MOST_ROUNDS = 4, 130
_MOST_NUMBERS = 1 << 25


def quadrature(model: Model, theta: Array, covariates: Array) -> Rule | None:
    """None where there is none. Raises `InputError` if θ gives no density."""

    def rule(found: WeightedPoints) -> Rule:
        if found.basis is not None:
            return Projected(model, theta, covariates, found)
        return WholePoints(
            model, theta, covariates, found.points, found.log_weights, found.kind, found.error
        )

    found = nodes(model._target(theta, covariates=covariates))
    if found is None:
        return None
    whole = rule(found)
    kept = whole.origin.shares[0] > _NEGLIGIBLE / whole.size
    if kept.all() or not kept.any():
        return whole
    return rule(
        replace(found, coordinates=found.coordinates[kept], log_weights=found.log_weights[kept])
    )


def draws(bound: BoundFamily, theta: Array, covariates: Array, n: float) -> Rule:
    """As many as suit n rows."""
    model, rng, chains = bound.model, np.random.default_rng(0), GROUPS * GROUP_SIZE
    affordable = min(_MOST_ROUNDS, _MOST_NUMBERS // (model.manifold._size * chains))
    count = chains * max(_LEAST_ROUNDS, min(round(_DRAWS_A_ROW * n / chains), affordable))
    target, params = model._target(theta, covariates=covariates), model._parameters.unpack(theta)
    own = None if covariates.size else bound.family.sample(params, count, rng)
    points = np.reshape(sample(target, count, rng) if own is None else own, (count, -1))
    log_weights = -target.log_density(points)
    return WholePoints(model, theta, covariates, points, log_weights, "draws", count**-0.5)
