"""The loss of score matching for a network, as sums over blocks of rows.

With h_j = b_j + Σ_k Φ_jk t_k, it is L = E Σ_j [½ h_jᵀ Γ_j h_j + h_jᵀ Δs_j] = ½ θᵀHθ + cᵀθ. The
vector θ holds b, and then Φ_jk for each pair j < k. The t_k are centred, which changes only b.
"""

from __future__ import annotations

import copy
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple, Self

import numpy as np

from steinman._base.blocks import MEMORY, PROGRAM, block_rows
from steinman._base.types import Array, Index, Params
from steinman._data.dependence import Dependence
from steinman._data.sample import Rows, RowSource
from steinman._networks.node import NetworkNode

FOLDS = 4
# Enough rows to find a centre near the mean.
_CENTRING_ROWS = 64


class Terms(NamedTuple):
    """What the loss needs of n rows of positive weight, and the fold that each is held out in."""

    values: Array  # (d, m, n), centred
    gradients: Array  # (d, M, r, n)
    laplacians: Array  # (d, M, n)
    weights: Array
    folds: Index


class Sums(tuple[Any, ...]):
    """A tuple that adds entry by entry."""

    def __add__(self, other: Any) -> Sums:
        return Sums(map(operator.add, self, other))


class _TermReader(NamedTuple):
    """Turns rows into `Terms`, here or on a worker."""

    node: NetworkNode
    centre: Array
    block_rows: int
    folds: Index | None

    def terms(self, data: Rows) -> Iterator[Terms]:
        first = count = 0
        for points, given in data.blocks(self.block_rows):
            weights = np.ones(len(points)) if given is None else given
            kept = np.flatnonzero(weights)
            if len(kept):
                values, *derivatives = self.node.derivatives(points[kept], (first + kept).tolist())
                values = values[:, : self.node.m] - self.centre[..., None]
                places = count + np.arange(len(kept))
                folds = places % FOLDS if self.folds is None else self.folds[places]
                yield Terms(values, derivatives[0], derivatives[1], weights[kept], folds)
            first, count = first + len(points), count + len(kept)


class NetworkLoss:
    """The loss on some rows. Their terms are kept if they fit in memory, or else made each pass.

    Attributes
    ----------
    names : sequence of str
        Those of the nodes, for messages.
    pairs : (E,) and (E,)
        The nodes j < k of every pair.
    """

    kept_folds: Sequence[int] = range(FOLDS)

    def __init__(
        self,
        node: NetworkNode,
        source: RowSource,
        names: Sequence[str],
        dependence: Dependence | None,
    ) -> None:
        self.node, self.names, self._source = node, names, source
        self.d, self.m, self.M = len(names), node.m, len(node.statistics)
        self.pairs = np.triu_indices(self.d, 1)
        self.size = self.d * self.M + len(self.pairs[0]) * self.m**2
        pilot = source.subsample(_CENTRING_ROWS).gather()[0]
        with np.errstate(all="ignore"):  # the first pass names a row at a pole
            values = node.values(pilot.reshape(-1, node.manifold._size))[: self.m]
            self.centre = values.reshape(self.m, -1, self.d).mean(axis=1).T
        numbers = self.d * self.M * (2 + node.manifold._size)
        self.block_rows = block_rows(numbers, PROGRAM)
        folds: Any = None
        if dependence and dependence.clusters is not None:
            folds = dependence.clusters % FOLDS
        elif dependence and isinstance(source, Rows):  # whole stretches of a series
            count = source.rows if source.weights is None else np.count_nonzero(source.weights)
            folds = np.arange(count) * FOLDS // count
        self._reader = _TermReader(node, self.centre, self.block_rows, folds)
        self.held = None
        if isinstance(source, Rows) and source.rows * numbers <= MEMORY.numbers:
            self.held = list(self._reader.terms(source))
        self.n, self.rows = self.total(_counts)

    def on_folds(self, folds: Sequence[int]) -> Self:
        """The loss on the rows of these folds alone."""
        part = copy.copy(self)
        vars(part).pop("linear", None)
        part.kept_folds = folds
        part.n, part.rows = part.total(_counts)
        return part

    def blocks(self) -> Iterable[Terms]:
        """The terms in order, for rows that are in one place."""
        assert isinstance(self._source, Rows)
        return self.held or self._reader.terms(self._source)

    def total(self, function: Callable[..., Sums], *arguments: Any) -> Sums:
        """One pass: the sum of `function(*arguments, terms)` over the blocks."""
        bound = partial(function, *arguments)
        if self.held:
            return _total(bound, self.kept_folds, iter, self.held)
        return self._source.map_reduce(partial(_total, bound, self.kept_folds, self._reader.terms))

    @cached_property
    def linear(self) -> Array:
        """c."""
        return self._mean(_linear)

    @cached_property
    def diagonal(self) -> Array:
        """That of H."""
        return self._mean(_diagonal)

    def times(self, theta: Array) -> Array:
        """Hθ, by two products of matrices."""
        return self._mean(_times, *self._unpack(theta))

    def value(self, theta: Array) -> float:
        return float(theta @ (self.times(theta) / 2 + self.linear))

    def by_edge(self, theta: Array) -> Array:
        """A view of the entries of θ after b, with one row for each pair."""
        return theta[self.d * self.M :].reshape(-1, self.m**2)

    def params(self, theta: Array) -> Params:
        b, Phi = self._unpack(theta.copy())
        b[:, : self.m] -= (Phi @ self.centre.ravel()).reshape(self.d, self.m)
        return {"b": b, "Phi": Phi}

    def _unpack(self, theta: Array) -> tuple[Array, Array]:
        d, m, (j, k) = self.d, self.m, self.pairs
        upper = np.zeros((d, m, d, m))
        upper[j, :, k] = self.by_edge(theta).reshape(-1, m, m)
        half = upper.reshape(d * m, d * m)
        return theta[: d * self.M].reshape(d, self.M), half + half.T

    def _mean(self, function: Callable[..., Sums], *arguments: Any) -> Array:
        """From sums for each node and each ordered pair, to a mean in the layout of θ."""
        own, crossed = self.total(function, *arguments)
        both = (crossed + crossed.T).reshape(self.d, self.m, self.d, self.m)
        j, k = self.pairs
        return np.asarray(np.concatenate([own.ravel(), both[j, :, k].ravel()]) / self.n)


def _total(
    function: Callable[[Terms], Sums],
    folds: Sequence[int],
    read: Callable[[Any], Iterable[Terms]],
    data: Any,
) -> Sums:
    is_kept = np.array([fold in folds for fold in range(FOLDS)])
    blocks = (terms._replace(weights=terms.weights * is_kept[terms.folds]) for terms in read(data))
    return reduce(operator.add, map(function, blocks))


def _counts(terms: Terms) -> Sums:
    return Sums([terms.weights.sum(), np.count_nonzero(terms.weights)])


def _moments(factors: Array, values: Array) -> Sums:
    """The sums of factors (d, M, n), and of the first m of them times the values (d, m, n)."""
    _, m, n = values.shape
    return Sums([factors.sum(axis=2), factors[:, :m].reshape(-1, n) @ values.reshape(-1, n).T])


def _linear(terms: Terms) -> Sums:
    return _moments(terms.laplacians * terms.weights, terms.values)


def _diagonal(terms: Terms) -> Sums:
    return _moments((terms.gradients**2).sum(axis=2) * terms.weights, terms.values**2)


def _times(b: Array, Phi: Array, terms: Terms) -> Sums:
    d, m, n = terms.values.shape
    h = np.repeat(b[..., None], n, axis=2)
    h[:, :m] += (Phi @ terms.values.reshape(-1, n)).reshape(d, m, n)
    scores = np.einsum("darn,dan->drn", terms.gradients, h) * terms.weights
    return _moments(np.einsum("darn,drn->dan", terms.gradients, scores), terms.values)
