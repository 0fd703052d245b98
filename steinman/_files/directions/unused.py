"""Columns beside the points: the counts of a histogram, and angles or dates that were not read."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable

import numpy as np

from steinman._base.angles import ANGLES
from steinman._base.errors import InputError, warn
from steinman._base.rotations import ROTATIONS
from steinman._base.types import Array
from steinman._base.units import MONTHS
from steinman._files.directions.components import named_components
from steinman._files.directions.recognition import Choice, first_numbers, numeric_columns
from steinman._files.directions.seasons import holds_dates
from steinman._files.directions.units import LEAST_ROWS, holds_times
from steinman._files.tables.dates import is_date
from steinman._files.tables.notation import range_ends
from steinman._files.tables.table import FileTable

# Fewer angles than these are evenly spaced by chance: beside a count, and beside any numbers.
_LEAST_BINS, _LEAST_UNNAMED_BINS = 4, 8
_MOST_BINS = 3600
# The middles of months, and labels that were rounded, miss an even spacing by this share of a bin.
_OFF_GRID = 0.1
_SAME_ANGLE = 1e-9
# Empty bins are often not listed, but most are.
_LEAST_LISTED = 2 / 3
# A wider table is an embedding, whose names say nothing.
_MOST_COLUMNS = 200
# A case number, a date and a count.
_FEW_COLUMNS = 3
DIHEDRAL = re.compile(r"(omega|chi|alpha|beta|gamma|delta|epsilon|zeta|eta|tau|[ωχα-ητ])\d*")
_TOTAL_OF = re.compile(r"(n|num|number of|no of) \w\w")


def holds_counts(table: FileTable, column: int, is_strict: bool = False) -> bool:
    """Whether the name says so, with no unit such as Hz or g, and the first numbers allow it.

    Unless it `is_strict`, so do names that may mean something else, such as n and w.
    """
    header = table.header(column)
    is_vague = header.key == "n" or header.qualifier("weight") == ()
    is_total = _TOTAL_OF.match(" ".join(header.words)) is not None
    is_named = not is_strict if is_vague else header.has_role("count") or is_total
    has_unit = header.unit or set(header.remarks) - {"n", "count", "counts"}
    return is_named and not has_unit and _may_be_weights(table, column)


def _may_be_weights(table: FileTable, column: int) -> bool:
    if table.kinds[column] != "number" or table.header(column).is_row_names:
        return False
    first = first_numbers(table, [column])[:, 0]
    return bool(first.any() and first.min() >= 0) and not _numbers_rows(first)


def _numbers_rows(first: Array) -> bool:
    """Whether numbers count up from 0 or 1, with a few left out."""
    steps = np.diff(first)
    if len(steps) < 2 or first[0] not in (0, 1):
        return False
    return bool(steps.min() == 1 and np.mean(steps == 1) > _LEAST_LISTED)


def lone_angle(table: FileTable, free: list[int], compared: Collection[int]) -> int | None:
    """The one column that can be an angle, where the numbers beside it are plainly not.

    Hours or months that run in order beside possible weights are the bins of a histogram.
    """

    def is_explained(column: int) -> bool:
        header = table.header(column)
        if header.has_role("time", "x", "y", "z"):
            return False
        if header.has_role("no angle") or holds_counts(table, column):
            return True
        return _numbers_rows(first_numbers(table, [column])[:, 0])

    if table.names is None or len(free) > _MOST_COLUMNS:
        return None
    numeric = numeric_columns(table, free)
    cyclic = [i for i in free if _is_cyclic(table, i)]
    if len(cyclic) > 1 or not (cyclic or any(holds_counts(table, i, True) for i in numeric)):
        return None
    if cyclic and cyclic[0] not in compared:
        first = first_numbers(table, cyclic)[:, 0]
        are_bins = len(first) >= _LEAST_UNNAMED_BINS and _numbers_rows(first)
        if are_bins and any(_may_be_weights(table, i) for i in numeric if i not in cyclic):
            return cyclic[0]
    found = {*cyclic, *(i for i in numeric if i not in cyclic and not is_explained(i))}
    return found.pop() if len(found) == 1 else None


def _is_cyclic(table: FileTable, column: int) -> bool:
    """Whether a column holds dates, times, ranges, points of the compass, months or the like."""
    header = table.header(column)
    if table.kinds[column] == "compass" or (header.cycle and len(header.key) > 1):
        return True
    is_narrow_text = table.kinds[column] == "text" and len(table.kinds) <= _FEW_COLUMNS
    if not (is_narrow_text or _is_worth_a_look(table, column)):
        return False
    is_other = header.has_role("no angle") and not header.has_role("time", "bin")
    has_ranges = not is_other and any(map(range_ends, table.peek(column)[:1]))
    return has_ranges or holds_dates(table, column) or holds_times(table, column)


def _is_worth_a_look(table: FileTable, column: int) -> bool:
    """In a binary file, a look at a column costs a block of rows."""
    return table.first_rows is not None or table.header(column).has_role("time")


def season_column(table: FileTable, free: list[int]) -> int | None:
    """The column that unit='year' means: that of dates, or else of days, months or weeks."""
    may_be_dates = [i for i in free if table.kinds[i] == "text" or _is_worth_a_look(table, i)]
    cycles = {i: table.header(i).cycle for i in free}
    found = (
        [i for i in may_be_dates if holds_dates(table, i)]
        or [i for i, cycle in cycles.items() if cycle and cycle.turn == 365]
        or [i for i, cycle in cycles.items() if cycle == MONTHS]
        or [i for i in free if table.header(i).has_role("week", "day")]
    )
    if len(found) > 1:
        raise InputError(f"Which of {table.labels(found)} holds the dates? Name it with columns=.")
    return found[0] if found else None


class SpareColumns:
    """What the columns that were not read, filtered or grouped by may hold.

    The user who has listed the columns has chosen among the angles and the dates.
    """

    def __init__(
        self,
        table: FileTable,
        choice: Choice,
        used: Collection[int],
        is_listed: bool,
        on_sphere: bool,
    ) -> None:
        self._are_vectors = on_sphere and choice.coords == "cartesian"
        self._table, self._choice, self._is_listed = table, choice, is_listed
        self._spare = [i for i in range(len(table.kinds)) if i not in used]
        if table.magic_title or len(self._spare) > _MOST_COLUMNS:  # MagIC has rules of its own
            self._spare = []

    def histogram_counts(self, groups: Iterable[Array], are_axes: bool) -> int | None:
        """The column of counts, if the points of every group are the bins of a histogram."""
        table = self._table
        if self._choice.coords not in ("angle", "azimuth") or not self._spare:
            return None
        bins = min(_count_bins(points, 2 if are_axes else 1) for points in groups)
        if bins < _LEAST_BINS:
            return None
        named = [i for i in self._spare if holds_counts(table, i)]
        if len(named) == 1 and not (first_numbers(table, named) % 1).any():
            return named[0]
        # A length beside an angle is a second measurement; beside a date, it is all that varies.
        is_angle = table.header(self._choice.columns[0]).has_role("angle", "azimuth", "attitude")
        roles = ("no angle", "time") if is_angle else ("year", "time")
        others = [i for i in self._spare if not table.header(i).has_role(*roles)]
        found = named or [i for i in others if _may_be_weights(table, i)]
        if found and (named or bins >= _LEAST_UNNAMED_BINS):
            question = (
                f"The angles of column {table.labels(self._choice.columns)} are evenly spaced, as "
                f"the bins of a histogram are. If its counts are among {table.labels(found)}, "
                f"name their column, as in weights={table.name(found[0])!r}; n is their sum."
            )
            if not self._is_listed:
                confirm = table.option(self._choice.columns)
                raise InputError(f"{question} To count each row once, pass {confirm}.")
            warn(f"{question} Each row was counted once.")
            self._spare = [i for i in self._spare if i not in found]
        return None

    def warn(self, rows: int, has_weights: bool) -> None:
        if rows < 2:
            return
        for sentence in self.other_readings():
            warn(sentence)
        counts = [i for i in self._spare if holds_counts(self._table, i, self._is_listed)]
        read = self._choice.columns
        if len(read) == 1 and not self._is_listed and holds_counts(self._table, read[0], True):
            warn(
                f"Read column {self._table.labels(read)} as angles, though its name says counts; "
                "name the angles with columns=, and the counts with weights=."
            )
        if counts and not has_weights and rows >= LEAST_ROWS:
            warn(
                f"Each row counted once, and column {self._table.labels(counts)} was not used; if "
                f"it holds counts, pass weights={self._table.name(counts[0])!r}."
            )

    def other_readings(self) -> list[str]:
        """A sentence for each thing that may have been meant in place of what was read."""
        table, columns = self._table, self._choice.columns
        if table.names is None or len(columns) > _MOST_COLUMNS:
            return []
        spare = [] if self._is_listed else self._spare
        is_pair = self._are_vectors and len(columns) == 2
        # Cartesian coordinates may have been taken from columns that are something else.
        suspects = [*spare, *columns] if self._are_vectors and not self._is_listed else spare
        sentences = []
        angles = [i for i in spare if self._is_angle(i)]
        dihedrals = [i for i in spare if DIHEDRAL.fullmatch(table.header(i).key)]
        if dihedrals and self._choice.coords == "torus":
            every = table.option(sorted([*columns, *dihedrals]))
            sentences.append(f"Did not use {table.labels(dihedrals)}; to add those, pass {every}.")
        elif angles:
            pair = len(angles) == 2 and any(table.header(i).has_role("elevation") for i in angles)
            option = (
                f"{table.option(angles)} with their coords=" if pair else table.option(angles[:1])
            )
            sentences.append(
                f"Did not use {table.labels(angles)}, which may hold angles; to fit those in place "
                f"of {table.labels(columns)}, pass {option}."
            )
        flow = named_components(table, [*spare, *columns] if is_pair else suspects)
        if flow and not (len(columns) == 3 and {*flow} < {*columns}):  # u, v, w lie on the sphere
            sentences.append(
                f"If {table.labels(flow)} are the components of a wind or a current, pass "
                "coords='wind-uv' (where it comes from) or coords='current-uv' (where it goes)."
            )
        if dates := [i for i in suspects if self._is_season(i)]:
            sentences.append(
                f"Column {table.label(dates[0])} was not read as dates; for their season, pass "
                f"{table.option(dates[:1])} and unit='year'."
            )
        return sentences

    def _is_angle(self, column: int) -> bool:
        header, kind = self._table.header(column), self._table.kinds[column]
        if header.has_role("doubt", "speed"):
            return False
        if self._choice.coords in ROTATIONS and header.key == "phase":  # that of a crystal
            return False
        if kind == "number":
            return header.has_role("angle", "azimuth", "dipdir", "attitude")
        return kind == "compass" and header.has_role("azimuth")

    def _is_season(self, column: int) -> bool:
        """Dates in order beside a measured angle are the index of a series, and no measurement."""
        table, (coords, columns, _) = self._table, self._choice
        is_measured = coords not in ("cartesian", "lat-lon", "angle")
        is_measured |= coords in ANGLES and table.header(columns[0]).has_role("angle")
        cycle = table.header(column).cycle
        if cycle and cycle.turn in (MONTHS.turn, 365):
            return not is_measured
        if not (_is_worth_a_look(table, column) and holds_dates(table, column)):
            return False
        first = [cell for cell in table.peek(column) if is_date(cell)]
        return not is_measured or sorted(first) not in (first, first[::-1])


def _count_bins(points: Array, repeats: int) -> int:
    """The number of distinct points (n, 2) of the circle if they are evenly spaced, or else 0.

    Each may come `repeats` times, and one of them once more, as 0° does with 360°.
    """
    if not _LEAST_BINS <= len(points) <= _MOST_BINS:
        return 0
    angles = np.sort(np.arctan2(points[:, 1], points[:, 0]))
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    gaps = np.sort(gaps[gaps > _SAME_ANGLE])
    if len(gaps) < _LEAST_BINS or len(points) > repeats * len(gaps) + 1:
        return 0
    width = gaps[np.round(gaps / gaps[0]) == 1].mean()
    steps = gaps[:-1] / width  # the widest gap may lie outside the bins
    is_even = np.abs(steps - steps.round()).max() < _OFF_GRID
    return len(gaps) if is_even and len(steps) >= _LEAST_LISTED * steps.sum() else 0
