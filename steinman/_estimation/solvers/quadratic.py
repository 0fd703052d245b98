"""An objective to second order about one θ, and the steps that it suggests within the domain."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from steinman._base.types import Array
from steinman._models.domain import Domain

# Curvature below this share of the largest is rounding: such a direction is left alone.
_FLAT = 1e-13
# A margin shrinks by at most this factor in a step, so that the search never jumps to an edge.
_SHRINK = 0.1
# An edge is reached once the margin is this share of how far beyond it the minimum lies.
_REACHED = 1e-7


class Local(NamedTuple):
    """A value, its gradient (p,), and a function from a basis (p, q) to the Hessian (q, q)."""

    value: float
    slope: Array
    hessian: Callable[[Array], Array]


class Step(NamedTuple):
    change: Array
    floors: Array  # the least margins that it may leave
    blocking: list[int]  # the edges that cut it short


class Quadratic:
    """In the principal directions within the span of a basis (p, q)."""

    def __init__(
        self, theta: Array, local: Local, domain: Domain, free: Sequence[int], basis: Array
    ) -> None:
        self.theta = theta
        reduced = local.hessian(basis) + domain.bending(theta, free, local.slope, basis)
        if not np.isfinite(reduced).all():
            raise FloatingPointError
        # Scaled to a unit diagonal, so that the units of the parameters do not matter.
        scales = np.sqrt(np.abs(reduced).diagonal())
        scales[scales == 0] = 1
        self._signed, axes = np.linalg.eigh(reduced / scales / scales[:, None])
        self._axes = basis @ (axes / scales[:, None])
        self._curved = np.abs(self._signed) > _FLAT * np.abs(self._signed).max()
        self.curvatures = np.abs(self._signed[self._curved])  # so that a step leaves a saddle
        self._directions = self._axes[:, self._curved]
        self._pulls = self._directions.T @ local.slope
        self._margins = domain.margins(theta)
        self._all_normals = domain.margin_slopes(theta, self._axes)
        self._normals = self._all_normals[:, self._curved]
        self._is_closed = domain.is_closed

    @cached_property
    def reached(self) -> list[int]:
        """The edges that θ is pressed against by a minimum that lies beyond them."""
        overshoot = self._normals @ (self._pulls / self.curvatures)
        return [int(i) for i in np.flatnonzero(self._margins <= _REACHED * overshoot)]

    def is_convex(self, edges: Sequence[int]) -> bool:
        """Whether it curves up in every direction that runs along the edges."""
        face = np.linalg.svd(self._all_normals[edges])[2][len(edges) :] if edges else None
        sizes = self._signed if face is None else np.linalg.eigvalsh(face * self._signed @ face.T)
        return bool((sizes > _FLAT * np.abs(self._signed).max()).all())

    def step(self, damping: float) -> Step:
        floors = _SHRINK * np.maximum(self._margins, 0)
        floors[[i for i in self.reached if self._is_closed[i]]] = 0
        softness = 1 / (self.curvatures + damping)
        along = free = -self._pulls * softness
        blocking: list[int] = []
        while len(blocking) < len(along):
            shortfalls = floors - self._margins - self._normals @ along
            shortfalls[blocking] = 0
            if not (shortfalls > 0).any():
                break
            blocking.append(int(np.argmax(shortfalls / (np.abs(self._margins) + _FLAT))))
            normals = self._normals[blocking]
            gaps = (floors - self._margins)[blocking] - normals @ free
            system = normals * softness @ normals.T
            if not np.isfinite(system).all():  # a parameter has next to no effect, so no step helps
                break
            along = free + softness * (np.linalg.lstsq(system, gaps)[0] @ normals)
        return Step(self._directions @ along, floors, blocking)

    @property
    def unit_directions(self) -> Array:
        """Directions (p, q) along each of which the curvature is ±1."""
        return np.asarray(self._directions / np.sqrt(self.curvatures))
