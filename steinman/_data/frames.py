"""Tables with named columns: the frames of any library, and record arrays.

pandas and Dask give their own columns, which keep their row labels. narwhals reads the others.
"""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from steinman._base.errors import InputError
from steinman._data.alignment import has_labels, is_lazy


def column_names(table: Any) -> list[Any] | None:
    """The names of a table's columns, or None if it is no such table."""
    if (frame := _as_narwhals(table)) is not None:
        return list(frame.collect_schema().names())
    if has_labels(table) or is_lazy(table):
        return list(table.columns) if hasattr(type(table), "columns") else None
    fields = getattr(getattr(table, "dtype", None), "names", None)
    return list(fields) if fields else None


def columns_of(table: Any, names: Iterable[Any]) -> dict[Any, Any]:
    """Some columns of a table or a dict. A lazy frame computes no others."""
    if (frame := _as_narwhals(table)) is None:
        return {name: table[name] for name in names}
    frame = frame.select(*names)
    if hasattr(frame, "collect"):
        frame = _collected(frame)
    arrays = {name: frame.get_column(name).to_numpy() for name in frame.columns}
    # Text is held as pandas holds it, so that an error shows the first bad row.
    return {name: a.astype(object) if a.dtype.kind == "U" else a for name, a in arrays.items()}


def as_arrow(table: Any) -> Any:
    """A frame, a Series or a dict of columns as a table of pyarrow; None if it is no such thing."""
    import pyarrow as pa

    if is_lazy(table):
        table = table.compute()
    if isinstance(table, Mapping):
        return pa.table({str(name): column for name, column in table.items()})
    if hasattr(type(table), "to_frame") and not hasattr(type(table), "columns"):
        table = table.to_frame()
    if has_labels(table):
        table = table.rename(columns=str)
        mixed = [name for name, column in table.items() if not _has_one_type(column)]
        return pa.Table.from_pandas(table.astype(dict.fromkeys(mixed, "string")))
    if (frame := _as_narwhals(table)) is None:
        return None
    return (frame.collect() if hasattr(frame, "collect") else frame).to_arrow()


def _has_one_type(column: Any) -> bool:
    """Whether pyarrow takes a column of pandas, which may hold both 8 and "<6"."""
    import pyarrow as pa

    try:
        pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return False
    return True


def are_numbered(names: list[Any]) -> bool:
    """Whether these are the names that pandas or polars gives to the columns of a bare array."""
    return all(name in (i, f"column_{i}") for i, name in enumerate(names))


def _as_narwhals(table: Any) -> Any:
    """The frame as narwhals reads it; None for pandas and Dask, and for what is no frame."""
    if hasattr(getattr(table, "dtype", None), "to_schema"):  # a series of records, in polars
        table = table.struct.unnest()
    if not hasattr(type(table), "columns") or has_labels(table) or is_lazy(table):
        return None
    import narwhals as nw

    if type(table).__name__ == "RecordBatch":  # narwhals reads pyarrow's tables alone
        table = sys.modules["pyarrow"].table(table)
    try:
        frame = nw.from_native(table, pass_through=True)
    except nw.exceptions.DuplicateError:
        raise InputError("Two columns of the frame have the same name.") from None
    return frame if isinstance(frame, nw.DataFrame | nw.LazyFrame) else None


def _collected(frame: Any) -> Any:
    """The rows of a lazy frame. They are paired by position, so their order must be repeatable."""
    from narwhals import Float64, selectors

    runs = frame.collect(), frame.collect()
    numbers = (selectors.numeric() | selectors.boolean()).cast(Float64)
    first, second = (run.select(numbers) for run in runs)
    is_same = first.shape == second.shape and all(
        np.allclose(first[name], second[name], atol=0, equal_nan=True) for name in first.columns
    )
    if not is_same:
        raise InputError(
            "The lazy frame gives its rows in no fixed order, so they cannot be paired with "
            "others. Call collect(), and take X and any weights and covariates from the result."
        )
    return runs[0]
