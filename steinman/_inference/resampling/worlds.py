"""Samples like the data, drawn with known parameters."""

from __future__ import annotations

import numpy as np

from steinman._base.types import Array, Params
from steinman._data.sample import Sample
from steinman._estimation.recipe import Recipe
from steinman._inference.distribution import Distribution

# A studentised error has its limiting law well before this many rows, or rows a parameter, so
# larger samples are simulated at that size.
_ENOUGH_ROWS, _ENOUGH_ROWS_EACH = 1000, 20


class World:
    """A distribution, or one for each value that the covariates have in the data.

    Attributes
    ----------
    rows : int
        The size of a sample.
    share : float
        The factor from a variance at that size to one at the data's.
    numbers : int
        How many numbers a sample holds.
    """

    def __init__(self, recipe: Recipe, params: Params, data: Sample) -> None:
        enough = max(_ENOUGH_ROWS, _ENOUGH_ROWS_EACH * recipe.degrees_of_freedom)
        self.rows = min(round(data.n), enough)
        self.share = self.rows / data.n if self.rows < round(data.n) else 1.0
        self.numbers = self.rows * (data.d + len(recipe.bound.covariates))
        self._laws = [(Distribution(recipe.bound, params), self.rows)]
        if recipe.bound.covariates:
            values, counts = _covariates(data, self.rows)
            laws = (Distribution(recipe.bound, params, value) for value in values)
            self._laws = list(zip(laws, counts, strict=True))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Samples (count, rows, D), with any covariates as further columns."""
        parts = []
        for law, rows in self._laws:
            # Adjacent draws may share a Markov chain, so they go to different samples.
            points = law.rvs((rows, count), rng).reshape(rows, count, -1)
            given = np.broadcast_to(law._covariates, (rows, count, len(law._covariates)))
            parts.append(np.concatenate([points, given], axis=2) if given.size else points)
        return np.ascontiguousarray(np.concatenate(parts).transpose(1, 0, 2))


def _covariates(data: Sample, rows: int) -> tuple[Array, list[int]]:
    """Distinct values of the covariates, and how often each stands among so many rows."""
    records, weights = data._gather()
    order = np.lexsort(records[:, data.d :].T)
    ends = np.cumsum(weights[order]) / weights.sum()
    chosen = order[np.searchsorted(ends, (np.arange(rows) + 0.5) / rows)]
    values, counts = np.unique(records[chosen, data.d :], axis=0, return_counts=True)
    return values, counts.tolist()
