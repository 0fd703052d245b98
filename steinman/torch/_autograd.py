"""Graphs as functions on tensors. Autograd is given the graph's own derivatives, of any order.

Those keep their digits in special functions, and take no NaN from a branch that is not taken.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from steinman._base.types import cached_on_first
from steinman._symbolic.differentiation import backward
from steinman._symbolic.graph import INPUT, Graph, Node, Program, ancestry
from steinman.torch._operations import TORCH, UnsupportedError


def copied(
    graph: Graph,
    outputs: Sequence[Node],
    given: Mapping[Node, Node],
    new_input: Callable[[Node], Node] | None = None,
) -> list[Node]:
    """The outputs as nodes of another graph, with stand-ins for some nodes and for other inputs."""
    copies = dict(given)
    needed, order = set(outputs), ancestry(outputs)
    for node in reversed(order):
        if node in needed and node not in given:
            needed.update(node.args)
    for node in filter(needed.difference(given).__contains__, order):
        graph.has_branches |= node.graph.has_branches
        if node.is_constant:
            copies[node] = graph.constant(node.value)
        elif node.operation is INPUT:
            assert new_input is not None
            copies[node] = new_input(node)
        else:
            args = [copies[arg] for arg in node.args]
            copies[node] = graph.apply(node.operation, *args, shape=node.shape)
    return [copies[node] for node in outputs]


class GraphFunction:
    """Some nodes as a function of others, which need not be inputs of their graph.

    A tensor has any batch axes, and then the shape of its node. A result has those batch axes
    that it depends on.
    """

    def __init__(self, outputs: Sequence[Node], inputs: Sequence[Node]) -> None:
        self._graph = Graph()
        self.inputs = [self._graph.input(i, node.shape) for i, node in enumerate(inputs)]
        self.outputs = copied(self._graph, outputs, dict(zip(inputs, self.inputs, strict=True)))
        self._program = Program(self.outputs, TORCH)

    def __call__(self, *tensors: Tensor) -> tuple[Tensor, ...]:
        if torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors):
            return tuple(_Evaluation.apply(self, *tensors))  # type: ignore[no-untyped-call]
        return self.values(tensors)

    def values(self, tensors: Sequence[Tensor]) -> tuple[Tensor, ...]:
        results = self._program(lambda node: tensors[node.value])
        return tuple(r if isinstance(r, Tensor) else tensors[0].new_tensor(r) for r in results)

    @cached_on_first
    def adjoint(self, wanted: tuple[bool, ...]) -> tuple[list[int], GraphFunction]:
        """Which wanted inputs have a gradient; and those, given the inputs and the seeds."""
        seeds = [self._graph.input(("seed", i), y.shape) for i, y in enumerate(self.outputs)]
        asked = [node for node, is_wanted in zip(self.inputs, wanted, strict=True) if is_wanted]
        gradients = backward(zip(self.outputs, seeds, strict=True), asked)
        found = {x.value: g for x, g in zip(asked, gradients, strict=True) if g is not None}
        return list(found), GraphFunction(list(found.values()), [*self.inputs, *seeds])


class _Evaluation(torch.autograd.Function):
    @staticmethod
    def forward(function: GraphFunction, *tensors: Tensor) -> tuple[Tensor, ...]:
        # Views, since an output may be an input or another output, and needs a seed of its own.
        return tuple(value.view_as(value) for value in function.values(tensors))

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: Any) -> None:
        context.function = inputs[0]
        context.save_for_backward(*inputs[1:])

    @staticmethod
    def backward(context: Any, *seeds: Tensor) -> tuple[Tensor | None, ...]:
        places, adjoint = context.function.adjoint(context.needs_input_grad[1:])
        gradients = dict(zip(places, adjoint(*context.saved_tensors, *seeds), strict=True))
        return None, *map(gradients.get, range(len(context.saved_tensors)))


class _FirstOrder(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, value: Tensor, surrogate: Tensor, what: str) -> Tensor:
        context.what = what
        return value.clone()

    @staticmethod
    def backward(context: Any, seed: Tensor) -> tuple[None, Tensor, None]:
        if torch.is_grad_enabled():
            raise UnsupportedError(
                f"{context.what} has first derivatives only, so create_graph=True cannot be used."
            )
        return None, seed, None


def with_gradient(value: Tensor, surrogate: Tensor, what: str) -> Tensor:
    """The value, with the gradient of the surrogate. Its second derivatives are refused."""
    result: Tensor = _FirstOrder.apply(value, surrogate, what)  # type: ignore[no-untyped-call]
    return result
