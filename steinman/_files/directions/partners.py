"""Refusing to read one angle on the circle where it is half of a direction in space."""

from __future__ import annotations

import re
from collections.abc import Collection

from steinman._base.errors import InputError, warn
from steinman._files.tables.headers import Header
from steinman._files.tables.notation import leading_number
from steinman._files.tables.table import Table

# Angles that do not go round a circle.
_BOUNDED = ("lat", "colat", "inc", "plunge", "dip")
# The angles that have a partner, and the roles by which its name may show it.
_PARTNERS = {"lon": ("lat", "colat"), "ra": ("dec",), "dec": ("ra", "inc")}
# Angles that are measured with a dip or a plunge more often than without.
_SELDOM_ALONE = ("strike", "dipdir")
# A signed or fractional number with something after it; a date or a label such as 1a is not.
_GARBLED = re.compile(r"\W?([+−-]\s*\d|\d+\s*°|\d+[.,]\d+[^\d./-]).*")
_STEEPEST = 90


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
