"""The Fisher-Bingham distribution with given parameters; Bingham and Kent are special cases."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._common import sampling
from .._common.arrays import Array, squared_lengths
from .._common.contour import Contour
from .._common.features import crossed, pairs


class Density:
    """The distribution ∝ exp(Σ bᵢzᵢ + aᵢzᵢ²), where z = axesᵀx."""

    def __init__(self, a: Array, b: Array, axes: Array) -> None:
        self.a, self.b, self.axes = a, b, axes

    @classmethod
    def of(cls, mu: Array, A: Array) -> Density:
        """The distribution ∝ exp(μᵀx + xᵀAx)."""
        a, axes = np.linalg.eigh(A)
        return cls(a, mu @ axes, axes)

    @cached_property
    def contour(self) -> Contour:
        return Contour(self.a, self.b)

    def logpdf(self, points: Array) -> Array:
        """The log-density (n,) at points (n, d)."""
        standardised = points @ self.axes
        standardised -= self.contour.centre
        standardised *= np.sqrt(self.contour.precision)
        return self.contour.log_peak - squared_lengths(standardised)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return sampling.fisher_bingham(self.a, self.b, self.axes, size, rng)

    def mean_logpdf(self, origin: Array, second: Array) -> float:
        """The mean log-density of data with E[vvᵀ] = second, where v = (1, x − origin)."""
        rows = np.column_stack([origin @ self.axes - self.contour.centre, self.axes.T])
        squares = np.vecdot(rows @ second, rows)
        return self.contour.log_peak - float(self.contour.precision @ squares)

    def second(self, origin: Array) -> Array:
        """E[vvᵀ] of shape (d + 1, d + 1), where v = (1, x − origin)."""
        weights, means = self.contour.weights, self._means(origin)
        second: Array = ((means.T * weights) @ means).real
        second[1:, 1:] += (self.axes * (weights @ self.contour.variances).real) @ self.axes.T
        return second

    def gram(self, origin: Array) -> Array:
        """E[φφᵀ] (p, p) for the features φ of v = (1, x − origin), by Isserlis' theorem."""
        size, weights, means = len(origin) + 1, self.contour.weights, self._means(origin)
        a, b, _ = pairs(size)
        axes = np.vstack([np.zeros(size - 1), self.axes])
        outer = means[:, a] * means[:, b]
        second = outer + self.contour.variances @ (axes[a] * axes[b]).T
        paired = ((second.T * weights) @ second).real
        gram: Array = paired + crossed(paired, size) - 2 * ((outer.T * weights) @ outer).real
        return gram

    def _means(self, origin: Array) -> Array:
        """The mean of v at each node of the contour: complex (nodes, d + 1)."""
        means = self.contour.means @ self.axes.T - origin
        return np.column_stack([np.ones(len(means)), means])
