"""From a table to checked points, one block at a time."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from steinman._base.angles import ANGLES, check_system
from steinman._base.errors import InputError, warn
from steinman._base.types import Array
from steinman._files.directions.columns import choose
from steinman._files.directions.conversion import Directions
from steinman._files.directions.recognition import Choice
from steinman._files.directions.sexagesimal import spread
from steinman._files.tables import cells
from steinman._files.tables.lookup import Column, find_column
from steinman._files.tables.selection import Condition, Grouping
from steinman._files.tables.table import Block, Cells, Table, counted, listed, quoted
from steinman._geometry.manifold import Manifold
from steinman._geometry.sphere import Sphere

# A MagIC table lists each direction once for each frame: geographic, tilt-corrected and so on.
_FRAME = "dirtiltcorrection"


@dataclass(frozen=True)
class Request:
    """What to read from a table. `manifold(d)` gives the manifold of points with d coordinates."""

    columns: Sequence[Column] | None = None
    coords: str | None = None
    radians: bool = False
    weights: Column | None = None
    by: Column | None = None
    where: Mapping[Column, object] = field(default_factory=dict)
    normalize: bool = False
    manifold: Callable[[int], Manifold | None] = lambda d: None


class Points(NamedTuple):
    points: Array
    weights: Array | None
    groups: Cells | None


class Rows:
    """The rows of a table that a request selects. Iterate once, then ask what was read."""

    def __init__(self, table: Table, request: Request) -> None:
        self._table, self._request = table, request
        self._conditions = [
            Condition(table, find_column(table, column), values)
            for column, values in request.where.items()
        ]
        self._weights = [] if request.weights is None else [find_column(table, request.weights)]
        self.grouping = (
            None if request.by is None else Grouping(table, find_column(table, request.by))
        )
        self._labels = [condition.column for condition in self._conditions]
        self._labels += [self.grouping.column] if self.grouping else []
        self._frames: set[str] = set()
        frame = table.keyed(_FRAME)
        self._frame_column = None if frame in self._labels else frame
        self._labels += [] if self._frame_column is None else [self._frame_column]

        coords = None if request.coords is None else check_system(request.coords)
        self.choice = choose(table, request.columns, coords, {*self._labels, *self._weights})
        self._manifold = self._find_manifold()
        self._directions = None
        if self.choice.coords != "cartesian":
            self._directions = Directions(table, self.choice, request.radians)
        self._columns = self._directions.columns if self._directions else list(self.choice.columns)
        self.count = self.left_out = self._first_left_out = 0
        self._beyond_period = False

    @property
    def radians(self) -> bool:
        return self._directions.radians if self._directions else self._request.radians

    @property
    def is_whole_matrix(self) -> bool:
        """Whether, unless rows have to be left out, the points are the table as it stands."""
        return (
            self._table.matrix is not None
            and self.choice == Choice("cartesian", tuple(range(len(self._table.kinds))))
            and not (self._labels or self._weights or self._request.normalize)
        )

    def __iter__(self) -> Iterator[Points]:
        self.count = self.left_out = 0
        for block in self._table.blocks([*self._columns, *self._weights], self._labels):
            if (points := self._convert(block)) is not None:
                self.count += len(points.points)
                yield points

    def conclude(self) -> None:
        """Raise or warn about what only the whole table shows."""
        for condition in self._conditions:
            condition.check_matched()
        word, used = self._table.row_word, [*self.choice.columns, *self._weights]
        if not self.count and self.left_out:
            raise InputError(f"Every row has a missing value among {self._table.labels(used)}.")
        if not self.count:
            raise InputError(f"No row is left{self._where()}.")
        if self.left_out:
            warn(
                f"Left out {counted(self.left_out, 'row')} with missing values "
                f"(first at {word} {self._first_left_out})."
            )
        if self.grouping:
            self.grouping.warn_of_lookalikes()
        if self._directions:
            self._directions.warn_of_doubts()
        if self._frame_column is not None and len(self._frames) > 1:
            warn(
                f"The rows mix frames of reference ({listed(sorted(map(quoted, self._frames)))}); "
                f"keep one, as with where={{{self._table.name(self._frame_column)!r}: 100}}."
            )
        if self._beyond_period:
            warn("Some angles exceed a full turn of radians; for degrees, pass coords='torus'.")

    def describe(self, count: int) -> str:
        table = self._table
        if self._directions:
            what = self._directions.describe()
        else:
            what = f"columns {table.labels(self.choice.columns)}"
            what += ", normalised" if self._request.normalize else ""
        parts = [f"Read {counted(count, 'row')} as {self.choice.coords}: {what}{self._where()}"]
        parts += [f"weights from column {table.label(column)}" for column in self._weights]
        parts += ["decimal commas"] if table.decimal == "," else []
        parts += [table.sheet] if table.sheet else []
        return "; ".join([*parts, *table.notes]) + "."

    def _where(self) -> str:
        return ", where " + " and ".join(map(str, self._conditions)) if self._conditions else ""

    def _find_manifold(self) -> Manifold | None:
        """The manifold to check the points against; None where angles need no check."""
        coords, columns, _ = self.choice
        d = len(columns) + (coords in ANGLES)
        given, names = self._request.manifold(d), self._table.labels(columns)
        if given is not None and given._size != d:
            raise InputError(
                f"Columns {names} give points with {d} coordinates, but those of {given!r} have "
                f"{given._size}; choose with columns= and coords=."
            )
        is_periodic = given is not None and all(given._periods)
        if is_periodic and coords == "cartesian" and self._request.radians:
            self.choice = Choice("torus", columns)
        elif coords == "torus" and given is not None and not is_periodic:
            raise InputError(
                f"Columns {names} are angles on a torus, but the points must lie on {given!r}; "
                "choose one angle with columns=."
            )
        elif coords in ANGLES and is_periodic:
            raise InputError(f"For points of {given!r}, pass coords='torus' and columns=.")
        if given is None and coords == "cartesian":
            if d < 2:
                raise InputError(f"Column {names} alone is not a vector; pass coords='angle'.")
            return Sphere(d - 1)
        return None if coords != "cartesian" and type(given) is Sphere else given

    def _convert(self, block: Block) -> Points | None:
        table, (lines, written, labels) = self._table, block
        if self._conditions:
            kept = np.all([c.holds(labels[i]) for i, c in enumerate(self._conditions)], axis=0)
            if not kept.any():
                return None
            lines, written, labels = lines[kept], written[kept], [each[kept] for each in labels]
        coordinates, weighted = np.hsplit(written, [len(self._columns)])
        if self._directions:
            values = self._directions.values(coordinates, lines)
        else:
            values = cells.numbers(table, coordinates, lines, self._columns)
        weights = cells.numbers(table, weighted, lines, self._weights)

        missing = _has_nan(values) | _has_nan(weights)
        if self.grouping:
            missing |= ~self.grouping.is_labelled(labels[len(self._conditions)])
        if missing.any():
            if not self.left_out:
                self._first_left_out = lines[missing.argmax()]
            self.left_out += int(missing.sum())
            if missing.all():
                return None
            lines, values, weights = lines[~missing], values[~missing], weights[~missing]
            labels = [each[~missing] for each in labels]
        if self._frame_column is not None:
            self._frames.update(cells.labels(labels[-1])[0])
        points = self._directions.points(values) if self._directions else values
        return Points(
            self._checked(points, lines),
            self._checked_weights(weights[:, 0], lines) if self._weights else None,
            self.grouping.assign(labels[len(self._conditions)]) if self.grouping else None,
        )

    def _checked(self, points: Array, lines: Cells) -> Array:
        if self._manifold is None:
            return points
        if not self._directions and not isinstance(self._manifold, Sphere):
            periods = np.array([period or np.inf for period in self._manifold._periods])
            self._beyond_period |= bool((np.abs(points) > 2 * periods).any())
        try:
            return self._manifold._conform(points, 0, self._request.normalize)
        except InputError as error:
            message = re.sub(
                r"\b[Rr]ow (\d+)", lambda m: self._table.place(lines[int(m[1])]), str(error)
            )
            if "normalize=True" in message and not self._directions:
                message += " " + self._other_readings()
            raise InputError(message) from None

    def _other_readings(self) -> str:
        """What else the user may have meant by columns that are not unit vectors."""
        columns = self.choice.columns
        read = f"Columns {self._table.labels(columns)} were read as Cartesian coordinates."
        systems = ", ".join(system for system, roles in ANGLES.items() if len(roles) == 2)
        if len(columns) == 2:
            return f"{read} If they are angles, say which with coords= ({systems})."
        if self._table.names is not None:
            return f"{read} Choose others with columns=, and for angles add coords= ({systems})."
        if len(columns) == 6 and spread(self._table, list(columns), "lat-lon"):
            return f"{read} If they are sexagesimal, pass coords='ra-dec' or coords='lat-lon'."
        pair = ",".join(self._table.name(column) for column in columns[:2])
        return (
            f"{read} If the first two are angles, such as declination and inclination, pass "
            f"columns={pair!r} and coords= ({systems})."
        )

    def _checked_weights(self, weights: Array, lines: Cells) -> Array:
        bad = (weights < 0) | np.isinf(weights)
        if bad.any():
            row = int(bad.argmax())
            fault = "negative" if weights[row] < 0 else "infinite"
            place = self._table.place(lines[row], self._weights[0])
            raise InputError(f"{place}: the weight {weights[row]:g} is {fault}.")
        return weights


def _has_nan(values: Array) -> Cells:
    gaps = np.isnan(values)
    return np.asarray(gaps.any(axis=1)) if gaps.any() else np.zeros(len(values), dtype=bool)
