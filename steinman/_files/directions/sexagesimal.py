"""Angles whose degrees (or hours), minutes and seconds stand in separate columns."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import numpy as np

from steinman._base.angles import ANGLES
from steinman._base.errors import InputError, warn
from steinman._base.units import HOURS
from steinman._files.directions.recognition import Choice
from steinman._files.tables.headers import PART_NAMES, Header
from steinman._files.tables.notation import leading_number
from steinman._files.tables.numbers import is_missing, tidy
from steinman._files.tables.table import Cells, Table, quoted

_UNNAMED = re.compile(r"(unnamed\d+)?")
_LETTER_LAST = re.compile(r"(?i)(\S+?)\s*([NSEW])( .*)")


def without_parts(table: Table, columns: list[int]) -> list[int]:
    """The columns, less those that hold the sign, minutes or seconds of an angle among them."""
    dropped: set[int | None] = set()
    for column in columns:
        if column not in dropped and (parts := _named_parts(table, column)):
            dropped |= {*parts, sign_column(table, column)}
    return [column for column in columns if column not in dropped]


def with_parts(table: Table, choice: Choice, reserved: Collection[int]) -> Choice:
    """Add the minutes and seconds that the header names."""
    if choice.parts or choice.coords not in ANGLES:
        return choice
    parts = tuple(_named_parts(table, column) for column in choice.columns)
    parts = tuple(() if set(own) & {*reserved, *choice.columns} else own for own in parts)
    found = [(column, own) for column, own in zip(choice.columns, parts, strict=True) if own]
    is_time = Header.parse(table.name(choice.columns[0])).cycle == HOURS
    if (
        len(found) == 1
        and len(found[0][1]) == 1
        and not is_time
        and _is_bare(table, found[0][1][0])
    ):
        whole, minutes = table.name(found[0][0]), table.label(found[0][1][0])
        warn(
            f"Column {minutes} was not read; if it holds minutes of {quoted(whole)}, name it "
            f"{quoted(whole + ' min')}."
        )
        return choice
    return choice._replace(parts=parts) if found else choice


def spread(table: Table, columns: list[int], coords: str) -> Choice | None:
    """Four to six columns as two angles with minutes and any seconds, if their numbers allow it."""
    half = (len(columns) + 1) // 2
    first, second = columns[:half], columns[half:]
    if not (4 <= len(columns) <= 6 and _are_parts(table, first) and _are_parts(table, second)):
        return None
    if coords == "ra-dec" and _is_signed(table, first[0]) and not _is_signed(table, second[0]):
        first, second = second, first  # a right ascension has no sign
    return Choice(coords, (first[0], second[0]), (tuple(first[1:]), tuple(second[1:])))


def _is_signed(table: Table, column: int) -> bool:
    return any(tidy(cell).startswith(("+", "-")) for cell in table.peek(column))


def unnamed_parts(table: Table, numeric: list[int], coords: str) -> Choice | None:
    """Read six columns as two sexagesimal angles, and refuse where that is only one reading."""
    for count in (6, 5, 4) if coords == "ra-dec" else (6, 4):
        for start in range(min(2, len(numeric) - count + 1)):  # a row's number may come first
            run = numeric[start : start + count]
            if (choice := spread(table, run, coords)) is None:
                continue
            if len(numeric) == count == 6:
                return choice
            parts, pair = (",".join(map(table.name, each)) for each in (run, numeric[:2]))
            raise InputError(
                f"Columns {table.labels(run)} may be two angles with their minutes"
                f"{' and seconds' * (count > 4)}. If so, pass columns={parts!r}; if not, choose "
                f"two, as with columns={pair!r}."
            )
    return None


def _named_parts(table: Table, column: int) -> tuple[int, ...]:
    """The columns after this one that the header calls its minutes and seconds."""
    if table.names is None or table.kinds[column] != "number":
        return ()
    parts: tuple[int, ...] = ()
    for part, endings in zip(range(column + 1, len(table.kinds)), PART_NAMES, strict=False):
        if not _is_called(table.names[part], table.names[column], endings):
            break
        if not _are_parts(table, (column, *parts, part)):
            break
        parts += (part,)
    after = column + 2
    if parts and after < len(table.kinds) and "max" in Header.parse(table.names[after]).key:
        return ()  # a minimum
    return parts


def _is_bare(table: Table, part: int) -> bool:
    """Whether a column has no name but "min", as a time or a minimum may have."""
    assert table.names is not None
    key = Header.parse(table.names[part]).key
    return key.rstrip("0123456789") in (*PART_NAMES[0], "", "unnamed")


def _are_parts(table: Table, columns: Sequence[int]) -> bool:
    """Whether only the last column has fractions, and all but the first lie from 0 to 60."""
    for place, column in enumerate(columns):
        values = [v for v in map(leading_number, table.peek(column)) if v is not None]
        is_last = place == len(columns) - 1
        fits = [(is_last or v.is_integer()) and (not place or abs(v) <= 60) for v in values]
        # A stray fault must not hide the layout: reading will report it with its line.
        if table.kinds[column] != "number" or 2 * sum(fits) <= len(fits):
            return False
    return True


def sign_column(table: Table, column: int) -> int | None:
    """The column of + and − before the degrees, as catalogues of stars have."""
    if not column or table.kinds[column - 1] == "number":
        return None
    signs = {tidy(cell) for cell in table.peek(column - 1, missing=True)} - {""}
    is_own = table.names is None or Header.parse(table.name(column - 1)).key.endswith(
        ("de", "dec", "lat", "lon", "sign")
    )
    return column - 1 if is_own and signs and signs <= {"+", "-"} else None


def joined(parts: Cells, signs: Cells | None) -> Cells:
    """Cells (b, 2 or 3) as one sexagesimal angle a row, which is missing if any part is."""
    rows = [list(map(str, row)) for row in parts]
    texts = ["" if any(map(is_missing, row)) else " ".join(map(tidy, row)) for row in rows]
    texts = [m[1] + m[3] + m[2] if (m := _LETTER_LAST.fullmatch(t)) else t for t in texts]  # 40N 30
    if signs is not None:
        texts = [text and tidy(sign) + text for sign, text in zip(signs, texts, strict=True)]
    return np.array(texts, dtype=object)


def _is_called(name: str, whole: str, endings: Sequence[str]) -> bool:
    """Whether a name is an ending, alone or after the start of `whole`: Min, lat_min, RAm."""
    header, angle = Header.parse(name), Header.parse(whole)
    if _UNNAMED.fullmatch(header.key) and not header.remarks:  # under a heading that spans them
        return any(angle.qualifier(role) is not None for role in ("lat", "lon", "ra", "dec"))
    text = "".join((*header.words, *header.remarks)) + "".join(c for c in tidy(name) if c in "'\"")
    text = "".join(c for c in text if not c.isdigit())
    return any(
        text.endswith(end) and angle.key.startswith(text.removesuffix(end)) for end in endings
    )
