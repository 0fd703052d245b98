"""The ways to read a table that the names in its header suggest."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from steinman._base.angles import ANGLES
from steinman._base.errors import InputError
from steinman._files.tables.headers import Header
from steinman._files.tables.notation import BEARINGS
from steinman._files.tables.numbers import number_with, tidy
from steinman._files.tables.table import Table, listed, quoted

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


class Choice(NamedTuple):
    """A coordinate system, and the index of the column for each of its coordinates.

    Where angles are spread over several columns, `parts` has the minutes and seconds of each.
    """

    coords: str
    columns: tuple[int, ...]
    parts: tuple[tuple[int, ...], ...] = ()


def recognised(table: Table, columns: list[int], coords: str | None) -> list[Choice]:
    """Every way to read some of the columns, in `coords` if given, that their names suggest."""
    if table.names is None:
        return []
    headers = {i: Header.parse(table.names[i]) for i in columns}

    def matches(system: str, roles: Sequence[str]) -> list[Choice]:
        return _matches(table, headers, system, roles) if coords in (None, system) else []

    if clear := [choice for system, roles in _CLEAR for choice in matches(system, roles)]:
        return [_with_real_part(table, headers, choice) for choice in clear]
    if coords in (None, "cartesian") and (series := _series(table, headers)):
        return series
    return next((vague for system, roles in _VAGUE if (vague := matches(system, roles))), [])


def _matches(
    table: Table, headers: dict[int, Header], system: str, roles: Sequence[str]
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


def _may_hold(table: Table, headers: dict[int, Header], column: int, role: str) -> bool:
    """A wind may be just "NNE", but "lat N/S" goes with a latitude, and "dip dir" with a strike."""
    if table.kinds[column] != "compass":
        return True
    has_strike = any(header.qualifier("strike") is not None for header in headers.values())
    return role in BEARINGS and not (role == "dipdir" and has_strike)


def _with_real_part(table: Table, headers: dict[int, Header], choice: Choice) -> Choice:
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
        options = [f"columns={','.join(map(table.name, c.columns))!r}" for c in (whole, choice)]
        raise InputError(
            f"Column {table.label(w)} may be a fourth coordinate; pass {' or '.join(options)}."
        )
    return best


def _excess(table: Table, columns: Sequence[int]) -> float:
    """The median distance from unit length among the first rows."""
    excesses = []
    for row in zip(*(table.peek(column, missing=True) for column in columns), strict=False):
        values = [number_with(tidy(cell).replace(",", "."), ".") for cell in row]
        if None not in values:
            excesses.append(abs(math.hypot(*filter(None, values)) - 1))
    return sorted(excesses)[len(excesses) // 2] if excesses else 0.0


def _series(table: Table, headers: dict[int, Header]) -> list[Choice]:
    """Columns that are numbered alike, such as Q1 to Q4."""
    stems: dict[str, list[int]] = defaultdict(list)
    for column, header in headers.items():
        if table.kinds[column] != "text" and (match := _NUMBERED.fullmatch(header.key)):
            stems[match[1]].append(column)
    return [
        Choice("cartesian", tuple(columns))
        for stem, columns in stems.items()
        if len(columns) >= (2 if stem in ("x", "") else 3)
    ]
