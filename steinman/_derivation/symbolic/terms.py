"""Multiplies out, gathers and averages the terms of formulas, and solves small linear systems."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from itertools import combinations, islice, product
from typing import Any

import sympy as sp

from steinman._base.types import Expr, Matrix
from steinman._derivation.symbolic.algebra import (
    Scalar,
    Word,
    WordSum,
    chain,
    enclose,
    mentions,
    reverse,
    scalar,
    shape_of,
)

# Factoring a longer expression takes more time than it is likely to save space.
_MOST_FACTORED = 50
# Multiplying out into more terms than this takes seconds, and nobody would read them.
MOST_TERMS = 2000
# Cramer's rule is readable up to this many unknowns.
MOST_BY_CRAMER = 3


def distribute(
    expression: Expr, matters: Callable[[Expr], bool], powers: bool = True
) -> list[Expr]:
    """The terms, with only those sums multiplied out that matter."""
    if not expression.args or not matters(expression):
        return [expression]
    if expression.is_Add:
        return [term for arg in expression.args for term in distribute(arg, matters, powers)]
    if expression.is_Mul:
        factors = [distribute(arg, matters, powers) for arg in expression.args]
    elif powers and expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
        factors = [distribute(expression.base, matters)] * int(expression.exp)
    else:
        return [expression]
    return [sp.Mul(*choice) for choice in product(*factors)]


def count_terms(expression: Expr, matters: Callable[[Expr], bool], powers: bool = True) -> int:
    """How many terms `distribute` would give."""
    if not expression.args or not matters(expression):
        return 1
    if expression.is_Add or expression.is_Mul:
        counts = [count_terms(arg, matters, powers) for arg in expression.args]
        return sum(counts) if expression.is_Add else math.prod(counts)
    if powers and expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
        return int(count_terms(expression.base, matters) ** int(expression.exp))
    return 1


def is_longer(expression: Expr, nodes: int) -> bool:
    """Whether its tree has more than so many nodes; the rest are not looked at."""
    return next(islice(sp.preorder_traversal(expression), nodes, None), None) is not None


def has_more_operations(expression: Expr, count: int) -> bool:
    """sympy counts them slowly, and none takes ten nodes."""
    return is_longer(expression, 10 * count) or bool(sp.count_ops(expression) > count)


def degree(thing: Any, leaves: Any) -> float:
    """The degree of a polynomial in some symbols and atoms; infinite for any other function."""
    if isinstance(thing, Scalar) and thing.role == "trace":
        return sum(degree(atom, leaves) for atom, _ in thing.content)
    if thing in leaves:
        return 1
    if isinstance(thing, sp.Add | sp.Mul):
        degrees = [degree(arg, leaves) for arg in thing.args]
        return max(degrees) if thing.is_Add else sum(degrees)
    if isinstance(thing, sp.Pow) and thing.exp.is_Integer and thing.exp > 0:
        return degree(thing.base, leaves) * int(thing.exp)
    return math.inf if mentions(thing, leaves) else 0


def shortest(expression: Expr) -> Expr:
    """The expression or its factored form. Denominators and functions stay as they are."""
    if has_more_operations(expression, _MOST_FACTORED) or not expression.atoms(sp.Add):
        return expression
    masks: dict[Expr, Expr] = {}

    def masked(part: Expr) -> Expr:
        if part.is_Mul or (part.is_Add and not any(arg.is_Float for arg in part.args)):
            return part.func(*map(masked, part.args))
        if part.is_Symbol or part.is_Rational:
            return part
        if part.is_Pow and part.exp.is_Integer and (part.exp > 0 or part.base.is_Symbol):
            return masked(part.base) ** part.exp
        base, power = part.args if part.is_Pow and part.exp.is_Integer else (part, 1)
        return sp.Pow(masks.setdefault(base, sp.Dummy()), power)

    factored = _with_squares(sp.factor(masked(expression)))
    return min(factored.xreplace({mask: p for p, mask in masks.items()}), expression, key=_length)


def _length(expression: Expr) -> int:
    return sum(not part.args and part != -1 for part in sp.preorder_traversal(expression))


def _with_squares(whole: Expr) -> Expr:
    """With (t − 1)(t + 1) as −(1 − t²) again."""
    for a, b in combinations([f for f in sp.Mul.make_args(whole) if f.is_Add], 2):
        if len(a.args) != 2 or len(b.args) != 2:
            continue
        merged = sp.expand(a * b)
        if len(merged.args) == 2:
            sign = 1 if merged.is_integer else -1
            return _with_squares(sp.Mul(sign, whole / a / b, sign * merged))
    return whole


def mean(matrix: WordSum, random: Any, expand: bool) -> WordSum:
    """The sample mean, as coefficients times moments. What is not `random` comes out of E."""

    def varies(part: Any) -> bool:
        return mentions(part, random)

    groups: dict[tuple[Word, Expr], list[Expr]] = defaultdict(list)
    for word, coefficient in matrix.terms.items():
        is_expanded = expand and count_terms(coefficient, varies) <= MOST_TERMS
        for term in (distribute if is_expanded else _terms)(coefficient, varies):
            inside, outside = sp.sift(sp.Mul.make_args(term), varies, binary=True)
            moment = _moment(sp.Mul(*inside), word, matrix.shape, varies)
            for key in moment.terms.items():
                groups[key].append(sp.Mul(*outside))
    terms = [(word, shortest(sp.Add(*c)) * moment) for (word, moment), c in groups.items()]
    return WordSum(matrix.shape, terms)


def _terms(coefficient: Expr, varies: Callable[[Expr], bool]) -> list[Expr]:
    """The terms of a sum, or of a constant multiple of one."""
    if coefficient.is_Add:
        return [term for arg in coefficient.args for term in _terms(arg, varies)]
    inside, outside = sp.sift(sp.Mul.make_args(coefficient), varies, binary=True)
    if len(inside) == 1 and inside[0].is_Add:
        return [sp.Mul(*outside, term) for term in _terms(inside[0], varies)]
    return [coefficient]


def _moment(factor: Expr, word: Word, shape: Any, varies: Callable[[Any], bool]) -> WordSum:
    moving = [i for i, (atom, _) in enumerate(word) if varies(atom)]
    if not moving:
        return WordSum(shape, [(word, sp.S.One if factor == 1 else scalar("mean", factor))])
    core = word[moving[0] : moving[-1] + 1]
    is_transposed = core[0][1] and reverse(core)[0][1] < core[0][1]
    inner = chain(reverse(core) if is_transposed else core, 1)
    form = factor.content if isinstance(factor, Scalar) and factor.role == "trace" else ()
    if inner.shape[1] == 1 and form and shape_of(form[-1])[1] == 1 and not varies(form[:-1]):
        # E[(vᵀx)x] is E[xxᵀ]v.
        found = enclose("mean", inner @ inner.T).sum @ chain(form[:-1], 1).T
    else:
        found = enclose("mean", inner * factor).sum
    before, after = chain(word[: moving[0]], shape[0]), chain(word[moving[-1] + 1 :], shape[1])
    return before @ (found.T if is_transposed else found) @ after


def gathered(matrix: WordSum) -> WordSum:
    """With the number and the last factor that all its terms share outside a bracket."""
    if len(matrix.terms) < 2:
        return matrix
    words, coefficients = zip(*matrix.terms.items(), strict=True)
    shared = set.intersection(*({*sp.Mul.make_args(c.as_coeff_Mul()[1])} for c in coefficients))
    number = sp.Mul(*shared)
    if all(c.as_coeff_Mul()[0].is_Rational for c in coefficients):
        number *= sp.gcd_list([c.as_coeff_Mul()[0] for c in coefficients])
    last = words[0][-1:] if len({word[-1:] for word in words}) == 1 else ()
    if last and shape_of(last[0])[0] == 1:
        last = ()
    if number == 1 and not last:
        return matrix
    shape = (matrix.shape[0], shape_of(last[0])[0] if last else matrix.shape[1])
    inner = WordSum(shape, [(w[: len(w) - len(last)], c / number) for w, c in matrix.terms.items()])
    return WordSum(matrix.shape, [(((enclose("group", inner), False), *last), number)])


def cramers_rule(system: Matrix, right: Matrix) -> tuple[list[Expr], Expr]:
    """The solution of a square system as quotients, and the determinant that divides each."""
    determinant = system.det("laplace")
    return [top / determinant for top in system.adjugate("laplace") * right], determinant
