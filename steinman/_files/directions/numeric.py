"""The columns of numbers, and their first rows, by which a convention may be told."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from steinman._base.types import Array
from steinman._files.tables.headers import Header
from steinman._files.tables.numbers import number_with, tidy
from steinman._files.tables.table import Table

# Enough to tell a convention, and few enough to cost nothing in a wide table.
_ROWS = 100


def numeric_columns(table: Table, columns: Sequence[int], percentages: bool = False) -> list[int]:
    """Those that hold numbers, or if asked numbers with a % sign, and not the names of rows."""
    found = [
        i for i in columns if table.kinds[i] == "number" or (percentages and is_percent(table, i))
    ]
    has_names = table.names and found and Header.parse(table.names[found[0]]).is_row_names
    return found[1:] if has_names else found


def is_percent(table: Table, column: int) -> bool:
    cells = table.peek(column) if table.first_rows or table.kinds[column] == "text" else []
    return any("%" in cell for cell in cells) and None not in map(_number, cells)


def first_numbers(table: Table, columns: Sequence[int]) -> Array:
    """Those of the first rows (b, k) that have a finite number in every one of the columns."""
    if table.first_rows is None:
        block = next(table.blocks(columns, []), None)
        cells = [] if block is None else block.values[:_ROWS].astype(str).tolist()
    else:
        last = max(columns, default=0)
        cells = [[row[i] for i in columns] for row in table.first_rows[:_ROWS] if len(row) > last]
    rows = np.array([list(map(_number, row)) for row in cells], dtype=float)
    rows = rows.reshape(len(cells), len(columns))
    return np.asarray(rows[np.isfinite(rows).all(axis=1)])


def _number(cell: str) -> float | None:
    text = tidy(cell.replace("%", ""))
    number = number_with(text, ".")
    return number_with(text, ",") if number is None else number
