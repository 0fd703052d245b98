"""Checks and derivatives of the expressions that users describe manifolds with."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import sympy as sp

from steinman._base.errors import InputError
from steinman._base.types import Expr, Matrix, Symbol
from steinman._symbolic.compile import as_expression, gradient

# A repr names an expression in full only up to this many characters.
_REPR_WIDTH = 60


def as_coords(coords: Any) -> tuple[Matrix, tuple[int, ...]]:
    """The coordinates as a Matrix, and the shape of a point: (D,) unless they form a table."""
    if isinstance(coords, sp.MatrixSymbol) or not all(
        isinstance(entry, sp.Symbol) for entry in entries(coords)
    ):
        raise InputError(f"coords must be a list or a Matrix of sympy symbols, not {coords!r}.")
    symbols = entries(coords)
    if not symbols or len({symbol.name for symbol in symbols}) < len(symbols):
        raise InputError(f"coords must be one or more symbols with distinct names, not {symbols}.")
    matrix = sp.ImmutableMatrix(symbols if isinstance(coords, sp.Symbol) else coords)
    if 1 in matrix.shape:
        return matrix.reshape(len(symbols), 1), (len(symbols),)
    return matrix, tuple(matrix.shape)


def entries(value: Any) -> list[Any]:
    """The scalars in a value, a matrix or nested lists of them, row by row."""
    if isinstance(value, sp.MatrixExpr):
        value = value.as_explicit()
    if isinstance(value, sp.MatrixBase | sp.Tuple | list | tuple | np.ndarray):
        return [entry for item in value for entry in entries(item)]
    return [value]


def in_coords(value: Any, symbols: Sequence[Symbol], what: str) -> Expr:
    """`value` as a scalar expression that has no symbols other than the coordinates."""
    expression = as_expression(value, what)
    strays = expression.free_symbols - set(symbols)
    if strays:
        stray = min(strays, key=str)
        twin = any(symbol.name == str(stray) for symbol in symbols)
        advice = (
            "A coordinate has the same name but other assumptions; use that very symbol."
            if twin
            else "Substitute a number for it."
        )
        raise InputError(f"{what} contains {stray}, which is not a coordinate. {advice}")
    return expression


def jacobian(expressions: Iterable[Expr], symbols: Sequence[Symbol]) -> Matrix:
    """The derivatives (m, D), taking the symbols to be real whether declared so or not."""
    real = {s: s if s.is_real else sp.Dummy(real=True) for s in symbols}
    back = {new: old for old, new in real.items()}
    rows = []
    for expression in expressions:
        slopes = gradient(expression.xreplace(real), [real[s] for s in symbols])
        rows.append([slope.xreplace(back) for slope in slopes])
    return sp.Matrix(rows)


def possible_poles(expression: Expr, symbols: Iterable[Symbol]) -> list[Expr]:
    """The logarithms, roots and quotients of the symbols. Each is singular where args[0] = 0."""
    powers = [p for p in expression.atoms(sp.Pow) if not (p.exp.is_Integer and p.exp > 0)]
    wanted = set(symbols)
    return [p for p in [*powers, *expression.atoms(sp.log)] if p.args[0].free_symbols & wanted]


def log_slant(constraints: Sequence[Expr], symbols: Sequence[Symbol]) -> Expr:
    """The log-volume of a flat set over that of its shadow on the first independent coordinates."""
    normals = jacobian(constraints, symbols)
    if normals.free_symbols or not normals:
        return sp.S.Zero
    # Reversed, the first coordinates are free. The echelon form is (I, M) up to their order, so the
    # set's Gram determinant is det(I + MᵀM) = det(I + MMᵀ), which has a row for each constraint.
    echelon, pivots = normals[:, ::-1].rref()
    independent = echelon[: len(pivots), :]
    return sp.log((independent * independent.T).det()) / 2


def abbreviate(expressions: Sequence[Any], noun: str) -> str:
    """The expressions for a repr, or just their number if they are long."""
    text = ", ".join(map(str, expressions))
    if len(text) <= _REPR_WIDTH:
        return text
    return f"{text[:_REPR_WIDTH]}..." if len(expressions) == 1 else f"<{len(expressions)} {noun}>"
