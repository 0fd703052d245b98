"""The rows of a Dask collection, to be passed over many times."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import dask
import numpy as np

from steinman._base.errors import InputError, SteinmanError
from steinman._data.alignment import paired
from steinman._data.chunks import aligned_chunks
from steinman._data.sample import Sample, as_numbers
from steinman._geometry.manifold import Manifold

# Results add in a tree with this many branches, so no task ever holds them all.
_BRANCHES = 16


class Cluster:
    """Works on each chunk where it lies. Tasks are pure, so a lost worker's are run again."""

    def __init__(self, manifold: Manifold, X: Any, weights: Any, normalize: bool) -> None:
        self._reading = dask.delayed((manifold, normalize), traverse=False)
        self._chunks = aligned_chunks(X, weights)
        sizes = dask.compute(
            *(
                dask.delayed(_size)(self._reading, index, *chunk)
                for index, chunk in enumerate(self._chunks)
            )
        )
        self._starts = np.cumsum([0, *(rows for rows, _ in sizes)]).tolist()
        self.rows, self.n = self._starts[-1], sum(n for _, n in sizes)
        if not self.n:
            raise InputError("X has no rows of positive weight.")

    def total(self, function: Callable[[Sample, int], Any]) -> Any:
        """The sum over the chunks of a function of their rows and of the first one's number."""
        shared = dask.delayed([function], traverse=False)
        parts = [
            dask.delayed(_apply)(shared, self._reading, *chunk, start)
            for chunk, start in zip(self._chunks, self._starts, strict=False)
        ]
        while len(parts) > 1:
            groups = [parts[i : i + _BRANCHES] for i in range(0, len(parts), _BRANCHES)]
            parts = [dask.delayed(_add)(group) for group in groups]
        return parts[0].compute()


def _sample(reading: tuple[Manifold, bool], chunk: Any, weights: Any) -> Sample | None:
    """None for a chunk without rows of positive weight."""
    weights = None if weights is None else as_numbers(paired(weights, chunk), "weights")
    if not len(chunk) or (weights is not None and len(weights) == len(chunk) and not weights.any()):
        return None
    return Sample(reading[0], chunk, weights, reading[1])


def _size(
    reading: tuple[Manifold, bool], index: int, chunk: Any, weights: Any
) -> tuple[int, float]:
    try:
        sample = _sample(reading, chunk, weights)
        for _ in sample.blocks() if sample else ():  # checks the rows
            pass
    except SteinmanError as error:
        raise type(error)(f"In chunk {index}: {error}") from None
    return len(chunk), sample.n if sample else 0


def _apply(
    shared: Sequence[Callable[[Sample, int], Any]],
    reading: tuple[Manifold, bool],
    chunk: Any,
    weights: Any,
    start: int,
) -> Any:
    sample = _sample(reading, chunk, weights)
    return None if sample is None else shared[0](sample, start)


def _add(parts: Sequence[Any]) -> Any:
    present = [part for part in parts if part is not None]
    return reduce(operator.add, present) if present else None
