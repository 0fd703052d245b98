"""Excel workbooks (xlsx)."""

from __future__ import annotations

import datetime
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from steinman._base.errors import InputError
from steinman._files.formats.merged import MergedCells
from steinman._files.formats.sheets import choose_sheet
from steinman._files.tables.body import Row
from steinman._files.tables.layout import find_table
from steinman._files.tables.table import Table

# A full sheet of a million rows and twenty columns unpacks to less than this.
MAX_UNPACKED_BYTES = 1 << 30
_LAST_EXCEL_ROW = 1 << 20


def open_workbook(file: IO[bytes], sheet: str | int | None) -> Table:
    import openpyxl

    with _damage_reported(), warnings.catch_warnings():
        _check_archive(file)
        warnings.simplefilter("ignore")  # about styles and extensions, which we do not read
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)

    def rows(name: str, merged: MergedCells) -> Iterator[Row]:
        page = book[name]
        page.reset_dimensions()  # some writers state them wrongly
        width = 0
        with _damage_reported():
            for number, values in enumerate(page.iter_rows(values_only=True), 1):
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

    def open_sheet(name: str) -> Table:
        with _damage_reported(), book[name]._get_source() as xml:
            merged = MergedCells(xml)
        table = find_table(lambda: rows(name, merged), "row", spacing="grid")
        table.blocks = merged.labelled(table.blocks)
        return table

    visible_first = sorted(book.worksheets, key=lambda page: page.sheet_state != "visible")
    names = [page.title for page in visible_first]
    return choose_sheet(names, sheet, open_sheet, "sheet")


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


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError(f"The workbook is damaged: {error}") from error


def _text(value: object) -> str:
    if isinstance(value, datetime.timedelta):  # what Excel makes of 48:30:15
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        sign = "-" if value.total_seconds() < 0 else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)
