"""Weighted points that stand for a density, and for those near it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from steinman._base.types import Array, Mask
from steinman._integration.projections import completed, orthonormal


@dataclass(frozen=True)
class WeightedPoints:
    """Points with ∫ f dvol ≈ Σ exp(log_weights) f(points), for f shaped like a given density.

    `kind` is "grid" or "cells" if f may be that density times any smooth function. It is
    "projections" if the density is one of y = basisᵀx alone. A node then stands for the whole
    sphere of points with its y, whose radius is `radii`, and `points` holds one of them. Sums
    are then right only for functions of y. For Monte Carlo "draws" the equation holds up to a
    factor, which is the same for every f.

    `error` is the estimated relative error of the normaliser of the given density.
    """

    kind: Literal["grid", "cells", "projections", "draws"]
    coordinates: Array  # (N, D), or for projections y and the radius, (N, m + 1)
    log_weights: Array  # (N,)
    error: float
    basis: Array | None = None  # (D, m), orthonormal

    def __len__(self) -> int:
        return len(self.log_weights)

    @cached_property
    def points(self) -> Array:
        """(N, D). For projections they are formed only when they are asked for."""
        return self.coordinates if self.basis is None else self.coordinates @ completed(self.basis)

    @property
    def radii(self) -> Array:
        """The distance (N,) of each node from the span; zero if there is none."""
        return np.zeros(len(self)) if self.basis is None else self.coordinates[:, -1]

    @property
    def is_random(self) -> bool:
        return self.kind == "draws"

    def reweight(self, log_density: Array) -> tuple[Array, Array]:
        """The log-normalisers (...) and probabilities (..., N) of log-densities at the points."""
        log_masses = self.log_weights + log_density
        top = log_masses.max(axis=-1, keepdims=True)
        masses = np.exp(log_masses - top)
        total = masses.sum(axis=-1, keepdims=True)
        return (top + np.log(total))[..., 0], masses / total

    def select(self, kept: Mask) -> WeightedPoints:
        return replace(self, coordinates=self.coordinates[kept], log_weights=self.log_weights[kept])

    def turned(self, span: Array | None) -> WeightedPoints | None:
        """The nodes for a nearby density with this span; None if its rank is another.

        Nodes of projections must follow the span before they are reweighted. Others stay.
        """
        if self.basis is None:
            return self
        size, rank = self.basis.shape
        basis = None if span is None else orthonormal(np.reshape(span, (size, -1)), most=rank)
        return None if basis is None or basis.shape[1] < rank else replace(self, basis=basis)


def relative_ess(probabilities: Array, original: Array) -> Array:
    """The share (...) of their effective sample size that points keep when they are reweighted.

    They were placed for the probabilities `original` (N,), and now have `probabilities` (..., N).
    """
    return np.asarray(1 / (probabilities**2 @ (1 / original)))
