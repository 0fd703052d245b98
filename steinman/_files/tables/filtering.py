"""Choosing rows: the conditions of `where=`, the groups of `by=`, codes for no value, and calms."""

from __future__ import annotations

import operator
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from steinman._base.errors import InputError, counted, warn
from steinman._base.types import Array
from steinman._files.tables import cells
from steinman._files.tables.notation import clock_hours, is_missing, is_placeholder, tidy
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

GAPS = "with missing values"
# A code such as −99.9 that was stored in single precision differs by less than this share.
_SINGLE_PRECISION = 1e-7

_UNSELECTED = "not selected"

Exclusion: TypeAlias = tuple[str, Cells, str | None]
"""A reason to leave rows out, their mask, and the advice of `Omissions.add`."""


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
            # In single precision 0.1 is a little more than 0.1, so the bound is rounded alike.
            stored = self._table.float_types.get(self.column, values.dtype)
            with np.errstate(over="ignore", invalid="ignore"):
                excess = values.astype(stored, copy=False) - stored.type(self._bound)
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
