"""Dates as people write them, and their places in the year."""

from __future__ import annotations

import calendar
import datetime
import functools
import re

from steinman._base.units import YEAR

# English, German, French and Spanish. The first three letters or more stand for a name.
_MONTH_NAMES = (
    "january januar jänner janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?"
_TIME = (
    r"(?:(?:T|,? +)(?P<h>\d\d?):(?P<min>[0-5]\d)(?::\d\d(?:[.,]\d+)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?:Z|[A-Z]{3,4})?(?:[+-]\d\d(?::?\d\d)?)?)?"
)
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)" + _TIME,
        r"(?P<y>(?:1[6-9]|2[01])\d\d)(?P<m>\d\d)(?P<d>\d\d)"
        r"(?:T?(?P<h>[0-2]\d)(?:(?P<min>[0-5]\d)(?:\d\d)?)?Z?)?(?:\.0)?",
        r"(?P<y>(?:1[6-9]|2[01])\d\d)[-/](?P<m>\d\d)",
        r"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.](?P<third>\d{4}|\d\d)" + _TIME,
        rf"{_DAY}[-/ ]?{_NAME}(?:[-/, ]*(?P<y>\d{{4}}|\d\d))?" + _TIME,
        rf"{_NAME} {_DAY}(?:,? (?P<y>\d{{4}}))?" + _TIME,
        rf"{_NAME}(?:[-/ ](?P<y>\d{{4}}))?",
    )
]
_COMMON_YEAR, _LEAP_YEAR = 2001, 2004

ORDERS = ("dmy", "mdy", "ymd")
"""The orders of day, month and year that a date such as 01/02/03 may have."""


@functools.lru_cache(maxsize=256)
def month_number(cell: str) -> int | None:
    """The month that a word names, from 1; None if it names none."""
    word = cell.strip().casefold().removesuffix(".")
    found = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if any(name.startswith(word) for name in names.split())
    ]
    return found[0] if len(word) >= 3 and len(found) == 1 else None


def place_in_year(year: int | None, month: int, day: int | None, hours: float = 12) -> float:
    """The day of a year of 365, on which noon of 1 January is 1. A leap year is scaled to fit.

    With no day, it is the middle of the month. Raises a ValueError if there is no such date.
    """
    if year is None:
        year = _LEAP_YEAR if (month, day) == (2, 29) else _COMMON_YEAR
    before = datetime.date(year, month, 1 if day is None else day).timetuple().tm_yday - 1
    within = calendar.monthrange(year, month)[1] / 2 if day is None else hours / 24
    return (before + within) * YEAR.turn / (YEAR.turn + calendar.isleap(year)) + 0.5


@functools.lru_cache(maxsize=1 << 14)
def readings(cell: str) -> dict[str, float]:
    """A cell's `place_in_year` under each of the `ORDERS` that make it a date."""
    matches = (form.fullmatch(cell.strip()) for form in _FORMS)
    match = next(filter(None, matches), None)
    if match is None:
        return {}
    found = {}
    for order in ORDERS:
        fields = {name: text for name, text in match.groupdict().items() if text}
        if "first" in fields:
            fields |= dict(zip(order, match.group("first", "second", "third"), strict=True))
        try:
            found[order] = _place(fields)
        except ValueError:
            continue
    return found


def _place(fields: dict[str, str]) -> float:
    month = month_number(fields["name"]) or 0 if "name" in fields else int(fields["m"])
    year, day = (int(fields[key]) if key in fields else None for key in "yd")
    if year is not None and year < 100:
        year += 2000  # the century has no bearing on the season
    hours = int(fields.get("h", 12)) + int(fields.get("min", 0)) / 60
    if "half" in fields:
        hours = hours % 12 + (12 if fields["half"].lower() == "p" else 0)
    return place_in_year(year, month, day, hours)


def is_date(cell: str) -> bool:
    """Whether a cell is a date or a month."""
    return bool(readings(cell))
