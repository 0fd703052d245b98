"""The attributes of an `Estimator`: its test functions, equations and solution, in sympy."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import sympy as sp

from steinman._base.errors import InputError
from steinman._base.types import Expr, Matrix, Symbol
from steinman._derivation.moments import Moment, sample_means
from steinman._derivation.printing.notation import Unicode
from steinman._derivation.symbolic.algebra import Atom, Scalar, Word, WordSum, chain, shape_of
from steinman._derivation.symbolic.derivation import Derivation
from steinman._derivation.symbolic.terms import MOST_BY_CRAMER, cramers_rule
from steinman._estimation.stein.equations import Equations
from steinman._operator.smoothness import without_deltas
from steinman._operator.stein import SteinOperator
from steinman._symbolic.compile import gradient
from steinman._symbolic.dot import Dot

# Longer formulas from Cramer's rule give way to an unevaluated matrix solve.
_MOST_OPERATIONS = 150
# Second derivatives of the test functions with more nodes than this, in all, take sympy minutes.
_MOST_NODES = 1_000_000


class MatrixSolve(sp.MatMul):  # type: ignore[misc]
    """A product of matrices that stays unevaluated when it is printed."""

    def could_extract_minus_sign(self) -> bool:
        return False  # sympy would find out by inverting the matrix, which never ends


class ScalarAttributes:
    """Those at a fixed dimension, in scalar symbols. For a large model they are slow to build."""

    def __init__(self, equations: Equations) -> None:
        self._equations, self._model = equations, equations.model

    @cached_property
    def test_functions(self) -> list[Expr]:
        return list(self._equations.tests.expressions)

    @cached_property
    def equations(self) -> list[Any]:
        return [sp.Eq(mean, 0, evaluate=False) for mean in self._means[0]]

    @property
    def moments(self) -> dict[Symbol, Expr]:
        return dict(self._means[1])

    @cached_property
    def solution(self) -> dict[Any, Any] | None:
        if not self._equations.is_linear:
            return None
        unknowns, (system, right) = self._equations.unknowns, self._linear_system
        small = len(unknowns) <= MOST_BY_CRAMER
        if small and (len(unknowns) == 1 or sp.count_ops(system) <= _MOST_OPERATIONS):
            square, target = (
                (system, right) if system.is_square else (system.T * system, system.T * right)
            )
            formulas, _ = cramers_rule(square, target)
            if len(unknowns) == 1 or max(map(sp.count_ops, formulas)) <= _MOST_OPERATIONS:
                return dict(zip(unknowns, formulas, strict=True))
        if system.is_square:
            solve = MatrixSolve(sp.Inverse(system), right)
        else:
            solve = MatrixSolve(sp.Inverse(MatrixSolve(system.T, system)), system.T, right)
        return {sp.ImmutableMatrix(unknowns): solve}

    @cached_property
    def _means(self) -> tuple[list[Expr], dict[Symbol, Expr]]:
        model, coords = self._model, set(self._model.manifold._symbols)
        nodes = sum(
            len(f.free_symbols & coords) ** 2 * len(list(sp.preorder_traversal(f)))
            for f in self.test_functions
        )
        if nodes > _MOST_NODES:
            raise InputError(
                "The equations are too long to write out in scalars. Print the estimator to see "
                "their form, and use its to_python() or fit(X) to solve them."
            )
        operator = SteinOperator(model.manifold, model.written_out(model.riemannian))
        operator._operator_weight = model.declared.operator_weight
        operated = [without_deltas(operator(f)) for f in self.test_functions]
        return sample_means(operated, model.manifold, model.covariates.symbols)

    @cached_property
    def _linear_system(self) -> tuple[Matrix, Matrix]:
        """W and b."""
        unknowns = self._equations.unknowns
        rows = [mean.as_independent(*unknowns, as_Add=True) for mean in self._means[0]]
        system = sp.ImmutableMatrix([gradient(varying, unknowns) for _, varying in rows])
        return system, sp.ImmutableMatrix([-constant for constant, _ in rows])


class MatrixAttributes:
    """Those for every dimension, as sympy's own matrix expressions."""

    def __init__(self, derivation: Derivation) -> None:
        self._derivation, self._statement = derivation, derivation.statement
        self._moments: dict[Any, Any] = {}

    @cached_property
    def test_functions(self) -> list[Any]:
        return [self._selected(block.value, block.selection) for block in self._tests]

    @cached_property
    def equations(self) -> list[Any]:
        found = []
        for block, equation in zip(self._tests, self._derivation.equations, strict=True):
            residual = self._selected(equation.left - equation.right, block.selection)
            found.append(sp.Eq(residual, self(WordSum(equation.left.shape)), evaluate=False))
        return found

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
        unknown = derivation.sole_unknown
        if unknown is None:
            unknowns = sp.Tuple(*(self(v.leaf) for v in self._statement.unknowns))
            return {unknowns: sp.Tuple(*self.equations)}
        top, bottom = [], []
        for equation in derivation.equations:
            J = self._selected(derivation.column(equation, unknown), equation.selection)
            inner = sp.Mul if equation.left.is_number else Dot
            top.append(inner(J, self(equation.right)))
            bottom.append(inner(J, J))
        return {unknown: sp.Add(*top) / sp.Add(*bottom)}

    @property
    def _tests(self) -> list[Any]:
        return self._derivation.tests or self._statement.refuse("The derivative of the density")

    def __call__(self, thing: Any) -> Any:
        if isinstance(thing, Atom):
            return self._atom(thing)
        if isinstance(thing, WordSum) and not thing.is_number:
            terms = [self(c) * self._word(word, thing.shape[0]) for word, c in thing.terms.items()]
            return sum(terms, sp.ZeroMatrix(*thing.shape))
        number = thing.number if isinstance(thing, WordSum) else thing
        return number.xreplace({s: self._scalar(s) for s in number.atoms(Scalar)})

    def _selected(self, value: WordSum, selection: str) -> Any:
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
        if not word:
            return sp.Identity(size)
        factors = [self._atom(a).T if transposed else self._atom(a) for a, transposed in word]
        return sp.MatMul(*factors) if len(factors) > 1 else factors[0]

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
        model = self._statement.model
        return model._compiled.point if atom.role == "point" else model.params[atom.name]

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
