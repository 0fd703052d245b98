"""The equations at a fixed dimension, written out in scalar symbols."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import sympy as sp

from steinman._base.types import Expr, Matrix, Symbol
from steinman._derivation.moments import sample_means
from steinman._estimation.stein.equations import Equations
from steinman._operator.stein import SteinOperator
from steinman._symbolic.compile import gradient

# Cramer's rule is readable up to this many unknowns and about this many operations.
_MOST_UNKNOWNS_WRITTEN_OUT = 3
_MOST_OPERATIONS = 150


class MatrixSolve(sp.MatMul):  # type: ignore[misc]
    """A product of matrices that stays unevaluated when it is printed."""

    def could_extract_minus_sign(self) -> bool:
        return False  # sympy would find out by inverting the matrix, which never ends


class Entrywise:
    """The attributes of an `Estimator`. For a large model they are slow to build."""

    def __init__(self, compiled: Equations) -> None:
        self._compiled, self._model = compiled, compiled.model

    @cached_property
    def test_functions(self) -> list[Expr]:
        return list(self._compiled.tests.expressions)

    @cached_property
    def equations(self) -> list[Any]:
        return [sp.Eq(mean, 0, evaluate=False) for mean in self._means[0]]

    @property
    def moments(self) -> dict[Symbol, Expr]:
        return dict(self._means[1])

    @cached_property
    def solution(self) -> dict[Any, Any] | None:
        if not self._compiled.is_linear:
            return None
        unknowns, (system, right) = self._compiled.unknowns, self._linear_system
        small = len(unknowns) <= _MOST_UNKNOWNS_WRITTEN_OUT
        if small and (len(unknowns) == 1 or sp.count_ops(system) <= _MOST_OPERATIONS):
            square, target = (
                (system, right) if system.is_square else (system.T * system, system.T * right)
            )
            numerators, determinant = square.adjugate("laplace") * target, square.det("laplace")
            formulas = {u: top / determinant for u, top in zip(unknowns, numerators, strict=True)}
            if len(unknowns) == 1 or max(map(sp.count_ops, formulas.values())) <= _MOST_OPERATIONS:
                return formulas
        if system.is_square:
            solve = MatrixSolve(sp.Inverse(system), right)
        else:
            solve = MatrixSolve(sp.Inverse(MatrixSolve(system.T, system)), system.T, right)
        return {sp.ImmutableMatrix(unknowns): solve}

    @cached_property
    def _means(self) -> tuple[list[Expr], dict[Symbol, Expr]]:
        model = self._model
        operator = SteinOperator(model.manifold, model._written_out(model._riemannian))
        operated = list(map(operator, self.test_functions))
        return sample_means(operated, model.manifold, model._covariates.symbols)

    @cached_property
    def _linear_system(self) -> tuple[Matrix, Matrix]:
        """W and b."""
        unknowns = self._compiled.unknowns
        rows = [mean.as_independent(*unknowns, as_Add=True) for mean in self._means[0]]
        system = sp.ImmutableMatrix([gradient(varying, unknowns) for _, varying in rows])
        return system, sp.ImmutableMatrix([-constant for constant, _ in rows])
