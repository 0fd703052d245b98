"""Numbering the groups into which a column of labels divides the rows."""

from __future__ import annotations

import re
import unicodedata

import numpy as np

from steinman._base.errors import InputError, warn
from steinman._files.tables import cells
from steinman._files.tables.table import Cells, Table, quoted

# More groups than this come from a column of measurements, not of labels.
MAX_GROUPS = 10_000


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
            if (other := first.setdefault(outline(label), label)) != label:
                warn(f"The groups {quoted(other)} and {quoted(label)} are spelt almost alike.")


def outline(label: str) -> str:
    """A label without the differences that typing brings: case, spaces and a final stop."""
    return re.sub(r"\s", "", unicodedata.normalize("NFKC", label).casefold()).rstrip(".")
