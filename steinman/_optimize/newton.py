"""Newton's method with Levenberg-Marquardt damping, within a model's domain, for a batch of θ.

`scipy.optimize` would not do: the messages must name the active constraint, a θ that gives no
density must be rejected, and a quadrature must be free to change between the steps.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, Protocol

import numpy as np

from steinman._base.linalg import DEPENDENT, SINGULAR, unit_diagonal
from steinman._base.types import Array, Index, Mask
from steinman._models.domain import FreeParameters
from steinman._optimize.settings import NewtonSettings

Callback = Callable[[int, Array, float], bool]
"""Sees a member, its θ and its value before each step, and ends that member's run with True."""
# With the last few gradients and the last step, the search does as well as conjugate gradients.
_MEMORY = 4


class Objective(Protocol):
    """A function of θ (b, p). `members` (b,) are their places in the batch that was started."""

    def value_and_gradient(self, theta: Array, members: Index) -> tuple[Array, Array]:
        """The values (b,) and the gradients (b, p). Where θ is not allowed, one is not finite."""

    def hessian(self, theta: Array, basis: Array, members: Index) -> Array:
        """The Hessians (b, q, q) along a basis (..., p, q), where the values were just found."""


class Status(Enum):
    CONVERGED = auto()  # at a minimum, which may lie on a closed boundary
    ON_BOUNDARY = auto()  # pressed against a boundary that cannot hold an estimate
    DEGENERATE = auto()  # at a stationary point that is no strict minimum
    STALLED = auto()  # no step gains anything
    STOPPED = auto()  # by the callback
    MAX_ITER = auto()
    UNDEFINED = auto()  # the start gives no finite value


class Curvature(NamedTuple):
    """The Hessian at one θ, scaled to a unit diagonal. Flat directions are left out.

    The objective has curvature ±1 along each of the `directions` (p, r). `eigenvalues` (r,) are
    their sizes before that, and `step` (p,) is Newton's.
    """

    directions: Array
    eigenvalues: Array
    is_convex: bool
    step: Array


@dataclass(frozen=True, eq=False)
class OptimizeResult:
    """Where a run ended. `active_constraints` index the domain's `inequalities`."""

    theta: Array
    value: float
    status: Status
    active_constraints: tuple[int, ...] = ()
    curvature: Curvature | None = None

    @property
    def converged(self) -> bool:
        return self.status is Status.CONVERGED


def minimize(
    objective: Objective,
    theta: Array,
    space: FreeParameters,
    settings: NewtonSettings,
    callback: Callback | None = None,
) -> list[OptimizeResult]:
    """Find a local minimum from each θ of a batch (B, p), moving only the free entries."""
    newton = _Newton(objective, theta, space, settings, callback)
    everyone = np.arange(len(theta))
    with np.errstate(all="ignore"):
        # Each long θ has a subspace of its own, and enough work to need no batch.
        for members in everyone[:, None] if space.is_large else [everyone]:
            newton.run(members)
    return [newton.results[member] for member in range(len(theta))]


class _Newton:
    """Arrays hold the whole batch. `members` are those still running, and index into them."""

    def __init__(
        self,
        objective: Objective,
        theta: Array,
        space: FreeParameters,
        settings: NewtonSettings,
        callback: Callback | None,
    ) -> None:
        self._objective, self._space, self._settings = objective, space, settings
        self._callback = callback
        self._subspace: Subspace | None = None
        self._theta, self._gradient = theta.copy(), np.zeros(theta.shape)
        self._value, self._damping = np.zeros(len(theta)), np.zeros(len(theta)) + settings.damping
        self.results: dict[int, OptimizeResult] = {}

    def run(self, members: Index) -> None:
        settings, space = self._settings, self._space
        self._subspace = Subspace(space) if space.is_large else None
        self._value[members], self._gradient[members] = self._evaluate(
            self._theta[members], members
        )
        members = self._finish(members, self._value[members] == np.inf, Status.UNDEFINED)
        history: deque[Array] = deque(maxlen=settings.window + 1)
        for iteration in range(settings.max_iter):
            if self._callback:
                stops = [self._callback(i, self._theta[i].copy(), self._value[i]) for i in members]
                members = self._finish(members, np.array(stops, dtype=bool), Status.STOPPED)
            if not len(members):
                return
            if iteration == settings.subspace_iter and len(space) <= settings.max_dense:
                self._subspace = None
            history.append(self._value.copy())
            is_still = np.zeros(len(members), dtype=bool)
            if settings.ftol and iteration >= settings.window and not space.is_large:
                is_still = (history[0] - history[-1])[members] < settings.ftol
            members = self._iterate(members, is_still)
        self._finish(members, np.ones(len(members), dtype=bool), Status.MAX_ITER)

    def _iterate(self, members: Index, is_still: Mask) -> Index:
        """One step for each member. Returns those that go on."""
        settings, theta = self._settings, self._theta[members]
        model = self._model(theta, self._gradient[members], members)
        newton, is_blocked = model.step(np.zeros(len(members)))
        distance = np.abs(newton / _sizes(theta, self._space)).max(axis=1)
        xtol = settings.rough_xtol if self._subspace else settings.xtol
        is_refused = (model.is_active & ~self._space.domain.can_hold_estimate).any(axis=1)
        is_stationary = (distance < xtol) & ~is_blocked & model.is_usable & ~is_refused
        is_stalled = is_still | ~model.is_usable

        pending = np.flatnonzero(~(is_refused | is_stationary | is_stalled))
        while len(pending):
            pending = pending[~self._advance(model, pending, members)]
            damping = np.maximum(10 * self._damping[members[pending]], model.least[pending])
            self._damping[members[pending]] = damping
            is_stalled[pending] = ~(damping <= settings.max_damping)
            pending = pending[damping <= settings.max_damping]

        if is_stationary.any():
            last = self._move(theta + newton, model.floors)
            is_taken = is_stationary & ~np.isnan(last).any(axis=1)
            self._theta[members[is_taken]] = last[is_taken]
        has_ended = is_refused | is_stationary | is_stalled
        for i in np.flatnonzero(has_ended):
            curvature = model.curvature(i, newton[i]) if model.is_usable[i] else None
            is_convex = curvature is not None and curvature.is_convex
            if is_refused[i]:
                status, curvature = Status.ON_BOUNDARY, None
            elif is_convex and (is_stationary[i] or distance[i] < settings.rough_xtol):
                status = Status.CONVERGED
            else:
                status = Status.DEGENERATE if is_stationary[i] else Status.STALLED
            self._record(members[i], status, model.active(i), curvature)
        return np.asarray(members[~has_ended])

    def _advance(self, model: _QuadraticModel, which: Index, members: Index) -> Mask:
        """Take a damped step for some of a model's members. Returns where it was accepted."""
        damping, chosen = self._damping[members], members[which]
        ceiling = self._value[chosen] + SINGULAR * np.abs(self._value[chosen])  # for rounding
        theta = self._move((model.theta + model.step(damping)[0])[which], model.floors[which])
        value, gradient = self._evaluate(theta, chosen)
        high = np.flatnonzero((value > ceiling) & (value < np.inf))
        if len(high):
            # A long step along a curved valley ends on its side, from where the floor is near.
            side = self._model(theta[high], gradient[high], chosen[high])
            step = side.step(np.maximum(damping[which[high]], self._settings.damping))[0]
            theta[high] = self._move(side.theta + step, side.floors)
            theta[high[~side.is_usable]] = np.nan
            value[high], gradient[high] = self._evaluate(theta[high], chosen[high])
        is_accepted: Mask = value <= ceiling
        accepted = chosen[is_accepted]
        self._theta[accepted], self._gradient[accepted] = theta[is_accepted], gradient[is_accepted]
        self._value[accepted] = value[is_accepted]
        self._damping[accepted] /= 10
        return is_accepted

    def _evaluate(self, theta: Array, members: Index) -> tuple[Array, Array]:
        """The values and gradients. A value is infinite where θ is NaN or gives no finite one."""
        value, gradient = np.full(len(theta), np.inf), np.zeros(theta.shape)
        known = np.flatnonzero(~np.isnan(theta).any(axis=1))
        if len(known):
            found = self._objective.value_and_gradient(theta[known], members[known])
            value[known], gradient[known] = found
        return np.where(np.isfinite(value + gradient.sum(axis=1)), value, np.inf), gradient

    def _model(self, theta: Array, gradient: Array, members: Index) -> _QuadraticModel:
        space = self._space
        basis = (
            self._subspace(theta[0], gradient[0]) if self._subspace else space.tangent_basis(theta)
        )
        hessian = self._objective.hessian(theta, basis, members)
        hessian = hessian + space.constraint_curvature(theta, gradient, basis)
        return _QuadraticModel(theta, gradient, hessian, basis, space, self._settings)

    def _move(self, theta: Array, floors: Array) -> Array:
        """Bring the ends of steps back into the domain; NaN where that fails."""
        moved = self._space.project(theta, floors)
        moved[~self._space.domain.contains(moved)] = np.nan
        return moved

    def _finish(self, members: Index, has_ended: Mask, status: Status) -> Index:
        for member in members[has_ended]:
            self._record(member, status)
        return members[~has_ended]

    def _record(
        self,
        member: int,
        status: Status,
        active: tuple[int, ...] = (),
        curvature: Curvature | None = None,
    ) -> None:
        theta, value = self._theta[member].copy(), float(self._value[member])
        self.results[int(member)] = OptimizeResult(theta, value, status, active, curvature)


class _QuadraticModel:
    """The objective to second order about each θ (b, p), along its principal axes (b, p, q).

    A negative curvature counts as positive, so that a step leaves a saddle. One that is rounding
    error counts as infinite, so that no step moves along it.
    """

    def __init__(
        self,
        theta: Array,
        gradient: Array,
        hessian: Array,
        basis: Array,
        space: FreeParameters,
        settings: NewtonSettings,
    ) -> None:
        self.theta, domain = theta, space.domain
        hessian[~np.isfinite(hessian).all(axis=(1, 2))] = 0
        scaled, scales = unit_diagonal(hessian)  # so that the parameters' units do not matter
        self._eigenvalues, vectors = np.linalg.eigh(scaled)
        self._axes = basis @ (vectors / scales[..., None])
        sizes = np.abs(self._eigenvalues)
        self._rounding = SINGULAR * sizes.max(axis=1, keepdims=True, initial=0)
        self._curvatures = np.where(sizes > self._rounding, sizes, np.inf)
        self.least = self._curvatures.min(axis=1, initial=np.inf)
        self.is_usable = self.least < np.inf
        self._gradient = (gradient[:, None] @ self._axes)[:, 0]
        self._slacks = self.floors = domain.slacks(theta)
        self.is_active = np.zeros(self._slacks.shape, dtype=bool)
        if domain.inequalities:
            self._normals = domain.slack_jacobian(theta, self._axes)
            overshoot = np.vecdot(self._normals, (self._gradient / self._curvatures)[:, None])
            self.is_active = self._slacks <= settings.active_tolerance * overshoot
            self.is_active &= self.is_usable[:, None]
            self.floors = settings.fraction_to_boundary * np.maximum(self._slacks, 0)
            self.floors[self.is_active & domain.is_closed] = 0

    def step(self, damping: Array) -> tuple[Array, Mask]:
        """The steps (b, p), and which of them an inactive constraint cut short."""
        inverses = 1 / (self._curvatures + damping[:, None])
        steps, is_blocked = -self._gradient * inverses, np.zeros(len(damping), dtype=bool)
        if self._slacks.size:
            is_short = self.floors - self._slacks > np.vecdot(self._normals, steps[:, None])
            for i in np.flatnonzero(is_short.any(axis=1)):
                steps[i], blocking = self._within_floors(i, steps[i], inverses[i])
                is_blocked[i] = not self.is_active[i, blocking].all()
        return (self._axes @ steps[..., None])[..., 0], is_blocked

    def active(self, i: int) -> tuple[int, ...]:
        """The constraints that a member is pressed against by a minimum that lies beyond them."""
        return tuple(np.flatnonzero(self.is_active[i]).tolist())

    def curvature(self, i: int, step: Array) -> Curvature:
        sizes, is_curved = self._eigenvalues[i], self._curvatures[i] < np.inf
        if active := list(self.active(i)):  # only the directions along the boundary must curve up
            face = np.linalg.svd(self._normals[i, active])[2][len(active) :]
            sizes = np.linalg.eigvalsh(face * sizes @ face.T)
        kept = self._curvatures[i, is_curved]
        directions = self._axes[i][:, is_curved] / np.sqrt(kept)
        return Curvature(directions, kept, bool((sizes > self._rounding[i]).all()), step)

    def _within_floors(self, i: int, free: Array, inverses: Array) -> tuple[Array, list[int]]:
        """A member's best step that leaves each slack its floor, by the active-set method."""
        normals, needed = self._normals[i], self.floors[i] - self._slacks[i]
        blocking: list[int] = []
        step = free
        while len(blocking) < np.count_nonzero(inverses):
            violations = needed - normals @ step
            violations[blocking] = 0
            if not (violations > 0).any():
                break
            blocking.append(int(np.argmax(violations / (np.abs(self._slacks[i]) + SINGULAR))))
            system = normals[blocking] * inverses @ normals[blocking].T
            if not np.isfinite(system).all():  # a parameter has next to no effect, so no step helps
                break
            multipliers = np.linalg.lstsq(system, needed[blocking] - normals[blocking] @ free)[0]
            step = free + inverses * (multipliers @ normals[blocking])
        return step, blocking


def _sizes(theta: Array, space: FreeParameters) -> Array:
    """What a step in each entry is small against. An entry near zero borrows from the largest."""
    largest = np.abs(theta[:, space.indices]).max(axis=1, keepdims=True)
    return np.asarray(np.abs(theta) + np.minimum(largest, 1) * 1e-3 + 1e-6)


class Subspace:
    """Each large parameter moves along itself, its recent gradients and its last step.

    Each entry of a small parameter keeps a direction of its own.
    """

    def __init__(self, space: FreeParameters) -> None:
        self._space, self._small, layout = space, space.in_small_parameters, space.domain.layout
        large = set(np.flatnonzero(space.mask & ~self._small.mask).tolist())
        groups = (large.intersection(layout.indices_of([name])) for name in layout.declared)
        self._groups = [sorted(group) for group in groups if group]
        self._gradients: deque[Array] = deque(maxlen=_MEMORY)
        self._last: Array | None = None

    def __call__(self, theta: Array, gradient: Array) -> Array:
        """An orthonormal basis (p, q) of directions in which θ can move."""
        normals = self._space.normals(theta)
        self._gradients.appendleft(gradient - normals @ gradient @ normals)
        sources = [*self._gradients, theta]
        if self._last is not None:
            sources.append(theta - self._last)
        self._last = theta.copy()
        bases = []
        for group in self._groups:
            vectors = np.zeros((len(sources), len(theta)))
            vectors[:, group] = np.array(sources)[:, group]
            bases.append(vectors)
        bases.append(np.arange(len(theta)) == self._small.indices[:, None])
        basis = np.empty((0, len(theta)))
        # One by one, so that parameters of very different scales are not mixed.
        for vector in np.vstack(bases):
            length, known = np.linalg.norm(vector), np.vstack([normals, basis])
            for _ in range(2):
                vector = vector - known @ vector @ known
            if np.linalg.norm(vector) > DEPENDENT * length:
                basis = np.vstack([basis, vector / np.linalg.norm(vector)])
        return basis.T
