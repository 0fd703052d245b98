"""The sample mean of an expression, written in named moments and simplified on the manifold."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any

import sympy as sp
from sympy.polys.groebnertools import groebner
from sympy.polys.orderings import grevlex

from steinman._base.types import Expr, Symbol
from steinman._derivation.symbolic.terms import count_terms
from steinman._geometry.manifold import Manifold

# A Gröbner basis finds every simplification, but its cost explodes with the constraints.
_MOST_CONSTRAINTS_FOR_GROEBNER = 3
# Products that give more terms than this, before they are gathered, leave thousands of moments.
_MOST_PRODUCTS = 100_000


class Moment(sp.Symbol):  # type: ignore[misc]
    """The symbol E[f] for the sample mean of f."""

    @classmethod
    def class_key(cls) -> tuple[int, int, str]:
        return 2, 1, cls.__name__  # after plain symbols, so that a product prints as a*E[f]

    def _latex(self, printer: Any) -> str:
        integrand = getattr(self, "integrand", None)  # a symbol pickles as its name alone
        if integrand is None:
            return rf"\mathtt{{{self.name}}}"
        return rf"\mathbb{{E}}\left[{printer._print(integrand)}\right]"  # noqa: SLF001


def sample_means(
    expressions: Sequence[Expr], manifold: Manifold, covariates: Sequence[Symbol]
) -> tuple[list[Expr], dict[Symbol, Expr]]:
    """Each expression's mean as a sum of coefficients times moments, and the moments' integrands.

    The algebra is that of sparse polynomials, in which every part that is not a polynomial, such as
    exp(x) or a denominator, stands as a variable of its own. So do sums of the coordinates, where
    multiplying them out would give too many terms.
    """
    coords = manifold._symbols
    is_long = any(count_terms(e, lambda _: True) > _MOST_PRODUCTS for e in expressions)
    placeholders = _Placeholders(set(coords), keeps_sums=is_long)
    polynomials = [placeholders.substitute(expression) for expression in expressions]
    constraints = [] if is_long else manifold.constraints()
    relations = [*map(placeholders.substitute, constraints), *placeholders.circles()]
    symbols = {s for e in [*polynomials, *relations] for s in e.free_symbols}
    related = {s for relation in relations for s in relation.free_symbols}
    # The variables that a relation can remove come first; the last coordinate is the first to go.
    order = [*reversed(coords), *sorted(symbols.difference(coords), key=placeholders.sort_key)]
    variables = sorted(order, key=lambda s: s not in related)
    ring, *_ = sp.ring(variables, sp.QQ, grevlex)
    basis = [ring(relation) for relation in relations]
    if 1 < len(basis) <= _MOST_CONSTRAINTS_FOR_GROEBNER:
        basis = groebner(basis, ring)
    parts = [placeholders.restore(variable) for variable in variables]
    is_random = [not part.free_symbols.isdisjoint([*coords, *covariates]) for part in parts]
    moments: dict[Expr, Symbol] = {}

    def mean_of(powers: tuple[int, ...], coefficient: Any) -> Expr:
        factors = [(parts[i] ** n, is_random[i]) for i, n in enumerate(powers) if n]
        constant, integrand = (
            sp.Mul(*(f for f, r in factors if r == kind)) for kind in (False, True)
        )
        if integrand != 1 and integrand not in moments:
            moments[integrand] = Moment(f"E[{integrand}]", real=True)
            moments[integrand].integrand = integrand
        return sp.Mul(ring.domain.to_sympy(coefficient), constant, moments.get(integrand, 1))

    means = []
    for polynomial in polynomials:
        terms = _shortened(ring(polynomial), basis, len(related))
        means.append(sp.Add(*(mean_of(*term) for term in terms)))
    ordered = sorted(moments, key=lambda integrand: (sp.count_ops(integrand), str(integrand)))
    return means, {moments[integrand]: integrand for integrand in ordered}


def _shortened(polynomial: Any, basis: list[Any], related: int) -> list[Any]:
    """The terms, with each factor in the first `related` variables reduced if that shortens it."""
    groups: dict[tuple[int, ...], dict[tuple[int, ...], Any]] = defaultdict(dict)
    for powers, coefficient in polynomial.items():
        groups[powers[related:]][powers] = coefficient
    terms: list[Any] = []
    for group in groups.values():
        if basis and len(group) > 1:
            group = min(group, polynomial.ring(group).rem(basis), key=len)
        terms.extend(group.items())
    return terms


class _Placeholders:
    """Symbols that replace the parts of expressions that are not polynomial."""

    def __init__(self, coords: set[Symbol], keeps_sums: bool) -> None:
        self._coords, self._keeps_sums = coords, keeps_sums
        self._symbols: dict[Expr, Symbol] = {}
        self._parts: dict[Symbol, Expr] = {}
        self.substitute = cache(self._substitute)

    def restore(self, symbol: Symbol) -> Expr:
        return self._parts.get(symbol, symbol)

    def sort_key(self, symbol: Symbol) -> str:
        return str(self.restore(symbol))

    def circles(self) -> list[Expr]:
        """cos² + sin² − 1, for each angle of which both appear."""
        return [
            symbol**2 + self._symbols[sp.sin(part.args[0])] ** 2 - 1
            for part, symbol in self._symbols.items()
            if isinstance(part, sp.cos) and sp.sin(part.args[0]) in self._symbols
        ]

    def _substitute(self, expression: Expr) -> Expr:
        if expression.is_Symbol or expression.is_Rational:
            return expression
        if expression.is_Float and sp.Rational(expression).q <= 1024:  # such as 1.0 or 0.5
            return sp.Rational(expression)
        if expression.is_Add and self._keeps_sums and expression.free_symbols <= self._coords:
            return self._placeholder(expression)
        if expression.is_Add or expression.is_Mul:
            return expression.func(*map(self.substitute, expression.args))
        if expression.is_Pow and expression.exp.is_Integer and expression.exp != -1:
            base, power = expression.args
            return (self.substitute(base) if power > 0 else self._placeholder(1 / base)) ** abs(
                power
            )
        symbols = expression.free_symbols
        if (
            isinstance(expression, sp.sin | sp.cos)
            and symbols & self._coords
            and symbols - self._coords
        ):
            separated = sp.expand_trig(expression)  # cos(x − μ) has moments free of μ
            if separated != expression:
                return self.substitute(separated)
        return self._placeholder(expression)

    def _placeholder(self, part: Expr) -> Symbol:
        if part not in self._symbols:
            self._symbols[part] = sp.Dummy()
            self._parts[self._symbols[part]] = part
        return self._symbols[part]
