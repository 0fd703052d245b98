"""Minimising a network's loss: plainly, with a group lasso, and along a path of penalties."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from steinman._base.errors import EstimationError, InputError
from steinman._base.types import Array, Index
from steinman._networks.loss import FOLDS, NetworkLoss
from steinman._networks.subgraph import Subgraph

Tick = Callable[[], object]

# The residual at which the equations count as solved, against their right-hand side.
_SOLVED = 1e-10
_MOST_STEPS = 2000
# The same for the lasso, against the penalty. Along a path only the edges that it keeps matter.
_PRECISE, _ROUGH = 1e-6, 1e-2
_MOST_ROUNDS = 50
# A path falls by this factor, at most so often, and ends once so many in turn have done worse.
_FALL, _MOST_PENALTIES, _PATIENCE = 0.8, 40, 2
# Held-out losses that agree this well come from the same edges.
_TIE = 1e-8


def solve(graph: Subgraph, tick: Tick) -> Array:
    """θ with no penalty, by conjugate gradients.

    Steps over the rows are tried until they have cost about what the nodes' systems would. Those
    then serve as a preconditioner, which strongly coupled nodes need.
    """
    loss, size = graph.loss, len(graph.entries)
    if loss.rows < graph.rows_needed:
        raise InputError(
            f"There are too few rows: a node has up to {graph.unknowns.max():,} unknowns, which "
            f"need {graph.rows_needed:,} rows or more, and there are {loss.rows:,}. "
            'Pass penalty="auto" to look for a few strong edges.'
        )
    scales = np.sqrt(loss.diagonal[graph.entries])
    right, x = -loss.linear[graph.entries] / scales, np.zeros(size)

    def run(times: Callable[[Array], Array], inverse: Callable[[Array], Array], steps: int) -> bool:
        A = LinearOperator((size, size), lambda v: times(v / scales) / scales, dtype=float)
        M = LinearOperator((size, size), inverse, dtype=float)
        x[:], left = cg(A, right, x, rtol=_SOLVED, maxiter=steps, M=M, callback=lambda _: tick())
        return not left

    def by_node(v: Array) -> Array:
        return np.asarray(graph.apply(graph.inverses, v * scales) * scales)

    steps = graph.numbers_held // (2 * (loss.d * loss.m) ** 2) if loss.held else 0
    if not graph.is_small:
        is_solved = run(graph.times, np.asarray, _MOST_STEPS)
    else:
        is_solved = steps > 0 and run(graph.times_by_rows, np.asarray, steps)
        is_solved = is_solved or run(graph.times, by_node, _MOST_STEPS)
    if not is_solved:
        raise EstimationError(
            f"The equations were not solved in {_MOST_STEPS} steps: some nodes are nearly "
            'functions of others, or the rows are too few. Pass penalty="auto".'
        )
    return graph.in_full(x / scales)


def without_edges(loss: NetworkLoss, tick: Tick) -> Array:
    return solve(Subgraph(loss, np.arange(0)), tick)


def edges_of(loss: NetworkLoss, theta: Array) -> Index:
    return np.flatnonzero(loss.by_edge(theta).any(axis=1))


def group_lasso(
    loss: NetworkLoss, penalty: float, theta: Array, tick: Tick, tolerance: float = _PRECISE
) -> Array:
    """The minimum of L + λ Σ ‖Φ_jk‖, from a start θ.

    Each round solves it on a working set: the edges so far, and as many again of the pairs whose
    gradients pass λ the most.
    """
    is_solved = False
    for _ in range(_MOST_ROUNDS):
        edges, slopes = edges_of(loss, theta), _slopes(loss, theta)
        slopes[edges] = 0
        entering = np.flatnonzero(slopes > penalty * (1 + tolerance))
        if is_solved and not len(entering):
            return theta
        entering = entering[np.argsort(-slopes[entering])[: max(2 * loss.d, len(edges))]]
        graph = Subgraph(loss, np.union1d(edges, entering))
        x, is_solved = _fista(graph, penalty, theta[graph.entries], tolerance, tick)
        theta = graph.in_full(x)
        if not is_solved and loss.rows < Subgraph(loss, edges_of(loss, theta)).rows_needed:
            break  # the loss falls without end
    raise EstimationError(
        f"No minimum was found at penalty={penalty:.3g}: the {loss.rows:,} rows are too few, or "
        'the nodes too alike, for so small a one. Raise it, or pass penalty="auto".'
    )


def _slopes(loss: NetworkLoss, theta: Array) -> Array:
    """The length of the loss's gradient in each Φ_jk."""
    return np.asarray(np.linalg.norm(loss.by_edge(loss.times(theta) + loss.linear), axis=1))


def _fista(
    graph: Subgraph, penalty: float, x: Array, tolerance: float, tick: Tick
) -> tuple[Array, bool]:
    """Accelerated proximal steps (Beck and Teboulle 2009), and whether they converged.

    The momentum restarts when it points uphill (O'Donoghue and Candès 2015).
    """
    loss = graph.loss
    linear, metric = loss.linear[graph.entries], loss.diagonal[graph.entries]
    by_edge = loss.by_edge(metric)
    by_edge[:] = by_edge.mean(axis=1, keepdims=True)  # so that an edge shrinks as a whole
    roots = np.sqrt(metric)
    enough = max(tolerance * penalty / roots.max(), _SOLVED * np.abs(linear / roots).max())
    y, Hx = x, graph.times(x)
    Hy, curvature, momentum = Hx, 1.0, 1.0
    for _ in range(_MOST_STEPS):
        tick()
        new = y - (Hy + linear) / (curvature * metric)
        blocks, cut = loss.by_edge(new), penalty / (curvature * by_edge[:, :1])
        blocks *= 1 - cut / np.maximum(np.linalg.norm(blocks, axis=1, keepdims=True), cut)
        step = new - y
        if curvature * np.abs(step * roots).max() <= enough:
            return new, True
        Hnew = graph.times(new)
        if step @ (Hnew - Hy) > curvature * step @ (metric * step):
            curvature *= 1.5
            continue
        if step @ (metric * (new - x)) < 0:
            momentum = 1.0
        following = (1 + math.sqrt(1 + 4 * momentum**2)) / 2
        share, momentum = (momentum - 1) / following, following
        y, Hy = new + share * (new - x), Hnew + share * (Hnew - Hx)
        x, Hx = new, Hnew
    return x, False


def cross_validated_penalty(loss: NetworkLoss, tick: Tick) -> float:
    """The penalty whose edges, refitted without it, have the least loss on held-out rows."""
    penalty = chosen = float(_slopes(loss, without_edges(loss, tick)).max())
    tests = {fold: loss.on_folds([fold]) for fold in range(FOLDS)}
    splits = [
        (loss.on_folds([other for other in tests if other != fold]), test)
        for fold, test in tests.items()
        if test.rows
    ]
    if len(splits) < 2:
        raise InputError('There are too few rows in a chunk to hold some out for penalty="auto".')
    thetas = [without_edges(training, tick) for training, _ in splits]
    least, worse = math.inf, 0
    for _ in range(_MOST_PENALTIES):
        held_out, fewest = 0.0, loss.size
        try:
            for k, (training, test) in enumerate(splits):
                thetas[k] = group_lasso(training, penalty, thetas[k], tick, _ROUGH)
                graph = Subgraph(training, edges_of(loss, thetas[k]))
                held_out += test.n * test.value(solve(graph, tick))
                fewest = min(fewest, len(graph.entries))
        except (EstimationError, InputError):  # the rows bear no more edges
            break
        if held_out <= least + _TIE * abs(held_out):
            least, chosen, worse = held_out, penalty, 0
        else:
            worse += 1
        if worse == _PATIENCE or fewest == loss.size:
            break
        penalty *= _FALL
    return chosen
