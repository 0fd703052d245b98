"""A graph of operations on numbers, in which equal parts are one node.

An expression that sympy holds as a tree of millions of leaves is a few hundred nodes here, and so
are its derivatives.
"""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from steinman._symbolic.operations import NUMPY, Function, OperationTable


@dataclass(frozen=True, eq=False)
class Operation:
    """What a node computes, and how it is differentiated.

    `chain(node, i, change)` is the change in a node that comes from one in its i-th argument, or
    None if there is none. `adjoint` is its transpose; for an operation on numbers they are one.
    `constants` are what it needs beside its arguments, such as the place of an entry.
    """

    name: str
    chain: Callable[[Node, int, Node], Node | None] | None = None
    adjoint: Callable[[Node, int, Node], Node | None] | None = None
    constants: tuple[Any, ...] = ()

    def function(self, table: OperationTable) -> Function:
        """The function that evaluates it in an array library."""
        return table[self.name](*self.constants) if self.constants else table[self.name]


class Node:
    """A number or a matrix. Bit i of `inputs` is set if it depends on the graph's i-th input."""

    __slots__ = ("args", "graph", "index", "inputs", "operation", "shape", "value")

    def __init__(
        self,
        graph: Graph,
        operation: Operation,
        args: tuple[Node, ...] = (),
        shape: tuple[int, ...] = (),
        value: Any = None,
    ) -> None:
        self.graph, self.operation, self.args, self.shape = graph, operation, args, shape
        self.value = value
        self.index = next(graph.ages)
        self.inputs = 0
        for arg in args:
            self.inputs |= arg.inputs

    @property
    def is_constant(self) -> bool:
        return self.operation is CONSTANT

    def split(self) -> tuple[float, Node]:
        """A number, and the node that it multiplies."""
        if self.operation is MULTIPLY and self.args[0].operation is CONSTANT:
            return float(self.args[0].value), self.args[1]
        if self.operation is CONSTANT and not self.shape:
            return float(self.value), self.graph.one
        return 1.0, self

    def __add__(self, other: Node | float) -> Node:
        return self.graph.sum([self, self.graph.node(other)])

    def __sub__(self, other: Node | float) -> Node:
        return self + -1.0 * other

    def __rsub__(self, other: float) -> Node:
        return -1.0 * self + other

    def __mul__(self, other: Node | float) -> Node:
        return self.graph.product(self, self.graph.node(other))

    def __pow__(self, exponent: float) -> Node:
        if exponent in (0, 1):
            return self if exponent else self.graph.one
        if exponent == 2:
            return self * self
        return self.graph.apply(POWER, self, self.graph.constant(exponent))

    __radd__ = __add__
    __rmul__ = __mul__


class Graph:
    def __init__(self) -> None:
        # Counters and `setdefault` are atomic, so threads may extend one graph together.
        self.ages, self._bits = itertools.count(), itertools.count()
        # A branch that is not taken may be NaN, and must then vanish when multiplied by zero.
        self.has_branches = False
        self._nodes: dict[Hashable, Node] = {}
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    def input(self, key: Hashable, shape: tuple[int, ...] = ()) -> Node:
        """The input that goes by this key, which its `value` holds."""
        if (INPUT, key) not in self._nodes:
            node = Node(self, INPUT, (), shape, key)
            node.inputs = 1 << next(self._bits)
            self._nodes.setdefault((INPUT, key), node)
        return self._nodes[INPUT, key]

    def constant(self, value: Any) -> Node:
        if np.ndim(value):
            return Node(self, CONSTANT, (), np.shape(value), value)
        if value not in self._nodes:
            self._nodes.setdefault(value, Node(self, CONSTANT, value=np.float64(value)))
        return self._nodes[value]

    def node(self, value: Node | float) -> Node:
        return value if isinstance(value, Node) else self.constant(value)

    def apply(self, operation: Operation, *args: Node, shape: tuple[int, ...] = ()) -> Node:
        key = (operation, args)
        node = self._nodes.get(key)
        if node is None:
            if all(arg.operation is CONSTANT for arg in args):
                node = self.constant(_folded(operation, [arg.value for arg in args]))
            else:
                node = Node(self, operation, args, shape)
            node = self._nodes.setdefault(key, node)
        return node

    def sum(self, terms: Iterable[Node]) -> Node:
        """Like terms are collected, and a number that all of them share is taken out."""
        kept = [term for term in terms if term is not self.zero]
        if len(kept) < 2:
            return kept[0] if kept else self.zero
        if shape := kept[0].shape:
            return self.apply(ADD, *sorted(kept, key=_age), shape=shape)
        totals: dict[Node, float] = {}
        for number, node in map(Node.split, kept):
            totals[node] = totals.get(node, 0.0) + number
        nodes = sorted((node for node in totals if totals[node]), key=_age)
        if len(nodes) < 2:
            return self._times(totals[nodes[0]], nodes[0]) if nodes else self.zero
        first = totals[nodes[0]]
        is_shared = math.isfinite(first) and all(abs(totals[n]) == abs(first) for n in nodes)
        shared = first if is_shared else 1.0
        total = self._times(first / shared, nodes[0])
        added = [self._times(totals[n] / shared, n) for n in nodes[1:] if totals[n] != -shared]
        total = self.apply(ADD, total, *added) if added else total
        for node in nodes[1:]:
            if totals[node] == -shared:
                total = self.apply(SUBTRACT, total, node)
        return self._times(shared, total)

    def product(self, a: Node, b: Node) -> Node:
        """Numbers are gathered in front, so that products that differ only in them are one node."""
        if a is self.zero or b is self.zero:
            return self.zero
        (first, a), (second, b) = a.split(), b.split()
        if b.index < a.index:
            a, b = b, a
        return self._times(first * second, b if a is self.one else self.apply(MULTIPLY, a, b))

    def _times(self, number: float, node: Node) -> Node:
        if node is self.one or number == 0:
            return self.constant(number)
        return node if number == 1 else self.apply(MULTIPLY, self.constant(number), node)


def ancestry(outputs: Sequence[Node], inputs: int = -1) -> list[Node]:
    """The nodes that the outputs need, arguments first; with a mask, those that depend on it."""
    everything = inputs == -1
    seen = {node for node in outputs if everything or node.inputs & inputs}
    pending = list(seen)
    while pending:
        for arg in pending.pop().args:
            if arg not in seen and (everything or arg.inputs & inputs):
                seen.add(arg)
                pending.append(arg)
    return sorted(seen, key=_age)


def _folded(operation: Operation, values: list[Any]) -> Any:
    """The value of an operation on constants."""
    with np.errstate(all="ignore"):
        if operation is ADD:
            return sum(values[1:], values[0])
        return operation.function(NUMPY)(*values)[()]


def _power_rule(node: Node, i: int, change: Node) -> Node:
    base, exponent = node.args[0], float(node.args[1].value)
    if exponent < 0:  # in this order, a huge base does not underflow in a higher power
        return (exponent * node) * (change * base**-1)
    return change * (exponent * base ** (exponent - 1))


_age = operator.attrgetter("index")

INPUT = Operation("input")
CONSTANT = Operation("constant")
ADD = Operation("add", lambda node, i, change: change)
SUBTRACT = Operation("subtract", lambda node, i, change: -1.0 * change if i else change)
MULTIPLY = Operation("multiply", lambda node, i, change: change * node.args[1 - i])
POWER = Operation("power", _power_rule)


class Program:
    """The steps that give some outputs. A fault gives NaN or infinity, for the caller to explain.

    A value is dropped after its last use, so that the few in play stay in the cache.
    """

    def __init__(self, outputs: Sequence[Node], table: OperationTable = NUMPY) -> None:
        order = _depth_first(outputs)
        last_use = {arg: node for node in order for arg in node.args}
        kept = set(outputs)
        self._start: list[Any] = []
        self._inputs: list[tuple[int, Node]] = []
        self._steps: list[tuple[Function, int, Any, int | None]] = []
        slots: dict[Node, int] = {}
        vacant: list[int] = []
        for node in order:
            slot = slots[node] = vacant.pop() if vacant and node.args else len(self._start)
            if slot == len(self._start):
                self._start.append(node.value if node.operation is CONSTANT else None)
            if node.operation is INPUT:
                self._inputs.append((slot, node))
            elif node.args:
                self._add_steps(node, slot, [slots[arg] for arg in node.args], table)
            spent = {arg for arg in node.args if arg.args and last_use[arg] is node} - kept
            vacant.extend(sorted(slots[arg] for arg in spent))
        self._outputs = [slots[node] for node in outputs]

    def __len__(self) -> int:
        return len(self._steps)

    def __call__(self, value_of: Callable[[Node], Any]) -> list[Any]:
        values = self._start.copy()
        with np.errstate(all="ignore"):
            for slot, node in self._inputs:
                values[slot] = value_of(node)
            for function, slot, first, second in self._steps:
                if second is None:
                    values[slot] = function(*[values[arg] for arg in first])
                else:
                    values[slot] = function(values[first], values[second])
        return [values[slot] for slot in self._outputs]

    def _add_steps(self, node: Node, slot: int, args: list[int], table: OperationTable) -> None:
        function = node.operation.function(table)
        if node.operation is MULTIPLY and node.graph.has_branches:
            function = table["absorbing-multiply"]
        if node.operation is ADD:
            self._steps.append((function, slot, args[0], args[1]))
            self._steps.extend((function, slot, slot, arg) for arg in args[2:])
        elif len(args) == 2:
            self._steps.append((function, slot, args[0], args[1]))
        else:
            self._steps.append((function, slot, args, None))


def inputs_of(outputs: Sequence[Node]) -> list[Node]:
    return [node for node in ancestry(outputs) if node.operation is INPUT]


def _depth_first(outputs: Sequence[Node]) -> list[Node]:
    """Each node just before its first use."""
    order: dict[Node, None] = {}
    pending = [(node, False) for node in reversed(outputs)]
    while pending:
        node, is_ready = pending.pop()
        if is_ready:
            order[node] = None
        elif node not in order:
            pending.append((node, True))
            pending.extend((arg, False) for arg in node.args if arg not in order)
    return list(order)
