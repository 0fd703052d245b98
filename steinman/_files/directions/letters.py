"""Compass letters in a column of their own: the hemisphere of a latitude, the side of a dip."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import numpy as np

from steinman._base.errors import warn
from steinman._files.tables.headers import Header, aliases
from steinman._files.tables.notation import COMPASS
from steinman._files.tables.numbers import is_missing, tidy
from steinman._files.tables.table import Cells, Table

_LETTERS = {"lat": {"N", "S"}, "lon": {"E", "W"}, "dip": set(COMPASS)}
_SPELT_OUT = {"NORTH": "N", "EAST": "E", "SOUTH": "S", "WEST": "W"}
_HEMISPHERE = {"hemisphere", "hemi", "hem", "or", "indicator"}
# Words that name such a column by themselves, and those that do so after the angle's own name.
_NAMES = {
    "lat": {"n", "s", "ns", "sn", "north", "south", *_HEMISPHERE},
    "lon": {"e", "w", "ew", "we", "east", "west", *_HEMISPHERE},
    "dip": {"quadrant", "quad", "side", "direction", "dir", "towards", "dd"},
}
_SUFFIXES = {"direction", "dir", "ref", "sign", "letter", "cardinal", "h", "q", "sense", "azimuth"}
_ADVISED = {"lat": "NS", "lon": "EW", "dip": "quadrant"}
# Columns of letters that are plainly about something else need no warning.
_UNRELATED = {"aspect", "sense", "polarity", "wind", "heading", "slip", "rake", "facing", "sex"}


def find_letters(
    table: Table, roles: Sequence[str], spans: Sequence[Sequence[int]]
) -> dict[int, int]:
    """The column of letters for each angle that has one. `spans` are the columns of each angle."""
    taken = {column for span in spans for column in span}
    others = [
        i
        for i, kind in enumerate(table.kinds)
        if i not in taken
        and (kind == "compass" or (kind == "text" and _is_likely(table, i, taken)))
    ]
    fitting = {
        k: sorted(
            (i for i in others if _fits(table, i, role)), key=lambda i: _distance(i, spans[k])
        )
        for k, role in enumerate(roles)
        if role in _LETTERS
    }
    are_paired = len(fitting) == 2 and all(fitting.values())
    found = {}
    for k, columns in fitting.items():
        role, span = roles[k], spans[k]
        if table.names is None:
            own = [i for i in columns if are_paired or _distance(i, span) <= 1]
        else:
            own = [i for i in columns if _is_named_for(table, i, role, span, are_paired)]
        if own:
            found[k] = own[0]
        elif columns and (are_paired or _distance(columns[0], span) <= 1):
            _warn_of_unused(table, columns[0], role, span[0])
    return found


def with_letters(written: Cells, letters: Cells, role: str) -> Cells:
    """Each cell with its letter after it."""

    def join(cell: str, letter: str) -> str:
        is_signed = role != "dip" and letter in ("S", "W") and tidy(cell).startswith("-")
        return cell if is_signed or is_missing(cell) or is_missing(letter) else f"{cell} {letter}"

    return np.array(list(map(join, written, map(_letter, letters))), dtype=object)


def _letter(cell: str) -> str:
    text = cell.strip().upper()
    return _SPELT_OUT.get(text, text)


def _is_likely(table: Table, column: int, angles: Collection[int]) -> bool:
    """Whether a column of text is worth a look, which in a binary file costs a block of rows."""
    is_beside = column - 1 in angles or column + 1 in angles
    return is_beside or bool(_words(table.name(column)) & _SUFFIXES.union(*_NAMES.values()))


def _fits(table: Table, column: int, role: str) -> bool:
    cells = table.peek(column)
    return 2 * sum(_letter(cell) in _LETTERS[role] for cell in cells) > len(cells)


def _distance(column: int, span: Sequence[int]) -> float:
    """How far a column is from an angle. Letters follow more often than they lead."""
    return column - max(span) - 0.5 if column > max(span) else min(span) - column


def _is_named_for(
    table: Table, column: int, role: str, span: Sequence[int], are_paired: bool
) -> bool:
    assert table.names is not None
    words, own = _words(table.names[column]), _words(table.names[span[0]]) | aliases(role)
    is_beside = _distance(column, span) <= 1
    if role == "dip" and words & aliases("dipdir"):
        words = words - aliases("dipdir") | {"dip"}
    if _has_nearer_owner(table, column, role, span):
        return False
    if words & own:
        return words - own <= _NAMES[role] | _SUFFIXES
    if not words or role == "dip":  # further off, a "direction" may be that of a rake
        return is_beside and words <= _NAMES[role]
    return words <= _NAMES[role] or (are_paired and is_beside and words <= _SUFFIXES)


def _has_nearer_owner(table: Table, column: int, role: str, span: Sequence[int]) -> bool:
    """Whether the letters go with another column of the same role, as a second latitude."""
    return any(
        kind == "number"
        and i not in span
        and _distance(column, [i]) < _distance(column, span)
        and Header.parse(table.name(i)).qualifier(role) is not None
        and not _words(table.name(i)) & {"err", "error", "sigma", "sd", "unc"}
        for i, kind in enumerate(table.kinds)
    )


def _words(name: str) -> set[str]:
    header = Header.parse(name)
    words = {re.sub(r"\d", "", word) for word in (*header.words, *header.remarks)}
    return words - {"", "unnamed"}


def _warn_of_unused(table: Table, column: int, role: str, angle: int) -> None:
    matter = role == "dip" or {"S", "W"} & set(map(_letter, table.peek(column)))
    if matter and not _words(table.name(column)) & _UNRELATED:
        warn(
            f"The compass letters of column {table.label(column)} were not applied to "
            f"{table.label(angle)}; if they belong to it, name their column {_ADVISED[role]!r}."
        )
