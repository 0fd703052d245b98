"""Excel workbooks (xlsx)."""

from __future__ import annotations

import datetime
import re
import zipfile
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from typing import IO, Any, NamedTuple

from steinman._base.errors import InputError, ignoring
from steinman._files.tables.body import Row
from steinman._files.tables.layout import choose_sheet, find_table
from steinman._files.tables.table import BlockSource, CellBlock, Cells, FileTable, damage_reported

# A full sheet of a million rows and twenty columns unpacks to less than this.
MAX_UNPACKED_BYTES = 1 << 30
_LAST_EXCEL_ROW = 1 << 20
# Enough to hide the cost of ignoring warnings, and few beside the rows that show the layout.
_ROWS_AT_ONCE = 32

_MERGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3})(\d{1,7}):([A-Z]{1,3})(\d{1,7})["']""")
_CHUNK = 1 << 20
_OVERLAP = 200  # longer than any match

# openpyxl lets through whatever its zip and XML readers raise.
_damage_reported = partial(damage_reported, "The workbook is damaged", Exception)


def open_workbook(file: IO[bytes], sheet: str | int | None) -> FileTable:
    import openpyxl

    # openpyxl warns of styles and extensions, which we do not read, and has no switch for that.
    with _damage_reported(), ignoring(Warning):
        _check_archive(file)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)

    def rows(name: str, merged: MergedCells) -> Iterator[Row]:
        page = book[name]
        page.reset_dimensions()  # some writers state them wrongly
        width = 0
        with _damage_reported():
            for number, values in enumerate(_values(page), 1):
                if number > _LAST_EXCEL_ROW:
                    raise InputError(f"The sheet has more than {_LAST_EXCEL_ROW:,} rows.")
                cells = [_text(value) for value in values]
                while cells and not cells[-1]:
                    cells.pop()
                if cells:
                    merged.remember(number, cells)
                    width = max(width, len(cells))
                    is_comment = cells[0].startswith("# ")
                    yield Row(number, cells + [""] * (width - len(cells)), is_comment)

    def open_sheet(name: str) -> FileTable:
        with _damage_reported(), book[name]._get_source() as xml:  # noqa: SLF001
            merged = MergedCells(xml)
        table = find_table(lambda: rows(name, merged), "row", spacing="grid")
        table.blocks = partial(merged.labelled, table.blocks)
        return table

    visible_first = sorted(book.worksheets, key=lambda page: page.sheet_state != "visible")
    names = [page.title for page in visible_first]
    return choose_sheet(names, sheet, open_sheet, "sheet")


def _values(page: Any) -> Iterator[tuple[object, ...]]:
    """The rows of a sheet. Warnings are ignored while openpyxl reads, and not in between."""
    rows = page.iter_rows(values_only=True)
    while True:
        with ignoring(UserWarning):
            some = list(islice(rows, _ROWS_AT_ONCE))
        if not some:
            return
        yield from some


def _check_archive(file: IO[bytes]) -> None:
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
    if not any(member.filename.startswith("xl/") for member in members):
        raise InputError(
            "The file is a zip archive but not an xlsx workbook. Unpack it, or save the table as "
            "xlsx, CSV or .npy."
        )
    if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
        raise InputError("The workbook unpacks to more than 1 GB; save it as CSV or Parquet.")


def _text(value: object) -> str:
    if isinstance(value, datetime.timedelta):  # what Excel makes of 48:30:15
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        sign = "-" if value.total_seconds() < 0 else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)


class _MergedRange(NamedTuple):
    """Rows are counted from 1 and columns from 0, both ends included."""

    top: int
    bottom: int
    left: int
    right: int


class MergedCells:
    """The merged ranges of a sheet, found in its XML: openpyxl skips them when it streams.

    A label that is merged over several rows is the label of each.
    """

    def __init__(self, xml: IO[bytes]) -> None:
        ranges, tail = set(), b""
        while chunk := xml.read(_CHUNK):
            for left, top, right, bottom in _MERGE.findall(tail + chunk):
                ranges.add(_MergedRange(int(top), int(bottom), _index(left), _index(right)))
            tail = chunk[-_OVERLAP:]
        self._ranges = sorted(ranges)
        self._corners: dict[int, dict[int, str]] = {}
        for merged in self._ranges:
            self._corners.setdefault(merged.top, {})[merged.left] = ""

    def remember(self, line: int, cells: list[str]) -> None:
        """Keep the text of the ranges that start in this row."""
        corners = self._corners.get(line, {})
        corners.update({left: cells[left] for left in corners if left < len(cells)})

    def labelled(
        self, blocks: BlockSource, values: Sequence[int], labels: Sequence[int]
    ) -> Iterator[CellBlock]:
        """`blocks` with its labels filled in. A merged measurement still counts only once."""
        for block in blocks(values, labels):
            for column, cells in zip(labels, block.labels, strict=True):
                self._fill(column, cells, block.lines)
            yield block

    def _fill(self, column: int, cells: Cells, lines: Cells) -> None:
        ranges = [merged for merged in self._ranges if merged.left <= column <= merged.right]
        tops = [merged.top for merged in ranges]
        for row, line in enumerate(lines):
            above = bisect_right(tops, line)
            if above and line <= ranges[above - 1].bottom:
                merged = ranges[above - 1]
                cells[row] = self._corners[merged.top][merged.left]


def _index(letters: bytes) -> int:
    return sum((code - ord("@")) * 26**place for place, code in enumerate(letters[::-1])) - 1
