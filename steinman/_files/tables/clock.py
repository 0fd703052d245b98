"""Times of day as people write them: 23:10, 2310, 23:10:05, 11:10 pm and 2024-05-01 23:10."""

from __future__ import annotations

import re

from steinman._files.tables.numbers import tidy

_TIME = re.compile(
    r"""(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T\s])?
    (?P<hours>\d\d?)(?::(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?)?
    \s*(?:(?P<half>[ap])\.?m\.?|Z|UTC)?""",
    re.VERBOSE | re.IGNORECASE,
)
# The share of cells that must be times of day; the others may be codes, or 25:10 in a timetable.
_MOSTLY = 0.6
_DIGIT = re.compile(r"\d")
_HALF = re.compile(r"(?i)[ap]\.?m\.?")
_PACKED = re.compile(r"(?P<digits>\d{1,4})(?:\.0)?")  # a column with gaps is stored as floats


def are_times(cells: list[str]) -> bool:
    written = [cell for cell in cells if _DIGIT.search(cell)]
    return sum(clock_hours(cell) is not None for cell in written) > _MOSTLY * len(written)


def are_packed(cells: list[str]) -> bool:
    """Whether whole numbers are hours and minutes, as in 2310, where 5 is five past midnight."""
    bare = [tidy(cell) for cell in cells if _DIGIT.search(cell) and clock_hours(cell) is None]
    digits = [match["digits"] for cell in bare if (match := _PACKED.fullmatch(cell))]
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
        hours = hours % 12 + 12 * (match["half"].lower() == "p")
    seconds = float((match["seconds"] or "0").replace(",", "."))
    return hours + int(match["minutes"] or 0) / 60 + seconds / 3600
