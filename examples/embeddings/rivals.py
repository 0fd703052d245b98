"""Densities on the sphere for k-means and `GaussianMixture`, which model the space around it."""

from __future__ import annotations

import numpy as np
from scipy.special import logsumexp

# In hundreds of dimensions the integrand along a ray is a bump about 0.04 wide, near radius 1.
_RADII, _STEP = np.linspace(0.01, 3, 300, retstep=True)


def projected_logpdf(
    points: np.ndarray, weights: np.ndarray, means: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """The log-density (n,) of the direction of a draw from a mixture of diagonal Gaussians.

    It is ∫ r^(d−1) p(r·x) dr. `means` are (K, d), and `variances` (K, d) or (K, 1).
    """
    variances, d, parts = np.broadcast_to(variances, means.shape), means.shape[1], []
    for weight, mean, variance in zip(weights, means, variances, strict=True):
        a, b, c = points**2 @ (1 / variance), points @ (mean / variance), mean @ (mean / variance)
        along = (d - 1) * np.log(_RADII) - np.outer(a, _RADII**2) / 2 + np.outer(b, _RADII)
        constant = np.log(weight * _STEP) - (c + np.log(2 * np.pi * variance).sum()) / 2
        parts.append(logsumexp(along, axis=1) + constant)
    return logsumexp(parts, axis=0)
