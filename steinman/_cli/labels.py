"""steinman fit --labels: a CSV file with a line for each row of the user's table."""

from __future__ import annotations

import csv
import os
import re
from bisect import bisect_left
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from steinman._base.errors import InputError
from steinman._data.observations import Observations

_BLOCK_ROWS = 1 << 14
# Where a spreadsheet would start a formula, even one that splits lines at semicolons or tabs.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def check_request(path: str, others: list[str | None]) -> None:
    """Refuse, before any fit is made, a file that cannot be written or is one of the others."""
    if path == "-" or Path(path).is_dir() or Path(path).suffix.lower() in (".xlsx", ".parquet"):
        raise InputError(f"--labels takes the name of a CSV file to write, not {path!r}.")
    if not Path(path).parent.is_dir():
        raise InputError(f"Cannot write {path!r}: its folder does not exist.")
    for other in filter(None, others):
        both_exist = os.path.exists(path) and os.path.exists(other)
        if os.path.samefile(path, other) if both_exist else Path(path) == Path(other):
            raise InputError(f"--labels would overwrite {other!r}; give it another name.")


def write(path: str, groups: Mapping[str, Observations], fits: Mapping[str, Any]) -> None:
    """Rows that were left out, or whose group has no fit, get their number and empty cells."""
    count = max(fit._bound.count for fit in fits.values())
    has_background = any(fit._bound.has_background for fit in fits.values())
    header = ["row", *["group"] * any(groups), "component", *(f"p{k}" for k in range(count))]
    header += ["p_background"] * has_background
    total = next(iter(groups.values())).total_rows or 0
    # Without the mark, Excel reads UTF-8 in the local code page.
    encoding = "utf-8" if "".join(groups).isascii() else "utf-8-sig"
    with open(path, "w", newline="", encoding=encoding, errors="backslashreplace") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        for start in range(0, total, _BLOCK_ROWS):
            block = range(start, min(start + _BLOCK_ROWS, total))
            lines: list[list[Any]] = [[row + 1] for row in block]
            for label, data in groups.items():
                rows, points = _within(data, block)
                for row in rows if label else ():
                    lines[row - start].append(as_text(label))
                if label in fits and len(rows):
                    for row, cells in zip(rows, _cells(fits[label], points, count), strict=True):
                        lines[row - start] += cells
            writer.writerows(line + [""] * (len(header) - len(line)) for line in lines)


def as_text(cell: str) -> str:
    """A user's text, with the apostrophe that keeps a spreadsheet from running it."""
    return cell if _NUMBER.fullmatch(cell) else _FORMULA.sub(r"\1'", cell)


def _within(data: Observations, block: range) -> tuple[list[int], Any]:
    """The numbers and the points of a group's rows in a block of the table's."""
    assert data.rows is not None
    part = slice(bisect_left(data.rows, block.start), bisect_left(data.rows, block.stop))
    return list(map(int, data.rows[part])), data.points[part]


def _cells(fit: Any, points: Any, count: int) -> list[list[Any]]:
    """Each row's component and probabilities, with gaps where other groups have more components."""
    probabilities, own = fit.predict_proba(points), fit._bound.count
    labels = fit.distribution._most_probable(probabilities).tolist()
    written = np.char.mod("%.6f", probabilities).tolist()
    gap = [""] * (count - own)
    return [[k, *row[:own], *gap, *row[own:]] for k, row in zip(labels, written, strict=True)]
