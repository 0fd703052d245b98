"""The log-likelihood of a model with covariates, at any θ."""

from __future__ import annotations

import math

import numpy as np

from steinman._base.types import Params
from steinman._data.sample import Sample
from steinman._estimation.likelihood.conditional import Conditional
from steinman._estimation.likelihood.objective import Likelihood
from steinman._estimation.problem import Problem
from steinman._families.bound import BoundFamily
from steinman._integration.integrals import log_normalizer


def conditional_likelihood(bound: BoundFamily, params: Params, data: Sample) -> tuple[float, float]:
    """The log-likelihood in the model's own measure, and an estimate of its error."""
    model, likelihood = bound.model, Likelihood(Problem(bound), data)
    theta, written = model._parameters.pack(params), model._density_as_written.plain
    with np.errstate(all="ignore"):
        normaliser = likelihood.quadrature(theta) or likelihood.draws(theta)
        assert isinstance(normaliser, Conditional)
        log_total, error = normaliser.origin.log_total, normaliser.error
        for rule in normaliser.rules if normaliser.is_random else ():
            # Draws give each normaliser as a multiple of that of the density they came from.
            own, own_error = log_normalizer(model._target(theta, covariates=rule.covariates))
            share = normaliser.share_of(rule)
            log_total += share * (own - math.log(rule.size))
            error += share * own_error
        height = sum(written.values(frame, theta)[0] @ w for frame, w in likelihood.blocks())
    return float(height - data.n * log_total), data.n * error
