"""The one reader of files, for Python and the command line."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from steinman._base.angles import RAKES
from steinman._base.errors import InputError, counted, quietly, warn
from steinman._base.rotations import ROTATIONS
from steinman._base.units import MONTHS, YEAR, Unit, chosen_unit
from steinman._data.observations import Observations
from steinman._files.covariates import Covariate, read_covariate
from steinman._files.directions.crystals import Symmetry, symmetry_group, warn_of_crystal
from steinman._files.directions.rotations import RELION
from steinman._files.directions.rows import PointReader, ReadRequest
from steinman._files.formats.detection import FileSource, open_table
from steinman._files.tables.clusters import cluster_numbers
from steinman._files.tables.filtering import Where, as_tuple, clauses
from steinman._files.tables.table import Cells, Column, FileTable, find_columns, rows_per_block
from steinman._geometry.manifold import Manifold, kind_of

# Beyond this size, an array goes to a temporary file that vanishes with it.
_MEMORY_BYTES = 1 << 25
# From this many events, the unequal lengths of months alone make a test at 5 % reject over 6 %.
_MANY_IN_MONTHS = 2000


class FileContents(NamedTuple):
    """The observations of each group, and how they were read, as in "as lat-lon: …".

    Without `by` there is one group, whose label is empty. `covariates` hold every row of the table.
    """

    groups: dict[str, Observations]
    convention: str
    covariates: Sequence[Covariate] = ()

    def covariates_of(self, label: str) -> list[Covariate]:
        rows = self.groups[label].rows
        return [Covariate(term, values[rows]) for term, values in self.covariates]


class _GroupArrays(NamedTuple):
    points: Cells
    weights: Cells | None
    rows: range | Cells


def read(
    source: FileSource,
    *,
    columns: Sequence[str | int] | str | int | None = None,
    coords: str | None = None,
    radians: bool = False,
    unit: str | float | None = None,
    missing: object = None,
    weights: str | int | None = None,
    where: Where | None = None,
    normalize: bool = False,
    manifold: Any = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    axial: bool = False,
    rounded: float | None = None,
    symmetry: str | None = None,
) -> Observations:
    """Read points from a table in a file or in memory.

    The file may be text (CSV, TSV, whitespace, MagIC, STAR, VizieR, ECSV, .ctf, .ang or word
    vectors), xlsx, .npy or Parquet, and may be compressed by gzip. Its first bytes decide the
    format. A column is given by its name, in any letter case, or by its number counted from 1.

    Parameters
    ----------
    source : path, open file, frame or array
        The table. "-" stands for standard input.
    columns : str, int or a sequence of them, optional
        The columns of the points, such as `[2, 1]`, "lat,lon" or "2-769". By default the header
        decides.
    coords : str, optional
        The coordinate system. By default the header decides. For directions it is "cartesian",
        "lat-lon", "colat-lon", "ra-dec", "dec-inc", "trend-plunge", "strike-dip", "dipdir-dip",
        "strike-dip-rake", "angle", "azimuth", "wind-uv" or "current-uv". For rotations it is
        "matrix", "matrix-columns", "quaternion", "quaternion-wxyz", "quaternion-xyzw", "bunge", or
        Euler angles with their axes as SciPy spells them: "euler-zxz" for fixed ones, "euler-ZXZ"
        for moving ones, and so on. The others are "torus" and "composition".
    radians : bool
        The same as `unit="rad"`.
    unit : str or float, optional
        "deg", "rad", "gon", "hours", "clock" (hours, reported as a time), "year" (dates), or the
        length of a full turn, such as 36. By default the header decides, and failing that it is
        degrees. A fit reports in this unit.
    missing : number, str, or a list of them, optional
        Codes that stand for no value, such as -99. Their rows are left out.
    weights : str or int, optional
        The column of frequency weights. The counts of a histogram are found without it.
    where : dict, str, or list of str, optional
        Which rows to keep. A dict gives a value, or a list of values, for each of some columns.
        Text gives conditions such as "speed>0", with =, !=, <, <=, > or >=. All must hold, but
        several = on one column are alternatives.
    normalize : bool
        Scale Cartesian rows to unit length. Without it, they must be within 1 % of that.
    manifold : Manifold or geomstats manifold, optional
        Where the points lie, if not on a sphere.
    sheet : str or int, optional
        The sheet of a workbook, or the table of a MagIC, STAR or VizieR file.
    encoding : str, optional
        The encoding of a text file. By default it is detected.
    decimal : str, optional
        The decimal mark, "." or ",". By default it is detected.
    axial : bool
        The rows are axes. A lone angle is doubled for the fit, and reported from 0° to 180°.
    rounded : float, optional
        Each angle stands for a sector of this width, in the unit of the file.
    symmetry : str, optional
        Replace each rotation by its equivalent nearest the mean. It is "cubic", "hexagonal",
        "tetragonal", "trigonal", "orthorhombic", "monoclinic" or "triclinic", or a group of SciPy's
        such as "D6".

    Returns
    -------
    Observations
        The `points` and `weights`, and a `description` of what was read. `steinman.fit` takes it in
        place of an array.

    Raises
    ------
    InputError
        If the file cannot be read, or could be read in more than one way.

    Warns
    -----
    SteinmanWarning
        If rows were left out, the angles look to be in another unit or to be axes, or a column of
        angles, counts or dates was not used.

    Examples
    --------
    >>> import steinman
    >>> places = steinman.read({"lat": [30, 45, 60], "lon": [10, 20, 90]})
    >>> print(places.coords, places.points[0].round(2))
    lat-lon [0.85 0.15 0.5 ]
    """
    chosen = chosen_unit(unit, radians)
    request = _request(columns, coords, chosen, missing, weights, None, where, normalize, manifold)
    request = replace(request, axial=bool(axial), rounded=rounded, symmetry=symmetry)
    return read_request(source, request, sheet, encoding, decimal).groups[""]


def read_groups(
    source: FileSource,
    by: str | int,
    *,
    columns: Sequence[str | int] | str | int | None = None,
    coords: str | None = None,
    radians: bool = False,
    unit: str | float | None = None,
    missing: object = None,
    weights: str | int | None = None,
    where: Where | None = None,
    normalize: bool = False,
    manifold: Any = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    axial: bool = False,
    rounded: float | None = None,
    symmetry: str | None = None,
) -> dict[str, Observations]:
    """Read a table as `steinman.read` does, and divide its rows by the values of a column.

    Parameters
    ----------
    source : path, open file, frame or array
        The table. "-" stands for standard input.
    by : str or int
        The column of labels.
    columns : str, int or a sequence of them, optional
        As for `steinman.read`.
    coords : str, optional
        As for `steinman.read`.
    radians : bool
        As for `steinman.read`.
    unit : str or float, optional
        As for `steinman.read`.
    missing : number, str, or a list of them, optional
        As for `steinman.read`.
    weights : str or int, optional
        As for `steinman.read`.
    where : dict, str, or list of str, optional
        As for `steinman.read`.
    normalize : bool
        As for `steinman.read`.
    manifold : Manifold or geomstats manifold, optional
        As for `steinman.read`.
    sheet : str or int, optional
        As for `steinman.read`.
    encoding : str, optional
        As for `steinman.read`.
    decimal : str, optional
        As for `steinman.read`.
    axial : bool
        As for `steinman.read`.
    rounded : float, optional
        As for `steinman.read`.
    symmetry : str, optional
        As for `steinman.read`. Each group has its own mean, at the equivalent nearest the first
        group's.

    Returns
    -------
    dict of Observations
        The groups by label, in order of appearance. The labels are text.
    """
    chosen = chosen_unit(unit, radians)
    request = _request(columns, coords, chosen, missing, weights, by, where, normalize, manifold)
    request = replace(request, axial=bool(axial), rounded=rounded, symmetry=symmetry)
    return read_request(source, request, sheet, encoding, decimal).groups


def read_request(
    source: FileSource,
    request: ReadRequest,
    sheet: str | int | None,
    encoding: str | None,
    decimal: str | None,
) -> FileContents:
    with open_table(source, sheet, encoding, decimal) as table:
        on = [column for wanted in request.on for column in find_columns(table, wanted)]
        covariates = [read_covariate(table, i, request.missing, request.unit) for i in on]
        request = replace(request, gaps=dict(zip(on, (c.gaps for c in covariates), strict=True)))
        rows = PointReader(table, request)
        symmetry = _symmetry(table, request, rows)
        if table.matrix is not None and rows.is_whole_matrix and _keeps_every_row(rows):
            rows.conclude()
            arrays = {"": _GroupArrays(table.matrix, None, range(rows.total))}
        else:
            rows, arrays = _reconsidered(table, request, rows, _gather(rows))
        kept = {label: group.rows for label, group in arrays.items()}
        clusters = cluster_numbers(table, rows.clusters[0], kept) if rows.clusters else {}
    if symmetry:
        for label, (points, weights, places) in arrays.items():
            reduced = symmetry.reduce(points, weights, _allocate(points.shape, float))
            arrays[label] = _GroupArrays(reduced, weights, places)
    coords, columns, _ = rows.choice
    names, convention = tuple(map(table.name, columns)), rows.describe()
    groups = {
        label: Observations(
            group.points.reshape(-1, 3, 3) if coords in ROTATIONS else group.points,
            group.weights,
            "trend-plunge" if coords == RAKES else coords,
            columns=names,
            description=f"Read {counted(len(group.points), 'row')} {convention}",
            unit=rows.unit.spec,
            rows=group.rows,
            total_rows=rows.total,
            left_out=dict(rows.omissions.counts),
            axial=request.axial,
            rounded=rows.rounded,
            symmetry=request.symmetry,
            clusters=clusters.get(label),
        )
        for label, group in arrays.items()
    }
    return FileContents(groups, convention, covariates)


def _reconsidered(
    table: FileTable, request: ReadRequest, rows: PointReader, arrays: dict[str, _GroupArrays]
) -> tuple[PointReader, dict[str, _GroupArrays]]:
    """Read again where only the rows show what was meant, and say what was not used."""

    def again(**changes: Any) -> None:
        nonlocal request, rows, arrays
        request = replace(request, **changes)
        with quietly():  # the first reading gave the warnings
            rows = PointReader(table, request)
            arrays = _gather(rows)

    if request.weights is None:
        bins, points = rows.count, (group.points for group in arrays.values())
        counts = rows.spare.histogram_counts(points, request.axial)
        if counts is not None:
            again(weights=counts + 1)
            gaps = (
                f" It has none in {counted(bins - rows.count, 'row')}." if rows.count < bins else ""
            )
            warn(
                f"Read the table as a histogram, with the counts of column {table.label(counts)}; "
                f"confirm that with weights={table.name(counts)!r}.{gaps}"
            )
    if rows.unit == MONTHS and request.unit is None and rows.choice.coords == "angle":
        n = sum(len(g.points) if g.weights is None else g.weights.sum() for g in arrays.values())
        if n >= _MANY_IN_MONTHS and request.true_months:
            again(unit=YEAR, columns=[rows.choice.columns[0] + 1])
        elif n >= _MANY_IN_MONTHS:
            warn(
                "Read the months as equally long, which in so many rows may pass for a season; "
                "for their true lengths, pass unit='year'."
            )
    rows.spare.warn(rows.count, request.weights is not None)
    return rows, arrays


def _symmetry(table: FileTable, request: ReadRequest, rows: PointReader) -> Symmetry | None:
    coords, columns, _ = rows.choice
    are_rotations = coords in ROTATIONS or request.kind == "rotations"
    if request.symmetry is None:
        if are_rotations:
            warn_of_crystal(table)
        return None
    group = symmetry_group(request.symmetry)
    if not are_rotations:
        raise InputError(f"symmetry= is for rotations, not {coords}; name them with coords=.")
    table.notes.append(f"each as its equivalent nearest the mean, by {request.symmetry} symmetry")
    # RELION's first turn is about the axis of the particle, and Bunge's last about the crystal's.
    return Symmetry(group, on_left=table.header(columns[0]).key in RELION)


def _request(
    columns: Sequence[Column] | Column | None,
    coords: str | None,
    unit: Unit | None,
    missing: object,
    weights: Column | None,
    by: Column | None,
    where: Where | None,
    normalize: bool,
    manifold: Any,
) -> ReadRequest:
    if isinstance(columns, str):
        columns = columns.split(",")
    elif isinstance(columns, int):
        columns = [columns]
    if manifold is not None and not isinstance(manifold, Manifold):
        from steinman._families.registry import manifold as as_manifold

        manifold = as_manifold(manifold)
    codes = () if missing is None else as_tuple(missing)
    kind = None if normalize else "any"
    if manifold is not None:  # the plain numbers of a torus are radians, as in an array
        is_named = manifold._kind == "simplex" or kind_of(manifold) == "rotations"
        kind = kind_of(manifold) if is_named else None
    conditions = clauses(where)
    request = ReadRequest(
        columns, coords, unit, weights, by, conditions, codes, normalize, lambda d: manifold, kind
    )
    is_torus = manifold is not None and set(manifold._periods) == {math.tau}
    return replace(request, angles=manifold._size) if is_torus else request


def _keeps_every_row(rows: PointReader) -> bool:
    for _ in rows:
        if rows.count < rows.total:
            break
    return rows.count == rows.total


def _gather(rows: PointReader) -> dict[str, _GroupArrays]:
    points, weights, groups, places = _Spool(), _Spool(), _Spool(), _Spool()
    unbroken = 0  # the first rows need no list of places for as long as none is left out
    for block in rows:
        points.append(block.points)
        if block.weights is not None:
            weights.append(block.weights)
        if block.groups is not None:
            groups.append(block.groups)
        if rows.count == rows.total and rows.grouping is None:
            unbroken = rows.count
            continue
        for start in range(0, unbroken, rows_per_block(1)):
            places.append(np.arange(start, min(start + rows_per_block(1), unbroken)))
        unbroken = 0
        places.append(block.rows)
    rows.conclude()
    if rows.grouping is None:
        kept = range(unbroken) if unbroken else places.array()
        return {"": _GroupArrays(points.array(), weights.array() if weights.rows else None, kept)}
    labels, codes = rows.grouping.numbers, groups.array()
    split = partial(_by_group, groups=codes, counts=rows.grouping.counts[: len(labels)])
    weight_parts = split(weights.array()) if weights.rows else [None] * len(labels)
    parts = map(_GroupArrays, split(points.array()), weight_parts, split(places.array()))
    return dict(zip(labels, parts, strict=True))


class _Spool:
    """Blocks of rows gathered into one array, on disk where it is large.

    The first block sets the shape of a row and the type.
    """

    def __init__(self) -> None:
        self._memory = bytearray()  # it grows in place, which spares a second copy of every row
        self._file: IO[bytes] | None = None
        self._empty: Cells | None = None
        self.rows = 0

    def append(self, block: Cells) -> None:
        if self._empty is None:
            self._empty = block[:0].copy()
        self.rows += len(block)
        self._memory += np.ascontiguousarray(block, self._empty.dtype).data
        if self._file is None and len(self._memory) > _MEMORY_BYTES:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115
        if self._file is not None:
            self._file.write(self._memory)
            self._memory.clear()

    def array(self) -> Cells:
        """Every row. Nothing may be appended afterwards."""
        assert self._empty is not None
        dtype, shape = self._empty.dtype, (self.rows, *self._empty.shape[1:])
        if self._file is None:
            return np.frombuffer(self._memory, dtype).reshape(shape)
        with self._file as file:
            file.flush()
            return np.memmap(file, dtype, "r", shape=shape)


def _by_group(array: Cells, groups: Cells, counts: Cells) -> list[Cells]:
    """The rows of each group, in their order. Row i is in group `groups[i]`."""
    result = _allocate(array.shape, array.dtype)
    ends = np.cumsum(counts)
    free = ends - counts  # the next free row of each group
    step = rows_per_block(math.prod(array.shape[1:]))
    for start in range(0, len(array), step):
        codes = np.asarray(groups[start : start + step])
        order = np.argsort(codes, kind="stable")
        here = np.bincount(codes, minlength=len(counts))
        offsets = free - (np.cumsum(here) - here)
        result[offsets[codes[order]] + np.arange(len(codes))] = array[start : start + step][order]
        free = free + here
    return np.split(result, ends[:-1])


def _allocate(shape: tuple[int, ...], dtype: DTypeLike) -> Cells:
    if math.prod(shape) * np.dtype(dtype).itemsize <= _MEMORY_BYTES:
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, dtype, "w+", shape=shape)
