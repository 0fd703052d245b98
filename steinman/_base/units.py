"""The units in which angles are written: each is the length of a full turn."""

from __future__ import annotations

import datetime
import math
import numbers
from typing import NamedTuple

from steinman._base.errors import InputError


class Unit(NamedTuple):
    """A unit of angle.

    Attributes
    ----------
    spec : str or float
        What `unit=` takes for it, and what a saved fit holds.
    turn : float
        How many make a full turn.
    noun, symbol, ending : str
        How it is written in a sentence, after a number, and after the name of a column.
    is_doubled : bool
        Whether it measures axes by their doubled angles, so that `turn` is half of the usual one.
    """

    spec: str | float
    turn: float
    noun: str
    symbol: str
    ending: str
    is_doubled: bool = False

    @property
    def radians(self) -> float:
        """The size of one unit."""
        return math.tau / self.turn

    @property
    def is_time(self) -> bool:
        return self in (HOURS, CLOCK)

    def of(self, role: str) -> Unit:
        """The unit of the angle that plays `role`. Beside hours, a declination is in degrees."""
        return DEGREES if self.is_time and role not in ("ra", "angle", "azimuth") else self

    def write(self, value: float) -> str:
        """An angle in this unit, as a result shows it."""
        if self == CLOCK:
            return clock_time(value)
        if self == YEAR:
            return f"{calendar_date(value)} (day {value:.2f})"
        decimals = 5 if self.turn < 10 else 4
        shown = round(value, decimals)
        return f"{0.0 if shown == self.turn else shown:.{decimals}f}{self.symbol}"


DEGREES = Unit("deg", 360.0, "degrees", "°", "")
RADIANS = Unit("rad", math.tau, "radians", " rad", "_rad")
GONS = Unit("gon", 400.0, "gons", " gon", "_gon")
HOURS = Unit("hours", 24.0, "hours", " h", " (h)")
CLOCK = Unit("clock", 24.0, "clock time", " h", " (h)")
YEAR = Unit("year", 365.0, "days of the year", " days", " (period 365)")

MONTH_NAMES = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")

_NAMED = {
    **dict.fromkeys(("deg", "degree", "degrees"), DEGREES),
    **dict.fromkeys(("rad", "radian", "radians"), RADIANS),
    **dict.fromkeys(("gon", "gons"), GONS),
    **dict.fromkeys(("hours", "hour", "h"), HOURS),
    "clock": CLOCK,
    "year": YEAR,
}
_SECONDS_A_DAY = 86_400


def period(turn: float) -> Unit:
    """The unit of which `turn` make a full turn."""
    text = repr(float(turn)).removesuffix(".0")
    own = Unit(
        float(turn), turn, f"units of {text} to the turn", f" of {text}", f" (period {text})"
    )
    return next((unit for unit in (DEGREES, RADIANS, GONS, HOURS) if unit.turn == turn), own)


MONTHS = period(12)


def as_unit(spec: object) -> Unit:
    """The unit that `unit=` names."""
    turn = math.nan
    if isinstance(spec, str):
        if spec.strip().casefold() in _NAMED:
            return _NAMED[spec.strip().casefold()]
        turn = float(spec) if spec.strip().replace(".", "", 1).isdecimal() else turn
    elif isinstance(spec, numbers.Real) and not isinstance(spec, bool):
        turn = float(spec)
    if not 0 < turn < math.inf:
        raise InputError(
            f"Unknown unit {spec!r}; choose deg, rad, gon, hours, clock, year, or the length of a "
            "full turn, such as 36 or 365."
        )
    return period(turn)


def chosen_unit(unit: object, radians: bool) -> Unit | None:
    """The unit that `unit=` and `radians=` ask for together; None if neither does."""
    if unit is None:
        return RADIANS if radians else None
    if radians and as_unit(unit) != RADIANS:
        raise InputError(f"radians=True contradicts unit={unit!r}; give one of them.")
    return as_unit(unit)


def calendar_date(day: float) -> str:
    """A day of the year as a date. Day 1 is noon of 1 January, and so 0 is 31 December."""
    date = datetime.date(2001, 1, 1) + datetime.timedelta((round(day) - 1) % YEAR.turn)
    return f"{date.day} {MONTH_NAMES[date.month - 1]}"


def clock_time(hours: float) -> str:
    """Hours as a time of day, to the second."""
    minutes, seconds = divmod(round(hours * 3600) % _SECONDS_A_DAY, 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}:{seconds:02d}"
