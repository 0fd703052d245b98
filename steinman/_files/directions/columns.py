"""Choosing the columns that hold the points, and the convention that they are in."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from steinman._base.angles import ANGLES, CIRCULAR
from steinman._base.errors import InputError, warn
from steinman._base.units import HOURS
from steinman._files.directions.magic import DECLINATIONS
from steinman._files.directions.order import by_hemispheres, by_names, in_order
from steinman._files.directions.partners import check_is_alone
from steinman._files.directions.recognition import Choice, recognised
from steinman._files.directions.sexagesimal import spread, unnamed_parts, with_parts, without_parts
from steinman._files.directions.units import holds_times
from steinman._files.tables.headers import Header
from steinman._files.tables.lookup import Column, find_columns
from steinman._files.tables.notation import looks_numeric
from steinman._files.tables.numbers import number_with, tidy
from steinman._files.tables.table import Table, counted, listed, quoted

# The systems in which a row of whole numbers is likely to be degrees, minutes and seconds.
_SEXAGESIMAL = ("lat-lon", "ra-dec")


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
