"""From whatever a user passes as X to one source of rows."""

from __future__ import annotations

from typing import Any

from steinman._base.errors import InputError
from steinman._base.units import RADIANS
from steinman._data.alignment import has_labels, is_lazy, is_sparse, labelled_like
from steinman._data.angles import are_angles
from steinman._data.observations import Observations
from steinman._data.sample import CovariateReader, RowSource, as_numbers, as_rows
from steinman._geometry.manifold import Manifold


def as_table(X: Any, allow_sparse: bool = False) -> Any:
    """X as an array, unless it is of a kind that carries more than its numbers."""
    if has_labels(X):
        return labelled_like(X, as_numbers(X))
    is_kept = isinstance(X, Observations) or is_lazy(X)
    return X if is_kept or (allow_sparse and is_sparse(X)) else as_numbers(X)


def shape_of(table: Any) -> tuple[int, ...]:
    """The shape of a table. A Dask collection may not know its length, and 1 stands for that."""
    if not is_lazy(table):
        return tuple((table.points if isinstance(table, Observations) else table).shape)
    if hasattr(table, "chunks"):
        return (1, *table.shape[1:])
    if hasattr(table, "npartitions") and hasattr(table, "ndim"):
        return (1, len(table.columns)) if table.ndim == 2 else (1,)
    raise InputError(f"Pass a Dask array or DataFrame, not a {type(table).__name__}.")


def convention_of(manifold: Manifold, table: Any) -> tuple[str, str | float, bool] | None:
    """A table's system and unit, and whether it holds axes; None for plain coordinates."""
    if are_angles(manifold, shape_of(table)):
        return "angle", RADIANS.spec, False
    return (table.coords, table.unit, table.axial) if isinstance(table, Observations) else None


def row_source(
    manifold: Manifold,
    table: Any,
    weights: Any = None,
    normalize: bool = False,
    covariates: Any = None,
    reader: CovariateReader | None = None,
) -> RowSource:
    """The rows of a table, with a user's arguments. None is read yet."""
    if is_lazy(table):
        from steinman._data.dask import DaskRows

        return DaskRows(manifold, table, weights, normalize, covariates, reader)
    if is_sparse(table):
        from steinman._data.sparse import SparseRows

        return SparseRows(manifold, table, weights, normalize)
    return as_rows(manifold, table, weights, normalize, covariates, reader)
