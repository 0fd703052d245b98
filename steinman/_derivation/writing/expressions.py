"""The equations of a model for every dimension, as sympy's own matrix expressions."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import sympy as sp

from steinman._base.types import Expr, Matrix
from steinman._derivation.formulas.algebra import Atom, Scalar, Sum, Word, chain, shape_of
from steinman._derivation.formulas.derivation import Derivation
from steinman._derivation.moments import Moment
from steinman._derivation.writing.notation import Unicode
from steinman._symbolic.dot import Dot


class Expressions:
    """The attributes of an `Estimator` whose dimension is a symbol."""

    def __init__(self, derivation: Derivation) -> None:
        self._derivation, self._said = derivation, derivation.statement
        self._moments: dict[Any, Any] = {}

    @cached_property
    def test_functions(self) -> list[Any]:
        return [self._selected(block.value, block.selection) for block in self._tests]

    @cached_property
    def equations(self) -> list[Any]:
        derivation = self._derivation
        return [
            sp.Eq(
                self._selected(e.left - e.right, block.selection),
                self(Sum(e.left.shape)),
                evaluate=False,
            )
            for block, e in zip(self._tests, derivation.equations, strict=True)
        ]

    @property
    def moments(self) -> dict[Any, Any]:
        _ = self.equations, self.solution
        return dict(self._moments)

    @cached_property
    def solution(self) -> dict[Any, Any] | None:
        derivation = self._derivation
        if not derivation.is_linear:
            return None
        if derivation.formulas is not None:
            return {self(v.leaf): self(formula) for v, formula in derivation.formulas.items()}
        if (unknown := derivation.sole_unknown) is None:
            return {
                sp.Tuple(*(self(v.leaf) for v in self._said.unknowns)): sp.Tuple(*self.equations)
            }
        top, bottom = [], []
        for equation in derivation.equations:
            J = self._selected(derivation.column(equation, unknown), equation.selection)
            inner = sp.Mul if equation.left.is_number else Dot
            top.append(inner(J, self(equation.right)))
            bottom.append(inner(J, J))
        return {unknown: sp.Add(*top) / sp.Add(*bottom)}

    @property
    def _tests(self) -> list[Any]:
        return self._derivation.tests or self._said.refuse("The derivative of the density")

    def __call__(self, thing: Any) -> Any:
        if isinstance(thing, Atom):
            return self._atom(thing)
        if isinstance(thing, Sum) and not thing.is_number:
            terms = [self(c) * self._word(word, thing.shape[0]) for word, c in thing.terms.items()]
            return sum(terms, sp.ZeroMatrix(*thing.shape))
        number = thing.number if isinstance(thing, Sum) else thing
        return number.xreplace({s: self._scalar(s) for s in number.atoms(Scalar)})

    def _selected(self, value: Sum, selection: str) -> Any:
        """With zeros for the entries that do not count."""
        if selection == "all":
            return self(value)
        (i, j), size = sp.symbols("i j", integer=True), value.shape[0]
        counts = (i >= j) & (j < size - 1) if selection == "vech′" else i >= j
        mask = sp.FunctionMatrix(
            size, size, sp.Lambda((i, j), sp.Piecewise((1, counts), (0, True)))
        )
        return sp.HadamardProduct(mask, self(value))

    def _word(self, word: Word, size: Expr) -> Matrix:
        factors = [self._atom(atom).T if turned else self._atom(atom) for atom, turned in word]
        return (
            sp.MatMul(*factors) if len(factors) > 1 else factors[0] if word else sp.Identity(size)
        )

    def _atom(self, atom: Atom) -> Matrix:
        match atom.role:
            case "axis":
                return sp.Identity(atom.shape[0])[:, atom.content]
            case "table":
                return atom.content.applyfunc(self)
            case "inverse":
                return sp.Inverse(self(atom.content))
            case "mean":
                symbol = sp.MatrixSymbol(Unicode()(atom), *atom.shape)
                self._moments[symbol] = self(atom.content)
                return symbol
        return (
            self._said.model._point if atom.role == "point" else self._said.model.params[atom.name]
        )

    def _scalar(self, part: Scalar) -> Expr:
        if part.role == "logdet":
            return sp.log(sp.Determinant(self(part.content)))
        if part.role == "mean":
            symbol = Moment(Unicode()(part), real=True)
            self._moments[symbol] = symbol.integrand = self(part.content)
            return symbol
        word = part.content
        if shape_of(word[0])[0] != 1:
            return sp.Trace(self._word(word, 1))
        return Dot(self._atom(word[0][0]), self(chain(word[1:], 1)))
