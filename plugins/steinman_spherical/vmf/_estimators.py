"""The estimators of von Mises-Fisher, and their covariances.

All take μ = m / R, where m is the mean and R = ‖m‖. With S = E[xxᵀ] and g = (I − S)μ, κ is

    stein            (d − 1) R μᵀg / gᵀg
    stein2           (d − 1) ‖(I − S)⁻¹m‖
    score-matching   (d − 1) R / μᵀg
    mle              A⁻¹(R)
    debiased         A⁻¹(√max((nR² − 1) / (n − 1), 0)) · (1 − 2 / ((n − 1)(d − 1)))

I − S nearly vanishes along μ for concentrated data, so it is written with the covariance C:
S = C + mmᵀ and 1 − R² = tr C. Each formula takes one sample or a batch.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from steinman import EstimationError, ExponentialForm, InputError, Sample
from steinman.diagnostics import is_silenced, warn_of_gap

from .._common.arrays import (
    MAX_BATCH_COLUMNS,
    Array,
    Params,
    PerSample,
    SampleOrBatch,
    dot,
    matvec,
    squared_lengths,
)
from .._common.axial import warn_if_axial
from .._common.checks import RESOLUTION, may_be_serious, require_rows, require_spread
from .._common.contour import ContourIntegral
from .._common.estimation import covariance_of_mean
from ._scatter import Scatter

_BY_LIKELIHOOD = ("mle", "debiased")
# The mean gives the variance 1 − R² with an error of 1e-16, which leaves eight digits of this one.
_LEAST_VARIANCE = 1e-8
# Below this, scipy's scaled Bessel function is near underflow; above this κ, it loses digits.
_LEAST_BESSEL, _MOST_KAPPA = 1e-250, 1e6
# The continued fraction reaches rounding error in 50 terms at worst, on the circle near κ = 12.
_TERMS = 56
# A Newton step this small, relative to κ, leaves an error of its square.
_LAST_STEP = 1e-8
# The start is within 7 % of the root, so that four steps suffice.
_MAX_STEPS = 20


@lru_cache(maxsize=16)
def log_mode(d: int, kappa: float) -> float:
    """The log-density at μ."""
    contour = ContourIntegral(np.zeros(2), np.array([kappa, 0.0]), np.array([1.0, d - 1]))
    return contour.log_peak - contour.saddle * float(1 - contour.centre[0]) ** 2


def resultant(d: int, kappa: PerSample) -> tuple[PerSample, PerSample, PerSample]:
    """The mean resultant length A(κ) = I_{d/2}(κ) / I_{d/2−1}(κ), with 1 − A(κ) and A'(κ).

    scipy's scaled Bessel functions underflow in high dimensions and fail above κ = 1e9, and their
    ratio loses the digits of 1 − A. Perron's continued fraction gives all three to full relative
    accuracy (Gautschi and Slavik, Mathematics of Computation 32, 1978).
    """
    tail = derivative = 0.0
    for k in range(_TERMS, 0, -1):
        numerator, denominator = d + 2 * k - 1, d + k + 2 * kappa - tail
        tail = numerator * kappa / denominator
        derivative = (numerator - tail * (2 - derivative)) / denominator
    total = d + kappa - tail
    return kappa / total, (d - tail) / total, (d - tail + kappa * derivative) / total**2


def concentration(d: int, length: PerSample, variance: PerSample) -> PerSample:
    """The κ at which A(κ) = length, by Newton's method, given also variance = 1 − length²."""
    kappa = length * (d - length**2) / variance  # Banerjee et al., JMLR 6, 2005
    deficit = variance / (1 + length)  # 1 − length
    for _ in range(_MAX_STEPS):
        value, complement, derivative = resultant(d, kappa)
        # Whichever of A and 1 − A is smaller has more digits. `np.where` would slow plain numbers.
        residual = (length < 0.5) * (length - value) + (length >= 0.5) * (complement - deficit)
        # Newton's step on 1 / (1 − A), which is nearly a straight line.
        step = residual / derivative * complement / deficit
        kappa += step
        if not np.any(abs(step) > _LAST_STEP * kappa):
            break
    return kappa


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

    if method == "debiased" and (scatter.n - 1) * (d - 1) <= 2:
        raise InputError(
            f'Too few rows: method="debiased" in {d} dimensions needs at least '
            f"{2 + 2 // (d - 1)}, and the data have {scatter.n:g}. "
            "Weights count as numbers of rows."
        )
    if method in _BY_LIKELIHOOD:
        kappa = _likelihood_kappa(length, scatter, method)
    else:
        g = variance * mu - scatter.times(mu, data)
        if mu @ g < RESOLUTION * variance:
            raise EstimationError(
                f'The rows are all identical or opposite, so the "{method}" concentration is '
                'unbounded. They look like axes, not directions; method="mle" does have an answer.'
            )
        kappa = _stein_kappa(mu, length, g, scatter, method)

    if not is_silenced():
        n, C = scatter.n, scatter.covariance
        is_axial = warn_if_axial("vmf", "watson", n, mean, variance, C, data)
        if method == "stein" and not is_axial:
            _compare_with_likelihood(kappa, scatter, length)
    return {"mu": mu, "kappa": kappa}


def covariance(mu: Array, kappa: float, data: Sample, method: str) -> Array:
    """The covariance (d + 1, d + 1) of (μ, κ)."""
    return _delta_method(mu, kappa, Scatter.of(data), data, method)


def estimate_samples(samples: Array, method: str) -> tuple[Params, Array] | None:
    """μ (B, d), κ (B,) and their covariance (B, d + 1, d + 1), from samples (B, n, d)."""
    if samples.shape[-1] > MAX_BATCH_COLUMNS:
        return None
    samples = np.ascontiguousarray(samples)
    scatter = Scatter.of_batch(samples)
    length = dot(scatter.mean, scatter.mean) ** 0.5
    mu = scatter.mean / length
    if method in _BY_LIKELIHOOD:
        kappa = _likelihood_kappa(length, scatter, method)
    else:
        g = scatter.variance * mu - scatter.times(mu)
        kappa = _stein_kappa(mu, length, g, scatter, method)
    return {"mu": mu, "kappa": kappa[:, 0]}, _delta_method(mu, kappa, scatter, samples, method)


def _likelihood_kappa(length: PerSample, scatter: Scatter, method: str) -> PerSample:
    """The κ of "mle" or "debiased"."""
    if method == "mle":
        return concentration(scatter.d, length, scatter.variance)
    unbiased_length, unbiased_variance, shrinkage = _debiasing(length, scatter)
    return concentration(scatter.d, unbiased_length, unbiased_variance) * shrinkage


def _stein_kappa(
    mu: Array, length: PerSample, g: Array, scatter: Scatter, method: str
) -> PerSample:
    """The κ of "stein", "stein2" or "score-matching"."""
    if method == "stein":
        return (scatter.d - 1) * length * dot(mu, g) / dot(g, g)
    if method == "score-matching":
        return (scatter.d - 1) * length / dot(mu, g)
    k = scatter.solved_mean
    return (scatter.d - 1) * dot(k, k) ** 0.5


def _delta_method(
    mu: Array, kappa: PerSample, scatter: Scatter, data: SampleOrBatch, method: str
) -> Array:
    """The covariance (…, d + 1, d + 1) of (μ, κ), from the influence of each row."""
    length = dot(scatter.mean, scatter.mean) ** 0.5
    on_kappa = _influence_on_kappa(mu, kappa, length, scatter, method)
    centre, radius = mu[..., None, :], np.asarray(length)[..., None]

    def influence(points: Array) -> Array:
        tangent = points - centre
        t = squared_lengths(tangent) / 2
        tangent += t[..., None] * centre
        return np.concatenate([tangent / radius, on_kappa(t, tangent)[..., None]], axis=-1)

    return covariance_of_mean(data, influence)


def _influence_on_kappa(
    mu: Array, kappa: PerSample, length: PerSample, scatter: Scatter, method: str
) -> Callable[[Array, Array], Array]:
    """A row's influence, up to a constant, from t = 1 − μᵀx (…, b) and x − (μᵀx)μ (…, b, d)."""
    n, d = scatter.n, scatter.d

    if method == "mle":
        derivative = 1 / resultant(d, kappa)[2]  # of κ in R
        return lambda t, tangent: -derivative * t

    if method == "debiased":
        unbiased_length, _, shrinkage = _debiasing(length, scatter)
        factor = np.ones(np.shape(kappa))  # where κ = 0, the derivative is that of "mle"
        np.divide(shrinkage * n / (n - 1) * length, unbiased_length, out=factor, where=kappa > 0)
        derivative = factor / resultant(d, kappa / shrinkage)[2]
        return lambda t, tangent: -derivative * t

    if method == "stein2":
        k = scatter.solved_mean
        a = (d - 1) * scatter.solve(k / dot(k, k) ** 0.5)
        a_along, k_along = dot(a, mu), dot(k, mu)
        a_across, k_across = a - a_along * mu, k - k_along * mu

        def stein2(t: Array, tangent: Array) -> Array:
            # aᵀx (1 + kᵀx), less its value at μ.
            da = matvec(tangent, a_across) - t * a_along
            dk = matvec(tangent, k_across) - t * k_along
            result: Array = da * (1 + k_along + dk) + a_along * dk
            return result

        return stein2

    g = scatter.variance * mu - scatter.times(mu)
    along = dot(mu, g)
    across = g - along * mu
    h = (1 + along) * across - scatter.times(across)  # (I − S)g, up to a multiple of μ

    def ratio(t: Array, tangent: Array) -> Array:
        sine_squared, sideways = t * (2 - t), matvec(tangent, across)
        d_along = sine_squared + 2 * sideways / length
        log_change = -t / length  # of R
        if method == "score-matching":
            log_change -= d_along / along
        else:
            g_dg = along * sine_squared - (1 - t) * sideways + matvec(tangent, h) / length
            log_change += d_along / along - 2 * g_dg / dot(g, g)
        result: Array = kappa * log_change
        return result

    return ratio


def _debiasing(length: PerSample, scatter: Scatter) -> tuple[PerSample, PerSample, float]:
    """The root of the unbiased estimate of R², that of 1 − R², and the factor that shrinks κ."""
    n, d = scatter.n, scatter.d
    root = np.sqrt(np.maximum((n * length**2 - 1) / (n - 1), 0))
    unbiased_length = root if root.ndim else float(root)
    return unbiased_length, scatter.variance * n / (n - 1), 1 - 2 / ((n - 1) * (d - 1))


def _compare_with_likelihood(kappa: float, scatter: Scatter, length: float) -> None:
    """Warn if κ lies far below the maximum likelihood."""
    n, d = scatter.n, scatter.d
    deficit = scatter.variance / (1 + length)  # 1 − R
    _, expected, information = resultant(d, kappa)
    predicted = n * (expected - deficit) ** 2 / information / 2
    if not may_be_serious(predicted, n, d):
        return
    best = concentration(d, length, scatter.variance)
    gap = n * (log_mode(d, best) - log_mode(d, kappa) - (best - kappa) * deficit)
    # Outliers flatten the likelihood's fit most, so a Stein fit that is sharper points to them.
    warn_of_gap(gap, n, d, outliers=True if kappa > best else None)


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
