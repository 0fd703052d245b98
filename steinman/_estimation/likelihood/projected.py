"""The normaliser of a density of a few projections, at a cost that no node multiplies by d.

A node stands for all the points x = By + ru, where B spans the projections and u is uniform across
it. So E[g x] = B E[g y], and E[g xxᵀ] gains E[g r²] (I − BBᵀ) / (d − m).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from steinman._base.types import Array
from steinman._estimation.likelihood.normaliser import Normaliser, Weighed, in_blocks
from steinman._integration.weighted import Nodes
from steinman._models.model import Model
from steinman._symbolic.graph import Node
from steinman._symbolic.program import Program
from steinman._symbolic.rows import Block, RowFunctions
from steinman._symbolic.translation import Translation


@dataclass
class _Reduced:
    """A block of nodes: their projections y (n, m) as `points`, and r² (n,)."""

    points: Array
    squared_radii: Array
    span: Array

    def column(self, key: Any) -> Array:
        column: Array = self.points @ self.span[key[1]]
        return column


class _ReducedRows(RowFunctions):
    """log p̃ on reduced blocks, with the derivatives that it has at the points By."""

    def across(self, block: Any, weights: Array, theta: Array, basis: Array, order: int) -> Array:
        """What u adds to the weighted sum of s sᵀ (order 1) or of ∂s/∂θ (order 2)."""
        (program, a, b), leaves, count = self._second, self._first[2], self._constants
        rows = self._run(program, block, theta)
        weights = weights * block.squared_radii / np.subtract(*block.span.shape)
        pairs = np.zeros((len(self._leaves),) * 2)
        if order == 1:
            pairs[np.ix_(leaves, leaves)] = rows[: len(leaves)] * weights @ rows[: len(leaves)].T
        else:
            pairs[a, b] = pairs[b, a] = rows[len(leaves) :] @ weights
        changes = np.reshape(
            self._coefficients.along(theta, basis)[count:], (-1, *basis.shape[1:], len(block.span))
        )
        changes = changes - changes @ block.span @ block.span.T
        mixed = np.tensordot(pairs[count:, count:], changes, 1)
        return np.asarray(np.tensordot(changes, mixed, ([0, 2], [0, 2])))

    def _run(self, program: Program, block: Any, theta: Array) -> Array:
        coefficients = self._coefficients(theta)

        def value_of(node: Node) -> Any:
            if node not in self._number:
                return block.column(node.value)
            c = coefficients[self._number[node]]
            return block.points @ (c[:, 0] @ block.span) if node.value.degree else c

        rows = program(value_of)
        result = np.empty((len(rows), len(block.points)))
        for i, row in enumerate(rows):
            result[i] = row
        return result

    def _leaf_slopes(
        self, block: Any, changes: list[Array], basis: Array
    ) -> tuple[Array, list[Array]]:
        within = [block.span.T @ change for change in changes[self._constants :]]
        return super()._leaf_slopes(block, [*changes[: self._constants], *within], basis)

    def _add_pulls(
        self, pulls: list[Array], block: Any, first: Array, weights: Array, owners: Any, leaves: Any
    ) -> None:
        within = [np.zeros((len(self), block.span.shape[1], 1)) for _ in pulls[1:]]
        super()._add_pulls([pulls[0], *within], block, first, weights, owners, leaves)
        for pull, part in zip(pulls[1:], within, strict=True):
            pull += block.span @ part


class _WeighedProjections(Weighed):
    rows: _ReducedRows

    def information(self, basis: Array) -> Array:
        return super().information(basis) + self._across(basis, 1)

    def bending(self, basis: Array) -> Array:
        return super().bending(basis) + self._across(basis, 2)

    def _across(self, basis: Array, order: int) -> Array:
        parts = (self.rows.across(*pair, self.theta, basis, order) for pair in self.blocks)
        return np.asarray(sum(parts))


class Projected(Normaliser):
    """The nodes turn with the span, so a change of direction alone never wears them out."""

    def __init__(self, model: Model, centre: Array, nodes: Nodes) -> None:
        assert nodes.basis is not None
        super().__init__(centre, len(nodes), nodes.error, True)
        if _ReducedRows not in model._cache:
            forms = Translation(model._parameters.coefficients, model._point, model._column, True)
            model._cache[_ReducedRows] = _ReducedRows(forms, [forms(model._riemannian)])
        self._model, self._nodes, self._rows = model, nodes, model._cache[_ReducedRows]
        self._parts = in_blocks(nodes.coordinates, 1)

    def _weigh(self, theta: Array) -> Weighed | None:
        span = self._model._projections(theta)
        turned = self._nodes.turned(span) if span is not None and np.isfinite(span).all() else None
        if turned is None or turned.basis is None:
            return None
        blocks: list[Block] = [
            _Reduced(part[:, :-1], part[:, -1] ** 2, turned.basis) for part in self._parts
        ]
        return _WeighedProjections(self._rows, blocks, turned.log_weights, theta)
