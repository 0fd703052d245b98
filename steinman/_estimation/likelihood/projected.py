"""The normaliser of a density of a few projections, at a cost that no node multiplies by d.

A node stands for all the points x = By + ru, where B spans the projections and u is uniform across
it. So E[g x] = B E[g y], and E[g xxᵀ] gains E[g r²] (I − BBᵀ) / (d − m).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from steinman._base.types import Array, cached_on_first
from steinman._estimation.likelihood.normaliser import PointRule, PointSums, in_blocks
from steinman._integration.integrals import WeightedPoints
from steinman._models.compiled import CompiledModel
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
        table, leaves, count = self._hessians, self._gradients.leaves, self._constants
        a, b = table.leaves, leaves[table.owners]
        first, second = np.split(self._run(table.program, block, theta), [len(leaves)])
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

    def _form(self, block: Any, coefficient: Array, degree: int) -> Array:
        return np.asarray(block.points @ (coefficient[:, 0] @ block.span))

    def _leaf_jacobian(
        self, block: Any, changes: list[Array], theta: Array, basis: Array
    ) -> tuple[Array, list[Array]]:
        within = [block.span.T @ change for change in changes[self._constants :]]
        return super()._leaf_jacobian(block, [*changes[: self._constants], *within], theta, basis)

    def _totals(self, block: Any, rows: Array, first: int, weights: Array) -> list[Array]:
        sums, *within = super()._totals(block, rows, first, weights)
        return [sums, *(block.span @ part for part in within)]


@cached_on_first
def _reduced_density(model: CompiledModel) -> _ReducedRows:
    return _ReducedRows(model.projections.translation, [model.projections.node])


class _ProjectedSums(PointSums):
    """The density takes one row's covariates as further entries of θ, which never move."""

    def __init__(
        self,
        density: _ReducedRows,
        nodes: WeightedPoints,
        theta: Array,
        covariates: Array,
        masses: Array,
    ) -> None:
        assert nodes.basis is not None
        parts = in_blocks(nodes.coordinates, len(theta))
        blocks = [_Reduced(part[:, :-1], part[:, -1] ** 2, nodes.basis) for part in parts]
        self._reduced, self._longer = density, np.concatenate([theta, covariates])
        self.theta, self._inner = theta, PointSums(density, blocks, nodes, self._longer, masses)
        self.log_normalizer, self.probabilities = (
            self._inner.log_normalizer,
            self._inner.probabilities,
        )

    @cached_property
    def mean_score(self) -> Array:
        return self._inner.mean_score[: len(self.theta)]

    def mean_scores(self, basis: Array) -> Array:
        return self._inner.mean_scores(self._padded(basis))

    def information(self, basis: Array) -> Array:
        return self._inner.information(self._padded(basis)) + self._across(basis, 1)

    def expected_hessian(self, basis: Array) -> Array:
        return self._inner.expected_hessian(self._padded(basis)) + self._across(basis, 2)

    def _across(self, basis: Array, order: int) -> Array:
        across = partial(self._reduced.across, self._longer, self._padded(basis), order)
        return np.asarray(sum(across(block, weights) for block, weights in self._inner.blocks))

    def _padded(self, basis: Array) -> Array:
        return np.vstack([basis, np.zeros((len(self._longer) - len(basis), basis.shape[1]))])


class ProjectedRule(PointRule):
    """The nodes turn with the span, so a change of direction alone never calls for new ones."""

    most_densities = 1

    def given(self, theta: Array, covariates: Array, masses: Array) -> PointSums | None:
        span = self.model.projections(np.concatenate([theta, covariates[0]]))
        turned = self.points.turned(span) if span is not None and np.isfinite(span).all() else None
        if turned is None:
            return None
        return _ProjectedSums(_reduced_density(self.model), turned, theta, covariates[0], masses)
