"""The one reader of files, for Python and the command line."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from steinman._files.directions.rows import Request, Rows
from steinman._files.formats.detection import Source, open_table
from steinman._files.spool import Spool, split
from steinman._files.tables.lookup import Column
from steinman._files.tables.table import Cells
from steinman._geometry.manifold import Manifold
from steinman._geometry.observations import Observations


def read(
    source: Source,
    *,
    columns: Sequence[str | int] | str | int | None = None,
    coords: str | None = None,
    radians: bool = False,
    weights: str | int | None = None,
    where: Mapping[Any, object] | None = None,
    normalize: bool = False,
    manifold: Any = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Observations:
    """Read points from a CSV, TSV, whitespace, MagIC, xlsx, .npy or Parquet file.

    A column is given by its name, in any letter case, or by its number counted from 1.

    Parameters
    ----------
    source : path, open file, or "-" for standard input
    columns : sequence, or str such as "lat,lon" or "2-769", optional
        The columns of the points. By default the header decides.
    coords : str, optional
        "cartesian", "lat-lon", "colat-lon", "ra-dec", "dec-inc", "trend-plunge", "strike-dip",
        "dipdir-dip", "angle" or "torus". By default the header decides.
    radians : bool
        Whether angles are in radians. A unit in the header says so too.
    weights : str or int, optional
        The column of frequency weights.
    where : mapping, optional
        Keep the rows that have, in each of these columns, the value or one of a list of values.
    normalize : bool
        Scale Cartesian rows to unit length.
    manifold : Manifold or geomstats object, optional
        Where the points lie, if not on a sphere.
    sheet : str or int, optional
        The sheet of a workbook or the table of a MagIC file.
    encoding : str, optional
        The encoding of a text file. By default it is detected.
    decimal : {".", ","}, optional
        The decimal mark. By default it is detected.

    Returns
    -------
    Observations
        The `points` and `weights`, and a `description` of what was read. `steinman.fit` takes it
        in place of an array.

    Raises
    ------
    InputError
        If the file cannot be read, or could be read in more than one way.

    Warns
    -----
    SteinmanWarning
        If rows were left out, or the angles look to be in another unit.
    """
    request = _request(columns, coords, radians, weights, None, where, normalize, manifold)
    return read_request(source, request, sheet, encoding, decimal)[""]


def read_groups(
    source: Source,
    by: str | int,
    *,
    columns: Sequence[str | int] | str | int | None = None,
    coords: str | None = None,
    radians: bool = False,
    weights: str | int | None = None,
    where: Mapping[Any, object] | None = None,
    normalize: bool = False,
    manifold: Any = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> dict[str, Observations]:
    """Read a file as `steinman.read` does, and divide its rows by the values of a column.

    Parameters
    ----------
    source : path, open file, or "-" for standard input
    by : str or int
        The column of labels. The other parameters are those of `steinman.read`.

    Returns
    -------
    dict of Observations
        The groups by label, in order of appearance.
    """
    request = _request(columns, coords, radians, weights, by, where, normalize, manifold)
    return read_request(source, request, sheet, encoding, decimal)


def read_request(
    source: Source,
    request: Request,
    sheet: str | int | None,
    encoding: str | None,
    decimal: str | None,
) -> dict[str, Observations]:
    """The observations of each group. Without `by` there is one, whose label is empty."""
    with open_table(source, sheet, encoding, decimal) as table:
        rows = Rows(table, request)
        if table.matrix is not None and rows.is_whole_matrix and _has_no_gaps(rows):
            rows.conclude()
            groups: dict[str, tuple[Cells, Cells | None]] = {"": (table.matrix, None)}
        else:
            groups = _gather(rows)
    coords, columns, _ = rows.choice
    names = tuple(map(table.name, columns))
    return {
        label: Observations(
            points, weights, coords, rows.radians, names, rows.describe(len(points))
        )
        for label, (points, weights) in groups.items()
    }


def _request(
    columns: Sequence[Column] | Column | None,
    coords: str | None,
    radians: bool,
    weights: Column | None,
    by: Column | None,
    where: Mapping[Any, object] | None,
    normalize: bool,
    manifold: Any,
) -> Request:
    if isinstance(columns, str):
        columns = columns.split(",")
    elif isinstance(columns, int):
        columns = [columns]
    if manifold is not None and not isinstance(manifold, Manifold):
        from steinman._families.registry import manifold as as_manifold

        manifold = as_manifold(manifold)
    return Request(
        columns, coords, radians, weights, by, where or {}, normalize, lambda d: manifold
    )


def _has_no_gaps(rows: Rows) -> bool:
    return not any(rows.left_out for _ in rows) and not rows.left_out


def _gather(rows: Rows) -> dict[str, tuple[Cells, Cells | None]]:
    points, weights, groups = Spool(), Spool(), Spool()
    is_weighted = False
    for block in rows:
        points.append(block.points)
        if block.weights is not None:
            is_weighted = True
            weights.append(block.weights)
        if block.groups is not None:
            groups.append(block.groups)
    rows.conclude()
    if rows.grouping is None:
        return {"": (points.array(), weights.array() if is_weighted else None)}
    labels, codes = rows.grouping.numbers, groups.array()
    counts = rows.grouping.counts[: len(labels)]
    parts = split(points.array(), codes, counts)
    weight_parts = split(weights.array(), codes, counts) if is_weighted else [None] * len(labels)
    return dict(zip(labels, zip(parts, weight_parts, strict=True), strict=True))
