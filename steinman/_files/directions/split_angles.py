"""Angles whose minutes, seconds, signs or compass letters stand in columns of their own."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import numpy as np

from steinman._base.angles import ANGLES
from steinman._base.errors import InputError, warn
from steinman._base.units import HOURS
from steinman._files.directions.recognition import Choice
from steinman._files.tables.headers import ALIASES, PART_NAMES, Header
from steinman._files.tables.notation import COMPASS, is_missing, leading_number, tidy
from steinman._files.tables.table import Cells, FileTable, quoted

_UNNAMED = re.compile(r"(unnamed\d+)?")
_LETTER_LAST = re.compile(r"(?i)(\S+?)\s*([NSEW])( .*)")

_LETTERS = {"lat": {"N", "S"}, "lon": {"E", "W"}, "dip": set(COMPASS), "rake": set(COMPASS)}
_SPELT_OUT = {"NORTH": "N", "EAST": "E", "SOUTH": "S", "WEST": "W"}
_HEMISPHERE = {"hemisphere", "hemi", "hem", "or", "indicator"}
_QUADRANT = {"quadrant", "quad", "q", "octant", "direction", "dir", "towards", "toward", "to"} | {
    "cardinal",
    "card",
    "compass",
    "point",
    "letter",
    "letters",
    "nsew",
    "nesw",
}
# Words that name such a column by themselves, and those that do so after the angle's own name.
_NAMES = {
    "lat": {"n", "s", "ns", "sn", "north", "south", *_HEMISPHERE},
    "lon": {"e", "w", "ew", "we", "east", "west", *_HEMISPHERE},
    "dip": {"side", "dd", "dq", "fallrichtung", "einfallsrichtung", *_QUADRANT},
    "rake": {"from", "end", *_QUADRANT},
}
_SUFFIXES = {"direction", "dir", "ref", "sign", "letter", "cardinal", "h", "q", "sense", "azimuth"}
_ADVISED = {"lat": "NS", "lon": "EW", "dip": "quadrant", "rake": "rake quadrant"}
# Columns of letters that are plainly about something else need no warning.
_UNRELATED = {"aspect", "sense", "polarity", "wind", "heading", "slip", "rake", "facing", "sex"}


def without_parts(table: FileTable, columns: list[int]) -> list[int]:
    """The columns, less those that hold the sign, minutes or seconds of an angle among them."""
    dropped: set[int | None] = set()
    for column in columns:
        parts = () if column in dropped else _named_parts(table, column)
        if parts:
            dropped |= {*parts, sign_column(table, column)}
    return [column for column in columns if column not in dropped]


def with_parts(table: FileTable, choice: Choice, reserved: Collection[int]) -> Choice:
    """Add the minutes and seconds that the header names."""
    if choice.parts or choice.coords not in ANGLES:
        return choice
    parts = tuple(_named_parts(table, column) for column in choice.columns)
    parts = tuple(() if set(own) & {*reserved, *choice.columns} else own for own in parts)
    found = [(column, own) for column, own in zip(choice.columns, parts, strict=True) if own]
    is_time = table.header(choice.columns[0]).cycle == HOURS
    has_one_part = len(found) == 1 and len(found[0][1]) == 1
    if has_one_part and not is_time and _is_bare(table, found[0][1][0]):
        whole, minutes = table.name(found[0][0]), table.label(found[0][1][0])
        warn(
            f"Column {minutes} was not read; if it holds minutes of {quoted(whole)}, name it "
            f"{quoted(whole + ' min')}."
        )
        return choice
    return choice._replace(parts=parts) if found else choice


def sexagesimal_pair(table: FileTable, columns: list[int], coords: str) -> Choice | None:
    """Four to six columns as two angles with minutes and any seconds, if their numbers allow it."""
    half = (len(columns) + 1) // 2
    first, second = columns[:half], columns[half:]
    if not (4 <= len(columns) <= 6 and _are_parts(table, first) and _are_parts(table, second)):
        return None
    if coords == "ra-dec" and _is_signed(table, first[0]) and not _is_signed(table, second[0]):
        first, second = second, first  # a right ascension has no sign
    return Choice(coords, (first[0], second[0]), (tuple(first[1:]), tuple(second[1:])))


def _is_signed(table: FileTable, column: int) -> bool:
    return any(tidy(cell).startswith(("+", "-")) for cell in table.peek(column))


def unnamed_parts(table: FileTable, numeric: list[int], coords: str) -> Choice | None:
    """Read six columns as two sexagesimal angles, and refuse where that is only one reading."""
    counts = (6, 5, 4) if coords == "ra-dec" else (6, 4)
    # A row's number may come first.
    runs = (numeric[i : i + n] for n in counts for i in (0, 1) if i + n <= len(numeric))
    run = next((run for run in runs if sexagesimal_pair(table, run, coords)), None)
    if run is None:
        return None
    if len(numeric) == len(run) == 6:
        return sexagesimal_pair(table, run, coords)
    what = "minutes and seconds" if len(run) > 4 else "minutes"
    raise InputError(
        f"Columns {table.labels(run)} may be two angles with their {what}. If so, pass "
        f"{table.option(run)}; if not, choose two, as with {table.option(numeric[:2])}."
    )


def _named_parts(table: FileTable, column: int) -> tuple[int, ...]:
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


def _is_bare(table: FileTable, part: int) -> bool:
    """Whether a column has no name but "min", as a time or a minimum may have."""
    assert table.names is not None
    key = Header.parse(table.names[part]).key
    return key.rstrip("0123456789") in (*PART_NAMES[0], "", "unnamed")


def _are_parts(table: FileTable, columns: Sequence[int]) -> bool:
    """Whether only the last column has fractions, and all but the first lie from 0 to 60."""
    for place, column in enumerate(columns):
        values = [v for v in map(leading_number, table.peek(column)) if v is not None]
        is_last = place == len(columns) - 1
        fits = [(is_last or v.is_integer()) and (not place or abs(v) <= 60) for v in values]
        # A stray fault must not hide the layout: reading will report it with its line.
        if table.kinds[column] != "number" or 2 * sum(fits) <= len(fits):
            return False
    return True


def sign_column(table: FileTable, column: int) -> int | None:
    """The column of + and − before the degrees, as catalogues of stars have."""
    if not column or table.kinds[column - 1] == "number":
        return None
    signs = {tidy(cell) for cell in table.peek(column - 1, missing=True)} - {""}
    is_own = table.names is None or table.header(column - 1).key.endswith(
        ("de", "dec", "lat", "lon", "sign")
    )
    return column - 1 if is_own and signs and signs <= {"+", "-"} else None


def joined(parts: Sequence[Cells], signs: Cells | None) -> Cells:
    """Two or three columns as one sexagesimal angle a row, which is missing if any part is."""
    rows = [list(map(str, row)) for row in zip(*parts, strict=True)]
    texts = ["" if any(map(is_missing, row)) else " ".join(map(tidy, row)) for row in rows]
    matches = zip(map(_LETTER_LAST.fullmatch, texts), texts, strict=True)
    texts = [m[1] + m[3] + m[2] if m else text for m, text in matches]  # 40N 30 is 40 30N
    if signs is not None:
        texts = [text and tidy(sign) + text for sign, text in zip(signs, texts, strict=True)]
    return np.array(texts, dtype=object)


def _is_called(name: str, whole: str, endings: Sequence[str]) -> bool:
    """Whether a name is an ending, alone or after the start of `whole`: Min, lat_min, RAm."""
    header, angle = Header.parse(name), Header.parse(whole)
    if _UNNAMED.fullmatch(header.key) and not header.remarks:  # under a heading that spans them
        return angle.has_role("lat", "lon", "ra", "dec")
    text = "".join((*header.words, *header.remarks)) + "".join(c for c in tidy(name) if c in "'\"")
    text = "".join(c for c in text if not c.isdigit())
    return any(
        text.endswith(end) and angle.key.startswith(text.removesuffix(end)) for end in endings
    )


def find_letters(
    table: FileTable, roles: Sequence[str], spans: Sequence[Sequence[int]]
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
    are_paired = len(fitting) == len(roles) == 2 and all(fitting.values())
    found: dict[int, int] = {}
    for k, columns in fitting.items():
        role, span = roles[k], spans[k]
        if table.names is None:
            own = [i for i in columns if are_paired or _distance(i, span) <= 1]
        else:
            own = [i for i in columns if _is_named_for(table, i, role, span, are_paired)]
        own = [i for i in own if i not in found.values()]
        columns = [i for i in columns if i not in found.values()]
        if own:
            found[k] = own[0]
        elif columns and (are_paired or _distance(columns[0], span) <= 1):
            _warn_of_unused(table, columns[0], role, span[0])
    return found


def with_letters(written: Cells, letters: Cells, role: str) -> Cells:
    """Each cell with its letter after it."""

    def join(cell: str, letter: str) -> str:
        is_signed = role in ("lat", "lon") and letter in ("S", "W") and tidy(cell).startswith("-")
        return cell if is_signed or is_missing(cell) or is_missing(letter) else f"{cell} {letter}"

    return np.array(list(map(join, written, map(_letter, letters))), dtype=object)


def _letter(cell: str) -> str:
    text = cell.strip().upper()
    return _SPELT_OUT.get(text, text)


def _is_likely(table: FileTable, column: int, angles: Collection[int]) -> bool:
    """Whether a column of text is worth a look, which in a binary file costs a block of rows."""
    is_beside = column - 1 in angles or column + 1 in angles
    return is_beside or bool(_words(table.name(column)) & _SUFFIXES.union(*_NAMES.values()))


def _fits(table: FileTable, column: int, role: str) -> bool:
    cells = table.peek(column)
    return 2 * sum(_letter(cell) in _LETTERS[role] for cell in cells) > len(cells)


def _distance(column: int, span: Sequence[int]) -> float:
    """How far a column is from an angle. Letters follow more often than they lead."""
    return column - max(span) - 0.5 if column > max(span) else min(span) - column


def _is_named_for(
    table: FileTable, column: int, role: str, span: Sequence[int], are_paired: bool
) -> bool:
    assert table.names is not None
    words, own = _words(table.names[column]), _words(table.names[span[0]]) | ALIASES[role]
    is_beside = _distance(column, span) <= 1
    if role == "dip" and words & ALIASES["dipdir"]:
        words = words - ALIASES["dipdir"] | {"dip"}
    if _has_nearer_owner(table, column, role, span):
        return False
    is_quadrant = role in ("dip", "rake")
    if is_quadrant and any(word.startswith(role) for word in words):
        return not words & (_UNRELATED - _SUFFIXES - own)
    if words & own:
        return words - own <= _NAMES[role] | _SUFFIXES
    if not words or is_quadrant:  # further off, a "direction" may be that of another angle
        return is_beside and words <= _NAMES[role]
    return words <= _NAMES[role] or (are_paired and is_beside and words <= _SUFFIXES)


def _has_nearer_owner(table: FileTable, column: int, role: str, span: Sequence[int]) -> bool:
    """Whether the letters go with another column of the same role, as a second latitude."""
    return any(
        kind == "number"
        and i not in span
        and _distance(column, [i]) < _distance(column, span)
        and table.header(i).has_role(role)
        and not _words(table.name(i)) & {"err", "error", "sigma", "sd", "unc"}
        for i, kind in enumerate(table.kinds)
    )


def _words(name: str) -> set[str]:
    header = Header.parse(name)
    words = {re.sub(r"\d", "", word) for word in (*header.words, *header.remarks)}
    return words - {"", "unnamed"}


def _warn_of_unused(table: FileTable, column: int, role: str, angle: int) -> None:
    matter = role in ("dip", "rake") or {"S", "W"} & set(map(_letter, table.peek(column)))
    if matter and not _words(table.name(column)) & _UNRELATED:
        warn(
            f"The compass letters of column {table.label(column)} were not applied to "
            f"{table.label(angle)}; if they belong to it, name their column {_ADVISED[role]!r}."
        )
