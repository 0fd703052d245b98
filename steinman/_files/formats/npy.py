"""NumPy's .npy files, which are memory-mapped and never unpickled."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from steinman._base.errors import InputError
from steinman._files.tables.table import (
    CellBlock,
    Cells,
    FileTable,
    Kind,
    check_width,
    damage_reported,
    rows_per_block,
)

_REAL_KINDS = "fiub"


def open_npy(file: IO[bytes]) -> FileTable:
    return array_table(_mapped(file))


def array_table(array: Cells) -> FileTable:
    """An array of points or of records, as a table."""
    if array.dtype.names:
        return _record_table(array.reshape(-1))
    if array.dtype.kind not in _REAL_KINDS:
        raise InputError(f"The array must hold real numbers, not {array.dtype}.")
    width = math.prod(array.shape[1:])
    check_width(width)
    matrix = array.reshape(len(array), width)

    def blocks(values: Sequence[int], labels: Sequence[int]) -> Iterator[CellBlock]:
        everything = list(values) == list(range(width))
        for lines, rows in _slices(matrix, width):
            yield CellBlock(
                lines, rows if everything else rows[:, values], [rows[:, i] for i in labels]
            )

    table = FileTable(None, ["number"] * width, blocks, matrix=matrix, row_shape=array.shape[1:])
    if array.dtype.kind == "f":
        table.float_types = dict.fromkeys(range(width), np.dtype(array.dtype))
    return table


def _mapped(file: IO[bytes]) -> Cells:
    npy_format: Any = np.lib.format  # its functions have no annotations
    errors = ValueError, OverflowError, SyntaxError, TypeError, TokenError
    with damage_reported("The .npy file is damaged or cut short", *errors):
        major, _ = npy_format.read_magic(file)
        read = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
        shape, fortran_order, dtype = read(file)
        if dtype.hasobject:
            raise InputError(
                "The array holds pickled Python objects, which are never loaded; "
                "save it as an array of floats."
            )
        if not shape or not all(shape):
            raise InputError(f"The array has shape {shape}, and so no rows of numbers.")
        return np.memmap(file, dtype, "r", file.tell(), shape, "F" if fortran_order else "C")


def _record_table(records: Cells) -> FileTable:
    names = [name for name in records.dtype.names or () if not records.dtype[name].shape]
    kinds: list[Kind] = [
        "number" if records.dtype[name].kind in _REAL_KINDS else "text" for name in names
    ]

    def blocks(values: Sequence[int], labels: Sequence[int]) -> Iterator[CellBlock]:
        for lines, rows in _slices(records, len(names)):
            columns = [rows[names[i]] for i in values]
            if any(kinds[i] != "number" for i in values):
                columns = list(map(_as_text, columns))
            beside = [
                rows[names[i]] if kinds[i] == "number" else _as_text(rows[names[i]]) for i in labels
            ]
            yield CellBlock(lines, np.column_stack(columns), beside)

    types = (records.dtype[name] for name in names)
    floats = {i: dtype for i, dtype in enumerate(types) if dtype.kind == "f"}
    return FileTable(names, kinds, blocks, float_types=floats)


def _as_text(column: Cells) -> Cells:
    is_bytes = column.dtype.kind == "S"
    text = np.char.decode(column, "utf-8", "replace") if is_bytes else column.astype(str)
    return text.astype(object)


def _slices(array: Cells, width: int) -> Iterator[tuple[Cells, Cells]]:
    step = rows_per_block(width)
    for start in range(0, len(array), step):
        rows = np.asarray(array[start : start + step])
        yield np.arange(start + 1, start + 1 + len(rows)), rows
