"""The unit of a column of angles, from the user, header or cells, and checks of its numbers."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from steinman._base.angles import CIRCULAR, GEOLOGICAL
from steinman._base.errors import InputError, counted, warn
from steinman._base.types import Array
from steinman._base.units import CLOCK, DEGREES, GONS, HOURS, MONTHS, RADIANS, YEAR, Unit
from steinman._files.directions.recognition import speed_column
from steinman._files.directions.seasons import holds_dates, holds_month_names
from steinman._files.tables.headers import MISSING_CODES, OPEN_UNITS
from steinman._files.tables.notation import (
    are_packed,
    are_times,
    clock_hours,
    is_half_of_day,
    range_ends,
)
from steinman._files.tables.table import FileTable, quoted

HOW_TO_ANSWER = (
    "Pass unit= with deg, rad, gon, hours, year, or the length of a full turn, such as 36."
)


UnitSource: TypeAlias = Literal["user", "header", "default"]

# Radians rounded to two decimals pass 2π by less than this.
_ROUNDED_TURN = math.tau + 5e-3
# Short turns that degrees may be mistaken for: their name, and whether they come in whole numbers.
_SHORT_TURNS = {12: ("months", True), 24: ("hours", False), 36: ("tens of degrees", True)}
_LONGEST_SHORT_TURN = max(_SHORT_TURNS)
# Fewer rows than this lie in a narrow range by chance.
LEAST_ROWS = 5
# Degrees seldom crowd at both ends of their range; a short turn does when its mean is near 0.
_CROWDED_ENDS = 0.75
# Among angles that may be negative, these codes are angles too, unless they keep coming back.
_LEAST_REPEATS = 3
_TELLING_SHARE = 0.05
_SMALLEST_CLEAR_CODE = 88
# Even a prevailing wind is seldom due north this often.
_CALM_SHARE = 0.15
_LONGEST_YEAR = 366
# Angles whose range is checked as they are read, and holds every smaller code.
_SIGNED = ("lat", "inc", "plunge", "celestial dec")
# Axes spread over this share of their half of the turn, as a cluster of directions seldom does.
_SPREAD_OF_AXES = 2 / 3
# Radians rounded to two decimals pass the end of a half by less than this share of a turn.
_OFF_HALF = 1e-3
_FIRST_ROWS = 1000
_CODES = np.array(MISSING_CODES, dtype=np.float32)


def unit_of_column(
    table: FileTable, column: int, role: str, coords: str, given: Unit | None
) -> tuple[Unit, UnitSource]:
    """The unit of the angle that plays `role`, and who says so: the user, or else the column."""
    stated = table.header(column).unit
    stated = stated and stated.of(role)
    is_cyclic = coords in (*CIRCULAR, "torus")
    if given is not None and given.is_time and not is_cyclic and coords != "ra-dec":
        raise InputError(f"Hours suit one angle or a right ascension, and not {coords}.")
    if given == YEAR and not is_cyclic:
        raise InputError(f"The year suits one column of dates, and not {coords}.")
    if is_cyclic and (dated := _unit_of_dates(table, column, given)):
        return dated, "user" if given else "header"
    if given == RADIANS and stated not in (None, RADIANS):
        raise InputError(f"Column {table.label(column)} is not in radians; leave out radians=True.")
    if role == "ra" and stated == HOURS and given in (None, DEGREES):
        return HOURS, "header"
    if given is not None:
        return _given_unit(table, column, given.of(role), stated, is_cyclic), "user"
    shown = _cyclic_unit(table, column, stated) if is_cyclic else stated
    if shown:
        return shown, "header"
    _check_could_be_degrees(table, column, role)
    return DEGREES, "default"


def _unit_of_dates(table: FileTable, column: int, given: Unit | None) -> Unit | None:
    """The year, or months of equal length, if the cells are dates and their times are not meant."""
    if table.header(column).has_role("angle", "azimuth") or not holds_dates(table, column):
        return None
    if given in (None, MONTHS) and holds_month_names(table, column):
        return MONTHS
    if given and YEAR.turn <= given.turn <= _LONGEST_YEAR:
        return YEAR
    if holds_times(table, column):
        first = set(table.peek(column))
        is_daily = len(set(map(clock_hours, first))) == 1 < len(first)  # one time on many dates
        return YEAR if is_daily and given is None else None
    if given:
        raise InputError(f"Column {table.label(column)} holds dates; pass unit='year'.")
    return YEAR


def _given_unit(
    table: FileTable, column: int, given: Unit, stated: Unit | None, is_cyclic: bool
) -> Unit:
    """The user's unit, whatever the name states. Hours become clock time where the cells are."""
    if stated and stated.turn != given.turn:
        warn(f"Read column {table.label(column)} in {given.noun}, as asked, despite its name.")
    return CLOCK if given == HOURS and is_cyclic and holds_times(table, column) else given


def _cyclic_unit(table: FileTable, column: int, stated: Unit | None) -> Unit | None:
    """The unit of a place on a circle, which may be a time; None if nothing shows it."""
    header = table.header(column)
    is_angle = header.has_role("angle", "azimuth", "lon", "dec")
    implied = stated or (None if is_angle else header.cycle)
    may_be_time = implied == HOURS or not (implied or is_angle)
    if may_be_time and holds_times(table, column):
        return CLOCK
    if not (implied or is_angle) and header.has_role("time"):
        message = f"Column {table.label(column)} holds times, in what unit? {HOW_TO_ANSWER}"
        if holds_packed_times(table, column):
            message += " If 2310 is 23:10, pass unit='clock'."
        raise InputError(message)
    return implied


def _check_could_be_degrees(table: FileTable, column: int, role: str) -> None:
    if OPEN_UNITS.intersection(table.header(column).remarks):
        raise InputError(f"Column {table.label(column)} is not in degrees. {HOW_TO_ANSWER}")
    times = [cell for cell in _first(table, column) if ":" in cell] if role == "angle" else []
    if times:
        raise InputError(
            f"Column {table.label(column)} holds {quoted(times[0])}, which could be in hours or "
            "degrees; pass unit='hours' or unit='deg'."
        )


def holds_times(table: FileTable, column: int) -> bool:
    """Whether the first cells of a column are times of day, or ranges of them."""
    starts = [(range_ends(cell) or (cell,))[0] for cell in _first(table, column)]
    return half_column(table, column) is not None or are_times(starts)


def holds_packed_times(table: FileTable, column: int) -> bool:
    """Whether the first cells of a column could be hours and minutes with no colon."""
    return not holds_times(table, column) and are_packed(table.peek(column))


def half_column(table: FileTable, column: int) -> int | None:
    """The column of am and pm that follows one of times, if there is one."""
    if table.kinds[column + 1 : column + 2] != ["text"]:
        return None
    first = table.peek(column + 1)
    return column + 1 if 2 * sum(map(is_half_of_day, first)) > len(first) else None


def _first(table: FileTable, column: int) -> list[str]:
    is_binary = table.first_rows is None and table.kinds[column] == "number"
    return [] if is_binary else table.peek(column)


class ColumnSummary:
    """The range of one column, in the unit that it is read in, and the codes outside it."""

    def __init__(
        self, table: FileTable, column: int, role: str, unit: Unit, source: UnitSource
    ) -> None:
        self.label = table.label(column)
        self.role, self.unit, self.source = role, unit, source
        self.is_assumed = source == "default"
        self.count, self.low, self.high = 0, math.inf, -math.inf
        self.codes: Counter[float] = Counter()
        self.are_whole = True
        self.classes = np.zeros(_LONGEST_SHORT_TURN + 1)
        self.is_wind = table.header(column).has_role("wind")
        self.shows_unit = False  # in its cells, as N or 12° do
        self._has_speed = self.is_wind and speed_column(table, column) is not None
        self._norths = np.zeros(2, dtype=int)
        self._is_axis = table.header(column).has_role("axis")
        # The range, in turns, within each half that holds every angle so far: 0° to 180°, and ±90°.
        self._halves = dict.fromkeys((0.0, -0.25), (math.inf, -math.inf))

    def add(self, values: Array) -> None:
        """Take note of a block with no gaps."""
        turn = self.unit.turn
        self.count += len(values)
        low, high = values.min(), values.max()
        floor = -turn if self.role in _SIGNED else 0
        if low < floor or high > turn:
            outside = np.flatnonzero((values < floor) | (values > turn))
            found = outside[np.isin(np.clip(values[outside], -1e9, 1e9).astype(np.float32), _CODES)]
            if len(found):
                self.codes.update(np.round(values[found], 2).tolist())
                values = np.delete(values, found)
                low, high = values.min(initial=math.inf), values.max(initial=-math.inf)
        self.low, self.high = min(self.low, low), max(self.high, high)
        if self.low >= 0 and self.high <= _LONGEST_SHORT_TURN:
            self.are_whole &= bool((values % 1 == 0).all())
            self.classes += np.bincount(values.astype(int), minlength=len(self.classes))
        if self.is_wind:
            self._norths += [np.count_nonzero(values == north) for north in (0, turn)]
        self._narrow_halves(values[:_FIRST_ROWS])  # which most often spares a look at the rest
        self._narrow_halves(values)

    def _narrow_halves(self, values: Array) -> None:
        for start, (least, most) in list(self._halves.items()):
            shares = (values / self.unit.turn - start + _OFF_HALF) % 1
            self._halves[start] = shares.min(initial=least), shares.max(initial=most)
            if self._halves[start][1] > 0.5 + 2 * _OFF_HALF:
                del self._halves[start]

    def warn_of_axes(self) -> None:
        """Lines with no sense are recorded in one half of the turn, and spread over it."""
        spread = max((most - least for least, most in self._halves.values()), default=-1.0)
        needed = 0 if self._is_axis else _SPREAD_OF_AXES / 2
        is_angle = self.unit in (DEGREES, RADIANS, GONS) and not self.is_wind
        if is_angle and spread >= needed and self.count >= LEAST_ROWS:
            warn(
                f"The angles of column {self.label} lie in just half of the turn, as axes do. If "
                "they stand for lines with no sense, such as fibres or strikes, pass axial=True."
            )

    def warn_of_codes(self) -> None:
        turn = self.unit.turn
        for code, count in self.codes.items():
            if abs(code) > turn:
                is_odd = self.high <= turn or abs(code) > 2 * turn
            elif abs(code) < _SMALLEST_CLEAR_CODE:
                is_odd = self.low >= 0 and self.high > turn / 2 and self.role != "lon"
            else:
                is_often = count >= max(_LEAST_REPEATS, _TELLING_SHARE * self.count)
                is_apart = self.low >= 0 and self.high >= 0
                is_odd = is_apart or (is_often and self.role != "lon")
            if is_odd:
                warn(
                    f"Column {self.label} has {code:g} in {counted(count, 'row')}, which was read "
                    f"as an angle; if it is a code for no value, pass missing={code:g}."
                )
        zeros, turns = self._norths
        is_spike = not self._has_speed and zeros >= _CALM_SHARE * self.count
        if (turns or is_spike) and zeros > max(2 * turns, _LEAST_REPEATS) and not self.shows_unit:
            warn(f"Column {self.label} has 0 in {zeros} rows; if those are calms, pass missing=0.")

    @property
    def largest(self) -> float:
        """The largest size of a number that is not a code."""
        return max(self.high, -self.low) if self.high >= self.low else math.inf

    def crowds_at_ends(self, turn: int) -> bool:
        quarter = turn // 4
        first, last = self.classes[: quarter + 1].sum(), self.classes[turn - quarter :].sum()
        return bool(first and last and first + last >= _CROWDED_ENDS * self.classes.sum())


def check_units(summaries: Sequence[ColumnSummary], coords: str, asks: bool) -> None:
    """Ask for the unit where the numbers speak against it, and warn where they only cast doubt.

    If it `asks`, it does so too where every angle could be in radians.
    """
    first = summaries[0]
    is_assumed = all(summary.is_assumed for summary in summaries)
    largest = max(summary.largest for summary in summaries)
    if is_assumed and largest <= _ROUNDED_TURN:
        if asks:
            raise InputError(
                "Every angle lies within 2π, so they may be radians and not degrees; pass "
                "radians=True or unit='deg'."
            )
        warn(
            "Every angle lies within 2π but was read in degrees; "
            "if they are radians, pass radians=True, and for another unit, unit=."
        )
    elif first.role == "ra" and first.is_assumed and first.largest <= 24:
        warn(
            "Every right ascension is at most 24 but was read in degrees; "
            "if they are hours, pass unit='hours'."
        )
    elif is_assumed and coords in (*CIRCULAR, *GEOLOGICAL) and first.low >= 0:
        _check_degrees(first, is_alone=len(summaries) == 1)
    for summary in summaries:
        unit = summary.unit
        if summary.source == "header" and _is_exceeded(unit, summary.largest):
            raise InputError(
                f"The name of column {summary.label} says {unit.noun}, but it holds "
                f"{summary.largest:g}. Confirm or correct that with unit=, or name a code for no "
                "value with missing=."
            )
        if math.inf > summary.largest > 2 * unit.turn:
            warn(
                "Some angles are beyond two full turns; check their unit, "
                "and that none is a code for a missing value."
            )
        summary.warn_of_codes()


def _is_exceeded(unit: Unit, largest: float) -> bool:
    """Whether a count of hours or days passes its cycle, but for the one that a leap year adds."""
    return unit not in (DEGREES, RADIANS, GONS) and unit.turn + 1 < largest < math.inf


def _check_degrees(summary: ColumnSummary, is_alone: bool) -> None:
    if DEGREES.turn < summary.high <= GONS.turn:
        other = "gons or days" if summary.high <= _LONGEST_YEAR else "gons"
        raise InputError(
            f"Column {summary.label} reaches {summary.high:g}, so it may be in {other} and not in "
            f"degrees. {HOW_TO_ANSWER}"
        )
    if not is_alone or summary.count < LEAST_ROWS:
        return
    turns = [
        turn
        for turn, (_, is_whole) in _SHORT_TURNS.items()
        if summary.high <= turn and (summary.are_whole or not is_whole)
    ]
    if not turns:
        return
    units = " or ".join(_SHORT_TURNS[turn][0] for turn in turns)
    finding = f"Column {summary.label} stays within 0 to {turns[0]}, so it may be in {units}"
    if summary.is_wind or summary.crowds_at_ends(turns[0]):
        raise InputError(f"{finding} and not in degrees. {HOW_TO_ANSWER}")
    warn(f"{finding}, but was read in degrees. {HOW_TO_ANSWER}")


def extreme_codes(values: Array) -> set[float]:
    """The least and the greatest of a block of coordinates, if they look like codes."""
    low, high = float(values.min()), float(values.max())
    ends = {low} if low <= -_SMALLEST_CLEAR_CODE else set()
    ends |= {high} if high >= 10 * _SMALLEST_CLEAR_CODE else set()
    return ends.intersection(MISSING_CODES)
