"""Rewrites expressions so that no part overflows or underflows on the way to a moderate result.

A part that can do so is held as m·eˢ, a mantissa and a log scale, through products, powers and
sums. A logarithm of it is then s + log m, and in a quotient the scales subtract.
"""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import sympy as sp

from steinman._base.types import Expr
from steinman._symbolic import differentiation as operations
from steinman._symbolic import special
from steinman._symbolic.differentiation import Primitive
from steinman._symbolic.dot import unrolled
from steinman._symbolic.graph import ADD, Operation

# A number beyond this size or its reciprocal, and a power beyond this one, get a scale.
_LARGE_NUMBER, _LARGE_POWER = 1e100, 8
_SIGMOIDS = (sp.erf, sp.erfc, sp.tanh)
_OF_GAMMA = (sp.beta, sp.factorial, sp.binomial, sp.RisingFactorial, sp.FallingFactorial)


def _primitive(name: str, operation: Operation) -> Any:
    return type(name, (Primitive,), {"operation": operation})


# What has been rewritten holds these, which are neither rewritten again nor simplified by sympy.
_Exp = _primitive("Exp", operations.EXP)
_Plus = _primitive("Plus", ADD)
_Largest = _primitive("Largest", operations.LARGEST)
_AtLeast = _primitive("AtLeast", operations.AT_LEAST)
_LogOfStep = _primitive("LogOfStep", operations.LOG_OF_STEP)
_Sign = _primitive("Sign", operations.SIGN)
_Size = _primitive("Size", operations.SIZE)
_LogCosh = _primitive("LogCosh", operations.LOG_COSH)
_LogGamma = _primitive("LogGamma", operations.LOG_GAMMA)
_GammaSign = _primitive("GammaSign", operations.GAMMA_SIGN)
_LogErfc = _primitive("LogErfc", special.LOG_ERFC)
_LogErfcx = _primitive("LogErfcx", special.LOG_ERFCX)
_LogBesselI = _primitive("LogBesselI", special.LOG_BESSEL_I)
_LogBesselK = _primitive("LogBesselK", special.LOG_BESSEL_K)


class _Scaled(NamedTuple):
    mantissa: Expr
    scale: Expr = sp.S.Zero


class Stabiliser:
    """Gives an equal expression that is safe to evaluate, or the same one if it is safe already.

    It leaves the arguments of functions to be rewritten when they are translated in their turn.
    """

    def __init__(self) -> None:
        self._rewritten = functools.cache(self._rewrite)
        self._scaled = functools.cache(self._split)

    def __call__(self, expression: Expr) -> Expr:
        return self._rewritten(expression) if expression.args else expression

    def _rewrite(self, expression: Expr) -> Expr:
        if expression.is_Matrix:
            return expression
        if isinstance(expression, sp.log):
            mantissa, scale = self._scaled(expression.args[0])
            return expression if scale == 0 else scale + _log(mantissa)
        if self._may_cancel(expression):
            mantissa, scale = self._scaled(expression)
            return mantissa * (_Exp(scale) if scale.free_symbols else sp.exp(scale))
        if expression.is_Add or expression.is_Mul:
            args = tuple(map(self, expression.args))
            return expression if args == expression.args else expression.func(*args)
        return expression

    def _may_cancel(self, expression: Expr) -> bool:
        """Whether it can be moderate, or have moderate derivatives, where a part of it is not."""
        if expression.is_Pow:
            is_polynomial = expression.exp.is_Integer and expression.exp > 0
            return not is_polynomial and self._scaled(expression.base).scale != 0
        if expression.is_Mul:
            return sum(self._scaled(factor).scale != 0 for factor in expression.args) > 1
        return isinstance(expression, _OF_GAMMA) and not expression.is_number

    def _split(self, expression: Expr) -> _Scaled:
        args = expression.args
        if expression.is_number:
            return _number(expression)
        if isinstance(expression, sp.Sum | sp.Product):
            return self._scaled(unrolled(expression))
        if isinstance(expression, _OF_GAMMA):
            return self._scaled(expression.rewrite(sp.gamma, piecewise=False, deep=False))
        if isinstance(expression, sp.besseli):
            return self._bessel_i(*args)
        if isinstance(expression, sp.Abs) and (inner := self._scaled(args[0])).scale != 0:
            return _Scaled(sp.Abs(inner.mantissa, evaluate=False), inner.scale)
        if expression.is_Pow:
            return _power(self._scaled(args[0]), args[1])
        if expression.is_Add:
            has_sigmoid = any(isinstance(f, _SIGMOIDS) for t in args for f in sp.Mul.make_args(t))
            terms = self._joined(args) if has_sigmoid else list(map(self._scaled, args))
            return _sum(terms) if any(t.scale != 0 for t in terms) else _Scaled(expression)
        if expression.is_Mul:
            factors = list(map(self._scaled, args))
            return _product(factors) if any(f.scale != 0 for f in factors) else _Scaled(expression)
        if isinstance(expression, sp.Piecewise):
            pieces, conditions = zip(*((self._scaled(e), c) for e, c in args), strict=True)
            if any(piece.scale != 0 for piece in pieces):
                columns = (zip(part, conditions, strict=True) for part in zip(*pieces, strict=True))
                return _Scaled(*(sp.Piecewise(*column) for column in columns))
        return _function(expression)

    def _bessel_i(self, order: Expr, z: Expr) -> _Scaled:
        if order.is_number and order <= -1:  # by the recurrence, from orders that have no zeros
            first, second = self._bessel_i(order + 1, z), self._bessel_i(order + 2, z)
            return _sum([_product([_Scaled(2 * (order + 1) / z), first]), second])
        return _product([_power(_Scaled(z), order), _Scaled(sp.S.One, _LogBesselI(order, z**2))])

    def _joined(self, terms: Iterable[Expr]) -> list[_Scaled]:
        """The terms of a sum, with those joined that cancel in a tail, as in 1 + erf(u)."""
        groups: dict[Expr, list[tuple[Expr, Expr]]] = defaultdict(list)
        for number, rest in (term.as_coeff_Mul() for term in terms):
            calls = [
                f for f in sp.Mul.make_args(rest) if isinstance(f, _SIGMOIDS) and not f.is_number
            ]
            call = calls[0] if calls else sp.S.One
            groups[rest / call].append((number, call))
        found = []
        for rest, group in groups.items():
            joined = _from_tails(group) if len(group) > 1 else None
            if joined is None:
                found += [self._scaled(number * call * rest) for number, call in group]
            else:
                found.append(_product([self._scaled(rest), joined]))
        return found


def _function(call: Expr) -> _Scaled:
    one, args = sp.S.One, call.args
    match call:
        case sp.exp():
            return _Scaled(one, args[0])
        case sp.cosh():
            return _Scaled(one, _LogCosh(*args))
        case sp.sinh():
            return _Scaled(sp.tanh(*args), _LogCosh(*args))
        case sp.erfc():
            return _Scaled(one, _LogErfc(*args))
        case sp.gamma():
            return _Scaled(one if args[0].is_positive else _GammaSign(*args), _LogGamma(*args))
        case sp.besselk():  # which is even in its order
            order = abs(args[0]) if args[0].is_number else _Largest(args[0], -args[0])
            return _Scaled(one, _LogBesselK(order, args[1]))
    return _Scaled(call)


def _from_tails(terms: list[tuple[Expr, Expr]]) -> _Scaled | None:
    """Σ c·f, for f that are 1 or sigmoids, with each sigmoid as its limit plus a tail.

    The limits then cancel exactly. None if they cannot cancel.
    """
    constant = sp.Add(*(c for c, f in terms if f == 1))
    sigmoids = [(c, f) for c, f in terms if f != 1]
    if len(sigmoids) == 1:
        ((c, f),) = sigmoids
        options = (_limit_and_tail(c, f, side) for side in (sp.S.One, -sp.S.One))
        return next((tail for limit, tail in options if (constant + limit).is_zero), None)
    nearest = [_limit_and_tail(c, f, 2 * _AtLeast(*f.args, sp.S.Zero) - 1) for c, f in sigmoids]
    total = constant + sp.Add(*(limit for limit, _ in nearest))
    return _sum([_Scaled(_Sign(total), _LogOfStep(total)), *(tail for _, tail in nearest)])


def _limit_and_tail(c: Expr, sigmoid: Expr, side: Expr) -> tuple[Expr, _Scaled]:
    """The limit of c·sigmoid(u) as side·u grows, and what is left of it at u."""
    (u,) = sigmoid.args
    if isinstance(sigmoid, sp.tanh):
        return c * side, _Scaled(-c * side, -side * u - _LogCosh(u))
    if isinstance(sigmoid, sp.erf):
        return c * side, _Scaled(-c * side, _LogErfc(side * u))
    return c * (1 - side), _Scaled(c * side, _LogErfc(side * u))


def _number(number: Expr) -> _Scaled:
    size = abs(number if number.is_Number else number.evalf(20))
    if size.is_Number and size.is_finite and size and not 1 / _LARGE_NUMBER < size < _LARGE_NUMBER:
        return _Scaled(sp.sign(number.evalf()), sp.log(size.evalf(20)))
    return _Scaled(number)


def _power(base: _Scaled, exponent: Expr) -> _Scaled:
    if exponent.is_Float and float(exponent).is_integer():  # the base may then be negative
        exponent = sp.Integer(exponent)
    mantissa, scale = base.mantissa, exponent * base.scale
    if mantissa == 1 or (exponent.is_number and abs(exponent) <= _LARGE_POWER):
        return _Scaled(mantissa**exponent, scale)
    if exponent.is_Integer and not (mantissa.is_Atom and mantissa.is_nonnegative):
        # Where the base is zero, so are the first derivatives of so high a power.
        sign = _Sign(mantissa) ** (sp.sign(exponent) * (2 - exponent % 2))
        return _Scaled(sign, scale + exponent * sp.log(_Size(mantissa)))
    return _Scaled(sp.S.One, scale + exponent * sp.log(mantissa))


def _product(factors: list[_Scaled]) -> _Scaled:
    scale = sp.Add(*(factor.scale for factor in factors))
    terms = sp.Add.make_args(scale)
    for count, call in (term.as_coeff_Mul() for term in terms):
        if isinstance(call, _LogErfc):  # in Φ/φ, the squares cancel here and not in rounding
            square = count * call.args[0] ** 2
            if len(sp.Add.make_args(scale - square)) < len(terms):
                scale += count * (_LogErfcx(*call.args) - call) - square
    return _Scaled(sp.Mul(*(factor.mantissa for factor in factors)), scale)


def _sum(terms: list[_Scaled]) -> _Scaled:
    """The largest scale is taken out."""
    groups = defaultdict(list)
    for mantissa, scale in terms:
        groups[scale].append(mantissa)
    if len(groups) == 1:
        return _Scaled(sp.Add(*groups[terms[0].scale]), terms[0].scale)
    top = functools.reduce(_Largest, groups)
    # Each scale stays whole, so that the largest and its derivatives cancel exactly.
    shares = (sp.Add(*parts) * _Exp(_Plus(scale, -top)) for scale, parts in groups.items())
    return _Scaled(sp.Add(*shares), top)


def _log(mantissa: Expr) -> Expr:
    """With a power taken out, so that ν log κ − log I_ν(κ) has a value at κ = 0."""
    base, exponent = mantissa.as_base_exp()
    is_safe = not exponent.is_Integer or (base.is_Atom and base.is_nonnegative)
    return exponent * sp.log(base) if is_safe else sp.log(mantissa)
