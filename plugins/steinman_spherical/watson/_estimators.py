"""The estimators of Watson, and their covariances.

μ is the first eigenvector of S = E[xxᵀ], with κ > 0, or the last, with κ < 0. With y = μᵀx and
r = E[y²], κ is

    stein               the least-squares solution of Jκ = V, in the lower triangle less its last
                        entry, where V = 2dS − 2I and J = E[2y(μxᵀ + xμᵀ) − 4y²xxᵀ]
    stein-equivariant   the same in all the entries, which no rotation of the data changes
    mle-approx          the midpoint of the bounds of Sra and Karp (J. Multivariate Anal. 114, 2013)
    mle                 the root of E_κ[y²] = r

We work in coordinates z along the eigenvectors, where 1 − y² is the sum of the other squares.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from steinman import EstimationError, InputError, Sample
from steinman.diagnostics import is_silenced, warn, warn_of_gap

from .._common.arrays import Array, Params, oriented, squared_lengths
from .._common.checks import (
    MAX_LISTED,
    RESOLUTION,
    require_rows,
    require_spread,
    require_thickness,
)
from .._common.contour import ContourIntegral
from .._common.estimation import TaylorExpansion, average, covariance_of_mean, maximize
from .._common.moments import SphericalMoments, pairs

# Rows are one cluster if one axis holds this share of their scatter: they lie about 25° from it.
_CROWDED = 0.8
# A true girdle is taken for a cluster less than once in e to this power.
_LOG_ODDS = 5.0
# Groups lean to the shape of their pooled rows by up to this many nats.
_POOLED_SAY = 3.0
# A group that fits the other shape better by this many nats does have that shape.
_DECISIVE = 8.0
_SIGNS = {None: (1, -1), "cluster": (1,), "girdle": (-1,)}


def _contour(d: int, along: float, across: float) -> ContourIntegral:
    """The distribution exp(along·y² + across·(1 − y²))."""
    return ContourIntegral(np.array([along, across], dtype=float), counts=np.array([1.0, d - 1]))


@lru_cache(maxsize=16)
def log_mode(d: int, kappa: float) -> float:
    """The log-density at its highest."""
    return -_contour(d, min(kappa, 0), min(-kappa, 0)).log_normalizer


@dataclass(frozen=True)
class _Candidate:
    """One end of the spectrum of S, taken as the axis: sign +1 is the first and −1 the last."""

    moments: SphericalMoments
    sign: int

    @property
    def index(self) -> int:
        return 0 if self.sign > 0 else self.moments.d - 1

    @property
    def shares(self) -> tuple[float, float]:
        """r and 1 − r."""
        values = self.moments.squares
        return float(values[self.index]), float(np.delete(values, self.index).sum())

    def distance(self, z: Array) -> Array:
        """The squared distance (b,) from the mode: 1 − y² from an axis, y² from a girdle."""
        return squared_lengths(z[:, 1:]) if self.sign > 0 else z[:, -1] ** 2

    def likelihood(self, size: Array) -> TaylorExpansion:
        """The mean log-likelihood as a function of |κ| (1,)."""
        k = int(self.sign > 0)  # which of (y², 1 − y²) is the distance
        law = _contour(self.moments.d, *(-size * np.eye(2)[k]))
        mean, variance = law.squares()
        value = -float(size[0]) * self.shares[k] - law.log_normalizer
        return value, mean[[k]] - self.shares[k], variance[[k]][:, [k]]

    def approximate(self) -> tuple[float, float]:
        """The κ of "mle-approx", and its derivative in r."""
        (r, rest), d = self.shares, self.moments.d
        f = ((d - 1) * r - rest) / (2 * r * rest)
        slope = (d - 1) / (2 * rest**2) + 1 / (2 * r**2)
        factor = 1 + r + rest / (d - 1)
        return f * factor, slope * factor + f * (d - 2) / (d - 1)

    def most_likely(self) -> tuple[float, float]:
        """The κ of "mle", and its mean log-likelihood."""
        (r, rest), d = self.shares, self.moments.d
        f = ((d - 1) * r - rest) / (2 * r * rest)
        start = f / 2 * (1 + np.sqrt(1 + 8 * (d + 2) * r * rest / (d - 1)))  # their third bound
        best = maximize(self.likelihood, np.array([abs(start)]))
        return self.sign * abs(float(best.require("watson", 'Try "mle-approx".')[0])), best.value

    def equations(self, data: Sample | None) -> tuple[Array, Array]:
        """J and V (d, d), in the data's own coordinates."""
        k, axes, d = self.index, self.moments.axes, self.moments.d
        fourth, skew = self._fourth_moments(data)
        J = -4 * fourth
        J[k] = J[:, k] = 4 * self.sign * skew  # because E[y zⱼ] = 0
        J[k, k] = 0
        J[k, k] = -J.trace()
        return axes @ J @ axes.T, (axes * (2 * d * self.moments.squares - 2)) @ axes.T

    def _fourth_moments(self, data: Sample | None) -> tuple[Array, Array]:
        """E[y² zzᵀ] and E[y z · distance]: from the data, or else from stored fourth moments."""
        k, d = self.index, self.moments.d
        if data is None:
            gram, position = self.moments.gram, pairs(d + 1)[2][1:, 1:]
            squares = position.diagonal()[1:] if self.sign > 0 else position.diagonal()[-1:]
            return gram[position[k, k]][position], gram[squares].sum(axis=0)[position[k]]
        fourth, skew = np.zeros((d, d)), np.zeros(d)
        for points, weights in data.blocks():
            z = points @ self.moments.axes
            yz = z * z[:, [k]]
            weighted = yz.T * ((1.0 if weights is None else weights) / data.n)
            fourth += weighted @ yz
            skew += weighted @ self.distance(z)
        return fourth, skew


def estimate(
    moments: SphericalMoments, method: str, data: Sample | None = None, shape: str | None = None
) -> Params:
    """The estimate. The data are needed only where the moments stop at order two."""
    d = moments.d
    require_rows("watson", d, moments.rows, d)
    require_spread(moments.spread[1], axial=True)
    require_thickness(moments.spread[-1])
    moments = moments.principal()
    candidates = [_Candidate(moments, sign) for sign in signs_of(shape, d)]

    fits = [(*_fit(candidate, method, data), candidate) for candidate in candidates]
    if method.startswith("stein"):
        fits = [fit for fit in fits if fit[0] * fit[2].sign > RESOLUTION]
    if not fits:
        raise EstimationError(
            f'The Watson estimate by "{method}" does not exist for these data: κ has the wrong '
            f"sign for {f'a {shape}' if shape else 'an axis, and also for a girdle'}. "
            'Pass method="mle", which always exists.'
        )
    kappa, _, chosen = max(fits, key=lambda fit: fit[1])
    if chosen.sign < 0 and not shape:
        _warn_if_one_cluster(moments)
    if method == "stein" and not is_silenced():
        likeliest, best = max((c.most_likely() for c in candidates), key=lambda fit: fit[1])
        gap = moments.n * (best - chosen.likelihood(np.array([abs(kappa)]))[0])
        # Outliers flatten the likelihood's fit most, so a Stein fit that is sharper points to them.
        is_sharper = kappa * likeliest > likeliest**2
        warn_of_gap(gap, moments.n, d, outliers=True if is_sharper else None)
    return {"mu": oriented(moments.axes[:, chosen.index]), "kappa": kappa}


def signs_of(shape: str | None, d: int) -> tuple[int, ...]:
    """The signs that κ may have."""
    if not isinstance(shape, str | None) or shape not in _SIGNS:
        raise InputError(f'shape must be "cluster" or "girdle", not {shape!r}.')
    # On the circle a girdle is an axis too, so the second candidate repeats the first.
    return (1,) if d == 2 and shape is None else _SIGNS[shape]


def common_shape(groups: Sequence[Sample]) -> str | None:
    """The shape that suits all the groups; None if they plainly differ in it.

    A few rows of a cluster often pass for a girdle, whose μ is 90° from theirs.
    """
    each = [SphericalMoments.of(group, 2, centred=False) for group in groups]
    if each[0].d == 2 or any(m.rows < m.d or m.spread[-1] < RESOLUTION for m in each):
        return None

    def lead_of_girdle(moments: SphericalMoments) -> float:
        ends = (_Candidate(moments.principal(), sign) for sign in (1, -1))
        cluster, girdle = (end.likelihood(np.abs(end.approximate()[:1]))[0] for end in ends)
        return float(moments.n * (girdle - cluster))

    leads = np.array([lead_of_girdle(moments) for moments in each])
    if leads.max() > _DECISIVE and leads.min() < -_DECISIVE:
        return None
    pooled = np.clip(lead_of_girdle(sum(each[1:], each[0])), -_POOLED_SAY, _POOLED_SAY)
    return "girdle" if leads.sum() + pooled > 0 else "cluster"


def _warn_if_one_cluster(moments: SphericalMoments) -> None:
    """Warn of a girdle whose rows crowd at one place on it."""
    q, shares = moments.d - 1, moments.squares[:-1] / moments.squares[:-1].sum()
    # Bingham's test of uniformity along the girdle, and Laurent and Massart's bound on a χ² tail.
    statistic = moments.n * q * (q + 2) / 2 * float(np.sum((shares - 1 / q) ** 2))
    freedom = (q - 1) * (q + 2) / 2
    critical = freedom + 2 * np.sqrt(freedom * _LOG_ODDS) + 2 * _LOG_ODDS
    if moments.squares[0] < _CROWDED or statistic < critical:
        return
    mean = oriented(moments.axes[:, 0]).round(3) + 0.0  # adding zero turns −0 into 0
    listed = f" ({', '.join(f'{x:.3f}' for x in mean)})" if moments.d <= MAX_LISTED else ""
    what = "mean axis (for quaternions, mean rotation)" if moments.d == 4 else "mean axis"
    warn(
        "The watson fit is a girdle, so mu is its pole and not a mean; but the rows form one long "
        f"cluster about their {what}{listed}. Fit bingham, which allows that shape."
    )


def _fit(candidate: _Candidate, method: str, data: Sample | None) -> tuple[float, float]:
    """κ, and the merit by which the method chooses between the two candidates."""
    if method == "mle":
        return candidate.most_likely()
    if method == "mle-approx":
        kappa, _ = candidate.approximate()
        return kappa, candidate.likelihood(np.array([abs(kappa)]))[0]
    J, V = candidate.equations(data)
    weights = entry_weights(len(J), method)
    norm = float(np.vdot(weights * J, J))
    kappa = float(np.vdot(weights * J, V)) / norm if norm > 0 else 0.0
    return kappa, -float(np.sum(weights * (kappa * J - V) ** 2))


def entry_weights(d: int, method: str) -> Array:
    """The weight (d, d) of each entry of a symmetric matrix in the sum of squares."""
    if method == "stein-equivariant":
        return np.ones((d, d))
    weights = (1 + np.eye(d)) / 2
    weights[-1, -1] = 0
    return weights


def covariance(mu: Array, kappa: float, data: Sample, method: str) -> Array:
    """The covariance (d + 1, d + 1) of (μ, κ), by the delta method."""
    moments = SphericalMoments.of(data, 2, centred=False).principal()
    candidate = _Candidate(moments, 1 if kappa >= 0 else -1)
    k, axes, values = candidate.index, moments.axes, moments.squares
    gaps = values[k] - values
    gaps[k] = np.inf
    if np.abs(gaps).min() < RESOLUTION * values[k]:
        raise EstimationError("Two axes fit the data equally well, so μ has no standard error.")
    on_kappa = _influence_on_kappa(candidate, kappa, data, method)
    orientation = np.sign(mu @ axes[:, k])

    def influence(points: Array) -> Array:
        z = points @ axes
        turn = z * z[:, [k]] / gaps  # the perturbation of an eigenvector
        return np.column_stack([orientation * turn @ axes.T, on_kappa(z, turn)])

    return covariance_of_mean(data, influence)


def _influence_on_kappa(
    candidate: _Candidate, kappa: float, data: Sample, method: str
) -> Callable[[Array, Array], Array]:
    """A row's influence, up to a constant, from z (b, d) and its influence on μ (b, d)."""
    if method.startswith("mle"):
        information = float(candidate.likelihood(np.array([abs(kappa)]))[2][0, 0])
        rate = 1 / information if method == "mle" else candidate.approximate()[1]
        return lambda z, turn: -candidate.sign * rate * candidate.distance(z)

    # dκ = (⟨dJ, V − 2κJ⟩ + ⟨dV, J⟩) / ⟨J, J⟩ = ⟨dJ, G⟩ + ⟨dV, H⟩.
    k, axes, d = candidate.index, candidate.moments.axes, candidate.moments.d
    J, V = candidate.equations(data)
    weights = entry_weights(d, method)
    weights /= np.vdot(weights * J, J)
    G, H = axes.T @ (weights * (V - 2 * kappa * J)) @ axes, axes.T @ (weights * J) @ axes
    G -= G[k, k] * np.eye(d)  # dJ has no trace, and this spares the subtraction 1 − y²

    def gradient_in_mu(points: Array) -> Array:
        z = points @ axes
        y, Gz = z[:, [k]], z @ G
        result: Array = 4 * z * Gz[:, [k]] + 4 * y * Gz - 8 * y * z * np.vecdot(z, Gz)[:, None]
        return result

    through_mu = average(data, gradient_in_mu)

    def influence(z: Array, turn: Array) -> Array:
        y, Gz = z[:, k], z @ G
        direct = 4 * y * (Gz[:, k] - y * np.vecdot(z, Gz)) + 2 * d * np.vecdot(z, z @ H)
        result: Array = direct + turn @ through_mu
        return result

    return influence
