"""The table by which NumPy evaluates a graph. Another array library needs only a table of its own.

An entry is the function of an operation's arguments. For an operation that has `constants`, it is
a function of those, which returns that function. Matrices may have leading batch axes.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy  # its parts are slow to load, and load on first use

from steinman._base.types import Array, Expr, Symbol
from steinman._symbolic.compile import lambdify

Function = Callable[..., Any]
OperationTable = Mapping[str, Function]

# These need no code to be generated, and so no import of SciPy.
ELEMENTARY = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan", "acosh")
_LOWEST, _EPSILON = np.finfo(float).min, np.finfo(float).eps


def _from_scipy(name: str) -> Function:
    return lambda value: getattr(scipy.special, name)(value)


def _polygamma(order: int) -> Function:
    if not order:
        return _from_scipy("psi")
    factor = (-1.0) ** (order + 1) * math.factorial(order)
    return lambda value: factor * scipy.special.zeta(order + 1, value)


def _power(base: Any, exponent: float) -> Any:
    if exponent == -1:
        return 1 / base
    if exponent % 1:
        return base**exponent
    size = abs(base) ** exponent  # NumPy takes 40 times as long over a negative base
    return np.copysign(size, base) if exponent % 2 else size


def _log_cosh(value: Any) -> Any:
    size = np.abs(value)
    far = size + np.log1p(np.exp(-2 * size)) - math.log(2)
    return np.where(size > 1, far, np.log1p(2 * np.sinh(size / 2) ** 2))[()]


@functools.cache
def _sympy(call: Expr, arguments: Sequence[Symbol]) -> Function:
    """Any other function of sympy's, or a condition as 0 or 1.

    It is NaN where it is not real, and where it overflows, lest a quotient by it pass for zero.
    """
    function = lambdify([call], arguments, ())

    def evaluate(*values: Any) -> Any:
        (result,) = function(*values)
        if np.iscomplexobj(result):
            result = np.where(np.imag(result) == 0, np.real(result), np.nan)
        if np.isinf(result).any():
            result = np.where(np.isinf(result) & np.isfinite(sum(values)), np.nan, result)
        return np.asarray(result, dtype=np.float64)[()]

    return evaluate


def _element(row: int, column: int) -> Function:
    return lambda a: a[row, column] if a.ndim == 2 else a[..., row, column]


def _stack(places: Sequence[int], shape: tuple[int, ...]) -> Function:
    def evaluate(*entries: Any) -> Array:
        shapes = {getattr(entry, "shape", ()) for entry in entries}
        batch = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        result = np.zeros((*batch, math.prod(shape)))
        by_place = result.T if len(batch) < 2 else np.moveaxis(result, -1, 0)
        for place, entry in zip(places, entries, strict=True):
            by_place[place] = entry
        return result.reshape(*batch, *shape)

    return evaluate


def _as_rows(places: Any, factors: Array, source: tuple[int, ...]) -> slice | None:
    """The places as a run of the rows of a column, if that is all they are."""
    if source[1] != 1 or places.shape[1] != 1:
        return None
    is_run = (np.diff(places[:, 0]) == 1).all() and (factors == 1).all()
    return slice(int(places[0, 0]), int(places[-1, 0]) + 1) if is_run else None


def _take(places: Any, factors: Array, source: tuple[int, ...]) -> Function:
    if rows := _as_rows(places, factors, source):
        return lambda a: a[..., rows, :]
    if (factors == 1).all():
        return lambda a: a.reshape(*a.shape[:-2], -1)[..., places]
    return lambda a: np.where(factors, a.reshape(*a.shape[:-2], -1)[..., places] * factors, 0.0)


def _spread(places: Any, factors: Array, shape: tuple[int, ...]) -> Function:
    """The transpose of `_take`."""
    rows = _as_rows(places, factors, shape)

    def padded(a: Array) -> Array:
        result = np.zeros((*a.shape[:-2], *shape))
        result[..., rows, :] = a
        return result

    def evaluate(a: Array) -> Array:
        batch = a.shape[:-2]
        result = np.zeros((math.prod(shape), *reversed(batch)))
        np.add.at(result, places.ravel(), (a * factors).reshape(*batch, -1).T)
        return result.T.reshape(*batch, *shape)

    return padded if rows else evaluate


def _inverse(a: Array) -> Array:
    """NaN for each matrix that is singular."""
    try:
        return np.asarray(np.linalg.inv(a), dtype=np.float64)
    except np.linalg.LinAlgError:
        return np.full(a.shape, np.nan) if a.ndim == 2 else np.array(list(map(_inverse, a)))


def randomly_rounded(rng: np.random.Generator) -> OperationTable:
    """`NUMPY` with a random error of the size of rounding in each result, the same in every row."""

    def rounded(function: Function) -> Function:
        return lambda *values: function(*values) * (1 + _EPSILON * rng.integers(-2, 3))

    arithmetic = ("add", "subtract", "multiply", "absorbing-multiply", "inner", "power")
    inexact = (*arithmetic, "exp", "log", "log-cosh", "log-gamma", *ELEMENTARY)
    return {
        **NUMPY,
        **{name: rounded(NUMPY[name]) for name in inexact},
        "sympy": lambda *constants: rounded(_sympy(*constants)),
        "function": rounded,
    }


NUMPY: OperationTable = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "absorbing-multiply": lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b)[()],
    "power": _power,
    "exp": np.exp,
    "log": np.log,
    "log-abs": lambda value: np.log(np.abs(value)),
    "log-cosh": _log_cosh,
    "log-gamma": _from_scipy("gammaln"),
    "polygamma": _polygamma,
    "gamma-sign": _from_scipy("gammasgn"),
    "sign": np.sign,
    "size": lambda value: np.abs(value) + (value == 0),
    "at-least": lambda a, b: 1.0 * (a >= b),
    "guard": lambda value: value - value,
    "largest": lambda a, b: np.maximum(np.maximum(a, b), _LOWEST),  # finite, to be subtracted
    **{name: getattr(np, name) for name in ELEMENTARY},
    "sympy": _sympy,
    "function": lambda function: function,
    "element": _element,
    "stack": _stack,
    "take": _take,
    "spread": _spread,
    "matmul": np.matmul,
    "transpose": lambda a: a.mT,
    "scale": lambda number, a: np.asarray(number)[..., None, None] * a,
    "inner": lambda a, b: np.vecdot(a.reshape(*a.shape[:-2], -1), b.reshape(*b.shape[:-2], -1)),
    "inverse": _inverse,
    "determinant-sign": lambda a: np.linalg.slogdet(a).sign,
    "log-determinant": lambda a: np.linalg.slogdet(a).logabsdet,
}
