"""Functions on a manifold, with the derivatives in the point that the operator takes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from steinman._base.types import Array, Expr
from steinman._operator.calculus import Calculus
from steinman._operator.frames import Frame
from steinman._symbolic.graph import Node
from steinman._symbolic.rows import RowFunctions


class Functions:
    """k expressions, which may hold parameters. Arrays put the n points last."""

    def __init__(self, calculus: Calculus, expressions: Sequence[Expr]) -> None:
        self.expressions = list(expressions)
        self._calculus = calculus

    def __len__(self) -> int:
        return len(self.expressions)

    def gradients(self, frame: Frame, theta: Array) -> Array:
        """The ordinary gradients, (k, D, n)."""
        return self._gradients.values(frame, theta).reshape(len(self), *frame.points.shape[::-1])

    def gradient_slopes(self, frame: Frame, theta: Array, basis: Array) -> Array:
        """The derivatives (q, D, n) of the one function's gradient along directions (p, q) of θ."""
        return self._gradients.slopes(frame, theta, basis).swapaxes(0, 1)

    @cached_property
    def plain(self) -> RowFunctions:
        """f."""
        return self._calculus.compile(self._nodes)

    @cached_property
    def laplacians(self) -> RowFunctions:
        """Δf; with a boundary, wΔf + <∇w, ∇f>."""
        return self._calculus.compile(list(map(self._calculus.weighted_laplacian, self._nodes)))

    @cached_property
    def stein(self) -> RowFunctions:
        """A f."""
        return self._calculus.compile(list(map(self._calculus.stein, self._nodes)))

    @cached_property
    def _nodes(self) -> list[Node]:
        return list(map(self._calculus.node, self.expressions))

    @cached_property
    def _gradients(self) -> RowFunctions:
        entries = map(self._calculus.coordinate_gradient, self._nodes)
        return self._calculus.compile([entry for gradient in entries for entry in gradient])
