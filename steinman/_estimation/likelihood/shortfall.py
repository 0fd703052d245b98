"""How far a given θ lies below the maximum likelihood, at the cost of a few Newton steps."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from steinman._base.types import Array
from steinman._estimation.likelihood.climb import climb
from steinman._estimation.likelihood.errors import inverse
from steinman._estimation.likelihood.objective import Likelihood
from steinman._estimation.solvers.newton import is_large

_MOST_STEPS = 8
# A step that gains less than this share of what would matter, or of the gain so far, is the last.
_SLIGHT = 0.05
# Noise in the draws promises a gain of its own. This many times its mean is set against the total.
_NOISE_MARGIN = 3.0
# Draws for this many rows show a shortfall that matters, and take the least time.
_DRAWN_ROWS = 300


class Shortfall(NamedTuple):
    """The log-likelihood is higher by `nats` at `theta`, which lies on the way to the maximum."""

    nats: float
    theta: Array
    is_random: bool


def shortfall(likelihood: Likelihood, theta: Array, matters: float) -> Shortfall | None:
    """None if it cannot be told cheaply. It is only rough where it is less than `matters` nats."""
    if not np.isfinite(likelihood.height(theta)):
        return None
    normaliser, noise = likelihood.quadrature(theta), 0.0
    if normaliser is None:
        if is_large(likelihood.unknowns.free):
            return None
        normaliser = likelihood.draws(theta, _DRAWN_ROWS)
        here, basis = normaliser.origin, likelihood.basis(theta)
        errors = normaliser.noise(here, basis)
        noise = likelihood.n / 2 * float(np.vdot(errors, inverse(here.information(basis)) @ errors))
    totals: list[float] = []

    def watch(theta: Array, value: float) -> bool:
        totals.append(likelihood.n * value)
        enough = _SLIGHT * max(matters, totals[0] - totals[-1])
        return len(totals) > _MOST_STEPS or (len(totals) > 1 and totals[-2] - totals[-1] < enough)

    end = climb(likelihood, normaliser, watch)
    return Shortfall(end.rise - _NOISE_MARGIN * noise, end.theta, normaliser.is_random)
