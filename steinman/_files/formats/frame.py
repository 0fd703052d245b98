"""Frames and arrays in memory. A frame is read just as the Parquet file that it would make."""

from __future__ import annotations

import io
from typing import Any

import numpy as np

from steinman._base.errors import InputError
from steinman._data.alignment import has_labels
from steinman._data.frames import are_numbered, as_arrow
from steinman._data.sample import as_numbers
from steinman._files.formats.npy import array_table
from steinman._files.tables.table import FileTable, damage_reported


def open_frame(frame: Any) -> FileTable:
    import pyarrow as pa
    import pyarrow.parquet as pq

    from steinman._files.formats.parquet import open_parquet

    if isinstance(frame, np.ndarray) and frame.ndim and frame.size:
        is_records = frame.dtype.names and not isinstance(frame, np.ma.MaskedArray)
        return array_table(frame if is_records else as_numbers(frame, "the array"))
    file = io.BytesIO()
    with damage_reported("The frame cannot be read", pa.ArrowException, ValueError, TypeError):
        arrow = as_arrow(frame)
        if arrow is None or not arrow.num_rows:
            raise InputError(
                "The source must be a path or an open file, or a frame or an array with rows, not "
                f"this {type(frame).__name__}."
            )
        pq.write_table(arrow, file, compression="none")
    table = open_parquet(file)
    if has_labels(frame) and frame.ndim == 2 and are_numbered(list(frame.columns)):
        # These are no names, and columns count from 1. Those of the index come last.
        names = [""] * frame.shape[1] + list(frame.index.names)
        table.names = (
            [str(name or "") for name in names[: len(table.kinds)]] if any(names) else None
        )
    return table
