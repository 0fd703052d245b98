"""`steinman.fit` and `steinman.distribution` for a `Network`."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from steinman._base import limits
from steinman._base.errors import InputError, Note, progress, warn
from steinman._base.linalg import DEPENDENT, is_singular
from steinman._data.dependence import Dependence
from steinman._data.frames import column_names
from steinman._data.observations import Observations
from steinman._data.sample import Rows, RowSource
from steinman._data.source import shape_of
from steinman._estimation.method import FitSpec, Solution
from steinman._families.bound import bind
from steinman._inference.dependence import serial_note
from steinman._inference.distribution import Distribution
from steinman._networks import solvers
from steinman._networks.loss import FOLDS, NetworkLoss, Sums, Terms
from steinman._networks.network import Network
from steinman._networks.result import NetworkData, NetworkFit
from steinman._networks.subgraph import Subgraph

# A statistic that varies by less than this share of its size is constant but for rounding.
_CONSTANT = 1e-12
_LEAK = "Held-out rows that resemble the others let too many edges in."


def side_by_side(network: Network, table: Any) -> Any:
    """A table of shape (n, d, *shape of a point) as one of shape (n, d·width)."""
    shape, node = shape_of(table), network._node.manifold
    if len(shape) <= 2:
        return table
    if shape[2:] != node.shape or isinstance(table, Observations):
        raise InputError(
            f"The rows of X have shape {shape[1:]}, but d nodes on {node!r} need shape "
            f"({node._size}d,) or (d, {', '.join(map(str, node.shape))})."
        )
    return table.reshape(table.shape[0], math.prod(shape[1:]))


def network_distribution(
    network: Network, values: Mapping[Any, Any], d: int | None
) -> Distribution:
    params = network.check_params({str(name): value for name, value in values.items()})
    columns = len(params["b"]) * network._node.manifold._size
    if d not in (None, columns):
        raise InputError(f"d is {d!r}, but b and Phi are for points of {columns} coordinates.")
    return Distribution(bind(network, columns), params)


def fit_network(
    network: Network,
    spec: FitSpec,
    X: Any,
    source: RowSource,
    dependence: Dependence | None,
    penalty: Any,
) -> NetworkFit:
    """Minimise the loss of score matching, with any penalty."""
    node, is_auto = network._node, isinstance(penalty, str) and penalty == "auto"
    penalty = None if is_auto else _checked(penalty)
    names = _names(X, spec.bound.d)[:: node.manifold._size]
    names = names or [f"node {j}" for j in range(node.count_in(spec.bound.d))]
    limits.NETWORK_COUPLINGS.check((len(names) * node.m) ** 2, f"For {len(names):,} nodes, Phi has")
    with progress("fitting the network", "steps") as tick:
        loss = NetworkLoss(node, source, names, dependence)
        _check_nodes(loss)
        if is_auto:
            penalty = solvers.cross_validated_penalty(loss, tick)
        if penalty is None:
            theta = solvers.solve(Subgraph(loss), tick)
        else:
            theta = solvers.group_lasso(loss, penalty, solvers.without_edges(loss, tick), tick)
        if is_auto:
            theta = solvers.solve(Subgraph(loss, solvers.edges_of(loss, theta)), tick)
    solution = Solution(dict(loss.params(theta)))
    if isinstance(source, Rows):
        if is_auto and not dependence and (note := serial_note(spec, solution, source)):
            solution = Solution(solution.params, (Note(f"{note.text} {_LEAK}"),))
            warn(solution.notes[0])
        data = NetworkData.of(spec, solution, source.n, source)
    else:
        data = NetworkData.of(spec, solution, source.n, pilot=source.subsample())
        data.elsewhere = source  # type: ignore[assignment]
    data.describe(names, penalty, is_auto)
    return NetworkFit(data)


def _checked(penalty: Any) -> float | None:
    is_number = isinstance(penalty, numbers.Real) and not isinstance(penalty, bool)
    if not (penalty is None or (is_number and 0 <= penalty < math.inf)):
        raise InputError(f'penalty must be "auto" or a number from 0 up, not {penalty!r}.')
    return float(penalty) if penalty else None


def _names(X: Any, columns: int) -> list[str]:
    """Those of the columns, if they have any."""
    given = X.columns if isinstance(X, Observations) else column_names(X)
    return list(map(str, given)) if given and len(given) == columns else []


def _check_nodes(loss: NetworkLoss) -> None:
    """Refuse nodes for which the loss has no minimum, whatever the penalty."""
    d, m, names = loss.d, loss.m, loss.names
    if loss.rows < (least := FOLDS * (loss.M + 1)):
        raise InputError(
            f"There are too few rows: even with a penalty a network needs {least} of positive "
            f"weight, and there are {loss.rows}."
        )
    first, second = (total / loss.n for total in loss.total(_two_moments))
    covariance = (second - np.outer(first, first)).reshape(d, m, d, m)
    whiteners = np.empty((d, m, m))
    for i, name in enumerate(names):
        own = covariance[i, :, i]
        if (own.diagonal() <= (_CONSTANT * loss.centre[i]) ** 2).any() or is_singular(own):
            raise InputError(
                f"The values of {name} are constant, or too few of them are distinct, so its "
                "couplings cannot be estimated. Leave it out."
            )
        whiteners[i] = np.linalg.inv(np.linalg.cholesky(own))
    # The singular values of these blocks are the canonical correlations of the pairs.
    j, k = loss.pairs
    blocks = whiteners[j] @ covariance[j, :, k] @ whiteners[k].mT
    likeness = (blocks**2).sum(axis=(1, 2)) / m
    if likeness[e := likeness.argmax()] > 1 - DEPENDENT:
        raise InputError(
            f"The values of {names[j[e]]} and {names[k[e]]} are identical, or differ only by a "
            "fixed shift, turn or scale, so their coupling is infinite. Leave one out."
        )


def _two_moments(terms: Terms) -> Sums:
    values = terms.values.reshape(-1, len(terms.weights))
    scaled = values * np.sqrt(terms.weights)
    return Sums([values @ terms.weights, scaled @ scaled.T])
