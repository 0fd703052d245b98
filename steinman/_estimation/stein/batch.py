"""Stein's equations for a batch of samples."""

from __future__ import annotations

from functools import partial

import numpy as np

from steinman._base.linalg import left_inverse
from steinman._base.types import Array, Index
from steinman._estimation.batch import BatchObjective, BatchSolver, MeanLoss, SampleBatch
from steinman._estimation.stein.equations import Equations, SquaredEquations, objective_of
from steinman._estimation.stein.solve import FROM_A_START, is_diverging


def stein_solver(equations: Equations) -> BatchSolver | None:
    if equations.has_steps or equations.model.nonsmooth_parts:
        return None
    if not BatchSolver.suits(equations.model, equations.space):
        return None
    objective = partial(_objective, equations)
    return BatchSolver(equations.model, equations.space, objective, FROM_A_START)


def _objective(equations: Equations, samples: SampleBatch, start: Array) -> BatchObjective:
    if equations.is_score_matching:
        return _ScoreMatchingOfEach(equations, samples)
    return _SquaredEquationsOfEach(equations, samples, start)


class _ScoreMatchingOfEach(MeanLoss):
    def __init__(self, equations: Equations, samples: SampleBatch) -> None:
        super().__init__(equations.rows, 1, equations.space, samples)
        self._single = objective_of(equations, samples.single(0))
        self._values: list[list[float]] = [[] for _ in samples.members]

    def is_hopeless(self, member: int, theta: Array, value: float) -> bool:
        one = self._samples[np.array([member])]
        self._values[member].append(value)
        return is_diverging(self._single.on(one, one.shares), theta, self._values[member])


class _SquaredEquationsOfEach(BatchObjective):
    def __init__(self, equations: Equations, samples: SampleBatch, start: Array) -> None:
        self._equations, self._samples = equations, samples
        self._single = SquaredEquations(equations, samples.single(0), None, None)
        starts = np.broadcast_to(start, (len(samples.members), start.shape[-1]))
        self._whiteners = self._whiteners_at(starts, samples.members)

    def value_and_gradient(self, theta: Array, members: Index) -> tuple[Array, Array]:
        return self._of(members, self._whiteners[members]).value_and_gradient(theta, members)

    def hessian(self, theta: Array, basis: Array, members: Index) -> Array:
        return self._of(members, self._whiteners[members]).hessian(theta, basis, members)

    def influences(self, theta: Array, basis: Array, members: Index) -> Array:
        whiteners = self._whiteners_at(theta, members)
        slopes = self._of(members, whiteners).means(theta)[1] @ basis
        psi = self._equations.rows.values(self._samples[members], theta)
        return np.asarray(left_inverse(slopes) @ whiteners @ psi)

    def _of(self, members: Index, whiteners: Array) -> SquaredEquations:
        block = self._samples[members]
        return self._single.on(block, block.shares, whiteners)

    def _whiteners_at(self, theta: Array, members: Index) -> Array:
        """V (b, k, k), with rows of zeros for the combinations that a sample leaves out."""
        count = self._equations.count
        whiteners = np.tile(np.eye(count), (len(members), 1, 1))
        if self._equations.is_reweighted:
            for whitener, own, member in zip(whiteners, theta, members, strict=True):
                best = self._equations.best_whitener(own, self._samples.single(member))
                whitener[: len(best)], whitener[len(best) :] = best, 0
        return whiteners
