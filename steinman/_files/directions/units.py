"""The unit of a column of angles, from the user, the header or the look of its cells."""

from __future__ import annotations

from typing import Literal, TypeAlias

from steinman._base.angles import CIRCULAR
from steinman._base.errors import InputError, warn
from steinman._base.units import CLOCK, DEGREES, HOURS, RADIANS, Unit
from steinman._files.tables.headers import OPEN_UNITS
from steinman._files.tables.notation import are_packed, are_times, is_half_of_day
from steinman._files.tables.table import FileTable, quoted

HOW_TO_ANSWER = (
    "Pass unit= with deg, rad, gon, hours, or the length of a full turn, such as 36 or 365."
)


UnitSource: TypeAlias = Literal["user", "header", "default"]


def unit_of_column(
    table: FileTable, column: int, role: str, coords: str, given: Unit | None
) -> tuple[Unit, UnitSource]:
    """The unit of the angle that plays `role`, and who says so: the user, or else the column."""
    stated = table.header(column).unit
    stated = stated and stated.of(role)
    is_cyclic = coords in (*CIRCULAR, "torus")
    if given is not None and given.is_time and not is_cyclic and coords != "ra-dec":
        raise InputError(f"Hours suit one angle or a right ascension, and not {coords}.")
    if given == RADIANS and stated not in (None, RADIANS):
        raise InputError(f"Column {table.label(column)} is not in radians; leave out radians=True.")
    if role == "ra" and stated == HOURS and given in (None, DEGREES):
        return HOURS, "header"
    if given is not None:
        return _given_unit(table, column, given.of(role), stated, is_cyclic), "user"
    shown = _cyclic_unit(table, column, stated) if is_cyclic else stated
    if shown:
        return shown, "header"
    _check_could_be_degrees(table, column, role)
    return DEGREES, "default"


def _given_unit(
    table: FileTable, column: int, given: Unit, stated: Unit | None, is_cyclic: bool
) -> Unit:
    """The user's unit, whatever the name states. Hours become clock time where the cells are."""
    if stated and stated.turn != given.turn:
        warn(f"Read column {table.label(column)} in {given.noun}, as asked, despite its name.")
    return CLOCK if given == HOURS and is_cyclic and holds_times(table, column) else given


def _cyclic_unit(table: FileTable, column: int, stated: Unit | None) -> Unit | None:
    """The unit of a place on a circle, which may be a time; None if nothing shows it."""
    header = table.header(column)
    is_angle = header.has_role("angle", "azimuth", "lon", "dec")
    implied = stated or (None if is_angle else header.cycle)
    may_be_time = implied == HOURS or not (implied or is_angle)
    if may_be_time and holds_times(table, column):
        return CLOCK
    if not (implied or is_angle) and header.has_role("time"):
        message = f"Column {table.label(column)} holds times, in what unit? {HOW_TO_ANSWER}"
        if holds_packed_times(table, column):
            message += " If 2310 is 23:10, pass unit='clock'."
        raise InputError(message)
    return implied


def _check_could_be_degrees(table: FileTable, column: int, role: str) -> None:
    if OPEN_UNITS.intersection(table.header(column).remarks):
        raise InputError(f"Column {table.label(column)} is not in degrees. {HOW_TO_ANSWER}")
    times = [cell for cell in _first(table, column) if ":" in cell] if role == "angle" else []
    if times:
        raise InputError(
            f"Column {table.label(column)} holds {quoted(times[0])}, which could be in hours or "
            "degrees; pass unit='hours' or unit='deg'."
        )


def holds_times(table: FileTable, column: int) -> bool:
    """Whether the first cells of a column are times of day."""
    return half_column(table, column) is not None or are_times(_first(table, column))


def holds_packed_times(table: FileTable, column: int) -> bool:
    """Whether the first cells of a column could be hours and minutes with no colon."""
    return not holds_times(table, column) and are_packed(table.peek(column))


def half_column(table: FileTable, column: int) -> int | None:
    """The column of am and pm that follows one of times, if there is one."""
    if table.kinds[column + 1 : column + 2] != ["text"]:
        return None
    first = table.peek(column + 1)
    return column + 1 if 2 * sum(map(is_half_of_day, first)) > len(first) else None


def _first(table: FileTable, column: int) -> list[str]:
    is_binary = table.first_rows is None and table.kinds[column] == "number"
    return [] if is_binary else table.peek(column)
