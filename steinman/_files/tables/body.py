"""The rows below the header: which are data, and how they are gathered into blocks."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from steinman._base.errors import InputError, counted, warn
from steinman._files.tables.notation import is_missing, looks_numeric
from steinman._files.tables.table import CellBlock, rows_per_block

_RULE = re.compile(r"[-=_:+|\s]*")
_STROKE = re.compile(r"[-=_]{3}")
TOTAL_WORDS = "(grand |sub)?(totals?|sum|mean|average)"
_TOTAL = re.compile(rf"(?i)\s*{TOTAL_WORDS}:?\s*")

Spacing: TypeAlias = Literal["grid", "separators", "spaces"]
"""What keeps cells apart. On a grid none can slip; between spaces, an empty one shifts the rest."""


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool = False
    is_underlined: bool = False


@dataclass(frozen=True)
class TableLayout:
    names: list[str] | None
    header: list[str] | None
    first_line: int
    width: int


class Body:
    """Picks the data from the rows of a table, and counts what it passes over."""

    def __init__(self, layout: TableLayout, word: str, spacing: Spacing) -> None:
        self.layout, self._word, self._spacing = layout, word, spacing
        self._oddities: dict[str, tuple[int, int]] = {}

    def rows(self, rows: Iterator[Row]) -> Iterator[Row]:
        """The rows of data among these, each of the table's width."""
        layout, spacing = self.layout, self._spacing
        width, header = layout.width, layout.header
        for row in rows:
            cells = row.cells
            if row.is_comment:
                is_in_table = row.line >= layout.first_line or header is None
                if is_in_table and cells != header and _is_like_data(cells, width):
                    self._note("Left out {} of data marked as a comment", row.line)
                continue
            if row.line < layout.first_line or cells == header:
                continue
            if len(cells) == width and cells[0][-1:].isdigit() and cells[-1]:
                yield row  # the usual row, spared the tests below
                continue
            filled = count_filled(cells)
            if is_blank(cells):
                continue
            if _TOTAL.fullmatch(cells[0]):
                self._note("Left out {} of totals", row.line)
            elif _is_remark(cells, width, spacing):
                self._note("Left out {} with text and no data", row.line)
            elif (filled > width and spacing != "grid") or (
                len(cells) < width and spacing == "spaces"
            ):
                raise InputError(
                    f"{self._word.capitalize()} {row.line} has {counted(filled, 'cell')}, but the "
                    f"table has {counted(width, 'column')}. Quote text that holds the separator, "
                    "and write NA for a missing value."
                )
            else:
                if len(cells) < width and spacing != "grid":
                    self._note("Took the last cells to be empty in {} with too few", row.line)
                yield Row(row.line, (cells + [""] * width)[:width])

    def warn_of_oddities(self) -> None:
        for what, (count, first) in self._oddities.items():
            warn(f"{what.format(counted(count, self._word))} (first at {self._word} {first}).")

    def _note(self, what: str, line: int) -> None:
        count, first = self._oddities.get(what, (0, line))
        self._oddities[what] = count + 1, first


def _is_like_data(comment: list[str], width: int) -> bool:
    """Whether a comment is a row of the table. Its marker may have been the row's label."""
    numbers = sum(map(looks_numeric, comment))
    return (len(comment) == width > 1 and 2 * numbers >= width) or (
        numbers == len(comment) == width - 1 > 1
    )


def _is_remark(cells: list[str], width: int, spacing: Spacing) -> bool:
    """Whether a row is a footnote: it starts with a word, and does not reach across the table."""
    if looks_numeric(cells[0]) or is_missing(cells[0]):
        return False
    if spacing != "spaces":
        return count_filled(cells) == 1 < width
    return len(cells) != width and 2 * sum(map(looks_numeric, cells)) < len(cells)


def in_blocks(
    rows: Iterator[Row], width: int, values: Sequence[int], labels: Sequence[int]
) -> Iterator[CellBlock]:
    """The columns of values and of labels, from rows that all have this width."""
    while True:
        # One flat list of strings gives the garbage collector nothing to walk through.
        lines: list[int] = []
        flat: list[str] = []
        for row in islice(rows, rows_per_block(width)):
            lines.append(row.line)
            flat += row.cells
        if not lines:
            return
        cells = np.array(flat, dtype=object).reshape(len(lines), width)
        yield CellBlock(np.array(lines), cells[:, values], [cells[:, i] for i in labels])


def count_filled(cells: list[str]) -> int:
    """The number of cells, not counting empty ones at the end."""
    return next((i + 1 for i in reversed(range(len(cells))) if cells[i].strip()), 0)


def is_blank(cells: list[str]) -> bool:
    """Whether a row holds nothing, or only a rule."""
    return not any(map(str.strip, cells)) or is_rule(cells)


def is_rule(cells: list[str]) -> bool:
    """Whether a row is a line drawn across the table. Under a narrow column it is one dash."""
    return all(map(_RULE.fullmatch, cells)) and any(map(_STROKE.search, cells))
