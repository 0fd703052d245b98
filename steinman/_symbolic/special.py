"""Logarithms of special functions, whose derivatives of any order keep their digits.

Each has a formula for every region of its arguments. A formula is a small graph of its own, which
is differentiated like any other and evaluated on the entries in its region. The classes here
evaluate in NumPy; another table reads their fields.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from numpy.polynomial import Polynomial, polynomial

from steinman._base.types import Array
from steinman._symbolic.differentiation import LOG, LOG_GAMMA, call_node, forward
from steinman._symbolic.graph import Graph, Node, Operation, Program

# From this value of √(ν² + z²), so many terms of Debye's expansion are exact to rounding. Below
# it, so are these many of the power series.
_DEBYE_FROM, _DEBYE_TERMS, _SERIES_TERMS = 25.0, 16, 42
# Likewise for the continued fraction of erfc.
_FRACTION_FROM, _FRACTION_TERMS = 5.0, 18
# Where (2/z)^ν exceeds e to this power, K is about to overflow, and its leading term is exact.
_NEAR_POLE = 500.0

_Formula = Callable[..., Node]


@dataclass(frozen=True, eq=False)
class ByRegion:
    """A derivative, of these orders in the arguments. `region` gives the index of the formula.

    It uses only Python's operators, so that it serves any array library.
    """

    region: Callable[..., Any]
    formulas: tuple[_Formula, ...]
    orders: tuple[int, ...]

    def __call__(self, *values: Any) -> Any:
        chosen = np.asarray(self.region(*values))
        if chosen.size and not np.count_nonzero(chosen != chosen.flat[0]):
            found = self.program(int(chosen.flat[0]))(lambda node: values[node.value])[0]
            return found if np.shape(found) == chosen.shape else found + np.zeros(chosen.shape)
        result = np.empty(chosen.shape)
        for index in range(len(self.formulas)):
            if (inside := chosen == index).any():
                result[inside] = _on_entries(self.program(index), values, inside)
        return result

    def program(self, index: int) -> Program:
        return _derivative(self.formulas[index], self.orders)


@functools.cache
def _by_region(
    region: Callable[..., Any], formulas: tuple[_Formula, ...], orders: tuple[int, ...]
) -> Operation:
    def chain(node: Node, i: int, change: Node) -> Node:
        higher = tuple(order + (j == i) for j, order in enumerate(orders))
        return change * node.graph.apply(_by_region(region, formulas, higher), *node.args)

    return Operation("function", chain, constants=(ByRegion(region, formulas, orders),))


def _on_entries(program: Program, values: Sequence[Any], mask: Any) -> Any:
    entries = [np.broadcast_to(v, mask.shape)[mask] if np.ndim(v) else v for v in values]
    return program(lambda node: entries[node.value])[0]


@functools.cache
def _derivative(formula: _Formula, orders: tuple[int, ...]) -> Program:
    return Program([derivative_node(formula, orders)])


def derivative_node(formula: _Formula, orders: tuple[int, ...]) -> Node:
    """In a graph whose inputs are numbered as the arguments are."""
    graph = Graph()
    arguments = [graph.input(i) for i in range(len(orders))]
    result = formula(*arguments)
    for argument, order in zip(arguments, orders, strict=True):
        for _ in range(order):
            result = forward([result], {argument: graph.one})[0] or graph.zero
    return result


def _log(node: Node) -> Node:
    return node.graph.apply(LOG, node)


# The error function


def _erfc_directly(w: Node) -> Node:
    return _log(call_node(sp.erfc, w))


def _erfcx_by_fraction(w: Node) -> Node:
    """Laplace's continued fraction."""
    denominator = w
    for k in range(_FRACTION_TERMS, 0, -1):
        denominator = w + k / 2 * denominator**-1
    return -1.0 * _log(math.sqrt(math.pi) * denominator)


def _erfc_region(w: Any) -> Any:
    return w > _FRACTION_FROM


# log erfc(w), and that plus w².
LOG_ERFC = _by_region(_erfc_region, (_erfc_directly, lambda w: _erfcx_by_fraction(w) - w**2), (0,))
LOG_ERFCX = _by_region(_erfc_region, (lambda w: _erfc_directly(w) + w**2, _erfcx_by_fraction), (0,))


# Bessel functions


@dataclass(frozen=True, eq=False)
class Bivariate:
    """The polynomial Σ cᵢⱼ aⁱ bʲ."""

    table: Array

    def __call__(self, a: Any, b: Any) -> Any:
        left, right = map(np.vander, (np.ravel(a), np.ravel(b)), self.table.shape, (True, True))
        return np.vecdot(left @ self.table, right).reshape(np.shape(a))[()]


@functools.cache
def _debye_sum(orders: tuple[int, int]) -> Operation:
    """A derivative of Σ uₖ(p)/νᵏ, as a polynomial in 1/r and p², where p = ν/r."""
    table: Any = np.zeros((_DEBYE_TERMS, _DEBYE_TERMS))
    u, p = Polynomial([1.0]), Polynomial([0, 1])
    for k in range(_DEBYE_TERMS):
        table[k, : k + 1] = u.coef[k::2]
        u = p**2 * (1 - p**2) * u.deriv() / 2 + ((1 - 5 * p**2) * u).integ() / 8
    for axis, order in enumerate(orders):
        table = polynomial.polyder(table, order, axis=axis)

    def chain(node: Node, i: int, change: Node) -> Node:
        return change * node.graph.apply(_debye_sum((orders[0] + 1 - i, orders[1] + i)), *node.args)

    return Operation("function", chain, constants=(Bivariate(table),))


def _debye(order: Node, square: Node, sign: float) -> Node:
    """Debye's uniform expansion at z² = `square`: log(I/z^ν), or for the sign −1, log(K z^ν/π)."""
    r_squared = order**2 + square
    r = r_squared**0.5
    total = order.graph.apply(_debye_sum((0, 0)), sign * r**-1, order**2 * r_squared**-1)
    return sign * (r - order * _log(order + r)) - 0.5 * _log(2 * math.pi * r) + _log(total)


def _i_by_series(order: Node, square: Node) -> Node:
    coefficients = [order.graph.one]
    for k in range(1, _SERIES_TERMS + 1):
        coefficients.append(coefficients[-1] * (0.25 / k * (order + k) ** -1))
    total = order.graph.zero
    for coefficient in reversed(coefficients):
        total = total * square + coefficient
    return _log(total) - order.graph.apply(LOG_GAMMA, order + 1.0) - math.log(2) * order


def _i_region(order: Any, square: Any) -> Any:
    return 1 * ((order > -1) & (order**2 + square >= _DEBYE_FROM**2)) + 2 * (order <= -1)


# log(I_ν(z)/z^ν) as a function of ν > −1 and z², in which it is smooth at 0.
LOG_BESSEL_I = _by_region(
    _i_region,
    (_i_by_series, lambda order, square: _debye(order, square, 1.0), lambda v, _: v * np.nan),
    (0, 0),
)


@dataclass(frozen=True, eq=False)
class BesselK:
    """K_ν(z) differentiated so many times in ν, for moderate arguments."""

    times: int

    def __call__(self, order: Any, z: Any) -> Array:
        from scipy.special import kv

        if not self.times:
            return np.asarray(kv(order, z))[()]
        # The trapezoid rule on ∫ tⁿ exp(νt − z cosh t)/2 dt, out to where the integrand has died.
        step, end = 0.1, np.log(250 / np.min(z, where=z > 1e-300, initial=1.0))
        odd = np.sinh if self.times % 2 else np.cosh
        total = sum(
            t**self.times * odd(order * t) * np.exp(-z * np.cosh(t))
            for t in np.arange(step, end, step)
        )
        return np.asarray(step * total)[()]


@functools.cache
def _bessel_k(count: int) -> Operation:
    def chain(node: Node, i: int, change: Node) -> Node:
        (order, z), apply = node.args, node.graph.apply
        if i == 0:
            return change * apply(_bessel_k(count + 1), order, z)
        return -0.5 * change * node.graph.sum(apply(node.operation, order + s, z) for s in (-1, 1))

    return Operation("function", chain, constants=(BesselK(count),))


def _k_region(order: Any, z: Any) -> Any:
    is_near_pole, is_far = (
        (z / 2) ** order < math.exp(-_NEAR_POLE),
        order**2 + z**2 >= _DEBYE_FROM**2,
    )
    return 1 * (is_near_pole | is_far) + 1 * is_far


# log K_ν(z), for ν ≥ 0.
LOG_BESSEL_K = _by_region(
    _k_region,
    (
        lambda order, z: _log(z.graph.apply(_bessel_k(0), order, z)),
        lambda order, z: z.graph.apply(LOG_GAMMA, order) - order * _log(0.5 * z) - math.log(2),
        lambda order, z: _debye(order, z**2, -1.0) - order * _log(z) + math.log(math.pi),
    ),
    (0, 0),
)
