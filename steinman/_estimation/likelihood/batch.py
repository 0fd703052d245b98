"""The likelihood of a batch of samples: in closed form, or on one set of nodes for them all."""

from __future__ import annotations

from functools import partial

import numpy as np

from steinman._base.blocks import WORKSPACE, block_rows
from steinman._base.errors import InputError
from steinman._base.types import Array, Index
from steinman._estimation.batch import BatchObjective, BatchSolver, MeanLoss, SampleBatch
from steinman._integration.integrals import WeightedPoints, nodes, relative_ess
from steinman._models.compiled import CompiledModel
from steinman._models.domain import FreeParameters
from steinman._models.kinks import usually_has_moving_kink

# Nodes that together hold less than this share of the mass only cost time.
_NEGLIGIBLE = 1e-10
# An error this large in log Z moves an estimate by about a thousandth of its standard error.
_TOLERANCE = 1e-5
# Members are checked on nodes of their own, the furthest first, until so many in a row pass.
_PASSES = 4


def likelihood_solver(model: CompiledModel, space: FreeParameters) -> BatchSolver | None:
    if model.has_covariates or not BatchSolver.suits(model, space):
        return None
    if model.nonsmooth_parts and (
        not model.log_normalizer or usually_has_moving_kink(model, space)
    ):
        return None
    return BatchSolver(model, space, partial(_objective, model, space), is_likelihood=True)


def _objective(
    model: CompiledModel, space: FreeParameters, samples: SampleBatch, start: Array
) -> BatchObjective | None:
    if model.log_likelihood is not None:
        return MeanLoss(model.log_likelihood, -1, space, samples)
    if start.ndim > 1 or (points := _grid(model, start)) is None:
        return None
    return _OnSharedNodes(model, space, samples, start, points)


def _grid(model: CompiledModel, theta: Array) -> WeightedPoints | None:
    """The nodes of a smooth rule, which serve the densities near θ too; None if there is none."""
    try:
        points = nodes(model.target(theta))
    except InputError:  # θ gives no density
        return None
    return points if points is not None and points.kind == "grid" else None


class _OnSharedNodes(MeanLoss):
    """log Z − E[log p̃], with log Z from `points` that were placed for the density at `centre`."""

    def __init__(
        self,
        model: CompiledModel,
        space: FreeParameters,
        samples: SampleBatch,
        centre: Array,
        points: WeightedPoints,
    ) -> None:
        super().__init__(model.density.plain, -1, space, samples)
        self._model, self._centre = model, centre
        logs = model.log_density(centre, points.points)
        probabilities = points.reweight(logs)[1]
        kept = ~(probabilities < _NEGLIGIBLE / len(points))
        self._points, self._logs = points.select(kept), logs[kept]
        self._block, self._original = model.block(self._points.points), probabilities[kept]
        self._statistics = None
        if model.is_exponential_family(space):
            self._statistics = T = self._function.jacobian(self._block, centre, space.axes)[0]
            self._products = (T[:, None] * T).reshape(len(T) ** 2, -1)
        # For each member, at its last θ.
        self._log_totals, self._ess = np.zeros((2, len(samples.members)))
        self._hessians = np.zeros((len(samples.members), len(space), len(space)))

    def value_and_gradient(self, theta: Array, members: Index) -> tuple[Array, Array]:
        value, gradient = super().value_and_gradient(theta, members)
        width = len(self._space) if self._statistics is None else 1
        step = block_rows(len(self._points) * width, WORKSPACE)
        for part in np.split(np.arange(len(theta)), range(step, len(theta), step)):
            gradient[part] += self._integrate(theta[part], members[part]) @ self._space.axes.T
        return value + self._log_totals[members], gradient

    def hessian(self, theta: Array, basis: Array, members: Index) -> Array:
        free = basis[..., self._space.indices, :]
        return super().hessian(theta, basis, members) + free.mT @ self._hessians[members] @ free

    def influences(self, theta: Array, basis: Array, members: Index) -> Array:
        influences, passes = super().influences(theta, basis, members), 0
        for i in np.argsort(self._ess[members]):
            if (own := _grid(self._model, theta[i])) is not None:
                exact = own.reweight(self._model.log_density(theta[i], own.points))[0]
            if own is None or not abs(exact - self._log_totals[members[i]]) < _TOLERANCE:
                influences[i], passes = np.nan, 0
            elif (passes := passes + 1) == _PASSES:
                break
        return influences

    def _integrate(self, theta: Array, members: Index) -> Array:
        """E[s] (b, free entries). It keeps log Z and its Hessian, Cov(s) + E[∂s/∂θ]."""
        density, block, axes, T = self._function, self._block, self._space.axes, self._statistics
        if T is None:
            totals, P = self._points.reweight(density.values(block, theta)[:, 0])
            scores = density.jacobian(block, theta, axes)[:, 0]
            means = (scores @ P[..., None])[..., 0]
            second = scores * P[:, None] @ scores.mT + density.hessian([(block, P)], theta, axes)
        else:
            totals, P = self._points.reweight(self._logs + (theta - self._centre) @ axes @ T)
            means, second = P @ T.T, (P @ self._products.T).reshape(-1, len(T), len(T))
        self._log_totals[members], self._ess[members] = totals, relative_ess(P, self._original)
        self._hessians[members] = second - means[:, None] * means[..., None]
        return np.asarray(means)
