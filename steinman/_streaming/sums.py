"""What is kept of the chunks of a fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from steinman._base.types import Array
from steinman._base.units import DEGREES, as_unit
from steinman._data.alignment import paired
from steinman._data.observations import Observations
from steinman._data.sample import Sample, as_numbers, as_sample
from steinman._estimation.recipe import Recipe
from steinman._families.bound import BoundFamily
from steinman._inference.evidence import Evidence
from steinman._inference.result import Fit
from steinman._streaming.reservoir import Reservoir

_PLAIN = ("cartesian", DEGREES.spec)


@dataclass(frozen=True, eq=False)
class Sums:
    """A method's statistics, and what a fit needs beside them. Two of them add.

    With covariates, standard errors need a `reservoir`. Rows that were all read in one `convention`
    of coordinates and unit are reported in it, for which their `total` is needed.
    """

    statistics: Any
    n: float
    reservoir: Reservoir | None = None
    convention: tuple[str, str | float] = _PLAIN
    total: Array | None = None

    @classmethod
    def of(cls, recipe: Recipe, data: Sample, X: Any = None, seed: int = 0) -> Sums:
        statistics = recipe.reduce(data)
        reservoir = Reservoir.of(data, seed) if recipe.bound.covariates else None
        if not isinstance(X, Observations):
            return cls(statistics, data.n, reservoir)
        total = sum(x.sum(axis=0) if w is None else w @ x for x, w in data.blocks())
        return cls(statistics, data.n, reservoir, (X.coords, X.unit), np.asarray(total))

    def __add__(self, other: Sums) -> Sums:
        agree = self.convention == other.convention
        return Sums(
            self.statistics + other.statistics,
            self.n + other.n,
            _both(self.reservoir, other.reservoir),
            self.convention if agree else _PLAIN,
            _both(self.total, other.total),
        )

    def fit(self, recipe: Recipe) -> Fit:
        params, (coords, unit) = recipe.solve(self.statistics), self.convention
        draw = self.reservoir.sample(recipe.bound.manifold) if self.reservoir else None
        evidence = Evidence(recipe, None, self.n, draw)
        fit = Fit(recipe.bound, recipe.method, params, evidence, coords, as_unit(unit))
        if self.total is not None and coords != "cartesian":
            fit._mean = self.total / self.n
        return fit


def checked_chunk(
    bound: BoundFamily, X: Any, weights: Any, normalize: bool, covariates: Any
) -> Sample | None:
    """None if the chunk has no rows of positive weight."""
    weights = paired(weights, X)
    read = X if isinstance(X, Observations) else Observations(as_numbers(X))
    if read.points.shape[:1] == (0,) or _all_zero(weights, read) or _all_zero(read.weights, read):
        return None
    return bound.with_covariates(as_sample(bound.manifold, read, weights, normalize), covariates, X)


def _all_zero(weights: Any, read: Observations) -> bool:
    if weights is None:
        return False
    array = as_numbers(weights, "weights")
    return array.shape == read.points.shape[:1] and not array.any()


def _both(one: Any, other: Any) -> Any:
    return None if one is None or other is None else one + other
