"""Choosing columns for the manifold that is wanted: a sphere, a torus, rotations or a simplex."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

from steinman._base.errors import warn
from steinman._base.rotations import ROTATIONS
from steinman._files.directions.columns import choose, free_columns, listed_columns
from steinman._files.directions.compositions import choose_parts, look_like_parts
from steinman._files.directions.numeric import numeric_columns
from steinman._files.directions.recognition import Choice
from steinman._files.directions.rotations import choose_rotations, look_like_matrices
from steinman._files.tables.headers import Header
from steinman._files.tables.lookup import Column
from steinman._files.tables.table import Table

_DIHEDRAL = re.compile(r"(omega|chi|alpha|beta|gamma|delta|epsilon|zeta|eta|tau|[ωχα-ητ])\d*")
# A wider table is an embedding, and not worth a second look.
_MOST_GUESSED = 200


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
