"""The log-likelihood of any estimate: its value with covariates, and its gap to the maximum."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from steinman._base.linalg import symmetric_inverse
from steinman._base.types import Array, Params
from steinman._data.sample import Rows
from steinman._estimation.likelihood.closed_form import ExactLikelihood, likelihood_of
from steinman._estimation.likelihood.covariates import ConditionalNormaliser
from steinman._estimation.likelihood.objective import maximise
from steinman._estimation.method import FitSpec
from steinman._integration.integrals import log_normalizer

# The gap is sought in so many steps, or until one gains less than this share of what would matter
# or of the gain so far.
_MOST_STEPS, _SLIGHT = 8, 0.05
# Noise in the draws promises a gain of its own. This many times its mean is set against the total.
_NOISE_MARGIN = 3.0
# Draws for this many rows show a gap that matters, and take the least time.
_DRAWN_ROWS = 300


class LikelihoodGap(NamedTuple):
    """The log-likelihood is higher by `nats` at `theta`, which lies on the way to the maximum."""

    nats: float
    theta: Array
    is_random: bool


def log_likelihood_gap(
    spec: FitSpec, theta: Array, data: Rows, matters: float
) -> LikelihoodGap | None:
    """How far θ lies below the maximum, by a few Newton steps; None if that is not cheap to tell.

    The gap is only rough where it is less than `matters` nats.
    """
    likelihood = likelihood_of(spec, data)
    if not np.isfinite(likelihood.unnormalised(theta)):
        return None
    normaliser, noise = likelihood.quadrature(theta), 0.0
    if normaliser is None:
        if spec.free.is_large:
            return None
        normaliser = likelihood.draws(theta, _DRAWN_ROWS)
        here, basis = normaliser.origin, spec.free.tangent_basis(theta)
        errors = normaliser.noise(here, basis)
        noise = (
            data.n / 2 * float(np.vdot(errors, symmetric_inverse(here.information(basis)) @ errors))
        )
    values: list[float] = []

    def is_enough(member: int, theta: Array, value: float) -> bool:
        values.append(value)
        slight = _SLIGHT * max(matters, values[0] - value)
        return len(values) > _MOST_STEPS or (len(values) > 1 and values[-2] - value < slight)

    run = maximise(likelihood, normaliser, is_enough)
    return LikelihoodGap(run.gain - _NOISE_MARGIN * noise, run.theta, normaliser.is_random)


def conditional_likelihood(spec: FitSpec, params: Params, data: Rows) -> tuple[float, float]:
    """The log-likelihood of a model with covariates, in its own measure, and its error."""
    likelihood, model = likelihood_of(spec, data), spec.bound.compiled
    theta = model.parameters.pack(params)
    with np.errstate(all="ignore"):
        if isinstance(likelihood, ExactLikelihood):
            likelihood.require_right(theta, data.gather(_DRAWN_ROWS)[0])
            return likelihood.as_written(theta), 0.0
        normaliser = likelihood.quadrature(theta) or likelihood.draws(theta)
        log_total, error = normaliser.origin.log_normalizer, normaliser.error
        if normaliser.is_random:
            assert isinstance(normaliser, ConditionalNormaliser)
            # Draws give each normaliser as a multiple of that of the density they came from.
            for rule in normaliser.rules:
                own, own_error = log_normalizer(model.target(theta, rule.covariates))
                log_total += normaliser.share_of(rule) * (own - math.log(rule.size))
                error += normaliser.share_of(rule) * own_error
        total = likelihood.as_written(theta)
    return float(total - data.n * log_total), data.n * error
