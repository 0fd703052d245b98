"""Sympy expressions: checked, differentiated, and turned into vectorised NumPy functions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from steinman._base.errors import InputError
from steinman._base.types import Array, Expr, Symbol
from steinman._symbolic.dot import written_out
from steinman._symbolic.real import COMPLEX, real_form

_NO_PARAMS = np.empty(0)
# sympy recurses several frames for each level of an expression, and Python allows 1000 frames.
_DEEPEST = 170


def as_expression(value: Any, what: str) -> Expr:
    """`value` as a scalar sympy expression, with its matrices written out in their entries."""
    return written_out(as_scalar(value, what))


def as_scalar(value: Any, what: str) -> Expr:
    """`value` as a scalar sympy expression. Text is refused, since parsing it runs code."""
    try:
        expression = sp.sympify(value, strict=True)
    except sp.SympifyError:
        raise InputError(
            f"{what} must be a sympy expression, not {type(value).__name__}."
        ) from None
    if expression.is_Matrix:
        if expression.shape != (1, 1):
            raise InputError(f"{what} must be a scalar, not a matrix of shape {expression.shape}.")
        explicit = isinstance(expression, sp.MatrixBase)
        expression = expression[0, 0] if explicit else sp.Trace(expression)
    if not isinstance(expression, sp.Expr):
        raise InputError(f"{what} must be an expression with a value, not `{expression}`.")
    _require_shallow(expression, what)
    return real_form(expression, what) if expression.has(*COMPLEX) else expression


def _require_shallow(expression: Expr, what: str) -> None:
    level = [expression]
    for _ in range(_DEEPEST):
        level = list({id(arg): arg for part in level for arg in part.args}.values())
    if level:
        raise InputError(
            f"{what} is nested more than {_DEEPEST} operations deep, which is too deep for sympy "
            "to differentiate. Write a polynomial as a sum of powers, not in Horner's form."
        )


def require_closed_form(expression: Expr, what: str) -> Expr:
    """The expression, unless it holds something that has no formula on arrays."""
    for part in expression.atoms(sp.Integral, sp.Limit, sp.Sum, sp.Product, sp.Function, sp.MatPow):
        if isinstance(part, sp.Integral | sp.Limit):
            cause = "an integral or a limit. Work it out with .doit(), or write a quadrature rule"
        elif isinstance(part, sp.Sum | sp.Product):
            if not sp.Tuple(*part.limits).has(sp.oo, -sp.oo):
                continue
            cause = "infinitely many terms. Give it finite limits that keep all that matter"
        elif part.args and part.args[0].is_Matrix and not (part.is_Matrix and part.exp.is_integer):
            cause = "a function of a matrix. Use products, inverses, traces and determinants"
        else:
            continue
        raise InputError(f"{what} cannot be evaluated, since {part} is {cause}.")
    return expression


class Compiled:
    """Expressions in coordinates and parameters, evaluated on many points at once.

    Calling it with points (n, D) and parameter values (p,) gives an array (len(expressions), n).
    Floating-point faults come back as NaN or infinity, for the caller to explain.
    """

    def __init__(
        self, expressions: Sequence[Expr], coords: Sequence[Symbol], params: Sequence[Symbol] = ()
    ) -> None:
        self._source = ([sp.sympify(e, strict=True) for e in expressions], coords, params)
        expressions = self._source[0]
        self._count = len(expressions)
        # Most entries of a gradient or a Hessian are zero or repeated, so only the rest compile.
        rows: dict[Expr, list[int]] = {}
        for index, expression in enumerate(expressions):
            if expression is not sp.S.Zero:
                rows.setdefault(expression, []).append(index)
        self._rows = list(rows.values())
        self._function = lambdify(list(rows), coords, params)

    def __call__(self, points: Array, values: Array = _NO_PARAMS) -> Array:
        result = np.zeros((self._count, len(points)))
        with np.errstate(all="ignore"):
            columns = self._function(*np.ascontiguousarray(points.T), *values)
        for rows, column in zip(self._rows, columns, strict=True):
            if np.iscomplexobj(column):
                column = np.where(np.imag(column) == 0, np.real(column), np.nan)
            for row in rows:
                result[row] = column
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return Compiled, self._source


def lambdify(expressions: list[Expr], coords: Sequence[Symbol], params: Sequence[Symbol]) -> Any:
    for expression in expressions:
        _refuse_unevaluable(expression)
    # Users' symbols may have any name, and lambdify writes names into source code.
    safe = {s: sp.Symbol(f"_v{i}", **s.assumptions0) for i, s in enumerate([*coords, *params])}
    renamed = [expression.xreplace(safe) for expression in expressions]
    try:
        function = sp.lambdify(
            list(safe.values()), renamed, ["scipy", "numpy"], cse=_cse, docstring_limit=0
        )
        with np.errstate(all="ignore"):
            function(*np.full((len(coords), 2), 0.37), *np.full(len(params), 0.61))
    except (NameError, NotImplementedError, TypeError) as error:
        names = sorted({type(f).__name__ for e in expressions for f in e.atoms(sp.Function)})
        culprit = getattr(error, "name", None) or " or ".join(names)
        raise InputError(
            f"The function {culprit} cannot be evaluated on arrays with NumPy or SciPy; "
            "write it in terms of functions that can."
        ) from error
    return function


def _cse(expressions: list[Expr]) -> Any:
    return sp.cse(expressions, symbols=sp.numbered_symbols("_c"), order="none")


def _refuse_unevaluable(expression: Expr) -> None:
    if expression.has(sp.zoo, sp.nan):
        raise InputError(f"{expression} cannot be evaluated: it divides by zero or is undefined.")
    for call in expression.atoms(AppliedUndef):
        raise InputError(f"The function {call.func} is undefined, so it cannot be evaluated.")
    for derivative in expression.atoms(sp.Derivative):
        raise InputError(
            f"sympy cannot differentiate {derivative.expr}. Use a smooth function; if this one "
            "is smooth for real arguments, declare its symbols with real=True."
        )
    for spike in expression.atoms(sp.DiracDelta):
        raise InputError(
            f"A kink or a step where {spike.args[0]} = 0 (from Abs, sign, Heaviside, Max or Min) "
            "cannot be differentiated as often as the Stein operator needs. Use a smooth function, "
            "or manifold.restrict(...) to cut the density off."
        )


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
    if (
        len(others) == len(factors) - 1
        and (rest := next(f for f in factors if f not in others)).is_Add
    ):
        return sp.Mul(*others, *gradient(rest, [symbol]))
    return term.diff(symbol)
