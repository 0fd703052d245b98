"""Draws from a network by Gibbs sampling, with many chains at once."""

from __future__ import annotations

import numpy as np

from steinman._base.blocks import LARGE_CACHE, block_rows
from steinman._base.errors import progress, warn
from steinman._base.types import Array
from steinman._integration.hamiltonian import wrapped
from steinman._networks.node import NetworkNode

_CANDIDATES = 4
# Chains have forgotten a state once no statistic correlates with its value there by this much.
# Among the fewest chains, that is five standard errors.
_FORGOTTEN = 0.3
_FEWEST_SWEEPS, _MOST_SWEEPS = 4, 1024


class _GibbsChains:
    def __init__(
        self, node: NetworkNode, b: Array, Phi: Array, count: int, rng: np.random.Generator
    ) -> None:
        self._node, self._b, self._Phi, self._count, self._rng = node, b, Phi, count, rng
        blocks = Phi.reshape(len(b), node.m, len(b), node.m)
        self._neighbours = [np.flatnonzero(row.any(axis=(0, 2))) for row in blocks]
        self._couplings = [
            row[:, others].reshape(node.m, -1)
            for row, others in zip(blocks, self._neighbours, strict=True)
        ]
        self.points = self._uniform(len(b))  # (d, chains, width)
        self._values = self._statistics(self.points)  # (d, M, chains)

    def sweep(self) -> None:
        """Each node chooses among its point and some uniform ones, by their conditional density."""
        m, chains = self._node.m, np.arange(self._count)
        for j, others in enumerate(self._neighbours):
            h = np.repeat(self._b[j, :, None], self._count, axis=1)
            h[:m] += self._couplings[j] @ self._values[others, :m].reshape(-1, self._count)
            fresh = self._uniform(_CANDIDATES)
            points = np.concatenate([self.points[j, None], fresh])
            values = np.concatenate([self._values[j, None], self._statistics(fresh)])
            logs = np.einsum("kan,an->kn", values, h)
            cumulative = np.exp(logs - logs.max(axis=0)).cumsum(axis=0)
            chosen = (cumulative < cumulative[-1] * self._rng.random(self._count)).sum(axis=0)
            self.points[j], self._values[j] = points[chosen, chains], values[chosen, :, chains].T
        if all(self._node.manifold._periods):
            self._turn()

    def _turn(self) -> None:
        """A Metropolis step that turns all angles alike, which locked ones cannot do singly."""
        points = wrapped(self._node.manifold, self.points + self._uniform(1))
        values = self._statistics(points)
        gain = self._log_density(values) - self._log_density(self._values)
        moves = gain > -self._rng.exponential(size=self._count)
        self.points[:, moves], self._values[..., moves] = points[:, moves], values[..., moves]

    def state(self) -> Array:
        """The statistics and the log-density, each standardised over the chains."""
        rows = np.vstack([self._values.reshape(-1, self._count), self._log_density(self._values)])
        rows -= rows.mean(axis=1, keepdims=True)
        spreads = rows.std(axis=1, keepdims=True)
        return np.asarray(rows / np.where(spreads > 0, spreads, 1))

    def log_density(self) -> Array:
        return self._log_density(self._values)

    def _uniform(self, sets: int) -> Array:
        points = self._node.manifold._random_points(sets * self._count, self._rng)
        return points.reshape(sets, self._count, -1)

    def _statistics(self, points: Array) -> Array:
        values = self._node.values(points.reshape(-1, points.shape[2]))
        return values.reshape(-1, *points.shape[:2]).swapaxes(0, 1).copy()

    def _log_density(self, values: Array) -> Array:
        total = np.einsum("ja,jan->n", self._b, values)
        paired = values[:, : self._node.m]
        for own, others, Phi in zip(paired, self._neighbours, self._couplings, strict=True):
            total += (own * (Phi @ paired[others].reshape(-1, self._count))).sum(axis=0) / 2
        return np.asarray(total)


def gibbs_draws(
    node: NetworkNode, b: Array, Phi: Array, size: int, rng: np.random.Generator
) -> Array | None:
    """Draws (size, d·width); None if the node has no uniform distribution to propose from."""
    if node.manifold._log_total_volume() is None:
        return None
    count = min(max(size, LARGE_CACHE.least), block_rows(b.size, LARGE_CACHE))
    chains = _GibbsChains(node, b, Phi, count, rng)
    with progress("sampling the network", "sweeps") as tick:

        def run(sweeps: int) -> Array:
            for _ in range(sweeps):
                chains.sweep()
                tick()
            return chains.state()

        sweeps = _FEWEST_SWEEPS
        state, memory = run(sweeps), 1.0
        while memory > _FORGOTTEN and sweeps <= _MOST_SWEEPS:
            earlier, state = state, run(sweeps)
            memory, sweeps = (earlier * state).mean(axis=1).max(), 2 * sweeps
        # Chains that are still climbing to a sharp mode forget their state too.
        earlier = chains.log_density()
        while True:
            run(2 * sweeps)
            now = chains.log_density()
            is_rising = now.mean() - earlier.mean() > _FORGOTTEN * now.std()
            if not is_rising or sweeps > _MOST_SWEEPS:
                break
            earlier, sweeps = now, 2 * sweeps
        if memory > _FORGOTTEN or is_rising:
            warn(
                "The nodes are so strongly coupled that the Markov chains did not mix, so the "
                "draws may misweigh the parts of the distribution."
            )
        draws = [chains.points.copy()]
        while len(draws) * count < size:
            run(sweeps)
            draws.append(chains.points.copy())
    return np.concatenate(draws, axis=1).swapaxes(0, 1)[:size].reshape(size, -1)
