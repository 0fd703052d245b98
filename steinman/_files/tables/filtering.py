"""Leaving rows out of a block, so that each is counted once and the rest keep their places."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from steinman._files.tables.conditions import Clause, Comparison, Match
from steinman._files.tables.missing import GAPS, Codes, Omissions
from steinman._files.tables.table import Cells, Table

_UNSELECTED = "not selected"


class Batch:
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


class Filter:
    """What the user said about rows: the conditions of `where=` and the codes of `missing=`."""

    def __init__(self, table: Table, where: Sequence[Clause], missing: Sequence[object]) -> None:
        self.codes = Codes(table, missing)
        self._matches = [Match(table, c) for c in where if c.sign in ("=", "!=")]
        self._comparisons = [Comparison(table, c) for c in where if c.sign not in ("=", "!=")]
        self._all: list[Match | Comparison] = [*self._matches, *self._comparisons]
        self.columns = {condition.column for condition in self._all}
        texts: list[Match | Comparison] = [
            *self._matches,
            *(c for c in self._comparisons if not c.is_numeric),
        ]
        self.textual = {condition.column for condition in texts}
        self.matched = {match.column for match in self._matches if not match.is_negated}

    def asks_for_zero(self, column: int) -> bool:
        """Whether a condition names 0 among the values to keep in a column."""
        return any(each.column == column and each.asks_for_zero for each in self._all)

    def select(self, batch: Batch) -> None:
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
