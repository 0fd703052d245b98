"""The conditions of `where=`, and the groups of `by=`."""

from __future__ import annotations

import operator
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from steinman._base.errors import InputError, warn
from steinman._files.tables import cells
from steinman._files.tables.notation import clock_hours, is_missing
from steinman._files.tables.table import Cells, Column, FileTable, find_column, listed, quoted

Where: TypeAlias = Mapping[Any, object] | str | Iterable[str]

_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_SPELLINGS = {"==": "=", "≠": "!=", "<>": "!=", "≤": "<=", "≥": ">="}
# The first = settles the operator, so a name may hold another sign, as in "size>2mm=yes".
_FORMS = (
    re.compile(r"([^=]*?)([!<>~^]\s*=|==?)(.*)", re.DOTALL),
    re.compile(r"(.*?)(<>|[<>≠≤≥])([^<>]*)", re.DOTALL),
)
_DATE = re.compile(r"\d{4}-\d\d(-\d\d([T ][\d:.]+)?)?")
_MOST_REMEMBERED = 12

# More groups than this come from a column of measurements, not of labels.
MAX_GROUPS = 10_000


class Clause(NamedTuple):
    """A condition as the user gave it."""

    column: Column
    sign: str
    values: tuple[object, ...]


def clauses(where: Where | None) -> list[Clause]:
    """The clauses of a mapping from columns to values, or of texts such as "speed>0"."""
    if isinstance(where, Mapping):
        return [Clause(column, "=", as_tuple(values)) for column, values in where.items()]
    merged: dict[tuple[Column, str, int], tuple[object, ...]] = {}
    for i, (column, sign, value) in enumerate(map(_parse, as_tuple(where) if where else ())):
        slot = column, sign, i if sign in _ORDERS else 0
        merged[slot] = (*merged.get(slot, ()), value)
    return [Clause(column, sign, values) for (column, sign, _), values in merged.items()]


def as_tuple(values: object) -> tuple[object, ...]:
    """One value or several, as several."""
    if isinstance(values, Iterable) and not isinstance(values, str | bytes):
        return tuple(values)
    return (values,)


def _parse(text: object) -> tuple[str, str, str]:
    matches = [form.fullmatch(text) for form in _FORMS] if isinstance(text, str) else []
    match = next(filter(None, matches), None)
    if match:
        sign = "".join(match[2].split())
        sign = _SPELLINGS.get(sign, sign)
        if match[1].strip() and sign in ("=", "!=", *_ORDERS):
            return match[1].strip(), sign, match[3]
    raise InputError(
        f"where= takes COLUMN=VALUE, or one of !=, <, <=, > and >= in place of =, not {text!r}. "
        "In a shell, put a condition with < or > in quotes."
    )


class ValueCondition:
    """A column and the values that it may have, or may not, as text or as equal numbers."""

    def __init__(self, table: FileTable, clause: Clause) -> None:
        self.column = find_column(table, clause.column)
        self.is_negated = clause.sign == "!="
        self._table = table
        self._wanted = {cells.key(text): text for text in map(cells.label, clause.values)}
        self._matched: set[str | float] = set()
        self._lookalikes: set[str] = set()
        self._seen: dict[str, None] = {}

    def holds(self, column: Cells) -> Cells:
        labels, codes = cells.labels(column)
        if len(self._seen) <= _MOST_REMEMBERED:
            self._seen.update(dict.fromkeys(labels))
        keys = [cells.key(label) for label in labels]
        self._matched.update(self._wanted.keys() & keys)
        alike = {_normalised(text) for text in self._wanted.values()}
        others = (label for label, key in zip(labels, keys, strict=True) if key not in self._wanted)
        self._lookalikes.update(label for label in others if _normalised(label) in alike)
        return np.array([(key in self._wanted) != self.is_negated for key in keys])[codes]

    @property
    def asks_for_zero(self) -> bool:
        return not self.is_negated and 0.0 in self._wanted

    def check_matched(self) -> None:
        """Speak of a value that no row has, which is likely to be misspelt."""
        for key, text in self._wanted.items():
            if key not in self._matched:
                seen = [quoted(label) for label in self._seen]
                more = ", …" if len(seen) > _MOST_REMEMBERED else ""
                message = (
                    f"No row has {text!r} in column {self._table.label(self.column)}, which holds "
                    f"{listed(seen[:_MOST_REMEMBERED])}{more}."
                )
                if text.startswith(("<", ">", "!=")):
                    message += f" To compare, pass where={self._table.name(self.column) + text!r}."
                if not self.is_negated:
                    raise InputError(message)
                warn(message)
        if self._lookalikes:
            warn(
                f"Kept the rows where {self}, {'also' if self.is_negated else 'and not'} those "
                f"where it is {listed(sorted(map(quoted, self._lookalikes)))}."
            )

    def __str__(self) -> str:
        values = " or ".join(map(quoted, self._wanted.values()))
        verb = "is not" if self.is_negated else "is"
        return f"column {self._table.label(self.column)} {verb} {values}"


class BoundCondition:
    """A column and a bound on it: a number, a time of day, or a date such as 2024-05-01."""

    def __init__(self, table: FileTable, clause: Clause) -> None:
        self.column = find_column(table, clause.column)
        self._table, self._sign, self._text = table, clause.sign, cells.label(clause.values[0])
        hours = clock_hours(self._text)
        self._is_date = bool(_DATE.fullmatch(self._text))
        self._is_time = hours is not None and not self._is_date
        self._bound = hours if self._is_time else cells.key(self._text)
        self.is_numeric = not (self._is_date or self._is_time)
        if not (self._is_date or isinstance(self._bound, float)):
            raise InputError(
                f"where= compares by {clause.sign} with a number, a time such as 06:30 or a date "
                f"such as 2024-05-01, not with {self._text!r}."
            )

    @property
    def asks_for_zero(self) -> bool:
        return self._bound == 0 and "=" in self._sign

    def holds(self, column: Cells, lines: Cells) -> tuple[Cells, Cells]:
        """Which rows meet the bound, and which have no value to compare."""
        if not self.is_numeric:
            excess = np.array(cells.each(self._table, column, lines, self.column, self._excess))
        else:
            values = cells.numbers(self._table, column[:, None], lines, [self.column])[:, 0]
            assert isinstance(self._bound, float)
            excess = values - self._bound
        return _ORDERS[self._sign](excess, 0), np.isnan(excess)

    def _excess(self, written: object) -> float:
        """A number with the sign of the cell less the bound."""
        cell = cells.label(written)
        if is_missing(cell):
            return np.nan
        if self._is_date and _DATE.match(cell):
            # A bound that names a day stands for the whole of it.
            date, bound = (text[: len(self._text)].replace("T", " ") for text in (cell, self._text))
            return (date > bound) - (date < bound)
        hours = clock_hours(cell)
        if isinstance(self._bound, float) and hours is not None:
            return hours - self._bound
        raise InputError(f"cannot be compared with {self._text}.")

    def __str__(self) -> str:
        return f"column {self._table.label(self.column)} {self._sign} {self._text}"


class Grouping:
    """The groups of a column, numbered in order of appearance, and their sizes."""

    def __init__(self, table: FileTable, column: int) -> None:
        self.column = column
        self.numbers: dict[str, int] = {}
        self.counts = np.zeros(MAX_GROUPS, dtype=np.int64)
        self._table = table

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
            other = first.setdefault(_normalised(label), label)
            if other != label:
                warn(f"The groups {quoted(other)} and {quoted(label)} are spelt almost alike.")


def _normalised(label: str) -> str:
    """A label without the differences that typing brings: case, spaces and a final stop."""
    return re.sub(r"\s", "", unicodedata.normalize("NFKC", label).casefold()).rstrip(".")
