"""What a numerical solution minimises: the score matching loss, or the squared equations."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from steinman._base.types import Array
from steinman._data.sample import Sample
from steinman._estimation.equations import Equations
from steinman._estimation.solvers.newton import Local
from steinman._operator.frames import Frame

Blocks = Callable[[], Iterable[tuple[Frame, Array]]]

# The geometry of data up to this many numbers is kept between steps.
_CACHED_NUMBERS = 1 << 24
# A block of this many rows repays the cost of each step of a program, and stays near the cache.
_BLOCK_ROWS = 4096
_BLOCK_NUMBERS = 1 << 21
# That curvature only sets the pace of a descent, so a difference over this share of θ will do.
_DIFFERENCE = 1e-7
_MOST_DIFFERENCES = 30


def cached_blocks(equations: Equations, data: Sample) -> Blocks:
    """A function that gives the data's frames for one more pass."""
    rows = block_rows(equations, data)
    if data.rows * _numbers_a_row(equations, data) > _CACHED_NUMBERS:
        return partial(equations.frames, data, rows)
    frames = list(equations.frames(data, rows))
    return lambda: frames


def block_rows(equations: Equations, data: Sample) -> int:
    width = max(_numbers_a_row(equations, data), equations.count)
    return max(16, min(_BLOCK_ROWS, _BLOCK_NUMBERS // width))


def _numbers_a_row(equations: Equations, data: Sample) -> int:
    return data.d if equations.model._calculus.is_wide else 2 * data.d**2


class Objective:
    """Where there are `probes` (m, D), a θ at which the density is NaN at one is out of bounds."""

    def __init__(
        self,
        equations: Equations,
        data: Sample,
        whitener: Array | None = None,
        probes: Array | None = None,
    ) -> None:
        self.equations, self.blocks = equations, cached_blocks(equations, data)
        self._n, self._whitener, self._probes = data.n, whitener, probes

    def __call__(self, theta: Array) -> Local | None:
        if not self._is_defined(theta):
            return None
        values, gradients = self.means(theta)
        if self.equations.is_score_matching:
            return Local(float(values[0]), gradients[0], partial(self._hessian, theta))
        return Local(
            float(values @ values) / 2,
            values @ gradients,
            partial(self._squares_hessian, theta, values, gradients),
        )

    def value(self, theta: Array) -> float:
        """The objective alone; infinite where it has no value."""
        rows = self.equations.rows
        values = sum(rows.values(frame, theta) @ weights for frame, weights in self.blocks())
        values = self._whitened(np.asarray(values) / self._n)
        value = values[0] if self.equations.is_score_matching else values @ values / 2
        return float(value) if np.isfinite(value) and self._is_defined(theta) else np.inf

    def means(self, theta: Array) -> tuple[Array, Array]:
        """The means of the equations' `rows` (k,) and of their gradients (k, p), whitened."""
        values, gradients = self.equations.rows.sums(self.blocks(), theta)
        return self._whitened(values / self._n), self._whitened(gradients / self._n)

    def _whitened(self, means: Array) -> Array:
        return means if self._whitener is None else self._whitener @ means

    def _hessian(self, theta: Array, basis: Array) -> Array:
        return self.equations.rows.curvature(self.blocks(), theta, basis) / self._n

    def _squares_hessian(
        self, theta: Array, values: Array, gradients: Array, basis: Array
    ) -> Array:
        """Gauss-Newton's, and where the equations cannot all hold, what their curvature adds."""
        hessian: Array = (gradients @ basis).T @ (gradients @ basis)
        if len(values) > basis.shape[1] and basis.shape[1] <= _MOST_DIFFERENCES:
            steps = _DIFFERENCE * (np.abs(theta) @ np.abs(basis) + _DIFFERENCE**0.5)
            moved = [values @ self.means(theta + step)[1] for step in (basis * steps).T]
            extra = (np.array(moved) - values @ gradients) @ basis / steps[:, None]
            hessian += np.nan_to_num(extra + extra.T, posinf=0, neginf=0) / 2
        return hessian

    def _is_defined(self, theta: Array) -> bool:
        log_density = self.equations.model._log_density_at
        return self._probes is None or not np.isnan(log_density(theta, self._probes)).any()
