"""The set of parameter vectors θ that a model allows, and the moves that stay within it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from steinman._base import limits
from steinman._base.linalg import DEPENDENT, least_squares
from steinman._base.types import Array, Expr, Mask
from steinman._geometry.manifold import Manifold
from steinman._geometry.sphere import Sphere
from steinman._models.layout import GIVEN_TOLERANCE, Layout

# A point may lie this far beyond a closed boundary by rounding alone.
_ON_BOUNDARY = 1e-12
# Newton's projection reaches this on well-scaled constraints, and little more.
_PROJECTION_TOLERANCE = 1e-13
_PROJECTION_STEPS = 60
# With more free entries than this, nothing that grows like their number squared is worked out
# unless it must be.
_MOST_DENSE = 150
# The most entries of a parameter that is small.
_SMALL = 8


@dataclass(frozen=True)
class Inequality:
    """A slack that must be positive. That of a bound is `sign`·(θ[`index`] − `limit`)."""

    rule: str
    is_closed: bool
    index: int = -1
    sign: float = 0.0
    limit: float = 0.0
    # An estimate of zero for a parameter that is declared nonnegative is refused all the same.
    is_assumption: bool = False


class Domain:
    """Equations, inequalities, and manifolds that parameters must lie in.

    θ is (p,), or (B, p) for a batch; results then have the same leading axis.
    """

    def __init__(
        self,
        layout: Layout,
        equations: dict[Expr, str],
        bounds: Sequence[Inequality],
        others: dict[Expr, Inequality],
        manifolds: dict[str, Manifold],
    ) -> None:
        self.layout, self.equations, self.manifolds = layout, equations, manifolds
        self.inequalities = [*bounds, *others.values()]
        self.is_closed = np.array([each.is_closed for each in self.inequalities], dtype=bool)
        is_assumed = np.array([each.is_assumption for each in self.inequalities], dtype=bool)
        self.can_hold_estimate = self.is_closed & ~is_assumed
        self.zeros, self.positives = layout.compile(equations), layout.compile(others)
        self._least = np.where(self.is_closed, -_ON_BOUNDARY, math.ulp(0))
        self._bounded = np.array([bound.index for bound in bounds], dtype=np.intp)
        self._signs = np.array([bound.sign for bound in bounds])
        self._limits = np.array([bound.limit for bound in bounds])
        self.low, self.high = np.full(layout.size, -np.inf), np.full(layout.size, np.inf)
        np.maximum.at(self.low, self._bounded, np.where(self._signs > 0, self._limits, -np.inf))
        np.minimum.at(self.high, self._bounded, np.where(self._signs < 0, self._limits, np.inf))

    def slacks(self, theta: Array) -> Array:
        """The slack (..., m) of each of the `inequalities`."""
        slacks = self._signs * (theta.take(self._bounded, axis=-1) - self._limits)
        if not self.positives.outputs:
            return np.asarray(slacks)
        return np.concatenate([slacks, self.positives.as_vector(theta)], axis=-1)

    def slack_jacobian(self, theta: Array, basis: Array) -> Array:
        """Their derivatives (..., m, q) along a basis (..., p, q)."""
        straight = self._signs[:, None] * basis.take(self._bounded, axis=-2)
        if not self.positives.outputs:
            return np.asarray(straight)
        return np.concatenate([straight, self.positives.jacobian(theta) @ basis], axis=-2)

    def violated(self, theta: Array) -> list[Inequality]:
        """The inequalities that one θ breaks. Entries that are NaN count as unknown."""
        return [self.inequalities[i] for i in (self.slacks(theta) < self._least).nonzero()[0]]

    def outside_manifolds(self, theta: Array) -> dict[str, Mask]:
        """Whether each parameter, which meets its manifold's equations, still lies outside it."""
        found = {}
        for name, manifold in self.manifolds.items():
            if type(manifold) is Sphere:  # its equation says it all
                continue
            points = self.layout.value_of(name, theta).reshape(-1, manifold._size)
            is_outside = np.asarray(np.isfinite(points).all(axis=1))
            if is_outside.any():
                is_outside[is_outside] = ~manifold._contains(points[is_outside])
            found[name] = is_outside.reshape(theta.shape[:-1])
        return found

    def contains(self, theta: Array) -> Any:
        """Whether a θ that meets the equations lies in the domain."""
        holds = np.isfinite(theta)
        if self.inequalities:
            slacks = self.slacks(theta)
            holds = np.concatenate([holds, (slacks >= self._least) & (slacks < np.inf)], axis=-1)
        is_inside = holds.all(axis=-1)
        for is_outside in self.outside_manifolds(theta).values():
            is_inside &= ~is_outside
        return is_inside

    def tied(self, theta: Array) -> Mask:
        """Which entries (p,) the equations hold, for any θ of a batch."""
        return np.asarray(self.zeros.jacobian(theta).reshape(-1, theta.shape[-1]).any(axis=0))

    def raise_to_floors(self, theta: Array, floors: Array) -> None:
        """Move each entry of θ (B, p) whose slack at a bound is below its floor (B, m)."""
        count = len(self._bounded)
        members, short = (self.slacks(theta) < floors)[:, :count].nonzero()
        if len(short):
            raised = self._limits[short] + self._signs[short] * floors[members, short]
            theta[members, self._bounded[short]] = raised


class FreeParameters:
    """The entries of θ that may move, within a domain. θ is (p,), or (B, p) for a batch."""

    def __init__(self, domain: Domain, indices: Iterable[int]) -> None:
        self.domain, self.indices = domain, np.array(sorted(indices), dtype=np.intp)
        self.is_large = len(self.indices) > _MOST_DENSE

    def __len__(self) -> int:
        return len(self.indices)

    @cached_property
    def mask(self) -> Mask:
        """Whether each entry (p,) of θ is free."""
        return np.isin(np.arange(self.domain.layout.size), self.indices)

    @cached_property
    def axes(self) -> Array:
        """A direction (p, free entries) for each."""
        self.require_memory()
        axes = np.zeros((self.domain.layout.size, len(self)), order="F")
        axes[self.indices, np.arange(len(self))] = 1
        return axes

    @cached_property
    def in_small_parameters(self) -> FreeParameters:
        """Those that belong to no long vector or large matrix."""
        layout = self.domain.layout
        small = [name for name in layout.declared if np.prod(layout.shape(name)) <= _SMALL]
        return FreeParameters(self.domain, (i for i in layout.indices_of(small) if self.mask[i]))

    @cached_property
    def _unit_vectors(self) -> list[slice] | None:
        """The places of the free unit vectors; None unless the equations say nothing else.

        They are the usual case, and have closed forms that make a small fit a third quicker.
        """
        domain, found = self.domain, []
        for name, manifold in domain.manifolds.items():
            places = domain.layout.places(name).ravel()
            is_plain = type(manifold) is Sphere and places[0] >= 0 and (np.diff(places) == 1).all()
            if not is_plain or 0 < self.mask[places].sum() < len(places):
                return None
            found.append(slice(places[0], places[-1] + 1))
        are_apart = all(
            a.stop <= b.start for a, b in itertools.pairwise(sorted(found, key=lambda s: s.start))
        )
        if not are_apart or len(found) != len(domain.equations):
            return None
        return [places for places in found if self.mask[places.start]]

    def normals(self, theta: Array) -> Array:
        """Orthonormal directions (r, p) in which the equations keep one θ from moving."""
        jacobian = self.domain.zeros.jacobian(theta) * self.mask
        if not jacobian.any():
            return jacobian[:0]
        _, sizes, directions = np.linalg.svd(jacobian, full_matrices=False)
        return np.asarray(directions[sizes > DEPENDENT * sizes[0]])

    def tangent_basis(self, theta: Array) -> Array:
        """Orthonormal directions (..., p, q) in which θ can move; (p, q) if no equation binds."""
        if not self.domain.equations or self._unit_vectors == []:
            return self.axes
        if self._unit_vectors:
            return self._across_unit_vectors(theta, self._unit_vectors)
        jacobian = self.domain.zeros.jacobian(theta)[..., self.indices]
        # Unconstrained entries keep a direction each, since their scales may differ widely.
        is_tied = jacobian.reshape(-1, len(self)).any(axis=0)
        if not is_tied.any():
            return self.axes
        self.require_memory()
        _, sizes, directions = np.linalg.svd(jacobian[..., is_tied])
        rank = int((sizes > DEPENDENT * sizes[..., :1]).sum(axis=-1).max())
        loose, tied = self.indices[~is_tied], self.indices[is_tied]
        basis = np.zeros((*theta.shape, len(self) - rank))
        basis[..., loose, np.arange(len(loose))] = 1
        basis[..., tied, len(loose) :] = directions[..., rank:, :].mT
        return basis

    def _across_unit_vectors(self, theta: Array, vectors: list[slice]) -> Array:
        """The other axes, after Householder's reflection of each vector's first axis onto it."""
        basis = self._axes_but_first + np.zeros((*theta.shape, 1))
        for places in vectors:
            own = self._axes_but_first[places]
            normal = theta[..., places].copy()
            normal[..., 0] += np.copysign(np.sqrt(np.vecdot(normal, normal)), normal[..., 0])
            along = (normal @ own) / (np.vecdot(normal, normal)[..., None] / 2)
            basis[..., places, :] -= normal[..., None] * along[..., None, :]
        return basis

    @cached_property
    def _axes_but_first(self) -> Array:
        firsts = [places.start for places in self._unit_vectors or ()]
        return np.ascontiguousarray(self.axes[:, ~np.isin(self.indices, firsts)])

    def constraint_curvature(self, theta: Array, gradient: Array, basis: Array) -> Array | float:
        """What the equations add to the Hessian (..., q, q) of a function with this gradient."""
        if not self.domain.equations:
            return 0.0
        if self._unit_vectors is not None:
            multipliers = np.zeros(theta.shape)
            for places in self._unit_vectors:
                outward = np.vecdot(theta[..., places], gradient[..., places])
                multipliers[..., places] = -outward[..., None]
            return np.asarray((basis.mT * multipliers[..., None, :]) @ basis)
        jacobian = self.domain.zeros.jacobian(theta)[..., self.indices]
        multipliers = least_squares(jacobian.mT, gradient[..., self.indices])
        return -self.domain.zeros.hessian(theta, list(multipliers.T), basis)

    def project(self, theta: Array, floors: Array | None = None) -> Array:
        """Move θ onto the equations, and its slacks up to any floors, by Newton's method.

        A θ for which that fails comes back as NaN.
        """
        domain, batch = self.domain, np.array(theta, ndmin=2)
        if floors is not None and domain.inequalities:
            floors = floors.reshape(len(batch), -1)
            domain.raise_to_floors(batch, floors)
        curved = 0 if floors is None else len(domain.positives.outputs)
        if not (domain.equations or curved):
            return batch.reshape(theta.shape)
        if self._unit_vectors is not None and not curved:
            for places in self._unit_vectors:
                lengths = np.hypot.reduce(batch[:, places], axis=1, keepdims=True)
                batch[:, places] /= np.where(lengths, lengths, np.nan)
            return batch.reshape(theta.shape)
        is_held = np.zeros((len(batch), curved), dtype=bool)
        for _ in range(_PROJECTION_STEPS):
            residuals, jacobian = domain.zeros.as_vector(batch), domain.zeros.jacobian(batch)
            if floors is not None and curved:
                gaps = domain.positives.as_vector(batch) - floors[:, -curved:]
                is_held |= gaps < 0
                held = np.where(is_held[..., None], domain.positives.jacobian(batch), 0)
                residuals = np.concatenate([residuals, np.where(is_held, gaps, 0)], axis=1)
                jacobian = np.concatenate([jacobian, held], axis=1)
            jacobian = jacobian[..., self.indices]
            scales = np.vecdot(np.abs(jacobian), np.abs(batch[:, None, self.indices])) + 1
            is_finite = np.isfinite(residuals + scales).all(axis=1)
            # A constraint on fixed parameters alone is as exact as the user typed them.
            allowed = np.where(
                jacobian.any(axis=2), _PROJECTION_TOLERANCE * scales, GIVEN_TOLERANCE
            )
            batch[~is_finite] = np.nan
            moving = np.flatnonzero(is_finite & (np.abs(residuals) > allowed).any(axis=1))
            if not len(moving):
                break
            batch[moving[:, None], self.indices] -= least_squares(
                jacobian[moving], residuals[moving]
            )
        batch[moving] = np.nan
        return batch.reshape(theta.shape)

    def make_feasible(self, theta: Array) -> Array:
        """A θ in the domain that is near the given one, or near its reflection in a bound.

        It is NaN where none is found.
        """
        low, high = self.domain.low, self.domain.high
        with np.errstate(all="ignore"):
            beyond = np.maximum(low - theta, theta - high)
            inward = np.where(np.isfinite(high - low), (high - low) * beyond / (1 + beyond), beyond)
            theta = np.where(
                theta < low, low + inward, np.where(theta > high, high - inward, theta)
            )
            theta = self.project(theta)
            return np.where(self.domain.contains(theta)[..., None], theta, np.nan)

    def require_memory(self) -> None:
        """Refuse so many that a basis of their directions could not be held."""
        entries = self.domain.layout.size * len(self)
        limits.ARRAY.check(entries, f"A matrix over the {len(self):,} free parameters holds")
