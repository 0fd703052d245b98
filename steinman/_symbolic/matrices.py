"""Operations on matrices in a graph, with the rules that differentiate them."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from steinman._base.types import Array
from steinman._symbolic.graph import Graph, Node, Operation

Places = NDArray[np.intp]


def matmul(a: Node, b: Node) -> Node:
    return a.graph.apply(_MATMUL, a, b, shape=(a.shape[0], b.shape[1]))


def transpose(a: Node) -> Node:
    if a.operation is _TRANSPOSE:
        return a.args[0]
    return a.graph.apply(_TRANSPOSE, a, shape=a.shape[::-1])


def scale(number: Node | float, a: Node) -> Node:
    number = a.graph.node(number)
    return a if number is a.graph.one else a.graph.apply(_SCALE, number, a, shape=a.shape)


def inner(a: Node, b: Node) -> Node:
    """tr(aᵀb)."""
    return a.graph.apply(_INNER, *sorted((a, b), key=lambda node: node.index))


def trace(a: Node) -> Node:
    return inner(a, a.graph.constant(np.eye(a.shape[0])))


def inverse(a: Node) -> Node:
    return a.graph.apply(_INVERSE, a, shape=a.shape)


def log_determinant(a: Node) -> tuple[Node, Node]:
    """The sign of the determinant, and the logarithm of its size."""
    return a.graph.apply(_SIGN, a), a.graph.apply(_LOG_DETERMINANT, a)


def element(a: Node, place: int) -> Node:
    """An entry, counted row by row."""
    if isinstance(a.operation, Stack):
        places = a.operation.places
        return a.args[places[place]] if place in places else a.graph.zero
    if isinstance(a.operation, _Take):
        taken = element(a.args[0], int(a.operation.places.flat[place]))
        return float(a.operation.factors.flat[place]) * taken
    return a.graph.apply(_element(*divmod(place, a.shape[1])), a)


def place_of(node: Node) -> int | None:
    """Which entry of its argument a node is, if it is one."""
    if not isinstance(node.operation, _Element):
        return None
    return node.operation.row * node.args[0].shape[1] + node.operation.column


def take(a: Node, places: Places, factors: Array | None = None) -> Node:
    """The matrix whose entries are those of `a` at the places, times the factors."""
    operation = _Take(places, np.ones(places.shape) if factors is None else factors, a.shape)
    return a.graph.apply(operation, a, shape=places.shape)


def stack(graph: Graph, entries: dict[int, Node], shape: tuple[int, ...]) -> Node:
    """The matrix with these entries, by place, and zeros for the rest."""
    entries = {place: node for place, node in entries.items() if node is not graph.zero}
    if not entries:
        return graph.constant(np.zeros(shape))
    parts = {place: node.split() for place, node in entries.items()}
    sources = {None if place_of(node) is None else node.args[0] for _, node in parts.values()}
    if len(sources) == 1 and (source := sources.pop()) is not None:
        # Entries of one matrix, as in a vector of symbols: one step, however long it is.
        places, factors = np.zeros(shape, dtype=np.intp), np.zeros(shape)
        for place, (factor, node) in parts.items():
            places.flat[place], factors.flat[place] = place_of(node), factor
        return take(source, places, factors)
    return graph.apply(Stack(tuple(entries), shape), *entries.values(), shape=shape)


class Stack(Operation):
    def __init__(self, places: Sequence[int], shape: tuple[int, ...]) -> None:
        self.places = {place: i for i, place in enumerate(places)}
        super().__init__(
            "stack", None, lambda _, i, change: element(change, places[i]), (places, shape)
        )


class _Element(Operation):
    def __init__(self, row: int, column: int) -> None:
        self.row, self.column = row, column
        super().__init__(
            "element",
            lambda node, i, change: element(change, row * change.shape[1] + column),
            constants=(row, column),
        )


_element = functools.cache(_Element)


class _Take(Operation):
    def __init__(self, places: Places, factors: Array, source: tuple[int, ...]) -> None:
        self.places, self.factors = places, factors

        def take_again(node: Node, i: int, change: Node) -> Node:
            return node.graph.apply(self, change, shape=places.shape)

        def spread(node: Node, i: int, change: Node) -> Node:
            return node.graph.apply(transposed, change, shape=source)

        transposed = Operation("spread", spread, take_again, (places, factors, source))
        super().__init__("take", take_again, spread, (places, factors, source))


def _between(outer: Node, change: Node) -> Node:
    return scale(-1.0, matmul(outer, matmul(change, outer)))


_MATMUL = Operation(
    "matmul",
    lambda y, i, change: matmul(y.args[0], change) if i else matmul(change, y.args[1]),
    lambda y, i, change: (
        matmul(transpose(y.args[0]), change) if i else matmul(change, transpose(y.args[1]))
    ),
)
_TRANSPOSE = Operation("transpose", lambda y, i, change: transpose(change))
_SCALE = Operation(
    "scale",
    lambda y, i, change: scale(y.args[0], change) if i else scale(change, y.args[1]),
    lambda y, i, change: scale(y.args[0], change) if i else inner(change, y.args[1]),
)
_INNER = Operation(
    "inner",
    lambda y, i, change: inner(change, y.args[1 - i]),
    lambda y, i, change: scale(change, y.args[1 - i]),
)
_INVERSE = Operation(
    "inverse",
    lambda y, i, change: _between(y, change),
    lambda y, i, change: _between(transpose(y), change),
)
_SIGN = Operation("determinant-sign")
_LOG_DETERMINANT = Operation(
    "log-determinant",
    lambda y, i, change: inner(transpose(inverse(y.args[0])), change),
    lambda y, i, change: scale(change, transpose(inverse(y.args[0]))),
)
