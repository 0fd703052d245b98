"""Wald tests of every pair of nodes.

Each node's own term of the loss is minimised alone. That gives two estimates of each Φ_jk, which
are averaged, as are their influences.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.special import fdtrc

from steinman._base import limits
from steinman._base.blocks import MEMORY, block_rows
from steinman._base.errors import EstimationError, progress
from steinman._base.types import Array, Index
from steinman._data.dependence import Dependence, lag_correlation
from steinman._networks.loss import NetworkLoss, Sums, Terms
from steinman._networks.subgraph import Subgraph, for_unknowns

# With fewer effective rows than this many times those that a fit needs, the tests lose their level.
# The influences of a fitted series look less dependent than they are, so it is asked for more.
_ROWS_EACH, _ROWS_EACH_IN_SERIES = 3, 6


class EdgeTests(NamedTuple):
    """For every pair. `doubt` says why they may not hold their level, if they may not."""

    statistic: Array
    pvalue: Array
    doubt: str | None


class _NodeFit(NamedTuple):
    """One node's estimate, and the rows of its inverse Hessian for these `places` of a batch."""

    others: Index
    estimate: Array
    inverse: Array
    places: Index


def edge_tests(loss: NetworkLoss, dependence: Dependence | None) -> EdgeTests:
    graph, q = Subgraph(loss), loss.m**2
    limits.EDGE_TESTS.check(graph.numbers_held, f"The tests of {loss.d:,} nodes hold")
    linears = loss.total(_linears, graph.neighbours)
    estimates = [-A @ c / loss.n for A, c in zip(graph.inverses, linears, strict=True)]
    del graph.systems
    mean = np.bincount(np.concatenate(graph.places), np.concatenate(estimates)) / 2
    count = len(graph.edges)
    covariances, freedom, effective = np.empty((count, q, q)), np.empty(count), np.empty(count)
    step = block_rows(q * (loss.rows if dependence else min(loss.rows, loss.block_rows)), MEMORY)
    with progress("testing the edges", "batches", -(-count // step)) as tick:
        for first in range(0, count, step):
            batch = slice(first, min(first + step, count))
            size, fits = batch.stop - first, _node_fits(graph, estimates, batch)
            if dependence:
                parts = [(_influences(fits, size, each), each.weights) for each in loss.blocks()]
                weights = np.concatenate([part[1] for part in parts])
                for e in range(first, batch.stop):
                    values = np.hstack([part[0][e - first] for part in parts]).T
                    covariances[e], freedom[e], effective[e] = _reduced(values, weights, dependence)
            else:
                covariances[batch] = loss.total(_scatter, fits, size)[0]
                freedom[batch] = effective[batch] = loss.n
            tick()
    if min(freedom.min(), loss.rows - 1) < q:
        need = f"more than {q} rows, and any weights count as repeated rows"
        if dependence:
            need = "a longer series" if dependence.clusters is None else f"{q + 1} or more clusters"
        raise EstimationError(
            f"There are too few effective rows: the test of an edge needs {need}. "
            'Pass penalty="auto" to choose edges without tests.'
        )
    sums = loss.n * loss.by_edge(mean)
    statistic = np.vecdot(sums, np.linalg.solve(covariances, sums[..., None])[..., 0])
    pvalue = fdtrc(q, freedom - q + 1, statistic * (freedom - q + 1) / (freedom * q))  # Hotelling
    each = _ROWS_EACH_IN_SERIES if dependence and dependence.clusters is None else _ROWS_EACH
    rows, needed = min(loss.rows, float(np.median(effective))), each * graph.rows_needed
    doubt = (
        f"There are too few rows for the tests of edges to hold their level: in effect "
        f"{rows:,.0f}, where {loss.d} nodes need {needed:,}. Take fewer nodes, or pass "
        'penalty="auto" to choose edges without tests.'
    )
    return EdgeTests(statistic, pvalue, doubt if rows < needed else None)


def _reduced(values: Array, weights: Array, dependence: Dependence) -> tuple[Array, int, float]:
    """The covariance of a sum of influences (n, q), its degrees of freedom, and effective rows."""
    if dependence.clusters is None:
        # A series is judged by its slowest combination, which no single column need show: the
        # differences of two phases drift, while their sums oscillate.
        lagged = values[1:].T @ values[:-1]
        basis = eigh(lagged + lagged.T, values.T @ values)[1]
        root, freedom = dependence.reduce(values @ basis, weights)
        root, correlation = root @ np.linalg.inv(basis), lag_correlation(values @ basis)
        share = (1 - correlation) / (1 + correlation)
    else:
        root, freedom = dependence.reduce(values, weights)
        share = (weights @ values**2).sum() / (root**2).sum()
    return root.T @ root, freedom, share * weights.sum()


def q_values(pvalues: Array) -> Array:
    """The least false discovery rate at which each passes (Benjamini and Hochberg 1995)."""
    order, result = np.argsort(-pvalues), np.empty(len(pvalues))
    result[order] = np.minimum.accumulate(
        pvalues[order] * len(order) / np.arange(len(order), 0, -1)
    )
    return result


def _linears(neighbours: Sequence[Index], terms: Terms) -> Sums:
    pairs = zip(terms.laplacians, neighbours, strict=True)
    return Sums(for_unknowns(own, terms.values[others]) @ terms.weights for own, others in pairs)


def _node_fits(graph: Subgraph, estimates: Sequence[Array], batch: slice) -> dict[int, _NodeFit]:
    """Those of the nodes that a batch of pairs touches."""
    loss, fits = graph.loss, {}
    start, stop = (loss.d * loss.M + loss.m**2 * end for end in (batch.start, batch.stop))
    for j, places in enumerate(graph.places):
        if (kept := (start <= places) & (places < stop)).any():
            inverse = graph.inverses[j][kept]
            fits[j] = _NodeFit(graph.neighbours[j], estimates[j], inverse, places[kept] - start)
    return fits


def _influences(fits: dict[int, _NodeFit], size: int, terms: Terms) -> Array:
    """Those (size, m², n) of each row on the averaged estimates of a batch, up to their sign."""
    _, m, n = terms.values.shape
    result = np.zeros((size * m * m, n))
    for j, fit in fits.items():
        gradients, others = terms.gradients[j], terms.values[fit.others]
        b, Phi = np.split(fit.estimate, [len(gradients)])
        h = np.repeat(b[:, None], n, axis=1)
        h[:m] += Phi.reshape(-1, m, m).swapaxes(0, 1).reshape(m, -1) @ others.reshape(-1, n)
        score = np.einsum("arn,an->rn", gradients, h)
        stein = terms.laplacians[j] + np.einsum("arn,rn->an", gradients, score)
        result[fit.places] += fit.inverse @ for_unknowns(stein / 2, others)
    return result.reshape(size, m * m, n)


def _scatter(fits: dict[int, _NodeFit], size: int, terms: Terms) -> Sums:
    values = _influences(fits, size, terms)
    values *= np.sqrt(terms.weights)
    return Sums([values @ values.mT])
