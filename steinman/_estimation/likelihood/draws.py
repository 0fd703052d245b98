"""The normaliser, up to a constant factor, from seeded draws."""

from __future__ import annotations

import numpy as np

from steinman._base.types import Array
from steinman._estimation.likelihood.normaliser import Normaliser, Weighed, in_blocks
from steinman._families.bound import BoundFamily
from steinman._integration.integrals import sample
from steinman._integration.population import GROUP_SIZE, GROUPS
from steinman._symbolic.rows import Block

# N draws multiply the variance of an estimate from n rows by at most 1 + n/N.
_DRAWS_A_ROW = 20
# In rounds of all the chains. The most take about a minute, and must also fit in memory.
_LEAST_ROUNDS, _MOST_ROUNDS = 8, 130
_MOST_NUMBERS = 1 << 25


def draw_count(n: float, d: int) -> int:
    chains = GROUPS * GROUP_SIZE
    rounds = min(round(_DRAWS_A_ROW * n / chains), _MOST_ROUNDS, _MOST_NUMBERS // (d * chains))
    return chains * max(rounds, _LEAST_ROUNDS)


class Draws(Normaliser):
    is_random = True

    def __init__(self, bound: BoundFamily, centre: Array, count: int) -> None:
        super().__init__(centre, count, count**-0.5, True)
        model, rng = bound.model, np.random.default_rng(0)
        points = bound.family.sample(model._parameters.unpack(centre), count, rng)
        if points is None:
            points = sample(model._target(centre), count, rng)
        points = np.reshape(points, (count, -1))
        self._rows = model._density.plain
        self._blocks: list[Block] = [model._frame(x) for x in in_blocks(points, len(centre))]
        self._log_weights = -np.concatenate([self._rows.values(b, centre)[0] for b in self._blocks])

    def _weigh(self, theta: Array) -> Weighed:
        return Weighed(self._rows, self._blocks, self._log_weights, theta)

    def noise(self, theta: Array, basis: Array) -> Array:
        """Columns (q, k) whose outer products sum to the covariance of E[s] along a basis.

        Adjacent draws may share a chain, so it comes from the spread between groups of them.
        """
        here = self._weigh(theta)
        mean, sums, first = here.slope @ basis, np.zeros((basis.shape[1], GROUPS)), 0
        for block, shares in here.blocks:
            groups = (first + np.arange(len(shares))) * GROUPS // self.size
            scores = self._rows.slopes(block, theta, basis)[0] - mean[:, None]
            sums += scores * shares @ (groups[:, None] == np.arange(GROUPS))
            first += len(shares)
        return np.asarray(sums * np.sqrt(GROUPS / (GROUPS - 1)))
