"""Cells that mean "no value", and the count of the rows that are left out."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from steinman._base.errors import InputError, warn
from steinman._files.tables import cells
from steinman._files.tables.numbers import is_missing, is_placeholder, tidy
from steinman._files.tables.table import Cells, Table, counted, quoted

GAPS = "with missing values"
# A code such as −99.9 that was stored in single precision differs by less than this share.
_SINGLE_PRECISION = 1e-7


class Codes:
    """The numbers and words that stand for no value: the user's, and the usual words."""

    def __init__(self, table: Table, given: Iterable[object]) -> None:
        self._table = table
        self._numbers: dict[float, str] = {}
        self._words: set[str] = set()
        for code in given:
            if not isinstance(code, str | int | float | np.number):
                raise InputError(f"missing= takes numbers and words, not {code!r}.")
            text = tidy(cells.label(code))
            if isinstance(value := cells.key(text), float):
                self._numbers[value] = text
            else:
                self._words.add(text.casefold())

    def found(self, written: Cells, column: int) -> Iterator[tuple[str, Cells]]:
        """For each code in a column of values, the reason to give and the rows that have it."""
        values = cells.plain(written)
        if values is None:
            yield from self._among_text(written, column, with_usual=True)
        elif written.dtype == object and self._table.decimal != ".":
            yield from self.among_labels(written, column)
        else:
            for code, text in self._numbers.items():
                is_code = np.abs(values - code) <= _SINGLE_PRECISION * abs(code)
                yield self._reason(text, column), is_code

    def among_labels(self, written: Cells, column: int) -> Iterator[tuple[str, Cells]]:
        """The same for labels, of which only the user's codes count: M may stand for male."""
        if self._words or self._numbers:
            yield from self._among_text(written, column, with_usual=False)

    def _among_text(
        self, written: Cells, column: int, with_usual: bool
    ) -> Iterator[tuple[str, Cells]]:
        labels, indices = cells.labels(written)
        for index, label in enumerate(labels):
            if (
                (with_usual and is_placeholder(label) and not is_missing(label))
                or (self._words and tidy(label).casefold() in self._words)
                or (self._numbers and cells.key(label) in self._numbers)
            ):
                yield self._reason(label, column), indices == index

    def _reason(self, code: str, column: int) -> str:
        return f"with {quoted(code)} in column {self._table.label(column)}"


class Omissions:
    """How many rows were left out for each reason, which reads on from "Left out 3 rows"."""

    def __init__(self, row_word: str) -> None:
        self.counts: dict[str, int] = {}
        self._row_word = row_word
        self._warnings: dict[str, str] = {}

    def add(self, reason: str, lines: Cells, advice: str | None = "") -> None:
        """Count these lines. With `advice` None they draw no warning, as the user chose them."""
        if not len(lines):
            return
        if reason not in self.counts and advice is not None:
            place = f"(first at {self._row_word} {lines[0]})"
            self._warnings[reason] = f"{reason} {place}. {advice}".rstrip()
        self.counts[reason] = self.counts.get(reason, 0) + len(lines)

    def warn(self) -> None:
        for reason, text in self._warnings.items():
            warn(f"Left out {counted(self.counts[reason], 'row')} {text}")

    def __str__(self) -> str:
        return ", ".join(f"{counted(n, 'row')} {reason}" for reason, n in self.counts.items())
