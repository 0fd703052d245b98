"""The chunks of a Dask collection, each with the weights of its own rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import dask
import dask.array as da
import numpy as np

from steinman._base.errors import InputError, warn
from steinman._data.alignment import has_labels, is_lazy, paired, without_repeats
from steinman._data.frames import are_numbered, column_names, columns_of
from steinman._data.sample import as_numbers

# The tasks of those shuffles, on disk and between workers, whose rows arrive in no fixed order.
_SHUFFLES = ("diskshuffle", "shuffle-transfer", "hash-join-transfer")


def aligned_chunks(X: Any, weights: Any, what: str = "weights") -> list[tuple[Any, Any]]:
    """Delayed rows and weights from one graph, in which what they share is computed once.

    The weights may be any column beside X, which errors then call `what`.
    """
    if isinstance(X, da.Array):
        X = X.rechunk(dict.fromkeys(range(1, X.ndim), -1))
    if weights is None:
        return [(chunk, None) for chunk in _delayed(X, optimize=True)]
    if _is_frame(X) and has_labels(weights):
        labels = X.index.compute().to_frame().iloc[:, :0]
        in_order = paired(without_repeats(weights, what), labels, what).set_axis(labels.index)
        whole = dask.delayed(in_order, traverse=False)
        return [(c, dask.delayed(_own)(whole, c)) for c in _delayed(X, optimize=True)]
    are_frames = _is_frame(X) and _is_frame(weights)
    if are_frames:
        weights = _partitioned_like(weights, X, what)
    else:
        X, weights = _by_position(X, weights, what)
    if weights.npartitions != X.npartitions:
        raise InputError(
            f"{what} has {weights.npartitions} chunks and X has {X.npartitions}; chunk them "
            "alike, or take both from one DataFrame."
        )
    if are_frames and not (_shuffles(X) or _shuffles(weights)):
        # As one expression they can be optimised, so that a file's other columns are never read.
        both = X.map_partitions(
            _together,
            weights,
            align_dataframes=False,
            meta=("both", object),
            enforce_metadata=False,
        )
        return [(pair[0], pair[1]) for pair in _delayed(both, optimize=True)]
    # Optimised apart, each would get its own copy of a shuffle, or of any task that they share.
    chunks, weight_chunks = _delayed(X, optimize=False), _delayed(weights, optimize=False)
    if are_frames and _shuffles(X) != _shuffles(weights):
        weight_chunks = [dask.delayed(without_repeats)(chunk, what) for chunk in weight_chunks]
    return list(zip(chunks, weight_chunks, strict=True))


def aligned_covariates(X: Any, covariates: Any, is_covariate: Callable[[Any], bool]) -> list[Any]:
    """For each chunk of X its delayed covariates, whose columns are each paired as weights are."""
    if isinstance(covariates, Mapping):
        columns = dict(covariates)
    elif names := column_names(covariates):
        columns = columns_of(covariates, list(filter(is_covariate, names)) or names)
    else:
        is_ready = is_lazy(covariates) or has_labels(covariates)
        table = covariates if is_ready else as_numbers(covariates, "covariates")
        columns = dict(enumerate([table] if table.ndim == 1 else table.T))
    if any(map(_shuffles, [X, *columns.values()])):
        raise InputError(
            "A shuffle leaves rows in no fixed order, so they cannot be paired with covariates. "
            "Call persist() on the shuffled DataFrame, and take X and the covariates from that."
        )
    pairs = [aligned_chunks(X, column, "covariates") for column in columns.values()]
    in_order = not any(map(is_covariate, columns)) and (
        len(columns) == 1 or are_numbered(list(columns))
    )
    keys = None if in_order else tuple(map(str, columns))
    return [dask.delayed(_table)(keys, list(chunk)) for chunk in zip(*pairs, strict=True)]


def _table(names: tuple[str, ...] | None, pairs: list[tuple[Any, Any]]) -> Any:
    columns = [as_numbers(paired(own, rows, "covariates"), "covariates") for rows, own in pairs]
    return np.column_stack(columns) if names is None else dict(zip(names, columns, strict=True))


def _together(rows: Any, weights: Any) -> tuple[Any, Any]:
    return rows, weights


def _partitioned_like(weights: Any, X: Any, what: str) -> Any:
    """A Series with the labels of X in each partition, where Dask knows which those are."""
    if not (X.known_divisions and weights.known_divisions) or X.divisions == weights.divisions:
        return weights
    try:
        is_within = (
            X.divisions[0] <= weights.divisions[0] <= weights.divisions[-1] <= X.divisions[-1]
        )
    except TypeError:
        is_within = False
    if not is_within:
        raise InputError(
            f"The labels of {what} run from {weights.divisions[0]} to {weights.divisions[-1]}, "
            f"and those of X from {X.divisions[0]} to {X.divisions[-1]}; take both from the same "
            "rows of one DataFrame."
        )
    return weights.repartition(divisions=X.divisions, force=True)


def _by_position(X: Any, weights: Any, what: str) -> tuple[Any, Any]:
    """Rows and weights that do not both have labels, in chunks of equal length if known."""
    if _shuffles(X) != _shuffles(weights):
        warn(
            "Rows and weights were paired by position, though one was shuffled apart from the "
            "other. Unless the rows were sorted by a unique key, the pairs are wrong: pass columns "
            "of one DataFrame, as in fit(family, frame[columns], weights=frame[name])."
        )
    if not (_is_frame(weights) or isinstance(weights, da.Array)):
        weights = da.asarray(as_numbers(weights, what))
    if _is_frame(X) and _has_length(weights):
        X = X.to_dask_array(lengths=True)
    elif _is_frame(weights) and _has_length(X):
        weights = weights.to_dask_array(lengths=True)
    elif _has_length(weights) and not _has_length(X):
        X = X.copy().compute_chunk_sizes()
    elif _has_length(X) and not _has_length(weights):
        weights = weights.copy().compute_chunk_sizes()
    if weights.ndim != 1:
        raise InputError(f"{what} must have one dimension, not {weights.ndim}.")
    if _has_length(X) and _has_length(weights):
        if len(weights) != len(X):
            raise InputError(f"{what} has shape {weights.shape}, but X has {len(X)} rows.")
        weights = weights.rechunk(X.chunks[:1])
    return X, weights


def _own(weights: Any, chunk: Any) -> Any:
    return weights.reindex(chunk.index)


def _shuffles(collection: Any) -> set[str]:
    keys = collection.__dask_graph__() if is_lazy(collection) else ()
    names = {str(key[0] if isinstance(key, tuple) else key) for key in keys}
    return {name for name in names if name.startswith(_SHUFFLES)}


def _is_frame(obj: Any) -> bool:
    return is_lazy(obj) and hasattr(obj, "divisions")


def _has_length(obj: Any) -> bool:
    return isinstance(obj, da.Array) and all(size >= 0 for size in obj.shape[:1])  # NaN if unknown


def _delayed(collection: Any, optimize: bool) -> list[Any]:
    chunks = collection.to_delayed(optimize_graph=optimize)
    return list(chunks.ravel() if isinstance(collection, da.Array) else chunks)
