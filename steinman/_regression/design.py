"""From a user's covariates to the columns z of a regression."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from steinman._base.errors import InputError, counted
from steinman._base.linalg import DEPENDENT, null_directions
from steinman._base.types import Array
from steinman._data.alignment import has_labels, is_lazy, paired, unwrapped
from steinman._data.frames import are_numbered, as_arrow, column_names, columns_of
from steinman._data.sample import as_numbers
from steinman._files.covariates import Covariate, Term, read_as, read_covariate
from steinman._files.formats.frame import open_frame
from steinman._files.tables.cells import label
from steinman._files.tables.table import FileTable, damage_reported, listed, quoted

# Beyond this, the variance of a coefficient is too small for a float.
_LARGEST = 1e100

Scaling = tuple[tuple[float, float], ...]
"""The centre and the scale of each column."""


@dataclass(frozen=True)
class Design:
    """The terms of a regression. Each has one column, two for an angle, or one a further level."""

    terms: tuple[Term, ...]
    scaling: Scaling

    @property
    def names(self) -> list[str]:
        return [term.name for term in self.terms]

    @property
    def labels(self) -> list[str]:
        return [text for term in self.terms for text in _labels(term)]

    def spans(self) -> Iterator[tuple[Term, slice]]:
        """Each term with the place of its columns."""
        start = 0
        for term in self.terms:
            yield term, slice(start, start := start + len(_labels(term)))

    def matrix(self, values: Any, X: Any = None) -> Array:
        """The standardised columns (n, k) of new rows, which go by name or else in order."""
        if has_labels(values) and values.ndim == 1 and set(self.names) <= set(values.index):
            values = dict(values)  # one row of a frame
        given, is_named = _arrow_columns(values, X, self.names)
        if not is_named and len(given) == len(self.terms):
            given = dict(zip(self.names, given.values(), strict=True))
        if lacking := [quoted(name) for name in self.names if name not in given]:
            raise InputError(f"The covariates lack {listed(lacking)}, on which the fit depends.")
        tables = (_as_table(term.name, given[term.name]) for term in self.terms)
        found = [read_as(term, table, 0) for term, table in zip(self.terms, tables, strict=True)]
        return self.standardised(np.hstack([columns_for(each) for each in found]))

    def standardised(self, columns: Array) -> Array:
        centres, scales = np.transpose(self.scaling)
        return np.asarray((columns - centres) / scales)

    def as_given(self, standardised: Array) -> Array:
        centres, scales = np.transpose(self.scaling)
        return np.asarray(standardised * scales + centres)


def design_of(values: Any, X: Any, rows: int) -> tuple[Design, Array]:
    """The design that covariates call for, and its standardised columns in the order of X."""
    if isinstance(values, list) and values and isinstance(values[0], Covariate):
        given = values
    else:
        columns = {} if values is None else _arrow_columns(values, X)[0]
        given = [_covariate(name, column) for name, column in columns.items()]
    if not given:
        raise InputError("A regression needs covariates=..., such as a frame or a dict of columns.")
    if (count := len(given[0].values)) != rows:
        raise InputError(f"The covariates have {counted(count, 'row')}, but X has {rows}.")
    given = [_with_levels(each) for each in given]
    terms = tuple(each.term for each in given)
    if (width := sum(len(_labels(term)) for term in terms)) + 1 >= rows:
        widest = max(terms, key=lambda term: len(term.levels or ()))
        why = f" {quoted(widest.name)} has {len(widest.levels)} levels." if widest.levels else ""
        raise InputError(
            f"{counted(rows, 'row')} cannot determine an intercept and "
            f"{counted(width, 'column')} of covariates.{why}"
        )
    matrix = np.hstack([columns_for(each) for each in given])
    design = Design(terms, tuple(map(_scaling, matrix.T)))
    _require_independent(design, matrix)
    return design, design.standardised(matrix)


def _scaling(column: Array) -> tuple[float, float]:
    """Roughly the mean and the spread. They are rounded so that like data share one model."""
    scale = 8.0 ** np.ceil(np.log2(column.std() or 1) / 3 - 1 / 3)
    return float(scale * np.trunc(column.mean() / scale) + 0.0), float(scale)


def columns_for(covariate: Covariate) -> Array:
    term, values = covariate
    if covariate.gaps.any():
        raise InputError(
            f"Row {covariate.gaps.argmax()} of the covariate {quoted(term.name)} is missing."
        )
    if term.levels is not None:
        if unseen := sorted(set(values).difference(term.levels)):
            raise InputError(
                f"The fit saw no level {listed([*map(quoted, unseen)])} of {quoted(term.name)}; "
                f"its levels are {listed([*map(quoted, term.levels)])}."
            )
        return np.array([values == level for level in term.levels[1:]], dtype=float).T
    if term.unit:
        angles = values * term.unit.radians
        return np.column_stack([np.cos(angles), np.sin(angles)])
    if np.abs(values).max() > _LARGEST:
        raise InputError(f"The covariate {quoted(term.name)} exceeds {_LARGEST:g}; rescale it.")
    return values[:, None]


def _labels(term: Term) -> list[str]:
    if term.levels is not None:
        return [f"{term.name}: {level}" for level in term.levels[1:]]
    return [f"cos {term.name}", f"sin {term.name}"] if term.unit else [term.name]


def _arrow_columns(
    values: Any, X: Any, wanted: Sequence[str] | None = None
) -> tuple[dict[str, Any], bool]:
    """The columns of a frame, a dict or an array, and whether they came with names."""
    values = paired(values.compute() if is_lazy(values) else unwrapped(values), X, "covariates")
    keys = list(values) if isinstance(values, Mapping) else column_names(values)
    if keys is not None and len(set(map(str, keys))) < len(keys):
        raise InputError("Two columns of the covariates have the same name.")
    is_named = keys is not None and not are_numbered(keys)
    if is_named and keys and wanted:
        keys = [key for key in keys if str(key) in wanted]
    with damage_reported("The covariates cannot be read", pa.ArrowException, ValueError, TypeError):
        if keys is None and hasattr(values, "to_frame"):
            is_named, columns = False, {values.name or "z1": values}
        elif keys is None:
            array = np.ma.atleast_1d(values)
            if not isinstance(values, np.ndarray) and array.ndim > 1:
                array = as_numbers(values, "covariates")  # beside text, numbers would turn to text
            parts = [values] if array.ndim == 1 else array.T
            columns = {f"z{j}": part for j, part in enumerate(parts, 1)}
        elif isinstance(values, Mapping | np.ndarray) or has_labels(values):
            columns = {k: paired(v, X, str(k)) for k, v in columns_of(values, keys).items()}
        else:
            table = as_arrow(values)
            columns = {key: table[key] for key in keys}
        length = max((len(column) for column in columns.values() if np.ndim(column)), default=1)
        table = as_arrow({k: v if np.ndim(v) else [v] * length for k, v in columns.items()})
    return dict(zip(table.column_names, table.columns, strict=True)), is_named


def _as_table(name: str, column: Any) -> FileTable:
    if pa.types.is_duration(column.type):
        column = pa.array(column.to_numpy() / np.timedelta64(1, "s"))
    if not len(column) or pa.types.is_nested(column.type):
        raise InputError(f"The covariate {quoted(name)} must have rows, and one value in each.")
    return open_frame({name: column})


def _covariate(name: str, column: Any) -> Covariate:
    table = _as_table(name, column)
    if pa.types.is_dictionary(column.type):  # categories have an order of their own
        levels = map(label, column.combine_chunks().dictionary.to_pylist())
        return read_as(Term(name, levels=tuple(dict.fromkeys(levels))), table, 0)
    return read_covariate(table, 0)


def _with_levels(covariate: Covariate) -> Covariate:
    """With the levels that occur: in their given order, or else sorted."""
    term, values = covariate
    if term.levels is None:
        return covariate
    present = set(values) - {""}
    levels = tuple(level for level in term.levels or sorted(present) if level in present)
    if len(levels) == 1:
        raise InputError(f"The covariate {quoted(term.name)} is {quoted(levels[0])} in every row.")
    return Covariate(term._replace(levels=levels), values)


def _require_independent(design: Design, matrix: Array) -> None:
    sizes = np.linalg.norm(matrix, axis=0)
    shares = np.abs(null_directions(matrix - matrix.mean(axis=0), sizes))
    shares = (shares * np.where(sizes > 0, sizes, 1)).max(axis=0, initial=0)
    names = [quoted(term.name) for term, span in design.spans() if shares[span].max() > DEPENDENT]
    if names:
        raise InputError(
            f"The columns of {listed(names)} are collinear, with each other or with the intercept, "
            "so their effects cannot be told apart. Leave a covariate out."
        )
