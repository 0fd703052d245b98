"""Which column holds which angle of a given system, where the header does not use its names."""

from __future__ import annotations

import re
from collections.abc import Sequence

from steinman._base.angles import ANGLES
from steinman._base.errors import InputError, warn
from steinman._files.tables.headers import Header
from steinman._files.tables.numbers import tidy
from steinman._files.tables.table import Table

_AROUND = ("lon", "ra", "trend", "compass")
_DOWN = ("inc", "plunge", "dip")
# For each angle of a system, the roles of the names that may stand for it.
_STAND_INS = {
    "lat-lon": (("lat", "altitude"), _AROUND),
    "colat-lon": (("colat", "zenith"), _AROUND),
    "ra-dec": (_AROUND, ("dec", "lat", "altitude")),
    "dec-inc": (("dec", "dipdir", "trend", "compass"), _DOWN),
    "trend-plunge": (("dec", "dipdir", "trend", "compass"), _DOWN),
    "strike-dip": (("strike", "trend"), ("dip", "inc")),
    "dipdir-dip": (("dipdir", "trend", "compass"), ("dip", "inc")),
}
# Names too short to mean anything except in pairs. In a GIS, x is the longitude.
_PAIRS = {
    "lat-lon": (("b", "l"), ("y", "x"), ("dec", "ra")),
    "ra-dec": (("l", "b"), ("alpha", "delta"), ("α", "δ")),
    "dec-inc": (("d", "i"), ("dg", "ig"), ("ds", "is")),
    "trend-plunge": (("t", "p"),),
    "strike-dip": (("s", "d"),),
    "dipdir-dip": (("dd", "d"), ("dd", "dip")),
}
_DEFINITE = ("lat", "colat", "lon", "ra", "inc", "plunge", "strike", "dipdir", "dip", "zenith")
_HEMISPHERES = [re.compile(rf"(?i)[{c}][^NSEW]+|[^NSEW]+[{c}]") for c in ("NS", "EW")]


def by_names(table: Table, columns: Sequence[int], coords: str) -> tuple[int, ...] | None:
    """The one column for each angle that the names point to, if they do."""
    if table.names is None or coords not in _STAND_INS:
        return None
    keys = {i: Header.parse(table.name(i)).key for i in columns}
    readings = [[[i for i in columns if _has(table, i, roles)] for roles in _STAND_INS[coords]]]
    readings += [
        [[i for i in columns if keys[i] == name] for name in pair]
        for pair in _PAIRS.get(coords, ())
    ]
    for first, second in readings:
        if len(first) == len(second) == 1 and first != second:
            return first[0], second[0]
    return None


def by_hemispheres(table: Table, columns: Sequence[int]) -> tuple[int, ...] | None:
    """The latitude and longitude, where cells such as 40.6S and 48.4W show them."""

    def are_all(column: int, form: re.Pattern[str]) -> bool:
        cells = table.peek(column)
        return bool(cells) and all(form.fullmatch(tidy(cell)) for cell in cells)

    lats, lons = ([i for i in columns if are_all(i, form)] for form in _HEMISPHERES)
    return (lats[0], lons[0]) if len(lats) == len(lons) == 1 else None


def in_order(
    table: Table, columns: Sequence[int], coords: str, are_chosen: bool
) -> tuple[int, ...]:
    """One column for each angle, in the system's order. `are_chosen` if the user listed them."""
    if coords not in _STAND_INS:
        return tuple(columns)
    if coords == "lat-lon" and (shown := by_hemispheres(table, columns)):
        return shown
    if table.names is None:
        return tuple(columns)
    named = by_names(table, columns, coords)
    keys = [Header.parse(table.name(i)).key for i in columns]
    if named and not (are_chosen and keys == ["x", "y"]):  # some surveys call the northing x
        return named
    reading = f"{table.labels(columns)} as {', '.join(ANGLES[coords])}"
    known = (*_DEFINITE, *_STAND_INS[coords][0], *_STAND_INS[coords][1])
    is_contrary = any(
        _has(table, column, known) and not _has(table, column, roles)
        for column, roles in zip(columns, _STAND_INS[coords], strict=True)
    )
    option = f"columns={','.join(map(table.name, columns))!r}"
    if is_contrary and not are_chosen:
        raise InputError(
            f"The header speaks against reading {reading}. Check coords=, or give the order with "
            f"columns=; to read them so all the same, pass {option}."
        )
    if is_contrary or named:
        warn(f"Read {reading}, as asked, although their names suggest otherwise.")
    elif not are_chosen:
        warn(f"Read {reading} by their position alone; confirm it with {option}, or reverse them.")
    return tuple(columns)


def _has(table: Table, column: int, roles: Sequence[str]) -> bool:
    header = Header.parse(table.name(column))
    if header.qualifier("dipdir") is not None:  # though it has the word "azimuth" or "direction"
        return "dipdir" in roles
    if header.qualifier("strike") is not None:
        return "strike" in roles
    # An altitude beside other columns is as likely a height as an angle.
    is_alone = len(table.kinds) == 2 or header.unit is not None
    return any(header.qualifier(r) is not None for r in roles if r != "altitude" or is_alone)
