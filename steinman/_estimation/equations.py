"""The estimating equations E[A f_j(X)] = 0 of a model, compiled."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from steinman._base.errors import InputError, warn
from steinman._base.types import Array, Expr, Symbol
from steinman._geometry.manifold import Manifold
from steinman._geometry.sample import Sample
from steinman._models.model import Model
from steinman._operator.calculus import Frame
from steinman._operator.smoothness import seams
from steinman._symbolic.derivatives import Functions, gradient


def equations_of(
    model: Model, test_functions: Sequence[Expr] | None, fixed: Iterable[Any] = ()
) -> Equations:
    """The equations, kept on the model so that a second fit repeats no symbolic work."""
    given = None if test_functions is None else tuple(map(_hashable, test_functions))
    held = model._parameters.symbols_of(fixed)
    if (given, held) not in model._cache:
        tests = [model._expression(f, "A test function") for f in test_functions or ()]
        model._cache[given, held] = Equations(model, None if given is None else tests, held)
    equations: Equations = model._cache[given, held]
    return equations


def _hashable(value: Any) -> Any:
    return value if isinstance(value, sp.Basic) else repr(value)


def _check_seams(expressions: Iterable[Expr], manifold: Manifold) -> None:
    for seam in dict.fromkeys(part for e in expressions for part in seams(e, manifold)):
        if seam.has(-sp.oo):
            raise InputError(
                "The density drops to zero inside the manifold, where the Stein identity fails. "
                "Write it without the cut, on manifold.restrict(...)."
            )
        warn(
            f"The estimate is right only if {seam} puts no jump or kink in the density or a test "
            "function, where the density is not negligible."
        )


class Equations:
    """ψ_j(x; θ) = A f_j(x), for m test functions and the entries of θ that are `free`.

    Without test functions, f = ∂log p/∂θ. Then E[ψ] is the gradient of the score matching loss.
    """

    def __init__(self, model: Model, tests: Sequence[Expr] | None, fixed: Sequence[Symbol]) -> None:
        self.model = model
        self.parameters = model._parameters
        self.free = [i for i, symbol in enumerate(self.parameters.symbols) if symbol not in fixed]
        self.unknowns = [self.parameters.symbols[i] for i in self.free]
        if not self.unknowns:
            raise InputError("There is no parameter to estimate; list them in params=[...].")
        _check_seams([model.log_density, *(tests or ())], model.manifold)
        self.is_score_matching = tests is None
        self.split = self._split_linear()
        if self.split is not None:
            self.sensitivities = model._functions(self.split[0])
        else:
            self.sensitivities = model._functions(gradient(model.log_density, self.unknowns))
        self.tests = self.sensitivities if tests is None else model._functions(tests)
        self.constraints = [
            c for c in self.parameters.constraints.expressions if c.has(*self.unknowns)
        ]
        if len(self.tests) < self.degrees_of_freedom:
            raise InputError(
                f"{self.degrees_of_freedom} parameters need at least as many test functions, "
                f"but there are {len(self.tests)}."
            )
        self.tests.compile()
        self.is_linear = (
            self.split is not None
            and not self.constraints
            and not self._varies(self.tests.expressions)
        )

    @cached_property
    def degrees_of_freedom(self) -> int:
        return self.parameters.degrees_of_freedom(self.free) if self.constraints else len(self.free)

    def frames(self, data: Sample) -> Iterator[tuple[Frame, Array]]:
        calculus = self.model._calculus
        functions = len(self.tests) + len(self.free)
        if not self.is_linear:
            functions += len(self._test_slopes[0])
        return calculus.frames(data, calculus.block_rows(functions))

    def values(self, frame: Frame, theta: Array) -> Array:
        """ψ, of shape (m, n)."""
        return frame.stein(self.tests, self.model._score(frame, theta), theta)

    def sums(self, frame: Frame, weights: Array, theta: Array) -> tuple[float, Array, Array]:
        """The weighted sums of the loss, of ψ (m,) and of ∂ψ/∂θ (m, p).

        The loss is Δ log p + ½‖∇log p‖² for score matching, and 0 for other test functions.
        ∂ψ_j/∂θ_k = <∇f_j, ∇∂_k log p> + A ∂_k f_j.
        """
        score = self.model._score(frame, theta)
        tests = self.tests.gradients_at(frame.points, theta)
        pulls = frame.project(self.sensitivities.gradients_at(frame.points, theta)) * weights
        jacobian = np.zeros((len(tests), len(theta)))
        jacobian[:, self.free] = tests.reshape(len(tests), -1) @ pulls.reshape(len(pulls), -1).T
        slopes, rows, columns = self._test_slopes
        if rows:
            jacobian[rows, columns] += frame.stein(slopes, score, theta) @ weights
        loss = 0.0
        if self.is_score_matching:
            loss = float(frame.stein(self.model._density, score / 2, theta)[0] @ weights)
        return loss, frame.stein(self.tests, score, theta) @ weights, jacobian

    @cached_property
    def _test_slopes(self) -> tuple[Functions, list[int], list[int]]:
        """The derivatives ∂f_j/∂θ_k that are not zero, with their j and k."""
        slopes = {
            (j, k): slope
            for j, f in enumerate(self.tests.expressions)
            for k, slope in zip(self.free, gradient(f, self.unknowns), strict=True)
            if slope != 0
        }
        return (
            self.model._functions(slopes.values()),
            [j for j, _ in slopes],
            [k for _, k in slopes],
        )

    def _varies(self, expressions: Iterable[Expr]) -> bool:
        return any(not e.free_symbols.isdisjoint(self.unknowns) for e in expressions)

    def _split_linear(self) -> tuple[list[Expr], Expr] | None:
        """T and h with log p = θᵀT(x) + h(x) + a constant, or None if there are none."""
        coords = self.model.manifold._symbols

        def without_constants(expression: Expr) -> Expr:
            terms = sp.Add.make_args(expression)
            return sp.Add(*(term for term in terms if not term.free_symbols.isdisjoint(coords)))

        log_density = without_constants(self.model.log_density)
        statistics = gradient(log_density, self.unknowns)
        suspects = [t for t in statistics if self._varies([t])]
        if any(self._varies(gradient(statistic, coords)) for statistic in suspects):
            return None
        origin = dict.fromkeys(self.unknowns, sp.S.Zero)
        *statistics, base = (
            without_constants(e).xreplace(origin) for e in [*statistics, log_density]
        )
        if any(e.has(sp.nan, sp.zoo, sp.oo, -sp.oo) for e in [*statistics, base]):
            return None
        return statistics, base
