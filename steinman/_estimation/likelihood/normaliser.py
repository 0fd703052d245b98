"""The log-normaliser log Z(θ) and its derivatives, as sums over points placed for a θ nearby.

With s = ∂log p̃/∂θ, the gradient of log Z is E[s], and its Hessian is Cov(s) + E[∂s/∂θ]. With
covariates there are G normalisers, and each of these is their mean over the data.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Generic, Protocol, TypeVar

import numpy as np

from steinman._base.blocks import PROGRAM, block_rows
from steinman._base.types import Array
from steinman._integration.integrals import WeightedPoints, relative_ess
from steinman._integration.monte_carlo import GROUPS
from steinman._models.compiled import CompiledModel
from steinman._operator.block_geometry import BlockGeometry
from steinman._symbolic.rows import Block, RowFunctions

# A smooth rule keeps its digits while no node's probability changes by more than a nat, leaving
# aside those with less than this share of the largest.
_LIGHT = 1e-6
# A model keeps so many rules, each of at most so many numbers.
_KEPT_RULES, _MOST_KEPT_NUMBERS = 3, 1 << 20
# One is tried if the log-density has changed by less than so many nats, over so many random points.
_MOST_CHANGE, _PROBES = 5.0, 256

ALONE: Array = np.ones(1)


class Expectations(Protocol):
    """What the density at one θ gives. A `basis` (p, q) holds directions of θ."""

    theta: Array
    log_normalizer: float

    @property
    def mean_score(self) -> Array:
        """E[s], (p,)."""

    def information(self, basis: Array) -> Array:
        """Fisher's, Cov(s): (q, q)."""

    def hessian(self, basis: Array) -> Array:
        """That of log Z, (q, q)."""


class PointSums:
    """`Expectations` from N points, with the `probabilities` (G, N) that G densities give them.

    The blocks hold all the points for the first density, then for the next. `masses` (G,) are the
    densities' shares of the data.
    """

    def __init__(
        self,
        density: RowFunctions,
        blocks: Sequence[Block],
        points: WeightedPoints,
        theta: Array,
        masses: Array = ALONE,
    ) -> None:
        self.theta, self._density, self._masses = theta, density, masses
        values = np.concatenate([density.values(block, theta)[0] for block in blocks])
        logs, self.probabilities = points.reweight(values.reshape(len(masses), -1))
        self.log_normalizer = float(masses @ logs)
        ends = np.cumsum([len(block.points) for block in blocks[:-1]], dtype=int)
        weights = np.split((self.probabilities * masses[:, None]).ravel(), ends)
        self.blocks = list(zip(blocks, weights, strict=True))

    @cached_property
    def mean_score(self) -> Array:
        return np.asarray(self._density.sums(self.blocks, self.theta)[1][0])

    def hessian(self, basis: Array) -> Array:
        return self.information(basis) + self.expected_hessian(basis)

    def expected_hessian(self, basis: Array) -> Array:
        return self._density.hessian(self.blocks, self.theta, basis)

    def information(self, basis: Array) -> Array:
        total = np.zeros((basis.shape[1],) * 2)
        sums = np.zeros((basis.shape[1], len(self._masses)))
        for first, scores, weights in self._scores(basis):
            weighted = scores * weights
            total += weighted @ scores.T
            self._add_by_density(sums, first, weighted)
        return total - sums / self._masses @ sums.T

    def mean_scores(self, basis: Array) -> Array:
        """E[s] (q, G) under each density."""
        sums = np.zeros((basis.shape[1], len(self._masses)))
        for first, scores, weights in self._scores(basis):
            self._add_by_density(sums, first, scores * weights)
        return sums / self._masses + self._centre(basis)

    def batch_errors(self, basis: Array, batches: int) -> Array:
        """What each run of adjacent points adds (q, batches) to the error of `mean_score`."""
        size, sums = self.probabilities.shape[1], np.zeros((basis.shape[1], batches))
        offsets = np.zeros((basis.shape[1], 1))
        if len(self._masses) > 1:
            offsets = self.mean_scores(basis) - self._centre(basis)
        for first, scores, weights in self._scores(basis):
            density, point = np.divmod(first + np.arange(len(weights)), size)
            members = (point * batches // size)[:, None] == np.arange(batches)
            sums += (scores - offsets[:, density]) * weights @ members
        return sums

    def covariances(self, basis: Array, values: Array) -> Array:
        """Cov(s, f), (q, k), for functions with these values (k, N), under one density."""
        parts = (s * w @ values[:, at : at + len(w)].T for at, s, w in self._scores(basis))
        return np.asarray(sum(parts))

    def _centre(self, basis: Array) -> Array:
        return np.asarray(self.mean_score @ basis / self._masses.sum())[:, None]

    def _scores(self, basis: Array) -> Iterator[tuple[int, Array, Array]]:
        """For each block: where it begins, s (q, b) about its overall mean, and the weights."""
        first, centre = 0, self._centre(basis)
        for block, weights in self.blocks:
            yield first, self._density.jacobian(block, self.theta, basis)[0] - centre, weights
            first += len(weights)

    def _add_by_density(self, sums: Array, first: int, values: Array) -> None:
        size = self.probabilities.shape[1]
        density, passed = divmod(first, size)
        starts = np.arange(-passed, values.shape[1], size).clip(min=0)
        sums[:, density : density + len(starts)] += np.add.reduceat(values, starts, axis=1)


E = TypeVar("E", bound=Expectations)


class Normaliser(ABC, Generic[E]):
    """Points that were placed for the density at `centre`, and serve those near it.

    `error` is the relative error of that density's normaliser. Random draws give the normaliser
    only up to a factor. With covariates there are several `rules`, each of about `size` points.
    """

    centre: Array
    size: int
    error: float
    is_random: bool
    rules: Sequence[PointRule]

    @cached_property
    def origin(self) -> E:
        here = self.expectations(self.centre)
        assert here is not None
        return here

    def at(self, theta: Array) -> E | None:
        """The expectations at θ, or None if the points cannot stand for that density at all."""
        return self.origin if np.array_equal(theta, self.centre) else self.expectations(theta)

    @abstractmethod
    def expectations(self, theta: Array) -> E | None: ...

    @abstractmethod
    def relative_ess(self, here: E) -> float:
        """The share of their effective sample size that the points keep there."""

    @abstractmethod
    def is_exact(self, here: E) -> bool:
        """Whether new points would surely do no better there."""

    @abstractmethod
    def noise(self, here: E, basis: Array) -> Array:
        """Columns (q, k) whose outer products sum to the Monte Carlo covariance of E[s]."""


class PointRule(Normaliser[PointSums]):
    """Points for one density: that at `centre` and the `covariates` (k,).

    The rule `is_smooth` if it serves a slightly changed density as well, even one with a kink.
    """

    def __init__(
        self, model: CompiledModel, centre: Array, covariates: Array, points: WeightedPoints
    ) -> None:
        self.model, self.centre, self.covariates, self.points = model, centre, covariates, points
        self.size, self.error, self.is_random = len(points), points.error, points.is_random
        self.is_smooth = points.kind in ("grid", "projections")

    @property
    def rules(self) -> Sequence[PointRule]:  # type: ignore[override]
        return [self]

    @property
    def most_densities(self) -> int:
        """How many rows of covariates one call of `given` may take."""
        return max(1, 8 * PROGRAM.most // self.size)

    def given(self, theta: Array, covariates: Array, masses: Array) -> PointSums | None:
        """The expectations for other covariates (G, k)."""
        blocks = self._blocks_given(covariates) if covariates.size else self.blocks
        return PointSums(self.model.density.plain, blocks, self.points, theta, masses)

    def expectations(self, theta: Array) -> PointSums | None:
        return self.given(theta, self.covariates[None], ALONE)

    def moved_to(self, theta: Array) -> PointRule:
        """The same points with another centre. They are still judged by where they were placed."""
        moved = PointRule(self.model, theta, self.covariates, self.points)
        moved.blocks, moved.placed_for = self.blocks, self.placed_for
        return moved

    @cached_property
    def placed_for(self) -> Array:
        """The probabilities (N,) of the density that the points were placed for."""
        return np.asarray(self.origin.probabilities[0])

    def relative_ess(self, here: PointSums) -> float:
        return float(relative_ess(here.probabilities[0], self.placed_for))

    def is_exact(self, here: PointSums) -> bool:
        before = self.placed_for
        changes = np.log(here.probabilities[0] / before)[before > _LIGHT * before.max()]
        return self.is_smooth and bool(np.abs(changes).max() < 1)

    def noise(self, here: PointSums, basis: Array) -> Array:
        if not self.is_random:
            return np.empty((basis.shape[1], 0))
        # Adjacent draws may share a chain, but the groups of chains are independent.
        return np.asarray(here.batch_errors(basis, GROUPS) * np.sqrt(GROUPS / (GROUPS - 1)))

    @cached_property
    def blocks(self) -> list[BlockGeometry]:
        """The points, for a model without covariates."""
        return [self.model.block(x) for x in in_blocks(self.points.points, len(self.centre))]

    def _blocks_given(self, covariates: Array) -> list[BlockGeometry]:
        points = np.tile(self.points.points, (len(covariates), 1))
        rows = np.hstack([points, np.repeat(covariates, self.size, axis=0)])
        return [self.model.block(x) for x in in_blocks(rows, len(self.centre))]


class KeptRules:
    """The last few product rules of an exponential family on a compact manifold, for later fits."""

    def __init__(self, model: CompiledModel) -> None:
        self._density, self._rules = model.density.plain, list[PointRule]()
        self._everywhere = model.block(model.probes(_PROBES, np.random.default_rng(0)))

    def serving(self, theta: Array) -> PointRule | None:
        """The oldest that is exact at θ, so that a fit which is repeated finds the same."""
        for rule in self._rules:
            # A rule has no nodes where there was no mass, so it would not notice a new mode there.
            old, new = self._density.values(self._everywhere, np.array([rule.centre, theta]))
            if np.ptp(new - old) < _MOST_CHANGE:
                moved = rule.moved_to(theta)
                if moved.is_exact(moved.origin):
                    return moved
        return None

    def add(self, rule: PointRule) -> None:
        if rule.points.kind == "grid" and rule.points.points.size < _MOST_KEPT_NUMBERS:
            self._rules = [*self._rules, rule][-_KEPT_RULES:]


def in_blocks(rows: Array, width: int) -> list[Array]:
    """Rows in blocks, where `width` numbers are worked out for each."""
    step = block_rows(max(width, rows.shape[1]), PROGRAM)
    return np.split(rows, range(step, len(rows), step))
