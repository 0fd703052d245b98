"""Planes and lines written in one cell, as 120/30, 045/60SE or 30→120, which become two columns."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from steinman._files.tables.body import Row
from steinman._files.tables.headers import Header, is_unit
from steinman._files.tables.notation import (
    is_missing,
    is_placeholder,
    leading_number,
    looks_numeric,
    tidy,
)

_JOINT = re.compile(r"\s*(?:/|\\|->|→)\s*")
_ANGLE = r"[NS]?\s?[+-]?\d{1,3}(?:[.,]\d+)?\s?°?\s?[NSEW]{0,3}"
_PAIR = re.compile(rf"(?i){_ANGLE}{_JOINT.pattern}{_ANGLE}")
# What the header of such a column may say, and what says that it holds something else.
_PLANE_WORDS = re.compile(
    r"(plane|bedding|foliation|cleavage|schistosity|joint|fault|fracture|lineation|attitude"
    r"|orientation|strike|dip|dipdir|trend|plunge)s?"
)
_OTHER_WORDS = re.compile(
    r"(date|day|week|month|year|yy|mm|time|season|ratio|fraction|score|odd|count|id|no|n|number"
    r"|sample|specimen|site|station|pressure|bp)s?"
)
_AZIMUTHS, _SLOPES = ("dipdir", "strike", "trend"), ("dip", "plunge")
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_LAST_DAY, _LAST_MONTH = 31, 12


class PlaneColumn(NamedTuple):
    """A column of pairs. Its halves replace it, or else follow the last column."""

    column: int
    width: int
    header: str | None
    is_replaced: bool


def is_pair(cell: str) -> bool:
    """Whether a cell has the form of two angles, as a date or a fraction may have too."""
    return _PAIR.fullmatch(tidy(cell)) is not None


def find_planes(top: list[Row]) -> list[PlaneColumn]:
    """The columns of planes among the first rows, from right to left."""
    body = [row for row in top if not row.is_comment]
    found = []
    for column in {i for row in body for i, cell in enumerate(row.cells) if _is_joined(cell)}:
        rows = [row for row in body if column < len(row.cells) and is_pair(row.cells[column])]
        if not rows:
            continue
        width = len(rows[0].cells)
        cells = [r.cells[column] for r in body if r.line >= rows[0].line and len(r.cells) > column]
        above = [r.cells[column] for r in top if r.line < rows[0].line and len(r.cells) == width]
        header = next((c for c in reversed(above) if not (is_placeholder(c) or is_unit(c))), None)
        is_usual = 2 * len(rows) > sum(not is_placeholder(cell) for cell in cells)
        if is_usual and _are_planes([tidy(row.cells[column]) for row in rows], header or ""):
            # Where other columns could be the points, each keeps its number.
            is_replaced = column == width - 1 or sum(map(looks_numeric, rows[0].cells)) < 2
            found.append(PlaneColumn(column, width, header, is_replaced))
    return sorted(found, key=lambda plane: -plane.column)


def split_planes(rows: Iterable[Row], planes: list[PlaneColumn]) -> Iterator[Row]:
    for row in rows:
        cells = list(row.cells)
        added: list[str] = []
        for column, width, header, is_replaced in planes:
            if column < len(row.cells) and (len(row.cells) > 1 or width == 1):
                cell = row.cells[column]
                halves = _names(tidy(cell)) if cell == header else _halves(cell)
                if is_replaced:
                    cells[column : column + 1] = halves
                elif len(row.cells) == width:
                    added = halves + added
        yield row._replace(cells=cells + added)


def _is_joined(cell: str) -> bool:
    return _JOINT.search(cell) is not None


def _are_planes(cells: list[str], header: str) -> bool:
    """Whether the header or the numbers rule out dates and fractions."""
    name = Header.parse(header)
    words = (*name.words, *name.remarks)
    if any(map(_OTHER_WORDS.fullmatch, words)):
        return False
    if any(map(_PLANE_WORDS.fullmatch, words)) or any(re.search(r"(?i)[NSEW°]", c) for c in cells):
        return True
    pairs = [[leading_number(half) or 0 for half in _halves(cell)] for cell in cells]
    fitting = [(a, b) for a, b in pairs if min(a, b) <= 90 and max(a, b) <= 360]
    if 2 * len(fitting) <= len(pairs):
        return False
    seconds = {b for _, b in fitting}
    if all(a <= b for a, b in fitting):  # fractions, unless they are dips before their directions
        return any(b > 100 and b % 10 for b in seconds) and len(seconds) > 2
    is_padded = any(re.match(r"\d{3}", cell) for cell in cells)
    return is_padded or any(a > _LAST_DAY and b > _LAST_MONTH for a, b in fitting)


def _halves(cell: str) -> list[str]:
    return [cell, cell] if is_missing(cell) else [*_JOINT.split(tidy(cell), 1), ""][:2]


def _names(header: str) -> list[str]:
    """The names of the halves: those that the header gives, or else its own, numbered."""
    if bracketed := _BRACKETED.fullmatch(header):
        name, remark = bracketed.groups()
        if is_unit(remark):
            return [f"{half} ({remark})" for half in _names(name)]
        if _is_joined(remark):
            return [f"{name} {half}".strip() for half in _halves(remark)]
    if _is_joined(header):
        return _halves(header)
    for gap in re.finditer(r"\s+(?:and|&)\s+|[\s_-]+|(?<=[a-z])(?=[A-Z])", header):
        halves = [header[: gap.start()], header[gap.end() :]]
        for azimuth, slope in (halves, halves[::-1]):
            if _has_role(azimuth, _AZIMUTHS) and _has_role(slope, _SLOPES):
                return halves
    joint = "_" if looks_numeric(f"{header}.1") else "."  # S0.1 would be a latitude
    return [f"{header}{joint}1", f"{header}{joint}2"]


def _has_role(name: str, roles: Iterable[str]) -> bool:
    return any(Header.parse(name).qualifier(role) == () for role in roles)
