"""Densities on a sphere that depend on a few projections of the point.

With an orthonormal basis B (d, m) of the span, a point is x = By + ru, where r = √(1 − ‖y‖²) and
u is a unit vector across the span. Given y, u is uniform, so only y needs a numerical integral.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from steinman._base.blocks import LARGE_CACHE, block_rows
from steinman._base.errors import InputError
from steinman._base.types import Array
from steinman._geometry.parametrisation import Index, Parametrisation, polar
from steinman._geometry.sphere import Sphere, log_sphere_area
from steinman._integration.target import Target

# A unit column that leaves the span of the earlier ones by less than this adds only rounding.
_DEPENDENT = 1e-13
# Whole points are formed in blocks, however few of them fit in the cache.
_BUDGET = LARGE_CACHE._replace(least=1)
# The first cells along each angle, by the rank of the span.
_CELLS = {1: 8, 2: 4, 3: 2}
# Spikes are sought at these angles from so many columns. Nearer, a cosine is mostly rounding.
_ANGLES, _MAX_COLUMNS = np.geomspace(1e-6, 0.5, 28), 8
# The angles within which a mode may slip between the nodes of a first rule, or of a first cell.
_NARROW, _VERY_NARROW = 0.25, 0.01
# At this multiple of the angle of its mass, a spike has died out.
_SPIKE_REACH = 10


@dataclass(frozen=True)
class SphereProjections:
    """A target, seen through the reduced points (y, r) of m + 1 coordinates."""

    whole: Target
    basis: Array  # (d, m)

    @property
    def rank(self) -> int:
        return int(self.basis.shape[1])

    @cached_property
    def target(self) -> Target:
        """The density of reduced points, whose volume is that of `parametrisation`."""
        rows, step = completed(self.basis), block_rows(len(self.basis), _BUDGET)

        def log_density(reduced: Array) -> Array:
            blocks = np.split(reduced, range(step, len(reduced), step))
            return np.concatenate([self.whole.log_density(block @ rows) for block in blocks])

        def gradient(reduced: Array) -> Array:
            return self.whole.gradient(reduced @ rows) @ rows.T

        return Target(_ReducedSphere(self.rank, repr(self.whole.manifold)), log_density, gradient)

    @staticmethod
    def check_functions(reduced: Array) -> Array:
        """Functions (m + 1, n) that are smooth on the whole sphere, as r itself is not."""
        return np.vstack([reduced.T[:-1], reduced.T[-1] ** 2])

    @cached_property
    def spikes(self) -> tuple[Array, Array]:
        """The narrow modes about the span's own columns, which nodes could miss on a broad one.

        Gives their centres (k, m), and the angles (k,) from those at which most of their mass is.
        """
        assert self.whole.span is not None
        columns = np.reshape(self.whole.span, (len(self.basis), -1)).T[:_MAX_COLUMNS] @ self.basis
        columns = columns[columns.any(axis=1)]
        columns /= np.abs(columns).max(axis=1, keepdims=True)
        centres = np.vstack([columns, -columns]) if self.rank > 1 else np.array([[1.0], [-1.0]])
        centres /= np.linalg.norm(centres, axis=1, keepdims=True)
        reduced = np.empty((len(centres), len(_ANGLES), self.rank + 1))
        reduced[..., :-1] = centres[:, None] * np.cos(_ANGLES)[:, None]
        reduced[..., -1] = np.sin(_ANGLES)
        L = self.target.log_density(reduced.reshape(-1, self.rank + 1)).reshape(reduced.shape[:2])
        L = np.where(np.inf > L, L, -np.inf) + (len(self.basis) - 1) * np.log(np.sin(_ANGLES))
        peak = (L[:, 1:-1] > L[:, :-2]) & (L[:, 1:-1] > L[:, 2:])
        which, at = np.nonzero(peak & (_ANGLES[1:-1] < _NARROW))
        return centres[which], _ANGLES[1 + at]

    def are_seen_by(self, y: Array) -> bool:
        """Whether each spike has on it one of the nodes with these projections (N, m)."""
        centres, angles = self.spikes
        return bool(((centres @ y.T).max(axis=1) > np.cos(2 * angles)).all())

    @cached_property
    def parametrisation(self) -> Parametrisation:
        """The first m polar angles. In them a cusp at the first direction is smooth."""
        size, rank = self.basis.shape
        powers = size - 2 - np.arange(rank)
        log_area = log_sphere_area(size - rank)

        def place(t: Array, _: Index) -> tuple[Array, Array]:
            sines = np.sin(t.T)
            reduced = np.vstack([np.cos(t.T), np.ones(len(t))])
            reduced[1:] *= np.cumprod(sines, axis=0)
            return reduced.T, log_area + powers @ np.log(sines)

        # Cells begin with edges through each spike, and around one that is very narrow.
        centres, angles = self.spikes
        peaks = np.column_stack([centres * np.cos(angles)[:, None], np.sin(angles)])
        axes = []
        for a, power in enumerate(powers):
            axis = polar(int(power), _CELLS[rank])
            through = np.arctan2(np.linalg.norm(peaks[:, a + 1 :], axis=1), peaks[:, a])
            sides = through + np.outer([-1, 1], _SPIKE_REACH * angles)
            edges = np.r_[axis.edges, through, sides[:, angles < _VERY_NARROW].ravel()]
            axes.append(replace(axis, edges=tuple(np.unique(edges.clip(0, math.pi)).tolist())))
        return Parametrisation(tuple(axes), place)

    def scatter(self, reduced: Array, rng: np.random.Generator) -> Array:
        """Whole points (n, d) for reduced ones, each with a uniform direction across the span."""
        points = rng.standard_normal((len(reduced), len(self.basis)))
        step = block_rows(len(self.basis), _BUDGET)
        for start in range(0, len(points), step):
            x, given = points[start : start + step], reduced[start : start + step]
            for _ in range(2):  # once leaves too much of a draw that lay close to the span
                x -= (x @ self.basis) @ self.basis.T
            x *= (given[:, -1] / np.sqrt(np.vecdot(x, x)))[:, None]
            x += given[:, :-1] @ self.basis.T
        return points


class _ReducedSphere(Sphere):
    """The sphere of reduced points, which error messages call by the name of the whole one."""

    def __init__(self, dim: int, name: str) -> None:
        super().__init__(dim)
        self._name = name

    def __repr__(self) -> str:
        return self._name


def orthonormal(span: Array, most: int) -> Array | None:
    """A basis (d, m) by Gram and Schmidt, so that it moves smoothly with the columns (d, k).

    It has at least one column. None if it needs more than `most`.
    """
    if not np.isfinite(span).all():
        raise InputError("A direction that the density depends on holds NaN or infinity.")
    basis = np.empty((len(span), 0))
    for column in span.T[span.any(axis=0)]:
        rest = _across(basis, column / np.abs(column).max())
        length = float(np.linalg.norm(rest))
        if length > _DEPENDENT * math.sqrt(len(span)):
            if basis.shape[1] == most:
                return None
            basis = np.column_stack([basis, rest / length])
    return basis if basis.size else np.eye(len(span), 1)


def completed(basis: Array) -> Array:
    """The basis and one unit vector across it, as rows (m + 1, d)."""
    axis = np.zeros(len(basis))
    axis[np.vecdot(basis, basis).argmin()] = 1
    across = _across(basis, axis)
    return np.vstack([basis.T, across / np.linalg.norm(across)])


def _across(basis: Array, vector: Array) -> Array:
    for _ in range(2):  # the second pass removes the rounding of the first
        vector = vector - basis @ (vector @ basis)
    return vector
