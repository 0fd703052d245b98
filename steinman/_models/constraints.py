"""The set of parameter vectors θ that meet a model's constraints."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from steinman._base.types import Array, Expr, Symbol
from steinman._symbolic.compile import Compiled
from steinman._symbolic.derivatives import gradient

# Values that were typed to six digits still count as meeting a constraint.
GIVEN_TOLERANCE = 1e-5
# Newton's method reaches this on well-scaled constraints, and little more.
_PROJECTION_TOLERANCE = 1e-13
_PROJECTION_STEPS = 60
# Redundant constraints leave singular values of rounding size, far below this share of the largest.
_RANK_TOLERANCE = 1e-8


class Constraints:
    """Expressions in θ (p,) that must be zero. Only the entries of θ listed in `free` may move."""

    def __init__(self, expressions: Sequence[Expr], symbols: Sequence[Symbol]) -> None:
        self.expressions = list(expressions)
        self._symbols = symbols

    def residuals(self, theta: Array) -> Array:
        return self._compiled_residuals(theta[None])[:, 0]

    def project(self, theta: Array, free: Sequence[int]) -> Array | None:
        """Move θ onto the constraints; None if Newton's method fails."""
        theta = theta.copy()
        if not self.expressions:
            return theta
        for _ in range(_PROJECTION_STEPS):
            residuals, jacobian = self.residuals(theta), self._jacobian(theta)[:, free]
            if not (np.isfinite(residuals).all() and np.isfinite(jacobian).all()):
                return None
            # A constraint on fixed parameters alone is as exact as the user typed them.
            reach = np.abs(jacobian) @ np.abs(theta[free]) + 1
            allowed = np.where(jacobian.any(axis=1), _PROJECTION_TOLERANCE * reach, GIVEN_TOLERANCE)
            if (np.abs(residuals) <= allowed).all():
                return theta
            theta[free] -= np.linalg.lstsq(jacobian, residuals, rcond=_RANK_TOLERANCE)[0]
        return None

    def tangent_basis(self, theta: Array, free: Sequence[int]) -> Array:
        """Orthonormal directions (p, q) in which θ can move."""
        jacobian, identity = self._jacobian(theta), np.eye(len(theta))
        # Unconstrained entries keep a direction each, since their scales may differ widely.
        tied = [i for i in free if jacobian[:, i].any()]
        basis = identity[:, [i for i in free if i not in tied]]
        if tied:
            _, sizes, directions = np.linalg.svd(jacobian[:, tied])
            rank = int((sizes > _RANK_TOLERANCE * sizes[0]).sum())
            basis = np.hstack([basis, identity[:, tied] @ directions[rank:].T])
        return basis

    def bending(self, theta: Array, free: Sequence[int], slope: Array) -> Array:
        """What the constraints add to the Hessian (p, p) of a function with gradient `slope`."""
        if not self.expressions:
            return np.zeros((len(theta), len(theta)))
        jacobian = self._jacobian(theta)[:, free]
        multipliers = np.linalg.lstsq(jacobian.T, slope[free], rcond=_RANK_TOLERANCE)[0]
        hessians = self._compiled_hessians(theta[None]).reshape(-1, len(theta), len(theta))
        return -np.tensordot(multipliers, hessians, 1)

    def _jacobian(self, theta: Array) -> Array:
        return self._compiled_jacobian(theta[None]).reshape(len(self.expressions), len(theta))

    def _differentiated(self, expressions: Iterable[Expr]) -> list[Expr]:
        return [entry for e in expressions for entry in gradient(e, self._symbols)]

    @cached_property
    def _compiled_residuals(self) -> Compiled:
        return Compiled(self.expressions, self._symbols)

    @cached_property
    def _compiled_jacobian(self) -> Compiled:
        return Compiled(self._differentiated(self.expressions), self._symbols)

    @cached_property
    def _compiled_hessians(self) -> Compiled:
        return Compiled(self._differentiated(self._differentiated(self.expressions)), self._symbols)
