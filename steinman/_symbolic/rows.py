"""Functions of a row and of θ, with their derivatives in θ.

θ enters only through a few leaves: numbers c(θ), and forms v(θ)ᵀx and xᵀA(θ)x. Derivatives in the
leaves are taken row by row, and the chain rule reaches θ once for all the rows.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from steinman._base.types import Array, Index
from steinman._symbolic.coefficients import ParameterFunctions
from steinman._symbolic.differentiation import backward, forward, lower_triangle
from steinman._symbolic.graph import Node, Program, inputs_of
from steinman._symbolic.operations import randomly_rounded
from steinman._symbolic.translation import Leaf, Translation

_ROUNDING_TRIALS = 12
# One step of a program costs as much to begin as to do for this many numbers.
_STEP = 1000
# A step that broadcasts takes about so many times as long as one on arrays of the same shape.
_BROADCAST = 3


class Block(Protocol):
    """Some rows: their points (n, D), and the column (n,) for each key of an input."""

    @property
    def points(self) -> Array: ...

    def column(self, key: Any) -> Array: ...


Weighted = Iterable[tuple[Block, Array]]


def weighted_sums(values: Array, weights: Array) -> Array:
    """The sums (..., k) of values (..., k, n) with weights (..., n)."""
    return values @ weights if weights.ndim == 1 else (values @ weights[..., None])[..., 0]


def _added(totals: list[Array] | None, more: list[Array]) -> list[Array]:
    return more if totals is None else [a + b for a, b in zip(totals, more, strict=True)]


class RowFunctions:
    """k functions. Arrays put the n rows last, and a `basis` (..., p, q) holds directions of θ.

    θ is (p,), or (B, p) for a batch; results then have the same leading axis. So may the weights
    (..., n) of a block.
    """

    def __init__(self, translation: Translation, outputs: Sequence[Node]) -> None:
        self.outputs = list(outputs)
        self._graph = translation.graph
        leaves = [node for node in inputs_of(outputs) if isinstance(node.value, Leaf)]
        self._leaves = sorted(leaves, key=lambda node: node.value.degree)
        self._number = {node: i for i, node in enumerate(self._leaves)}
        self._degrees = [node.value.degree for node in self._leaves]
        self._constants = self._degrees.count(0)
        self._coefficients = ParameterFunctions(
            translation.coefficients.theta, [node.value.coefficient for node in self._leaves]
        )

    def __len__(self) -> int:
        return len(self.outputs)

    def values(self, block: Block, theta: Array) -> Array:
        """The functions at each row, (..., k, n)."""
        return self._run(self._values, block, theta)

    def rounding_errors(self, block: Block, theta: Array) -> Array:
        """How far rounding may move each value, (k, n), by stochastic arithmetic.

        It is the largest change over several evaluations with random errors in every operation.
        """
        table = randomly_rounded(np.random.default_rng(0))
        program = Program(self.outputs, table)
        trials = [
            self._run(program, block, theta, self._coefficients.by_table(theta, table))
            for _ in range(_ROUNDING_TRIALS)
        ]
        return np.asarray(np.abs(trials - self.values(block, theta)).max(axis=0))

    def jacobian(self, block: Block, theta: Array, basis: Array) -> Array:
        """The derivatives along the basis at each row, (..., k, q, n)."""
        leaves = self._gradients.leaves
        first = self._with_derivatives(self._gradients, block, theta)[..., len(self) :, :]
        fixed, moving = self._leaf_jacobian(
            block, self._coefficients.along(theta, basis), theta, basis
        )
        result = np.empty((*theta.shape[:-1], len(self), basis.shape[-1], first.shape[-1]))
        for j, own in enumerate(self._partials_of_each):
            plain, target = own[leaves[own] < self._constants], result[..., j, :, :]
            np.matmul(fixed[..., leaves[plain]], first[..., plain, :], out=target)
            for entry in own[len(plain) :]:
                target += moving[leaves[entry] - self._constants] * first[..., entry, None, :]
        return result

    def sums(self, blocks: Weighted, theta: Array) -> tuple[Array, Array]:
        """The weighted sums of the functions (..., k), and of their gradients (..., k, p)."""
        count, totals = len(self), None
        for block, weights in blocks:
            rows = self._with_derivatives(self._gradients, block, theta)
            totals = _added(totals, self._totals(block, rows, count, weights))
        if totals is None:
            shape = (*theta.shape[:-1], count)
            return np.zeros(shape), np.zeros((*shape, theta.shape[-1]))
        gradients = self._coefficients.gradient(theta, self._adjoints(totals, count), count)
        return totals[0][..., :count], gradients

    def hessian(self, blocks: Weighted, theta: Array, basis: Array) -> Array:
        """The Hessian (..., q, q) along the basis of the weighted sum of the one function."""
        (plain, a, b, shares), of_forms = self._pairs
        changes, totals = self._coefficients.along(theta, basis), None
        half = np.zeros((*theta.shape[:-1], basis.shape[-1], basis.shape[-1]))
        for block, weights in blocks:
            rows = self._with_derivatives(self._hessians, block, theta)
            totals = _added(totals, self._totals(block, rows, 0, weights))
            fixed, moving = self._leaf_jacobian(block, changes, theta, basis)
            for derivatives, (entries, numbers, others) in zip(moving, of_forms, strict=True):
                partners = fixed.take(numbers, axis=-1) @ rows.take(entries, axis=-2)
                for entry, form, share in others:
                    partners += moving[form] * (rows[..., entry, None, :] * share)
                half += (partners * weights[..., None, :]) @ derivatives.mT
        if totals is None:
            return half
        factors = (totals[0].take(plain, axis=-1) * shares)[..., None, :]
        half += (fixed.take(a, axis=-1) * factors) @ fixed.take(b, axis=-1).mT
        seeds = [
            adjoint[..., 0, :, :] if degree else adjoint[..., 0]
            for adjoint, degree in zip(self._adjoints(totals, 0), self._degrees, strict=True)
        ]
        return np.asarray(half + half.mT + self._coefficients.hessian(theta, seeds, basis))

    def _with_derivatives(self, table: _Derivatives, block: Block, theta: Array) -> Array:
        """What the table's program gives, by whichever way is the quicker for so many rows."""
        shape = (*theta.shape[:-1], block.points.shape[-2])
        if table.is_quicker_entry_by_entry(math.prod(shape)):
            return self._run(table.program, block, theta)
        return table.at_once(self._inputs(block, theta), shape)

    def _inputs(self, block: Block, theta: Array, given: Any = None) -> Callable[[Node], Any]:
        coefficients = self._coefficients(theta) if given is None else given

        def value_of(node: Node) -> Any:
            if node not in self._number:
                return block.column(node.value)
            c, degree = coefficients[self._number[node]], node.value.degree
            if degree:
                return self._form(block, c, degree)
            return c[:, None] if c.ndim else c

        return value_of

    def _run(self, program: Program, block: Block, theta: Array, given: Any = None) -> Array:
        rows = program(self._inputs(block, theta, given))
        result = np.empty((*theta.shape[:-1], len(rows), block.points.shape[-2]))
        by_function = result.swapaxes(0, -2)
        for i, row in enumerate(rows):
            by_function[i] = row
        return result

    def _form(self, block: Block, coefficient: Array, degree: int) -> Array:
        """vᵀx or xᵀAx at each row."""
        products = block.points @ coefficient
        return products[..., 0] if degree == 1 else np.asarray(np.vecdot(products, block.points))

    def _leaf_jacobian(
        self, block: Block, changes: list[Array], theta: Array, basis: Array
    ) -> tuple[Array, list[Array]]:
        """The derivatives along the basis of the numbers (..., q, c) and each form (..., q, n)."""
        x, count, q = block.points, self._constants, basis.shape[-1]
        fixed, moving = np.empty((*theta.shape[:-1], q, count)), []
        for i, change in enumerate(changes[:count]):
            fixed[..., i] = change
        for degree, change in zip(self._degrees[count:], changes[count:], strict=True):
            if degree == 1:
                moving.append(change[..., 0] @ x.mT)
            elif q < x.shape[-1]:
                forms = [np.vecdot(x @ change[..., k, :, :], x) for k in range(q)]
                moving.append(np.stack(forms, axis=-2))
            else:
                terms = (change[..., k, :] @ x.mT * x[..., None, :, k] for k in range(x.shape[-1]))
                moving.append(functools.reduce(np.add, terms))
        return fixed, moving

    def _totals(self, block: Block, rows: Array, first: int, weights: Array) -> list[Array]:
        """The weighted sums of the rows, and then the gradient in the coefficient of each form.

        The first derivatives begin at the row `first`.
        """
        x, totals = block.points, [weighted_sums(rows, weights)]
        for entry, _, leaf in self._in_forms:
            row = rows[..., first + entry, :] * weights
            is_linear = self._degrees[leaf] == 1
            totals.append(x.mT @ row[..., None] if is_linear else (x.mT * row[..., None, :]) @ x)
        return totals

    def _adjoints(self, totals: list[Array], first: int) -> list[Array]:
        """The gradients (..., k, *shape) of the sums in the coefficient of each leaf."""
        sums, *forms = totals
        leading, (entries, owners, leaves) = (*sums.shape[:-1], len(self)), self._in_numbers
        numbers = np.zeros((self._constants, *leading))
        numbers[leaves, ..., owners] = sums.T[first + entries]
        shapes = (form.shape for form in self._coefficients.outputs[self._constants :])
        adjoints = [*numbers, *(np.zeros(leading + shape) for shape in shapes)]
        for (_, owner, leaf), total in zip(self._in_forms, forms, strict=True):
            adjoints[leaf][..., owner, :, :] = total
        return adjoints

    @cached_property
    def _in_numbers(self) -> tuple[Index, Index, Index]:
        """For the first derivatives in leaves that are numbers: places, functions and leaves."""
        owners, leaves = self._gradients.owners, self._gradients.leaves
        entries = np.flatnonzero(leaves < self._constants)
        return entries, owners[entries], leaves[entries]

    @cached_property
    def _in_forms(self) -> list[tuple[int, int, int]]:
        """The same for forms, one by one."""
        return [(i, j, a) for i, (j, a, _) in enumerate(self._partials) if a >= self._constants]

    @cached_property
    def _pairs(self) -> tuple[tuple[Index, Index, Index, Array], list[tuple[Index, Index, Any]]]:
        """Which rows hold the second derivatives in each pair of leaves a ≤ b.

        First come the rows, a, b and shares of pairs of numbers. Then each form b has the rows and
        a of its pairs with numbers, and a list of (row, form, share) for its pairs with forms.
        """
        table, count = self._hessians, self._constants
        a, b = table.leaves, self._gradients.leaves[table.owners]
        rows = len(self._partials) + np.arange(len(a))
        shares = np.where(a == b, 0.5, 1.0)  # the transpose adds the other half
        of_forms = []
        for leaf in range(count, len(self._leaves)):
            mixed, both = (b == leaf) & (a < count), (b == leaf) & (a >= count)
            others = list(zip(rows[both], a[both] - count, shares[both], strict=True))
            of_forms.append((rows[mixed], a[mixed], others))
        plain = b < count
        return (rows[plain], a[plain], b[plain], shares[plain]), of_forms

    @cached_property
    def _partials_of_each(self) -> list[Any]:
        """For each function, the places of its own among the first derivatives."""
        owners = self._gradients.owners
        return np.split(np.arange(len(owners)), np.searchsorted(owners, range(1, len(self))))

    @property
    def first_derivatives(self) -> list[Node]:
        return [node for *_, node in self._partials]

    @cached_property
    def _values(self) -> Program:
        return Program(self.outputs)

    @cached_property
    def _partials(self) -> list[tuple[int, int, Node]]:
        """The derivatives that are not zero: of which function, in which leaf."""
        found = []
        for j, output in enumerate(self.outputs):
            own = [i for i, leaf in enumerate(self._leaves) if output.inputs & leaf.inputs]
            partials = backward([(output, self._graph.one)], [self._leaves[i] for i in own])
            found += [(j, i, node) for i, node in zip(own, partials, strict=True) if node]
        return found

    @cached_property
    def _gradients(self) -> _Derivatives:
        return _Derivatives(self.outputs, self._leaves, self._partials)

    @cached_property
    def _hessians(self) -> _Derivatives:
        firsts, leaves = self.first_derivatives, [a for _, a, _ in self._partials]
        seconds = lower_triangle(firsts, [self._leaves[a] for a in leaves])
        entries = [(i, leaves[j], node) for i, j, node in seconds]
        return _Derivatives(firsts, self._leaves, entries)


class _Derivatives:
    """Some functions, and then `entries`: the derivative of which of them, in which leaf.

    The `program` has steps of its own for each entry, so it is long where there are many. One pass
    forward, with the leaves along an axis, has far fewer steps, on larger arrays.
    """

    def __init__(
        self, functions: list[Node], leaves: list[Node], entries: list[tuple[int, int, Node]]
    ) -> None:
        self._functions, self._leaves = functions, leaves
        self.program = Program([*functions, *(node for *_, node in entries)])
        indices = np.array([entry[:2] for entry in entries], dtype=np.intp).reshape(-1, 2)
        self.owners, self.leaves = indices.T

    def is_quicker_entry_by_entry(self, size: int) -> bool:
        """For so many values of each function."""
        if len(self.program) <= _STEP:
            return True
        at_once = len(self._forward) * (2 * _STEP + _BROADCAST * len(self._leaves) * size)
        return len(self.program) * (_STEP + size) < at_once

    def at_once(self, value_of: Callable[[Node], Any], shape: tuple[int, ...]) -> Array:
        """The rows (..., functions and entries, n), for values of the shape (..., n)."""
        count, width = len(self._functions), len(self._leaves)
        seeds = np.eye(width).reshape(width, width, *[1] * len(shape))
        rows = self._forward(lambda n: seeds[n.value[1]] if n.value[0] == "seed" else value_of(n))
        values, gradients = np.empty((count, *shape)), np.empty((count, width, *shape))
        for i in range(count):
            values[i], gradients[i] = rows[i], rows[count + i]
        return np.moveaxis(np.concatenate([values, gradients[self.owners, self.leaves]]), 0, -2)

    @cached_property
    def _forward(self) -> Program:
        graph = self._functions[0].graph
        seeds = {leaf: graph.input(("seed", i)) for i, leaf in enumerate(self._leaves)}
        changes = forward(self._functions, seeds)
        return Program([*self._functions, *(change or graph.zero for change in changes)])


class Projections:
    """For a node of a translation that finds forms."""

    def __init__(self, translation: Translation, node: Node) -> None:
        self.translation, self.node = translation, node
        keys = [source.value for source in inputs_of([node])]
        forms = [key for key in keys if isinstance(key, Leaf) and key.degree]
        self._size = translation.size
        self._axes = [key[1] for key in keys if key[0] == "x"]
        self._is_linear = all(form.degree == 1 for form in forms)
        self._vectors = ParameterFunctions(
            translation.coefficients.theta, [form.coefficient for form in forms]
        )

    def __call__(self, theta: Array) -> Array | None:
        """The vectors v, as columns (D, m); None if the function holds a quadratic form."""
        if not self._is_linear or not (self._axes or self._vectors.outputs):
            return None
        axes = np.arange(self._size)[:, None] == np.array(self._axes)
        return np.hstack([axes.astype(float), *self._vectors(theta)])
