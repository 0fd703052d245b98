"""Draws by sequential Monte Carlo, and normalisers by tempering and by bridge sampling."""

from __future__ import annotations

import math

import numpy as np
import scipy  # its parts are slow to load, and load on first use
from scipy.special import expit, logsumexp

from steinman._base.errors import EstimationError, warn
from steinman._base.types import Array, Mask
from steinman._geometry.points import finite_rows
from steinman._geometry.zero_set import GRAPH_STEPS
from steinman._integration.hamiltonian import Chains, unwrapped, wrapped
from steinman._integration.target import Target, undefined

# Chains interact only within a group, so the groups' spread gives a standard error.
GROUPS, GROUP_SIZE = 16, 96
_COUNT = GROUPS * GROUP_SIZE
# Each rise in temperature keeps this share of the effective sample size.
_KEPT = 0.6
_MAX_TEMPERATURES = 1000
# Tempering starts from uniform draws only if this share of them is inside the region.
_MIN_INSIDE = 0.15
# Correlations below this are lost in the noise of as many chains, over dozens of statistics.
_UNCORRELATED = 0.12
# Between temperatures, chains need only to part from their copies.
_HALF_CORRELATED = 0.5
# Steps of the integrator after which chains that remember their start count as stuck.
_MAX_STEPS = 600
_MAX_EPOCHS = 60
# Draws from each chain for bridge sampling, which bring its error to about 0.01 or less.
_BRIDGE_DRAWS = 4
# With fewer effective points in the overlap of the two densities, the error is not to be trusted.
_MIN_OVERLAP = 30
# If the groups' mean is this many nats above their median, all of them may have missed the mass.
_MAX_SKEW = 3.0
# A point is on the graph if lifting its shadow returns this near, relative to the draws' spread.
_SAME_POINT = 1e-6
# The density must have a value this far from the chains, relative to the distance between two.
_BESIDE = 0.25


class SMCSampler:
    """Markov chains in equilibrium with a density.

    On a compact manifold of known volume they start uniform and are tempered by sequential Monte
    Carlo, which gives separated modes their right mass, and each group an estimate of the
    normaliser (`log_estimates`). Elsewhere they start dispersed and are run until they settle.
    """

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self.target, self._rng = target, rng
        self.log_estimates: Array | None = None
        manifold = target.manifold
        log_volume = manifold._unrestricted._log_total_volume()
        if log_volume is not None:
            points = manifold._unrestricted._random_points(_COUNT, rng)
            inside = manifold._contains(points)
        if log_volume is not None and inside.mean() >= _MIN_INSIDE:
            self._start(points, inside)
            log_inside = self._resample(np.where(inside, 0.0, -np.inf))
            self.log_estimates = log_volume + log_inside + self._temper()
            settled = True
        else:
            self._start(manifold._random_points(_COUNT, rng), np.ones(_COUNT, bool))
            settled = self._settle()
        moves, correlation = self._decorrelate(_UNCORRELATED, _MAX_STEPS, adapt=False)
        self.mixed = settled and correlation < _UNCORRELATED
        # Thinning cannot help stuck chains, so it is not paid for.
        self._thinning = moves + 1 if self.mixed else min(moves, 5)
        self._correlation = correlation
        self._require_defined_nearby()

    def draw(self, size: int, for_means: bool = False) -> Array:
        """Points (size, D). The draws of one chain are adjacent, and so are a group's chains.

        Draws `for_means`, whose errors are taken between the groups, are left half correlated.
        """
        share = math.log(_HALF_CORRELATED) / math.log(_UNCORRELATED) if for_means else 1
        thinning = max(1, round(share * self._thinning))
        if size < _COUNT:
            self._chains.points = self._chains.points[np.arange(size) * _COUNT // size]
        rounds = []
        for _ in range(math.ceil(size / len(self._chains.points))):
            for _ in range(thinning):
                self._chains.move()
            rounds.append(self._chains.points)
        points = np.stack(rounds, axis=1).reshape(-1, self.target.manifold._size)
        points = points[np.arange(size) * len(points) // size]
        return wrapped(self.target.manifold, self.target.manifold._nearest(points))

    def warn_unless_mixed(self, consequence: str) -> None:
        if not self.mixed:
            warn(
                f"The Markov chains on {self.target.manifold!r} did not mix (a correlation of "
                f"{self._correlation:.2f} with their start remains), so {consequence}. The density "
                "may have separated modes, heavy tails or a very thin ridge."
            )

    def _start(self, points: Array, inside: Mask) -> None:
        self._require_defined(points[inside])
        self._chains = Chains(self.target, points, self._rng)

    def _require_defined_nearby(self) -> None:
        """Chains turn back from a NaN or an overflow as from zero density, so look beside them."""
        manifold, x = self.target.manifold, self._chains.points
        partners = np.roll(x, GROUP_SIZE, axis=0)
        beside = manifold._nearest(x + _BESIDE * (x - wrapped(manifold, partners, x)))
        beside = beside[finite_rows(beside)]
        self._require_defined(beside[manifold._contains(beside) & manifold._is_interior(beside)])

    def _require_defined(self, points: Array) -> None:
        gaps = ~(self.target.log_density(points) < np.inf)
        if gaps.any():
            raise undefined("log-density", points[gaps.argmax()])

    def _resample(self, log_weights: Array) -> Array:
        """Resample each group systematically; return the logarithms of its mean weight."""
        log_weights = log_weights.reshape(GROUPS, GROUP_SIZE)
        log_totals: Array = logsumexp(log_weights, axis=1)
        if not np.isfinite(log_totals).all():
            raise EstimationError(
                "The density is zero at nearly every point tried. If it underflows, give its "
                "logarithm in closed form; if it is meant for a region, select that with restrict."
            )
        cumulative = np.cumsum(np.exp(log_weights - log_totals[:, None]), axis=1)
        reached = np.floor(
            GROUP_SIZE * cumulative / cumulative[:, -1:] + self._rng.random((GROUPS, 1))
        )
        copies = np.diff(reached, prepend=0, axis=1).astype(int)
        self._chains.points = np.repeat(self._chains.points, copies.ravel(), axis=0)
        return log_totals - math.log(GROUP_SIZE)

    def _temper(self) -> Array:
        """Raise the density's power from 0 to 1; return each group's log E_uniform[density]."""
        chains, log_ratio = self._chains, np.zeros(GROUPS)
        chains.power = 0.0
        for _ in range(_MAX_TEMPERATURES):
            values = self.target.log_density(chains.points)
            values = np.where(values < np.inf, values, -np.inf)
            rise = _next_rise(values, 1 - chains.power)
            chains.power = 1.0 if rise == 1 - chains.power else chains.power + rise
            log_ratio += self._resample(rise * values)
            chains.rescale()
            self._decorrelate(_HALF_CORRELATED, _MAX_STEPS // 20, adapt=True)
            if chains.power == 1:
                self._decorrelate(_HALF_CORRELATED, _MAX_STEPS // 20, adapt=True)
                return log_ratio
        raise EstimationError("The density is too sharp to reach from the uniform distribution.")

    def _settle(self) -> bool:
        """Run the chains until their statistics stop drifting; return whether they did."""
        chains = self._chains
        for _ in range(_MAX_EPOCHS):
            before = self._statistics()
            for _ in range(3):
                chains.move(adapt=True)
            _, correlation = self._decorrelate(_HALF_CORRELATED, _MAX_STEPS // 20, adapt=True)
            # Chains stranded far down a slope would set the scale for all the others.
            values = chains.log_density(chains.points)
            middle, upper = np.quantile(values, [0.5, 0.9], method="nearest")
            stranded = ~(values >= middle - 20 - 10 * (upper - middle))
            chains.points[stranded] = self._rng.choice(chains.points[~stranded], stranded.sum())
            chains.rescale()
            after = self._statistics()
            change = after - before
            drifting = np.abs(change.mean(axis=0)) > 3.5 * change.std(axis=0) / math.sqrt(_COUNT)
            drifting &= after.std(axis=0) > 0
            if not (drifting.any() or stranded.any() or math.isnan(correlation)):
                return True
        return False

    def _decorrelate(self, goal: float, max_steps: int, adapt: bool) -> tuple[int, float]:
        """Move until the chains forget their start; return the moves and the correlation left."""
        start = _standardised(self._statistics())
        moves = steps = 0
        correlation = 1.0
        while correlation >= goal and steps < max_steps:
            moves, steps = moves + 1, steps + self._chains.steps
            self._chains.move(adapt)
            now = _standardised(self._statistics())
            correlation = float(np.abs((start * now).mean(axis=0)).max())
        return moves, correlation

    def _statistics(self) -> Array:
        """The embedded coordinates, their squared deviations and the log-density, (n, 2E + 1)."""
        x = self.target.manifold._embed(self._chains.points)
        log_density = np.maximum(self._chains.log_density(self._chains.points), -1e100)
        statistics = np.column_stack([x, (x - x.mean(axis=0)) ** 2, log_density])
        # One that is constant on the manifold varies only by the error of the projection.
        constant = np.ptp(statistics, axis=0) <= 1e-9 * np.abs(statistics).max(axis=0)
        return np.where(constant, 0.0, statistics)


def _standardised(statistics: Array) -> Array:
    """Columns of mean 0 and variance 1, squashed so that no few chains decide a correlation."""

    def scores(values: Array) -> Array:
        result: Array = np.nan_to_num((values - values.mean(axis=0)) / values.std(axis=0))
        return result

    return scores(np.tanh(scores(statistics) / 2))


def _next_rise(log_density: Array, remaining: float) -> float:
    """The largest rise in power, to within a tenth, whose weights keep enough of the sample."""
    centred = log_density[np.isfinite(log_density)] - log_density.max()
    rise = remaining
    while True:
        weights = np.exp(rise * centred)
        if weights.sum() ** 2 >= _KEPT * len(weights) * (weights**2).sum():
            return rise
        rise *= 0.9


def estimate_log_normalizer(target: Target, rng: np.random.Generator) -> tuple[float, float]:
    """log Z and its standard error, by tempering or bridge sampling, whichever is more precise."""
    sampler = SMCSampler(target, rng)
    estimates = []
    if sampler.log_estimates is None:
        sampler.warn_unless_mixed("the normaliser may be off by more than its stated error")
    else:
        estimates.append(_pooled(sampler.log_estimates))
    # Only tempering weighs modes that the chains do not pass between.
    if sampler.mixed or sampler.log_estimates is None:
        draws = sampler.draw(_COUNT * _BRIDGE_DRAWS)
        estimates.append(_bridge_sampling(target, draws.reshape(GROUPS, -1, draws.shape[1]), rng))
    found = [estimate for estimate in estimates if estimate is not None]
    if not found:
        cause = (
            "the density is too far from a Gaussian on any tangent plane"
            if sampler.mixed
            else "the Markov chains did not mix, as on a very thin ridge or between separated modes"
        )
        raise EstimationError(
            f"The normaliser on {target.manifold!r} could not be estimated: {cause}. "
            "A Stein fit and draws need none."
        )
    return min(found, key=lambda estimate: estimate[1])


def _pooled(log_estimates: Array) -> tuple[float, float] | None:
    """The log of the groups' mean, and its standard error; None if a few groups dominate it."""
    log_mean = float(logsumexp(log_estimates)) - math.log(GROUPS)
    if log_mean - np.median(log_estimates) > _MAX_SKEW:
        return None
    return log_mean, float(np.exp(log_estimates - log_mean).std(ddof=1)) / math.sqrt(GROUPS)


def _bridge_sampling(
    target: Target, draws: Array, rng: np.random.Generator
) -> tuple[float, float] | None:
    """log Z and its standard error, by Meng and Wong's bridge sampling.

    The draws (groups, n, D) come in independent groups, and are compared with a tangent Gaussian.
    None if that overlaps the density too little.
    """
    groups, _, size = draws.shape
    # The Gaussian is fitted to other groups than it is compared with, or the result is biased.
    pilot, draws = draws[: groups // 4].reshape(-1, size), draws[groups // 4 :]
    try:
        proposal = _TangentGaussian(target, unwrapped(target.manifold, pilot))
    except np.linalg.LinAlgError:  # the draws lie along a line
        return None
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
            (self._tangents,), self._normals = self._zero_set.bases(self._origin[None])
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
            log_q = log_q + self._zero_set.log_tilt(x, self._normals)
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
        return self._zero_set.project(flat, along=self._normals, scale=scale, max_steps=GRAPH_STEPS)
