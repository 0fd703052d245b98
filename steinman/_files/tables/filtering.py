"""Leaving rows out of a block: codes for no value, conditions, and the count for each reason."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from steinman._base.errors import InputError, counted, warn
from steinman._files.tables import cells
from steinman._files.tables.conditions import BoundCondition, Clause, ValueCondition
from steinman._files.tables.notation import is_missing, is_placeholder, tidy
from steinman._files.tables.table import Cells, FileTable, quoted

GAPS = "with missing values"
# A code such as −99.9 that was stored in single precision differs by less than this share.
_SINGLE_PRECISION = 1e-7

_UNSELECTED = "not selected"


class MissingCodes:
    """The numbers and words that stand for no value: the user's, and the usual words."""

    def __init__(self, table: FileTable, given: Iterable[object]) -> None:
        self._table = table
        self._numbers: dict[float, str] = {}
        self._words: set[str] = set()
        for code in given:
            if not isinstance(code, str | int | float | np.number):
                raise InputError(f"missing= takes numbers and words, not {code!r}.")
            text = tidy(cells.label(code))
            value = cells.key(text)
            if isinstance(value, float):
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


class KeptRows:
    """The rows of a block that are still kept.

    Attributes
    ----------
    rows, lines : ndarray (b,)
        Their places among the rows of data, from 0, and their numbers in the file.
    values : ndarray (b, k)
    labels : dict
        The cells of each column that rows are judged by, such as a label or a speed.
    """

    def __init__(
        self,
        first_row: int,
        lines: Cells,
        values: Cells,
        labels: dict[int, Cells],
        omissions: Omissions,
    ) -> None:
        self.rows: Cells = np.arange(first_row, first_row + len(lines))
        self.lines, self.values, self.labels = lines, values, labels
        self._omissions = omissions

    def __len__(self) -> int:
        return len(self.lines)

    def drop(self, found: Iterable[tuple[str, Cells]], advice: str | None = "") -> None:
        """Leave out the rows of each mask, for the first reason that applies to them."""
        self.drop_advising((reason, mask, advice) for reason, mask in found)

    def drop_advising(self, found: Iterable[tuple[str, Cells, str | None]]) -> None:
        """The same, with its own advice for each reason."""
        kept = np.ones(len(self), dtype=bool)
        for reason, mask, advice in found:
            if mask.any():
                self._omissions.add(reason, self.lines[mask & kept], advice)
                kept &= ~mask
        if not kept.all():
            self.rows, self.lines = self.rows[kept], self.lines[kept]
            self.values = np.compress(kept, self.values, axis=0)
            self.labels = {column: cells[kept] for column, cells in self.labels.items()}


class RowFilter:
    """What the user said about rows: the conditions of `where=` and the codes of `missing=`."""

    def __init__(
        self, table: FileTable, where: Sequence[Clause], missing: Sequence[object]
    ) -> None:
        self.codes = MissingCodes(table, missing)
        self._matches = [ValueCondition(table, c) for c in where if c.sign in ("=", "!=")]
        self._comparisons = [BoundCondition(table, c) for c in where if c.sign not in ("=", "!=")]
        self._all: list[ValueCondition | BoundCondition] = [*self._matches, *self._comparisons]
        self.columns = {condition.column for condition in self._all}
        self.textual = {match.column for match in self._matches}
        self.textual |= {bound.column for bound in self._comparisons if not bound.is_numeric}
        self.matched = {match.column for match in self._matches if not match.is_negated}

    def asks_for_zero(self, column: int) -> bool:
        """Whether a condition names 0 among the values to keep in a column."""
        return any(each.column == column and each.asks_for_zero for each in self._all)

    def select(self, batch: KeptRows) -> None:
        """Keep the rows that meet every condition. Only those that match are compared."""
        batch.drop(((_UNSELECTED, ~m.holds(batch.labels[m.column])) for m in self._matches), None)
        for comparison in self._comparisons:
            column = comparison.column
            batch.drop(self.codes.found(batch.labels[column], column))
            if len(batch):
                holds, gaps = comparison.holds(batch.labels[column], batch.lines)
                batch.drop_advising([(GAPS, gaps, ""), (_UNSELECTED, ~holds, None)])

    def check_matched(self) -> None:
        for match in self._matches:
            match.check_matched()

    def __str__(self) -> str:
        """The conditions, as the end of a sentence."""
        return ", where " + " and ".join(map(str, self._all)) if self._all else ""
