"""The grouped likelihood of rounded angles: Σ count · log P(sector), for any model on a circle."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from steinman._base.errors import EstimationError, Note, quietly
from steinman._base.linalg import is_singular, symmetric_inverse
from steinman._base.types import Array, Index, Params
from steinman._data.sample import Rows
from steinman._data.sectors import Sectors
from steinman._estimation.covariance import Influence
from steinman._estimation.method import FitSpec, Method, Solution
from steinman._optimize.newton import minimize
from steinman._optimize.settings import NewtonSettings

# Nodes around the whole circle, and the least in a sector or in a cell of the normaliser.
_NODES, _LEAST_ORDER = 4096, 8
# The normaliser's cells are as wide as the sectors, up to so many.
_MOST_CELLS = 3600
# A rule with twice the nodes may change the log-likelihood by this much for each row.
_RESOLVED = 1e-4
_START_ORDER = 7


def grouped_log_likelihood(
    log_density: Callable[[Array], Array], sectors: Sectors, data: Rows
) -> float:
    centres, counts = _counted(sectors, data)
    nodes, weights = sectors.nodes(centres, _order(sectors))
    logs = log_density(nodes).reshape(len(centres), -1)
    return float(counts @ logsumexp(logs, axis=1, b=weights))


def _order(sectors: Sectors) -> int:
    return max(_NODES // sectors.count, _LEAST_ORDER)


def _counted(sectors: Sectors, data: Rows) -> tuple[Array, Array]:
    """The distinct angles, and their weights."""
    rows, weights = data.gather()
    centres, which = np.unique(sectors.angles(rows), return_inverse=True)
    return centres, np.bincount(which, weights).astype(np.float64)


class GroupedLikelihood(Method):
    """Newton's method, from the estimate of an `ungrouped` method for rows spread over sectors."""

    maximises_likelihood = True

    def __init__(self, ungrouped: Method, sectors: Sectors, data: Rows) -> None:
        self.name, self._ungrouped, self._sectors = ungrouped.name, ungrouped, sectors
        self._centres = _counted(sectors, data)[0]

    def estimate(self, spec: FitSpec, data: Rows) -> Solution:
        centres, counts = _counted(self._sectors, self._rounded(data))
        # A normal spread has neither ties nor edges, either of which a density could chase.
        offsets, weights = np.polynomial.hermite_e.hermegauss(_START_ORDER)
        nodes = self._sectors.points(centres[:, None] + offsets * self._sectors.width / 2)
        shares = np.outer(counts, weights / weights.sum()).ravel()
        with quietly():
            start = spec.by(self._ungrouped).estimate(Rows.of(data.manifold, nodes, shares))
        return self.refine(spec, data, start.params)

    def refine(
        self, spec: FitSpec, data: Rows, start: Params, like: Solution | None = None
    ) -> Solution:
        data, parameters = self._rounded(data), spec.bound.compiled.parameters
        objective = _NegativeGroupedLikelihood(spec, self._sectors, data)
        (found,) = minimize(objective, parameters.pack(start)[None], spec.free, NewtonSettings())
        finer = _NegativeGroupedLikelihood(spec, self._sectors, data, refinement=2)
        if not (found.converged and abs(finer.value(found.theta) - found.value) < _RESOLVED):
            raise EstimationError(
                f"The grouped likelihood of {spec.bound} has no maximum that was found. The "
                "sectors may be too wide to show its shape, as when the rows fill only a few."
            )
        note = Note("The estimate maximises the grouped likelihood, which allows for rounding.")
        return Solution(parameters.unpack(found.theta), (note,))

    def influence(self, spec: FitSpec, solution: Solution, data: Rows) -> Influence:
        parameters, sectors = spec.bound.compiled.parameters, self._sectors
        theta, data = parameters.pack(solution.params), self._rounded(data)
        objective = _NegativeGroupedLikelihood(spec, sectors, data)
        basis, member = spec.free.tangent_basis(theta), np.arange(1)
        gradient = objective.value_and_gradient(theta[None], member)[1][0]
        information = objective.hessian(theta[None], basis, member)[0]
        information = information + spec.free.constraint_curvature(theta, gradient, basis)
        if is_singular(information):
            raise EstimationError("These sectors do not determine the standard errors.")
        scores = objective.scores(theta, basis)[0]
        rows, weights = data.gather()
        places = np.searchsorted(objective.centres, sectors.angles(rows))
        return Influence(
            lambda _: [(places, weights)],
            lambda which: scores[:, which] - scores[:, -1:],
            symmetric_inverse(information * data.n),
            parameters.unpack_jacobian(theta, basis),
            basis,
            serves_any_rows=False,
        )

    def _rounded(self, data: Rows) -> Rows:
        """The rows as they are; but simulated ones are first rounded as the data were."""
        (rows, weights), sectors = data.gather(), self._sectors
        angles, origin = sectors.angles(rows), self._centres[0]
        if np.isin(angles, self._centres).all():
            return data
        steps = np.round((angles - origin) / sectors.width) % sectors.count
        return Rows.of(data.manifold, sectors.points(origin + steps * sectors.width), weights)


class _NegativeGroupedLikelihood:
    """An `Objective`, per row and for a batch of one.

    The normaliser is the mass of one more sector, the whole circle, which has a negative count.
    """

    def __init__(self, spec: FitSpec, sectors: Sectors, data: Rows, refinement: int = 1) -> None:
        self.centres, counts = _counted(sectors, data)
        cells, order = min(sectors.count, _MOST_CELLS), refinement * _order(sectors)
        own, own_weights = sectors.nodes(self.centres, order)
        whole, weights = replace(sectors, width=math.tau / cells).nodes(
            self.centres[0] + np.arange(cells) * math.tau / cells, order
        )
        self._density = spec.bound.compiled.density.plain
        self._block = spec.bound.compiled.block(np.vstack([own, whole]))
        self._log_weights = np.log(
            np.append(np.tile(own_weights, len(counts)), np.tile(weights, cells))
        )
        self._counts = np.append(-counts / counts.sum(), 1.0)
        self._starts = np.arange(len(counts) + 1) * order
        self._sector = np.minimum(np.arange(len(self._log_weights)) // order, len(counts))

    def _masses(self, theta: Array) -> tuple[Array, Array]:
        """The log of each sector's mass, and each node's share of its sector."""
        logs = self._density.values(self._block, theta)[0] + self._log_weights
        masses = np.logaddexp.reduceat(logs, self._starts)
        return masses, np.exp(logs - masses[self._sector])

    def value(self, theta: Array) -> float:
        with np.errstate(all="ignore"):
            return float(self._counts @ self._masses(theta)[0])

    def scores(self, theta: Array, basis: Array) -> tuple[Array, Array, Array]:
        """The sectors' mean scores (q, k + 1), the nodes' about those, and the nodes' weights."""
        shares, scores = (
            self._masses(theta)[1],
            self._density.jacobian(self._block, theta, basis)[0],
        )
        means = np.add.reduceat(scores * shares, self._starts, axis=1)
        return means, scores - means[:, self._sector], shares * self._counts[self._sector]

    def value_and_gradient(self, theta: Array, members: Index) -> tuple[Array, Array]:
        masses, shares = self._masses(theta[0])
        weights = shares * self._counts[self._sector]
        gradient = self._density.sums([(self._block, weights)], theta[0])[1]
        return np.array([self._counts @ masses]), gradient

    def hessian(self, theta: Array, basis: Array, members: Index) -> Array:
        basis = basis.reshape(basis.shape[-2:])
        _, centred, weights = self.scores(theta[0], basis)
        second = self._density.hessian([(self._block, weights)], theta[0], basis)
        return np.asarray(second + (centred * weights) @ centred.T)[None]
