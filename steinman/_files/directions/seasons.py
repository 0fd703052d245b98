"""A column of dates, months, weeks or days as places in the year."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from steinman._base.errors import InputError, quietly
from steinman._base.types import Array
from steinman._base.units import MONTHS, YEAR
from steinman._files.tables import cells
from steinman._files.tables.dates import ORDERS, is_date, month_number, place_in_year, readings
from steinman._files.tables.notation import is_missing, is_placeholder, parse_number, tidy
from steinman._files.tables.table import Cells, FileTable, quoted

# So many cells show whether a column holds dates.
_PEEKED = 20
_STATED_ORDER = re.compile(r"(?i)(?<![a-z])([dmy])\1*[-/. ]?([dmy])\2*(?:[-/. ]?[dmy]+)?(?![a-z])")
_MIDNIGHT = re.compile(r"[T ]0?0:00(:00(\.0+)?)? ?(Z|UTC|[+-][\d:]+)?$")
_WEEK, _LONGEST_YEAR = 7, 366


def holds_dates(table: FileTable, column: int) -> bool:
    """Whether most of the first cells of a column are dates or the names of months."""
    first = [cell for cell in table.peek(column)[:_PEEKED] if not is_placeholder(cell)]
    return 2 * sum(is_date(tidy(cell)) for cell in first) > len(first)


def holds_month_names(table: FileTable, column: int) -> bool:
    first = table.peek(column)[:_PEEKED]
    return 2 * sum(month_number(cell) is not None for cell in first) > len(first)


class SeasonColumn:
    """Reads a column in days of the year, as `place_in_year` counts them.

    Attributes
    ----------
    beside : dict
        The columns of the "day" and the "year" that go with one of months.
    step : float
        The days that one of the column's own numbers stands for.
    """

    def __init__(self, table: FileTable, column: int) -> None:
        self._table, self._column, header = table, column, table.header(column)
        names = holds_month_names(table, column)
        self._order = None
        if holds_dates(table, column) and not names:
            with quietly():  # the table's own warnings come when it is read
                self._order = _order(table, column)
        # Spreadsheets and frames write a whole day as its midnight.
        self._are_days = all(map(_MIDNIGHT.search, table.peek(column)))
        self._are_months = names or (not self._order and header.cycle == MONTHS)
        self.step = _WEEK if header.has_role("week") and not self._order else 1.0
        self.beside: dict[str, int] = {}
        if self._are_months:
            self.step = YEAR.turn / MONTHS.turn
            others = {role: _called(table, role) for role in ("day", "year")}
            if others["day"] is not None:
                self.beside = {role: i for role, i in others.items() if i is not None}

    def read(self, block: Mapping[int, Cells], lines: Cells) -> Array:
        table, written = self._table, block[self._column]
        if not self._are_months:
            parse = self._date if self._order else self._day
            return np.array(cells.each(table, written, lines, self._column, parse))
        parts = {"month": np.array(cells.each(table, written, lines, self._column, self._number))}
        for role, column in self.beside.items():
            parts[role] = cells.numbers(table, block[column][:, None], lines, [column])[:, 0]
        places = np.full(len(lines), np.nan)
        for row in np.flatnonzero(~np.isnan(sum(parts.values()))):
            date = {role: float(values[row]) for role, values in parts.items()}
            places[row] = self._composed(date, lines[row])
        return places

    def describe(self) -> str:
        if self.beside:
            columns = self._table.labels(self.beside.values())
            return f" with the {' and '.join(self.beside)} of {columns}"
        return " as the middles of months" if self._are_months else ""

    def _composed(self, date: dict[str, float], line: int) -> float:
        whole = {role: int(value) for role, value in date.items() if value.is_integer()}
        try:
            if whole == date:
                return place_in_year(whole.get("year") or None, whole["month"], whole.get("day"))
        except (ValueError, OverflowError):
            pass
        written = ", ".join(f"{role} {value:g}" for role, value in date.items())
        raise InputError(f"{self._table.place(line)}: there is no {written}; months are 1 to 12.")

    def _date(self, cell: object) -> float:
        text = tidy(cells.label(cell))
        text = _MIDNIGHT.sub("", text) if self._are_days else text
        if is_missing(text):
            return np.nan
        if self._order not in readings(text):
            raise InputError("is not a date like the others.")
        return readings(text)[self._order]

    def _number(self, cell: object) -> float:
        text = cells.label(cell)
        return month_number(text) or parse_number(text, self._table.decimal)

    def _day(self, cell: object) -> float:
        """A day of the year, or the middle day of a week."""
        day = self.step * parse_number(cells.label(cell), self._table.decimal)
        if day < 0 or day >= _LONGEST_YEAR + self.step:
            raise InputError("is no date, and no day or week of the year.")
        return day - (self.step - 1) / 2


def _called(table: FileTable, role: str) -> int | None:
    """The column whose name has this role and no other word."""
    columns = range(len(table.kinds))
    return next((i for i in columns if table.header(i).qualifier(role) == ()), None)


def _order(table: FileTable, column: int) -> str:
    """The order of day, month and year that the header states, or that every date allows."""
    stated = _STATED_ORDER.search(table.name(column))
    start = (stated[1] + stated[2]).lower() if stated else ""
    orders = [order for order in ORDERS if order.startswith(start)] or list(ORDERS)
    doubtful = None
    for block in table.blocks([column], []):
        for cell in cells.labels(block.values[:, 0])[0]:
            places = readings(tidy(cell))
            orders = [order for order in orders if order in places] or orders
            if len({places.get(order) for order in orders}) > 1:
                doubtful = doubtful or cell
        if len(orders) == 1:
            return orders[0]
    if doubtful:
        forms = " or ".join(f"({'/'.join(2 * c for c in order)})" for order in orders)
        raise InputError(
            f"Column {table.label(column)} holds {quoted(doubtful)}, and no date shows which part "
            f"is the day. End its header with {forms}, or write dates as 2022-07-26."
        )
    return orders[0]
