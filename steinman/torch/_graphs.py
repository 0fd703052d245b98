"""A model's expressions in one graph, whose inputs are the columns θ and x of a single row."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
import sympy as sp

from steinman._base.types import Expr, cached_on_first
from steinman._geometry.manifold import Manifold
from steinman._models.compiled import CompiledModel
from steinman._symbolic import matrices
from steinman._symbolic.coefficients import Coefficients
from steinman._symbolic.differentiation import backward, forward
from steinman._symbolic.graph import Graph, Node, ancestry
from steinman._symbolic.translation import Leaf, Translation
from steinman.torch._autograd import GraphFunction, copied


class RowGraph:
    """Here θ is followed by the covariates, since both may differ from row to row."""

    def __init__(self, manifold: Manifold, parameters: int = 0, covariates: int = 0) -> None:
        self.graph, self._parameters = Graph(), parameters
        self.theta = self.graph.input("theta", (parameters + covariates, 1))
        self.x = self.graph.input("x", (manifold._size, 1))

    def copy(self, nodes: Sequence[Node]) -> list[Node]:
        """Nodes of the engine's graphs, with each leaf written out in θ and x."""
        return copied(self.graph, nodes, {}, self._input)

    def moves(self, node: Node) -> bool:
        """Whether it depends on the point."""
        return bool(node.inputs & self.x.inputs)

    def gradient(self, f: Node) -> Node:
        """The ordinary gradient in x, as a column."""
        (found,) = backward([(f, self.graph.one)], [self.x])
        return found or self.graph.constant(np.zeros(self.x.shape))

    def derivative(self, f: Node, direction: Node) -> Node:
        """How it changes as x moves in the direction."""
        (found,) = forward([f], {self.x: direction})
        return found or self.graph.constant(np.zeros(f.shape) if f.shape else 0.0)

    def degrees(self, f: Node) -> dict[Node, float]:
        """For f and its parts that depend on x, their degree in x; ∞ for what is no polynomial."""
        found: dict[Node, float] = {f: 0, self.x: 1}
        for node in ancestry([f], self.x.inputs):
            name, degrees = node.operation.name, [found.get(arg, 0) for arg in node.args]
            if name in ("add", "subtract", "element"):
                found[node] = max(degrees)
            elif name in ("multiply", "inner", "matmul"):
                found[node] = sum(degrees)
            elif node is not self.x:
                found[node] = math.inf
        return found

    def _input(self, node: Node) -> Node:
        key = node.value
        if isinstance(key, Leaf):
            (coefficient,) = self.copy([key.coefficient])
            if key.degree == 2:
                coefficient = matrices.matmul(coefficient, self.x)
            return matrices.inner(coefficient, self.x) if key.degree else coefficient
        if key == "theta":
            is_whole = node.shape == self.theta.shape
            return self.theta if is_whole else self._first_entries(node.shape[0])
        if key[0] == "x":
            return matrices.element(self.x, key[1])
        if key[0] == "z":
            return matrices.element(self.theta, self._parameters + key[1])
        return self.graph.input(key)  # an entry of the geometry, which the caller supplies

    def _first_entries(self, count: int) -> Node:
        return matrices.take(self.theta, np.arange(count)[:, None])


class ModelGraph(RowGraph):
    def __init__(self, model: CompiledModel) -> None:
        super().__init__(model.manifold, model.parameters.size, len(model.covariates))
        self.model = model

    def __call__(self, expression: Expr) -> Node:
        return self.copy([self.model.projections.translation(expression)])[0]


@cached_on_first
def graph_of(model: CompiledModel) -> ModelGraph:
    return ModelGraph(model)


def function_of_point(manifold: Manifold, expressions: Iterable[Expr]) -> GraphFunction:
    """Expressions in a manifold's coordinates, as a function of columns (..., D, 1)."""
    keys = {symbol: ("x", k) for k, symbol in enumerate(manifold._symbols)}
    point = sp.ImmutableMatrix(manifold._symbols)
    node = Translation(Coefficients(0, keys.get), point, keys.get, finds_forms=False)
    rows, nodes = RowGraph(manifold), [node(sp.S(expression)) for expression in expressions]
    column = matrices.stack(rows.graph, dict(enumerate(rows.copy(nodes))), (len(nodes), 1))
    return GraphFunction([column], [rows.x])
