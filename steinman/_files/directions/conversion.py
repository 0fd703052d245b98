"""Reading columns of angles: their units, their ranges and their compass letters."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from steinman._base.angles import CIRCULAR, PLANES, RAKES, ROLES, to_points
from steinman._base.errors import InputError, warn
from steinman._base.types import Array
from steinman._base.units import CLOCK, DEGREES, GONS, HOURS, RADIANS, YEAR, Unit
from steinman._files.directions.rakes import RakeEnds
from steinman._files.directions.recognition import Choice
from steinman._files.directions.seasons import SeasonColumn, holds_dates
from steinman._files.directions.split_angles import find_letters, joined, sign_column, with_letters
from steinman._files.directions.units import (
    LEAST_ROWS,
    ColumnSummary,
    check_units,
    half_column,
    holds_packed_times,
    unit_of_column,
)
from steinman._files.tables import cells
from steinman._files.tables.headers import MISSING_CODES
from steinman._files.tables.notation import clock_hours
from steinman._files.tables.table import Cells, FileTable

# Radians rounded to two decimals, such as 1.57 and 3.14 or 3.142, pass a limit by less than this.
_ROUNDED_RADIANS = 5e-3
_ROUNDING = 1e-9
_OVERTURNED = math.pi / 2 + _ROUNDED_RADIANS
# More angles than this, as those of a network, are not described one by one.
_MOST_DESCRIBED = 8
_LIMITS = {
    "lat": ("latitude", -90, 90),
    "colat": ("colatitude", 0, 180),
    "inc": ("inclination", -90, 90),
    "plunge": ("plunge", -90, 90),
    "dip": ("dip", 0, 180),
    "rake": ("rake", -180, 360),
    "celestial dec": ("declination", -90, 90),
    "ra": ("right ascension", -360, 360),
}
# An azimuth beyond two turns is a code for a missing value, such as 999, or the wrong column.
_MOST_DEGREES = 720
# A timetable runs past midnight, but not past the next one.
_MOST_HOURS = 48
# A quadrant letter within about 1° of the strike does not say to which side the plane dips.
_ALONG_STRIKE = 0.02


class _AngleColumn:
    """One angle: its column, those with its other parts, its unit, and what its cells showed."""

    def __init__(
        self, table: FileTable, choice: Choice, place: int, role: str, given: Unit | None
    ) -> None:
        self._table, self.role, self.column = table, role, choice.columns[place]
        self._header = table.header(self.column)
        self.unit, self._source = unit_of_column(table, self.column, role, choice.coords, given)
        key = "celestial dec" if (choice.coords, role) == ("ra-dec", "dec") else role
        self.summary = ColumnSummary(table, self.column, key, self.unit, self._source)
        self.parts = choice.parts[place] if choice.parts else ()
        self.signs = sign_column(table, self.column) if self.parts else None
        self.letters = half_column(table, self.column) if self.unit == CLOCK else None
        self._is_packed = self.unit == CLOCK and holds_packed_times(table, self.column)
        self._shown: set[Unit] = set()
        self.season = SeasonColumn(table, self.column) if self.unit == YEAR else None
        self.ranges: set[float] | None = set() if choice.coords in CIRCULAR else None

    @property
    def units(self) -> list[Unit]:
        """Those that the cells showed or the user gave, or else that of a bare number."""
        shown = self._shown | ({self.unit} if self._source == "user" else set())
        return sorted(shown, key=lambda each: each.noun) or [self.unit]

    def read(self, block: Mapping[int, Cells], lines: Cells) -> tuple[Array, Array | None]:
        """The angles, from the cells of each column, and the azimuths of any quadrant letters."""
        if self.season:
            return self.season.read(block, lines), None
        unit, written = self.unit, block[self.column]
        if self.parts:
            signs = None if self.signs is None else block[self.signs]
            written = joined([written, *(block[part] for part in self.parts)], signs)
        if self.letters is not None:
            written = with_letters(written, block[self.letters], self.role)
        is_stated = self._source != "default"
        angles, towards, shown = cells.angles(
            self._table, written, lines, self.column, self.role, unit, is_stated, self.ranges
        )
        if unit == CLOCK and self._source == "user":
            angles = self._with_bare_times(angles, written, lines)
        if shown:
            self._shown |= {unit if own.turn == unit.turn else own for own in shown}
            self.summary.is_assumed, self.summary.shows_unit = False, True
        if self._header.is_reversed(self.role):
            angles = _reversed(angles, written)
        self._check_range(angles, written, lines)
        return angles, towards

    def describe(self) -> str:
        text = f"{self.role} from column {self._table.label(self.column)}"
        if self.parts:
            what = "minutes and seconds" if self.parts[1:] else "minutes"
            text += f" with the {what} of {self._table.labels(self.parts)}"
        if self.season:
            text += self.season.describe()
        if self.ranges:
            text += " as the middles of ranges"
        if self._is_packed:
            text += " as hhmm"
        if self.signs is not None:
            text += f" with the signs of {self._table.label(self.signs)}"
        if self.letters is not None:
            text += f" with the letters of {self._table.label(self.letters)}"
        if self._header.is_reversed(self.role):
            text += " with its sign reversed"
        return text

    def warn_of_unused(self) -> None:
        label = self._table.label(self.column)
        is_default = self.unit == CLOCK and self._source != "user"
        if (
            is_default
            and self.summary.count >= LEAST_ROWS
            and holds_dates(self._table, self.column)
        ):
            warn(
                f"Read the times of day in column {label}, and not the dates. For their season, "
                "pass unit='year'; or confirm with unit='clock'."
            )

    def _with_bare_times(self, hours: Array, written: Cells, lines: Cells) -> Array:
        """Turn 2310 into hours where the column is written so, and refuse what is no time."""
        if self._is_packed:
            is_bare = np.isfinite(hours)
            if written.dtype == object:
                is_bare &= [clock_hours(cell) is None for cell in written]
            whole, minutes = np.divmod(np.where(is_bare, hours, 0), 100)
            wrong = (whole < 0) | (whole >= _MOST_HOURS) | (minutes >= 60) | (minutes % 1 > 0)
            hours = np.where(is_bare, whole + minutes / 60, hours)
        else:
            wrong = hours > _MOST_HOURS
        if wrong.any():
            row = int(wrong.argmax())
            form = "hhmm" if self._is_packed else "hours"
            raise InputError(
                f"{self._table.place(lines[row], self.column)}: "
                f"{cells.label(written[row])} is no time of day in {form}, the form of the first "
                "rows. Write times as 23:10, or name a code for no value with missing=."
            )
        return hours

    def _check_range(self, angles: Array, written: Cells, lines: Cells) -> None:
        role, key, unit = self.role, self.summary.role, self.unit
        most = np.finfo(float).max if role == "angle" else _MOST_DEGREES
        name, *limits = _LIMITS.get(key, (role, -most, most))
        low, high = limits if role == "angle" else (end * unit.turn / 360 for end in limits)
        slack = _ROUNDED_RADIANS if unit == RADIANS else _ROUNDING
        beyond = (angles < low - slack) | (angles > high + slack)
        if not beyond.any():
            return
        row = int(beyond.argmax())
        place = self._table.place(lines[row], self.column)
        if np.isinf(angles[row]):
            raise InputError(f"{place} is infinite.")
        advice = "If the columns are the other way round, give their order with columns=."
        if angles[row] in MISSING_CODES:
            advice = f"Write NA for a missing value, or pass missing={angles[row]:g}."
        elif HOURS in self.units:
            advice = "It was read in hours; if it is in degrees, pass unit='deg'."
        elif unit != DEGREES:
            advice = f"It was read in {unit.noun}; name another unit with unit=."
        elif key not in _LIMITS:
            advice = "Write NA for a missing value, or name its code with missing=."
        elif self._header.has_role(role):
            advice = "Correct it, or write NA if it is missing."
        if self._source == "default" and abs(angles[row]) <= high * GONS.turn / 360:
            advice += " For gons, pass unit='gon'."
        mark = "°" if unit == DEGREES else ""
        raise InputError(
            f"{place}: the {name} {cells.label(written[row])} is outside "
            f"{low:g}{mark} to {high:g}{unit.symbol}. {advice}"
        )


def _reversed(angles: Array, written: Cells) -> Array:
    """Change the sign, except where a cell's own hemisphere letter has set it."""
    if written.dtype != object:
        return -angles
    has_letter = [bool({c.strip()[:1], c.strip()[-1:]} & set("NSEWnsew")) for c in written]
    return np.where(has_letter, angles, -angles)


class AngleReader:
    """Turns blocks of the chosen columns into points, and remembers what it saw in them.

    Attributes
    ----------
    columns : list of int
        The columns to read: the angles, then any with their minutes, seconds, letters or signs.
    step : float
        How much of the `unit` one of the file's own numbers is: 7 for weeks in the year.
    """

    def __init__(self, table: FileTable, choice: Choice, unit: Unit | None) -> None:
        self._table, self._coords, self._given = table, choice.coords, unit
        roles = ROLES.get(choice.coords) or ("angle",) * len(choice.columns)
        self._angles = [_AngleColumn(table, choice, k, role, unit) for k, role in enumerate(roles)]
        spans = [(angle.column, *angle.parts) for angle in self._angles]
        for k, column in find_letters(table, roles, spans).items():
            self._angles[k].letters = column
        self.columns = [*choice.columns, *(part for own in choice.parts for part in own)]
        self.columns += [angle.letters for angle in self._angles if angle.letters is not None]
        self.columns += [angle.signs for angle in self._angles if angle.signs is not None]
        seasons = [angle.season for angle in self._angles if angle.season]
        self.columns += [column for season in seasons for column in season.beside.values()]
        self.step = seasons[0].step if seasons else 1.0
        self._radians = np.array([angle.unit.radians for angle in self._angles])
        self._saw_quadrants = False
        self._rakes = RakeEnds(table, choice.columns[2]) if choice.coords == RAKES else None

    @property
    def unit(self) -> Unit:
        """The unit for results: the one that was asked for or that all share, or else degrees."""
        units = {unit for angle in self._angles for unit in angle.units}
        if CLOCK in units:
            return CLOCK
        return units.pop() if len(units) == 1 else self._given or DEGREES

    def values(self, block: Cells, lines: Cells) -> Array:
        """The angles (b, k), each in its column's unit, with NaN where they are missing."""
        by_column = dict(zip(self.columns, block.T, strict=True))
        values = np.empty((len(block), len(self._angles)), order="F")
        for k, angle in enumerate(self._angles):
            values[:, k], towards = angle.read(by_column, lines)
            if angle.role == "dip" and towards is not None:
                self._apply_quadrants(values[:, :2], towards, lines)
            if angle.role == "rake" and self._rakes:
                strikes, _, rakes = (values * self._radians).T
                values[:, k] = self._rakes.turned(strikes, rakes, towards, lines) / self._radians[k]
        return values

    def points(self, values: Array) -> Array:
        """The `vectors` of the rows that are kept, whose sizes `check` will look at."""
        for angle, column in zip(self._angles, values.T, strict=True):
            angle.summary.add(column)
        return self.vectors(values)

    def vectors(self, values: Array) -> Array:
        return to_points(values[:, : len(self._angles)] * self._radians, self._coords)

    def describe(self) -> str:
        columns = " and ".join(angle.describe() for angle in self._angles)
        if len(self._angles) > _MOST_DESCRIBED:
            columns = f"angles from columns {self._table.labels(a.column for a in self._angles)}"
        units = [" or ".join(unit.noun for unit in angle.units) for angle in self._angles]
        text = f"{columns}, in {' and '.join(dict.fromkeys(units))}"
        if self._coords in ("strike-dip", RAKES):
            text += ", by quadrant letter" if self._saw_quadrants else ", by the right-hand rule"
        return text + (", as poles to planes" if self._coords in PLANES else "")

    def check(self, asks: bool, may_be_axes: bool) -> None:
        """Raise or warn where the sizes of all the angles suggest another unit, a code, or axes."""
        check_units([angle.summary for angle in self._angles], self._coords, asks)
        for angle in self._angles:
            if angle.role == "dip" and angle.summary.high * angle.unit.radians > _OVERTURNED:
                warn(
                    f"The dips of column {angle.summary.label} reach {angle.summary.high:g}, and "
                    "those past the vertical were read as overturned. If no bed is, check "
                    "columns= and missing=, or for gons pass unit='gon'."
                )
            angle.warn_of_unused()
        if self._rakes:
            self._rakes.check()
        if may_be_axes and self._coords in CIRCULAR:
            self._angles[0].summary.warn_of_axes()

    def _apply_quadrants(self, angles: Array, towards: Array, lines: Cells) -> None:
        """Turn each strike so that, by the right-hand rule, its plane dips as its letter says."""
        is_strike = self._angles[0].role == "strike"
        azimuths, dips = (angles * self._radians[:2]).T
        agreement = np.cos(azimuths + (math.pi / 2 if is_strike else 0) - towards)
        self._saw_quadrants |= bool(np.isfinite(towards).any())
        is_tilted = (dips > 0) & (np.abs(dips - math.pi / 2) > _ROUNDING)
        wrong = is_tilted & ((np.abs(agreement) if is_strike else agreement) < _ALONG_STRIKE)
        if wrong.any():
            fault = "points along the strike" if is_strike else "contradicts the dip direction"
            place = self._table.place(lines[wrong.argmax()], self.columns[1])
            raise InputError(f"{place}: the quadrant letter {fault}.")
        turn, is_opposite = self._angles[0].unit.turn, agreement < 0
        angles[is_opposite, 0] = (angles[is_opposite, 0] + turn / 2) % turn
