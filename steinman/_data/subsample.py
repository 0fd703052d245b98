"""A random subsample of rows that arrive in any number of chunks.

This is priority sampling (Duffield, Lund and Thorup, J. ACM 54, 2007): each row gets a random
priority, and the highest are kept. A row's random number follows from its place in the whole, so
the subsample does not depend on how the rows are cut into chunks.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from steinman._base.blocks import CACHE, Budget
from steinman._base.types import Array

# The subsample that stands in memory for rows that are read many times, or cannot be read again.
PILOT = Budget(1 << 22, least=2000, most=20_000)
# Users simulate data from the seed 0, and priorities from that very stream would follow the data.
_OWN_STREAM = 1 << 31


@dataclass(frozen=True, eq=False)
class Reservoir:
    """At most `size` rows, those of the highest priority among `count`. Two reservoirs add."""

    size: int
    count: int
    priorities: Array
    weights: Array
    rows: Any

    @classmethod
    def of_indices(
        cls, size: int, rows: range, weights: Any, seed: int, by_weight: bool
    ) -> Reservoir:
        """The indices, from 0, of a draw among the rows of positive weight in one chunk.

        `rows` are the chunk's places in the whole. With `by_weight`, heavy rows are likelier.
        """
        stream = np.random.SeedSequence(seed, spawn_key=[_OWN_STREAM])
        rng = np.random.Generator(np.random.PCG64(stream).advance(rows.start))
        reservoir = cls(size, 0, np.empty(0), np.empty(0), np.empty(0, dtype=np.intp))
        for start in range(0, len(rows), CACHE.numbers):
            length = min(CACHE.numbers, len(rows) - start)
            own = np.ones(length) if weights is None else weights[start : start + length]
            priorities = (own if by_weight else own > 0) / (1 - rng.random(length))
            least = reservoir.priorities.min() if len(reservoir.priorities) == size else 0
            kept = np.flatnonzero(priorities > least)
            count = int(np.count_nonzero(own))
            reservoir += cls(size, count, priorities[kept], own[kept], start + kept)
        return reservoir

    def __add__(self, other: Reservoir) -> Reservoir:
        both = Reservoir(
            self.size,
            self.count + other.count,
            np.concatenate([self.priorities, other.priorities]),
            np.concatenate([self.weights, other.weights]),
            np.concatenate([self.rows, other.rows]),
        )
        return both.highest(self.size)

    def highest(self, size: int) -> Reservoir:
        """So many rows of the highest priority, in their order."""
        if len(self.priorities) <= size:
            return self
        kept = np.sort(np.argpartition(self.priorities, -size)[-size:])
        return Reservoir(
            size, self.count, *(a[kept] for a in (self.priorities, self.weights, self.rows))
        )

    def unbiased(self, n: float) -> Reservoir:
        """A draw by weight less its lowest row, with weights that stand for all n of the whole."""
        if len(self.priorities) < self.size:
            return self
        kept = self.highest(self.size - 1)
        weights = np.maximum(kept.weights, self.priorities.min())
        return replace(kept, weights=weights * (n / weights.sum()))
