"""Paths from the data to infinity, or to a boundary, along which a density may fail to decay.

Each path stands for a tube or a cone of paths beside it. If the integral along it diverges, so
does that over the manifold, by Fubini's theorem. Paths are in general position, so that none
follows a ridge whose width shrinks.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from steinman._base.types import Array
from steinman._geometry.parametrisation import Index

if TYPE_CHECKING:
    from steinman._geometry.zero_set import ZeroSet

# A path takes steps of a factor of 10, out to where a tenth power still fits in float64.
DECADES = 10.0 ** np.arange(31)
# Where coordinates are solved for, or cancel in a determinant, rounding ends a path after these.
SHORT_PATH = 9
# Paths of each kind, and the most coordinates that are followed one by one.
PATHS, MAX_AXES = 6, 32
# A distance from a boundary must exceed its rounding error this many times, to give a slope.
CLEARANCE = 1e7
# With this few coordinates, every choice of those to solve for is tried.
_FEW = 4
# From afar, Newton's method halves the distance to a quadric in each step.
_NEWTON_STEPS = 60
FAR_OUT = "it does not decay fast enough far out"


@dataclass(frozen=True)
class Paths:
    """c paths of j points, each ten times further out, or nearer to a boundary, than the last."""

    points: Array  # (c, j, D)
    log_volumes: Array  # (c, j): the volume of a step, up to a constant; NaN where a path has ended
    reason: str


class PathFinder:
    """Lays paths that start among the points `near` (n, D), for a log-density with this gradient.

    Floating-point warnings must be off around its use.
    """

    def __init__(self, near: Array, gradient: Callable[[Array], Array]) -> None:
        self.near, self.gradient = near, gradient
        self.rng = np.random.default_rng(0)
        centre = np.median(near, axis=0)
        # Too small a scale would end the paths before the density has begun to fall.
        spread = np.abs(near - centre).max(axis=0)
        self._scale = np.where(spread > 0, spread, np.where(centre != 0, np.abs(centre), 1.0))

    def starts(self, count: int) -> Array:
        """So many of the points, at random."""
        return self.near[self.rng.integers(len(self.near), size=count)]

    def rays(self, columns: Index, signs: Array, length: int) -> tuple[Array, Array]:
        """Straight paths (c, j, D) in some coordinates, and their volumes (c, j) in those.

        A coordinate whose sign is not 0 runs only that way.
        """
        size, scale = len(columns), self._scale[columns]
        axes = np.eye(size)[self.rng.permutation(size)[:MAX_AXES]]
        scattered = self.rng.standard_normal((PATHS if size > 1 else 0, size))
        tubes = np.vstack([axes, self._slow_directions(columns)]) if size > 1 else axes
        directions = np.vstack([tubes, scattered])
        powers = np.tile(np.r_[np.ones(len(tubes)), np.full(len(scattered), size)], 2)
        directions = np.vstack([directions, -directions])
        directions = np.where(signs == 0, directions, signs * np.abs(directions))
        copies = math.ceil(2 * PATHS / len(directions))
        directions, powers = np.tile(directions, (copies, 1)), np.tile(powers, copies)

        starts = self.starts(len(directions))
        jitter = self.rng.standard_normal(directions.shape) / 10
        starts[:, columns] += scale * np.where(signs == 0, jitter, signs * np.abs(jitter))
        points = np.repeat(starts[:, None], length, axis=1)
        points[:, :, columns] += (scale * directions)[:, None] * DECADES[:length, None]
        return points, np.outer(powers, np.log(DECADES[:length]))

    def on_zero_set(
        self, zero_set: ZeroSet, part: slice, log_volume: Callable[[Array], Array]
    ) -> Iterator[Paths]:
        """Rays in as many coordinates as the set has dimensions; the others are solved for."""
        columns, size = np.arange(part.start, part.stop), zero_set.size
        self._scale[columns] = self._scale[columns].clip(zero_set.survey.radius)
        J = zero_set.jacobian(self.starts(1)[:, columns])[0]
        if size <= _FEW:
            choices = list(itertools.combinations(range(size), zero_set.rank))
        else:
            from scipy.linalg import qr

            pivots = qr(J * self._scale[columns], pivoting=True)[2]
            choices = [tuple(pivots[: zero_set.rank])]
        for choice in choices:
            solved = np.array(choice)
            if np.linalg.matrix_rank(J[:, solved]) < zero_set.rank:
                continue
            free = np.delete(columns, solved)
            points, log_volumes = self.rays(free, np.zeros(len(free)), SHORT_PATH - 1)
            x = points[..., columns].reshape(-1, size)
            normals = np.eye(size)[None, solved]
            x = zero_set.project(x, along=normals, scale=0.0, max_steps=_NEWTON_STEPS)
            points[..., columns] = x.reshape(*log_volumes.shape, size)
            found = np.isfinite(x).all(axis=1)
            stretch = np.full(len(x), np.nan)
            if found.any():
                stretch[found] = log_volume(x[found]) - zero_set.log_tilt(x[found], normals)
            log_volumes += stretch.reshape(log_volumes.shape)
            # Where the solutions run out, the set has turned back, and the ray does not follow it.
            endless = np.isfinite(log_volumes[:, -1])
            yield Paths(points[endless], log_volumes[endless], FAR_OUT)

    def _slow_directions(self, columns: Index) -> Array:
        """Directions (k, size), in units of the scale, in which a narrow cone may fail to decay.

        They are those of the gradient, and of the least downward curvature.
        """
        size, scale = len(columns), self._scale[columns]
        x = np.repeat(self.starts(1), size + 1, axis=0)
        x[np.arange(size), columns] += scale
        gradients = self.gradient(x)[:, columns] * scale
        found = [gradients[-1:], gradients[-1:] / scale**2]
        hessian = gradients[:-1] - gradients[-1]
        if np.isfinite(hessian).all():
            found.append(np.linalg.eigh(hessian + hessian.T).eigenvectors.T[-2:])
        directions = np.vstack(found)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        usable: Array = directions[np.isfinite(directions).all(axis=1)]
        return usable
