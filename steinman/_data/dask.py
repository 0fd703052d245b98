"""The rows of a Dask collection, on whichever scheduler or cluster is active."""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import dask

from steinman._base.blocks import block_rows
from steinman._base.errors import InputError, SteinmanError, is_silenced, quietly
from steinman._data.chunks import aligned_chunks, aligned_covariates
from steinman._data.sample import CovariateReader, Rows, as_chunk
from steinman._data.subsample import PILOT, Reservoir
from steinman._geometry.manifold import Manifold

# Results add in a tree with this many branches, so no task ever holds them all.
_BRANCHES = 16
# Where the lengths of the chunks do not matter, each is taken to begin this far after the last.
_FAR_APART = 1 << 40

T = TypeVar("T")


class DaskRows:
    """A `RowSource` that works on each chunk where it lies.

    Tasks are pure, so those of a lost worker are simply run again.
    """

    def __init__(
        self,
        manifold: Manifold,
        X: Any,
        weights: Any,
        normalize: bool,
        covariates: Any,
        reader: CovariateReader | None,
    ) -> None:
        self._task, self._X, self._given = _Task(manifold, normalize, reader), X, covariates
        self._chunks = aligned_chunks(X, weights)
        self._covariates = [None] * len(self._chunks)
        if reader is not None:
            self._covariates = aligned_covariates(X, covariates, reader.holds)
        self._subsamples: dict[tuple[Any, ...], Rows] = {}
        self._counts: tuple[float, int] | None = None

    @property
    def n(self) -> float:
        return self._counted()[0]

    @property
    def rows(self) -> int:
        return self._counted()[1]

    def without_weights(self) -> DaskRows:
        task = self._task
        return DaskRows(task.manifold, self._X, None, task.normalize, self._given, task.reader)

    def map_reduce(self, function: Callable[[Rows], T]) -> T:
        return self._pass(function, range(0, _FAR_APART * len(self._chunks), _FAR_APART))

    def subsample(self, size: int | None = None, seed: int = 0, by_weight: bool = False) -> Rows:
        if (key := (size, seed, by_weight)) not in self._subsamples:  # each takes a pass
            count = size and size + 1 if by_weight else size
            draw = functools.partial(_reservoir, size=count, seed=seed, by_weight=by_weight)
            reservoir = self._pass(draw, self._first_rows)
            reservoir = reservoir.unbiased(self.n) if by_weight else reservoir
            self._subsamples[key] = Rows.drawn(self._task.manifold, reservoir)
        return self._subsamples[key]

    @functools.cached_property
    def _first_rows(self) -> list[int]:
        """Where each chunk begins. That takes a pass, unless X is an array of known chunks."""
        lengths = getattr(self._X, "chunks", [()])[0]
        if len(lengths) != len(self._chunks) or not all(length >= 0 for length in lengths):
            lengths = dask.compute(*(dask.delayed(len)(chunk) for chunk, _ in self._chunks))
        return [0, *itertools.accumulate(lengths)]

    def _counted(self) -> tuple[float, int]:
        """Every pass counts the rows, so one is made for this only if there has been none."""
        if self._counts is None:
            self.map_reduce(operator.attrgetter("rows"))
        assert self._counts is not None
        return self._counts

    def _pass(self, function: Callable[[Rows], T], first_rows: Sequence[int]) -> T:
        # The task is sent, and whatever it holds is compiled, once for each worker.
        task = replace(self._task, function=function, is_quiet=is_silenced())
        shared = dask.delayed(task, traverse=False)
        parts = [
            dask.delayed(_run)(shared, index, first_rows[index], *pair, self._covariates[index])
            for index, pair in enumerate(self._chunks)
        ]
        while len(parts) > 1:
            groups = [parts[i : i + _BRANCHES] for i in range(0, len(parts), _BRANCHES)]
            parts = [dask.delayed(_add)(group) for group in groups]
        result, n, rows = parts[0].compute()
        if not n:
            raise InputError("X has no rows of positive weight.")
        self._counts = n, rows
        total: T = result
        return total


@dataclass(frozen=True, eq=False)
class _Task:
    manifold: Manifold
    normalize: bool
    reader: CovariateReader | None
    function: Any = None
    is_quiet: bool = False


def _run(
    task: _Task, index: int, first_row: int, chunk: Any, weights: Any, covariates: Any
) -> tuple[Any, float, int]:
    """The function's result for one chunk, the sum of its weights, and its number of rows."""
    try:
        data = as_chunk(task.manifold, chunk, weights, task.normalize, covariates, task.reader)
        if data is None:
            return None, 0, 0
        data.first_row = first_row
        with quietly() if task.is_quiet else nullcontext():
            return task.function(data), data.n, data.rows
    except SteinmanError as error:
        raise type(error)(f"In chunk {index}: {error}") from None


def _add(parts: Sequence[tuple[Any, float, int]]) -> tuple[Any, float, int]:
    results, weights, rows = zip(*parts, strict=True)
    present = [result for result in results if result is not None]
    return functools.reduce(operator.add, present) if present else None, sum(weights), sum(rows)


def _reservoir(data: Rows, size: int | None, seed: int, by_weight: bool) -> Reservoir:
    data.check()
    return data.reservoir(size or block_rows(data.width, PILOT), seed, by_weight)
