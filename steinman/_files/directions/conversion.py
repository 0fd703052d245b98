"""Reading columns of angles: their units, their ranges and their compass letters."""

from __future__ import annotations

import math

import numpy as np

from steinman._base.angles import ANGLES, PLANES, to_points
from steinman._base.errors import InputError
from steinman._base.types import Array
from steinman._base.units import CLOCK, DEGREES, GONS, HOURS, RADIANS, Unit
from steinman._files.directions.diagnostics import ColumnSummary, check_units
from steinman._files.directions.recognition import Choice
from steinman._files.directions.split_angles import find_letters, joined, sign_column, with_letters
from steinman._files.directions.units import half_column, holds_packed_times, unit_of_column
from steinman._files.tables import cells
from steinman._files.tables.headers import MISSING_CODES
from steinman._files.tables.notation import clock_hours
from steinman._files.tables.table import Cells, FileTable

# Radians rounded to two decimals, such as 1.57 and 3.14 or 3.142, pass a limit by less than this.
_ROUNDED_RADIANS = 5e-3
_ROUNDING = 1e-9
_LIMITS = {
    "lat": ("latitude", -90, 90),
    "colat": ("colatitude", 0, 180),
    "inc": ("inclination", -90, 90),
    "plunge": ("plunge", -90, 90),
    "dip": ("dip", 0, 90),
    "celestial dec": ("declination", -90, 90),
    "ra": ("right ascension", -360, 360),
}
# An azimuth beyond two turns is a code for a missing value, such as 999, or the wrong column.
_MOST_DEGREES = 720
# A timetable runs past midnight, but not past the next one.
_MOST_HOURS = 48
# A quadrant letter within about 1° of the strike does not say to which side the plane dips.
_ALONG_STRIKE = 0.02


class AngleReader:
    """Turns blocks of the chosen columns into points, and remembers what it saw in them.

    Attributes
    ----------
    columns : list of int
        The columns to read: the angles, then any with their minutes, seconds, letters or signs.
    """

    def __init__(self, table: FileTable, choice: Choice, unit: Unit | None) -> None:
        self._table, self._choice = table, choice
        self._roles = ANGLES.get(choice.coords) or ("angle",) * len(choice.columns)
        self._headers = [table.header(column) for column in choice.columns]
        self._given = unit
        self._readings = [
            unit_of_column(table, column, role, choice.coords, unit)
            for column, role in zip(choice.columns, self._roles, strict=True)
        ]
        self._keys = [
            "celestial dec" if (choice.coords, role) == ("ra-dec", "dec") else role
            for role in self._roles
        ]
        self._summaries = [
            ColumnSummary(table, *each)
            for each in zip(choice.columns, self._keys, self._readings, strict=True)
        ]
        self._are_packed = [
            reading.unit == CLOCK and holds_packed_times(table, column)
            for column, reading in zip(choice.columns, self._readings, strict=True)
        ]
        self._shown: list[set[Unit]] = [set() for _ in self._roles]
        self._saw_quadrants = False
        self._parts = choice.parts or ((),) * len(choice.columns)
        spans = [(whole, *own) for whole, own in zip(choice.columns, self._parts, strict=True)]
        self._letters = find_letters(table, self._roles, spans)
        for k, column in enumerate(choice.columns):
            half = half_column(table, column) if self._readings[k].unit == CLOCK else None
            if half is not None:
                self._letters[k] = half
        signs = {k: sign_column(table, span[0]) for k, span in enumerate(spans) if span[1:]}
        self._signs = {k: column for k, column in signs.items() if column is not None}
        self.columns = [*choice.columns, *(part for own in self._parts for part in own)]
        self.columns += [*self._letters.values(), *self._signs.values()]

    @property
    def unit(self) -> Unit:
        """The unit for results: the one that was asked for or that all share, or else degrees."""
        units = {unit for k in range(len(self._roles)) for unit in self._units(k)}
        if CLOCK in units or len(units) == 1:
            return CLOCK if CLOCK in units else units.pop()
        return self._given or DEGREES

    @property
    def needs_text(self) -> bool:
        """Whether cells are joined as they were written."""
        return len(self.columns) > len(self._roles)

    def values(self, block: Cells, lines: Cells) -> Array:
        """The angles (b, k), each in its column's unit, with NaN where they are missing."""
        angles = np.empty((len(block), len(self._roles)), order="F")
        for k, role in enumerate(self._roles):
            column, (unit, source) = self._choice.columns[k], self._readings[k]
            written = self._written(block, k)
            angles[:, k], towards, shown = cells.angles(
                self._table, written, lines, column, role, unit, source != "default"
            )
            if unit == CLOCK and source == "user":
                self._settle_bare_times(k, angles[:, k], written, lines)
            if shown:
                self._shown[k] |= {unit if own.turn == unit.turn else own for own in shown}
                self._summaries[k].is_assumed, self._summaries[k].shows_unit = False, True
            if self._headers[k].is_reversed(role):
                angles[:, k] = self._reversed(angles[:, k], written)
            self._check_range(k, angles[:, k], written, lines)
            if role == "dip" and towards is not None:
                self._apply_quadrants(angles, towards, lines)
        return angles

    def points(self, angles: Array) -> Array:
        """The `vectors` of the rows that are kept, whose sizes `check` will look at."""
        for summary, column in zip(self._summaries, angles.T, strict=True):
            summary.add(column)
        return self.vectors(angles)

    def vectors(self, angles: Array) -> Array:
        return to_points(angles * self._sizes, self._choice.coords)

    @property
    def _sizes(self) -> Array:
        """The radians in one unit of each column."""
        return np.array([reading.unit.radians for reading in self._readings])

    def describe(self) -> str:
        parts = []
        for k, column in enumerate(self._choice.columns):
            part = f"{self._roles[k]} from column {self._table.label(column)}"
            if self._parts[k]:
                what = "minutes and seconds" if self._parts[k][1:] else "minutes"
                part += f" with the {what} of {self._table.labels(self._parts[k])}"
            if self._are_packed[k]:
                part += " as hhmm"
            if k in self._signs:
                part += f" with the signs of {self._table.label(self._signs[k])}"
            if k in self._letters:
                part += f" with the letters of {self._table.label(self._letters[k])}"
            if self._headers[k].is_reversed(self._roles[k]):
                part += " with its sign reversed"
            parts.append(part)
        units = [" or ".join(u.noun for u in self._units(k)) for k in range(len(parts))]
        text = f"{' and '.join(parts)}, in {' and '.join(dict.fromkeys(units))}"
        if self._choice.coords == "strike-dip":
            text += ", by quadrant letter" if self._saw_quadrants else ", by the right-hand rule"
        return text + (", as poles to planes" if self._choice.coords in PLANES else "")

    def check(self, asks: bool) -> None:
        """Raise or warn where the sizes of all the angles suggest another unit, or a code."""
        check_units(self._summaries, self._choice.coords, asks)

    def _written(self, block: Cells, k: int) -> Cells:
        """The cells of an angle, with what other columns hold of it joined on."""
        written, place = block[:, k], self.columns.index
        if self._parts[k]:
            signs = block[:, place(self._signs[k])] if k in self._signs else None
            written = joined(block[:, [k, *map(place, self._parts[k])]], signs)
        if k in self._letters:
            written = with_letters(written, block[:, place(self._letters[k])], self._roles[k])
        return written

    def _units(self, k: int) -> list[Unit]:
        unit, source = self._readings[k]
        shown = self._shown[k] | ({unit} if source == "user" else set())
        return sorted(shown, key=lambda each: each.noun) or [unit]

    @staticmethod
    def _reversed(angles: Array, written: Cells) -> Array:
        """Change the sign, except where a cell's own hemisphere letter has set it."""
        if written.dtype != object:
            return -angles
        has_letter = [bool({c.strip()[:1], c.strip()[-1:]} & set("NSEWnsew")) for c in written]
        return np.where(has_letter, angles, -angles)

    def _settle_bare_times(self, k: int, hours: Array, written: Cells, lines: Cells) -> None:
        """Turn 2310 into hours where the column is written so, and refuse what is no time."""
        if self._are_packed[k]:
            is_bare = np.isfinite(hours)
            if written.dtype == object:
                is_bare &= [clock_hours(cell) is None for cell in written]
            whole, minutes = np.divmod(np.where(is_bare, hours, 0), 100)
            wrong = (whole < 0) | (whole >= _MOST_HOURS) | (minutes >= 60) | (minutes % 1 > 0)
            np.copyto(hours, whole + minutes / 60, where=is_bare)
        else:
            wrong = hours > _MOST_HOURS
        if wrong.any():
            row = int(wrong.argmax())
            form = "hhmm" if self._are_packed[k] else "hours"
            raise InputError(
                f"{self._table.place(lines[row], self._choice.columns[k])}: "
                f"{cells.label(written[row])} is no time of day in {form}, the form of the first "
                "rows. Write times as 23:10, or name a code for no value with missing=."
            )

    def _check_range(self, k: int, angles: Array, written: Cells, lines: Cells) -> None:
        role, key, (unit, source) = self._roles[k], self._keys[k], self._readings[k]
        most = np.finfo(float).max if role == "angle" else _MOST_DEGREES
        name, *limits = _LIMITS.get(key, (role, -most, most))
        low, high = limits if role == "angle" else (end * unit.turn / 360 for end in limits)
        slack = _ROUNDED_RADIANS if unit == RADIANS else _ROUNDING
        beyond = (angles < low - slack) | (angles > high + slack)
        if not beyond.any():
            return
        row = int(beyond.argmax())
        place = self._table.place(lines[row], self._choice.columns[k])
        if np.isinf(angles[row]):
            raise InputError(f"{place} is infinite.")
        advice = "If the columns are the other way round, give their order with columns=."
        if angles[row] in MISSING_CODES:
            advice = f"Write NA for a missing value, or pass missing={angles[row]:g}."
        elif HOURS in self._units(k):
            advice = "It was read in hours; if it is in degrees, pass unit='deg'."
        elif unit != DEGREES:
            advice = f"It was read in {unit.noun}; name another unit with unit=."
        elif key not in _LIMITS:
            advice = "Write NA for a missing value, or name its code with missing=."
        elif self._headers[k].has_role(role):
            advice = "Correct it, or write NA if it is missing."
        if source == "default" and abs(angles[row]) <= high * GONS.turn / 360:
            advice += " For gons, pass unit='gon'."
        mark = "°" if unit == DEGREES else ""
        raise InputError(
            f"{place}: the {name} {cells.label(written[row])} is outside "
            f"{low:g}{mark} to {high:g}{unit.symbol}. {advice}"
        )

    def _apply_quadrants(self, angles: Array, towards: Array, lines: Cells) -> None:
        """Turn each strike so that, by the right-hand rule, its plane dips as its letter says."""
        is_strike = self._choice.coords == "strike-dip"
        azimuths, dips = (angles * self._sizes).T
        agreement = np.cos(azimuths + (math.pi / 2 if is_strike else 0) - towards)
        self._saw_quadrants |= bool(np.isfinite(towards).any())
        is_tilted = (dips > 0) & (dips < math.pi / 2 - _ROUNDING)
        wrong = is_tilted & ((np.abs(agreement) if is_strike else agreement) < _ALONG_STRIKE)
        if wrong.any():
            fault = "points along the strike" if is_strike else "contradicts the dip direction"
            place = self._table.place(lines[wrong.argmax()], self._choice.columns[1])
            raise InputError(f"{place}: the quadrant letter {fault}.")
        turn, is_opposite = self._readings[0].unit.turn, agreement < 0
        angles[is_opposite, 0] = (angles[is_opposite, 0] + turn / 2) % turn
