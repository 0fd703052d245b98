"""Angles as people write them: 33.9S, 12°30′15″, 05:34:31.9, 5h34m32s, N45E and 61SE."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from steinman._base.errors import InputError
from steinman._files.tables.numbers import is_missing, number_with, tidy

COMPASS = {
    point: 22.5 * index
    for index, point in enumerate(
        re.findall(r"\w+", "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW")
    )
}
"""The azimuth of each point of the compass, in degrees."""

BEARINGS = ("strike", "trend", "dipdir", "azimuth")
"""The angles that may be written as points of the compass."""


_PART = r"\d+(?:\.\d*|,\d+)?(?:e-\d\d)?"  # a column of floats gives 0.00005 seconds as 5e-05
_NOTATION = re.compile(
    rf"""(?P<before>[NSEW])?\s*(?P<sign>[+-])?\s*
    (?P<whole>{_PART})\s*(?P<mark>°|deg|d|h)?
    (?:(?(mark)\s*|(?:\s*:\s*|(?<=\s)))(?P<minutes>{_PART})\s*(?P<minute_mark>'|m)?
        (?:(?(minute_mark)\s*|(?:\s*:\s*|(?<=\s)))(?P<seconds>{_PART})\s*(?:"|''|(?<=\d)(?-i:s))?)?
    )?\s*(?P<after>[NSEW]{{1,3}})?""",
    re.VERBOSE | re.IGNORECASE,
)
_USUAL_NUMBER = re.compile(r"-?\d+(?:\.\d*)?")
_CLOCK = re.compile(
    r"(?i)\d{1,2}(?:[:.]\d\d){0,2} ?[ap]\.?m\.?|\d{1,2}(?::\d\d){1,2}(?:\.\d+)? ?(?:z|utc|h|hrs)"
)
# No angle takes more characters to write, and the bound keeps the pattern fast on any text.
_LONGEST_ANGLE = 40
_SIGNS = {"lat": {"N": 1, "S": -1}, "lon": {"E": 1, "W": -1}}


class Angle(NamedTuple):
    """A value, its unit where the notation shows it, and the azimuth of a dip's quadrant letter."""

    value: float
    unit: str | None = None
    towards: float = math.nan


@functools.lru_cache(maxsize=4096)  # the first rows are judged under several separators
def looks_numeric(cell: str) -> bool:
    """Whether a cell could be a number or an angle."""
    if _USUAL_NUMBER.fullmatch(cell):  # spares most cells the tests below
        return True
    text = tidy(cell)
    if number_with(text, ".") is not None or number_with(text, ",") is not None:
        return True
    match = _match(text)
    if match is None:
        return False
    if match["minutes"] and not match["mark"] and ":" not in text:
        try:
            _magnitude(match)
        except InputError:
            return False  # numbers with spaces between them
    # "S1" is more likely a site than a latitude, and "5 13" two numbers than one angle.
    if match["before"]:
        return bool(match["after"] or match["mark"] or match["minutes"] or "." in text)
    return bool(match["mark"] or match["seconds"] or match["after"] or ":" in text)


def is_compass_point(cell: str) -> bool:
    return cell.strip().upper() in COMPASS


def is_clock_time(cell: str) -> bool:
    """Whether a cell is a time that no angle resembles, such as 11:15 pm or 23:15Z."""
    return _CLOCK.fullmatch(tidy(cell)) is not None


def is_percentage(cell: str) -> bool:
    return cell.rstrip().endswith("%") and looks_numeric(cell.replace("%", ""))


def value_test(rows: Sequence[Sequence[str]]) -> Callable[[str], bool]:
    """What tells data from words in these rows: numbers or, if they are scarce, N, 3 pm or 5%."""
    numeric = sum(any(map(looks_numeric, cells)) for cells in rows)
    for test in (is_compass_point, is_clock_time, is_percentage) if 2 * numeric < len(rows) else ():
        if sum(any(map(test, cells)) for cells in rows) > max(1, 2 * numeric):
            return test
    return looks_numeric


def leading_number(cell: str) -> float | None:
    """The size of the first number in a cell, whatever marks and letters surround it."""
    match = re.search(_PART, tidy(cell))
    return float(match[0].replace(",", ".")) if match else None


def parse_angle(cell: str, role: str, unit: str | None) -> Angle:
    """Read the angle that plays `role`, such as "lat". `unit` is the one that its header gives."""
    if is_missing(cell):
        return Angle(math.nan)
    text = tidy(cell)
    for mark in ".,":  # no angle reaches a thousand, so either mark is a decimal one
        if (value := number_with(text, mark, grouped=False)) is not None:
            return Angle(value)
    if role in BEARINGS and text.upper() in COMPASS:
        return Angle(COMPASS[text.upper()], "deg")
    match = _match(text)
    if match is None:
        raise InputError("is not a number or an angle.")
    value, unit = _magnitude(match), _unit(match, role, unit)
    before, after = (match["before"] or "").upper(), (match["after"] or "").upper()
    if not before and not after:
        return Angle(-value if match["sign"] == "-" else value, unit)
    if match["sign"] == "-":
        raise InputError("has both a minus sign and a compass letter.")
    if before + after in _SIGNS.get(role, {}):
        return Angle(_SIGNS[role][before + after] * value, unit)
    if role == "dip" and not before and after in COMPASS:
        return Angle(value, unit, COMPASS[after])
    if role in BEARINGS and before in ("N", "S") and after in ("E", "W") and value <= 90:
        clockwise = (before, after) in (("N", "E"), ("S", "W"))
        return Angle((COMPASS[before] + (value if clockwise else -value)) % 360, "deg")
    raise InputError(f"has a compass letter that {role} cannot have; check columns= and coords=.")


def _match(text: str) -> re.Match[str] | None:
    return _NOTATION.fullmatch(text) if len(text) <= _LONGEST_ANGLE else None


def _magnitude(match: re.Match[str]) -> float:
    written = [part for part in match.group("whole", "minutes", "seconds") if part]
    parts = [float(part.replace(",", ".")) for part in written]
    if not all(part.is_integer() for part in parts[:-1]):
        raise InputError("is not a number or an angle.")
    if any(part > 60 for part in parts[1:]):  # 59.996 is often rounded to 60.00
        raise InputError("has more than 60 minutes or seconds.")
    return sum(part / 60**place for place, part in enumerate(parts))


def _unit(match: re.Match[str], role: str, declared: str | None) -> str | None:
    if match["mark"]:
        return "hour" if match["mark"].lower() == "h" else "deg"
    if not match["minutes"]:
        return None
    if declared in ("deg", "hour"):
        return declared
    if role == "angle":
        raise InputError("could be in hours or degrees; end its header with (h) or (deg).")
    return "hour" if role == "ra" else "deg"
