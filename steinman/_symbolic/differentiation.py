"""Derivatives of a graph, as more nodes of it. Each of sympy's functions supplies its own."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import sympy as sp

from steinman._base.errors import InputError
from steinman._base.types import Expr
from steinman._symbolic.graph import Graph, Node, Operation, ancestry
from steinman._symbolic.matrices import Stack, place_of, stack
from steinman._symbolic.operations import ELEMENTARY

EXP = Operation("exp", lambda node, i, change: change * node)
LOG = Operation("log", lambda node, i, change: change * node.args[0] ** -1)
# These count as constants, which is right wherever the result does not depend on their value, or
# the value does not change nearby.
SIGN = Operation("sign")
GAMMA_SIGN = Operation("gamma-sign")
AT_LEAST = Operation("at-least")
LOG_OF_STEP = Operation("log-abs")
# Zero, unless its argument is NaN or infinite.
GUARD = Operation("guard")


def _largest_rule(node: Node, i: int, change: Node) -> Node:
    is_first = node.graph.apply(AT_LEAST, *node.args)
    return change * (1.0 - is_first if i else is_first)


# The larger of two. It is used only where its kink does not show in the result.
LARGEST = Operation("largest", _largest_rule)
# The absolute value, but 1 at zero.
SIZE = Operation("size", lambda node, i, change: change * node.graph.apply(SIGN, *node.args))
LOG_COSH = Operation("log-cosh", lambda node, i, change: change * call_node(sp.tanh, *node.args))


@functools.cache
def _polygamma(order: int) -> Operation:
    def chain(node: Node, i: int, change: Node) -> Node:
        return change * node.graph.apply(_polygamma(order + 1), *node.args)

    return Operation("polygamma", chain, constants=(order,))


LOG_GAMMA = Operation(
    "log-gamma", lambda node, i, change: change * node.graph.apply(_polygamma(0), *node.args)
)


class Primitive(sp.Expr):  # type: ignore[misc]
    """An operation of the graph within a sympy expression. A subclass says which."""

    operation: Operation
    is_commutative = True
    is_number = False


def call_node(function: Callable[[Expr], Expr], argument: Node) -> Node:
    """One of sympy's functions of one argument."""
    return argument.graph.apply(_function(function(*_placeholders(1)), 1), argument)


def scalar_node(graph: Graph, expression: Expr, node_of: Callable[[Expr], Node]) -> Node:
    """The node of one operation, given those of its arguments."""
    if expression.is_Add:
        return graph.sum(map(node_of, expression.args))
    if expression.is_Mul:
        return functools.reduce(graph.product, map(node_of, expression.args))
    if expression.is_Pow:
        base, exponent = map(node_of, expression.args)
        if exponent.is_constant:
            return base ** float(exponent.value)
        return graph.apply(EXP, exponent * graph.apply(LOG, base))
    if isinstance(expression, sp.exp | sp.log):
        return graph.apply(EXP if expression.func is sp.exp else LOG, node_of(expression.args[0]))
    if isinstance(expression, sp.loggamma):  # NaN where it is not real, as a logarithm is
        argument = node_of(expression.args[0])
        return graph.apply(LOG_GAMMA, argument) + graph.apply(LOG, graph.apply(SIGN, argument))
    if isinstance(expression, Primitive):
        return graph.apply(expression.operation, *map(node_of, expression.args))
    if isinstance(expression, sp.Piecewise):
        return _branches(graph, expression, node_of)
    arguments = list(dict.fromkeys(_arguments(expression)))
    names = _placeholders(len(arguments))
    pattern = _with_arguments(expression, dict(zip(arguments, names, strict=True)))
    return graph.apply(_function(pattern, len(arguments)), *map(node_of, arguments))


def number_node(graph: Graph, number: Expr) -> Node:
    if number.has(sp.zoo, sp.nan):
        raise InputError(f"{number} cannot be evaluated: it divides by zero or is undefined.")
    value = complex(number)
    return graph.constant(np.nan if value.imag else value.real)


def _branches(graph: Graph, expression: Expr, node_of: Callable[[Expr], Node]) -> Node:
    graph.has_branches = True
    terms, remaining = [], graph.one
    for piece, condition in expression.args:
        holds = graph.one if condition == sp.true else scalar_node(graph, condition, node_of)
        terms.append(remaining * holds * node_of(piece))
        remaining = remaining * (1.0 - holds)
    return graph.sum([*terms, remaining * np.nan])


def _arguments(expression: Expr) -> list[Expr]:
    """The expressions inside a call or a condition that are not plain numbers."""
    return [
        part
        for arg in expression.args
        for part in ([arg] if isinstance(arg, sp.Expr) else _arguments(arg))
        if part.free_symbols
    ]


def _with_arguments(expression: Expr, names: dict[Expr, Expr]) -> Expr:
    if isinstance(expression, sp.Derivative | sp.Integral | sp.Sum | sp.Subs):
        raise InputError(f"{expression} cannot be evaluated on arrays; work it out with .doit().")
    return expression.xreplace(names)


def _placeholders(count: int) -> tuple[Expr, ...]:
    return tuple(sp.Symbol(f"u{i}", real=True) for i in range(count))


@functools.cache
def _function(pattern: Expr, count: int) -> Operation:
    """The operation of a call, or of a condition as 0 or 1, in placeholders."""
    names = _placeholders(count)

    def chain(node: Node, i: int, change: Node) -> Node:
        if isinstance(pattern, sp.tanh):  # sympy's 1 − tanh² rounds to zero
            return change * node.graph.apply(EXP, -2.0 * node.graph.apply(LOG_COSH, *node.args))
        known = {pattern: node, **dict(zip(names, node.args, strict=True))}

        def node_of(part: Expr) -> Node:
            if part in known:
                return known[part]
            if part.is_number:
                return number_node(node.graph, part)
            if isinstance(part, sp.DiracDelta):  # zero at almost every point
                return node.graph.zero
            return scalar_node(node.graph, part, node_of)

        if isinstance(pattern, sp.Min | sp.Max) and len(pattern.args) > 2:
            # sympy's own derivative compares every pair of the other arguments, which is slow.
            pair = functools.partial(
                node.graph.apply, _function(pattern.func(*_placeholders(2)), 2)
            )
            rest = functools.reduce(pair, (node_of(a) for a in pattern.args if a != names[i]))
            lead = (node.args[i] - rest) * (1.0 if pattern.func is sp.Max else -1.0)
            return change * node.graph.apply(_function(sp.Heaviside(names[0]), 1), lead)
        return change * node_of(_derivative(pattern, names[i]))

    if (name := type(pattern).__name__) in ELEMENTARY and pattern.func is getattr(sp, name):
        return Operation(name, chain)
    is_condition = not isinstance(pattern, sp.Expr)
    return Operation("sympy", None if is_condition else chain, constants=(pattern, names))


@functools.cache
def _derivative(pattern: Expr, name: Expr) -> Expr:
    derivative = pattern.diff(name)
    if derivative.has(sp.Derivative, sp.Subs):
        raise InputError(
            f"sympy cannot differentiate {type(pattern).__name__} in every argument that varies "
            "here. Use a smooth function that it can."
        )
    return derivative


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


def lower_triangle(firsts: Sequence[Node], inputs: Sequence[Node]) -> list[tuple[int, int, Node]]:
    """For i ≥ j, the derivative of the i-th node in the j-th input, unless it is zero.

    Inputs that act only through one node, as a and b do through a + bz, share the pass from there.
    """
    users: dict[Node, set[Node | None]] = defaultdict(set, {node: {None} for node in firsts})
    for node in ancestry(firsts):
        for arg in node.args:
            users[arg].add(node)
    passes: dict[Node, list[tuple[int, Node]]] = {}
    entries = []
    for j, source in enumerate(inputs):
        node, one = source, source.graph.one
        while len(users[node]) == 1 and (user := next(iter(users[node]))) is not None:
            node = user
        if node not in passes:
            changes = enumerate(forward(firsts[j:], {node: one}), j)
            passes[node] = [(i, change) for i, change in changes if change]
        if factor := forward([node], {source: one})[0]:
            entries += [(i, j, factor * change) for i, change in passes[node] if i >= j]
    return entries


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
