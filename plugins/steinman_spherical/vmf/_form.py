"""Von Mises-Fisher as an exponential family: T(x) = x and η = κμ."""

from __future__ import annotations

import math
from typing import Any

import steinman

from .._common.arrays import Array, Params
from ._bessel import concentration
from ._estimators import log_mode

# The mean gives the variance 1 − R² with an error of 1e-16, which leaves eight digits of this one.
_LEAST_VARIANCE = 1e-8
# Below this, scipy's scaled Bessel function is near underflow; above this κ, it loses digits.
_LEAST_BESSEL, _MOST_KAPPA = 1e-250, 1e6


class VonMisesFisherForm(steinman.ExponentialForm):
    accepts_sparse = True

    def statistics(self, points: Any) -> Any:
        return points

    def coefficients(self, params: Params) -> tuple[Array, float]:
        mu, kappa = params["mu"], float(params["kappa"])
        return kappa * mu, _log_mode(len(mu), kappa) - kappa

    def most_likely(self, mean: Array, near: Params | None) -> Params | None:
        square = float(mean @ mean)
        if not 0 < square < 1 - _LEAST_VARIANCE:
            return None
        length = math.sqrt(square)
        return {"mu": mean / length, "kappa": concentration(len(mean), length, 1 - square)}


def _log_mode(d: int, kappa: float) -> float:
    """`log_mode`, fifty times as fast where scipy's Bessel function holds."""
    from scipy.special import ive

    bessel = float(ive(d / 2 - 1, kappa)) if 0 < kappa < _MOST_KAPPA else 0.0
    if not bessel > _LEAST_BESSEL:
        return log_mode(d, kappa)
    return (d / 2 - 1) * math.log(kappa) - d / 2 * math.log(math.tau) - math.log(bessel)
