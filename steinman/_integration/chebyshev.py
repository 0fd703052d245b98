"""Chebyshev interpolation of a smooth function of a few numbers, on a box."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from steinman._base.types import Array

# Nodes along each axis at first and at most, and in the whole box at most.
_FIRST_ORDER, _MAX_ORDER, _MAX_NODES = 16, 256, 4096
# A series has converged once so many last terms are below this share of the function's size.
_LAST_TERMS, _TOLERANCE = 4, 1e-11
_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Chebyshev:
    """Σ c[i, j, …] Tᵢ(s₁) Tⱼ(s₂) …, where s runs from −1 to 1 between `low` and `high` (k,).

    `error` is an estimated bound on its distance from the function.
    """

    low: Array
    high: Array
    coefficients: Array
    error: float

    def __call__(self, u: Array) -> tuple[Array, Array, Array]:
        """The values (...), gradients (k, ...) and Hessians (k, k, ...) at points u (k, ...)."""
        size, half = len(u), (self.high - self.low)[:, None] / 2
        s, orders = (u.reshape(size, -1) - self.low[:, None]) / half - 1, self.coefficients.shape
        values = self._series @ chebyshev.chebvander(s[-1], orders[-1] - 1).T
        for a in reversed(range(size - 1)):
            values = (values * chebyshev.chebvander(s[a], orders[a] - 1).T).sum(axis=-2)
        values = values.reshape(-1, *u.shape[1:])
        return values[0], values[1 : 1 + size], values[1 + size :].reshape(size, *u.shape)

    @cached_property
    def _series(self) -> Array:
        """The coefficients of the function, and of its first and second derivatives."""

        def derivatives(series: Array) -> list[Array]:
            padded = np.pad(series, (0, 1))
            own = tuple(map(slice, series.shape))
            scales = enumerate(2 / (self.high - self.low))
            return [chebyshev.chebder(padded, scl=scale, axis=a)[own] for a, scale in scales]

        first = derivatives(self.coefficients)
        return np.array([self.coefficients, *first, *(d for f in first for d in derivatives(f))])


def interpolate(
    function: Callable[[Array], tuple[Array, float]], low: Array, high: Array
) -> Chebyshev | None:
    """Double the nodes along each axis until the series converges; None if it does not.

    `function` gives its values (N,) at points (N, k), and a bound on their errors.
    """
    orders = np.full(len(low), _FIRST_ORDER)
    while orders.max() <= _MAX_ORDER and orders.prod() <= _MAX_NODES:
        axes = [chebyshev.chebpts1(order) for order in orders]
        s = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(low))
        values, error = function(low + (high - low) * (s + 1) / 2)
        if not np.isfinite(values).all():
            return None
        series, size = values.reshape(orders), 1 + np.abs(values).max()
        for nodes in axes:  # each pass moves its axis to the end
            transform = chebyshev.chebvander(nodes, len(nodes) - 1)
            series = np.tensordot(series, transform / (transform**2).sum(axis=0), (0, 0))
        last = range(-_LAST_TERMS, 0)
        tails = np.array([np.abs(series.take(last, axis=a)).sum() for a in range(len(low))])
        if tails.max() < _TOLERANCE * size:
            # Lebesgue's constant bounds how far errors at the nodes grow between them.
            growth = math.prod(1 + 2 / math.pi * np.log(orders))
            error = growth * (error + tails.sum() + 4 * _EPSILON * size)
            return Chebyshev(low, high, series, float(error))
        orders = np.where(tails < _TOLERANCE * size, orders, 2 * orders)
    return None
