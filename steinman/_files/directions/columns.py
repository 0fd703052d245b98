"""Choosing columns for the manifold that is wanted: a sphere, a torus, rotations or a simplex."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence

import numpy as np

from steinman._base.angles import ANGLES, CIRCULAR, COMPONENTS, RAKES
from steinman._base.errors import InputError, counted, warn
from steinman._base.units import HOURS, YEAR, Unit
from steinman._files.directions.components import choose_components
from steinman._files.directions.compositions import choose_parts, look_like_parts
from steinman._files.directions.magic import DECLINATIONS
from steinman._files.directions.rakes import choose_rakes, named_rakes, warn_of_rakes
from steinman._files.directions.recognition import (
    Choice,
    by_hemispheres,
    by_names,
    first_numbers,
    in_order,
    kind_of_system,
    numeric_columns,
    recognised,
)
from steinman._files.directions.rotations import choose_rotations, look_like_matrices
from steinman._files.directions.split_angles import (
    sexagesimal_pair,
    unnamed_parts,
    with_parts,
    without_parts,
)
from steinman._files.directions.units import holds_times
from steinman._files.directions.unused import DIHEDRAL, lone_angle, season_column
from steinman._files.tables.headers import Header
from steinman._files.tables.notation import any_number, leading_number, looks_numeric, tidy
from steinman._files.tables.table import Column, FileTable, find_columns, listed, quoted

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

PAIRS_OF_ANGLES = ", ".join(system for system, roles in ANGLES.items() if len(roles) == 2)
"""The systems of two angles, for a message."""


def choose_for(
    kind: str | None,
    table: FileTable,
    wanted: Sequence[Column] | None,
    coords: str | None,
    reserved: Collection[int],
    compared: Collection[int],
    unit: Unit | None = None,
) -> Choice:
    """The columns of points on a `kind` of manifold. With "any", the numbers may show which."""
    if coords in COMPONENTS:
        given = _free_columns(table, reserved) if wanted is None else _listed_columns(table, wanted)
        return choose_components(table, given, coords, wanted is not None)
    if unit == YEAR and wanted is None and kind != "torus":
        dates = season_column(table, [i for i in range(len(table.kinds)) if i not in reserved])
        wanted = None if dates is None else [dates + 1]
    if coords is not None and kind_of_system(coords) in ("rotations", "simplex"):
        kind = kind_of_system(coords)
    elif coords == RAKES:
        kind = RAKES
    elif coords is not None or kind not in ("any", "torus", "rotations", "simplex"):
        return _choose(table, wanted, coords, reserved, compared)
    is_listed = wanted is not None
    columns = _free_columns(table, reserved) if wanted is None else _listed_columns(table, wanted)
    if kind == "rotations":
        return choose_rotations(table, columns, coords, is_listed)
    if kind == RAKES:
        return choose_rakes(table, columns, is_listed)
    if kind == "simplex":
        return choose_parts(table, columns, is_listed)
    if kind == "torus":
        return _choose(table, wanted or _angles(table, columns), "torus", reserved, compared)
    choice = _choose(table, wanted, None, reserved, compared)
    if choice.coords == "cartesian" and len(choice.columns) <= _MOST_GUESSED:
        if look_like_matrices(table, choice.columns):
            return choose_rotations(table, list(choice.columns), None, True)._replace(
                coords="matrix"
            )
        if look_like_parts(table, choice.columns):
            return Choice("composition", choice.columns)
    return choice


def on_torus(table: FileTable, choice: Choice, size: int) -> Choice | None:
    """The same columns as a point of a torus of `size` angles; None if they are too few or many.

    Plain numbers stay radians, as in an array, unless their names and sizes show another unit.
    """
    if len(choice.columns) != size:
        return None
    if choice.coords == "cartesian":
        headers = list(map(table.header, choice.columns))
        is_large = (np.abs(first_numbers(table, choice.columns)) > 2 * math.tau).any()
        are_degrees = is_large and all(map(_is_angle, headers))
        if not (are_degrees or any(header.unit for header in headers)):
            return choice
    return choice._replace(coords="torus")


def _is_angle(header: Header) -> bool:
    return bool(header.unit or header.has_role("angle") or DIHEDRAL.fullmatch(header.key))


def _angles(table: FileTable, columns: list[int]) -> list[Column] | None:
    """The numbers of the columns that are named as angles, if two or more are."""
    numeric = numeric_columns(table, columns) if table.names else []
    headers = {i: table.header(i) for i in numeric}
    named = [i for i, header in headers.items() if _is_angle(header)]
    if len(named) < 2:
        return None
    unknown = [i for i in numeric if i not in named and not headers[i].has_role("no angle")]
    if unknown:
        warn(f"Took {table.labels(unknown)} to be no angle; confirm or change that with columns=.")
    return [i + 1 for i in named]


def _choose(
    table: FileTable,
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
        choice = _interpret(table, _listed_columns(table, wanted), coords)
    else:
        choice = _unlisted(table, _free_columns(table, reserved), coords, compared)
        if coords is None and choice.coords in CIRCULAR:
            _check_is_alone(table, choice.columns[0], reserved)
        if coords is None and choice.coords == "strike-dip":
            warn_of_rakes(table)
    return with_parts(table, choice, reserved)


def _free_columns(table: FileTable, reserved: Collection[int]) -> list[int]:
    """The columns that may hold the points."""
    free = [i for i in range(len(table.kinds)) if i not in reserved]
    own = [i for i in free if i not in table.index]
    # With fewer numbers than that, the index may be lat, lon.
    return own if sum(table.kinds[i] == "number" for i in own) > 1 else free


def _listed_columns(table: FileTable, wanted: Sequence[Column]) -> list[int]:
    columns = [i for one in wanted for i in find_columns(table, one)]
    if not columns:
        raise InputError("columns= names no column.")
    if len(set(columns)) < len(columns):
        raise InputError(f"A column is chosen twice among {table.labels(columns)}.")
    return columns


def _unlisted(
    table: FileTable, free: list[int], coords: str | None, compared: Collection[int]
) -> Choice:
    """The columns of the points, where the user has listed none."""
    wholes = free if coords in ("cartesian", "torus") else without_parts(table, free)
    named = []
    magic = table.keyed(DECLINATIONS)
    if magic is not None and coords in (None, "dec-inc"):
        # MagIC's other angles say where the samples were taken, and how they lay.
        named = [c for c in recognised(table, wholes, "dec-inc") if c.columns[0] == magic]
    named = named or recognised(table, wholes, coords)
    if len(named) > 1:
        options = [table.option(c.columns) for c in named]
        raise InputError(
            f"The table could be read in several ways; pass one of {listed(options)}, or other "
            "columns= with their coords=."
        )
    if named:
        return named[0]
    lone = lone_angle(table, wholes, compared) if coords in (None, *CIRCULAR) else None
    if lone is not None:
        return Choice(coords, (lone,)) if coords else _by_content(table, [lone])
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


def _interpret(table: FileTable, columns: list[int], coords: str | None) -> Choice:
    """The convention of columns that the user chose. Their names decide which angle is which."""
    if coords in ("cartesian", "torus"):
        return Choice(coords, tuple(columns))
    if coords is None and len(columns) == 3 and (rakes := named_rakes(table, columns)):
        return rakes
    wholes = without_parts(table, columns)
    for named in recognised(table, wholes, coords):
        if len(named.columns) == len(wholes) and named.coords != "cartesian":
            return named
    if coords is None:
        is_time = len(wholes) == 1 and table.header(wholes[0]).cycle == HOURS
        return _by_content(table, wholes if is_time else columns)
    if len(wholes) == len(ANGLES[coords]):
        return Choice(coords, in_order(table, wholes, coords, are_chosen=True))
    choice = sexagesimal_pair(table, columns, coords) if len(ANGLES[coords]) == 2 else None
    if choice:
        return choice
    raise InputError(
        f"coords={coords!r} takes {counted(len(ANGLES[coords]), 'column')}, "
        f"not {len(columns)}: {table.labels(columns)}."
    )


def _from_numbers(table: FileTable, free: list[int], coords: str | None) -> Choice:
    """Where the usual names are absent, choose among the columns of numbers."""
    numeric = numeric_columns(table, free)
    compass = [i for i in free if table.kinds[i] == "compass"]
    if coords in (None, "azimuth") and len(compass) == 1 and len(numeric) < 2:
        is_direction = table.header(compass[0]).has_role("angle")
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
    named = by_names(table, numeric, coords)
    if named:
        return Choice(coords, named)
    if table.names is not None:
        raise InputError(
            f"Which of {table.labels(numeric)} hold {' and '.join(ANGLES[coords])}? "
            "Name them with columns=."
        )
    choice = unnamed_parts(table, numeric, coords) if coords in _SEXAGESIMAL else None
    if choice:
        return choice
    columns = in_order(table, numeric[:needed], coords, are_chosen=False)
    warn(
        f"Of {len(numeric)} columns of numbers, read {table.labels(columns)} as "
        f"{', '.join(ANGLES[coords])}; choose others, or confirm these, with columns=."
    )
    return Choice(coords, columns)


def _by_content(table: FileTable, columns: list[int]) -> Choice:
    """The convention of columns for which neither the header nor the user names one."""
    if len(columns) == 1:
        return Choice("azimuth" if table.kinds[columns[0]] == "compass" else "angle", (columns[0],))
    if table.first_rows is None:
        return Choice("cartesian", tuple(columns))
    shown = by_hemispheres(table, columns) if len(columns) == 2 else None
    if shown:
        return Choice("lat-lon", shown)
    for column in columns:
        cell = next(iter(table.peek(column)), "")
        if looks_numeric(cell) and any_number(tidy(cell)) is None:
            raise InputError(
                f"Column {table.label(column)} holds {quoted(cell)}, which is not a Cartesian "
                f"coordinate. For angles, say which with coords= ({PAIRS_OF_ANGLES}); to leave the "
                "column out, choose the others with columns=."
            )
    return Choice("cartesian", tuple(columns))


def _check_is_alone(table: FileTable, angle: int, labels: Collection[int]) -> None:
    """Raise an error if another column may be the angle's partner. `labels` are not coordinates."""
    header = table.header(angle)
    others = [i for i in range(len(table.kinds)) if i != angle and i not in table.index]
    for other in others:
        if _may_go_with(table, header, angle, other, other in labels):
            raise InputError(
                f"Column {table.label(angle)} may go with {table.label(other)}. Pass "
                f"columns={table.name(angle)!r} to read it alone, or both columns= with their "
                "coords=."
            )
    if {*others} - {*labels} and header.has_role(*_BOUNDED):
        raise InputError(
            f"Column {table.label(angle)} is one of two angles, and the other was not found among "
            f"{table.labels(others)}. Pass both columns= with their coords=, or "
            f"columns={table.name(angle)!r} to read it on the circle."
        )
    after = angle + 1
    is_beside = after in others and after not in labels and header.has_role("trend")
    if is_beside and _could_be_dip(table, angle, after):
        warn(
            f"Read {table.label(angle)} alone; confirm it with columns={table.name(angle)!r}. If "
            f"{table.label(after)} is its dip or elevation, pass both columns= with their coords=."
        )


def _may_go_with(table: FileTable, header: Header, angle: int, other: int, is_label: bool) -> bool:
    name = table.header(other)
    for role, partners in _PARTNERS.items():
        if header.has_role(role) and name.has_role(*partners):
            return True
    if is_label:
        return False
    is_tilt = name.has_role("elevation") or name.qualifier("tilt") == ()
    if is_tilt and not (header.cycle or header.has_role("time")):
        return True
    if table.kinds[other] == "text" and _is_unexplained(table, angle, other):
        first = table.peek(other)
        return 2 * sum(bool(_GARBLED.fullmatch(cell.strip())) for cell in first) > len(first)
    is_oriented = "trend" in header.words or header.has_role(*_SELDOM_ALONE)
    return is_oriented and _could_be_dip(table, angle, other)


def _is_unexplained(table: FileTable, angle: int, other: int) -> bool:
    """Whether a column stands beside the angle, and its name does not say what it is."""
    name = table.header(other)
    is_known = name.is_row_names or name.has_role("no angle", "speed")
    return abs(other - angle) == 1 and not is_known


def _could_be_dip(table: FileTable, angle: int, other: int) -> bool:
    return (
        table.kinds[other] == "number"
        and _is_unexplained(table, angle, other)
        and all((leading_number(cell) or 0) <= _STEEPEST for cell in table.peek(other))
    )
