"""The data of a fit: checked, and read in blocks so that they are never copied whole."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Array
from steinman._data.alignment import paired
from steinman._data.observations import Observations
from steinman._geometry.manifold import Manifold

# A block of this many numbers, with its temporaries, stays in a core's cache.
_BLOCK_NUMBERS = 1 << 15
# Wide data still need enough rows in a block for BLAS to run at speed.
_MIN_BLOCK_ROWS = 128
# A draw of rows also holds this many from each end of a covariate, so as to miss no rare group.
_EXTREME_ROWS = 4


class Sample:
    """Weighted points on a manifold, as a family's closed forms receive them.

    Rows are checked as they are read, so the first pass over `blocks` raises the error for a bad
    one.

    Attributes
    ----------
    n : float
        The sum of the weights; the number of rows where there are none.
    rows : int
        The number of rows.
    d : int
        The number of coordinates of a point.
    """

    _covariates: Array | None = None  # (rows, k), checked
    _names: tuple[str, ...] = ()  # of the columns that the points were read from

    def __init__(
        self, manifold: Manifold, X: Any, weights: Any = None, normalize: bool = False
    ) -> None:
        self._manifold = manifold
        self._points = _in_shape_of(manifold, as_numbers(X))
        self._normalize = normalize
        self._known_clean = False
        self.rows = len(self._points)
        self.d = manifold._size
        self._weights, self.n = _checked_weights(weights, self.rows)

    def blocks(self, rows: int | None = None) -> Iterator[tuple[Array, Array | None]]:
        """Yield float64 points (b, d) and their weights (b,), or None for equal weights.

        The arrays may be views of the user's data: read them, and never write to them.
        """
        rows = rows or max(_MIN_BLOCK_ROWS, _BLOCK_NUMBERS // self.d)
        clean = True
        for start in range(0, self.rows, rows):
            raw = np.asarray(self._points[start : start + rows], dtype=np.float64)
            block = raw = raw.reshape(len(raw), self.d)
            if not self._known_clean:
                block = self._manifold._conform(raw, start, self._normalize)
                clean = clean and block is raw
            if self._weights is None:
                yield block, None
            else:
                yield block, np.asarray(self._weights[start : start + rows], dtype=np.float64)
        self._known_clean = clean

    def _records(self, rows: int | None = None) -> Iterator[tuple[Array, Array | None]]:
        """Like `blocks`, with any covariates as further columns: (b, d + k)."""
        first = 0
        for points, weights in self.blocks(rows):
            if self._covariates is not None:
                points = as_records(points, self._covariates[first : first + len(points)])
            first += len(points)
            yield points, weights

    def _like(self, records: Array, weights: Array | None) -> Sample:
        """A sample of other records, such as those of `_gather`."""
        return Sample._of_records(self._manifold, records, weights)

    @staticmethod
    def _of_records(manifold: Manifold, records: Array, weights: Array | None) -> Sample:
        sample = Sample(manifold, records[:, : manifold._size], weights)
        if records.shape[1] > sample.d:
            sample._covariates = records[:, sample.d :]
        return sample

    def _gather(self, most: int | None = None) -> tuple[Array, Array]:
        """The records of positive weight and their weights: all, or a fixed draw of `most`."""
        points, weights, covariates = self._points, self._weights, self._covariates
        if most is not None and self.rows > most:
            pool = self.rows if weights is None else np.flatnonzero(weights)
            count = min(most, self.rows if weights is None else np.count_nonzero(weights))
            chosen = np.sort(np.random.default_rng(0).choice(pool, count, replace=False))
            if covariates is not None:
                chosen = np.union1d(chosen, _extremes(covariates, weights))
            points, weights = points[chosen], None if weights is None else weights[chosen]
            covariates = None if covariates is None else covariates[chosen]
        flat = np.asarray(points, dtype=np.float64).reshape(len(points), self.d)
        try:
            flat = self._manifold._conform(flat, 0, self._normalize)
        except InputError:
            for _ in self.blocks():  # raises the same error with the row's number in the whole
                pass
            raise
        flat = flat if covariates is None else as_records(flat, covariates)
        if weights is None:
            return flat, np.ones(len(flat))
        return flat[weights > 0], np.asarray(weights[weights > 0], dtype=np.float64)


def _extremes(covariates: Array, weights: Array | None) -> np.ndarray[Any, Any]:
    """The rows of positive weight in which some covariate is least or greatest."""
    pool = np.arange(len(covariates)) if weights is None else np.flatnonzero(weights)
    ends = [np.argsort(column[pool]) for column in covariates.T]
    rows = [row for end in ends for row in (*end[:_EXTREME_ROWS], *end[-_EXTREME_ROWS:])]
    return np.asarray(pool[rows])


def as_records(points: Array, covariates: Array) -> Array:
    """Points (n, D) with covariates beside them: (n, k), or (k,) for the same in every row."""
    if not covariates.shape[-1]:
        return points
    return np.hstack([points, np.broadcast_to(covariates, (len(points), covariates.shape[-1]))])


def as_sample(manifold: Manifold, X: Any, weights: Any, normalize: bool) -> Sample:
    """A `Sample` from an array, or from what `steinman.read` returned, with its weights."""
    if not isinstance(X, Observations):
        return Sample(manifold, X, paired(weights, X), normalize)
    if X.coords == "torus" and not any(manifold._periods):
        raise InputError(
            f"The data were read as the angles of a torus, which are not points of {manifold!r}. "
            "Read one column for the circle, or name another system with coords=..."
        )
    if weights is not None and X.weights is not None:
        raise InputError("The data were read with weights of their own; pass no others.")
    sample = Sample(manifold, X.points, X.weights if weights is None else weights, normalize)
    sample._names = X.columns
    return sample


def as_numbers(X: Any, what: str = "X") -> np.ndarray[Any, Any]:
    """View an array, a list or a DataFrame as an array of real numbers, without copying arrays."""
    if isinstance(X, np.ma.MaskedArray) and np.ma.is_masked(X):
        row = int(np.argwhere(np.atleast_1d(X.mask))[0, 0])
        raise InputError(f"Row {row} of {what} is masked; drop the masked rows first.")
    if isinstance(X, str | os.PathLike) and what == "X":
        raise InputError("X must hold numbers, not text or a path; open files with steinman.read.")
    if hasattr(X, "toarray"):
        raise InputError(f"{what} is a sparse matrix; pass {what}.toarray().")
    try:
        array = np.asarray(X)
    except ValueError:
        raise InputError(f"The rows of {what} do not all have the same length.") from None
    if array.dtype.kind in "fiub":
        return array
    if array.dtype.kind != "O":
        kind = {"c": "complex numbers", "U": "text", "S": "text"}.get(array.dtype.kind, array.dtype)
        raise InputError(f"{what} must hold real numbers, not {kind}.")
    converted = np.empty(array.shape)
    for index, value in np.ndenumerate(array):
        try:
            if isinstance(value, str | bytes):
                raise TypeError
            converted[index] = float(value)
        except (TypeError, ValueError):
            if not index:
                raise InputError(f"{what} must be an array, not {type(X).__name__}.") from None
            raise InputError(
                f"Row {index[0]} of {what} holds {value!r}, which is not a number."
            ) from None
    return converted


def _in_shape_of(manifold: Manifold, points: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    if points.ndim and not len(points):
        raise InputError("X has no rows.")
    one_coordinate = points.ndim == 1 and manifold._size == 1
    if one_coordinate or points.shape[1:] in (manifold.shape, (math.prod(manifold.shape),)):
        return points
    expected = ", ".join(map(str, manifold.shape))
    raise InputError(
        f"X has shape {points.shape}, but points of {manifold!r} need shape (n, {expected}), "
        "one point a row."
    )


def _checked_weights(weights: Any, rows: int) -> tuple[np.ndarray[Any, Any] | None, float]:
    if weights is None:
        return None, rows
    array = as_numbers(weights, "weights")
    if array.shape != (rows,):
        raise InputError(f"weights has shape {array.shape}, but {rows} rows need shape ({rows},).")
    if not (array.min() >= 0 and np.isfinite(array.max())):
        row = int(np.argmax(~(np.isfinite(array) & (array >= 0))))
        fault = "negative" if array[row] < 0 else "NaN or infinite"
        raise InputError(f"The weight of row {row} is {fault}: {array[row]}.")
    total = float(array.sum(dtype=np.float64))
    if total == 0:
        raise InputError("Every weight is zero.")
    return array, int(total) if total.is_integer() else total
