"""The estimators of `_estimators`, and their covariances, for many small samples at once."""

from __future__ import annotations

import numpy as np

from .._common.arrays import Array, Params
from ._bessel import concentration, resultant

# Wider samples keep BLAS busy one at a time.
_MOST_COLUMNS = 30


def estimate_samples(samples: Array, method: str) -> tuple[Params, Array] | None:
    """μ (B, d), κ (B,) and their covariance (B, d + 1, d + 1), from samples (B, n, d)."""
    _, n, d = samples.shape
    if d > _MOST_COLUMNS:
        return None
    x = np.ascontiguousarray(samples)
    mean = x.mean(axis=1, keepdims=True)
    length = np.linalg.norm(mean, axis=2, keepdims=True)
    mu, centred = mean / length, x - mean
    C = centred.mT @ centred / n
    variance = np.einsum("bii->b", C)[:, None, None]
    t = _dot(x - mu, x - mu) / 2
    tangent = (x - mu) + t * mu

    if method in ("mle", "debiased"):
        kappa, rate = _by_likelihood(n, d, length, variance, method == "debiased")
        on_kappa = -rate * t
    elif method == "stein2":
        inverse = np.linalg.inv(np.eye(d) - C)
        w = mean @ inverse
        inverse = inverse + w.mT @ w / (variance - _dot(mean @ C, w))
        k = mean @ inverse
        kappa = (d - 1) * np.linalg.norm(k, axis=2, keepdims=True)
        a = (d - 1) ** 2 * k @ inverse / kappa
        da, dk = _dot(x - mu, a), _dot(x - mu, k)
        on_kappa = da * (1 + _dot(k, mu) + dk) + _dot(a, mu) * dk
    else:
        g = variance * mu - mu @ C
        along, sine_squared = _dot(mu, g), t * (2 - t)
        across = g - along * mu
        d_along = sine_squared + 2 * _dot(tangent, across) / length
        if method == "score-matching":
            kappa = (d - 1) * length / along
            on_kappa = kappa * (-t / length - d_along / along)
        else:
            kappa = (d - 1) * length * along / _dot(g, g)
            pull = (1 + along) * across - across @ C
            g_dg = (
                along * sine_squared
                + _dot(tangent, pull / length)
                - (1 - t) * _dot(tangent, across)
            )
            on_kappa = kappa * (-t / length + d_along / along - 2 * g_dg / _dot(g, g))

    influence = np.concatenate([tangent / length, on_kappa], axis=2)
    influence -= influence.mean(axis=1, keepdims=True)
    return {"mu": mu[:, 0], "kappa": kappa[:, 0, 0]}, influence.mT @ influence / n**2


def _by_likelihood(
    n: int, d: int, length: Array, variance: Array, debias: bool
) -> tuple[Array, Array]:
    """κ, and its slope in the mean resultant length."""
    if not debias:
        kappa = concentration(d, length, variance)
        return kappa, 1 / resultant(d, kappa)[2]
    unbiased = np.sqrt(np.maximum((n * length**2 - 1) / (n - 1), 0))
    kappa = concentration(d, unbiased, variance * n / (n - 1))
    shrinkage = 1 - 2 / ((n - 1) * (d - 1))
    gain = np.where(kappa > 0, shrinkage * n / (n - 1) * length / unbiased, 1.0)
    return kappa * shrinkage, gain / resultant(d, kappa)[2]


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(np.einsum("...i,...i->...", a, b)[..., None])
