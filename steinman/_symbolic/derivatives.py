"""Derivatives as sympy expressions, for formulas that people read."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from steinman._base.types import Expr, Symbol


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
