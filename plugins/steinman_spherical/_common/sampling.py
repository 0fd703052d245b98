"""Exact samplers, by rejection.

The engine can sample any density. These stay apart from it because a plugin may use public names
only, and a draw from a closed form must not load sympy, which the engine's models need.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from steinman import InputError

from .arrays import Array, squared_lengths
from .contour import ContourIntegral

# Proposals are made this many numbers at a time, which stay in cache.
_BATCH_NUMBERS = 1 << 16
# Wide proposals still need enough rows for BLAS to run at speed.
_MIN_BATCH = 256
# A sampler gives up below this rate of acceptance, 50 draws a second, once it is this many short.
_LEAST_RATE = 1e-5
_MAX_SHORTFALL = 20
# An envelope is worth tuning if a draw would take this many tries, unless the parameters are so
# large that rounding would swamp the gain.
_MANY_TRIES = 50
_MAX_TUNED = 1e12
# Below this κ the density is uniform to rounding error, and dividing by κ could overflow.
_UNIFORM = 1e-100


def von_mises_fisher(mu: Array, kappa: float, size: int, rng: np.random.Generator) -> Array:
    """Draws (size, d), by inversion for d = 3 and otherwise as in Wood (1994).

    Both work with t = 1 − μᵀx, which keeps its digits for any κ.
    """
    d = len(mu)
    b = (d - 1) / (2 * kappa + math.hypot(2 * kappa, d - 1))
    touch = 2 * b / (1 + b)  # where the envelope touches the density

    def propose(count: int) -> Array:
        if d == 3 and kappa > _UNIFORM:
            t = (np.log1p(rng.random(count) * math.expm1(-2 * kappa)) / -kappa).clip(max=2)
        else:
            near, far = rng.standard_gamma((d - 1) / 2, (2, count))
            t = 2 * b * near / (far + b * near)
            envelope = np.log((touch + t - touch * t) / (touch * (2 - touch)))
            t = t[_accept(kappa * (touch - t) + (d - 1) * envelope, rng)]
        return _around(mu, 1 - t, np.sqrt(t * (2 - t)), rng)

    return _collect(propose, size, d)


def watson(mu: Array, kappa: float, size: int, rng: np.random.Generator) -> Array:
    """Draws (size, d): the sampler of `fisher_bingham`, reduced to the one angle that matters."""
    d = len(mu)
    contour = ContourIntegral(np.array([kappa, 0.0]), counts=np.array([1.0, d - 1]))

    def propose(count: int) -> Array:
        squares = rng.standard_gamma(contour.counts / 2, (count, 2)) / contour.precision
        squares /= squares.sum(axis=1, keepdims=True)
        cosine, sine = np.sqrt(squares[_accept(_bingham_ratio(squares, contour), rng)]).T
        return _around(mu, cosine * rng.choice([-1.0, 1.0], len(cosine)), sine, rng)

    return _collect(propose, size, d)


def fisher_bingham(a: Array, b: Array, axes: Array, size: int, rng: np.random.Generator) -> Array:
    """Draws (size, d) from exp(Σ bᵢzᵢ + aᵢzᵢ²), where z = axesᵀx.

    Forgetting the sign of z turns exp(y), y = bᵀz, into cosh y. As log cosh y is concave in y², its
    tangent at y = c gives a Bingham envelope, and that has an angular central Gaussian envelope
    (Kent, Ganeiber and Mardia, 2018). The sign is drawn last.
    """
    c = _tangent_point(a, b)
    slope = math.tanh(c) / (2 * c)
    values, vectors = np.linalg.eigh(np.diag(a) + slope * np.outer(b, b))
    envelope, b, axes = ContourIntegral(values), b @ vectors, axes @ vectors

    def propose(count: int) -> Array:
        z = rng.standard_normal((count, len(a))) / np.sqrt(envelope.precision)
        z /= np.sqrt(squared_lengths(z))[:, None]
        y = z @ b
        excess, odds = np.abs(y) - c, np.exp(-2 * np.abs(y))
        log_cosh_ratio = excess * (1 - math.tanh(c) - slope * excess)
        log_cosh_ratio += np.log1p(odds) - math.log1p(math.exp(-2 * c))
        kept = _accept(log_cosh_ratio + _bingham_ratio(z**2, envelope), rng)
        signs = np.where(2 * rng.random(int(kept.sum())) < 1 + np.tanh(y[kept]), 1.0, -1.0)
        points: Array = (z[kept] * signs[:, None]) @ axes.T
        return points

    return _collect(propose, size, len(a))


def _tangent_point(a: Array, b: Array) -> float:
    """A c that makes the envelope small. The draws are exact for any."""
    d, target = len(a), ContourIntegral(a, b)
    y_squared = target.weights @ ((target.means @ b) ** 2 + target.variances @ b**2)
    typical = max(math.sqrt(abs(y_squared.real)), _UNIFORM)
    constant = d / 2 * (math.log(d * math.pi / 2) - 1) - math.lgamma(d / 2) - target.log_normalizer

    def log_tries(log_factor: float) -> float:
        """The log of the mass of the envelope over that of the density."""
        c = typical * math.exp(log_factor)
        slope = math.tanh(c) / (2 * c)
        values = np.linalg.eigvalsh(np.diag(a) + slope * np.outer(b, b)).astype(float)
        envelope = ContourIntegral(values)
        height = np.logaddexp(c, -c) - slope * c**2 + values[-1] + envelope.saddle
        return float(height - np.log(envelope.precision).sum() / 2 + constant)

    if max(typical, np.abs(a).max()) > _MAX_TUNED or log_tries(0) < math.log(_MANY_TRIES):
        return typical
    from scipy.optimize import minimize_scalar

    accuracy = 0.1 / math.sqrt(1 + typical)  # the minimum is about 1/√c wide
    best = minimize_scalar(log_tries, bounds=(-1, 1), options={"xatol": accuracy})
    return typical * math.exp(best.x) if best.fun < log_tries(0) else typical


def _bingham_ratio(squares: Array, bingham: ContourIntegral) -> Array:
    """The log of a Bingham density over its angular central Gaussian envelope, at most 0."""
    half = bingham.counts.sum() / 2
    w = squares @ bingham.precision / half
    ratio: Array = half * (np.log(w) - w + 1)
    return ratio


def _accept(log_ratio: Array, rng: np.random.Generator) -> np.typing.NDArray[np.bool_]:
    return rng.standard_exponential(len(log_ratio)) > -log_ratio


def _around(mu: Array, cosine: Array, sine: Array, rng: np.random.Generator) -> Array:
    """Points (n, d) at the given angles from μ, uniform in every other respect."""
    sign = -math.copysign(1, mu[0])
    z = np.empty((len(mu), len(cosine)))
    z[0] = sign * cosine
    rng.standard_normal(out=z[1:])
    z[1:] *= sine / np.sqrt(np.einsum("ij,ij->j", z[1:], z[1:]))
    # Reflect sign·e₀, the farther of ±e₀, onto μ.
    householder = mu.copy()
    householder[0] -= sign
    z -= np.outer(householder / (1 + abs(mu[0])), householder @ z)
    return z.T


def _collect(propose: Callable[[int], Array], size: int, d: int) -> Array:
    """Fill (size, d) with the points that `propose` keeps out of a given number of tries."""
    points = np.empty((size, d))
    filled = tried = 0
    while filled < size:
        if filled + _MAX_SHORTFALL < _LEAST_RATE * tried:
            raise InputError(
                f"The exact sampler kept {filled} of {tried:,} proposals: the distribution is too "
                "sharp about a small circle, or about two modes that are not opposite."
            )
        expected = (size - filled) * (tried + 1) // (filled + 1)
        count = min(expected + 8, max(_BATCH_NUMBERS // d, _MIN_BATCH))
        kept = propose(count)[: size - filled]
        points[filled : filled + len(kept)] = kept
        filled, tried = filled + len(kept), tried + count
    return points
