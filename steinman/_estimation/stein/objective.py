"""What a numerical solution minimises: the score matching loss, or the squared equations."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from steinman._base.blocks import PROGRAM
from steinman._base.types import Array, Index
from steinman._data.sample import Rows
from steinman._estimation.stein.equations import Equations
from steinman._optimize.newton import OptimizeResult
from steinman._symbolic.rows import weighted_sums

# A lower loss is a spike on a few rows if it rests on this many times fewer rows than another's,
# and its gain is less than this many standard errors.
_SPIKE = 3.0
# The equations' own curvature only sets the pace of a run, so a difference over this share of θ
# will do. It is left out where there are more directions than the second number.
_DIFFERENCE, _MOST_DIFFERENCES = 1e-7, 30


def objective_of(
    equations: Equations, data: Rows, whitener: Array | None = None, probes: Array | None = None
) -> SteinObjective:
    if equations.is_score_matching:
        return ScoreMatchingLoss(equations, data, None, probes)
    return SquaredEquations(equations, data, whitener, probes)


class SteinObjective(ABC):
    """An `Objective` of the means of the equations' `rows`, after any `whitener`.

    Where there are `probes` (m, D + k), a θ at which the density is NaN at one is not allowed.
    """

    def __init__(
        self, equations: Equations, data: Rows, whitener: Array | None, probes: Array | None
    ) -> None:
        self.equations, self.blocks = equations, equations.passes(data)
        self._n, self._whitener, self._probes = data.n, whitener, probes
        self._batch = max(1, PROGRAM.most // (data.rows * len(equations.rows)))

    def value(self, theta: Array) -> Array:
        """The objective (B,) alone at θ (B, p); infinite where it has no value."""
        values, rows = [], self.equations.rows
        with np.errstate(all="ignore"):
            for part in np.split(theta, range(self._batch, len(theta), self._batch)):
                sums = sum(weighted_sums(rows.values(block, part), w) for block, w in self.blocks())
                means = self._whitened(np.asarray(sums)[..., None])[..., 0]
                values.append(self._allowed(part, self._of_means(means)))
        return np.concatenate(values)

    def means(self, theta: Array) -> tuple[Array, Array]:
        """The means (..., k) and their gradients (..., k, p)."""
        sums, gradients = self.equations.rows.sums(self.blocks(), theta)
        return self._whitened(sums[..., None])[..., 0], self._whitened(gradients)

    @abstractmethod
    def value_and_gradient(self, theta: Array, members: Index) -> tuple[Array, Array]: ...

    @abstractmethod
    def hessian(self, theta: Array, basis: Array, members: Index) -> Array: ...

    def is_degenerate(self, theta: Array, value: float, minimum: OptimizeResult) -> bool:
        """Whether θ owes a value below the minimum's to a few rows."""
        return False

    @abstractmethod
    def _of_means(self, means: Array) -> Array: ...

    def _whitened(self, sums: Array) -> Array:
        return sums / self._n if self._whitener is None else self._whitener @ (sums / self._n)

    def _allowed(self, theta: Array, values: Array) -> Array:
        is_allowed = np.isfinite(values)
        if self._probes is not None:
            is_allowed &= ~np.isnan(self.equations.model.log_density(theta, self._probes)).any(
                axis=1
            )
        return np.where(is_allowed, values, np.inf)


class ScoreMatchingLoss(SteinObjective):
    """Hyvärinen's loss, E[Δ log p + ½‖∇log p‖²]."""

    def value_and_gradient(self, theta: Array, members: Index) -> tuple[Array, Array]:
        means, gradients = self.means(theta)
        return self._allowed(theta, means[:, 0]), gradients[:, 0]

    def hessian(self, theta: Array, basis: Array, members: Index) -> Array:
        return self.equations.rows.hessian(self.blocks(), theta, basis) / self._n

    def is_degenerate(self, theta: Array, value: float, minimum: OptimizeResult) -> bool:
        both, blocks = np.array([theta, minimum.theta]), list(self.blocks())
        weights = np.concatenate([weights for _, weights in blocks])
        low, high = np.hstack([self.equations.rows.values(b, both)[:, 0] for b, _ in blocks])

        def effective_rows(losses: Array) -> float:
            return float((weights @ np.abs(losses)) ** 2 / (weights @ losses**2))

        with np.errstate(all="ignore"):
            is_sure = weights @ (high - low) > _SPIKE * np.sqrt(weights @ (high - low) ** 2)
            return not (is_sure or _SPIKE * effective_rows(low) > effective_rows(high))

    def _of_means(self, means: Array) -> Array:
        return means[:, 0]


class SquaredEquations(SteinObjective):
    """½‖V E[ψ]‖²."""

    _last: tuple[bytes, Array, Array] | None = None

    def value_and_gradient(self, theta: Array, members: Index) -> tuple[Array, Array]:
        means, gradients = self.means(theta)
        self._last = theta.tobytes(), means, gradients
        return self._allowed(theta, self._of_means(means)), (means[:, None] @ gradients)[:, 0]

    def hessian(self, theta: Array, basis: Array, members: Index) -> Array:
        """Gauss-Newton's, and where the equations cannot all hold, what their curvature adds."""
        is_known = self._last is not None and self._last[0] == theta.tobytes()
        means, gradients = self._last[1:] if self._last and is_known else self.means(theta)
        jacobian, count = gradients @ basis, basis.shape[-1]
        hessian: Array = jacobian.mT @ jacobian
        if count < means.shape[1] and count <= _MOST_DIFFERENCES:
            steps = _DIFFERENCE * (np.abs(theta)[:, None] @ np.abs(basis) + _DIFFERENCE**0.5)
            moves = np.moveaxis(basis * steps, -1, 0)
            changes = [means[:, None] @ (self.means(theta + move)[1] - gradients) for move in moves]
            extra = np.concatenate(changes, axis=1) @ basis / steps.mT
            hessian += np.nan_to_num(extra + extra.mT, posinf=0, neginf=0) / 2
        return hessian

    def _of_means(self, means: Array) -> Array:
        return np.asarray(np.vecdot(means, means) / 2)
