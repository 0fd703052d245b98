"""The estimators of Watson, and their covariances.

μ is the first eigenvector of S = E[xxᵀ], with κ > 0, or the last, with κ < 0. With y = μᵀx and
r = E[y²], κ is

    stein               the least-squares solution of Jκ = V, in the lower triangle less its last
                        entry, where V = 2dS − 2I and J = E[2y(μxᵀ + xμᵀ) − 4y²xxᵀ]
    stein-equivariant   the same in all the entries, which no rotation of the data changes
    mle-approx          the midpoint of the bounds of Sra and Karp (J. Multivariate Anal. 114, 2013)
    mle                 the root of E_κ[y²] = r

We work in coordinates z along the eigenvectors, where 1 − y² is the sum of the other squares.
The Stein estimators and their covariances take one sample or a batch.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from steinman import EstimationError, InputError, Sample
from steinman.diagnostics import is_silenced, warn, warn_of_gap

from .._common.arrays import (
    MAX_BATCH_COLUMNS,
    Array,
    Params,
    SampleOrBatch,
    matvec,
    oriented,
    row_dots,
    squared_lengths,
    weighted_blocks,
)
from .._common.checks import MAX_LISTED, RESOLUTION, require_rows, require_spread, require_thickness
from .._common.contour import ContourIntegral
from .._common.estimation import TaylorExpansion, average, covariance_of_mean, maximize
from .._common.moments import SphericalMoments, pairs

# Rows are one cluster if one axis holds this share of their scatter: they lie about 25° from it.
_CROWDED = 0.8
# A true girdle is taken for a cluster less than once in e to this power.
_LOG_ODDS = 5.0
# Groups lean to the shape of their pooled rows by up to this many nats.
_MOST_POOLED_NATS = 3.0
# A group that fits the other shape better by this many nats does have that shape.
_DECISIVE = 8.0
# A batch takes its variances from S itself, which leaves few digits of one below this.
_LEAST_BATCH_VARIANCE = 1e-10
_TINY = np.finfo(float).tiny
_BY_STEIN = ("stein", "stein-equivariant")
_SIGNS = {None: (1, -1), "cluster": (1,), "girdle": (-1,)}

_InfluenceOnKappa: TypeAlias = Callable[[Array, Array], Array]
"""A row's influence (…, b), up to a constant, from z and from its influence on μ (…, b, d)."""


def _contour(d: int, along: float, across: float) -> ContourIntegral:
    """The distribution exp(along·y² + across·(1 − y²))."""
    return ContourIntegral(np.array([along, across], dtype=float), counts=np.array([1.0, d - 1]))


@lru_cache(maxsize=16)
def log_mode(d: int, kappa: float) -> float:
    """The log-density at its highest."""
    return -_contour(d, min(kappa, 0), min(-kappa, 0)).log_normalizer


@dataclass(frozen=True)
class _WatsonAxis:
    """One end of the spectrum of S, taken as the axis: sign +1 is the first and −1 the last.

    S has the eigenvectors `axes` (…, d, d), and the eigenvalues `squares` (…, d) in falling order.
    """

    axes: Array
    squares: Array
    sign: int
    rows_are_z: bool = False  # a batch is rotated once; a sample block by block, as it is read

    @property
    def d(self) -> int:
        return int(self.squares.shape[-1])

    @property
    def index(self) -> int:
        return 0 if self.sign > 0 else self.d - 1

    @property
    def shares(self) -> tuple[float, float]:
        """r and 1 − r."""
        return float(self.squares[self.index]), float(np.delete(self.squares, self.index).sum())

    def z_of(self, points: Array) -> Array:
        """The coordinates (…, b, d) of a block of rows along the eigenvectors."""
        return points if self.rows_are_z else points @ self.axes

    def distance(self, z: Array) -> Array:
        """The squared distance (…, b) from the mode: 1 − y² from an axis, y² from a girdle."""
        return squared_lengths(z[..., 1:]) if self.sign > 0 else z[..., -1] ** 2

    def likelihood(self, size: Array) -> TaylorExpansion:
        """The mean log-likelihood as a function of |κ| (1,)."""
        k = int(self.sign > 0)  # which of (y², 1 − y²) is the distance
        contour = _contour(self.d, *(-size * np.eye(2)[k]))
        mean, variance = contour.squares()
        value = -float(size[0]) * self.shares[k] - contour.log_normalizer
        return value, mean[[k]] - self.shares[k], variance[[k]][:, [k]]

    def approximate(self) -> tuple[float, float]:
        """The κ of "mle-approx", and its derivative in r."""
        (r, rest), d = self.shares, self.d
        f = ((d - 1) * r - rest) / (2 * r * rest)
        derivative = (d - 1) / (2 * rest**2) + 1 / (2 * r**2)
        factor = 1 + r + rest / (d - 1)
        return f * factor, derivative * factor + f * (d - 2) / (d - 1)

    def most_likely(self) -> tuple[float, float]:
        """The κ of "mle", and its mean log-likelihood."""
        (r, rest), d = self.shares, self.d
        f = ((d - 1) * r - rest) / (2 * r * rest)
        start = f / 2 * (1 + np.sqrt(1 + 8 * (d + 2) * r * rest / (d - 1)))  # their third bound
        best = maximize(self.likelihood, np.array([abs(start)]))
        return self.sign * abs(float(best.require("watson", 'Try "mle-approx".')[0])), best.value

    def equations(self, data: SampleOrBatch | SphericalMoments) -> tuple[Array, Array]:
        """J and V (…, d, d), in the data's own coordinates."""
        k, axes = self.index, self.axes
        fourth, skew = self._fourth_moments(data)
        J = -4 * fourth
        J[..., k, :] = J[..., :, k] = 4 * self.sign * skew  # because E[y zⱼ] = 0
        J[..., k, k] = 0
        J[..., k, k] = -np.einsum("...ii->...", J)
        eigenvalues_of_V = 2 * self.d * self.squares[..., None, :] - 2
        return axes @ J @ axes.mT, (axes * eigenvalues_of_V) @ axes.mT

    def _fourth_moments(self, data: SampleOrBatch | SphericalMoments) -> tuple[Array, Array]:
        """E[y² zzᵀ] and E[y z · distance], from the rows or from their moments along `axes`."""
        k = self.index
        if isinstance(data, SphericalMoments):
            gram, position = data.gram, pairs(self.d + 1)[2][1:, 1:]
            squares = position.diagonal()[1:] if self.sign > 0 else position.diagonal()[-1:]
            return gram[position[k, k]][position], gram[squares].sum(axis=0)[position[k]]
        fourth, skew = np.zeros(self.axes.shape), np.zeros(self.squares.shape)
        for points, shares in weighted_blocks(data):
            z = self.z_of(points)
            y = z[..., k]
            fourth += (z.mT * (shares * y**2)[..., None, :]) @ z
            skew += matvec(z.mT, shares * y * self.distance(z))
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
    candidates = [_WatsonAxis(moments.axes, moments.squares, sign) for sign in _signs_of(shape, d)]

    source = moments if data is None else data
    fits = [(*_fit(candidate, method, source), candidate) for candidate in candidates]
    if method in _BY_STEIN:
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


def estimate_samples(samples: Array, method: str, shape: str | None) -> tuple[Params, Array] | None:
    """μ (B, d), κ (B,) and their covariance (B, d + 1, d + 1), from samples (B, n, d)."""
    count, n, d = samples.shape
    if d > MAX_BATCH_COLUMNS or method not in _BY_STEIN:
        return None
    samples = np.ascontiguousarray(samples)
    squares, axes = np.linalg.eigh(samples.mT @ samples / n)
    if np.median(squares[:, 0]) < _LEAST_BATCH_VARIANCE:
        return None
    squares, axes = squares[:, ::-1], np.ascontiguousarray(axes[..., ::-1])
    z = samples @ axes

    # As for one sample: of the ends whose κ has the right sign, the one of least misfit wins.
    kappa, least_misfit = np.full(count, np.nan), np.full(count, np.inf)
    best_J = np.full(axes.shape, np.nan)
    for sign in _signs_of(shape, d):
        J, V = _WatsonAxis(axes, squares, sign, rows_are_z=True).equations(z)
        solution, misfit = _least_squares(J, V, method)
        wins = (sign * solution > RESOLUTION) & (misfit < least_misfit)
        kappa[wins], least_misfit[wins], best_J[wins] = solution[wins], misfit[wins], J[wins]

    # Put the pole of each girdle first, so that one formula gives every covariance.
    is_girdle = kappa < 0
    for array in (axes, squares, z):
        array[is_girdle] = array[is_girdle][..., ::-1]
    chosen = _WatsonAxis(axes, squares, 1, rows_are_z=True)
    on_kappa = _stein_influence(chosen, kappa, best_J, V, z, method)
    return {"mu": axes[..., 0], "kappa": kappa}, _delta_method(chosen, z, on_kappa)


def _signs_of(shape: str | None, d: int) -> tuple[int, ...]:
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

    def log_ratio(moments: SphericalMoments) -> float:
        """The log-likelihood of a girdle, less that of a cluster."""
        moments = moments.principal()
        ends = (_WatsonAxis(moments.axes, moments.squares, sign) for sign in (1, -1))
        cluster, girdle = (end.likelihood(np.abs(end.approximate()[:1]))[0] for end in ends)
        return float(moments.n * (girdle - cluster))

    ratios = np.array([log_ratio(moments) for moments in each])
    if ratios.max() > _DECISIVE and ratios.min() < -_DECISIVE:
        return None
    pooled = np.clip(log_ratio(sum(each[1:], each[0])), -_MOST_POOLED_NATS, _MOST_POOLED_NATS)
    return "girdle" if ratios.sum() + pooled > 0 else "cluster"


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


def _fit(
    candidate: _WatsonAxis, method: str, data: Sample | SphericalMoments
) -> tuple[float, float]:
    """κ, and the merit by which the method chooses between the two candidates."""
    if method == "mle":
        return candidate.most_likely()
    if method == "mle-approx":
        kappa, _ = candidate.approximate()
        return kappa, candidate.likelihood(np.array([abs(kappa)]))[0]
    kappa, misfit = _least_squares(*candidate.equations(data), method)
    return float(kappa), -float(misfit)


def _least_squares(J: Array, V: Array, method: str) -> tuple[Any, Any]:
    """The κ (…) that best solves Jκ = V, and its weighted sum of squares. It is 0 where J is."""
    weights = _entry_weights(J.shape[-1], method)
    weighted = weights * J
    kappa = _inner(weighted, V) / np.maximum(_inner(weighted, J), _TINY)
    residual = kappa[..., None, None] * J - V
    return kappa, _inner(weights * residual, residual)


def _inner(A: Array, B: Array) -> Any:
    """The Frobenius product ⟨A, B⟩ (…) of matrices (…, d, d)."""
    return np.einsum("...ij,...ij->...", A, B)


def _entry_weights(d: int, method: str) -> Array:
    """The weight (d, d) of each entry of a symmetric matrix in the sum of squares."""
    if method == "stein-equivariant":
        return np.ones((d, d))
    weights = (1 + np.eye(d)) / 2
    weights[-1, -1] = 0
    return weights


def covariance(mu: Array, kappa: float, data: Sample, method: str) -> Array:
    """The covariance (d + 1, d + 1) of (μ, κ)."""
    moments = SphericalMoments.of(data, 2, centred=False).principal()
    axes, squares = moments.axes, moments.squares
    k, neighbour = (0, 1) if kappa >= 0 else (-1, -2)
    if abs(squares[k] - squares[neighbour]) < RESOLUTION * squares[k]:
        raise EstimationError("Two axes fit the data equally well, so μ has no standard error.")
    if mu @ axes[:, k] < 0:
        axes = -axes
    candidate = _WatsonAxis(axes, squares, 1 if kappa >= 0 else -1)
    if method in _BY_STEIN:
        J, V = candidate.equations(data)
        on_kappa = _stein_influence(candidate, kappa, J, V, data, method)
    else:
        on_kappa = _likelihood_influence(candidate, kappa, method)
    return _delta_method(candidate, data, on_kappa)


def _delta_method(
    candidate: _WatsonAxis, data: SampleOrBatch, on_kappa: _InfluenceOnKappa
) -> Array:
    """The covariance (…, d + 1, d + 1) of (μ, κ), from the influence of each row."""
    k, axes, squares = candidate.index, candidate.axes, candidate.squares[..., None, :]
    gaps = squares[..., k, None] - squares
    gaps[..., k] = np.inf

    def influence(points: Array) -> Array:
        z = candidate.z_of(points)
        on_mu = z * z[..., k, None] / gaps  # the perturbation of an eigenvector
        return np.concatenate([on_mu @ axes.mT, on_kappa(z, on_mu)[..., None]], axis=-1)

    return covariance_of_mean(data, influence)


def _likelihood_influence(candidate: _WatsonAxis, kappa: float, method: str) -> _InfluenceOnKappa:
    """That of "mle" or "mle-approx", whose κ is a function of r."""
    if method == "mle":
        derivative = 1 / float(candidate.likelihood(np.array([abs(kappa)]))[2][0, 0])
    else:
        derivative = candidate.approximate()[1]
    return lambda z, on_mu: -candidate.sign * derivative * candidate.distance(z)


def _stein_influence(
    candidate: _WatsonAxis, kappa: Any, J: Array, V: Array, data: SampleOrBatch, method: str
) -> _InfluenceOnKappa:
    """That of least squares: dκ = (⟨dJ, V − 2κJ⟩ + ⟨dV, J⟩) / ⟨J, J⟩ = ⟨dJ, G⟩ + ⟨dV, H⟩."""
    k, axes, d = candidate.index, candidate.axes, candidate.d
    weights = _entry_weights(d, method)
    weights = weights / _inner(weights * J, J)[..., None, None]
    G = axes.mT @ (weights * (V - 2 * np.asarray(kappa)[..., None, None] * J)) @ axes
    H = axes.mT @ (weights * J) @ axes
    # dJ has no trace, and this spares the subtraction 1 − y².
    G -= G[..., k, k, None, None] * np.eye(d)

    def quartic(points: Array) -> Array:
        z = candidate.z_of(points)
        result: Array = z * (z[..., k] * row_dots(z, z @ G))[..., None]
        return result

    # The gradient of ⟨J, G⟩ in μ is E[4z (Gz)ₖ + 4y Gz − 8y z zᵀGz], and E[zzᵀ] is diagonal.
    squares = candidate.squares
    through_mu = 4 * (squares + squares[..., k, None]) * G[..., k] - 8 * average(data, quartic)

    def influence(z: Array, on_mu: Array) -> Array:
        y, Gz = z[..., k], z @ G
        direct = 4 * y * (Gz[..., k] - y * row_dots(z, Gz)) + 2 * d * row_dots(z, z @ H)
        result: Array = direct + matvec(on_mu, through_mu)
        return result

    return influence
