"""Numbers, times and angles as people write them.

A number has either decimal mark. A time of day is 23:10, 2310, 11:10 pm or 2024-05-01 23:10. An
angle is 33.9S, 12°30′15″, 05:34:31.9, 5h34m32s, N45E or 61SE.
"""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from steinman._base.errors import InputError
from steinman._files.tables.dates import is_date

_MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "<na>", "#n/a", "nan", "-nan", "null", "\\n", "none", "nd", "n.d."}
    | {"missing", "?", ".", "—"}
)
# What instruments and observers write where there is no reading. "M" and "MM" only in capitals.
_PLACEHOLDER = re.compile(r"(?i:calme?|clm|vrbl?|variable|no ?data|n/?[dr]|nil)|M+|[*/]+")
_TYPOGRAPHY = str.maketrans(
    {chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)}  # full-width forms
    | dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | dict.fromkeys("′’´", "'")
    | dict.fromkeys("″”", '"')
    | dict.fromkeys("º˚", "°")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff")
)
_PLAIN = {
    mark: re.compile(rf"[+-]?(\d+(\{mark}\d*)?|\{mark}\d+)([eEdD][+-]?\d+)?") for mark in ".,"
}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([ '\{other}]\d{{3}})+(\{mark}\d*)?")
    for mark, other in (".,", ",.")
}

_TIME = re.compile(
    r"""(?P<date>\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T\s])?
    (?P<hours>\d\d?)(?::(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?)?
    \s*(?:(?P<half>[ap])\.?m\.?|Z|UTC)?
    (?(date)(?:[+-]\d\d(?::?\d\d)?)?)  # a zone, which leaves the local time as it is""",
    re.VERBOSE | re.IGNORECASE,
)
# The share of cells that must be times of day; the others may be codes, or 25:10 in a timetable.
_MOSTLY = 0.6
_END = r"[+-]?\d[\d.:]{0,12} ?°?"
_RANGES = (
    re.compile(rf"({_END}) ?(?:-|—|to|\.\.) ?<?({_END})"),
    re.compile(rf"[(\[]({_END})[,;] ?({_END})[)\]]"),
)
_DIGIT = re.compile(r"\d")
_HALF = re.compile(r"(?i)[ap]\.?m\.?")
_PACKED = re.compile(r"(?P<digits>\d{1,4})(?:\.0)?")  # a column with gaps is stored as floats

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


def tidy(cell: str) -> str:
    """A cell without padding, and with typographic signs replaced by plain ones."""
    return cell.strip() if cell.isascii() else cell.translate(_TYPOGRAPHY).strip()


def is_missing(cell: str) -> bool:
    text = tidy(cell)
    return text.casefold() in _MISSING or not text.strip("-")


def is_placeholder(cell: str) -> bool:
    """Whether a cell stands where a number would, and so says nothing about the table's layout."""
    return is_missing(cell) or _PLACEHOLDER.fullmatch(tidy(cell)) is not None


def number_with(text: str, mark: str, grouped: bool = True) -> float | None:
    """The value of tidy text under one decimal mark, or None if it is not a number that way."""
    if _PLAIN[mark].fullmatch(text):
        return float(text.replace(",", ".").lower().replace("d", "e"))  # Fortran writes 1.5D+02
    if grouped and _GROUPED[mark].fullmatch(text):
        return float(re.sub(rf"[^\d+\-\{mark}]", "", text).replace(",", "."))
    return None


def any_number(text: str, grouped: bool = True) -> float | None:
    """The value of tidy text with a decimal point or else a comma; None if it is no number."""
    value = number_with(text, ".", grouped)
    return number_with(text, ",", grouped) if value is None else value


def parse_number(cell: str, decimal: str | None) -> float:
    """A cell's value, NaN if it is missing. With no known decimal mark, 1,234 is an error."""
    if is_missing(cell):
        return math.nan
    text = tidy(cell)
    readings = {mark: number_with(text, mark) for mark in ".,"}
    allowed = (readings[mark] for mark in decimal or ".,")
    values = {value for value in allowed if value is not None}
    if len(values) > 1:
        raise InputError(
            "could hold a decimal mark or a thousands separator; pass decimal='.' or decimal=','."
        )
    if values:
        return values.pop()
    if any(reading is not None for reading in readings.values()):
        raise InputError(f"does not use the table's decimal mark, {decimal!r}.")
    raise InputError("is not a number.")


def decimal_mark(cells: Iterable[str], usual: str | None) -> str | None:
    """The decimal mark that most cells prove; failing proof, `usual` unless a cell casts doubt."""
    proofs = {".": 0, ",": 0}
    for cell in map(tidy, cells):
        point, comma = number_with(cell, "."), number_with(cell, ",")
        if (point is None) != (comma is None):
            proofs["." if comma is None else ","] += 1
        elif point != comma and "," in cell:
            usual = None
    return max(proofs, key=proofs.__getitem__) if any(proofs.values()) else usual


def are_times(cells: list[str]) -> bool:
    written = [cell for cell in cells if _DIGIT.search(cell)]
    return sum(clock_hours(cell) is not None for cell in written) > _MOSTLY * len(written)


def are_packed(cells: list[str]) -> bool:
    """Whether whole numbers are hours and minutes, as in 2310, where 5 is five past midnight."""
    bare = [tidy(cell) for cell in cells if _DIGIT.search(cell) and clock_hours(cell) is None]
    digits = [match["digits"] for match in map(_PACKED.fullmatch, bare) if match]
    # The longer ones tell, and among them there may be codes such as 999 or 9999.
    long = [int(each) for each in digits if len(each) > 2]
    valid = sum(each <= 2400 and each % 100 < 60 for each in long)
    return len(digits) > _MOSTLY * len(bare) and valid > _MOSTLY * len(long)


def is_half_of_day(cell: str) -> bool:
    return _HALF.fullmatch(tidy(cell)) is not None


def clock_hours(cell: str) -> float | None:
    """The hours since midnight; None if the cell is not a time of day."""
    match = _TIME.fullmatch(tidy(cell))
    if match is None or not (match["minutes"] or match["half"]):
        return None
    hours = int(match["hours"])
    if hours > (12 if match["half"] else 24):
        return None
    if match["half"]:
        hours = hours % 12 + (12 if match["half"].lower() == "p" else 0)
    seconds = float((match["seconds"] or "0").replace(",", "."))
    return hours + int(match["minutes"] or 0) / 60 + seconds / 3600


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
    if any_number(text) is not None:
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


def range_ends(cell: str) -> tuple[str, str] | None:
    """The ends of a range such as 0-30, -90 to -60 or [0, 30); None if the cell is no range."""
    match = next(filter(None, (form.fullmatch(tidy(cell)) for form in _RANGES)), None)
    return (match[1], match[2]) if match else None


def _is_range(cell: str) -> bool:
    return range_ends(cell) is not None


def _are_spaced_columns(rows: Sequence[Sequence[str]]) -> bool:
    """Whether "Jan 11" is two cells, since the header above such rows is two words as well."""
    if any(len(cells) != 1 for cells in rows):
        return False
    header, last = rows[0][0], rows[-1][0]
    return len(header.split()) == len(last.split()) > 1 and not (
        is_date(header) or _is_range(header)
    )


def value_test(rows: Sequence[Sequence[str]]) -> Callable[[str], bool]:
    """What tells data from words in these rows: numbers or, if they are scarce, N, 3 pm or May."""
    numeric = sum(any(map(looks_numeric, cells)) for cells in rows)
    if 2 * numeric >= len(rows):
        return looks_numeric
    tests = [is_compass_point, is_clock_time, is_percentage]
    for test in tests if _are_spaced_columns(rows) else (*tests, is_date, _is_range):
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
    value = any_number(text, grouped=False)  # no angle reaches a thousand
    if value is not None:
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
    if role in ("dip", "rake") and not before and after in COMPASS:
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
