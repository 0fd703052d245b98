"""The estimating equations E[A f_j(X)] = 0 of a model, compiled."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from steinman._base.errors import InputError, warn
from steinman._base.types import Array, Expr, Symbol
from steinman._data.sample import Sample
from steinman._estimation.linearity import split_linear
from steinman._models.model import Model
from steinman._operator.calculus import Functions, seams
from steinman._operator.frames import Frame
from steinman._symbolic.compile import gradient
from steinman._symbolic.elementary import GUARD
from steinman._symbolic.graph import Node
from steinman._symbolic.rows import RowFunctions

# A row on the boundary is evaluated this share of the way to a point inside: near enough to give
# the limit to ten digits, and far enough to survive rounding.
_INSIDE = 1e-10


def equations_of(
    model: Model, test_functions: Sequence[Expr] | None, fixed: Iterable[Any] = ()
) -> Equations:
    """The equations, kept on the model so that a second fit repeats no symbolic work."""
    given = None if test_functions is None else tuple(map(_hashable, test_functions))
    held = model._parameters.indices_of(fixed)
    if (given, held) not in model._cache:
        tests = model._expressions(test_functions or (), "A test function")
        _check_seams(model, [model._declared.log_density, *tests])
        model._cache[given, held] = Equations(model, None if given is None else tests, held)
    equations: Equations = model._cache[given, held]
    return equations


def _hashable(value: Any) -> Any:
    return value if isinstance(value, sp.Basic) else repr(value)


class Equations:
    """ψ_j(x; θ) = A f_j(x), for `count` test functions and the entries of θ that are `free`.

    Without test functions, f = ∂log p/∂θ. Then E[ψ] is the gradient of the score matching loss,
    and `rows` is that loss; otherwise `rows` is ψ. A `damper` h, which may hold parameters, turns
    A f into h A f + <∇h, ∇f>, as the weight of a boundary does.
    """

    def __init__(
        self,
        model: Model,
        tests: Sequence[Expr] | None,
        held: Sequence[int],
        damper: Node | None = None,
    ) -> None:
        self.model, self.parameters, self.held = model, model._parameters, held
        self.domain = self.parameters.domain
        self.free = sorted(set(range(self.parameters.size)).difference(held))
        if not self.free:
            raise InputError("There is no parameter to estimate; list them in params=[...].")
        self.is_score_matching = tests is None
        self._tests, self._damper = tests, damper
        self.count = len(self.free if tests is None else tests)
        self.cache: dict[Any, Any] = {}  # for what the solvers work out about these equations
        if tests is not None and self.count < self.degrees_of_freedom:
            raise InputError(
                f"{self.degrees_of_freedom} parameters need at least as many test functions, "
                f"but there are {self.count}."
            )

    @cached_property
    def degrees_of_freedom(self) -> int:
        return self.parameters.degrees_of_freedom(self.free)

    @cached_property
    def score_matching(self) -> Equations:
        """The default equations for the same unknowns."""
        return self if self.is_score_matching else Equations(self.model, None, self.held)

    @cached_property
    def rows(self) -> RowFunctions:
        calculus = self.model._calculus
        log_p = calculus.log_density
        if self._tests is None:
            outputs = [calculus.stein(log_p, 0.5)]
        else:
            h = self._damper or calculus.graph.one
            outputs = [
                h * calculus.stein(f) + calculus.weight * calculus.gamma(h, f)
                for f in map(calculus.node, self._tests)
            ]
        # Derivatives stay finite where a density has turned negative. Damped equations may pass
        # through there, since their solution is lifted afterwards.
        guard = calculus.graph.zero if self._damper else calculus.graph.apply(GUARD, log_p)
        rows = calculus.compile([output + guard for output in outputs])
        calculus.require_smooth(rows.first_derivatives)
        return rows

    @cached_property
    def free_axes(self) -> Array:
        """(p, free entries)."""
        return np.eye(self.parameters.size)[:, self.free]

    def values(self, frame: Frame, theta: Array) -> Array:
        """ψ, of shape (m, n)."""
        if not self.is_score_matching:
            return self.rows.values(frame, theta)
        slopes: Array = self.rows.slopes(frame, theta, self.free_axes)[0]
        return slopes

    def frames(self, data: Sample, rows: int | None = None) -> Iterator[tuple[Frame, Array]]:
        frames = self.model._calculus.frames
        for frame, weights in frames.of(
            data, rows or frames.block_rows(self.count + len(self.free))
        ):
            yield self._with_limits(frame) if frame.on_boundary.any() else frame, weights

    def ordinary(self, theta: Array) -> Array:
        """θ with ordinary free entries: at special values, like κ = 0, some are idle."""
        rng = np.random.default_rng(0)
        for wish in (rng.uniform(0.5, 1.5, len(theta)), *(self.parameters.draw(rng) for _ in "ab")):
            wish[list(self.held)] = theta[list(self.held)]
            admitted = self.parameters.admit(wish, self.free)
            if admitted is not None:
                return admitted
        return np.nan_to_num(theta)

    # As formulas, in scalar symbols

    @cached_property
    def unknowns(self) -> list[Symbol]:
        return [self.parameters.symbols[i] for i in self.free]

    @cached_property
    def constraints(self) -> list[Expr]:
        """The equations of the domain that hold an unknown."""
        zeros = map(self.model._written_out, self.domain.equations)
        return [zero for zero in zeros if zero.has(*self.unknowns)]

    @cached_property
    def tests(self) -> Functions:
        if self._tests is not None:
            return self.model._functions(map(self.model._written_out, self._tests))
        if self.split is not None:
            return self.model._functions(self.split[0])
        log_density = self.model._written_out(self.model._riemannian)
        return self.model._functions(gradient(log_density, self.unknowns))

    @cached_property
    def split(self) -> tuple[list[Expr], Expr] | None:
        return split_linear(self.model, self.free)

    @cached_property
    def is_linear(self) -> bool:
        if self._damper:
            return False
        if self.domain.equations:
            theta = self.parameters.draw(np.random.default_rng(0))
            if len(self.domain.normals(theta, self.free)):
                return False
        return self.split is not None and all(
            f.free_symbols.isdisjoint(self.unknowns) for f in self.tests.expressions
        )

    def _with_limits(self, frame: Frame) -> Frame:
        """The frame, moved just inside the boundary if that is how its 0·∞ get their values."""
        theta = self.parameters.draw(np.random.default_rng(0))
        is_weighted = self.model._calculus.frames.weight is not None
        if is_weighted and np.isfinite(self.rows.values(frame, theta)).all():
            return frame
        near, nearer = (frame.moved_inside(share) for share in (_INSIDE, _INSIDE / 100))
        here, there = (np.abs(self.rows.values(each, theta)) for each in (near, nearer))
        has_limits = not (there > 1.1 * here + _INSIDE**0.5).any()
        return near if has_limits else frame


def _check_seams(model: Model, expressions: Iterable[Expr]) -> None:
    manifold, varies = model.manifold, model._calculus.node.moves
    for seam in dict.fromkeys(part for e in expressions for part in seams(e, manifold, varies)):
        if seam.has(-sp.oo):
            raise InputError(
                "The density drops to zero inside the manifold, where the Stein identity "
                "fails. Write it without the cut, on manifold.restrict(...)."
            )
        warn(
            f"The estimate is right only if {seam} puts no jump or kink in the density or a "
            "test function, where the density is not negligible."
        )
