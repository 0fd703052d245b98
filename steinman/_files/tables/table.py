"""What every format of file is read as: named columns, delivered in blocks of rows."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from steinman._base.blocks import Budget, block_rows
from steinman._base.errors import InputError
from steinman._files.tables.headers import Header, is_unit
from steinman._files.tables.notation import is_missing

# Far above the widest embeddings in use, and low enough that one row is never a burden.
MAX_COLUMNS = 65_536
# Half a million cells take 4 MB as numbers and about 40 MB as strings.
_BLOCK = Budget(1 << 19)
# More items than this make a message hard to read.
_MOST_LISTED = 12
_LONGEST_QUOTED = 60
# Enough rows to show what a column holds.
_PEEKED_ROWS = 400

Cells: TypeAlias = np.ndarray[Any, Any]
"""An array of real numbers, or of objects that are all strings."""
Kind: TypeAlias = Literal["number", "compass", "text", "empty"]

Column: TypeAlias = str | int

_RANGE = re.compile(r"(\d{1,9})-(\d{1,9})")
# A name that may be matched loosely. Other signs, as in "mag>" or "-z", would be lost on the way.
_PLAIN_NAME = re.compile(r"\w+(?:[\s.-]+\w+)*\s*(?:°|[(\[][^()\[\]]*[)\]])?")


class CellBlock(NamedTuple):
    """Consecutive rows: their numbers in the file (b,), their values (b, k) and label columns."""

    lines: Cells
    values: Cells
    labels: list[Cells]


BlockSource: TypeAlias = Callable[[Sequence[int], Sequence[int]], Iterator[CellBlock]]


@dataclass
class FileTable:
    """An open file.

    Attributes
    ----------
    names : list of str, or None
        The header, if there is one.
    kinds : list of str
        What each column holds, judging by its first rows.
    blocks : callable
        Given the indices of the value columns and of the label columns, yields every `CellBlock`.
    row_word : str
        What a message calls a row: "line" in a text file.
    decimal : str or None
        The decimal mark of numbers written as text; None where the file does not show it.
    sheet : str or None
        Which of the file's tables this is, such as "sheet 'Faults'".
    magic_title : str
        The name of a MagIC table, such as "sites"; empty for any other.
    notes : list of str
        Choices made on opening, for the description.
    matrix : ndarray or None
        The whole table, where the file can be memory-mapped as one.
    first_rows : list of list of str, or None
        The first rows of data, where finding the table has already read them.
    index : set of int
        The columns that the file marks as the labels of its rows. Their kind is "text".
    units : dict
        By the name of a column, the unit that the file states apart from its header.
    float_types : dict
        By column, the type in which a binary file holds its floats.
    row_shape : tuple of int
        The shape of a row, where the file is an array.
    first_lines : callable
        Yields the first lines of a text file, with any titles and comments.
    """

    names: list[str] | None
    kinds: list[Kind]
    blocks: BlockSource
    row_word: str = "row"
    decimal: str | None = "."
    sheet: str | None = None
    notes: list[str] = field(default_factory=list)
    matrix: Cells | None = None
    first_rows: list[list[str]] | None = None
    index: set[int] = field(default_factory=set)
    magic_title: str = ""
    units: dict[str, str] = field(default_factory=dict)
    float_types: dict[int, np.dtype[Any]] = field(default_factory=dict)
    row_shape: tuple[int, ...] = ()
    first_lines: Callable[[], Iterable[str]] = tuple

    def first_cells(self, columns: Sequence[int], count: int = _PEEKED_ROWS) -> list[list[str]]:
        """The cells of some columns as text, in those of the first rows that reach them all."""
        if self.first_rows is None:
            block = next(self.blocks(columns, []), None)
            return [] if block is None else block.values[:count].astype(str).tolist()
        last = max(columns, default=0)
        return [[row[i] for i in columns] for row in self.first_rows[:count] if len(row) > last]

    def peek(self, column: int, missing: bool = False) -> list[str]:
        """The first cells of a column as text, without the missing ones unless asked."""
        return [cell for (cell,) in self.first_cells([column]) if missing or not is_missing(cell)]

    def keyed(self, keys: Iterable[str]) -> int | None:
        """The first column whose name, without case, spacing or unit, is the first key in use."""
        own = [Header.parse(name).key for name in self.names or ()]
        return next((own.index(key) for key in keys if key in own), None)

    def name(self, column: int) -> str:
        """A column's name, or its number from 1 where it has none."""
        return (self.names[column] if self.names else "") or str(column + 1)

    def header(self, column: int) -> Header:
        """What a column's name says, with any unit of angle that the file states for it."""
        name = self.name(column)
        unit = self.units.get(name)
        return Header.parse(f"{name} ({unit})" if unit and is_unit(unit) else name)

    def option(self, columns: Iterable[int]) -> str:
        """The argument that chooses these columns, for a message."""
        return f"columns={','.join(map(self.name, columns))!r}"

    def label(self, column: int) -> str:
        """How a message refers to a column."""
        return quoted(self.names[column]) if self.names and self.names[column] else str(column + 1)

    def labels(self, columns: Iterable[int]) -> str:
        """How a message refers to several columns."""
        return listed([self.label(column) for column in columns])

    def place(self, line: int, column: int | None = None) -> str:
        """The start of a message about a row or a cell."""
        row = f"{self.row_word.capitalize()} {line}"
        return row if column is None else f"{row}, column {self.label(column)}"


def rows_per_block(width: int) -> int:
    """How many rows of this many cells are read at once."""
    return block_rows(width, _BLOCK)


def check_width(width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(
            f"The table has {width:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Each point must be a row."
        )


@contextmanager
def damage_reported(finding: str, *errors: type[Exception]) -> Iterator[None]:
    """Turn the `errors` of a library that parses a file into an `InputError` with this start."""
    try:
        yield
    except InputError:
        raise
    except errors as error:
        raise InputError(f"{finding}: {error}") from error


def quoted(text: str) -> str:
    """Text from a file, cut short and with control characters escaped, for a message."""
    return repr(text if len(text) <= _LONGEST_QUOTED else text[:_LONGEST_QUOTED] + "…")


def listed(items: Sequence[str]) -> str:
    if len(items) > _MOST_LISTED:
        return f"{', '.join(items[: _MOST_LISTED - 1])}, … {items[-1]} ({len(items)} in all)"
    return ", ".join(items)


def find_columns(table: FileTable, wanted: Column) -> list[int]:
    """The columns meant by a name, a number from 1, a range such as "2-4", or a list's name."""
    width, text = len(table.kinds), str(wanted).strip()
    found = _named(table, text) if isinstance(wanted, str) else []
    if found:
        return found
    span = _RANGE.fullmatch(text) or _RANGE.fullmatch(f"{text}-{text}")
    if span:
        first, last = int(span[1]), int(span[2])
        if not 1 <= first <= last <= width:
            raise InputError(f"There is no column {text}: they are numbered from 1 to {width}.")
        return list(range(first - 1, last))
    if table.names is None:
        raise InputError(
            f"There is no column {text!r}: the table has no header, so give a number from 1 to "
            f"{width}."
        )
    raise InputError(f"There is no column {text!r}; the table has {table.labels(range(width))}.")


def find_column(table: FileTable, wanted: Column) -> int:
    found = find_columns(table, wanted)
    if len(found) > 1:
        raise InputError(f"{wanted!r} stands for {len(found)} columns, where one is needed.")
    return found[0]


def _named(table: FileTable, text: str) -> list[int]:
    names = [unicodedata.normalize("NFC", name) for name in table.names or ()]
    text = unicodedata.normalize("NFC", text)
    forms: list[Callable[[str], str]] = [str, str.casefold]
    if _PLAIN_NAME.fullmatch(text):
        forms.append(lambda name: Header.parse(name).key)
    for form in forms:
        found = [i for i, name in enumerate(names) if form(name) and form(name) == form(text)]
        if len(found) > 1:
            numbers = listed([str(i + 1) for i in found])
            raise InputError(f"Columns {numbers} are all called {text!r}; choose by number.")
        if found:
            return found
    return [i for i, name in enumerate(names) if text and name.rpartition(".")[0] == text]
