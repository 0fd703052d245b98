"""Bring many chains to a density, and draw from them."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import logsumexp

from steinman._base.errors import EstimationError, warn
from steinman._base.types import Array, Mask
from steinman._integration.hamiltonian import Chains, wrapped
from steinman._integration.standard import log_total_volume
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
_FORGOTTEN = 0.12
# Between temperatures, chains need only to part from their copies.
_LOOSENED = 0.5
# Steps of the integrator after which chains that remember their start count as stuck.
_PATIENCE = 600
_MAX_EPOCHS = 60


class Population:
    """Chains in equilibrium with a density.

    On a compact manifold of known volume they start uniform and are tempered by sequential Monte
    Carlo, which gives separated modes their right mass, and each group an estimate of the
    normaliser (`log_estimates`). Elsewhere they start dispersed and are run until they settle.
    """

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self.target, self._rng = target, rng
        self.log_estimates: Array | None = None
        manifold = target.manifold
        log_volume = log_total_volume(manifold._unrestricted)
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
        moves, correlation = self._decorrelate(_FORGOTTEN, _PATIENCE, adapt=False)
        self.mixed = settled and correlation < _FORGOTTEN
        # Thinning cannot help stuck chains, so it is not paid for.
        self._thinning = moves + 1 if self.mixed else min(moves, 5)
        self._correlation = correlation

    def draw(self, size: int) -> Array:
        """Points (size, D). The draws of one chain are adjacent, and so are a group's chains."""
        if size < _COUNT:
            self._chains.points = self._chains.points[np.arange(size) * _COUNT // size]
        rounds = []
        for _ in range(math.ceil(size / len(self._chains.points))):
            for _ in range(self._thinning):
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
        values = self.target.log_density(points)
        if (gaps := inside & ~(values < np.inf)).any():
            raise undefined("log-density", points[gaps.argmax()])
        self._chains = Chains(self.target, points, self._rng)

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
            self._decorrelate(_LOOSENED, _PATIENCE // 20, adapt=True)
            if chains.power == 1:
                self._decorrelate(_LOOSENED, _PATIENCE // 20, adapt=True)
                return log_ratio
        raise EstimationError("The density is too sharp to reach from the uniform distribution.")

    def _settle(self) -> bool:
        """Run the chains until their statistics stop drifting; return whether they did."""
        chains = self._chains
        for _ in range(_MAX_EPOCHS):
            before = self._statistics()
            for _ in range(3):
                chains.move(adapt=True)
            _, correlation = self._decorrelate(_LOOSENED, _PATIENCE // 20, adapt=True)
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

    def _decorrelate(self, goal: float, patience: int, adapt: bool) -> tuple[int, float]:
        """Move until the chains forget their start; return the moves and the correlation left."""
        start = _standardised(self._statistics())
        moves = steps = 0
        correlation = 1.0
        while correlation >= goal and steps < patience:
            moves, steps = moves + 1, steps + self._chains.steps
            self._chains.move(adapt)
            now = _standardised(self._statistics())
            correlation = float(np.abs((start * now).mean(axis=0)).max())
        return moves, correlation

    def _statistics(self) -> Array:
        """The coordinates, their squared deviations and the log-density, (n, 2D + 1)."""
        x = self._chains.points
        angles = [
            2 * math.pi * x[:, k] / p for k, p in enumerate(self.target.manifold._periods) if p
        ]
        if angles:
            plain = [period is None for period in self.target.manifold._periods]
            x = np.column_stack([x[:, plain], *np.cos(angles), *np.sin(angles)])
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
