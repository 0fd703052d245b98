"""Turning the cells of a block into numbers, angles and labels."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Array
from steinman._base.units import CLOCK, DEGREES, HOURS, MONTHS, Unit
from steinman._files.tables.dates import month_number
from steinman._files.tables.notation import (
    Angle,
    any_number,
    clock_hours,
    parse_angle,
    parse_number,
    range_ends,
    tidy,
)
from steinman._files.tables.table import Cells, FileTable, quoted

T = TypeVar("T")

# The units that the notation of a cell can show.
_SHOWN = {"deg": DEGREES, "hour": HOURS}


def numbers(table: FileTable, cells: Cells, lines: Cells, columns: Sequence[int]) -> Array:
    """Cells (b, k) as numbers, with NaN where they are missing."""
    values = plain(cells) if table.decimal == "." or cells.dtype != object else None
    if values is not None:
        return values
    result = np.empty(cells.shape)
    parse = partial(parse_number, decimal=table.decimal)
    for k, column in enumerate(columns):
        values = plain(cells[:, k]) if table.decimal == "." else None
        result[:, k] = each(table, cells[:, k], lines, column, parse) if values is None else values
    return result


def angles(
    table: FileTable,
    cells: Cells,
    lines: Cells,
    column: int,
    role: str,
    unit: Unit,
    is_stated: bool,
    ranges: set[float] | None = None,
) -> tuple[Array, Array | None, set[Unit]]:
    """A column in `unit`, the azimuths of its quadrant letters, and the units that cells showed.

    A bare number is in `unit`. Unless that `is_stated`, it does not settle what 05:30 is in. Given
    `ranges`, a cell such as 0-30 is read as its middle, which is added to them.
    """
    values = plain(cells)
    if values is not None:
        return values, None, set()
    declared = {DEGREES: "deg", HOURS: "hour", CLOCK: "hour"}.get(unit) if is_stated else None

    def parse(cell: str) -> Angle:
        if unit == MONTHS and (month := month_number(cell)):
            return Angle(month)
        if ranges is not None and (ends := range_ends(cell)):
            low, high = map(parse, ends)
            middle = _middle(low.value, high.value, unit.turn)
            ranges.add(middle)
            return Angle(middle, high.unit)
        hours = clock_hours(cell) if unit.is_time else None
        return parse_angle(cell, role, declared) if hours is None else Angle(hours, "hour")

    parsed = each(table, cells, lines, column, parse)
    scales = {None: 1.0} | {name: unit.turn / own.turn for name, own in _SHOWN.items()}
    values = np.array([angle.value * scales[angle.unit] for angle in parsed])
    towards = np.radians([angle.towards for angle in parsed])
    return values, towards, {_SHOWN[angle.unit] for angle in parsed if angle.unit}


def _middle(low: float, high: float, turn: float) -> float:
    """The middle of a range, which may pass the end of the turn as 350-10 does."""
    width = (high - low) % turn
    if not 0 < width <= turn / 2:
        raise InputError("is not an angle, or a range of up to half a turn.")
    middle = low + width / 2
    return middle % turn if high < low else middle


def labels(cells: Cells) -> tuple[list[str], Cells]:
    """The distinct labels of a column in order of appearance, and each cell's index among them."""
    index: dict[str, int] = {}
    if cells.dtype == object:
        known = {cell: index.setdefault(label(cell), len(index)) for cell in dict.fromkeys(cells)}
        return list(index), np.array([known[cell] for cell in cells], dtype=np.intp)
    distinct, first, inverse = np.unique(cells, return_index=True, return_inverse=True)
    codes = np.empty(len(distinct), dtype=np.intp)
    for k in np.argsort(first):
        codes[k] = index.setdefault(label(distinct[k]), len(index))
    return list(index), codes[inverse]


def mask(cells: Cells, test: Callable[[str], bool]) -> Cells:
    """Which cells of a column pass a test, which is made once for each distinct label."""
    distinct, codes = labels(cells)
    return np.array(list(map(test, distinct)))[codes]


def label(value: object) -> str:
    """A value as text. Whole numbers lose the ".0" that a column of floats gave them."""
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else str(value).removesuffix(".0")
    if isinstance(value, bytes):
        value = value.decode("utf-8", "replace")
    return unicodedata.normalize("NFC", " ".join(str(value).split()))


def key(text: str) -> str | float:
    """What labels are compared by, so that 100 equals 100.0 but long identifiers stay distinct."""
    value = any_number(tidy(text), grouped=False)
    return text if value is None or abs(value) >= 2**53 else value


def plain(cells: Cells) -> Array | None:
    """The cells as numbers, if Python reads every one of them."""
    if cells.dtype != object:
        return np.asarray(cells, dtype=np.float64)
    try:
        values = cells.astype(np.float64)
    except ValueError:
        return None
    return None if "_" in "".join(cells.flat) else values  # Python alone reads 1_2 as twelve


def each(
    table: FileTable, cells: Cells, lines: Cells, column: int, parse: Callable[[str], T]
) -> list[T]:
    """Every cell parsed, with the place of any fault added to its message."""
    parsed = []
    for cell, line in zip(cells, lines, strict=True):
        try:
            parsed.append(parse(cell))
        except InputError as fault:
            message = f"{table.place(line, column)}: {quoted(str(cell))} {fault}"
            if isinstance(cell, str) and not any(map(str.isdigit, cell)):
                message += f" If it stands for no value, pass missing={quoted(cell.strip())}."
            raise InputError(message) from None
    return parsed
