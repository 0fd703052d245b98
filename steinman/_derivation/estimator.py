"""An estimator, derived symbolically."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import sympy as sp

from steinman._api import fit
from steinman._base.types import Expr, Matrix, Symbol
from steinman._derivation import python_source
from steinman._derivation.moments import sample_means
from steinman._estimation.equations import equations_of
from steinman._estimation.recipe import as_list
from steinman._families.bound import BoundFamily, bind
from steinman._inference.result import Fit
from steinman._operator.stein import SteinOperator
from steinman._symbolic.derivatives import gradient

# Cramer's rule is readable up to this many unknowns and about this many operations.
_MOST_UNKNOWNS_WRITTEN_OUT = 3
_MOST_OPERATIONS = 150


class MatrixSolve(sp.MatMul):  # type: ignore[misc]
    """A product of matrices that stays unevaluated when it is printed."""

    def could_extract_minus_sign(self) -> bool:
        return False  # sympy would find out by inverting the matrix, which never ends


class Estimator:
    """The estimating equations of a model, as formulas and as code. Get one from `derive`.

    Attributes
    ----------
    model : Model
    test_functions : list of sympy expressions
    """

    def __init__(
        self, bound: BoundFamily, test_functions: Any, given: Iterable[Any] | None
    ) -> None:
        self.model = bound.model
        self._bound = bound
        self._own_tests = None if test_functions is None else as_list(test_functions)
        self._tests = bound.test_functions if test_functions is None else self._own_tests
        self._given = [] if given is None else as_list(given)
        self._plug_in = list(bound.family.plug_in) if given is None else []
        self._compiled = equations_of(self.model, self._tests, self._given + self._plug_in)
        self.test_functions: list[Expr] = list(self._compiled.tests.expressions)

    @cached_property
    def equations(self) -> list[Any]:
        """E[A f] = 0 for each test function f, in the parameters and the symbols of `moments`."""
        return [sp.Eq(mean, 0, evaluate=False) for mean in self._means[0]]

    @property
    def moments(self) -> dict[Symbol, Expr]:
        """The symbol of each sample mean in `equations`, and the expression that it averages."""
        return dict(self._means[1])

    @cached_property
    def solution(self) -> dict[Any, Any] | None:
        """The estimate in closed form, by least squares if there are spare equations.

        It maps each unknown to a formula or, where those would be unreadable, the Matrix of all
        the unknowns to an unevaluated matrix solve. It is None where the equations are not linear.
        """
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

    def latex(self) -> str:
        """The equations and their solution, as an `aligned` environment for math mode."""
        lines = [f"0 &= {sp.latex(equation.lhs)}" for equation in self.equations]
        lines += [f"0 &= {sp.latex(constraint)}" for constraint in self._compiled.constraints]
        lines += [f"{sp.latex(k)} &= {sp.latex(v)}" for k, v in (self.solution or {}).items()]
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def to_python(self) -> str:
        """The source of a function `estimate(X)` that needs NumPy alone and returns the parameters.

        Parameters that were `given` are further arguments.
        """
        if self._compiled.is_linear:
            plug_in = self._bound.family.plug_in_source if self._plug_in else ""
            return python_source.linear(
                self._compiled, *self._linear_system, self._means[1], plug_in
            )
        # Score matching is the objective, or else what picks one root among many.
        operator, log_density = self._operator, self._operator.log_density
        half = SteinOperator(self.model.manifold, log_density / 2)
        slopes = [operator(slope) for slope in gradient(log_density, self._compiled.unknowns)]
        others = (
            [] if self._compiled.is_score_matching else list(map(operator, self.test_functions))
        )
        (loss, *means), moments = sample_means(
            [half(log_density), *slopes, *others], self.model.manifold
        )
        return python_source.nonlinear(
            self._compiled, loss, means[: len(slopes)], means[len(slopes) :], moments
        )

    def fit(self, X: Any, **options: Any) -> Fit:
        """Fit data with these equations; the options are those of `steinman.fit`.

        Pass the values of parameters that were `given` as `fixed={...}`.
        """
        parameters = self.model._parameters
        if self._given:
            known = parameters.indices_of(options.get("fixed") or {})
            parameters.require(set(parameters.indices_of(self._given)).difference(known))
        source = self.model if self._bound.name is None else self._bound.family
        options.setdefault("method", "stein")
        return fit(source, X, test_functions=self._own_tests, **options)

    def __str__(self) -> str:
        lines = [f"log p = {self.model.log_density} on {self.model.manifold!r}", ""]
        lines.append("Equations, with E[...] the sample mean:")
        for f, equation in zip(self.test_functions, self.equations, strict=True):
            lines += [f"  f = {f}", f"    {equation.lhs} = 0"]
        if self._compiled.constraints:
            lines.append(
                "Along the constraints:" if self._compiled.is_score_matching else "Subject to:"
            )
            lines += [f"    {constraint} = 0" for constraint in self._compiled.constraints]
        known = ", ".join(map(str, self._given + self._plug_in))
        lines += ["", f"Solution, given {known}:" if known else "Solution:"]
        return "\n".join(lines + [f"  {line}" for line in self._solution_lines()])

    def __repr__(self) -> str:
        return f"<Estimator of {self.model!r}, {len(self.test_functions)} test functions>"

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    def _solution_lines(self) -> list[str]:
        if self.solution is None:
            return [
                "None in closed form: the equations are not linear, and are solved numerically."
            ]
        if not next(iter(self.solution)).is_Matrix:
            return [f"{unknown} = {formula}" for unknown, formula in self.solution.items()]
        system, right = self._linear_system
        solve = "inv(W) b" if system.is_square else "inv(W.T W) W.T b"
        rows = [f"  {row}" for row in system.tolist()]
        return [f"{self._compiled.unknowns} = {solve}", "W =", *rows, f"b = {list(right)}"]

    @cached_property
    def _operator(self) -> SteinOperator:
        return SteinOperator(self.model.manifold, self.model._written_out(self.model._riemannian))

    @cached_property
    def _means(self) -> tuple[list[Expr], dict[Symbol, Expr]]:
        return sample_means(list(map(self._operator, self.test_functions)), self.model.manifold)

    @cached_property
    def _linear_system(self) -> tuple[Matrix, Matrix]:
        """W and b."""
        unknowns = self._compiled.unknowns
        rows = [mean.as_independent(*unknowns, as_Add=True) for mean in self._means[0]]
        system = sp.ImmutableMatrix([gradient(varying, unknowns) for _, varying in rows])
        return system, sp.ImmutableMatrix([-constant for constant, _ in rows])


def derive(
    model: Any, test_functions: Any = None, *, given: Any = None, d: int | None = None
) -> Estimator:
    """Derive the Stein estimator of a model, and compile it.

    Parameters
    ----------
    model : Model, Family or str
    test_functions : list of sympy expressions, optional
        They may hold parameters. The default is a family's own, or else ∂log p/∂θ, which gives
        score matching.
    given : list, optional
        Parameters, or their names, to treat as known; by default those that a family plugs in.
    d : int, optional
        For a family, the number of coordinates of a point; by default 3.
    """
    if isinstance(given, sp.MatrixBase | sp.MatrixSymbol):
        given = [given]
    return Estimator(bind(model, d), test_functions, given)
