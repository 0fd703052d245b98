"""Points that were placed for the density at one θ, and serve those near it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from steinman._base.types import Array
from steinman._estimation.likelihood.weighed import ALONE, Moments, Weighed, in_blocks
from steinman._integration.monte_carlo import GROUPS
from steinman._models.model import Model
from steinman._operator.frames import Frame

# A smooth rule keeps its digits while no node's probability changes by more nats than this,
# leaving aside those with less than the second share of the largest.
_SLIGHT, _LIGHT = 1.0, 1e-6
# Tables of this many points and densities are formed at once.
_TABLE = 1 << 16

M = TypeVar("M", bound=Moments)


class Normaliser(ABC, Generic[M]):
    """Points that were placed for the density at `centre`.

    With covariates there are many `densities`, and several `placings`. `size` sums over the first.
    `error` is the relative error of its normaliser. Random draws give that only up to a factor.
    """

    centre: Array
    size: int
    error: float
    densities = placings = 1
    is_random = False

    @cached_property
    def origin(self) -> M:
        here = self.weigh(self.centre)
        assert here is not None
        return here

    def at(self, theta: Array) -> M | None:
        """None if the points cannot stand for that density at all."""
        return self.origin if np.array_equal(theta, self.centre) else self.weigh(theta)

    @abstractmethod
    def weigh(self, theta: Array) -> M | None: ...

    @abstractmethod
    def worth(self, here: M) -> float:
        """The share of their effective number that the points keep there."""

    @abstractmethod
    def is_exact(self, here: M) -> bool:
        """Whether new points would surely do no better there."""

    @abstractmethod
    def noise(self, here: M, basis: Array) -> Array:
        """Columns (q, k) whose outer products sum to the Monte Carlo covariance of E[s]."""


class Rule(Normaliser[Weighed]):
    """Points for one density: that at `centre` and the `covariates` (k,).

    The rule `is_smooth` if it serves a slightly changed density as well, even a rough one.
    """

    covariates: Array
    is_smooth: bool
    # How many rows of covariates one call of `weigh_given` may take.
    most_densities = 1

    @abstractmethod
    def weigh_given(self, theta: Array, covariates: Array, masses: Array) -> Weighed | None:
        """For other covariates (G, k)."""

    def weigh(self, theta: Array) -> Weighed | None:
        return self.weigh_given(theta, self.covariates[None], ALONE)

    def worth(self, here: Weighed) -> float:
        return float(here.overlaps(self.origin.shares[0])[0])

    def is_exact(self, here: Weighed) -> bool:
        before = self.origin.shares
        changes = np.log(here.shares / before)[before > _LIGHT * before.max()]
        return self.is_smooth and bool(np.abs(changes).max() < _SLIGHT)

    def noise(self, here: Weighed, basis: Array) -> Array:
        if not self.is_random:
            return np.empty((basis.shape[1], 0))
        # Adjacent draws may share a chain, but the groups of chains are independent.
        return np.asarray(here.batch_errors(basis, GROUPS) * np.sqrt(GROUPS / (GROUPS - 1)))


class WholePoints(Rule):
    """∫ f dvol ≈ Σ exp(log_weights) f(points)."""

    def __init__(
        self,
        model: Model,
        centre: Array,
        covariates: Array,
        points: Array,
        log_weights: Array,
        kind: str,
        error: float,
    ) -> None:
        self.centre, self.covariates, self.size, self.error = centre, covariates, len(points), error
        self.is_random, self.is_smooth = kind == "draws", kind == "grid"
        self.most_densities = max(1, _TABLE // len(points))
        self._model, self._points, self._log_weights = model, points, log_weights

    def weigh_given(self, theta: Array, covariates: Array, masses: Array) -> Weighed:
        blocks = self._frames(covariates) if covariates.size else self._plain_frames
        return Weighed(self._model._density.plain, blocks, self._log_weights, theta, masses)

    @cached_property
    def _plain_frames(self) -> list[Frame]:
        return [self._model._frame(x) for x in in_blocks(self._points, len(self.centre))]

    def _frames(self, covariates: Array) -> list[Frame]:
        records = np.hstack(
            [np.tile(self._points, (len(covariates), 1)), np.repeat(covariates, self.size, axis=0)]
        )
        return [self._model._frame(x) for x in in_blocks(records, len(self.centre))]
