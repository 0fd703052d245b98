"""Finds the forms vᵀx and xᵀAx in an expression, however it is spelled."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import sympy as sp

from steinman._base.types import Expr, Matrix

# A matrix of covariates up to this size gives a form for each entry; a larger one is written out.
_MOST_ENTRIES = 32

_Test = Callable[[Expr], bool]
T = TypeVar("T")


class InvariantForm(NamedTuple):
    """xᵀMx, Mx or M, for the product M of the factors, as x stands on two sides, one or none."""

    degree: int
    factors: tuple[Matrix, ...]


def forms_of_trace(
    matrix: Matrix, point: Matrix, varies: _Test, moves: _Test
) -> list[tuple[Expr, list[InvariantForm]]] | None:
    """A trace as a sum of numbers times products of forms; None if x is inside something else."""
    products = _products(matrix, point, varies, moves)
    if products is None:
        return None
    return [(number, list(_forms(factors, point))) for number, factors in products]


def _products(
    matrix: Matrix, point: Matrix, varies: _Test, moves: _Test
) -> list[tuple[Expr, list[Matrix]]] | None:
    """The matrix multiplied out, until each factor is x, xᵀ or the same in every row."""
    if not varies(matrix) or matrix in (point, point.T):
        return [(sp.S.One, [matrix])]
    if isinstance(matrix, sp.MatrixBase) and not moves(matrix) and len(matrix) <= _MOST_ENTRIES:
        units = (sp.ImmutableMatrix(*matrix.shape, row) for row in sp.eye(len(matrix)).tolist())
        return [(entry, [unit]) for entry, unit in zip(matrix, units, strict=True) if entry != 0]
    if isinstance(matrix, sp.Transpose):
        inner = _products(matrix.arg, point, varies, moves)
        return inner and [(c, [f.T for f in reversed(factors)]) for c, factors in inner]
    if not isinstance(matrix, sp.MatAdd | sp.MatMul):
        return None
    parts: list[Any] = [
        _products(arg, point, varies, moves) if arg.is_Matrix else [(arg, [])]
        for arg in matrix.args
    ]
    result: list[tuple[Expr, list[Matrix]]] = [] if matrix.is_MatAdd else [(sp.S.One, [])]
    for part in parts:
        if part is None:
            return None
        if matrix.is_MatAdd:
            result += part
        else:
            result = [(a * b, left + right) for a, left in result for b, right in part]
    return result


def scalar_factors(factors: Sequence[T], columns: Callable[[T], Any]) -> list[tuple[T, ...]]:
    """The numbers whose product is a trace; none if the factors never narrow to one column.

    A trace is cyclic, so the last number may run on into the first factors.
    """
    ends = [i + 1 for i, factor in enumerate(factors) if columns(factor) == 1]
    if not ends:
        return []
    twice = (*factors, *factors)
    return [twice[start:stop] for start, stop in pairwise([*ends, ends[0] + len(factors)])]


def _forms(factors: list[Matrix], point: Matrix) -> Iterator[InvariantForm]:
    """The forms whose product is the trace of the factors."""
    pieces = scalar_factors(factors, lambda factor: factor.cols)
    if not pieces:
        yield InvariantForm(0, tuple(factors))
    for piece in pieces:
        left, right = piece[0] == point.T, piece[-1] == point
        inner = piece[left : len(piece) - right]
        if left and not right:
            inner = tuple(factor.T for factor in reversed(inner))
        yield InvariantForm(left + right, inner)


def monomials(
    term: Expr, coordinate: Callable[[Expr], int | None], varies: Callable[[Expr], bool]
) -> list[tuple[tuple[int, ...], list[Expr]]] | None:
    """A term such as c·x₀, c·x₀x₁ or x₀·(a·x₁ + b·x₂), as coordinates and constant factors.

    None for any other. A multiple of a sum is left whole, since that sum is the invariant.
    """
    indices: list[int] = []
    constant, sums = [], []
    for factor in sp.Mul.make_args(term):
        base, power = factor.as_base_exp()
        if not varies(factor):
            constant.append(factor)
            continue
        index = coordinate(base) if power in (1, 2) else None
        if index is not None:
            indices += [index] * int(power)
        elif factor.is_Add:
            sums.append(factor)
        else:
            return None
    if not sums:
        return [(tuple(indices), constant)] if len(indices) <= 2 else None
    if len(sums) > 1 or len(indices) != 1:
        return None
    found = []
    for part in sums[0].args:
        inner = monomials(part, coordinate, varies)
        if inner is None or any(len(more) > 1 for more, _ in inner):
            return None
        found += [((*indices, *more), constant + factors) for more, factors in inner]
    return found
