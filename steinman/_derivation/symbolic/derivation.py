"""The Stein operator by the chain rule over invariants, and the equations that it gives.

`_operator` has the same operator in sympy and on the expression graph. Both need a whole number as
the dimension; this one works on matrix words, and so gives one formula for every dimension.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations_with_replacement

import sympy as sp

from steinman._base.types import Expr, Symbol
from steinman._derivation.symbolic.algebra import Atom, WordSum, gradient, is_hidden, mentions
from steinman._derivation.symbolic.statement import FunctionBlock, Selection, Statement, Variable
from steinman._derivation.symbolic.terms import (
    MOST_BY_CRAMER,
    MOST_TERMS,
    count_terms,
    cramers_rule,
    degree,
    distribute,
    has_more_operations,
    mean,
    shortest,
)
from steinman._operator.smoothness import without_deltas

# Beyond this many operations in the loss, nobody would read its derivatives.
_LONGEST_DIFFERENTIATED = 120
# Longer formulas from Cramer's rule would not fit on the page beside the equations.
_LONGEST_BY_CRAMER = 40


@dataclass(frozen=True)
class Equation:
    """left = right in sample means, for the selected entries. Only `left` holds unknowns."""

    left: WordSum
    right: WordSum
    selection: Selection = "all"


class Derivation:
    """`loss`, `operated` and `loss_gradients` are functions of a row; `equations` hold means."""

    def __init__(self, statement: Statement) -> None:
        self.statement, self._geometry = statement, statement.geometry
        self._laplacian, self._gamma = cache(self._geometry.laplacian), cache(self._geometry.gamma)
        self.invariants = self._geometry.invariants(statement.log_density)
        self.scores = {t: without_deltas(statement.log_density.diff(t)) for t in self.invariants}

    @cached_property
    def is_linear(self) -> bool:
        """Whether one linear system gives the estimate."""
        atoms = [v.leaf for v in self.statement.unknowns if isinstance(v.leaf, Atom)]
        is_constrained = any(atom.is_isometry or atom.orthogonal_to for atom in atoms)
        is_constrained |= any(isinstance(c, sp.Eq) for c in self.statement.unknown_conditions)
        return self.has_linear_equations and not is_constrained

    @cached_property
    def has_linear_equations(self) -> bool:
        statement, unknown = self.statement, self.statement.unknown_leaves
        degrees = (degree(s, unknown) + degree(t, unknown) for t, s in self.scores.items())
        tests = (block.value for block in statement.tests or ())
        return max(degrees) <= 1 and not any(mentions(f, unknown) for f in tests)

    @cached_property
    def tests(self) -> list[FunctionBlock] | None:
        """The model's own, or else ∂log p/∂θ; None if a parameter is inside a table."""
        statement, density = self.statement, self.statement.log_density
        if statement.tests is not None or is_hidden(density, statement.unknown_leaves):
            return statement.tests
        found = [gradient(density, variable.leaf) for variable in statement.unknowns]
        return [FunctionBlock(self._without_constants(f)) for f in found]

    def operator(self, f: WordSum, scores: dict[Symbol, Expr] | None = None) -> WordSum:
        """A f. `scores` may stand in for the derivatives of log p in the invariants."""
        scores = self.scores if scores is None else scores
        if f.is_number:
            return WordSum.of(self._operate(f.number, scores))
        # A f is linear in f, so it is the gradient in B of the number A <B, f>.
        probe = Atom("", f.shape)
        return gradient(self._operate(probe.sum.dot(f), scores), probe)

    @cached_property
    def operated(self) -> list[WordSum]:
        return [self.operator(block.value) for block in self.tests or ()]

    @cached_property
    def loss(self) -> Expr:
        """Δ log p + ½‖∇log p‖², whose mean score matching minimises."""
        return self.loss_from(self.scores, {(s, t): self.scores[s].diff(t) for s, t in self.pairs})

    @cached_property
    def pairs(self) -> list[tuple[Symbol, Symbol]]:
        """The pairs of invariants whose gradients are not at right angles."""
        pairs = combinations_with_replacement(self.invariants, 2)
        return [(s, t) for s, t in pairs if self._gamma(s, t) != 0]

    def loss_from(
        self, first: dict[Symbol, Expr], second: dict[tuple[Symbol, Symbol], Expr]
    ) -> Expr:
        w, terms = self.statement.weight, []
        for t in self.invariants:
            terms.append(shortest(first[t]) * self._weighted_laplacian(t))
        for (s, t), curvature in second.items():
            factor = shortest(without_deltas(curvature) + first[s] * first[t] / 2)
            terms.append(sp.Mul(1 if s == t else 2, w, factor, self._gamma(s, t)))
        return sp.Add(*terms)

    @cached_property
    def loss_gradients(self) -> list[WordSum] | None:
        """The gradient of the loss in each unknown; None where it would be unreadable."""
        statement = self.statement
        if is_hidden(self.loss, statement.unknown_leaves):
            return None
        if has_more_operations(self.loss, _LONGEST_DIFFERENTIATED):
            return None
        return [gradient(self.loss, variable.leaf) for variable in statement.unknowns]

    def mean(self, matrix: WordSum) -> WordSum:
        """In moments if it is a polynomial and that is no longer, or else term by term."""
        random = self.statement.random
        tidy = WordSum(matrix.shape, [(w, _termwise(c)) for w, c in matrix.terms.items()])
        is_polynomial = all(degree(c, random) < sp.oo for c in matrix.terms.values())
        return mean(matrix, random, True) if is_polynomial else mean(tidy, random, False)

    @cached_property
    def equations(self) -> list[Equation]:
        """E[A f] = 0, for each block of a model that has its own tests or is linear."""
        unknown, random, found = self.statement.unknown_leaves, self.statement.random, []
        for block, value in zip(self.tests or (), self.operated, strict=True):
            if not self.is_linear:
                found.append(Equation(self.mean(value), WordSum(value.shape), block.selection))
                continue
            left, right = [], []
            for word, coefficient in value.terms.items():
                for term in distribute(coefficient, lambda e: mentions(e, unknown)):
                    if mentions(term, unknown) or mentions(word, unknown):
                        left.append((word, term))
                    else:
                        right.append((word, -term))
            sides = [mean(WordSum(value.shape, side), random, True) for side in (left, right)]
            found.append(Equation(sides[0], sides[1], block.selection))
        return found

    @property
    def sole_unknown(self) -> Symbol | None:
        """The unknown, if it is one number."""
        first, *others = self.statement.unknowns
        return None if others or isinstance(first.leaf, Atom) else first.leaf

    def column(self, equation: Equation, unknown: Symbol) -> WordSum:
        """What multiplies a scalar unknown."""
        terms = equation.left.terms.items()
        return WordSum(equation.left.shape, [(word, c.diff(unknown)) for word, c in terms])

    @cached_property
    def formulas(self) -> dict[Variable, WordSum] | None:
        """Each unknown of a linear model, if one quotient or one inverse gives it."""
        unknowns, equations = self.statement.unknowns, self.equations
        if len(unknowns) != len(equations) or len(unknowns) > MOST_BY_CRAMER:
            return None
        if all(e.left.is_number for e in equations):
            return (
                self._by_cramer() if all(isinstance(v.leaf, sp.Symbol) for v in unknowns) else None
            )
        (unknown, *others), (equation, *_) = unknowns, equations
        leaf, terms = unknown.leaf, equation.left.terms
        if others or not isinstance(leaf, Atom) or unknown.zeros or leaf.is_symmetric:
            return None
        if leaf.shape != equation.left.shape or equation.selection != "all":
            return None
        factor = WordSum((leaf.shape[0],) * 2, [(word[:-1], c) for word, c in terms.items()])
        if mentions(factor, {leaf}) or any(word[-1:] != ((leaf, False),) for word in terms):
            return None
        return {unknown: factor.inverse() @ equation.right}

    def _by_cramer(self) -> dict[Variable, WordSum] | None:
        unknowns, equations = self.statement.unknowns, self.equations
        W = sp.Matrix([[self.column(e, v.leaf).number for v in unknowns] for e in equations])
        formulas, determinant = cramers_rule(W, sp.Matrix([e.right.number for e in equations]))
        if determinant == 0 or (len(formulas) > 1 and sp.count_ops(formulas) > _LONGEST_BY_CRAMER):
            return None
        return {v: WordSum.of(formula) for v, formula in zip(unknowns, formulas, strict=True)}

    def _operate(self, f: Expr, scores: dict[Symbol, Expr]) -> Expr:
        w, terms = self.statement.weight, []
        for s in self._geometry.invariants(f):
            derivative = without_deltas(f.diff(s))
            drift = self._without_poles(sp.Add(*(c * self._gamma(s, t) for t, c in scores.items())))
            terms.append(derivative * (self._weighted_laplacian(s) + w * drift))
            terms += [
                w * without_deltas(derivative.diff(t)) * self._gamma(s, t)
                for t in self._geometry.invariants(derivative)
            ]
        is_unweighted = w == 1 and self.statement.diffusion.is_plain
        return sp.Add(*terms) if is_unweighted else self._without_poles(sp.Add(*terms))

    def _without_poles(self, expression: Expr) -> Expr:
        """Multiplied out, if that may cancel a 0/0 at a row on the boundary."""
        random, manifold = self.statement.random, self.statement.model.manifold
        has_boundary = manifold._faces() or manifold._inequalities()
        if not has_boundary or degree(expression, random) < sp.oo:
            return expression
        if count_terms(expression, lambda e: mentions(e, random), powers=False) > MOST_TERMS:
            # Polynomials then stay whole, and cancel where they are the denominators themselves.
            return sp.Add(*distribute(expression, lambda e: degree(e, random) == sp.oo, False))
        return sp.Add(*distribute(expression, lambda e: mentions(e, random), powers=False))

    def _weighted_laplacian(self, t: Symbol) -> Expr:
        w = self.statement.weight
        inward = (w.diff(s) * self._gamma(s, t) for s in self._geometry.invariants(w))
        return w * self._laplacian(t) + sp.Add(*inward)

    def _without_constants(self, f: WordSum) -> WordSum:
        random = self.statement.random
        terms = [(w, t) for w, c in f.terms.items() for t in sp.Add.make_args(c)]
        return WordSum(
            f.shape, [(w, t) for w, t in terms if mentions(w, random) or mentions(t, random)]
        )


def _termwise(expression: Expr) -> Expr:
    """Shortened term by term, after those with one denominator are brought together."""
    groups = sp.sift(
        sp.Add.make_args(expression),
        lambda term: sp.Mul(*(f for f in sp.Mul.make_args(term) if f.is_Pow and f.exp.is_negative)),
    )
    return sp.Add(*(shortest(sp.Add(*terms)) for terms in groups.values()))
