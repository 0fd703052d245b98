"""The normaliser of a density of a few projections, at a cost that no node multiplies by d.

A node stands for all the points x = By + ru, where B spans the projections and u is uniform across
it. So E[g x] = B E[g y], and E[g xxᵀ] gains E[g r²] (I − BBᵀ) / (d − m).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from steinman._base.types import Array
from steinman._estimation.likelihood.normaliser import Rule
from steinman._estimation.likelihood.weighed import Weighed, in_blocks
from steinman._integration.weighted import WeightedPoints
from steinman._models.model import Model
from steinman._symbolic.graph import Node, Program
from steinman._symbolic.rows import RowFunctions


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

    def across(self, theta: Array, basis: Array, order: int, block: Any, weights: Array) -> Array:
        """What u adds to the weighted sum of s sᵀ (order 1) or of ∂s/∂θ (order 2)."""
        (program, a, b), leaves, count = self._second, self._first[2], self._constants
        first, second = np.split(self._run(program, block, theta), [len(leaves)])
        size, rank = block.span.shape
        weights = weights * block.squared_radii / (size - rank)
        pairs = np.zeros((len(self._leaves),) * 2)
        if order == 1:
            pairs[np.ix_(leaves, leaves)] = first * weights @ first.T
        else:
            pairs[a, b] = pairs[b, a] = second @ weights
        vectors = self._coefficients.along(theta, basis)[count:]
        changes = np.reshape(vectors, (len(vectors), basis.shape[1], size))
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
    """The rows take one row's covariates as further entries of θ, which never move."""

    def __init__(
        self,
        rows: _ReducedRows,
        nodes: WeightedPoints,
        theta: Array,
        covariates: Array,
        masses: Array,
    ) -> None:
        assert nodes.basis is not None
        parts = in_blocks(nodes.coordinates, len(theta))
        blocks = [_Reduced(part[:, :-1], part[:, -1] ** 2, nodes.basis) for part in parts]
        self._reduced, self._longer = rows, np.concatenate([theta, covariates])
        self._inner = Weighed(rows, blocks, nodes.log_weights, self._longer, masses)
        self.theta, self.log_total, self.shares = theta, self._inner.log_total, self._inner.shares

    @cached_property
    def slope(self) -> Array:
        return self._inner.slope[: len(self.theta)]

    def information(self, basis: Array) -> Array:
        return self._inner.information(self._padded(basis)) + self._across(basis, 1)

    def bending(self, basis: Array) -> Array:
        return self._inner.bending(self._padded(basis)) + self._across(basis, 2)

    def _across(self, basis: Array, order: int) -> Array:
        across = partial(self._reduced.across, self._longer, self._padded(basis), order)
        return np.asarray(sum(across(block, weights) for block, weights in self._inner._blocks))

    def _padded(self, basis: Array) -> Array:
        return np.vstack([basis, np.zeros((len(self._longer) - len(basis), basis.shape[1]))])


class Projected(Rule):
    """The nodes turn with the span, so a change of direction alone never wears them out."""

    is_smooth = True

    def __init__(
        self, model: Model, centre: Array, covariates: Array, nodes: WeightedPoints
    ) -> None:
        self.centre, self.covariates = centre, covariates
        self.size, self.error = len(nodes), nodes.error
        if _ReducedRows not in model._cache:
            projections = model._projections
            model._cache[_ReducedRows] = _ReducedRows(projections.translation, [projections.node])
        self._model, self._nodes, self._rows = model, nodes, model._cache[_ReducedRows]

    def weigh_given(self, theta: Array, covariates: Array, masses: Array) -> Weighed | None:
        span = self._model._projections(np.concatenate([theta, covariates[0]]))
        turned = self._nodes.turned(span) if span is not None and np.isfinite(span).all() else None
        if turned is None:
            return None
        return _WeighedProjections(self._rows, turned, theta, covariates[0], masses)
