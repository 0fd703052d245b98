"""Leaving rows out of a block: codes for no value, conditions, and the count for each reason."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from steinman._base.errors import InputError, counted, warn
from steinman._base.types import Array
from steinman._files.tables import cells
from steinman._files.tables.conditions import BoundCondition, Clause, ValueCondition
from steinman._files.tables.notation import is_missing, is_placeholder, tidy
from steinman._files.tables.table import Cells, FileTable, quoted

GAPS = "with missing values"
# A code such as −99.9 that was stored in single precision differs by less than this share.
_SINGLE_PRECISION = 1e-7

_UNSELECTED = "not selected"

Exclusion: TypeAlias = tuple[str, Cells, str | None]
"""A reason to leave rows out, their mask, and the advice of `Omissions.add`."""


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

    def found(self, written: Cells, column: int) -> Iterator[Exclusion]:
        """For each code in a column of values, the reason to give and the rows that have it."""
        values = cells.plain(written)
        if values is None:
            yield from self._among_text(written, column, with_usual=True)
        elif written.dtype == object and self._table.decimal != ".":
            yield from self.among_labels(written, column)
        else:
            for code, text in self._numbers.items():
                is_code = np.abs(values - code) <= _SINGLE_PRECISION * abs(code)
                yield self._exclusion(text, column, is_code)

    def among_labels(self, written: Cells, column: int) -> Iterator[Exclusion]:
        """The same for labels, of which only the user's codes count: M may stand for male."""
        if self._words or self._numbers:
            yield from self._among_text(written, column, with_usual=False)

    def _among_text(self, written: Cells, column: int, with_usual: bool) -> Iterator[Exclusion]:
        labels, indices = cells.labels(written)
        for index, label in enumerate(labels):
            if (
                (with_usual and is_placeholder(label) and not is_missing(label))
                or (self._words and tidy(label).casefold() in self._words)
                or (self._numbers and cells.key(label) in self._numbers)
            ):
                yield self._exclusion(label, column, indices == index)

    def _exclusion(self, code: str, column: int, mask: Cells) -> Exclusion:
        return f"with {quoted(code)} in column {self._table.label(column)}", mask, ""


class Calms:
    """Finds the rows whose direction and speed are both 0, as files write a wind that has none."""

    def __init__(self, table: FileTable, column: int) -> None:
        self._table, self.column = table, column
        self._still = 0

    def among(self, angles: Array, speeds: Cells) -> Exclusion:
        values = cells.plain(speeds)
        if values is None:
            still = cells.mask(
                speeds, lambda text: cells.key(text) == 0 or text.casefold() == "calm"
            )
        else:
            still = values == 0
        calm: Cells = still & (angles == 0)
        self._still += int(still.sum() - calm.sum())
        reason = f"of calm, with direction 0 and 0 in column {self._table.label(self.column)}"
        return reason, calm, f"To keep calms, pass where={self._table.name(self.column) + '>=0'!r}."

    def warn_of_zero_speeds(self) -> None:
        if self._still:
            warn(
                f"Kept {counted(self._still, 'row')} with a direction but a speed of 0; to leave "
                f"out all such rows, pass where={self._table.name(self.column) + '>0'!r}."
            )


class Omissions:
    """How many rows were left out for each reason, which reads on from "Left out 3 rows"."""

    def __init__(self, row_word: str) -> None:
        self.counts: dict[str, int] = {}
        self._row_word = row_word
        self._warnings: dict[str, str] = {}

    def add(self, reason: str, lines: Cells, advice: str | None) -> None:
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


@dataclass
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

    rows: Cells
    lines: Cells
    values: Cells
    labels: dict[int, Cells]
    omissions: Omissions

    def __len__(self) -> int:
        return len(self.lines)

    def drop(self, found: Iterable[Exclusion]) -> None:
        """Leave out the rows of each mask, for the first reason that applies to them."""
        kept = np.ones(len(self), dtype=bool)
        for reason, mask, advice in found:
            if mask.any():
                self.omissions.add(reason, self.lines[mask & kept], advice)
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
        batch.drop((_UNSELECTED, ~m.holds(batch.labels[m.column]), None) for m in self._matches)
        for comparison in self._comparisons:
            column = comparison.column
            batch.drop(self.codes.found(batch.labels[column], column))
            if len(batch):
                holds, gaps = comparison.holds(batch.labels[column], batch.lines)
                batch.drop([(GAPS, gaps, ""), (_UNSELECTED, ~holds, None)])

    def check_matched(self) -> None:
        for match in self._matches:
            match.check_matched()

    def __str__(self) -> str:
        """The conditions, as the end of a sentence."""
        return ", where " + " and ".join(map(str, self._all)) if self._all else ""
