"""Read the formula of a NumPy function by calling it on symbols."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp

from steinman._base.errors import InputError
from steinman._base.types import Expr, Symbol


class _Traced:
    """An expression with the methods, such as `sqrt`, that NumPy looks for on objects."""

    def __init__(self, expression: Expr) -> None:
        self.expression = expression

    def __bool__(self) -> bool:
        raise TypeError("it branches on the value of the point")


def _method(function: Callable[..., Expr], reflected: bool = False) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        if any(isinstance(operand, np.ndarray) for operand in operands):
            return NotImplemented
        expressions = [_expression(operand) for operand in operands]
        return _Traced(function(*(reversed(expressions) if reflected else expressions)))

    return method


def _expression(value: Any) -> Expr:
    if isinstance(value, _Traced):
        return value.expression
    # Exact constants let the constraints simplify other expressions.
    fraction = sp.Rational(float(value)).limit_denominator(10**6)
    return fraction if float(fraction) == value else sp.Float(float(value))


for _name in ("add", "sub", "mul", "truediv", "pow", "neg", "abs"):
    setattr(_Traced, f"__{_name}__", _method(getattr(operator, _name)))
    setattr(_Traced, f"__r{_name}__", _method(getattr(operator, _name), reflected=True))
for _name in ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "conjugate"):
    setattr(_Traced, _name, _method(getattr(sp, _name)))


def trace(function: Any, symbols: Sequence[Symbol], shape: tuple[int, ...]) -> list[Expr]:
    """The entries of `function(point)`, for a point of the given shape made of the symbols."""
    point = np.array([_Traced(symbol) for symbol in symbols], dtype=object).reshape(shape)
    try:
        return [_expression(entry) for entry in np.ravel(function(point))]
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"The formula of {function.__qualname__} cannot be read ({error}). Write it with "
            "arithmetic and elementary functions, or give the equations to steinman.LevelSet."
        ) from error
