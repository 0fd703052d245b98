"""The columns on which points may depend: numbers, levels, or places on a circle."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from steinman._base.errors import InputError, warn
from steinman._base.units import CLOCK, DEGREES, GONS, HOURS, RADIANS, Unit
from steinman._files.directions.conversion import AngleReader
from steinman._files.directions.recognition import Choice
from steinman._files.directions.seasons import holds_dates
from steinman._files.directions.units import holds_times
from steinman._files.tables import cells
from steinman._files.tables.filtering import MissingCodes
from steinman._files.tables.headers import Header
from steinman._files.tables.table import Cells, FileTable

_ANGULAR = (DEGREES, RADIANS, GONS)
# Beside one of these words, degrees are no angle, and hours or months are no place in a cycle.
_AMOUNTS = frozenset(
    {"c", "f", "k", "celsius", "temp", "temperature", "per", "hours", "hrs", "months", "since"}
    | {"speed", "rate", "age", "duration", "elapsed", "distance", "length"}
)
# Fewer places on a circle do not determine both a cosine and a sine.
_LEAST_PLACES = 3


class Term(NamedTuple):
    """How a column enters: by `levels` if that is not None, as an angle in `unit`, or as it is."""

    name: str
    unit: Unit | None = None
    levels: tuple[str, ...] | None = None


class Covariate(NamedTuple):
    """A column's `values` (n,): labels, of which "" is missing, or numbers, of which NaN is."""

    term: Term
    values: Cells

    @property
    def gaps(self) -> Cells:
        return np.asarray(np.isnan(self.values) if self.term.levels is None else self.values == "")


def read_covariate(
    table: FileTable, column: int, missing: Sequence[object] = (), unit: Unit | None = None
) -> Covariate:
    """A column as what its name and cells show. `unit` is for an angle that states none."""
    name, header, kind = table.name(column), table.header(column), table.kinds[column]

    def read(unit: Unit | None = None, levels: tuple[str, ...] | None = None) -> Covariate:
        return read_as(Term(name, unit, levels), table, column, missing)

    is_dated = (kind != "number" or header.has_role("time")) and holds_dates(table, column)
    if is_dated or kind == "compass" or holds_times(table, column):
        if len(set((labelled := read(levels=())).values) - {""}) < _LEAST_PLACES:
            return labelled
        unit = _angle_reader(table, column, None).unit
        if is_dated and unit == CLOCK:
            warn(
                f"Column {table.label(column)} enters by its times of day. For the season, give "
                "the dates a column of their own."
            )
        return read(unit)
    if kind == "text":
        return read(levels=())
    if _AMOUNTS.intersection((*header.words, *header.remarks)):
        return read()
    if header.turn or header.unit in _ANGULAR:
        return read(header.unit)
    if header.has_role("angle", "azimuth"):
        unit = header.unit or (unit if unit in _ANGULAR else None)
        found = read(unit or DEGREES)
        if unit or (np.abs(found.values) > math.tau + 0.01).any():
            return found
        warn(
            f"Column {table.label(column)} was taken for an angle in radians, since it lies within "
            "2π. To state the unit, end its name with (rad) or (deg); if it is no angle, rename it."
        )
        return read(RADIANS)
    found, cycle = read(), _cycle(header)
    places = np.unique(found.values[~found.gaps])
    if cycle and len(places) >= _LEAST_PLACES and 0 <= places[0] <= places[-1] <= cycle.turn + 1:
        return read(cycle)
    return found


def read_as(term: Term, table: FileTable, column: int, missing: Sequence[object] = ()) -> Covariate:
    """Every row of a column, in the way that a term says."""
    codes, parts = MissingCodes(table, missing), []
    angles = term.unit and _angle_reader(table, column, term.unit)
    for lines, block, (written,) in table.blocks(angles.columns if angles else [column], [column]):
        is_kept = np.ones(len(lines), dtype=bool)
        find = codes.found if term.levels is None else codes.among_labels
        for _, is_code, _ in find(written, column):
            is_kept &= ~is_code
        if term.levels is not None:
            labels, indices = cells.labels(written)
            parts.append(np.where(is_kept, np.array(labels, dtype=object)[indices], ""))
            continue
        parts.append(np.full(len(lines), np.nan))
        kept = block[is_kept], lines[is_kept]
        values = angles.values(*kept) if angles else cells.numbers(table, *kept, [column])
        parts[-1][is_kept] = values[:, 0]
        if np.isinf(parts[-1]).any():
            raise InputError(f"{table.place(lines[np.isinf(parts[-1])][0], column)} is infinite.")
    return Covariate(term, np.concatenate(parts))


def _angle_reader(table: FileTable, column: int, unit: Unit | None) -> AngleReader:
    coords = "azimuth" if table.kinds[column] == "compass" else "angle"
    return AngleReader(table, Choice(coords, (column,)), unit)


def _cycle(header: Header) -> Unit | None:
    """That of a name such as "hour" or "time (h)". The unit of "sunshine (h)" shows no cycle."""
    if header.unit == HOURS and header.has_role("time") and not header.has_role("day"):
        return HOURS
    return None if header.key == "h" else header._replace(remarks=()).cycle
