"""Choosing the columns that hold the points, and the convention that they are in."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple, TypeAlias

from steinman._angles import ANGLES, CIRCULAR
from steinman._errors import InputError, warn
from steinman._files.headers import Header
from steinman._files.table import Table, counted, listed, quoted

Column: TypeAlias = str | int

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
_RANGE = re.compile(r"(\d{1,9})-(\d{1,9})")
_NUMBERED = re.compile(r"(\D*)(\d+)")


class Choice(NamedTuple):
    """A coordinate system, and the index of the column for each of its coordinates."""

    coords: str
    columns: tuple[int, ...]


def find_columns(table: Table, wanted: Column) -> list[int]:
    """The columns meant by a name, a number from 1, a range such as "2-4", or a list's name."""
    width, text = len(table.kinds), str(wanted).strip()
    if isinstance(wanted, str) and (found := _named(table, text)):
        return found
    if span := _RANGE.fullmatch(text) or _RANGE.fullmatch(f"{text}-{text}"):
        first, last = int(span[1]), int(span[2])
        if not 1 <= first <= last <= width:
            raise InputError(f"There is no column {text}: they are numbered from 1 to {width}.")
        return list(range(first - 1, last))
    if table.names is None:
        raise InputError(
            f"There is no column {text!r}: the table has no header, so give a number from 1 to "
            f"{width}."
        )
    raise InputError(f"There is no column {text!r}; the table has {table.labels(range(width))}.")


def find_column(table: Table, wanted: Column) -> int:
    found = find_columns(table, wanted)
    if len(found) > 1:
        raise InputError(f"{wanted!r} stands for {len(found)} columns, where one is needed.")
    return found[0]


def choose(
    table: Table, wanted: Sequence[Column] | None, coords: str | None, reserved: Collection[int]
) -> Choice:
    """The columns of the points. The `reserved` ones hold weights or labels."""
    if wanted is not None:
        return _interpret(table, [i for one in wanted for i in find_columns(table, one)], coords)
    free = [i for i in range(len(table.kinds)) if i not in reserved]
    named = _recognised(table, free, coords)
    if len(named) > 1:  # MagIC's other angles say where the samples were taken, and how they lay
        magic = table.keyed("dirdec")
        named = [choice for choice in named if choice.columns[0] == magic] or named
    if len(named) > 1:
        options = [f"columns={','.join(map(table.name, c.columns))!r}" for c in named]
        raise InputError(
            f"The table could be read in several ways; pass one of {listed(options)}, or other "
            "columns= with their coords=."
        )
    if named and coords is None and named[0].coords in CIRCULAR:
        _check_is_alone(table, named[0].columns[0], free)
    return named[0] if named else _from_numbers(table, free, coords)


def _check_is_alone(table: Table, angle: int, columns: list[int]) -> None:
    """Refuse to read an azimuth as a point of the circle if an elevation may go with it."""
    for other in columns:
        if Header.parse(table.name(other)).qualifier("elevation") is not None:
            raise InputError(
                f"Column {table.label(angle)} may go with {table.label(other)}. Pass "
                f"columns={table.name(angle)!r} to read it alone, or both columns= with their "
                "coords=."
            )


def _named(table: Table, text: str) -> list[int]:
    names = [unicodedata.normalize("NFC", name) for name in table.names or ()]
    text = unicodedata.normalize("NFC", text)
    for form in (str, str.casefold, lambda name: Header.parse(name).key):
        found = [i for i, name in enumerate(names) if form(name) and form(name) == form(text)]
        if len(found) > 1:
            numbers = listed([str(i + 1) for i in found])
            raise InputError(f"Columns {numbers} are all called {text!r}; choose by number.")
        if found:
            return found
    return [i for i, name in enumerate(names) if text and name.rpartition(".")[0] == text]


def _interpret(table: Table, columns: list[int], coords: str | None) -> Choice:
    """The convention of columns that the user chose. Their names decide which angle is which."""
    if not columns:
        raise InputError("columns= names no column.")
    if len(set(columns)) < len(columns):
        raise InputError(f"A column is chosen twice among {table.labels(columns)}.")
    if coords in ("cartesian", "torus"):
        return Choice(coords, tuple(columns))
    if coords is not None and len(columns) != len(ANGLES[coords]):
        raise InputError(
            f"coords={coords!r} takes {counted(len(ANGLES[coords]), 'column')}, "
            f"not {len(columns)}: {table.labels(columns)}."
        )
    for choice in _recognised(table, columns, coords):
        if len(choice.columns) == len(columns) and choice.coords != "cartesian":
            return choice
    return Choice(coords or ("angle" if len(columns) == 1 else "cartesian"), tuple(columns))


def _recognised(table: Table, columns: list[int], coords: str | None) -> list[Choice]:
    """Every way to read some of the columns, in `coords` if given, that their names suggest."""
    if table.names is None:
        return []
    headers = {i: Header.parse(table.names[i]) for i in columns}

    def matches(system: str, roles: Sequence[str]) -> list[Choice]:
        return _matches(table, headers, system, roles) if coords in (None, system) else []

    if clear := [choice for system, roles in _CLEAR for choice in matches(system, roles)]:
        return [_with_real_part(headers, choice) for choice in clear]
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
            # A column such as "lat N/S" goes with the latitude, but a wind may be just "NNE".
            is_letters = table.kinds[column] == "compass" and role != "azimuth"
            if not is_letters and (qualifier := header.qualifier(role)) is not None:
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


def _with_real_part(headers: dict[int, Header], choice: Choice) -> Choice:
    """Extend x, y, z to a quaternion where w comes directly before them."""
    before = choice.columns[0] - 1
    if choice.coords != "cartesian" or before not in headers:
        return choice
    if headers[before].qualifier("w") != headers[before + 1].qualifier("x"):
        return choice
    return Choice("cartesian", (before, *choice.columns))


def _series(table: Table, headers: dict[int, Header]) -> list[Choice]:
    """Columns that are numbered alike, such as Q1 to Q4."""
    stems: dict[str, list[int]] = defaultdict(list)
    for column, header in headers.items():
        if table.kinds[column] != "text" and (match := _NUMBERED.fullmatch(header.key)):
            stems[match[1]].append(column)
    return [
        Choice("cartesian", tuple(columns))
        for stem, columns in stems.items()
        if len(columns) >= (2 if stem == "x" else 3)
    ]


def _from_numbers(table: Table, free: list[int], coords: str | None) -> Choice:
    """Where names do not help, take the columns of numbers in their order."""
    numeric = [i for i in free if table.kinds[i] == "number"]
    if table.names and numeric and Header.parse(table.names[numeric[0]]).is_row_names:
        numeric = numeric[1:]
    needed = len(ANGLES.get(coords or "", ())) or 1
    if len(numeric) < needed:
        raise InputError(
            f"The table has {counted(len(numeric), 'column')} of numbers, and needs {needed}. "
            f"Its columns are {table.labels(range(len(table.kinds)))}; choose with columns=."
        )
    if coords not in ANGLES or len(numeric) == needed:
        return Choice(coords or ("angle" if len(numeric) == 1 else "cartesian"), tuple(numeric))
    assert coords is not None
    if table.names is not None:
        raise InputError(
            f"Which of {table.labels(numeric)} hold {' and '.join(ANGLES[coords])}? "
            "Name them with columns=."
        )
    warn(
        f"Of {len(numeric)} columns of numbers, read {table.labels(numeric[:needed])} as "
        f"{', '.join(ANGLES[coords])}; choose others, or confirm these, with columns=."
    )
    return Choice(coords, tuple(numeric[:needed]))
