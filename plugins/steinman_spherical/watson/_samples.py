"""The Stein estimators of `_estimators`, and their covariances, for many small samples at once."""

from __future__ import annotations

import numpy as np

from .._common.arrays import Array, Params
from ._estimators import entry_weights, signs_of

# Wider samples keep BLAS busy one at a time.
_MOST_COLUMNS = 30
# J is here a difference of terms near 1, so a smaller scatter than this leaves it few digits.
_THINNEST = 1e-10


def estimate_samples(samples: Array, method: str, shape: str | None) -> tuple[Params, Array] | None:
    """μ (B, d), κ (B,) and their covariance (B, d + 1, d + 1), from samples (B, n, d)."""
    count, n, d = samples.shape
    if d > _MOST_COLUMNS or not method.startswith("stein"):
        return None
    x = np.ascontiguousarray(samples)
    S = x.mT @ x / n
    values, axes = np.linalg.eigh(S)
    if np.median(values[:, 0]) < _THINNEST:
        return None
    V, weights = 2 * d * S - 2 * np.eye(d), entry_weights(d, method)

    def fitted(u: Array) -> tuple[Array, Array]:
        yx = x * (x @ u)
        pull = yx.mean(axis=1, keepdims=True).mT @ u.mT
        J = 2 * (pull + pull.mT) - 4 * yx.mT @ yx / n
        return J, _total(weights * J * V) / _total(weights * J * J)

    misfits = np.full((2, count), np.inf)  # of an axis, and of a girdle
    for sign in signs_of(shape, d):
        J, kappa = fitted(axes[:, :, -1:] if sign > 0 else axes[:, :, :1])
        misfit = _total(weights * (kappa * J - V) ** 2)
        misfits[int(sign < 0)] = np.where(sign * kappa > 0, misfit, np.inf).ravel()
    every, k = np.arange(count), np.where(misfits[0] <= misfits[1], d - 1, 0)
    u = axes[every, :, k][:, :, None]
    J, kappa = fitted(u)

    gaps = values[every, k][:, None] - values
    gaps[every, k] = np.inf
    y = x @ u
    turn = (y * (x @ axes) / gaps[:, None]) @ axes.mT
    scaled = weights / _total(weights * J * J)
    G, H = scaled * (V - 2 * kappa * J), scaled * J
    G = G - (u.mT @ G @ u) * np.eye(d)
    Gx = x @ G
    xGu, xGx = Gx @ u, np.vecdot(x, Gx)[..., None]
    through_mu = (4 * x * xGu + 4 * y * Gx - 8 * y * x * xGx).mean(axis=1, keepdims=True)
    direct = 4 * y * (xGu - y * xGx) + 2 * d * np.vecdot(x, x @ H)[..., None]
    influence = np.concatenate([turn, direct + turn @ through_mu.mT], axis=2)
    influence -= influence.mean(axis=1, keepdims=True)
    exists = np.isfinite(misfits).any(axis=0)
    params = {"mu": u[:, :, 0], "kappa": np.where(exists, kappa.ravel(), np.nan)}
    return params, influence.mT @ influence / n**2


def _total(matrices: Array) -> Array:
    return np.asarray(matrices.sum(axis=(1, 2), keepdims=True))
