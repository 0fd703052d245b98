"""Functions of a row and of θ, with their derivatives in θ.

θ enters only through a few leaves: numbers c(θ), and forms v(θ)ᵀx and xᵀA(θ)x. Derivatives in the
leaves are taken row by row, and the chain rule reaches θ once for all the rows.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from steinman._base.types import Array
from steinman._symbolic.coefficients import ParameterFunctions
from steinman._symbolic.differentiation import backward, forward
from steinman._symbolic.graph import Node, Program, inputs_of
from steinman._symbolic.translation import Leaf, Translation


class Block(Protocol):
    """Some rows: their points (n, D), and the column (n,) for each key of an input."""

    points: Array

    def column(self, key: Any) -> Array: ...


Weighted = Iterable[tuple[Block, Array]]


class RowFunctions:
    """k functions. Arrays put the n rows last, and a `basis` (p, q) holds directions of θ."""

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
        """(k, n)."""
        return self._run(self._values, block, theta)

    def slopes(self, block: Block, theta: Array, basis: Array) -> Array:
        """The derivatives along the basis at each row: (k, q, n)."""
        program, owners, leaves = self._first
        first = self._run(program, block, theta)[len(self) :]
        fixed, moving = self._leaf_slopes(block, self._coefficients.along(theta, basis), basis)
        result = np.empty((len(self), basis.shape[1], len(block.points)))
        for j, own in enumerate(
            np.split(np.arange(len(owners)), np.searchsorted(owners, range(1, len(self))))
        ):
            plain = own[leaves[own] < self._constants]
            np.matmul(fixed[leaves[plain]].T, first[plain], out=result[j])
            for entry in own[len(plain) :]:
                result[j] += moving[leaves[entry] - self._constants] * first[entry]
        return result

    def sums(self, blocks: Weighted, theta: Array) -> tuple[Array, Array]:
        """The weighted sums of the functions (k,), and of their gradients (k, p)."""
        program, owners, leaves = self._first
        totals, pulls = np.zeros(len(self)), self._no_pulls()
        for block, weights in blocks:
            rows = self._run(program, block, theta)
            totals += rows[: len(self)] @ weights
            self._add_pulls(pulls, block, rows[len(self) :], weights, owners, leaves)
        gradients = self._coefficients.gradient(theta, [*pulls[0].T, *pulls[1:]])
        return totals, np.broadcast_to(gradients, (len(self), len(theta)))

    def curvature(self, blocks: Weighted, theta: Array, basis: Array) -> Array:
        """The Hessian (q, q) along the basis of the weighted sum of the one function."""
        (program, a, b), (_, owners, leaves) = self._second, self._first
        count, changes = self._constants, self._coefficients.along(theta, basis)
        half, pulls = np.zeros((basis.shape[1],) * 2), self._no_pulls()
        plain = b < count
        shares = np.where(a == b, 0.5, 1.0)  # the transpose adds the other half
        for block, weights in blocks:
            rows = self._run(program, block, theta)
            self._add_pulls(pulls, block, rows[: len(leaves)], weights, owners, leaves)
            second = rows[len(leaves) :]
            fixed, moving = self._leaf_slopes(block, changes, basis)
            half += (fixed[a[plain]].T * (second @ weights * shares)[plain]) @ fixed[b[plain]]
            for leaf, slopes in enumerate(moving, count):
                with_constants = (b == leaf) & (a < count)
                partners = fixed[a[with_constants]].T @ second[with_constants]
                for entry in np.flatnonzero((b == leaf) & (a >= count)):
                    partners += moving[a[entry] - count] * (second[entry] * shares[entry])
                half += (partners * weights) @ slopes.T
        seeds = [*pulls[0][0], *(pull[0] for pull in pulls[1:])]
        return half + half.T + self._coefficients.curvature(theta, seeds, basis)

    def _run(self, program: Program, block: Block, theta: Array) -> Array:
        coefficients, x = self._coefficients(theta), block.points

        def value_of(node: Node) -> Any:
            if node not in self._number:
                return block.column(node.value)
            c, degree = coefficients[self._number[node]], node.value.degree
            return c if degree == 0 else x @ c[:, 0] if degree == 1 else np.vecdot(x @ c, x)

        rows = program(value_of)
        result = np.empty((len(rows), len(x)))
        for i, row in enumerate(rows):
            result[i] = row
        return result

    def _leaf_slopes(
        self, block: Block, changes: list[Array], basis: Array
    ) -> tuple[Array, list[Array]]:
        """Along the basis: those of the numbers, (leaves, q), and of each form, (q, n)."""
        x, count, q = block.points, self._constants, basis.shape[1]
        moving = []
        for degree, change in zip(self._degrees[count:], changes[count:], strict=True):
            if degree == 1:
                moving.append(change[:, :, 0] @ x.T)
            elif q < x.shape[1]:
                moving.append(np.array([np.vecdot(x @ matrix, x) for matrix in change]))
            else:
                rows = (change[:, k] @ x.T * x[:, k] for k in range(x.shape[1]))
                moving.append(sum(rows, np.zeros((q, len(x)))))
        return np.reshape(changes[:count], (count, q)), moving

    def _no_pulls(self) -> list[Array]:
        """Room for the gradients in the coefficients: all the numbers', and then each form's."""
        forms = self._coefficients.outputs[self._constants :]
        return [np.zeros((len(self), *s)) for s in [(self._constants,), *(f.shape for f in forms)]]

    def _add_pulls(
        self,
        pulls: list[Array],
        block: Block,
        first: Array,
        weights: Array,
        owners: Any,
        leaves: Any,
    ) -> None:
        x, plain = block.points, leaves < self._constants
        pulls[0][owners[plain], leaves[plain]] += (first @ weights)[plain]
        for entry in np.flatnonzero(~plain):
            pull, row = pulls[1 + leaves[entry] - self._constants], first[entry] * weights
            is_linear = self._degrees[leaves[entry]] == 1
            pull[owners[entry]] += (row @ x)[:, None] if is_linear else (x.T * row) @ x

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
    def _first(self) -> tuple[Program, Any, Any]:
        indices = np.array([entry[:2] for entry in self._partials], dtype=np.intp).reshape(-1, 2)
        return Program([*self.outputs, *self.first_derivatives]), indices[:, 0], indices[:, 1]

    @cached_property
    def _second(self) -> tuple[Program, Any, Any]:
        """The first derivatives, and then the second in each pair of leaves a ≤ b."""
        firsts = self.first_derivatives
        pairs, seconds = [], []
        for position, (_, a, _) in enumerate(self._partials):
            changes = forward(firsts[position:], {self._leaves[a]: self._graph.one})
            for (_, b, _), change in zip(self._partials[position:], changes, strict=True):
                if change:
                    pairs.append((a, b))
                    seconds.append(change)
        indices = np.array(pairs, dtype=np.intp).reshape(-1, 2)
        return Program([*firsts, *seconds]), indices[:, 0], indices[:, 1]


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
