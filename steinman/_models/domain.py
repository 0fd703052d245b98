"""The set of parameter vectors θ that a model allows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from steinman._base.types import Array, Expr, Mask
from steinman._geometry.manifold import Manifold
from steinman._models.layout import GIVEN_TOLERANCE, Layout

# Newton's method reaches this on well-scaled constraints, and little more.
_PROJECTION_TOLERANCE = 1e-13
_PROJECTION_STEPS = 60
# Redundant constraints leave singular values of rounding size, far below this share of the largest.
_RANK_TOLERANCE = 1e-8
# A point may lie this far beyond a closed edge by rounding alone.
_ON_EDGE = 1e-12


@dataclass(frozen=True)
class Edge:
    """Where a margin falls to zero. A bound's margin is `sign`·(θ[`index`] − `limit`)."""

    rule: str
    is_closed: bool
    index: int = -1
    sign: float = 0.0
    limit: float = 0.0
    # An estimate of zero for a parameter that is declared nonnegative is refused all the same.
    is_assumption: bool = False


class Domain:
    """Equations, margins that must be positive, and manifolds that parameters must lie in.

    Only the entries of θ (p,) that are listed in `free` may move.
    """

    def __init__(
        self,
        layout: Layout,
        equations: dict[Expr, str],
        bounds: Sequence[Edge],
        inequalities: dict[Expr, Edge],
        manifolds: dict[str, Manifold],
    ) -> None:
        self.equations, self.manifolds = equations, manifolds
        self.edges = [*bounds, *inequalities.values()]
        self.is_closed = np.array([edge.is_closed for edge in self.edges], dtype=bool)
        self._layout = layout
        self._zeros, self._positives = layout.compile(equations), layout.compile(inequalities)
        self._bounded = np.array([edge.index for edge in bounds], dtype=np.intp)
        self._signs = np.array([edge.sign for edge in bounds])
        self._limits = np.array([edge.limit for edge in bounds])
        self.low, self.high = np.full(layout.size, -np.inf), np.full(layout.size, np.inf)
        np.maximum.at(self.low, self._bounded, np.where(self._signs > 0, self._limits, -np.inf))
        np.minimum.at(self.high, self._bounded, np.where(self._signs < 0, self._limits, np.inf))

    def margins(self, theta: Array) -> Array:
        """One for each of `edges`."""
        return np.concatenate(
            [self._signs * (theta[self._bounded] - self._limits), self._positives(theta)]
        )

    def margin_slopes(self, theta: Array, basis: Array) -> Array:
        """Their derivatives (edges, q) along a basis (p, q)."""
        curved = self._positives.along(theta, basis) if self._positives.outputs else []
        return np.vstack([self._signs[:, None] * basis[self._bounded], *curved])

    def crossed(self, theta: Array) -> list[int]:
        """The edges that θ lies beyond. Entries that are NaN count as unknown."""
        margins = self.margins(theta)
        is_beyond = np.where(self.is_closed, margins < -_ON_EDGE, margins <= 0)
        return [int(i) for i in np.flatnonzero(is_beyond)]

    def strays(self, theta: Array) -> list[str]:
        """The parameters that meet their manifolds' equations, and still lie outside them."""
        values = self._layout.unpack(theta) if self.manifolds else {}
        return [
            name
            for name, manifold in self.manifolds.items()
            if np.isfinite(values[name]).all()
            and not manifold._contains(np.reshape(values[name], (1, -1)))[0]
        ]

    def contains(self, theta: Array) -> bool:
        """For a θ that meets the equations."""
        is_defined = np.isfinite(self.margins(theta)).all()
        return bool(is_defined and not self.crossed(theta) and not self.strays(theta))

    def residuals(self, theta: Array) -> Array:
        return np.array(self._zeros(theta))

    def project(
        self, theta: Array, free: Sequence[int], floors: Array | None = None
    ) -> Array | None:
        """Move θ onto the equations, and its margins up to any floors; None if that fails."""
        theta, count = theta.copy(), len(self._bounded)
        if floors is not None:
            short = np.flatnonzero(self.margins(theta)[:count] < floors[:count])
            theta[self._bounded[short]] = (self._limits + self._signs * floors[:count])[short]
        held = np.zeros(len(self._positives.outputs), dtype=bool)
        for _ in range(_PROJECTION_STEPS):
            residuals, jacobian = self.residuals(theta), self.jacobian(theta)[:, free]
            if floors is not None and len(held):
                gaps = self.margins(theta)[count:] - floors[count:]
                held |= gaps < 0
                slopes = self._positives.gradient(theta, list(np.eye(len(held))))
                residuals = np.concatenate([residuals, gaps[held]])
                jacobian = np.vstack([jacobian, slopes.reshape(len(held), -1)[held][:, free]])
            if not (np.isfinite(residuals).all() and np.isfinite(jacobian).all()):
                return None
            # A constraint on fixed parameters alone is as exact as the user typed them.
            reach = np.abs(jacobian) @ np.abs(theta[free]) + 1
            allowed = np.where(jacobian.any(axis=1), _PROJECTION_TOLERANCE * reach, GIVEN_TOLERANCE)
            if (np.abs(residuals) <= allowed).all():
                return theta
            theta[free] -= np.linalg.lstsq(jacobian, residuals, rcond=_RANK_TOLERANCE)[0]
        return None

    def jacobian(self, theta: Array) -> Array:
        """Of the equations: (equations, p)."""
        count = len(self.equations)
        if not count:
            return np.empty((0, len(theta)))
        return np.broadcast_to(
            self._zeros.gradient(theta, list(np.eye(count))), (count, len(theta))
        )

    def tied(self, theta: Array) -> Mask:
        """Which entries of θ the equations hold."""
        return np.asarray(self.jacobian(theta).any(axis=0))

    def normals(self, theta: Array, free: Sequence[int]) -> Array:
        """Orthonormal directions (r, p) in which the free entries may not move."""
        jacobian = self.jacobian(theta) * np.isin(np.arange(len(theta)), free)
        if not jacobian.any():
            return jacobian[:0]
        _, sizes, directions = np.linalg.svd(jacobian, full_matrices=False)
        return np.asarray(directions[sizes > _RANK_TOLERANCE * sizes[0]])

    def tangent_basis(self, theta: Array, free: Sequence[int]) -> Array:
        """Orthonormal directions (p, q) in which θ can move."""
        jacobian, identity = self.jacobian(theta), np.eye(len(theta))
        # Unconstrained entries keep a direction each, since their scales may differ widely.
        is_tied = np.asarray(jacobian.any(axis=0))
        tied = [i for i in free if is_tied[i]]
        basis = identity[:, [i for i in free if not is_tied[i]]]
        if tied:
            _, sizes, directions = np.linalg.svd(jacobian[:, tied])
            rank = int((sizes > _RANK_TOLERANCE * sizes[0]).sum())
            basis = np.hstack([basis, identity[:, tied] @ directions[rank:].T])
        return basis

    def bending(self, theta: Array, free: Sequence[int], slope: Array, basis: Array) -> Array:
        """What the equations add to the Hessian (q, q) of a function with gradient `slope`."""
        if not self.equations:
            return np.zeros((basis.shape[1],) * 2)
        jacobian = self.jacobian(theta)[:, free]
        multipliers = np.linalg.lstsq(jacobian.T, slope[free], rcond=_RANK_TOLERANCE)[0]
        return -self._zeros.curvature(theta, list(multipliers), basis)
