"""The normaliser from draws, by Meng and Wong's bridge sampling against a tangent Gaussian."""

from __future__ import annotations

import math

import numpy as np
import scipy  # its parts are slow to load, and load on first use
from scipy.special import expit

from steinman._base.types import Array
from steinman._geometry.rows import finite_rows
from steinman._integration.graph import frames, lift, log_tilt
from steinman._integration.hamiltonian import unwrapped, wrapped
from steinman._integration.target import Target

# With fewer effective points in the overlap of the two densities, the error is not to be trusted.
_MIN_OVERLAP = 30
# A point is on the graph if lifting its shadow returns this near, relative to the draws' spread.
_SAME_POINT = 1e-6


def bridge(target: Target, draws: Array, rng: np.random.Generator) -> tuple[float, float] | None:
    """log Z and its standard error from independent groups of draws (groups, n, D).

    None if the Gaussian overlaps the density too little.
    """
    groups, _, size = draws.shape
    # The Gaussian is fitted to other groups than it is compared with, or the result is biased.
    pilot, draws = draws[: groups // 4].reshape(-1, size), draws[groups // 4 :]
    proposal = _TangentGaussian(target, unwrapped(target.manifold, pilot))
    ours = proposal.log_ratio(proposal.on_graph(draws.reshape(-1, size)), missing=np.inf)
    theirs = proposal.log_ratio(proposal.draw(len(ours), rng), missing=-np.inf)

    def imbalance(log_z: float) -> float:
        return float(expit(theirs - log_z).sum() - expit(log_z - ours).sum())

    finite = np.concatenate([ours[np.isfinite(ours)], theirs[np.isfinite(theirs)]])
    if not np.isfinite(ours).any() or not np.isfinite(theirs).any():
        return None
    log_z = float(scipy.optimize.brentq(imbalance, finite.min() - 50, finite.max() + 50))
    a = expit(theirs - log_z)
    b = expit(log_z - ours).reshape(len(draws), -1).mean(axis=1)
    if a.sum() < _MIN_OVERLAP:
        return None
    variance = a.var() / len(a) / a.mean() ** 2 + b.var(ddof=1) / len(b) / b.mean() ** 2
    return log_z, math.sqrt(variance)


class _TangentGaussian:
    """A Gaussian on the tangent plane at a central draw, lifted onto the manifold."""

    def __init__(self, target: Target, pilot: Array) -> None:
        self._target, self._manifold = target, target.manifold
        size, whole = self._manifold._size, self._manifold._unrestricted
        self._scale = float(np.linalg.norm(pilot.std(axis=0)))
        self._origin = pilot.mean(axis=0)
        self._zero_set = whole._zero_set if whole.dim < size else None
        self._tangents = np.eye(size)
        if self._zero_set is not None:
            nearest = pilot[np.linalg.norm(pilot - self._origin, axis=1).argmin()]
            projected = whole._nearest(self._origin[None])[0]
            self._origin = projected if np.isfinite(projected).all() else nearest
            (self._tangents,), (self._normals,) = frames(self._zero_set, self._origin[None])
        shadows = (pilot - self._origin) @ self._tangents.T
        self._units = shadows.std(axis=0)
        shadows /= self._units
        self._gaussian = scipy.stats.multivariate_normal(shadows.mean(axis=0), np.cov(shadows.T))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Points (count, D); NaN where a draw has no point of the manifold above it."""
        shadows = self._gaussian.rvs(count, random_state=rng).reshape(count, -1)
        points = self._lift(shadows * self._units)
        beyond = (wrapped(self._manifold, points, self._origin) != points).any(axis=1)
        points[beyond] = np.nan
        return points

    def on_graph(self, points: Array) -> Array:
        """The points, with NaN for those that `draw` cannot reach."""
        points = wrapped(self._manifold, points, self._origin)
        again = self._lift((points - self._origin) @ self._tangents.T)
        reached = np.linalg.norm(again - points, axis=1) < _SAME_POINT * self._scale
        return np.where(reached[:, None], points, np.nan)

    def log_ratio(self, points: Array, missing: float) -> Array:
        """log(density / Gaussian) at the points, and `missing` for those that are NaN."""
        known = finite_rows(points)
        x = points[known]
        shadows = (x - self._origin) @ self._tangents.T / self._units
        log_q = self._gaussian.logpdf(shadows) - np.log(self._units).sum()
        if self._zero_set is not None:
            log_q = log_q + log_tilt(self._zero_set, x, self._all_normals(len(x)))
        log_p = self._target.log_density(x) + self._manifold._log_volume(x)
        result = np.full(len(points), missing)
        usable = self._manifold._contains(x) & (log_p < np.inf)
        result[known] = np.where(usable, log_p - log_q, -np.inf)
        return result

    def _lift(self, shadows: Array) -> Array:
        flat: Array = self._origin + shadows @ self._tangents
        if self._zero_set is None:
            return flat
        scale = self._scale + 1e-4 * float(np.linalg.norm(self._origin))
        return lift(self._zero_set, flat, self._all_normals(len(flat)), scale)

    def _all_normals(self, count: int) -> Array:
        return np.broadcast_to(self._normals, (count, *self._normals.shape))
