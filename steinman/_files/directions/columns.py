"""Choosing columns for the manifold that is wanted: a sphere, a torus, rotations or a simplex."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

from steinman._base.angles import ANGLES, CIRCULAR
from steinman._base.errors import InputError, warn
from steinman._base.rotations import ROTATIONS
from steinman._base.units import HOURS
from steinman._files.directions.compositions import choose_parts, look_like_parts
from steinman._files.directions.magic import DECLINATIONS
from steinman._files.directions.recognition import (
    Choice,
    by_hemispheres,
    by_names,
    in_order,
    numeric_columns,
    recognised,
)
from steinman._files.directions.rotations import choose_rotations, look_like_matrices
from steinman._files.directions.split_angles import spread, unnamed_parts, with_parts, without_parts
from steinman._files.directions.units import holds_times
from steinman._files.tables.headers import Header
from steinman._files.tables.notation import leading_number, looks_numeric, number_with, tidy
from steinman._files.tables.table import Column, Table, counted, find_columns, listed, quoted

_DIHEDRAL = re.compile(r"(omega|chi|alpha|beta|gamma|delta|epsilon|zeta|eta|tau|[ωχα-ητ])\d*")
# A wider table is an embedding, and not worth a second look.
_MOST_GUESSED = 200

# The systems in which a row of whole numbers is likely to be degrees, minutes and seconds.
_SEXAGESIMAL = ("lat-lon", "ra-dec")

# Angles that do not go round a circle.
_BOUNDED = ("lat", "colat", "inc", "plunge", "dip")
# The angles that have a partner, and the roles by which its name may show it.
_PARTNERS = {"lon": ("lat", "colat"), "ra": ("dec",), "dec": ("ra", "inc")}
# Angles that are measured with a dip or a plunge more often than without.
_SELDOM_ALONE = ("strike", "dipdir")
# A signed or fractional number with something after it; a date or a label such as 1a is not.
_GARBLED = re.compile(r"\W?([+−-]\s*\d|\d+\s*°|\d+[.,]\d+[^\d./-]).*")
_STEEPEST = 90


def choose_for(
    kind: str | None,
    table: Table,
    wanted: Sequence[Column] | None,
    coords: str | None,
    reserved: Collection[int],
    compared: Collection[int],
) -> Choice:
    """Like `choose`, for a `kind` of manifold. With "any", the numbers may show which it is."""
    if coords in ROTATIONS or coords == "composition":
        kind = "simplex" if coords == "composition" else "rotations"
    elif coords is not None or kind not in ("any", "torus", "rotations", "simplex"):
        return choose(table, wanted, coords, reserved, compared)
    is_listed = wanted is not None
    columns = free_columns(table, reserved) if wanted is None else listed_columns(table, wanted)
    if kind == "rotations":
        return choose_rotations(table, columns, coords, is_listed)
    if kind == "simplex":
        return choose_parts(table, columns, is_listed)
    if kind == "torus":
        return choose(table, wanted or _angles(table, columns), "torus", reserved, compared)
    choice = choose(table, wanted, None, reserved, compared)
    if choice.coords == "cartesian" and len(choice.columns) <= _MOST_GUESSED:
        if look_like_matrices(table, choice.columns):
            return choose_rotations(table, list(choice.columns), "matrix", True)
        if look_like_parts(table, choice.columns):
            return Choice("composition", choice.columns)
    return choice


def _angles(table: Table, columns: list[int]) -> list[Column] | None:
    """The numbers of the columns that are named as angles, if two or more are."""
    numeric = numeric_columns(table, columns) if table.names else []
    headers = {i: Header.parse(table.name(i)) for i in numeric}
    named = [
        i
        for i, header in headers.items()
        if header.unit or header.qualifier("angle") is not None or _DIHEDRAL.fullmatch(header.key)
    ]
    if len(named) < 2:
        return None
    unknown = [i for i in numeric if i not in named and headers[i].qualifier("no angle") is None]
    if unknown:
        warn(f"Took {table.labels(unknown)} to be no angle; confirm or change that with columns=.")
    return [i + 1 for i in named]


def choose(
    table: Table,
    wanted: Sequence[Column] | None,
    coords: str | None,
    reserved: Collection[int],
    compared: Collection[int],
) -> Choice:
    """The columns of the points.

    The `reserved` ones hold weights or labels. Those that a condition has `compared` with a bound
    may be coordinates all the same, as a latitude is.
    """
    if wanted is not None:
        choice = _interpret(table, listed_columns(table, wanted), coords)
    else:
        choice = _unaided(table, free_columns(table, reserved), coords, compared)
        if coords is None and choice.coords in CIRCULAR:
            check_is_alone(table, choice.columns[0], reserved)
    return with_parts(table, choice, reserved)


def free_columns(table: Table, reserved: Collection[int]) -> list[int]:
    """The columns that may hold the points."""
    free = [i for i in range(len(table.kinds)) if i not in reserved]
    own = [i for i in free if i not in table.index]
    # With fewer numbers than that, the index may be lat, lon.
    return own if sum(table.kinds[i] == "number" for i in own) > 1 else free


def listed_columns(table: Table, wanted: Sequence[Column]) -> list[int]:
    columns = [i for one in wanted for i in find_columns(table, one)]
    if not columns:
        raise InputError("columns= names no column.")
    if len(set(columns)) < len(columns):
        raise InputError(f"A column is chosen twice among {table.labels(columns)}.")
    return columns


def _unaided(
    table: Table, free: list[int], coords: str | None, compared: Collection[int]
) -> Choice:
    """The columns of the points, where the user has listed none."""
    wholes = free if coords in ("cartesian", "torus") else without_parts(table, free)
    named = []
    magic = next((i for i in map(table.keyed, DECLINATIONS) if i is not None), None)
    if magic is not None and coords in (None, "dec-inc"):
        # MagIC's other angles say where the samples were taken, and how they lay.
        named = [c for c in recognised(table, wholes, "dec-inc") if c.columns[0] == magic]
    named = named or recognised(table, wholes, coords)
    if len(named) > 1:
        options = [f"columns={','.join(map(table.name, c.columns))!r}" for c in named]
        raise InputError(
            f"The table could be read in several ways; pass one of {listed(options)}, or other "
            "columns= with their coords=."
        )
    if named and coords is None and named[0].coords == "lat-lon":
        _warn_of_station(table, named[0].columns, wholes)
    if named:
        return named[0]
    columns = wholes if coords else free
    others = [i for i in columns if i not in compared]
    left = sum(table.kinds[i] == "number" for i in others)
    if table.names is None or left < (len(ANGLES.get(coords or "", ())) or 1):
        return _from_numbers(table, columns, coords)
    choice = _from_numbers(table, others, coords)
    unread = [i for i in columns if i in compared and table.kinds[i] == "number"]
    if unread and choice.coords not in ANGLES:
        warn(
            f"Took {table.labels(unread)} to be no coordinate, since where= names it; "
            "confirm or change that with columns=."
        )
    return choice


def _warn_of_station(table: Table, place: Sequence[int], columns: list[int]) -> None:
    """A weather station repeats its place on every row, beside the direction that it measures."""
    names = {i: Header.parse(table.name(i)) for i in columns if table.kinds[i] != "empty"}
    bearings = [i for i, name in names.items() if name.qualifier("azimuth") is not None]
    if bearings and all(len(cells := table.peek(i)) > len(set(cells)) == 1 for i in place):
        warn(
            f"Read the place in {table.labels(place)}, which the first rows all share; "
            f"for the direction, pass columns={table.name(bearings[0])!r}."
        )


def _interpret(table: Table, columns: list[int], coords: str | None) -> Choice:
    """The convention of columns that the user chose. Their names decide which angle is which."""
    if coords in ("cartesian", "torus"):
        return Choice(coords, tuple(columns))
    wholes = without_parts(table, columns)
    for named in recognised(table, wholes, coords):
        if len(named.columns) == len(wholes) and named.coords != "cartesian":
            return named
    if coords is None:
        is_time = len(wholes) == 1 and Header.parse(table.name(wholes[0])).cycle == HOURS
        return _by_content(table, wholes if is_time else columns)
    if len(wholes) == len(ANGLES[coords]):
        return Choice(coords, in_order(table, wholes, coords, are_chosen=True))
    if len(ANGLES[coords]) == 2 and (choice := spread(table, columns, coords)):
        return choice
    raise InputError(
        f"coords={coords!r} takes {counted(len(ANGLES[coords]), 'column')}, "
        f"not {len(columns)}: {table.labels(columns)}."
    )


def _from_numbers(table: Table, free: list[int], coords: str | None) -> Choice:
    """Where the usual names are absent, choose among the columns of numbers."""
    numeric = [i for i in free if table.kinds[i] == "number"]
    if table.names and numeric and Header.parse(table.names[numeric[0]]).is_row_names:
        numeric = numeric[1:]
    compass = [i for i in free if table.kinds[i] == "compass"]
    if coords in (None, "azimuth") and len(compass) == 1 and len(numeric) < 2:
        is_direction = Header.parse(table.name(compass[0])).qualifier("angle") is not None
        if is_direction or not numeric:
            return Choice("azimuth", tuple(compass))
    if coords in (None, *CIRCULAR) and not numeric:
        times = [i for i in free if holds_times(table, i)]
        if len(times) == 1:
            return Choice(coords or "angle", tuple(times))
    needed = len(ANGLES.get(coords or "", ())) or 1
    if len(numeric) < needed:
        raise InputError(
            f"The table has {counted(len(numeric), 'column')} of numbers, and needs {needed}. "
            f"Its columns are {table.labels(range(len(table.kinds)))}; choose with columns=."
        )
    if coords is None:
        return _by_content(table, numeric)
    if coords not in ANGLES:
        return Choice(coords, tuple(numeric))
    if len(numeric) == needed:
        return Choice(coords, in_order(table, numeric, coords, are_chosen=False))
    if named := by_names(table, numeric, coords):
        return Choice(coords, named)
    if table.names is not None:
        raise InputError(
            f"Which of {table.labels(numeric)} hold {' and '.join(ANGLES[coords])}? "
            "Name them with columns=."
        )
    if coords in _SEXAGESIMAL and (choice := unnamed_parts(table, numeric, coords)):
        return choice
    columns = in_order(table, numeric[:needed], coords, are_chosen=False)
    warn(
        f"Of {len(numeric)} columns of numbers, read {table.labels(columns)} as "
        f"{', '.join(ANGLES[coords])}; choose others, or confirm these, with columns=."
    )
    return Choice(coords, columns)


def _by_content(table: Table, columns: list[int]) -> Choice:
    """The convention of columns for which neither the header nor the user names one."""
    if len(columns) == 1:
        return Choice("azimuth" if table.kinds[columns[0]] == "compass" else "angle", (columns[0],))
    if table.first_rows is None:
        return Choice("cartesian", tuple(columns))
    if len(columns) == 2 and (shown := by_hemispheres(table, columns)):
        return Choice("lat-lon", shown)
    for column in columns:
        for cell in table.peek(column)[:1]:
            if looks_numeric(cell) and all(number_with(tidy(cell), m) is None for m in ".,"):
                systems = ", ".join(system for system, roles in ANGLES.items() if len(roles) == 2)
                raise InputError(
                    f"Column {table.label(column)} holds {quoted(cell)}, which is not a Cartesian "
                    f"coordinate. For angles, say which with coords= ({systems}); to leave the "
                    "column out, choose the others with columns=."
                )
    return Choice("cartesian", tuple(columns))


def check_is_alone(table: Table, angle: int, labels: Collection[int]) -> None:
    """Raise an error if another column may be the angle's partner. `labels` are not coordinates."""
    header = Header.parse(table.name(angle))
    others = [i for i in range(len(table.kinds)) if i != angle and i not in table.index]
    for other in others:
        if _may_go_with(table, header, angle, other, other in labels):
            raise InputError(
                f"Column {table.label(angle)} may go with {table.label(other)}. Pass "
                f"columns={table.name(angle)!r} to read it alone, or both columns= with their "
                "coords=."
            )
    if {*others} - {*labels} and any(header.qualifier(role) is not None for role in _BOUNDED):
        raise InputError(
            f"Column {table.label(angle)} is one of two angles, and the other was not found among "
            f"{table.labels(others)}. Pass both columns= with their coords=, or "
            f"columns={table.name(angle)!r} to read it on the circle."
        )
    after = angle + 1
    is_beside = after in others and after not in labels and header.qualifier("trend") is not None
    if is_beside and _could_be_dip(table, angle, after):
        warn(
            f"Read {table.label(angle)} alone; confirm it with columns={table.name(angle)!r}. If "
            f"{table.label(after)} is its dip or elevation, pass both columns= with their coords=."
        )


def _may_go_with(table: Table, header: Header, angle: int, other: int, is_label: bool) -> bool:
    name = Header.parse(table.name(other))
    for role, partners in _PARTNERS.items():
        if header.qualifier(role) is not None and any(
            name.qualifier(partner) is not None for partner in partners
        ):
            return True
    if is_label:
        return False
    is_tilt = name.qualifier("elevation") is not None or name.qualifier("tilt") == ()
    if is_tilt and not (header.cycle or header.qualifier("time") is not None):
        return True
    if table.kinds[other] == "text" and _is_unexplained(table, angle, other):
        first = table.peek(other)
        return 2 * sum(bool(_GARBLED.fullmatch(cell.strip())) for cell in first) > len(first)
    is_oriented = "trend" in header.words or any(
        header.qualifier(role) is not None for role in _SELDOM_ALONE
    )
    return is_oriented and _could_be_dip(table, angle, other)


def _is_unexplained(table: Table, angle: int, other: int) -> bool:
    """Whether a column stands beside the angle, and its name does not say what it is."""
    name = Header.parse(table.name(other))
    is_known = name.is_row_names or any(
        name.qualifier(r) is not None for r in ("no angle", "speed")
    )
    return abs(other - angle) == 1 and not is_known


def _could_be_dip(table: Table, angle: int, other: int) -> bool:
    return (
        table.kinds[other] == "number"
        and _is_unexplained(table, angle, other)
        and all((leading_number(cell) or 0) <= _STEEPEST for cell in table.peek(other))
    )
