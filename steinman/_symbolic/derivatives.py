"""Gradients and Hessians of expressions, taken symbolically and evaluated on arrays."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import sympy as sp

from steinman._base.types import Array, Expr, Symbol
from steinman._symbolic.compile import Compiled


def gradient(expression: Expr, symbols: Sequence[Symbol]) -> list[Expr]:
    """The partial derivatives. Term by term, since most terms of a large sum lack most symbols."""
    parts: dict[Symbol, list[Expr]] = {symbol: [] for symbol in symbols}
    for term in sp.Add.make_args(expression):
        for symbol in term.free_symbols & parts.keys():
            parts[symbol].append(_derivative(term, symbol))
    return [sp.Add(*parts[symbol]) for symbol in symbols]


def _derivative(term: Expr, symbol: Symbol) -> Expr:
    """sympy's product rule is slow, and a term that is linear in the symbol needs none."""
    factors = sp.Mul.make_args(term)
    others = [factor for factor in factors if symbol not in factor.free_symbols]
    if len(others) == len(factors) - 1 and symbol in factors:
        return sp.Mul(*others)
    return term.diff(symbol)


class Functions:
    """k functions of the coordinates, which may hold parameters, with their derivatives.

    Arrays put the n points last, so that each entry is one contiguous row.
    """

    def __init__(
        self, expressions: Sequence[Expr], coords: Sequence[Symbol], params: Sequence[Symbol] = ()
    ) -> None:
        self.expressions = list(expressions)
        self.coords = tuple(coords)
        self.params = tuple(params)
        self.gradients = [gradient(expression, coords) for expression in expressions]

    def __len__(self) -> int:
        return len(self.expressions)

    @cached_property
    def hessians(self) -> dict[tuple[int, int, int], Expr]:
        """The entries ∂²f_j/∂x_a∂x_b that are not zero, by (j, a, b)."""
        return {
            (j, a, b): second
            for j, firsts in enumerate(self.gradients)
            for a, first in enumerate(firsts)
            if first.free_symbols
            for b, second in enumerate(gradient(first, self.coords))
            if second != 0
        }

    def values_at(self, points: Array, values: Array) -> Array:
        """f as an array (k, n)."""
        return self._compiled_values(points, values)

    def gradients_at(self, points: Array, values: Array) -> Array:
        """∇f as an array (k, D, n)."""
        shape = (len(self), len(self.coords), len(points))
        return self._compiled_gradients(points, values).reshape(shape)

    def hessians_at(self, points: Array, values: Array) -> Array:
        """The entries of `hessians`, in order, as an array (entries, n)."""
        return self._compiled_hessians(points, values)

    def compile(self) -> None:
        """Do the symbolic work now, so that a function that cannot be used is named at once."""
        _ = self._compiled_gradients, self._compiled_hessians

    @cached_property
    def hessian_indices(self) -> np.ndarray[tuple[int, ...], np.dtype[np.intp]]:
        """j, a and b of each entry of `hessians`, as an array (3, entries)."""
        return np.array(list(self.hessians), dtype=np.intp).reshape(-1, 3).T

    @cached_property
    def _compiled_values(self) -> Compiled:
        return Compiled(self.expressions, self.coords, self.params)

    @cached_property
    def _compiled_gradients(self) -> Compiled:
        entries = [entry for row in self.gradients for entry in row]
        return Compiled(entries, self.coords, self.params)

    @cached_property
    def _compiled_hessians(self) -> Compiled:
        return Compiled(list(self.hessians.values()), self.coords, self.params)
