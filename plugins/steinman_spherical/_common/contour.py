"""The normalising constant of exp(Σ bᵢzᵢ + aᵢzᵢ²) on the sphere, and its moments, in any dimension.

Put l = max(a) − a. For any s > 0 the density is that of independent normal variables, of variance
1 / (2(s + lᵢ)) and mean bᵢ / (2(s + lᵢ)), given that Σ zᵢ² = 1. So the constant is the inverse
Laplace transform of exp K(s) (Kume and Wood, Biometrika 92, 2005), where

    K(s) = s + Σᵢ [ −½ log(s + lᵢ) + bᵢ² / (4(s + lᵢ)) ],

and a moment is the average of that normal moment over complex s. We integrate along a hyperbola
through the saddle point of K, where the trapezoid rule converges geometrically.
"""

from __future__ import annotations

import math

import numpy as np

from .arrays import Array

# The error of the trapezoid rule at this step is below rounding.
_STEP = 0.05
# The slowest integrand decays like exp(−eᵘ/8), which is below 1e-30 at the last node.
_NODES = np.arange(130) * _STEP
_PATH = (1 - np.cosh(_NODES)) / 2 + 1j * np.sinh(_NODES)
_RULE = (np.cosh(_NODES) + 0.5j * np.sinh(_NODES)) * _STEP / math.pi  # ds / (πi)
_RULE[0] /= 2
# Newton's method needs about six; the rest are for a start that is many powers of ten too low.
_MAX_STEPS = 100


class ContourIntegral:
    """The distribution on the sphere whose log-density is Σ bᵢzᵢ + aᵢzᵢ² + constant.

    Parameters
    ----------
    a, b : (k,)
        The coefficients; b is zero by default.
    counts : (k,)
        How many coordinates share each aᵢ; 1 by default. Where it is more, bᵢ must be zero.

    Attributes
    ----------
    precision, centre : (k,)
        With `log_peak`, the log-density as log_peak − Σ precisionᵢ (zᵢ − centreᵢ)². No large terms
        cancel in this form, however concentrated the distribution.
    weights : complex (nodes,)
        A moment is the real part of the weighted sum of its values at the nodes.
    means, variances : complex (nodes, k)
        Those of the normal variables at each node.
    """

    def __init__(self, a: Array, b: Array | None = None, counts: Array | None = None) -> None:
        b = np.zeros(len(a)) if b is None else b
        self.counts = np.ones(len(a)) if counts is None else counts
        gaps = a.max() - a
        self.saddle, curvature = saddle_point(gaps, b, self.counts)
        self.precision = self.saddle + gaps
        self.centre = b / (2 * self.precision)

        width = min(self.saddle, 3 / math.sqrt(curvature))
        shift = width * _PATH
        ratio = shift[:, None] / self.precision
        shrink = 1 / (1 + ratio)
        # K(s) − K(saddle), less its linear term, which is zero.
        logs = np.log(np.abs(shrink)) + 1j * np.angle(shrink)  # thrice as fast as the complex log
        exponent = (ratio + logs) @ (self.counts / 2)
        exponent += shift * ((ratio * shrink) @ self.centre**2)
        terms = np.exp(exponent) * _RULE
        total = float(terms.real.sum())

        self.weights = terms / total
        self.means = shrink * self.centre
        self.variances = shrink / (2 * self.precision)
        self.log_peak = float(self.counts @ np.log(self.precision / math.pi)) / 2
        self.log_peak -= math.log(2 * width * total)
        height = a.max() + self.saddle + self.precision @ self.centre**2
        self.log_normalizer = float(height) - self.log_peak

    def squares(self, origin: Array | float = 0.0) -> tuple[Array, Array]:
        """The mean (k,) and covariance (k, k) of (zᵢ − originᵢ)², each summed over its count."""
        offsets = (self.means - origin) ** 2
        values = self.counts * self.variances + offsets
        within = 2 * self.variances * (self.counts * self.variances + 2 * offsets)
        mean = (self.weights @ values).real
        between = ((values - mean).T * self.weights) @ (values - mean)
        return mean, between.real + np.diag((self.weights @ within).real)


def saddle_point(gaps: Array, b: Array, counts: Array) -> tuple[float, float]:
    """The root of K' = 1 − h, and K'' there.

    h^(−1/2) is concave and nearly straight, so Newton's method on it rises to the root from below.
    """
    s = float((np.maximum(np.abs(b), counts) / 2 - gaps).max())
    terms = np.array([gaps, b, counts]).T.tolist()  # most have few, and then floats are quicker
    for _ in range(_MAX_STEPS):
        h = curvature = 0.0
        for gap, linear, count in terms:
            variance = 0.5 / (s + gap)
            spread, offset = count * variance, (linear * variance) ** 2
            h += spread + offset
            curvature += 2 * variance * (spread + 2 * offset)
        step = 2 * h * (math.sqrt(h) - 1) / curvature
        if step <= 2 * math.ulp(s):
            break
        s += step
    return s, curvature
