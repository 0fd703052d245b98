"""Fits of Dask collections, on whichever scheduler or cluster is active."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import dask
import dask.array as da

from steinman._base.errors import InputError, SteinmanError
from steinman._estimation.recipe import Recipe
from steinman._inference.result import Fit
from steinman._streaming.accumulator import Accumulator
from steinman._streaming.chunks import aligned_chunks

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
    """Reduce each chunk where it lies. Tasks are pure, so a lost worker's are simply run again."""
    if covariates is not None or recipe.bound.covariates:
        raise InputError("A fit with covariates needs its rows in memory; pass X.compute().")
    shared = dask.delayed(recipe, traverse=False)  # sent, and compiled, once a worker
    parts = [
        dask.delayed(_reduce)(shared, chunk, chunk_weights, normalize, index)
        for index, (chunk, chunk_weights) in enumerate(aligned_chunks(X, weights))
    ]
    while len(parts) > 1:
        groups = [parts[i : i + _BRANCHES] for i in range(0, len(parts), _BRANCHES)]
        parts = [dask.delayed(_add)(group) for group in groups]
    statistics, n = parts[0].compute()
    if statistics is None:
        raise InputError("X has no rows of positive weight.")
    return Accumulator(recipe)._add(statistics, n).fit()


def _reduce(
    recipe: Recipe, chunk: Any, weights: Any, normalize: bool, index: int
) -> tuple[Any, float]:
    try:
        part = Accumulator(recipe).update(chunk, weights=weights, normalize=normalize)
    except SteinmanError as error:
        raise type(error)(f"In chunk {index}: {error}") from None
    return part._statistics, part.n


def _add(parts: Sequence[tuple[Any, float]]) -> tuple[Any, float]:
    present = [statistics for statistics, _ in parts if statistics is not None]
    total = sum(present[1:], start=present[0]) if present else None
    return total, sum(n for _, n in parts)
