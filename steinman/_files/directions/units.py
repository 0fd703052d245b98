"""The unit of a column of angles, from the user, the header or the look of its cells."""

from __future__ import annotations

from typing import Literal, NamedTuple

from steinman._base.angles import CIRCULAR
from steinman._base.errors import InputError, warn
from steinman._base.units import CLOCK, DEGREES, HOURS, RADIANS, Unit
from steinman._files.tables.headers import OPEN_UNITS, Header
from steinman._files.tables.notation import are_packed, are_times, is_half_of_day
from steinman._files.tables.table import Table, quoted

HOW_TO_ANSWER = (
    "Pass unit= with deg, rad, gon, hours, or the length of a full turn, such as 36 or 365."
)


class Reading(NamedTuple):
    """The unit of a bare number, and who says so."""

    unit: Unit
    source: Literal["user", "header", "default"]


def reading_of(table: Table, column: int, role: str, coords: str, given: Unit | None) -> Reading:
    header = Header.parse(table.name(column))
    is_cyclic = coords in (*CIRCULAR, "torus")
    stated = header.unit and header.unit.of(role)
    if given is not None and given.is_time and not is_cyclic and coords != "ra-dec":
        raise InputError(f"Hours suit one angle or a right ascension, and not {coords}.")
    if given == RADIANS and stated not in (None, RADIANS):
        raise InputError(f"Column {table.label(column)} is not in radians; leave out radians=True.")
    if role == "ra" and stated == HOURS and given in (None, DEGREES):
        return Reading(HOURS, "header")
    if given is not None:
        given = given.of(role)
        if stated and stated.turn != given.turn:
            warn(f"Read column {table.label(column)} in {given.noun}, as asked, despite its name.")
        is_clock = given == HOURS and is_cyclic and holds_times(table, column)
        return Reading(CLOCK if is_clock else given, "user")

    is_angle = any(header.qualifier(r) is not None for r in ("angle", "azimuth", "lon", "dec"))
    implied = stated or (header.cycle if is_cyclic and not is_angle else None)
    may_be_time = implied == HOURS or not (implied or is_angle)
    if is_cyclic and may_be_time and holds_times(table, column):
        return Reading(CLOCK, "header")
    if implied:
        return Reading(implied, "header")
    if is_cyclic and not is_angle and header.qualifier("time") is not None:
        hint = " If 2310 is 23:10, pass unit='clock'." * holds_packed_times(table, column)
        raise InputError(
            f"Column {table.label(column)} holds times, in what unit? {HOW_TO_ANSWER}{hint}"
        )
    if OPEN_UNITS.intersection(header.remarks):
        raise InputError(f"Column {table.label(column)} is not in degrees. {HOW_TO_ANSWER}")
    if role == "angle" and (times := [cell for cell in _first(table, column) if ":" in cell]):
        raise InputError(
            f"Column {table.label(column)} holds {quoted(times[0])}, which could be in hours or "
            "degrees; pass unit='hours' or unit='deg'."
        )
    return Reading(DEGREES, "default")


def holds_times(table: Table, column: int) -> bool:
    """Whether the first cells of a column are times of day."""
    return half_column(table, column) is not None or are_times(_first(table, column))


def holds_packed_times(table: Table, column: int) -> bool:
    """Whether the first cells of a column could be hours and minutes with no colon."""
    return not holds_times(table, column) and are_packed(table.peek(column))


def half_column(table: Table, column: int) -> int | None:
    """The column of am and pm that follows one of times, if there is one."""
    if table.kinds[column + 1 : column + 2] != ["text"]:
        return None
    first = table.peek(column + 1)
    return column + 1 if 2 * sum(map(is_half_of_day, first)) > len(first) else None


def _first(table: Table, column: int) -> list[str]:
    is_binary = table.first_rows is None and table.kinds[column] == "number"
    return [] if is_binary else table.peek(column)
