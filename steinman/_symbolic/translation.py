"""Turns expressions in a point and parameters into a graph that is evaluated on rows."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from steinman._base.types import Expr, Matrix, Symbol
from steinman._symbolic import matrices
from steinman._symbolic.coefficients import Coefficients, entry_by_entry
from steinman._symbolic.differentiation import scalar_node
from steinman._symbolic.dot import Dot, unrolled
from steinman._symbolic.graph import Graph, Node
from steinman._symbolic.invariants import InvariantForm, forms_of_trace, monomials

# Fewer terms than this are no cheaper as a product with the points than one by one.
_LEAST_TERMS = 3


class Leaf(NamedTuple):
    """The key of an input through which θ enters: c, vᵀx or xᵀAx, for degree 0, 1 or 2.

    The coefficient is a number, a column or a symmetric matrix.
    """

    degree: int
    coefficient: Node


class Translation:
    """A graph of numbers, one for each row. Its inputs are leaves, and columns such as ("x", k).

    Parameters
    ----------
    coefficients : Coefficients
    point : Matrix or MatrixSymbol
        What stands for x in the expressions.
    columns : callable
        The key of a symbol that varies from row to row, or None for a parameter.
    finds_forms : bool
        Whether vᵀx and xᵀAx become leaves. If not, they are written out in the coordinates.
    """

    def __init__(
        self,
        coefficients: Coefficients,
        point: Matrix,
        columns: Callable[[Symbol], tuple[str, int] | None],
        finds_forms: bool,
    ) -> None:
        self.coefficients, self.graph = coefficients, Graph()
        self.size = int(point.rows * point.cols)
        self._point, self._columns, self._finds_forms = point, columns, finds_forms
        self._known: dict[Expr, Any] = {}
        self._varying: dict[Expr, bool] = {point: True}

    def __call__(self, expression: Expr) -> Node:
        if expression not in self._known:
            safe = self.coefficients.stabilised(expression)
            self._known[expression] = (
                self._scalar(safe) if self.varies(safe) else self.leaf(self.coefficients(safe))
            )
        node: Node = self._known[expression]
        return node

    def varies(self, expression: Expr) -> bool:
        """Whether it differs from row to row."""
        if expression not in self._varying:
            if expression.is_Symbol:
                self._varying[expression] = self._columns(expression) is not None
            else:
                self._varying[expression] = any(map(self.varies, expression.args))
        return self._varying[expression]

    def moves(self, expression: Expr) -> bool:
        """Whether it depends on the point, and not just on covariates."""
        if not self.varies(expression):
            return False
        if expression.is_Symbol:
            return self.index(expression) is not None
        return expression == self._point or any(map(self.moves, expression.args))

    def coordinate(self, k: int) -> Node:
        return self.graph.input(("x", k))

    def leaf(self, coefficient: Node, degree: int = 0) -> Node:
        if degree:
            return self.graph.input(Leaf(degree, coefficient))
        if coefficient.is_constant:
            return self.graph.constant(coefficient.value)
        factor, node = coefficient.split()
        return self.graph.input(Leaf(0, node)) * factor

    def _scalar(self, expression: Expr) -> Node:
        args = expression.args
        if (k := self.index(expression)) is not None:
            return self.coordinate(k)
        if expression.is_Symbol:
            return self.graph.input(self._columns(expression))
        if isinstance(expression, MatrixElement):
            entry: Node = self._entries(args[0])[int(args[1]), int(args[2])]
            return entry
        if isinstance(expression, Dot):
            return self._trace(sp.MatMul(sp.Transpose(args[0]), args[1]))
        if isinstance(expression, sp.Trace):
            return self._trace(args[0])
        if isinstance(expression, sp.Determinant):
            return _determinant(self._entries(args[0]))
        if isinstance(expression, sp.Sum | sp.Product):
            return self(unrolled(expression))
        if expression.is_Add:
            return self._sum(args)
        if expression.is_Mul:
            varying, constant = sp.sift(args, self.varies, binary=True)
            return functools.reduce(self.graph.product, map(self, varying), self._product(constant))
        return scalar_node(self.graph, expression, self)

    def index(self, expression: Expr) -> int | None:
        """Which coordinate it is, if it is one."""
        if isinstance(expression, MatrixElement):
            is_entry = expression.parent == self._point
            return int(expression.i * self._point.cols + expression.j) if is_entry else None
        key = self._columns(expression) if expression.is_Symbol else None
        return key[1] if key and key[0] == "x" else None

    def _constant(self, factors: Sequence[Expr]) -> Node:
        graph = self.coefficients.graph
        return functools.reduce(graph.product, map(self.coefficients, factors), graph.one)

    def _product(self, constant: Sequence[Expr]) -> Node:
        numbers, others = sp.sift(constant, lambda factor: factor.is_number, binary=True)
        return self.leaf(self._constant(numbers)) * self.leaf(self._constant(others))

    def _sum(self, terms: Sequence[Expr]) -> Node:
        varying, constant = sp.sift(terms, self.varies, binary=True)
        nodes = [self.leaf(self.coefficients.sum([self.coefficients(term) for term in constant]))]
        by_degree: dict[int, dict[tuple[int, ...], list[Node]]] = {1: {}, 2: {}}
        for term in varying:
            found = monomials(term, self.index, self.varies)
            if found is None:
                nodes.append(self(term))
            for indices, factors in found or ():
                by_degree[len(indices)].setdefault(tuple(sorted(indices)), []).append(
                    self._constant(factors)
                )
        return self.graph.sum([*nodes, *(self._polynomial(*item) for item in by_degree.items())])

    def _polynomial(self, degree: int, terms: dict[tuple[int, ...], list[Node]]) -> Node:
        graph = self.coefficients.graph
        if len(terms) < _LEAST_TERMS or not self._finds_forms:
            return self.graph.sum(
                functools.reduce(
                    self.graph.product, map(self.coordinate, indices), self.leaf(graph.sum(parts))
                )
                for indices, parts in terms.items()
            )
        shape = (self.size, self.size if degree == 2 else 1)
        entries = {
            indices[0] * shape[1] + sum(indices[1:]): graph.sum(parts)
            for indices, parts in terms.items()
        }
        return self._form_of(matrices.stack(graph, entries, shape), degree)

    def _form_of(self, coefficient: Node, degree: int) -> Node:
        if degree == 2:
            coefficient = matrices.scale(0.5, coefficient + matrices.transpose(coefficient))
        if self._finds_forms:
            return self.leaf(coefficient, degree)
        x = [self.coordinate(k) for k in range(self.size)]
        terms: dict[int, list[Node]] = defaultdict(list)
        for i in range(self.size):
            if degree == 1:
                terms[i].append(self.leaf(matrices.element(coefficient, i)))
            for j in range(i + 1 if degree == 2 else 0):
                entry = self.leaf(matrices.element(coefficient, i * self.size + j))
                terms[i].append(entry * (1.0 if i == j else 2.0) * x[j])
        return self.graph.sum(x[i] * self.graph.sum(parts) for i, parts in terms.items())

    def _trace(self, matrix: Matrix) -> Node:
        is_column = self._point.cols == 1 and self.size > 1
        terms = forms_of_trace(matrix, self._point, self.varies, self.moves) if is_column else None
        if terms is None:
            return self.graph.sum(self._entries(matrix).diagonal())
        return self.graph.sum(
            functools.reduce(self.graph.product, map(self._form, forms), self(number))
            for number, forms in terms
        )

    def _form(self, form: InvariantForm) -> Node:
        if form not in self._known:
            self._known[form] = self._new_form(form)
        node: Node = self._known[form]
        return node

    def _new_form(self, form: InvariantForm) -> Node:
        if not form.factors:
            return self.graph.sum(self.coordinate(k) ** 2 for k in range(self.size))
        factors = form.factors if form.degree != 1 else [f.T for f in reversed(form.factors)]
        product = self.coefficients.product([self.coefficients(f) for f in factors])
        return (
            self._form_of(product, form.degree)
            if form.degree
            else self.leaf(matrices.trace(product))
        )

    def _entries(self, matrix: Matrix) -> Any:
        """A matrix as an array of nodes."""
        shape, args = tuple(map(int, matrix.shape)), matrix.args
        if matrix == self._point:
            nodes = map(self.coordinate, range(self.size))
        elif isinstance(matrix, sp.MatrixBase):
            nodes = map(self, matrix)
        elif not self.varies(matrix):
            whole = self.coefficients(matrix)
            nodes = map(self.leaf, (matrices.element(whole, i) for i in range(shape[0] * shape[1])))
        elif isinstance(matrix, sp.Transpose):
            return self._entries(args[0]).T
        elif isinstance(matrix, sp.MatAdd):
            return functools.reduce(np.add, map(self._entries, args))
        elif isinstance(matrix, sp.MatMul):
            number, factors = matrix.as_coeff_matrices()
            return functools.reduce(np.matmul, map(self._entries, factors)) * self(number)
        elif isinstance(matrix, sp.Inverse):
            return _inverse(self._entries(args[0]))
        else:
            return self._entries(entry_by_entry(matrix))
        return np.array(list(nodes), dtype=object).reshape(shape)


def _determinant(entries: Any) -> Node:
    """By minors, which repeat, so that the graph holds 2ⁿ of them and not n!."""

    @functools.cache
    def minor(columns: tuple[int, ...]) -> Node:
        row = entries[len(entries) - len(columns)]
        if len(columns) == 1:
            node: Node = row[columns[0]]
            return node
        graph: Graph = row[0].graph
        return graph.sum(
            (-1.0) ** i * row[j] * minor(columns[:i] + columns[i + 1 :])
            for i, j in enumerate(columns)
        )

    return minor(tuple(range(len(entries))))


def _inverse(entries: Any) -> Any:
    result, reciprocal = np.empty_like(entries), _determinant(entries) ** -1
    for i, j in np.ndindex(entries.shape):
        rest = np.delete(np.delete(entries, j, 0), i, 1)
        result[i, j] = (-1.0) ** (i + j) * reciprocal * (_determinant(rest) if len(rest) else 1.0)
    return result
