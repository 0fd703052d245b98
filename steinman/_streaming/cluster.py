"""Fits of Dask collections, on whichever scheduler or cluster is active."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np

from steinman._base.errors import InputError, SteinmanError
from steinman._base.types import Array, Params
from steinman._data.chunks import aligned_chunks, aligned_covariates
from steinman._data.sample import Sample
from steinman._estimation.method import NeedsRows, engine_method
from steinman._estimation.problem import Solution
from steinman._estimation.recipe import Recipe
from steinman._estimation.robust.powers import Power
from steinman._estimation.robust.rows import Rows
from steinman._estimation.weighting import Outliers, Weighting
from steinman._families.bound import BoundFamily
from steinman._inference.evidence import Evidence
from steinman._inference.result import Fit
from steinman._streaming.reservoir import Reservoir
from steinman._streaming.sums import Sums, checked_chunk
from steinman._streaming.tilting import Tilting, can_tilt

# Statistics merge in a tree with this many branches, so no task ever holds them all.
_BRANCHES = 16


def known_shape(X: Any) -> tuple[int, ...]:
    """The shape of a point, after a stand-in for the number of rows, which may be unknown."""
    if isinstance(X, da.Array):
        return (1, *X.shape[1:])
    if hasattr(X, "npartitions") and hasattr(X, "ndim"):
        return (1, len(X.columns)) if X.ndim == 2 else (1,)
    raise InputError(f"Pass a Dask array or DataFrame, not a {type(X).__name__}.")


def fit_on_cluster(
    recipe: Recipe, X: Any, weights: Any, normalize: bool, covariates: Any = None
) -> Fit:
    chunks = _Chunks(recipe.bound, X, weights, normalize, covariates)
    if recipe.robust:
        rows = _OnCluster(chunks, recipe.bound)
        params, recipe = recipe.estimate_robustly(rows)
    else:
        try:
            sums: Sums = chunks.total(partial(_sums, recipe))
            return sums.fit(recipe)
        except NeedsRows:
            rows = _OnCluster(chunks, recipe.bound)
            if not (rows.is_whole or can_tilt(recipe)):
                raise
        params, recipe = rows.estimate(recipe)
    evidence = Evidence(recipe, None, rows.n, rows.pilot)
    evidence.weigh_elsewhere = partial(_robust_weights, recipe.bound, X, normalize, covariates)
    return Fit(recipe.bound, recipe.method, params, evidence)


class _Chunks:
    def __init__(
        self, bound: BoundFamily, X: Any, weights: Any, normalize: bool, covariates: Any
    ) -> None:
        bound.require_covariates(covariates)
        self._check = partial(checked_chunk, bound, normalize=normalize)
        self._pairs = aligned_chunks(X, weights)
        self._covariates = [None] * len(self._pairs)
        if covariates is not None:
            self._covariates = aligned_covariates(X, covariates, bound.model._covariates.holds)

    def total(self, function: Callable[[Sample, int], Any]) -> Any:
        """The sum of a function of each chunk and its number, worked out where the chunk lies.

        Tasks are pure, so a lost worker's are simply run again.
        """
        # Sent, and compiled, once a worker.
        shared = dask.delayed(_Task(self._check, function), traverse=False)
        parts = [
            dask.delayed(_run)(shared, *pair, self._covariates[index], index)
            for index, pair in enumerate(self._pairs)
        ]
        while len(parts) > 1:
            groups = [parts[i : i + _BRANCHES] for i in range(0, len(parts), _BRANCHES)]
            parts = [dask.delayed(_add)(group) for group in groups]
        if (total := parts[0].compute()) is None:
            raise InputError("X has no rows of positive weight.")
        return total


class _OnCluster(Rows):
    def __init__(self, chunks: _Chunks, bound: BoundFamily) -> None:
        self._chunks = chunks
        first: Sums = chunks.total(_draw)
        assert first.reservoir is not None
        self.n, self.pilot = first.n, first.reservoir.sample(bound.manifold)
        self.is_whole = self.pilot.rows == first.reservoir.rows
        self.size = max(first.n, first.reservoir.rows)

    def estimate(self, recipe: Recipe) -> tuple[dict[str, Any], Recipe]:
        if self.is_whole:
            return recipe.estimate(self.pilot)
        tilting = Tilting(engine_method(recipe.method), recipe, self.pilot)
        return recipe._solved(*tilting.solve(self.total, self.n))

    def refit(self, power: Power, weighting: Weighting, start: Params) -> Solution:
        try:
            statistics = self._chunks.total(partial(_reweighted_statistics, power, weighting))
            return power.solve(statistics)
        except NeedsRows:
            if power.scaled:
                raise
        tilting = Tilting(power.method, power.problem, self.pilot, weighting)
        return power.estimate(tilting.stand_in(self.total, start)[0], start)

    def total(self, function: Callable[[Sample], Any]) -> Any:
        return self._chunks.total(partial(_unnumbered, function))


@dataclass(frozen=True, eq=False)
class _Task:
    check: Callable[..., Sample | None]
    function: Callable[[Sample, int], Any]


def _run(task: _Task, chunk: Any, weights: Any, covariates: Any, index: int) -> Any:
    try:
        data = task.check(chunk, weights, covariates=covariates)
        return None if data is None else task.function(data, index)
    except SteinmanError as error:
        raise type(error)(f"In chunk {index}: {error}") from None


def _add(parts: Sequence[Any]) -> Any:
    present = [part for part in parts if part is not None]
    return sum(present[1:], start=present[0]) if present else None


def _sums(recipe: Recipe, data: Sample, index: int) -> Sums:
    return Sums.of(recipe, data, seed=index)


def _draw(data: Sample, index: int) -> Sums:
    return Sums(0, data.n, Reservoir.of(data, index))


def _reweighted_statistics(power: Power, weighting: Weighting, data: Sample, index: int) -> Any:
    weighted = weighting.applied(data)
    return power.reduce(weighted) if weighted.n else None  # a chunk may hold only outliers


def _unnumbered(function: Callable[[Sample], Any], data: Sample, index: int) -> Any:
    return function(data)


def _robust_weights(
    bound: BoundFamily, X: Any, normalize: bool, covariates: Any, outliers: Outliers
) -> Array:
    chunks = _Chunks(bound, X, None, normalize, covariates)
    return np.concatenate(chunks.total(partial(_listed_weights, outliers)))


def _listed_weights(outliers: Outliers, data: Sample, index: int) -> list[Array]:
    return [outliers.weights(data)]
