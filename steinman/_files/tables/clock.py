"""Times of day as people write them: 23:10, 23:10:05, 11:10 pm and 2024-05-01 23:10."""

from __future__ import annotations

import re

from steinman._files.tables.numbers import tidy

_TIME = re.compile(
    r"""(?:\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[T\s])?
    (?P<hours>\d\d?)(?::(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?)?
    \s*(?:(?P<half>[ap])\.?m\.?|Z|UTC)?""",
    re.VERBOSE | re.IGNORECASE,
)
_HALF = re.compile(r"(?i)[ap]\.?m\.?")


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
