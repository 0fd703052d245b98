"""A constraint that the domain does not know of, such as that a density stays positive."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from steinman._base.types import Array, Index

if TYPE_CHECKING:
    from steinman._models.domain import FreeParameters
    from steinman._optimize.newton import Objective

Constraint = Callable[[Array], tuple[float, Array]]
"""At one θ, a slack that must be positive, and its gradient (p,)."""

_MOST_STEPS = 8


class LogBarrier:
    """An objective less `weight` times the logarithm of a slack, for one θ at a time."""

    def __init__(self, objective: Objective, constraint: Constraint, weight: float) -> None:
        self._objective, self._constraint, self._weight = objective, constraint, weight
        self._log_gradient = np.empty(0)

    def value_and_gradient(self, theta: Array, members: Index) -> tuple[Array, Array]:
        value, gradient = self._objective.value_and_gradient(theta, members)
        if not np.isfinite(value).all():
            return value, gradient
        slack, slack_gradient = self._constraint(theta[0])
        self._log_gradient = slack_gradient / slack
        return value - self._weight * np.log(slack), gradient - self._weight * self._log_gradient

    def hessian(self, theta: Array, basis: Array, members: Index) -> Array:
        along = (self._log_gradient @ basis).ravel()
        return self._objective.hessian(theta, basis, members) + self._weight * np.outer(
            along, along
        )


def restore_feasibility(
    theta: Array,
    constraint: Constraint,
    slack: float,
    space: FreeParameters,
    directions: Array | None = None,
) -> Array:
    """The nearest θ with about this slack, by Newton's method; NaN if none is found.

    Distance is measured along `directions` (p, q), by default those of the domain.
    """
    for _ in range(_MOST_STEPS):
        if np.isnan(theta).any():
            break
        found, gradient = constraint(theta)
        if found > slack / 2:
            return theta
        basis = space.tangent_basis(theta) if directions is None else directions
        along = gradient @ basis
        theta = space.make_feasible(theta + basis @ along * (slack - found) / (along @ along))
    return np.full(len(theta), np.nan)
