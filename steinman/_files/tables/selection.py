"""Keeping the rows whose labels have given values, and numbering groups of rows."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from steinman._base.errors import InputError, warn
from steinman._files.tables import cells
from steinman._files.tables.numbers import number_with, tidy
from steinman._files.tables.table import Cells, Table, listed, quoted

# More groups than this come from a column of measurements, not of labels.
MAX_GROUPS = 10_000
_MOST_REMEMBERED = 12


class Condition:
    """A column and the values that it may have, as text or as equal numbers."""

    def __init__(self, table: Table, column: int, wanted: object) -> None:
        self.column = column
        self._table = table
        is_many = isinstance(wanted, Iterable) and not isinstance(wanted, str | bytes)
        values = wanted if is_many and isinstance(wanted, Iterable) else [wanted]
        self._wanted = {_key(text): text for text in map(cells.label, values)}
        self._matched: set[str | float] = set()
        self._lookalikes: set[str] = set()
        self._seen: dict[str, None] = {}

    def holds(self, column: Cells) -> Cells:
        labels, codes = cells.labels(column)
        if len(self._seen) <= _MOST_REMEMBERED:
            self._seen.update(dict.fromkeys(labels))
        keys = [_key(label) for label in labels]
        self._matched.update(self._wanted.keys() & keys)
        outlines = {_outline(text) for text in self._wanted.values()}
        others = (label for label, key in zip(labels, keys, strict=True) if key not in self._wanted)
        self._lookalikes.update(label for label in others if _outline(label) in outlines)
        return np.array([key in self._wanted for key in keys])[codes]

    def check_matched(self) -> None:
        """Raise an error for a value that no row has, which is likely to be misspelt."""
        for key, text in self._wanted.items():
            if key not in self._matched:
                seen = [quoted(label) for label in self._seen]
                more = ", …" if len(seen) > _MOST_REMEMBERED else ""
                raise InputError(
                    f"No row has {text!r} in column {self._table.label(self.column)}, which holds "
                    f"{listed(seen[:_MOST_REMEMBERED])}{more}."
                )
        if self._lookalikes:
            warn(
                f"Kept the rows where {self}, and not those where it is "
                f"{listed(sorted(map(quoted, self._lookalikes)))}."
            )

    def __str__(self) -> str:
        values = " or ".join(map(quoted, self._wanted.values()))
        return f"column {self._table.label(self.column)} is {values}"


class Grouping:
    """The groups of a column, numbered in order of appearance, and their sizes."""

    def __init__(self, table: Table, column: int) -> None:
        self.column = column
        self.numbers: dict[str, int] = {}
        self.counts = np.zeros(MAX_GROUPS, dtype=np.int64)
        self._table = table

    @staticmethod
    def is_labelled(column: Cells) -> Cells:
        """Only an empty cell has no label: NA may stand for North America."""
        labels, codes = cells.labels(column)
        return np.array([bool(label) for label in labels])[codes]

    def assign(self, column: Cells) -> Cells:
        labels, codes = cells.labels(column)
        numbers = [self.numbers.setdefault(label, len(self.numbers)) for label in labels]
        if len(self.numbers) > MAX_GROUPS:
            raise InputError(
                f"Column {self._table.label(self.column)} has more than {MAX_GROUPS:,} values, "
                "which is the limit on groups."
            )
        groups: Cells = np.array(numbers, dtype=np.int16)[codes]
        self.counts += np.bincount(groups, minlength=MAX_GROUPS)
        return groups

    def warn_of_lookalikes(self) -> None:
        first: dict[str, str] = {}
        for label in self.numbers:
            if (other := first.setdefault(_outline(label), label)) != label:
                warn(f"The groups {quoted(other)} and {quoted(label)} are spelt almost alike.")


def _outline(label: str) -> str:
    """A label without the differences that typing brings: case, spaces and a final stop."""
    return re.sub(r"\s", "", unicodedata.normalize("NFKC", label).casefold()).rstrip(".")


def _key(label: str) -> str | float:
    """What labels are compared by, so that 100 equals 100.0 but long identifiers stay distinct."""
    text = tidy(label)
    value = number_with(text, ".", grouped=False)
    if value is None:
        value = number_with(text, ",", grouped=False)
    return label if value is None or abs(value) >= 2**53 else value
