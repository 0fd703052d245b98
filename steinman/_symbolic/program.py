"""Evaluates nodes of a graph on arrays."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from steinman._symbolic.graph import ADD, CONSTANT, INPUT, MULTIPLY, Node, ancestry


class Program:
    """The steps that give some outputs. A fault gives NaN or infinity, for the caller to explain.

    A value is dropped after its last use, so that the few in play stay in the cache.
    """

    def __init__(self, outputs: Sequence[Node]) -> None:
        order = _depth_first(outputs)
        last_use = {arg: node for node in order for arg in node.args}
        kept = set(outputs)
        self._start: list[Any] = []
        self._inputs: list[tuple[int, Node]] = []
        self._steps: list[tuple[Callable[..., Any], int, Any, int | None]] = []
        slots: dict[Node, int] = {}
        vacant: list[int] = []
        for node in order:
            slot = slots[node] = vacant.pop() if vacant and node.args else len(self._start)
            if slot == len(self._start):
                self._start.append(node.value if node.operation is CONSTANT else None)
            if node.operation is INPUT:
                self._inputs.append((slot, node))
            elif node.args:
                self._add_steps(node, slot, [slots[arg] for arg in node.args])
            spent = {arg for arg in node.args if arg.args and last_use[arg] is node} - kept
            vacant.extend(sorted(slots[arg] for arg in spent))
        self._outputs = [slots[node] for node in outputs]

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

    def _add_steps(self, node: Node, slot: int, args: list[int]) -> None:
        function = node.operation.evaluate
        if node.operation is MULTIPLY and node.graph.has_branches:
            function = _absorbing_product
        if node.operation is ADD:
            self._steps.append((operator.add, slot, args[0], args[1]))
            self._steps.extend((operator.add, slot, slot, arg) for arg in args[2:])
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


def _absorbing_product(a: Any, b: Any) -> Any:
    return np.where((a == 0) | (b == 0), 0.0, a * b)[()]
