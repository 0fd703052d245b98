"""Proportions, percentages and counts, as parts that add up to 1."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from steinman._base.errors import InputError, counted, warn
from steinman._base.types import Array
from steinman._files.directions.recognition import (
    Choice,
    first_numbers,
    is_percent,
    numeric_columns,
)
from steinman._files.tables.cells import each, label, plain
from steinman._files.tables.notation import any_number, is_missing, number_with, parse_number, tidy
from steinman._files.tables.table import Cells, FileTable, quoted
from steinman._files.tables.traces import is_trace, written_limit

_WHOLES = {1: "proportions", 100: "percentages"}
# Parts that were rounded, or measured one by one as oxides are, miss their whole by this share.
_ROUNDED = 0.025
# Words in the names of columns that are no parts.
_NO_PARTS = (
    {"id", "no", "nr", "sample", "site", "station", "plot", "subject", "replicate", "group"}
    | {"year", "date", "day", "time", "age"}
    | {"depth", "lat", "lon", "latitude", "longitude"}
)
_TOTALS = frozenset({"total", "totals", "sum"})
# Fewer rows than this may run 1, 2, 3 by chance.
_LEAST_ROWS = 4


def choose_parts(table: FileTable, columns: list[int], listed: bool) -> Choice:
    """The parts among some `columns`, which are all of them if the user `listed` them."""
    if not listed:
        traces = [i for i in columns if table.kinds[i] == "text" and _holds_traces(table, i)]
        columns = _find(table, sorted({*numeric_columns(table, columns, True), *traces}))
    if len(columns) < 2:
        raise InputError(
            f"A composition has 2 or more parts, not {counted(len(columns), 'column')} of numbers. "
            f"The table has {table.labels(range(len(table.kinds)))}; choose with columns=."
        )
    return Choice("composition", tuple(columns))


def look_like_parts(table: FileTable, columns: Sequence[int]) -> bool:
    """Whether the rows add up to 1 or 100, and are not unit vectors."""
    rows = first_numbers(table, columns)
    if len(rows) < 2 or _sum_error(rows) > _ROUNDED:
        return False
    return bool(np.median(np.abs(np.linalg.norm(rows, axis=1) - 1)) > _ROUNDED)


def _holds_traces(table: FileTable, column: int) -> bool:
    """Whether a column is text only because many of its amounts are below a detection limit."""
    cells = [cell for cell in table.peek(column, missing=True) if not _is_amount(cell)]
    return any(map(is_trace, cells)) and all(is_trace(c) or is_missing(c) for c in cells)


def _is_amount(cell: str) -> bool:
    return any_number(tidy(cell.replace("%", ""))) is not None


def _find(table: FileTable, numeric: list[int]) -> list[int]:
    rows = first_numbers(table, numeric)
    if len(numeric) < 3 or not len(rows):
        return numeric
    words = [table.header(i).words if table.names else () for i in numeric]
    is_total = np.array([{*each} <= _TOTALS and bool(each) for each in words])
    with np.errstate(all="ignore"):
        is_total |= (np.abs(rows.sum(axis=1, keepdims=True) - 2 * rows) <= 1e-9 * rows).all(axis=0)
    is_other = np.array([not _NO_PARTS.isdisjoint(each) for each in words])
    is_other |= (np.diff(rows, axis=0) == 1).all(axis=0) & (len(rows) >= _LEAST_ROWS)
    options = [np.ones(len(numeric), bool), ~is_total, ~is_total & ~is_other]
    options += [~is_total & (np.arange(len(numeric)) != k) for k in (0, len(numeric) - 1)]
    for kept in options:
        if kept.sum() > 1 and _sum_error(rows[:, kept]) <= _ROUNDED:
            return np.array(numeric)[kept].tolist()  # type: ignore[no-any-return]
    doubtful = np.array(numeric)[is_other & ~is_total].tolist()
    if doubtful:
        raise InputError(
            f"Column {table.labels(doubtful)} may be no part of the composition; name the parts "
            f"among {table.labels(numeric)} with columns=."
        )
    return [i for i, total in zip(numeric, is_total, strict=True) if not total]


def _sum_error(rows: Array) -> float:
    """The share by which nine rows in ten miss 1 or 100."""
    if (rows < 0).any(axis=1).mean() > 0.5:
        return math.inf
    with np.errstate(all="ignore"):
        sums = rows.sum(axis=1)
        return min(float(np.quantile(np.abs(sums / whole - 1), 0.9)) for whole in _WHOLES)


class CompositionReader:
    """Scales blocks of rows to add up to 1, and remembers what they added up to."""

    def __init__(self, table: FileTable, columns: Sequence[int], missing: Sequence[object]) -> None:
        self._table, self._columns = table, columns
        self._missing = {tidy(label(code)).casefold() for code in missing}
        self._least = np.full(len(columns), math.inf)
        self._traces: Counter[tuple[int, str]] = Counter()
        self._has_signs = any(is_percent(table, column) for column in columns)
        self._low, self._high, self._are_counts = math.inf, 0.0, True
        self._with_zeros = 0

    def bare(self, cells: Cells) -> Cells:
        """The cells (b, k) without their % signs."""
        if not self._has_signs or cells.dtype != object:
            return cells
        return np.asarray(np.frompyfunc(lambda cell: cell.replace("%", "").strip(), 1, 1)(cells))

    def without_traces(self, cells: Cells, lines: Cells) -> Cells:
        """The cells (b, k), with half the detection limit for each amount that is below it.

        Where a cell gives no limit, the least amount or limit of its column so far stands for it.
        """
        cells = cells.copy() if cells.dtype == object else cells
        mark = self._table.decimal or "."
        for k, column in enumerate(self._columns):
            amounts = plain(cells[:, k]) if mark == "." or cells.dtype != object else None
            if amounts is not None:
                self._least[k] = amounts[amounts > 0].min(initial=self._least[k])
                continue
            texts = [label(cell) for cell in cells[:, k]]
            kept = {text for text in set(texts) if tidy(text).casefold() not in self._missing}
            traces = set(filter(is_trace, kept))
            rows = np.flatnonzero([text in traces for text in texts])
            limits = np.array(each(self._table, cells[rows, k], lines[rows], column, self._limit))
            amounts = np.array([*limits, *(number_with(tidy(t), mark) for t in kept)], dtype=float)
            self._least[k] = amounts[amounts > 0].min(initial=self._least[k])
            halves = np.where(np.isnan(limits), self._least[k], limits) / 2
            if np.isinf(halves).any():
                raise InputError(
                    f"Column {self._table.label(column)} has neither an amount nor a detection "
                    "limit; write the limit, as in <0.5, or choose the others with columns=."
                )
            self._traces.update((column, texts[row]) for row in rows)
            cells[rows, k] = [f"{h:.17e}".replace(".", mark) for h in halves]
        return cells

    def _limit(self, cell: str) -> float:
        return parse_number(written_limit(cell) or "", self._table.decimal)

    def points(self, values: Array, lines: Cells) -> Array:
        wrong = (values < 0) | np.isinf(values)
        if wrong.any():
            row, k = np.argwhere(wrong)[0]
            raise InputError(
                f"{self._table.place(lines[row], self._columns[k])}: a part cannot be "
                f"{values[row, k]:g}. If that stands for no value, pass missing={values[row, k]:g}."
            )
        scaled = values / values.max(axis=1, keepdims=True)  # so that no sum overflows
        with np.errstate(over="ignore"):
            sums = values.sum(axis=1)
        self._low, self._high = min(self._low, sums.min()), max(self._high, sums.max())
        self._are_counts &= bool((values % 1 == 0).all())
        self._with_zeros += int((values == 0).any(axis=1).sum())
        return np.asarray(scaled / scaled.sum(axis=1, keepdims=True))

    def describe(self) -> str:
        usual = "counts" if self._are_counts else "amounts"
        text = f"{self._whole or usual} scaled to add up to 1"
        if self._with_zeros:
            text += f", {counted(self._with_zeros, 'row')} with a zero"
        return text

    def check(self) -> None:
        if self._traces:
            columns, texts = zip(*self._traces, strict=True)
            words = [text for text in texts if not written_limit(text)]
            message = (
                f"Read {counted(self._traces.total(), 'cell')} such as {quoted(texts[0])} in "
                f"{self._table.labels(dict.fromkeys(columns))} as half the detection limit"
            )
            if words:
                message += (
                    ", for which the least amount in the column stands where none is given. Pass "
                    f"missing={quoted(words[0])} if they were not measured"
                )
            warn(f"{message}.")
        if self._whole or self._are_counts:
            return
        for whole, name in _WHOLES.items():
            if whole / 2 < self._high <= whole * (1 + _ROUNDED):
                warn(
                    f"The rows add up to between {self._low:.4g} and {self._high:.4g}, and each "
                    f"was scaled to 1. If they are {name} of a larger whole, give the remainder a "
                    "column of its own."
                )

    @property
    def _whole(self) -> str | None:
        for whole, name in _WHOLES.items():
            if whole * (1 - _ROUNDED) <= self._low <= self._high <= whole * (1 + _ROUNDED):
                return name
        return None
