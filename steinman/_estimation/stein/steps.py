"""Solves equations whose sample means are step functions of θ, as that of a median is.

They arise where a kink of the density moves with θ. Derivatives taken row by row then miss the rows
that cross the kink, which for Laplace's location are all that count.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from steinman._base.linalg import scatter
from steinman._base.types import Array, Index
from steinman._data.sample import Rows
from steinman._estimation.stein.equations import SteinObjective, objective_of
from steinman._models.domain import FreeParameters
from steinman._optimize.newton import Callback, OptimizeResult, Status, minimize
from steinman._optimize.settings import NewtonSettings

# A secant reaches so far that the rows' log-densities change with this standard deviation.
_REACH = 0.3
# On a step function a short step gains or loses by chance, so descent ends early.
_DESCENT = NewtonSettings(max_iter=30, max_damping=1.0, xtol=1e-3)
_ONE_STEP = NewtonSettings(max_iter=1, xtol=np.inf)
_MOST_STEPS = 24
# Squared lengths of a step, in the likelihood's standard errors. Scoring ends at the first, or at
# the second once it has turned back. Below the third, a root is as near as the jumps allow.
_EXACT, _CLOSE, _SETTLED = 1e-10, 1e-3, 1.0


def minimize_steps(
    objective: SteinObjective, theta: Array, callback: Callback | None = None
) -> OptimizeResult:
    """Descend along secants, and finish by Fisher scoring, whose slopes hold only near the root."""
    space, movers = objective.equations.space, objective.equations.kinks.movers
    # Scales come first: while they are far off, a secant may cross no row.
    others = FreeParameters(space.domain, set(space.indices.tolist()) - movers)
    if len(others):
        (run,) = minimize(_Secants(objective, others), theta[None], others, _DESCENT)
        theta = run.theta if run.converged else theta
    (run,) = minimize(_Secants(objective, space), theta[None], space, _DESCENT, callback)
    if run.status in (Status.STOPPED, Status.UNDEFINED, Status.ON_BOUNDARY):
        return run
    if found := _scoring(objective, run.theta):
        return replace(found, value=run.value)
    is_settled = False
    # Secants see only the rows at hand.
    if run.curvature and run.curvature.is_convex and isinstance(objective.data, Rows):
        step = run.curvature.step[:, None]
        is_settled = _information(objective, run.theta, step)[0, 0] < _SETTLED
    return replace(run, status=Status.CONVERGED if is_settled else Status.STALLED)


def _scoring(objective: SteinObjective, theta: Array) -> OptimizeResult | None:
    """Steps are halved whenever they turn back (Kesten 1958), so that they settle on a jump.

    None if they do not settle.
    """
    equations, data = objective.equations, objective.data
    rate, last = 1.0, np.zeros(len(theta))
    for _ in range(_MOST_STEPS):
        if equations.is_reweighted:
            objective = objective_of(equations, data, equations.best_whitener(theta, data))
        (found,) = minimize(objective, theta[None], equations.space, _ONE_STEP)
        if not found.converged:
            return None
        step = found.theta - theta
        length, agreement = _information(objective, theta, np.column_stack([step, last]))[0]
        if agreement < 0:
            rate /= 2
        theta, last = equations.space.project(theta + rate * step), step
        if rate**2 * length < (_EXACT if rate == 1 else _CLOSE):
            break
    # Tied rows make a jump of any number of standard errors, but one within a secant's reach.
    is_settled = rate**2 * length < _SETTLED and length < max(_SETTLED, _REACH**2 * data.n)
    return replace(found, theta=theta) if is_settled else None


def _information(objective: SteinObjective, theta: Array, directions: Array) -> Array:
    """The rows' Fisher information (q, q) along some directions (p, q)."""
    score = objective.equations.model.density.plain.jacobian
    return scatter((score(block, theta, directions)[0], w) for block, w in objective.blocks())


class _Secants:
    """The same objective for Gauss-Newton, with slopes over a range that many rows cross."""

    def __init__(self, objective: SteinObjective, space: FreeParameters) -> None:
        self._objective, self._space = objective, space

    def value_and_gradient(self, theta: Array, members: Index) -> tuple[Array, Array]:
        means = self._means(theta)[0]
        return np.array([means @ means / 2]), (means @ self._slopes(theta[0]))[None]

    def hessian(self, theta: Array, basis: Array, members: Index) -> Array:
        jacobian = self._slopes(theta[0])[None] @ basis
        return np.asarray(jacobian.mT @ jacobian)

    def _means(self, theta: Array) -> Array:
        """(B, k), for θ (B, p)."""
        objective, rows = self._objective, self._objective.equations.rows
        sums = sum(rows.values(block, theta) @ w for block, w in objective.blocks())
        return objective.whitened(np.transpose(sums)).T

    def _slopes(self, theta: Array) -> Array:
        """(k, p). Where a secant has no value, the slope is that of the rows themselves."""
        objective, basis = self._objective, self._space.tangent_basis(theta)
        reach = _REACH / np.sqrt(np.diag(_information(objective, theta, basis)) / objective.data.n)
        moves = (basis * reach).T
        ends = self._space.project(np.vstack([theta + moves, theta - moves]))
        ends[~self._space.domain.contains(ends)] = np.nan
        ahead, behind = np.split(self._means(ends), 2)
        slopes = (ahead - behind).T / (2 * reach)
        if not np.isfinite(slopes).all():
            gradients = objective.equations.rows.sums(objective.blocks(), theta)[1]
            slopes = np.where(np.isfinite(slopes), slopes, objective.whitened(gradients) @ basis)
        return np.asarray(slopes @ basis.T)
