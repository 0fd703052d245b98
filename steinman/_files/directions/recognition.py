"""The ways to read a table that its header and its first rows suggest."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steinman._base.angles import ANGLES
from steinman._base.errors import InputError, warn
from steinman._base.rotations import ROTATIONS
from steinman._base.types import Array
from steinman._files.tables.headers import Header
from steinman._files.tables.notation import BEARINGS, any_number, number_with, tidy
from steinman._files.tables.table import FileTable, listed, quoted
from steinman._files.tables.traces import is_trace

# Names that settle the matter, and then names that count only where there are none of those.
_CLEAR = [
    *((system, roles) for system, roles in ANGLES.items() if len(roles) == 2),
    ("cartesian", "xyz"),
]
_VAGUE = [
    ("torus", ("phi", "psi")),
    ("cartesian", "xy"),
    *((s, (s,)) for s in ("azimuth", "angle")),
]
_NUMBERED = re.compile(r"(\D*)(\d+)")
# Rows this near to unit length are rounded unit vectors.
_ROUNDED = 0.01

_AROUND = ("lon", "ra", "trend", "compass")
_DOWN = ("inc", "plunge", "dip")
# For each angle of a system, the roles of the names that may stand for it.
_SYNONYMS = {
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

# Enough rows to tell a convention, and few enough to cost nothing in a wide table.
_FIRST_ROWS = 100


class Choice(NamedTuple):
    """A coordinate system, and the index of the column for each of its coordinates.

    Where angles are spread over several columns, `parts` has the minutes and seconds of each.
    """

    coords: str
    columns: tuple[int, ...]
    parts: tuple[tuple[int, ...], ...] = ()


def kind_of_system(coords: str) -> str:
    """The kind of manifold whose points a coordinate system describes."""
    if coords in ROTATIONS:
        return "rotations"
    return {"torus": "torus", "composition": "simplex"}.get(coords, "sphere")


def recognised(table: FileTable, columns: list[int], coords: str | None) -> list[Choice]:
    """Every way to read some of the columns, in `coords` if given, that their names suggest."""
    if table.names is None:
        return []
    headers = {i: Header.parse(table.names[i]) for i in columns}

    def matches(system: str, roles: Sequence[str]) -> list[Choice]:
        return _matches(table, headers, system, roles) if coords in (None, system) else []

    clear = [choice for system, roles in _CLEAR for choice in matches(system, roles)]
    if clear:
        return [_with_real_part(table, headers, choice) for choice in clear]
    series = _series(table, headers) if coords in (None, "cartesian") else []
    vague = (matches(system, roles) for system, roles in _VAGUE)
    return series or next(filter(None, vague), [])


def _matches(
    table: FileTable, headers: dict[int, Header], system: str, roles: Sequence[str]
) -> list[Choice]:
    """Sets of columns with these roles whose other words agree, as vgp_lat and vgp_lon do."""
    found: dict[tuple[str, ...], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for role in roles:
        for column, header in headers.items():
            qualifier = header.qualifier(role)
            if qualifier is not None and _may_hold(table, headers, column, role):
                found[qualifier][role].append(column)
    complete = {qualifier: parts for qualifier, parts in found.items() if len(parts) == len(roles)}
    choices = []
    for qualifier, parts in complete.items():
        if qualifier and set(qualifier) <= {"err", "error", "sigma", "sd", "pm", "unc"}:
            continue
        for same in parts.values():
            if len(same) > 1 and len(roles) > 1:
                raise InputError(
                    f"Columns {listed([str(i + 1) for i in same])} are all called "
                    f"{quoted(table.name(same[0]))} or the like; choose by number with columns=."
                )
        choices += [Choice(system, columns) for columns in zip(*parts.values(), strict=True)]
    return choices


def _may_hold(table: FileTable, headers: dict[int, Header], column: int, role: str) -> bool:
    """A wind may be just "NNE", but "lat N/S" goes with a latitude, and "dip dir" with a strike."""
    if table.kinds[column] != "compass":
        return True
    has_strike = any(header.has_role("strike") for header in headers.values())
    return role in BEARINGS and not (role == "dipdir" and has_strike)


def _with_real_part(table: FileTable, headers: dict[int, Header], choice: Choice) -> Choice:
    """Extend x, y, z to a quaternion, in the order of the file, where a w goes with them."""
    x = choice.columns[0]
    if choice.coords != "cartesian":
        return choice
    qualifier = headers[x].qualifier("x")
    numbers = (i for i in headers if table.kinds[i] == "number")
    w = next((i for i in numbers if headers[i].qualifier("w") == qualifier), None)
    if w is None:
        return choice
    whole = Choice("cartesian", (w, *choice.columns) if w < x else (*choice.columns, w))
    if w == x - 1 or headers[w].key != "w":
        return whole
    # A bare w may be a weight or a width, so the lengths of the rows decide.
    best = min(whole, choice, key=lambda each: _excess(table, each.columns))
    if _excess(table, best.columns) > _ROUNDED:
        options = [table.option(c.columns) for c in (whole, choice)]
        raise InputError(
            f"Column {table.label(w)} may be a fourth coordinate; pass {' or '.join(options)}."
        )
    return best


def _excess(table: FileTable, columns: Sequence[int]) -> float:
    """The median distance from unit length among the first rows."""
    excesses = []
    for row in zip(*(table.peek(column, missing=True) for column in columns), strict=False):
        values = [number_with(tidy(cell).replace(",", "."), ".") for cell in row]
        if None not in values:
            excesses.append(abs(math.hypot(*filter(None, values)) - 1))
    return sorted(excesses)[len(excesses) // 2] if excesses else 0.0


def _series(table: FileTable, headers: dict[int, Header]) -> list[Choice]:
    """Columns that are numbered alike, such as Q1 to Q4."""
    stems: dict[str, list[int]] = defaultdict(list)
    for column, header in headers.items():
        match = _NUMBERED.fullmatch(header.key)
        if match and table.kinds[column] != "text":
            stems[match[1]].append(column)
    return [
        Choice("cartesian", tuple(columns))
        for stem, columns in stems.items()
        if len(columns) >= (2 if stem in ("x", "") else 3)
    ]


def by_names(table: FileTable, columns: Sequence[int], coords: str) -> tuple[int, ...] | None:
    """The one column for each angle that the names point to, if they do."""
    if table.names is None or coords not in _SYNONYMS:
        return None
    keys = {i: table.header(i).key for i in columns}
    readings = [[[i for i in columns if _has(table, i, roles)] for roles in _SYNONYMS[coords]]]
    readings += [
        [[i for i in columns if keys[i] == name] for name in pair]
        for pair in _PAIRS.get(coords, ())
    ]
    for first, second in readings:
        if len(first) == len(second) == 1 and first != second:
            return first[0], second[0]
    return None


def by_hemispheres(table: FileTable, columns: Sequence[int]) -> tuple[int, ...] | None:
    """The latitude and longitude, where cells such as 40.6S and 48.4W show them."""

    def are_all(column: int, form: re.Pattern[str]) -> bool:
        cells = table.peek(column)
        return bool(cells) and all(form.fullmatch(tidy(cell)) for cell in cells)

    lats, lons = ([i for i in columns if are_all(i, form)] for form in _HEMISPHERES)
    return (lats[0], lons[0]) if len(lats) == len(lons) == 1 else None


def in_order(
    table: FileTable, columns: Sequence[int], coords: str, are_chosen: bool
) -> tuple[int, ...]:
    """One column for each angle, in the system's order. `are_chosen` if the user listed them."""
    if coords not in _SYNONYMS:
        return tuple(columns)
    shown = by_hemispheres(table, columns) if coords == "lat-lon" else None
    if shown:
        return shown
    if table.names is None:
        return tuple(columns)
    named = by_names(table, columns, coords)
    keys = [table.header(i).key for i in columns]
    if named and not (are_chosen and keys == ["x", "y"]):  # some surveys call the northing x
        return named
    reading = f"{table.labels(columns)} as {', '.join(ANGLES[coords])}"
    known = (*_DEFINITE, *_SYNONYMS[coords][0], *_SYNONYMS[coords][1])
    is_contrary = any(
        _has(table, column, known) and not _has(table, column, roles)
        for column, roles in zip(columns, _SYNONYMS[coords], strict=True)
    )
    option = table.option(columns)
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


def _has(table: FileTable, column: int, roles: Sequence[str]) -> bool:
    header = table.header(column)
    if header.has_role("dipdir"):  # though it has the word "azimuth" or "direction"
        return "dipdir" in roles
    if header.has_role("strike"):
        return "strike" in roles
    # An altitude beside other columns is as likely a height as an angle.
    is_alone = len(table.kinds) == 2 or header.unit is not None
    return any(header.has_role(r) for r in roles if r != "altitude" or is_alone)


def speed_column(table: FileTable, direction: int) -> int | None:
    """The speed that goes with a direction: that whose name is most alike, then the nearest."""
    if table.names is None:
        return None
    headers = [Header.parse(name) for name in table.names]
    own = headers[direction]
    is_bearing = own.has_role("compass", "azimuth", "wind")
    if not (is_bearing or own.key in ("dd", "cog", "course")):
        return None
    speeds = [
        i
        for i, header in enumerate(headers)
        if i != direction and table.kinds[i] == "number" and header.has_role("speed")
    ]
    return min(
        speeds,
        key=lambda i: (len({*own.words} ^ {*headers[i].words}), abs(i - direction)),
        default=None,
    )


def numeric_columns(
    table: FileTable, columns: Sequence[int], percentages: bool = False
) -> list[int]:
    """Those that hold numbers, or if asked numbers with a % sign, and not the names of rows."""
    found = [
        i for i in columns if table.kinds[i] == "number" or (percentages and is_percent(table, i))
    ]
    has_names = table.names and found and Header.parse(table.names[found[0]]).is_row_names
    return found[1:] if has_names else found


def is_percent(table: FileTable, column: int) -> bool:
    cells = table.peek(column) if table.first_rows or table.kinds[column] == "text" else []
    return any("%" in cell for cell in cells) and None not in map(_number, cells)


def first_numbers(table: FileTable, columns: Sequence[int]) -> Array:
    """Those of the first rows (b, k) that have a finite number in every one of the columns."""
    cells = table.first_cells(columns, _FIRST_ROWS)
    rows = np.array([list(map(_number, row)) for row in cells], dtype=float)
    rows = rows.reshape(len(cells), len(columns))
    return np.asarray(rows[np.isfinite(rows).all(axis=1)])


def _number(cell: str) -> float | None:
    return 0.0 if is_trace(cell) else any_number(tidy(cell.replace("%", "")))
