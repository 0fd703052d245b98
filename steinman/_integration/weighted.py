"""Weighted points that stand for a density, and for those near it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from steinman._base.types import Array
from steinman._integration.projections import completed, orthonormal


@dataclass(frozen=True)
class Nodes:
    """Points with ∫ f dvol ≈ Σ exp(log_weights) f(points), for f shaped like a given density.

    `kind` is "grid" or "cells" if f may be that density times any smooth function. It is
    "projections" if the density is one of y = basisᵀx alone. A node then stands for the whole
    sphere of points with its y, whose radius is `radii`, and `points` holds one of them. Plain
    sums are right only for functions of y; `first_moment`, `second_moment` and `spread` also give
    their products with polynomials in x of degree up to 2.

    `error` is the estimated relative error of the normaliser of the given density.
    """

    kind: Literal["grid", "cells", "projections"]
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

    def weigh(self, log_density: Array) -> tuple[float, Array]:
        """The log-normaliser and the probabilities (N,), from a log-density at `points`."""
        log_masses = self.log_weights + log_density
        top = log_masses.max()
        masses = np.exp(log_masses - top)
        return float(top + np.log(masses.sum())), masses / masses.sum()

    def first_moment(self, weights: Array) -> Array:
        """E[g x], (…, D), from the probabilities times g, (…, N)."""
        if self.basis is None:
            return weights @ self.coordinates
        return weights @ self.coordinates[:, :-1] @ self.basis.T

    def second_moment(self, weights: Array) -> Array:
        """E[g xxᵀ], (D, D), from the probabilities times g, (N,).

        For projections it is B E[g yyᵀ] Bᵀ + E[g r²] (I − BBᵀ) / (D − m), with B the basis.
        """
        if self.basis is None:
            return (self.coordinates.T * weights) @ self.coordinates
        (size, rank), y = self.basis.shape, self.coordinates[:, :-1]
        across = float(weights @ self.radii**2) / (size - rank)
        within = (y.T * weights) @ y - across * np.eye(rank)
        result: Array = self.basis @ within @ self.basis.T + across * np.eye(size)
        return result

    def spread(self) -> tuple[Array, Array]:
        """Points and log-weights whose plain sums are right for g(y) times a cubic in x.

        Each node of projections becomes 2(D − m) points, so this is for small D.
        """
        if self.basis is None:
            return self.coordinates, self.log_weights
        size, rank = self.basis.shape
        across = np.linalg.qr(self.basis, mode="complete").Q.T[rank:]
        centres = self.coordinates[:, None, :-1] @ self.basis.T
        points = centres + self.radii[:, None, None] * np.vstack([across, -across])
        copies = points.shape[1]
        return points.reshape(-1, size), np.repeat(self.log_weights - np.log(copies), copies)

    def turned(self, span: Array | None) -> Nodes | None:
        """The nodes for a nearby density with this span; None if its rank is another.

        Nodes of projections must follow the span before they are reweighted. Others stay.
        """
        if self.basis is None:
            return self
        size, rank = self.basis.shape
        basis = None if span is None else orthonormal(np.reshape(span, (size, -1)), most=rank)
        return None if basis is None or basis.shape[1] < rank else replace(self, basis=basis)
