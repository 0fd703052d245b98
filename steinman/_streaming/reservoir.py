"""A random draw of rows that arrive in chunks."""

from __future__ import annotations

import zlib
from dataclasses import dataclass

import numpy as np

from steinman._base.types import Array
from steinman._data.sample import Sample
from steinman._estimation.robust.rows import PILOT_ROWS
from steinman._geometry.manifold import Manifold

# Wide rows are drawn only until they hold this many numbers, 32 MB, or this few remain.
_MOST_NUMBERS = 1 << 22
_LEAST_ROWS = 2000


@dataclass(frozen=True, eq=False)
class Reservoir:
    """Of all `rows` of positive weight, those with the least random keys. Two of them add."""

    keys: Array
    records: Array
    weights: Array
    rows: int

    @classmethod
    def of(cls, data: Sample, seed: int) -> Reservoir:
        """`seed` tells apart chunks that hold the same rows."""
        total, rng = None, None
        for records, weights in data._records(_capacity(data.d)):
            rng = rng or np.random.default_rng([seed, zlib.crc32(records.tobytes())])
            weights = np.ones(len(records)) if weights is None else weights
            kept = np.flatnonzero(weights)
            part = cls(rng.random(len(kept)), records[kept], weights[kept], len(kept))
            total = part if total is None else total + part
        assert total is not None
        return total

    def __add__(self, other: Reservoir) -> Reservoir:
        keys = np.concatenate([self.keys, other.keys])
        kept = np.sort(np.argsort(keys)[: _capacity(self.records.shape[1])])
        return Reservoir(
            keys[kept],
            np.concatenate([self.records, other.records])[kept],
            np.concatenate([self.weights, other.weights])[kept],
            self.rows + other.rows,
        )

    def sample(self, manifold: Manifold) -> Sample:
        return Sample._of_records(manifold, self.records, self.weights)


def _capacity(width: int) -> int:
    return min(PILOT_ROWS, max(_LEAST_ROWS, _MOST_NUMBERS // width))
