"""The loss with only some pairs coupled, as a sum of one small system for each node."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from steinman._base.blocks import MEMORY
from steinman._base.errors import EstimationError
from steinman._base.linalg import SINGULAR, unit_diagonal
from steinman._base.types import Array, Index
from steinman._networks.loss import NetworkLoss, Sums, Terms


class Subgraph:
    """The pairs numbered `edges`, by default all. Its unknowns are these `entries` of θ."""

    def __init__(self, loss: NetworkLoss, edges: Index | None = None) -> None:
        self.loss, own, block = loss, loss.d * loss.M, loss.m**2
        self.edges = np.arange(len(loss.pairs[0])) if edges is None else edges
        coupled = own + block * self.edges[:, None] + np.arange(block)
        self.entries = np.concatenate([np.arange(own), coupled.ravel()])
        j, k = (nodes[self.edges] for nodes in loss.pairs)
        self._numbers = np.full((loss.d, loss.d), -1)
        self._numbers[j, k] = self._numbers[k, j] = np.arange(len(self.edges))
        self.neighbours = [np.flatnonzero(row >= 0) for row in self._numbers]
        self.unknowns = np.array([loss.M + block * len(each) for each in self.neighbours])
        self.numbers_held = int(self.unknowns @ self.unknowns)
        self.is_small = self.numbers_held <= MEMORY.numbers

    @property
    def rows_needed(self) -> int:
        """With fewer rows, the system of some node is singular."""
        return int(self.unknowns.max()) // self.loss.node.manifold.dim + 1

    @cached_property
    def places(self) -> list[Index]:
        """For each node, where its unknowns are among the `entries`."""
        d, m, M = self.loss.d, self.loss.m, self.loss.M
        grid, places = np.arange(m * m).reshape(m, m), []
        for j, others in enumerate(self.neighbours):
            within = np.where((others > j)[:, None, None], grid, grid.T)  # Φ_kj is Φ_jkᵀ
            coupled = d * M + m * m * self._numbers[j, others, None, None] + within
            places.append(np.concatenate([j * M + np.arange(M), coupled.ravel()]))
        return places

    @cached_property
    def systems(self) -> list[Array]:
        """The Hessian of each node's own term."""
        return [total / self.loss.n for total in self.loss.total(_grams, self.neighbours)]

    @cached_property
    def inverses(self) -> list[Array]:
        return list(map(_inverse, self.systems, self.loss.names))

    def in_full(self, x: Array) -> Array:
        """θ, with zero for the other pairs."""
        theta = np.zeros(self.loss.size)
        theta[self.entries] = x
        return theta

    def times_by_rows(self, x: Array) -> Array:
        return np.asarray(self.loss.times(self.in_full(x))[self.entries])

    def times(self, x: Array) -> Array:
        """Hx, with no pass over the rows if the nodes' systems fit in memory."""
        return self.apply(self.systems, x) if self.is_small else self.times_by_rows(x)

    def apply(self, matrices: Sequence[Array], x: Array) -> Array:
        """The sum over the nodes of a matrix times that node's part of x."""
        result = np.zeros(len(x))
        for places, matrix in zip(self.places, matrices, strict=True):
            result[places] += matrix @ x[places]
        return result


def for_unknowns(own: Array, others: Array) -> Array:
    """A derivative at one node of the statistic of each of its unknowns, (unknowns, ..., n).

    `own` (M, ..., n) is that of the node's statistics, and `others` (k, m, n) are its neighbours'.
    """
    count, m, n = others.shape
    result = np.empty((len(own) + count * m * m, *own.shape[1:]))
    result[: len(own)] = own
    flat = own[:m].reshape(m, 1, -1, n)
    out = result[len(own) :].reshape(count, m, m, flat.shape[2], n)
    np.multiply(flat, others[:, None, :, None], out=out)
    return result


def _grams(neighbours: Sequence[Index], terms: Terms) -> Sums:
    grams, roots = [], np.sqrt(terms.weights)
    for gradients, others in zip(terms.gradients, neighbours, strict=True):
        design = for_unknowns(gradients * roots, terms.values[others])
        design = design.reshape(len(design), -1)
        grams.append(design @ design.T)
    return Sums(grams)


def _inverse(system: Array, name: str) -> Array:
    scaled, scales = unit_diagonal(system)
    try:
        if np.linalg.cholesky(scaled).diagonal().min() ** 2 > SINGULAR:
            return np.asarray(np.linalg.inv(scaled) / scales / scales[:, None])
    except np.linalg.LinAlgError:
        pass
    raise EstimationError(
        f"The rows do not determine the couplings of {name}: too few of them are distinct, or "
        'that node is a function of others. Leave it out, or pass penalty="auto".'
    )
