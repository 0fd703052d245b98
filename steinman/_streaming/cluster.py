"""Fits of Dask collections, on whichever scheduler or cluster is active."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import dask
import dask.array as da

from steinman._base.errors import InputError, SteinmanError
from steinman._estimation.recipe import Recipe
from steinman._geometry.sample import as_numbers
from steinman._inference.result import Fit
from steinman._streaming.accumulator import Accumulator

# Statistics merge in a tree with this many branches, so no task ever holds them all.
_BRANCHES = 16


def known_shape(X: Any) -> tuple[int, ...]:
    """The shape of a point, after a stand-in for the number of rows, which may be unknown."""
    if isinstance(X, da.Array):
        return (1, *X.shape[1:])
    if hasattr(X, "npartitions") and hasattr(X, "ndim"):
        return (1, len(X.columns)) if X.ndim == 2 else (1,)
    raise InputError(f"Pass a Dask array or DataFrame, not a {type(X).__name__}.")


def fit_on_cluster(recipe: Recipe, X: Any, weights: Any, normalize: bool) -> Fit:
    """Reduce each chunk where it lies. Tasks are pure, so a lost worker's are simply run again."""
    chunks, weight_chunks = _aligned_chunks(X, weights)
    shared = dask.delayed(recipe, traverse=False)  # sent, and compiled, once a worker
    parts = [
        dask.delayed(_reduce)(shared, chunk, chunk_weights, normalize, index)
        for index, (chunk, chunk_weights) in enumerate(zip(chunks, weight_chunks, strict=True))
    ]
    while len(parts) > 1:
        groups = [parts[i : i + _BRANCHES] for i in range(0, len(parts), _BRANCHES)]
        parts = [dask.delayed(_add)(group) for group in groups]
    statistics, n = parts[0].compute()
    if statistics is None:
        raise InputError("X has no rows of positive weight.")
    return Accumulator(recipe)._add(statistics, n).fit()


def _aligned_chunks(X: Any, weights: Any) -> tuple[list[Any], list[Any]]:
    if isinstance(X, da.Array):
        X = X.rechunk(dict.fromkeys(range(1, X.ndim), -1))
    elif weights is not None and not _is_series(weights):
        X = X.to_dask_array(lengths=True)
    chunks = _delayed(X)
    if weights is None:
        return chunks, [None] * len(chunks)
    if isinstance(X, da.Array) and not _is_series(weights):
        weights = (
            weights if isinstance(weights, da.Array) else da.asarray(as_numbers(weights, "weights"))
        )
        if weights.ndim != 1 or abs(weights.shape[0] - X.shape[0]) > 0:  # unknown lengths are NaN
            raise InputError(f"weights has shape {weights.shape}, but X has {X.shape[0]} rows.")
        if X.shape[0] == weights.shape[0]:
            weights = weights.rechunk(X.chunks[:1])
    weight_chunks = _delayed(weights)
    if len(weight_chunks) != len(chunks):
        raise InputError(
            f"weights has {len(weight_chunks)} chunks and X has {len(chunks)}; chunk them alike."
        )
    return chunks, weight_chunks


def _is_series(weights: Any) -> bool:
    return dask.is_dask_collection(weights) and not isinstance(weights, da.Array)


def _delayed(collection: Any) -> list[Any]:
    chunks = collection.to_delayed()
    return list(chunks.ravel() if isinstance(collection, da.Array) else chunks)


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
