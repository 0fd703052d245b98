"""The estimators of von Mises-Fisher, and their covariances.

All take μ = m / R, where m is the mean and R = ‖m‖. With S = E[xxᵀ] and g = (I − S)μ, κ is

    stein            (d − 1) R μᵀg / gᵀg
    stein2           (d − 1) ‖(I − S)⁻¹m‖
    score-matching   (d − 1) R / μᵀg
    mle              A⁻¹(R)
    debiased         A⁻¹(√max((nR² − 1) / (n − 1), 0)) · (1 − 2 / ((n − 1)(d − 1)))

I − S nearly vanishes along μ for concentrated data, so it is written with the covariance C:
S = C + mmᵀ and 1 − R² = tr C.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from steinman import EstimationError, ExponentialForm, InputError, Sample
from steinman.diagnostics import is_silenced, warn_of_gap

from .._common.arrays import Array, Params, squared_lengths
from .._common.axial import warn_if_axial
from .._common.checks import RESOLUTION, may_be_serious, require_rows, require_spread
from .._common.contour import ContourIntegral
from .._common.estimation import covariance_of_mean
from ._bessel import concentration, resultant
from ._scatter import Scatter


@lru_cache(maxsize=16)
def log_mode(d: int, kappa: float) -> float:
    """The log-density at μ."""
    contour = ContourIntegral(np.zeros(2), np.array([kappa, 0.0]), np.array([1.0, d - 1]))
    return contour.log_peak - contour.saddle * float(1 - contour.centre[0]) ** 2


def estimate(scatter: Scatter, method: str, data: Sample | None = None) -> Params:
    """The estimate. The data are needed where `scatter` lacks the whole covariance."""
    mean, variance = scatter.mean, scatter.variance
    d, length = len(mean), math.sqrt(mean @ mean)
    require_rows("vmf", d, scatter.rows, 2)
    require_spread(math.sqrt(max(variance, 0)))
    if length < RESOLUTION:
        raise EstimationError(
            "The rows cancel exactly, so they have no mean direction. If they are axes, fit watson."
        )
    mu = mean / length

    if method == "mle":
        kappa = concentration(d, length, variance)
    elif method == "debiased":
        unbiased_length, unbiased_variance, shrinkage = _debiasing(scatter)
        kappa = concentration(d, unbiased_length, unbiased_variance) * shrinkage
    else:
        g = variance * mu - scatter.times(mu, data)
        if mu @ g < RESOLUTION * variance:
            raise EstimationError(
                f'The rows are all identical or opposite, so the "{method}" concentration is '
                'unbounded. They look like axes, not directions; method="mle" does have an answer.'
            )
        if method == "stein":
            kappa = (d - 1) * length * float(mu @ g / (g @ g))
        elif method == "stein2":
            kappa = (d - 1) * float(np.linalg.norm(_solve(scatter, mean)))
        else:
            kappa = (d - 1) * length / float(mu @ g)

    if not is_silenced():
        n, C = scatter.n, scatter.covariance
        is_axial = warn_if_axial("vmf", "watson", n, mean, variance, C, data)
        if method == "stein" and not is_axial:
            _compare_with_likelihood(kappa, scatter, length)
    return {"mu": mu, "kappa": kappa}


def covariance(mu: Array, kappa: float, data: Sample, method: str) -> Array:
    """The covariance (d + 1, d + 1) of (μ, κ), by the delta method."""
    scatter = Scatter.of(data)
    length = float(np.linalg.norm(scatter.mean))
    on_kappa = _influence_on_kappa(mu, kappa, scatter, method)

    def influence(points: Array) -> Array:
        t = squared_lengths(points - mu) / 2
        tangent = (points - mu) + np.outer(t, mu)
        return np.column_stack([tangent / length, on_kappa(t, tangent)])

    return covariance_of_mean(data, influence)


def _influence_on_kappa(
    mu: Array, kappa: float, scatter: Scatter, method: str
) -> Callable[[Array, Array], Array]:
    """A row's influence, up to a constant, from t = 1 − μᵀx (b,) and x − (μᵀx)μ (b, d)."""
    d, length = len(mu), float(np.linalg.norm(scatter.mean))

    if method in ("mle", "debiased"):
        rate = 1 / resultant(d, kappa)[2]
        if method == "debiased" and kappa > 0:  # at zero the slope is that of "mle"
            unbiased_length, _, shrinkage = _debiasing(scatter)
            rate = shrinkage / resultant(d, kappa / shrinkage)[2]
            rate *= scatter.n / (scatter.n - 1) * length / unbiased_length
        return lambda t, tangent: -rate * t

    if method == "stein2":
        k = _solve(scatter, scatter.mean)
        a = (d - 1) * _solve(scatter, k / np.linalg.norm(k))
        a_across, k_across = a - (a @ mu) * mu, k - (k @ mu) * mu

        def stein2(t: Array, tangent: Array) -> Array:
            # aᵀx (1 + kᵀx), less its value at μ.
            da, dk = tangent @ a_across - t * (a @ mu), tangent @ k_across - t * (k @ mu)
            result: Array = da * (1 + k @ mu + dk) + (a @ mu) * dk
            return result

        return stein2

    g = scatter.variance * mu - scatter.times(mu, None)
    along = float(mu @ g)
    across = g - along * mu
    pull = (1 + along) * across - scatter.times(across, None)  # (I − S)g, up to a multiple of μ

    def ratio(t: Array, tangent: Array) -> Array:
        sine_squared = t * (2 - t)
        d_along = sine_squared + 2 * tangent @ across / length
        if method == "score-matching":
            return kappa * (-t / length - d_along / along)
        g_dg = along * sine_squared - (1 - t) * (tangent @ across) + tangent @ pull / length
        return kappa * (-t / length + d_along / along - 2 * g_dg / float(g @ g))

    return ratio


def _solve(scatter: Scatter, vector: Array) -> Array:
    """(I − S)⁻¹ times a vector, by the Sherman-Morrison formula."""
    assert scatter.covariance is not None
    mean, C = scatter.mean, scatter.covariance
    w, solution = np.linalg.solve(np.eye(len(C)) - C, np.column_stack([mean, vector])).T
    result: Array = solution + w * (w @ vector) / (scatter.variance - mean @ C @ w)
    return result


def _debiasing(scatter: Scatter) -> tuple[float, float, float]:
    """The root of the unbiased estimate of R², that of 1 − R², and the factor that shrinks κ."""
    n, d = scatter.n, len(scatter.centre)
    if (n - 1) * (d - 1) <= 2:
        raise InputError(
            f'Too few rows: method="debiased" in {d} dimensions needs at least '
            f"{2 + 2 // (d - 1)}, and the data have {n:g}. Weights count as numbers of rows."
        )
    square = max((n * float(scatter.mean @ scatter.mean) - 1) / (n - 1), 0)
    return math.sqrt(square), scatter.variance * n / (n - 1), 1 - 2 / ((n - 1) * (d - 1))


def _compare_with_likelihood(kappa: float, scatter: Scatter, length: float) -> None:
    """Warn if κ lies far below the maximum likelihood."""
    n, d = scatter.n, len(scatter.centre)
    deficit = scatter.variance / (1 + length)  # 1 − R
    _, expected, information = resultant(d, kappa)
    predicted = n * (expected - deficit) ** 2 / information / 2
    if not may_be_serious(predicted, n, d):
        return
    best = concentration(d, length, scatter.variance)
    gap = n * (log_mode(d, best) - log_mode(d, kappa) - (best - kappa) * deficit)
    # Outliers flatten the likelihood's fit most, so a Stein fit that is sharper points to them.
    warn_of_gap(gap, n, d, outliers=True if kappa > best else None)


# The mean gives the variance 1 − R² with an error of 1e-16, which leaves eight digits of this one.
_LEAST_VARIANCE = 1e-8
# Below this, scipy's scaled Bessel function is near underflow; above this κ, it loses digits.
_LEAST_BESSEL, _MOST_KAPPA = 1e-250, 1e6


class VonMisesFisherForm(ExponentialForm):
    """Von Mises-Fisher as an exponential family: T(x) = x and η = κμ."""

    accepts_sparse = True

    def statistics(self, points: Any) -> Any:
        return points

    def coefficients(self, params: Params) -> tuple[Array, float]:
        mu, kappa = params["mu"], float(params["kappa"])
        return kappa * mu, _log_mode_by_bessel(len(mu), kappa) - kappa

    def most_likely(self, mean: Array, near: Params | None) -> Params | None:
        square = float(mean @ mean)
        if not 0 < square < 1 - _LEAST_VARIANCE:
            return None
        length = math.sqrt(square)
        return {"mu": mean / length, "kappa": concentration(len(mean), length, 1 - square)}


def _log_mode_by_bessel(d: int, kappa: float) -> float:
    """`log_mode`, fifty times as fast where scipy's Bessel function holds."""
    from scipy.special import ive

    bessel = float(ive(d / 2 - 1, kappa)) if 0 < kappa < _MOST_KAPPA else 0.0
    if not bessel > _LEAST_BESSEL:
        return log_mode(d, kappa)
    return (d / 2 - 1) * math.log(kappa) - d / 2 * math.log(math.tau) - math.log(bessel)
