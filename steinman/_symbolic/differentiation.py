"""Derivatives of a graph, as more nodes of it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from steinman._symbolic.graph import Node, ancestry
from steinman._symbolic.matrices import Stack, place_of, stack


def forward(outputs: Sequence[Node], seeds: Mapping[Node, Node]) -> list[Node | None]:
    """How each output changes when some inputs change by their seeds; None if it does not."""
    changes = dict(seeds)
    for node in ancestry(outputs, _mask(seeds)):
        moved = [(i, changes[arg]) for i, arg in enumerate(node.args) if arg in changes]
        if moved and isinstance(node.operation, Stack):
            places = list(node.operation.places)
            changes[node] = stack(node.graph, {places[i]: c for i, c in moved}, node.shape)
        elif moved and (chain := node.operation.chain):
            terms = [term for i, change in moved if (term := chain(node, i, change))]
            if (total := node.graph.sum(terms)) is not node.graph.zero:
                changes[node] = total
    return [changes.get(output) for output in outputs]


def backward(seeds: Iterable[tuple[Node, Node]], inputs: Sequence[Node]) -> list[Node | None]:
    """The gradient, in each input, of the sum of some outputs weighted by their seeds."""
    mask = _mask(inputs)
    terms: dict[Node, list[Node]] = defaultdict(list)
    entries: dict[Node, dict[int, Node]] = defaultdict(dict)
    for output, seed in seeds:
        terms[output].append(seed)
    totals: dict[Node, Node] = {}
    for node in reversed(ancestry(list(terms), mask)):
        graph = node.graph
        if node in entries:  # gathered, since a matrix for each entry would cost its size squared
            terms[node].append(stack(graph, entries[node], node.shape))
        if (total := graph.sum(terms[node])) is graph.zero:
            continue
        totals[node] = total
        if (place := place_of(node)) is not None:
            entries[node.args[0]][place] = total
        elif rule := node.operation.adjoint or node.operation.chain:
            for i, arg in enumerate(node.args):
                if arg.inputs & mask and (term := rule(node, i, total)):
                    terms[arg].append(term)
    return [totals.get(node) for node in inputs]


def _mask(inputs: Iterable[Node]) -> int:
    return sum(node.inputs for node in inputs)
