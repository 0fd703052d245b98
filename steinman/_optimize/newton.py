"""Newton's method with Levenberg-Marquardt damping, within a model's domain, for a batch of θ.

`scipy.optimize` would not do: the messages must name the active constraint, a θ that gives no
density must be rejected, and a quadrature must be free to change between the steps.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol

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
    everyone = np.arange(len(theta))
    results: dict[int, OptimizeResult] = {}
    with np.errstate(all="ignore"):
        # Each long θ has a subspace of its own, and enough work to need no batch.
        for members in everyone[:, None] if space.is_large else [everyone]:
            results |= _Newton(objective, theta[members], members, space, settings).run(callback)
    return [results[member] for member in range(len(theta))]


class _Newton:
    """Arrays hold only the `members` of the batch that are still running."""

    def __init__(
        self,
        objective: Objective,
        theta: Array,
        members: Index,
        space: FreeParameters,
        settings: NewtonSettings,
    ) -> None:
        self._objective, self._space, self._settings = objective, space, settings
        self._subspace = Subspace(space) if space.is_large else None
        self._theta, self._members = theta, members
        self._value, self._gradient = self._evaluate(theta, members)
        self._damping = np.zeros(len(theta)) + settings.damping
        self._history: deque[Array] = deque(maxlen=settings.window + 1)
        self._results: dict[int, OptimizeResult] = {}

    def run(self, callback: Callback | None) -> dict[int, OptimizeResult]:
        settings = self._settings
        self._finish(self._value == np.inf, Status.UNDEFINED)
        for iteration in range(settings.max_iter):
            if callback:
                stops = map(callback, self._members, self._theta.copy(), self._value)
                self._finish(np.array(list(stops), dtype=bool), Status.STOPPED)
            if not len(self._members):
                return self._results
            if iteration == settings.subspace_iter and len(self._space) <= settings.max_dense:
                self._subspace = None
            self._iterate()
        self._finish(np.ones(len(self._members), dtype=bool), Status.MAX_ITER)
        return self._results

    def _iterate(self) -> None:
        """One step for each member."""
        settings, theta = self._settings, self._theta
        model = self._model(theta, self._gradient, self._members)
        newton, is_blocked = model.step(0.0)
        distance = (np.abs(newton) / _sizes(theta, self._space)).max(axis=1)
        is_stalled = ~model.is_usable | self._is_still()
        is_stationary = distance < (settings.rough_xtol if self._subspace else settings.xtol)
        if np.count_nonzero(is_stationary):
            is_stationary &= ~is_blocked & model.is_usable & ~model.is_refused
        has_ended = model.is_refused | is_stationary | is_stalled

        pending = (~has_ended).nonzero()[0]
        while len(pending) and len(pending := self._advance(model, pending)):
            damping = np.maximum(10 * self._damping[pending], model.least[pending])
            self._damping[pending] = damping
            has_ended[pending] = ~(damping <= settings.max_damping)
            pending = pending[damping <= settings.max_damping]
        if not np.count_nonzero(has_ended):
            return

        if np.count_nonzero(is_stationary):
            last = self._move(theta + newton, model.floors)
            is_taken = is_stationary & ~np.isnan(last[:, 0])
            self._theta = np.where(is_taken[:, None], last, self._theta)
        for i in has_ended.nonzero()[0]:
            curvature = model.curvature(i, newton[i]) if model.is_usable[i] else None
            is_convex = curvature is not None and curvature.is_convex
            if model.is_refused[i]:
                status, curvature = Status.ON_BOUNDARY, None
            elif is_convex and (is_stationary[i] or distance[i] < settings.rough_xtol):
                status = Status.CONVERGED
            else:
                status = Status.DEGENERATE if is_stationary[i] else Status.STALLED
            self._record(i, status, model.active(i), curvature)
        self._keep(~has_ended)

    def _is_still(self) -> Mask | bool:
        """Whether each value has all but stopped falling."""
        settings, history = self._settings, self._history
        if not settings.ftol or self._space.is_large:
            return False
        history.append(self._value.copy())
        return len(history) > settings.window and history[0] - history[-1] < settings.ftol

    def _advance(self, model: _QuadraticModel, which: Index) -> Index:
        """Take a damped step for some of the members. Returns those for which it was refused."""
        is_all = len(which) == len(self._members)
        own: Any = slice(None) if is_all else which
        members, before = self._members[own], self._value[own]
        ceiling = before + SINGULAR * np.abs(before)  # for rounding
        steps = model.step(self._damping[:, None])[0]
        theta = self._move((model.theta + steps)[own], model.floors[own])
        value, gradient = self._evaluate(theta, members)
        if is_all and not np.count_nonzero(value > ceiling):
            self._theta, self._value, self._gradient = theta, value, gradient
            self._damping /= 10
            return which[:0]

        high = ((value > ceiling) & (value < np.inf)).nonzero()[0]
        if len(high):
            # A long step along a curved valley ends on its side, from where the floor is near.
            side = self._model(theta[high], gradient[high], members[high])
            damping = np.maximum(self._damping[which[high], None], self._settings.damping)
            theta[high] = self._move(side.theta + side.step(damping)[0], side.floors)
            theta[high[~side.is_usable]] = np.nan
            value[high], gradient[high] = self._evaluate(theta[high], members[high])
        is_accepted = value <= ceiling
        accepted = which[is_accepted]
        self._theta[accepted], self._gradient[accepted] = theta[is_accepted], gradient[is_accepted]
        self._value[accepted] = value[is_accepted]
        self._damping[accepted] /= 10
        return np.asarray(which[~is_accepted])

    def _evaluate(self, theta: Array, members: Index) -> tuple[Array, Array]:
        """The values and gradients. A value is infinite where θ is NaN or gives no finite one."""
        if np.count_nonzero(is_nan := np.isnan(theta)):
            value, gradient = np.full(len(theta), np.inf), np.zeros(theta.shape)
            if (known := ~is_nan.any(axis=1)).any():
                value[known], gradient[known] = self._evaluate(theta[known], members[known])
            return value, gradient
        value, gradient = self._objective.value_and_gradient(theta.copy(), members)
        return np.where(np.isfinite(value + gradient.sum(axis=1)), value, np.inf), gradient.copy()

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

    def _finish(self, has_ended: Mask, status: Status) -> None:
        if np.count_nonzero(has_ended):
            for i in has_ended.nonzero()[0]:
                self._record(i, status)
            self._keep(~has_ended)

    def _record(
        self,
        i: int,
        status: Status,
        active: tuple[int, ...] = (),
        curvature: Curvature | None = None,
    ) -> None:
        found = OptimizeResult(
            self._theta[i].copy(), float(self._value[i]), status, active, curvature
        )
        self._results[int(self._members[i])] = found

    def _keep(self, is_kept: Mask) -> None:
        self._members, self._damping = self._members[is_kept], self._damping[is_kept]
        self._theta, self._value = self._theta[is_kept], self._value[is_kept]
        self._gradient = self._gradient[is_kept]
        for _ in range(len(self._history)):
            self._history.append(self._history.popleft()[is_kept])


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
        if np.count_nonzero(is_finite := np.isfinite(hessian)) < hessian.size:
            hessian[~is_finite.all(axis=(1, 2))] = 0
        scaled, scales = unit_diagonal(hessian)  # so that the parameters' units do not matter
        self._eigenvalues, vectors = np.linalg.eigh(scaled)
        self._axes = basis @ (vectors / scales[..., None])
        sizes = np.abs(self._eigenvalues)
        largest = sizes.max(axis=1, keepdims=True, initial=0)
        self._rounding, self.is_usable = SINGULAR * largest, largest[:, 0] > 0
        self._curvatures = np.where(sizes > self._rounding, sizes, np.inf)
        self._descent = -np.vecdot(self._axes.mT, gradient[:, None])
        self._slacks = self.floors = domain.slacks(theta)
        self.is_active = np.zeros(self._slacks.shape, dtype=bool)
        self.is_refused = np.zeros(len(theta), dtype=bool)
        if domain.inequalities:
            self._normals = domain.slack_jacobian(theta, self._axes)
            self.floors = settings.fraction_to_boundary * np.maximum(self._slacks, 0)
            changes = np.vecdot(self._normals, (self._descent / self._curvatures)[:, None])
            self.is_active = self._slacks <= -settings.active_tolerance * changes
        if np.count_nonzero(self.is_active):
            self.is_active &= self.is_usable[:, None]
            self.floors[self.is_active & domain.is_closed] = 0
            self.is_refused = (self.is_active & ~domain.can_hold_estimate).any(axis=1)

    @property
    def least(self) -> Array:
        """The least curvature (b,) that is no rounding error."""
        return np.asarray(self._curvatures.min(axis=1, initial=np.inf))

    def step(self, damping: Array | float) -> tuple[Array, Mask]:
        """The steps (b, p) for a damping (b, 1), and which an inactive constraint cut short."""
        curvatures = self._curvatures + damping
        steps, is_blocked = self._descent / curvatures, np.zeros(len(curvatures), dtype=bool)
        if self._slacks.size:
            is_short = self.floors - self._slacks > np.vecdot(self._normals, steps[:, None])
            for i in set(is_short.nonzero()[0].tolist()):
                steps[i], blocking = self._within_floors(i, steps[i], 1 / curvatures[i])
                is_blocked[i] = not self.is_active[i, blocking].all()
        return np.vecdot(self._axes, steps[:, None]), is_blocked

    def active(self, i: int) -> tuple[int, ...]:
        """The constraints that a member is pressed against by a minimum that lies beyond them."""
        return tuple(self.is_active[i].nonzero()[0].tolist())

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
    sizes = np.abs(theta)
    largest = (sizes * space.mask).max(axis=1, keepdims=True)
    return np.asarray(sizes + (np.minimum(largest, 1) * 1e-3 + 1e-6))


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
