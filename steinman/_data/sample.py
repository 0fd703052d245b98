"""The data of a fit: checked, and read in blocks so that they are never copied whole."""

from __future__ import annotations

import copy
import math
import mmap
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from steinman._base.blocks import block_rows
from steinman._base.errors import InputError
from steinman._base.types import Array
from steinman._data.alignment import has_labels, is_lazy, paired, unwrapped
from steinman._data.angles import are_angles, on_circle, warn_of_degrees
from steinman._data.frames import column_names, columns_of
from steinman._data.observations import Observations
from steinman._data.subsample import PILOT, Reservoir
from steinman._geometry.manifold import Manifold

# A subsample also holds this many rows from each end of a covariate, so as to miss no rare group.
_EXTREME_ROWS = 4

T = TypeVar("T")


class Sample:
    """Weighted points on a manifold, as a family's closed forms receive them.

    Rows are checked as they are read, so the first pass over `blocks` raises the error for a bad
    one.

    Parameters
    ----------
    manifold : Manifold
        Where the points lie.
    X : array, list or frame
        The points, one in each row. An array is not copied.
    weights : array (n,), optional
        Frequency weights: a weight of 2 equals a repeated row.
    normalize : bool
        Project rows onto the manifold however far off they are.

    Attributes
    ----------
    n : float
        The sum of the weights; the number of rows where there are none.
    rows : int
        The number of rows.
    d : int
        The number of coordinates of a point.
    """

    def __init__(
        self, manifold: Manifold, X: Any, weights: Any = None, normalize: bool = False
    ) -> None:
        self._manifold = manifold
        self._points = _in_shape_of(manifold, as_numbers(X))
        self._normalize = normalize
        self._known_clean = False
        self.rows = len(self._points)
        self.d = manifold._size
        self._weights, self.n = checked_weights(weights, self.rows)

    def blocks(self, rows: int | None = None) -> Iterator[tuple[Array, Array | None]]:
        """Read the rows in blocks, checked and in float64.

        The arrays may be views of the user's data: read them, and never write to them.

        Parameters
        ----------
        rows : int, optional
            The most rows in a block. By default it is chosen from `d`, to bound the memory.

        Yields
        ------
        points : ndarray (b, d)
            Flattened points of the manifold.
        weights : ndarray (b,) or None
            Their weights; None if no weights were given.
        """
        rows = rows or block_rows(self.d)
        if not (isinstance(rows, int | np.integer) and rows > 0):
            raise InputError(f"A block has a whole number of rows from 1 up, not {rows!r}.")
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


class RowSource(Protocol):
    """Weighted rows that can be read many times: in an array, a sparse matrix or on a cluster."""

    @property
    def n(self) -> float:
        """The sum of the weights."""

    @property
    def rows(self) -> int:
        """The number of rows."""

    def map_reduce(self, function: Callable[[Rows], T]) -> T:
        """One pass: the sum of a function over the chunks of the rows."""

    def subsample(self, size: int | None = None, seed: int = 0, by_weight: bool = False) -> Rows:
        """A random draw of the rows of positive weight, in memory; all, if there are no more.

        The default size is that of a pilot. Rows keep their own weights, unless they are drawn
        `by_weight`: heavy ones are then always kept, and the weights add up to `n`.
        """


class Rows(Sample):
    """A `Sample` with what the engine needs of it, which is no part of the public interface.

    Attributes
    ----------
    covariates : ndarray (rows, k) or None
    names : tuple of str
        The columns that the points were read from.
    first_row : int
        For a chunk, its place in the whole.
    is_whole : bool
        False for a subsample that left rows out.
    """

    covariates: Array | None = None
    names: tuple[str, ...] = ()
    first_row = 0
    is_whole = True

    @classmethod
    def of(cls, manifold: Manifold, rows: Any, weights: Array | None = None) -> Self:
        """From checked points (n, D), which may have their covariates as further columns."""
        size = manifold._size
        data = cls(manifold, rows if rows.shape[1] == size else rows[:, :size], weights)
        data._known_clean = True
        if rows.shape[1] > size:
            data.covariates = rows[:, size:]
        return data

    @classmethod
    def drawn(cls, manifold: Manifold, reservoir: Reservoir) -> Self:
        """The rows that a reservoir holds."""
        data = cls.of(manifold, reservoir.rows, reservoir.weights)
        data.is_whole = data.rows == reservoir.count
        return data

    @property
    def manifold(self) -> Manifold:
        return self._manifold

    @property
    def weights(self) -> Array | None:
        """The weights (rows,), or None if there are none."""
        return self._weights

    @property
    def is_uneven(self) -> bool:
        """Whether some rows weigh more than others."""
        return self._weights is not None and bool(np.ptp(self._weights[self._weights > 0]))

    @property
    def width(self) -> int:
        """The number of coordinates and covariates in a row."""
        return self.d + (0 if self.covariates is None else self.covariates.shape[1])

    @property
    def is_mapped(self) -> bool:
        """Whether the points lie in a file."""
        array = self._points
        while isinstance(array, np.ndarray):
            array = array.base  # type: ignore[assignment]
        return isinstance(array, mmap.mmap)

    @property
    def nbytes(self) -> int:
        return self._points.nbytes

    def with_weights(self, weights: Array) -> Self:
        """The same rows with other weights (rows,)."""
        data = copy.copy(self)
        data._weights, data.n, data._draws = weights, float(weights.sum()), {}
        return data

    def reweighted(self, factors: Array) -> Self:
        """The same rows, with their weights multiplied by factors (rows,)."""
        return self.with_weights(factors if self._weights is None else factors * self._weights)

    def copy(self) -> Self:
        """The same rows in arrays of their own."""
        data = copy.copy(self)
        data._points = np.array(self._points)
        data._weights = None if self._weights is None else np.array(self._weights)
        return data

    def fingerprint(self, count: int) -> bytes:
        """The bytes of about so many rows, by which a change to the user's arrays is noticed."""
        rows = slice(None, None, max(1, self.rows // count))
        weights = b"" if self._weights is None else self._weights[rows].tobytes()
        return self._points[rows].tobytes() + weights

    def check(self) -> None:
        """Raise the error for the first bad row, if there is one."""
        for _ in self.blocks():
            pass

    def blocks_with_covariates(
        self, rows: int | None = None
    ) -> Iterator[tuple[Array, Array | None]]:
        """Like `blocks`, with any covariates as further columns: (b, d + k)."""
        first = 0
        for points, weights in self.blocks(rows):
            if self.covariates is not None:
                points = with_covariates(points, self.covariates[first : first + len(points)])
            first += len(points)
            yield points, weights

    def total(self, function: Callable[[Array], Array] = np.asarray) -> Any:
        """The weighted sum over the rows of a function of points, whose first axis is theirs."""
        total: Any = 0.0
        for points, weights in self.blocks():
            if weights is None:
                total = total + np.einsum("n...->...", function(points))
            elif weights.any():
                total = total + weights[weights > 0] @ function(points[weights > 0])
        return total

    def map_reduce(self, function: Callable[[Rows], T]) -> T:
        return function(self)

    def subsample(self, size: int | None = None, seed: int = 0, by_weight: bool = False) -> Rows:
        size = size or block_rows(self.width, PILOT)
        if self.rows <= size:
            return type(self).of(self._manifold, *self.gather())
        drawn = self._drawn_indices(size + 1 if by_weight else size, seed, by_weight)
        drawn = drawn.unbiased(self.n) if by_weight else drawn
        chosen, weights = drawn.rows, drawn.weights
        if self.covariates is not None:  # so that a rare level is not left out
            more = np.setdiff1d(_extremes(self.covariates, self._weights), chosen)
            own = np.ones(len(more)) if self._weights is None else self._weights[more]
            order = np.argsort(np.append(chosen, more))
            chosen, weights = np.append(chosen, more)[order], np.append(weights, own)[order]
        return self.drawn(self._manifold, replace(drawn, rows=self._take(chosen), weights=weights))

    def gather(self, most: int | None = None) -> tuple[Array, Array]:
        """The rows of positive weight with any covariates, and their weights; or a subsample's."""
        if most is not None and self.rows > most:
            return self.subsample(most).gather()
        rows = self._take(slice(None))
        if self._weights is None:
            return rows, np.ones(self.rows)
        kept = self._weights > 0
        return rows[kept], np.asarray(self._weights[kept], dtype=np.float64)

    def reservoir(self, size: int, seed: int = 0, by_weight: bool = False) -> Reservoir:
        """This chunk's part of a subsample."""
        drawn = self._drawn_indices(size, seed, by_weight)
        return replace(drawn, rows=self._take(drawn.rows))

    def _drawn_indices(self, size: int, seed: int, by_weight: bool) -> Reservoir:
        key = size, seed, by_weight, self.first_row
        if key not in self._draws:  # each stage of a fit asks for the same pilot
            places = range(self.first_row, self.first_row + self.rows)
            self._draws[key] = Reservoir.of_indices(size, places, self._weights, seed, by_weight)
        return self._draws[key]

    @cached_property
    def _draws(self) -> dict[tuple[int, int, bool, int], Reservoir]:
        return {}

    def _take(self, which: Any) -> Any:
        """Some rows, checked, with any covariates."""
        points = np.asarray(self._points[which], dtype=np.float64).reshape(-1, self.d)
        if not self._known_clean:
            try:
                points = self._manifold._conform(points, 0, self._normalize)
            except InputError:
                self.check()  # raises the same error, with the row's number in the whole
                raise
        return (
            points if self.covariates is None else with_covariates(points, self.covariates[which])
        )


def in_memory(source: RowSource) -> Rows:
    """The rows themselves, or if they lie elsewhere a subsample whose weights stand for all."""
    return source if isinstance(source, Rows) else source.subsample(by_weight=True)


def _extremes(covariates: Array, weights: Array | None) -> np.ndarray[Any, Any]:
    """The rows of positive weight in which some covariate is least or greatest."""
    pool = np.arange(len(covariates)) if weights is None else np.flatnonzero(weights)
    ends = [np.argsort(column[pool]) for column in covariates.T]
    rows = [row for end in ends for row in (*end[:_EXTREME_ROWS], *end[-_EXTREME_ROWS:])]
    return np.asarray(pool[rows])


def with_covariates(points: Array, covariates: Array) -> Array:
    """Points (n, D) with covariates beside them: (n, k), or (k,) for the same in every row."""
    if not covariates.shape[-1]:
        return points
    return np.hstack([points, np.broadcast_to(covariates, (len(points), covariates.shape[-1]))])


class CovariateReader(Protocol):
    """What knows a model's covariates."""

    def table(self, values: Any, X: Any, rows: int) -> Array: ...

    def holds(self, key: Any) -> bool: ...


def as_rows(
    manifold: Manifold,
    X: Any,
    weights: Any = None,
    normalize: bool = False,
    covariates: Any = None,
    reader: CovariateReader | None = None,
) -> Rows:
    """The `Rows` of an array, a frame or what `steinman.read` returned, with a user's arguments."""
    if isinstance(X, Observations):
        if X.coords == "torus" and not any(manifold._periods):
            raise InputError(
                f"The data were read as the angles of a torus, which are not points of "
                f"{manifold!r}. Read one column for the circle, or name another system with "
                "coords=..."
            )
        if weights is not None and X.weights is not None:
            raise InputError("The data were read with weights of their own; pass no others.")
        data = Rows(manifold, X.points, X.weights if weights is None else weights, normalize)
        data.names = X.columns
    else:
        data = Rows(manifold, X, None if weights is None else paired(weights, X), normalize)
    if not data.names:  # the reader of a file has judged its units
        warn_of_degrees(data._points, manifold._periods)
    if reader is not None:
        data.covariates = reader.table(covariates, X, data.rows)
    return data


def as_chunk(
    manifold: Manifold,
    X: Any,
    weights: Any,
    normalize: bool,
    covariates: Any,
    reader: CovariateReader | None,
) -> Rows | None:
    """Like `as_rows`; but a chunk may have no rows of positive weight, and then gives None."""
    if not isinstance(X, Observations) and not has_labels(X):
        X = as_numbers(X)
    length = (X.points if isinstance(X, Observations) else X).shape[:1]
    given = X.weights if isinstance(X, Observations) and weights is None else weights
    if given is not None:
        given = as_numbers(paired(given, X), "weights")
    if length == (0,) or (given is not None and given.shape == length and not given.any()):
        return None
    return as_rows(manifold, X, weights, normalize, covariates, reader)


def as_numbers(X: Any, what: str = "X") -> np.ndarray[Any, Any]:
    """View an array, a list or a DataFrame as an array of real numbers, without copying arrays."""
    try:
        X = unwrapped(X)
    except ValueError:
        raise InputError(f"The rows of {what} do not all have the same length.") from None
    if isinstance(X, np.ma.MaskedArray) and np.ma.is_masked(X):
        row = int(np.argwhere(np.atleast_1d(X.mask))[0, 0])
        raise InputError(f"Row {row} of {what} is masked; drop the masked rows first.")
    if isinstance(X, str | os.PathLike) and what == "X":
        raise InputError("X must hold numbers, not text or a path; open files with steinman.read.")
    if hasattr(X, "toarray"):
        raise InputError(f"{what} is a sparse matrix; pass {what}.toarray().")
    if not (has_labels(X) or is_lazy(X)) and (names := column_names(X)):
        # One by one, since a frame would turn dates into numbers to match its other columns.
        return np.column_stack([as_numbers(c, what) for c in columns_of(X, names).values()])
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
    if are_angles(manifold, points.shape):
        return on_circle(points)
    one_coordinate = points.ndim == 1 and manifold._size == 1
    if one_coordinate or points.shape[1:] in (manifold.shape, (math.prod(manifold.shape),)):
        return points
    expected = ", ".join(map(str, manifold.shape))
    raise InputError(
        f"X has shape {points.shape}, but points of {manifold!r} need shape (n, {expected}), "
        "one point a row."
    )


def checked_weights(weights: Any, rows: int) -> tuple[np.ndarray[Any, Any] | None, float]:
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
