"""Frames and arrays in memory. A frame is read just as the Parquet file that it would make."""

from __future__ import annotations

import io
from collections.abc import Sized
from typing import Any

import numpy as np

from steinman._base.errors import InputError
from steinman._data.alignment import has_labels
from steinman._data.frames import are_numbered, as_arrow
from steinman._data.sample import as_numbers
from steinman._files.formats.npy import array_table
from steinman._files.tables.notation import is_compass_point
from steinman._files.tables.table import Cells, FileTable, damage_reported


def open_frame(frame: Any) -> FileTable:
    import pyarrow as pa
    import pyarrow.parquet as pq

    from steinman._files.formats.parquet import open_parquet

    file = io.BytesIO()
    with damage_reported("The frame cannot be read", pa.ArrowException, ValueError, TypeError):
        arrow = as_arrow(frame)
        if arrow is None or not arrow.num_rows:
            return array_table(_as_array(frame))
        pq.write_table(arrow, file, compression="none")
    table = open_parquet(file)
    for column in [i for i, kind in enumerate(table.kinds) if kind == "text"]:
        cells = table.peek(column)
        if 2 * sum(map(is_compass_point, cells)) > len(cells):
            table.kinds[column] = "compass"
    if has_labels(frame) and frame.ndim == 2 and are_numbered(list(frame.columns)):
        # These are no names, and columns count from 1. Those of the index come last.
        names = [""] * frame.shape[1] + list(frame.index.names)
        table.names = (
            [str(name or "") for name in names[: len(table.kinds)]] if any(names) else None
        )
    return table


def _as_array(source: Any) -> Cells:
    if not (isinstance(source, Sized) and len(source)) or isinstance(source, bytes):
        raise InputError(
            "The source must be a path or an open file, or a frame or an array with rows, not "
            f"this {type(source).__name__}."
        )
    is_records = isinstance(source, np.ndarray) and source.dtype.names
    if is_records and not isinstance(source, np.ma.MaskedArray):
        return np.asarray(source)
    return as_numbers(source, "the array")
