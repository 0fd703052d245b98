"""A model's covariates: their symbols, and users' values as a table with a column for each."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from steinman._base.errors import InputError, counted
from steinman._base.types import Array, Expr, Mask, Symbol
from steinman._data.alignment import has_labels, paired
from steinman._data.frames import are_numbered, column_names, columns_of
from steinman._data.sample import as_numbers
from steinman._models.layout import by_name

# What a symbol's assumptions promise, on which sympy has already simplified the density.
_ASSUMPTIONS: dict[str, Callable[[Array], Mask]] = {
    "positive": lambda z: z > 0,
    "negative": lambda z: z < 0,
    "nonnegative": lambda z: z >= 0,
    "nonpositive": lambda z: z <= 0,
    "nonzero": lambda z: z != 0,
    "integer": lambda z: z == np.round(z),
}


def declared_covariates(covariates: Any) -> dict[str, Any]:
    """The `covariates` of a `Model`, by name."""
    try:
        return by_name(() if covariates is None else covariates, "covariate")
    except TypeError:
        raise InputError(f"covariates must list sympy symbols, not {covariates!r}.") from None


class Covariates:
    """Named scalars, vectors and matrices of known shapes. Their k entries are the `symbols`."""

    def __init__(self, declared: Mapping[str, Any]) -> None:
        self.names = tuple(declared)
        self._explicit = {
            template: sp.ImmutableMatrix(template.shape[0], template.shape[1], _entries(template))
            for template in declared.values()
            if isinstance(template, sp.MatrixSymbol)
        }
        self.entries = {name: _entries(template) for name, template in declared.items()}
        self.symbols: list[Symbol] = [s for entries in self.entries.values() for s in entries]
        for symbol in self.symbols:
            if not symbol.is_Symbol or self.symbols.count(symbol) > 1:
                raise InputError(f"Covariates must be distinct symbols, which {symbol} is not.")
        self.keys = {symbol: ("z", j) for j, symbol in enumerate(self.symbols)}

    def __len__(self) -> int:
        return len(self.symbols)

    def __str__(self) -> str:
        return ", ".join(self.names)

    def written_out(self, expression: Expr) -> Expr:
        """The expression with the entries of each MatrixSymbol in its place."""
        return expression.xreplace(self._explicit) if self._explicit else expression

    def probes(self, count: int) -> Array:
        """Values (count, k) near ±1, at which a formula can be tried before there are data."""
        signs = [-1.0 if symbol.is_nonpositive else 1.0 for symbol in self.symbols]
        values = np.random.default_rng(1).uniform(0.5, 1.5, (count, len(self))) * signs
        return np.where([bool(s.is_integer) for s in self.symbols], np.round(2 * values), values)

    def table(self, values: Any, X: Any, rows: int) -> Array:
        """(rows, k), from an array, or from a dict or any frame by name, in the order of X."""
        if (named := self._by_name(values)) is None:
            table = _block(paired(values, X, "covariates"), "covariates", rows, len(self))
        else:
            table = np.hstack(
                [
                    _block(paired(value, X, name), f"the covariate {name}", rows, width)
                    for name, value, width in named
                ]
            )
        self._require_valid(table, lambda row: f"Row {row} of the covariate")
        return table

    def row(self, values: Any) -> Array:
        """(k,), from one value of each covariate: in order, or by name."""
        if hasattr(values, "_asdict") and self._find(values._asdict()) is not None:
            values = {key: value for key, value in values._asdict().items() if self.holds(key)}
        if has_labels(values) and values.ndim == 1 and self._find(dict(values)) is not None:
            values = dict(values)
        if isinstance(values, Mapping):
            for key in values:
                if not self.holds(key):
                    raise InputError(f"{key} is not a covariate; the model has {self}.")
        parts = []
        for name, value, width in self._by_name(values) or [(str(self), values, len(self))]:
            parts.append(as_numbers(value, f"the covariate {name}").astype(float).ravel())
            if len(parts[-1]) != width:
                raise InputError(
                    f"A distribution needs {counted(width, 'number')} for {name}, not "
                    f"{len(parts[-1])}. For several rows, make one distribution for each."
                )
        row = np.concatenate(parts)
        self._require_valid(row[None], lambda _: "The covariate")
        return np.asarray(row)

    def holds(self, key: Any) -> bool:
        """Whether a name or a symbol is that of a covariate, or of an entry of one."""
        return self._name(key) in {*self.names, *map(str, self.symbols)}

    def _name(self, key: Any) -> str:
        if isinstance(key, sp.MatrixBase):
            return next((n for n, entries in self.entries.items() if entries == list(key)), "")
        return str(key)

    def _by_name(self, values: Any) -> list[tuple[str, Any, int]] | None:
        """Each part with its name and width; None for values that go by position."""
        is_dict = isinstance(values, Mapping)
        if (keys := list(values) if is_dict else column_names(values)) is None:
            return None
        own = list(filter(self.holds, keys))
        if own and (found := self._find(columns_of(values, own))) is not None:
            return found
        # Columns go by position only where no other order could have been meant.
        is_unnamed = len(self.names) == 1 or are_numbered(keys)
        if is_unnamed and len(keys) == len(self) and not (is_dict or own):
            return None
        raise InputError(
            f"The model's covariates are {self}, but those given are named "
            f"{', '.join(map(str, keys)) or 'nothing'}. Give each by its name, or all in order."
        )

    def _find(self, values: Mapping[Any, Any]) -> list[tuple[str, Any, int]] | None:
        given, found = {self._name(key): value for key, value in values.items()}, []
        for name, entries in self.entries.items():
            if name in given:
                found.append((name, given[name], len(entries)))
            elif all(str(entry) in given for entry in entries):
                found += [(str(entry), given[str(entry)], 1) for entry in entries]
            else:
                return None
        return found

    def _require_valid(self, table: Array, subject: Callable[[Any], str]) -> None:
        for symbol, column in zip(self.symbols, table.T, strict=True):
            if not (is_finite := np.isfinite(column)).all():
                raise InputError(
                    f"{subject(is_finite.argmin())} {symbol} is missing, NaN or infinite."
                )
            for word, holds in _ASSUMPTIONS.items():
                if getattr(symbol, f"is_{word}") and not (is_met := holds(column)).all():
                    row = is_met.argmin()
                    raise InputError(
                        f"{subject(row)} {symbol} is {column[row]:g}, but it is declared {word}."
                    )


def _entries(template: Any) -> list[Symbol]:
    if not isinstance(template, sp.MatrixSymbol):
        return list(template) if template.is_Matrix else [template]
    rows, columns = map(int, template.shape)
    labels = (f"{i}" if columns == 1 else f"{i}_{j}" for i in range(rows) for j in range(columns))
    return [sp.Symbol(f"{template}_{label}", real=True) for label in labels]


def _block(values: Any, what: str, rows: int, width: int) -> Array:
    array = as_numbers(values, what)
    if array.shape[:1] != (rows,) or array.size != rows * width:
        wanted = f"({rows},)" if width == 1 else f"({rows}, {width})"
        raise InputError(
            f"{what[0].upper()}{what[1:]} must have shape {wanted}, one row for each of X, "
            f"not {array.shape}."
        )
    return np.array(array, dtype=np.float64).reshape(rows, width)
