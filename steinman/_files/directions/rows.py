"""From a table to checked points, one block at a time."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from steinman._base.angles import (
    ANGLES,
    CIRCULAR,
    COMPONENTS,
    check_system,
    doubled,
    has_angles,
    reported_unit,
)
from steinman._base.errors import InputError, RowError, warn
from steinman._base.rotations import EULER, MATRICES, QUATERNIONS, ROTATIONS, in_words, to_matrices
from steinman._base.types import Array
from steinman._base.units import DEGREES, YEAR, Unit
from steinman._files.directions.columns import PAIRS_OF_ANGLES, choose_for, on_torus
from steinman._files.directions.components import ComponentReader
from steinman._files.directions.compositions import CompositionReader
from steinman._files.directions.conversion import AngleReader
from steinman._files.directions.crystals import IndexingRules
from steinman._files.directions.magic import MagicRules, magic_rules
from steinman._files.directions.recognition import Choice, kind_of_system, speed_column
from steinman._files.directions.split_angles import sexagesimal_pair
from steinman._files.directions.units import extreme_codes
from steinman._files.directions.unused import SpareColumns
from steinman._files.tables import cells
from steinman._files.tables.filtering import (
    GAPS,
    Calms,
    Clause,
    Grouping,
    KeptRows,
    Omissions,
    RowFilter,
)
from steinman._files.tables.table import Cells, Column, FileTable, find_column
from steinman._geometry.manifold import Manifold, kind_of
from steinman._geometry.named import rotations
from steinman._geometry.sphere import Sphere


@dataclass(frozen=True)
class ReadRequest:
    """What to read from a table. `manifold(d)` gives the manifold of points with d coordinates.

    `kind` is the kind of manifold to look for, or "any" to let the numbers show it. With
    `allows_for_axes`, what is fitted is the same at both ends of an axis, so none need be asked
    about. With `true_months`, many rows of months are read as places in the year. `on` names
    covariates, and `gaps` says for each of their columns which rows lack a value. `angles` is the
    number of them in a point, if the manifold is known to be a torus.
    """

    columns: Sequence[Column] | None = None
    coords: str | None = None
    unit: Unit | None = None
    weights: Column | None = None
    by: Column | None = None
    where: Sequence[Clause] = ()
    missing: Sequence[object] = ()
    normalize: bool = False
    manifold: Callable[[int], Manifold | None] = lambda d: None
    kind: str | None = None
    axial: bool = False
    rounded: float | None = None
    allows_for_axes: bool = False
    true_months: bool = False
    symmetry: str | None = None
    clusters: Column | None = None
    on: Sequence[Column] = ()
    gaps: Mapping[int, Cells] = field(default_factory=dict)
    angles: int | None = None


class PointBlock(NamedTuple):
    """A block of points. `rows` are their places among all the rows of the table, from 0."""

    points: Array
    weights: Array | None
    groups: Cells | None
    rows: Cells


class PointReader:
    """The rows of a table that a request selects. Iterate once, then ask what was read."""

    def __init__(self, table: FileTable, request: ReadRequest) -> None:
        self._table, self._request = table, request
        self._filter = RowFilter(table, request.where, request.missing)
        self._weights = [] if request.weights is None else [find_column(table, request.weights)]
        self.grouping = None
        if request.by is not None:
            self.grouping = Grouping(table, find_column(table, request.by))
        grouped = [self.grouping.column] if self.grouping else []
        chosen = [*self._filter.matched, *grouped]

        coords = None if request.coords is None else check_system(request.coords)
        self.clusters = [] if request.clusters is None else [find_column(table, request.clusters)]
        reserved = {*chosen, *self._weights, *self.clusters, *request.gaps}
        compared = self._filter.columns
        given = table, request.columns, coords, reserved, compared, request.unit
        self.choice = choose_for(request.kind, *given)
        if request.angles and coords is None:
            usual = on_torus(table, self.choice, request.angles)
            self.choice = usual or choose_for("torus", *given)
        if both := set(self.choice.columns).intersection(request.gaps):
            raise InputError(
                f"Column {table.labels(both)} holds the points, so it is no covariate."
            )
        self._manifold = self._find_manifold()
        self._directions: AngleReader | ComponentReader | None = None
        self._calms = self._parts = None
        self._magic: MagicRules | IndexingRules | None = None
        if self.choice.coords == "composition":
            self._parts = CompositionReader(table, self.choice.columns, request.missing)
        if self.choice.coords in COMPONENTS:
            self._directions = ComponentReader(table, self.choice, request.unit)
        elif has_angles(self.choice.coords):
            self._directions = AngleReader(table, self.choice, request.unit)
            self._magic = magic_rules(table, self.choice, chosen)
        if self.choice.coords in ("bunge", "euler-ZXZ"):
            self._magic = IndexingRules(table, chosen)
        self._check_axial_and_rounded()
        if self.choice.coords in ("angle", "azimuth") and not self.unit.is_time:
            speed = speed_column(table, self.choice.columns[0])
            if speed is not None and not self._filter.asks_for_zero(speed):
                self._calms = Calms(table, speed)
        self._columns = self._directions.columns if self._directions else list(self.choice.columns)
        self._labels = sorted(
            {*self._filter.textual, *grouped, *(self._magic.columns if self._magic else ())}
        )
        self._values = [*self._columns, *self._weights]
        speeds = [self._calms.column] if self._calms else []
        # Asked for as values, these come as numbers, which is faster than as labels.
        self._measures = sorted({*self._filter.columns, *speeds} - {*self._labels})
        used = {*self._values, *self._measures, *self._labels, *request.gaps}
        on_sphere = _is_sphere(self._manifold)
        self.spare = SpareColumns(table, self.choice, used, request.columns is not None, on_sphere)
        self.count = self.total = 0
        self.omissions = Omissions(table.row_word)
        self._codes: set[float] = set()
        self._beyond_period = False

    @property
    def unit(self) -> Unit:
        return self._directions.unit if self._directions else self._request.unit or DEGREES

    @property
    def rounded(self) -> float | None:
        """The width of the sectors, in radians of the angle as it is fitted."""
        given, reader = self._request.rounded, self._directions
        width = reader and given and given * reader.step
        if not width:
            return None
        turn = reported_unit(self.unit.spec, self.choice.coords, self._request.axial).turn
        if width > turn / 2:
            raise InputError(
                f"Sectors of {width:g}{self.unit.symbol} are too wide: there must be at least two "
                f"in {turn:g}{self.unit.symbol}. rounded= is in the unit of the file."
            )
        return math.tau * width / turn

    @property
    def is_whole_matrix(self) -> bool:
        """Whether, unless rows have to be left out, the points are the table as it stands."""
        is_altered = self._labels or self._measures or self._weights or self._request.normalize
        whole = Choice("cartesian", tuple(range(len(self._table.kinds))))
        return self.choice == whole and not is_altered

    def __iter__(self) -> Iterator[PointBlock]:
        self.count = self.total = 0
        self.omissions = Omissions(self._table.row_word)
        read = list(dict.fromkeys([*self._values, *self._measures]))
        for lines, values, labels in self._table.blocks(read, self._labels):
            beside = dict(zip(self._labels, labels, strict=True))
            beside |= {column: values[:, read.index(column)] for column in self._measures}
            if read != self._values:
                values = values[:, [read.index(column) for column in self._values]]
            places = np.arange(self.total, self.total + len(lines))
            batch = KeptRows(places, lines, values, beside, self.omissions)
            self.total += len(lines)
            points = self._convert(batch)
            if points is not None:
                self.count += len(points.points)
                yield points

    def conclude(self) -> None:
        """Raise or warn about what only the whole table shows."""
        self._filter.check_matched()
        if not self.count and list(self.omissions.counts) == [GAPS]:
            used = self._table.labels([*self.choice.columns, *self._weights])
            raise InputError(f"Every row has a missing value among {used}.")
        if not self.count:
            reasons = f": left out {self.omissions}" if self.omissions.counts else ""
            raise InputError(f"No row is left{self._filter}{reasons}.")
        if self._directions:
            asks = self._request.kind == "torus" or self.choice.coords in EULER
            self._directions.check(asks, not (self._request.axial or self._request.allows_for_axes))
        if self._parts:
            self._parts.check()
        self.omissions.warn()
        if self.grouping:
            self.grouping.warn_of_lookalikes()
        if self._magic:
            self._magic.warn_of_conflicts()
        if self._calms:
            self._calms.warn_of_zero_speeds()
        for code in sorted(self._codes):
            warn(
                f"Read {code:g} as a coordinate; if it stands for no value, pass missing={code:g}."
            )
        if self._beyond_period:
            warn("Some angles exceed a full turn of radians; for degrees, pass coords='torus'.")

    def describe(self) -> str:
        """How the rows were read. It reads on from "Read 3 rows"."""
        table = self._table
        if self._directions:
            what = self._directions.describe()
        else:
            what = f"columns {table.labels(self.choice.columns)}"
            what += ", normalised" if self._request.normalize and not self._parts else ""
        if self._parts:
            what += f", {self._parts.describe()}"
        elif self.choice.coords in ROTATIONS:
            what += f", {in_words(self.choice.coords)}"
        elif self._request.kind == "rotations":
            what += f", {in_words('matrix')}"
        parts = [f"as {self.choice.coords}: {what}{self._filter}"]
        parts += [f"weights from column {table.label(column)}" for column in self._weights]
        if self._request.axial:
            is_doubled = self.choice.coords in CIRCULAR
            parts.append(
                "as axes, with each angle doubled for the fit" if is_doubled else "as axes"
            )
        if self._request.rounded:
            parts.append(f"in sectors {self._request.rounded:g} wide")
        parts += [f"clusters from column {table.label(column)}" for column in self.clusters]
        parts += ["decimal commas"] if table.decimal == "," else []
        parts += [table.sheet] if table.sheet else []
        parts += table.notes
        if self.omissions.counts:
            scope = "of all groups, " if self.grouping else ""
            parts.append(f"{scope}left out {self.omissions}")
        return "; ".join(parts) + "."

    def _check_axial_and_rounded(self) -> None:
        (coords, columns, _), width = self.choice, self._request.rounded
        is_time = coords in CIRCULAR and (self.unit.is_time or self.unit == YEAR)
        if self._request.axial and (is_time or kind_of_system(coords) != "sphere"):
            what = f"in {self.unit.noun}" if is_time else f"as {coords}"
            raise InputError(
                f"axial=True is for one angle or for directions, but {self._table.labels(columns)} "
                f"was read {what}."
            )
        if width is None:
            return
        if isinstance(width, bool) or not (isinstance(width, numbers.Real) and float(width) > 0):
            raise InputError(f"rounded= takes the width of a sector, such as 10, not {width!r}.")
        if coords not in CIRCULAR and (coords, len(columns)) != ("torus", 1):
            raise InputError(f"rounded= is for one angle, but the rows were read as {coords}.")

    def _find_manifold(self) -> Manifold | None:
        """The manifold to check the points against; None where angles need no check."""
        coords, columns, _ = self.choice
        d = 9 if coords in ROTATIONS else len(columns) + (coords in ANGLES)
        d = 2 if coords in CIRCULAR else d
        given, names = self._request.manifold(d), self._table.labels(columns)
        kind = kind_of_system(coords)
        if kind in ("rotations", "simplex"):
            if given is not None and kind_of(given) != kind:
                raise InputError(f"coords={coords!r} does not give points of {given!r}.")
            given = given or (rotations() if coords in MATRICES else None)
        if given is not None and given._size != d:
            raise InputError(
                f"Columns {names} give points with {d} coordinates, but those of {given!r} have "
                f"{given._size}; choose with columns= and coords=."
            )
        is_periodic = given is not None and all(given._periods)
        if is_periodic and coords == "cartesian" and self._request.unit:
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
        return None if coords != "cartesian" and _is_sphere(given) else given

    def _convert(self, batch: KeptRows) -> PointBlock | None:
        self._filter.select(batch)
        if self.grouping and len(batch):
            column = self.grouping.column
            # Only an empty cell has no label: NA may stand for North America.
            batch.drop([(GAPS, ~cells.mask(batch.labels[column], bool), "")])
            batch.drop(self._filter.codes.among_labels(batch.labels[column], column))
        for column, gaps in self._request.gaps.items():
            reason = f"with no value in column {self._table.label(column)}"
            batch.drop([(reason, gaps[batch.rows], "")])
        if len(batch):
            self._to_numbers(batch)
        if self._calms and len(batch):
            batch.drop([self._calms.among(batch.values[:, 0], batch.labels[self._calms.column])])
        if self.choice.coords in COMPONENTS and len(batch):
            moves = np.asarray(batch.values[:, :2].any(axis=1))
            batch.drop([("of calm, with both components 0", ~moves, "")])
        if self._magic and self._directions and len(batch):
            groups = batch.labels[self.grouping.column] if self.grouping else None
            vectors = self._directions.vectors(batch.values)
            batch.drop(self._magic.unwanted(batch.labels, vectors, groups))
        if self._parts and len(batch):
            has_parts = np.asarray(batch.values[:, : len(self._columns)].any(axis=1))
            batch.drop([("with every part zero", ~has_parts, "")])
        if not len(batch):
            return None
        values = batch.values[:, : len(self.choice.columns)]
        return PointBlock(
            self._checked(self._manifold, self._points(values, batch.lines), batch.lines),
            self._checked_weights(batch.values[:, -1], batch.lines) if self._weights else None,
            self.grouping.assign(batch.labels[self.grouping.column]) if self.grouping else None,
            batch.rows,
        )

    def _points(self, values: Array, lines: Cells) -> Array:
        if self._directions:
            points = self._directions.points(values)
            is_doubled = self._request.axial and self.choice.coords in CIRCULAR
            return doubled(points) if is_doubled else points
        if self._parts:
            return self._parts.points(values, lines)
        if self._request.normalize or not _is_sphere(self._manifold):
            self._codes |= extreme_codes(values)
        if self.choice.coords in MATRICES:
            return to_matrices(values, self.choice.coords)
        if self.choice.coords in QUATERNIONS:
            return to_matrices(self._checked(Sphere(3), values, lines), self.choice.coords)
        return values

    def _to_numbers(self, batch: KeptRows) -> None:
        """Turn the cells into coordinates and weights, and leave out the rows that lack one."""
        table, width = self._table, len(self._columns)
        if self._parts:
            batch.values = self._parts.without_traces(self._parts.bare(batch.values), batch.lines)
        is_joined = width > len(self.choice.columns)  # its cells are needed as they were written
        if batch.values.dtype == object and table.decimal == "." and not is_joined:
            numbers = cells.plain(batch.values)
            batch.values = batch.values if numbers is None else numbers
        if batch.values.dtype == object or self._request.missing:
            columns = zip(batch.values.T, self._values, strict=True)
            batch.drop(found for each in columns for found in self._filter.codes.found(*each))
        if not len(batch):
            return
        coordinates, weighted = batch.values[:, :width], batch.values[:, width:]
        if self._directions:
            values = self._directions.values(coordinates, batch.lines)
        else:
            values = cells.numbers(table, coordinates, batch.lines, self._columns)
        if self._weights:
            values = np.hstack([values, cells.numbers(table, weighted, batch.lines, self._weights)])
        batch.values = values
        gaps = np.isnan(values)
        if gaps.any():
            batch.drop([(GAPS, np.asarray(gaps.any(axis=1)), "")])

    def _checked(self, manifold: Manifold | None, points: Array, lines: Cells) -> Array:
        if manifold is None:
            return points
        if not self._directions and not _is_sphere(manifold):
            periods = np.array([period or np.inf for period in manifold._periods])
            self._beyond_period |= bool((np.abs(points) > 2 * periods).any())
        try:
            return manifold._conform(points, 0, self._request.normalize)
        except RowError as error:
            message = f"{self._table.place(lines[error.row])} {error.reason}."
            if error.can_normalize and self.choice.coords == "cartesian":
                message += " " + self._other_readings()
            raise InputError(message) from None

    def _other_readings(self) -> str:
        """What else the user may have meant by columns that are not unit vectors."""
        columns = self.choice.columns
        read = f"Columns {self._table.labels(columns)} were read as Cartesian coordinates."
        if others := self.spare.other_readings():
            return " ".join([read, *others])
        systems = PAIRS_OF_ANGLES
        if len(columns) == 2:
            return (
                f"{read} If they are angles, say which with coords= ({systems}); if one is, "
                "choose it with columns=."
            )
        if self._table.names is not None:
            return f"{read} Choose others with columns=, and for angles add coords= ({systems})."
        if len(columns) == 6 and sexagesimal_pair(self._table, list(columns), "lat-lon"):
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


def _is_sphere(manifold: Manifold | None) -> bool:
    """Whether it is a whole sphere, whose points are checked by their lengths alone."""
    return manifold is not None and manifold._kind == "sphere"
