"""The parts of expressions that hold parameters alone: computed once for all the rows."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from steinman._base.errors import InputError
from steinman._base.types import Array, Expr
from steinman._symbolic import matrices
from steinman._symbolic.differentiation import EXP, LOG, backward, forward, number_node, scalar_node
from steinman._symbolic.dot import Dot, unrolled
from steinman._symbolic.graph import MULTIPLY, Graph, Node, Program
from steinman._symbolic.operations import OperationTable
from steinman._symbolic.scaling import Stabiliser

# A sum of more products than this, such as m·m in scalar symbols, is one product of vectors.
_LONG_SUM = 8


class Coefficients:
    """Turns expressions in the parameters into nodes of a graph whose input is the column θ.

    `place` gives the index in θ of a Symbol, or the array of those of a MatrixSymbol.
    """

    def __init__(self, size: int, place: Callable[[Expr], Any]) -> None:
        self.graph = Graph()
        self.theta = self.graph.input("theta", (size, 1))
        self.stabilised = Stabiliser()
        self._place = place
        self._known: dict[Expr, Node] = {}

    def __call__(self, expression: Expr) -> Node:
        if expression not in self._known:
            translate = self._matrix if expression.is_Matrix else self._scalar
            self._known[expression] = translate(self.stabilised(expression))
        return self._known[expression]

    def sum(self, terms: Sequence[Node]) -> Node:
        products, others = [], []
        for term in terms:
            factor, node = term.split()
            if node.operation is MULTIPLY and None not in map(matrices.place_of, node.args):
                products.append((factor * node.args[0], node.args[1]))
            else:
                others.append(term)
        if len(products) <= _LONG_SUM:
            return self.graph.sum(terms)
        sides = (dict(enumerate(side)) for side in zip(*products, strict=True))
        left, right = (matrices.stack(self.graph, side, (len(side), 1)) for side in sides)
        return self.graph.sum([matrices.inner(left, right), *others])

    def _scalar(self, expression: Expr) -> Node:
        args = expression.args
        if isinstance(expression, MatrixElement):
            return matrices.element(self(args[0]), int(args[1] * args[0].cols + args[2]))
        if expression.is_Symbol:
            return matrices.element(self.theta, self._place(expression))
        if expression.is_number:
            return number_node(self.graph, expression)
        if isinstance(expression, Dot):
            return matrices.inner(*map(self, args))
        if isinstance(expression, sp.Trace):
            return matrices.trace(self(args[0]))
        if isinstance(expression, sp.Determinant):
            sign, size = matrices.log_determinant(self(args[0]))
            return sign * self.graph.apply(EXP, size)
        if isinstance(expression, sp.log) and isinstance(args[0], sp.Determinant):
            sign, size = matrices.log_determinant(self(args[0].arg))
            return self.graph.apply(LOG, sign) + size
        if isinstance(expression, sp.Sum | sp.Product):
            return self(unrolled(expression))
        if expression.is_Add:
            return self.sum([self(term) for term in args])
        return scalar_node(self.graph, expression, self)

    def _matrix(self, expression: Expr) -> Node:
        shape, args = tuple(map(int, expression.shape)), expression.args
        if isinstance(expression, sp.MatrixSymbol):
            return matrices.take(self.theta, self._place(expression))
        if isinstance(expression, sp.MatrixBase):
            return matrices.stack(self.graph, dict(enumerate(map(self, expression))), shape)
        if isinstance(expression, sp.Identity):
            return self.graph.constant(np.eye(shape[0]))
        if isinstance(expression, sp.ZeroMatrix | sp.OneMatrix):
            return self.graph.constant(np.full(shape, float(expression[0, 0])))
        if isinstance(expression, sp.MatAdd):
            return self.graph.sum(map(self, args))
        if isinstance(expression, sp.Transpose):
            return matrices.transpose(self(args[0]))
        if isinstance(expression, sp.MatMul):
            number, factors = expression.as_coeff_matrices()
            return matrices.scale(self(number), self.product(list(map(self, factors))))
        if isinstance(expression, sp.MatPow) and expression.exp.is_Integer and expression.exp:
            base = self(expression.base)
            base = base if expression.exp > 0 else matrices.inverse(base)
            return self.product([base] * abs(int(expression.exp)))
        return self(entry_by_entry(expression))

    def product(self, factors: Sequence[Node]) -> Node:
        """From the right, where a vector keeps every step cheap."""
        return functools.reduce(lambda right, left: matrices.matmul(left, right), factors[::-1])


def entry_by_entry(expression: Expr) -> Expr:
    """A Matrix of scalars, for a kind of matrix expression that has no operation of its own."""
    explicit = expression.as_explicit()
    if any(part.parent == expression for part in explicit.atoms(MatrixElement)):
        raise InputError(f"{expression} cannot be evaluated; write it with other operations.")
    return explicit


def _with_shape(values: Any, shape: tuple[int, ...]) -> Array:
    """The values, with any axes that they lack for being the same along them."""
    return np.asarray(
        values.reshape(shape) if values.size == math.prod(shape) else values + np.zeros(shape)
    )


class ParameterFunctions:
    """Numbers and matrices that depend on θ, with their first and second derivatives.

    θ is (p,), or (B, p) for a batch. A `basis` (..., p, q) holds directions of θ. `weights` has an
    array for each function, in its shape after any leading axes.
    """

    def __init__(self, theta: Node, outputs: Sequence[Node]) -> None:
        self.outputs = list(outputs)
        self._theta, self._graph = theta, theta.graph
        self._last: tuple[bytes, list[Any]] | None = None
        self._last_jacobian: tuple[bytes, Array] | None = None

    def __call__(self, theta: Array) -> list[Any]:
        """The values. One that is the same for the whole batch may lack the batch's axis."""
        if not self.outputs:
            return []
        last = self._last  # every block of rows asks again
        if last is None or last[0] != theta.tobytes():
            last = self._last = theta.tobytes(), self._run(self._values, theta.copy())
        return last[1]

    def by_table(self, theta: Array, table: OperationTable) -> list[Any]:
        """The values, as another table of operations gives them."""
        return self._run(Program(self.outputs, table), theta)

    def as_vector(self, theta: Array) -> Array:
        """The values (..., k) of k functions that are numbers."""
        values = np.empty((*theta.shape[:-1], len(self.outputs)))
        for i, value in enumerate(self(theta)):
            values[..., i] = value
        return values

    def jacobian(self, theta: Array) -> Array:
        """The gradients (..., k, p) of such functions."""
        last = self._last_jacobian  # each step of a search asks several times
        if last is None or last[0] != theta.tobytes():
            jacobian = self.gradient(theta, self._identity, len(self.outputs))
            jacobian.flags.writeable = False
            last = self._last_jacobian = theta.tobytes(), jacobian
        return last[1].reshape(*theta.shape[:-1], len(self.outputs), theta.shape[-1])

    def along(self, theta: Array, basis: Array) -> list[Array]:
        """The derivative of each function in each direction: (..., q, *shape)."""
        changes = self._run(self._changes, theta[..., None, :], basis)
        leading = (*theta.shape[:-1], basis.shape[-1])
        pairs = zip(changes, self.outputs, strict=True)
        return [_with_shape(change, leading + node.shape) for change, node in pairs]

    def gradient(self, theta: Array, weights: Sequence[Any], count: int) -> Array:
        """The gradients (..., count, p) of the sums of the functions under `count` weightings."""
        shape = (*theta.shape[:-1], count, theta.shape[-1])
        if self._gradient_node is None:
            return np.zeros(shape)
        (gradients,) = self._run(self._gradient, theta[..., None, :], weights=weights)
        return np.array(_with_shape(gradients[..., 0], shape))

    def hessian(self, theta: Array, weights: Sequence[Any], basis: Array) -> Array:
        """The Hessian (..., q, q) of the weighted sum of the functions."""
        batch, (size, count) = theta.shape[:-1], basis.shape[-2:]
        if self._hessian is None:
            return np.zeros((*batch, count, count))
        if theta.size > size:
            weights = [weight[:, None] for weight in weights]
        products = self._run(self._hessian, theta[..., None, :], basis, weights)[0][..., 0]
        return np.asarray(_with_shape(products, (*batch, count, size)) @ basis)

    def _run(
        self, program: Program, theta: Array, basis: Any = None, weights: Sequence[Any] = ()
    ) -> list[Any]:
        # Without its batch axes, a single θ gives scalars, which NumPy works on far more quickly.
        is_single = theta.size == theta.shape[-1]
        column = theta.reshape(-1, 1) if is_single else theta[..., None]
        if basis is not None:
            basis = (basis.reshape(basis.shape[-2:]) if is_single else basis).mT[..., None]

        def value_of(node: Node) -> Any:
            if node is self._theta:
                return column
            if node.value == "basis":
                return basis
            weight = weights[node.value[0]]
            if is_single and weight.size == math.prod(node.shape):
                return weight.reshape(node.shape)[()]
            return weight

        return program(value_of)

    def _forward(self, outputs: Sequence[Node]) -> list[Node | None]:
        return forward(outputs, {self._theta: self._graph.input("basis", self._theta.shape)})

    @cached_property
    def _identity(self) -> list[Array]:
        return list(np.eye(len(self.outputs)))

    @cached_property
    def _values(self) -> Program:
        return Program(self.outputs)

    @cached_property
    def _changes(self) -> Program:
        return Program([change or self._graph.zero for change in self._forward(self.outputs)])

    @cached_property
    def _gradient_node(self) -> Node | None:
        seeds = [(f, self._graph.input((i, f.shape), f.shape)) for i, f in enumerate(self.outputs)]
        return backward(seeds, [self._theta])[0]

    @cached_property
    def _gradient(self) -> Program:
        return Program([self._gradient_node or self._graph.zero])

    @cached_property
    def _hessian(self) -> Program | None:
        change = self._gradient_node and self._forward([self._gradient_node])[0]
        return Program([change]) if change else None
