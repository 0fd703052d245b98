"""Angles on the circle that were rounded, so that each stands for a sector about it."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from steinman._base.errors import InputError, Note, Topic
from steinman._base.types import Array
from steinman._base.units import Unit
from steinman._data.observations import Observations
from steinman._data.sample import Rows
from steinman._geometry.manifold import Manifold

# A grid is sought among so many rows. They may miss it by this share of a step, as 22° does 22.5°.
_JUDGED_ROWS, _OFF_GRID = 2000, 0.05
# A grid of more steps than this is as good as no grid.
_MOST_STEPS = 72
# At a bias of this many standard errors, a 95 % interval covers 92 %.
_BIAS = 0.5


@dataclass(frozen=True)
class Sectors:
    """Sectors of a circle, each `width` radians wide."""

    manifold: Manifold
    width: float

    def __post_init__(self) -> None:
        if not (isinstance(self.width, int | float) and 0 < self.width <= math.pi):
            raise InputError(f"A sector is up to half a turn wide, not {self.width!r} radians.")
        if not _is_circle(self.manifold):
            raise InputError(f"rounded= is for angles on a whole circle, not {self.manifold!r}.")

    @classmethod
    def stated(cls, X: Any, manifold: Manifold) -> Self | None:
        """Those with which X was read, if any."""
        is_stated = isinstance(X, Observations) and X.rounded is not None
        return cls(manifold, X.rounded) if is_stated else None

    @classmethod
    def evident(cls, data: Rows) -> Self | None:
        """Those of a grid on which the rows plainly lie, if there is one."""
        if not _is_circle(data.manifold):
            return None
        rows, weights = data.gather(_JUDGED_ROWS)
        angles = cls(data.manifold, math.pi).angles(rows)
        distinct = np.unique(np.round(angles % math.tau, 9) % round(math.tau, 9))
        if not 3 <= len(distinct) <= min(weights.sum() / 2, _MOST_STEPS):
            return None
        gaps = np.diff(distinct, append=distinct[0] + math.tau)
        count = round(math.tau / np.mean(gaps[gaps < 1.5 * gaps.min()]))
        steps = (distinct - distinct[0]) * count / math.tau
        is_grid = count <= _MOST_STEPS and np.abs(steps - np.round(steps)).max() < _OFF_GRID
        return cls(data.manifold, math.tau / count) if is_grid else None

    @property
    def count(self) -> int:
        """How many make a turn."""
        return round(math.tau / self.width)

    def width_in(self, unit: Unit) -> float:
        return self.width * unit.turn / math.tau

    def angles(self, points: Array) -> Array:
        if self.manifold._size == 1:
            return points[:, 0]
        return np.arctan2(points[:, 1], points[:, 0])

    def points(self, angles: Array) -> Array:
        """Points (n, D), from angles of any shape."""
        if self.manifold._size == 1:
            return angles.reshape(-1, 1)
        return np.column_stack([np.cos(angles.ravel()), np.sin(angles.ravel())])

    def nodes(self, centres: Array, order: int) -> tuple[Array, Array]:
        """Gauss-Legendre nodes (k · order, D) in the sectors about k angles; weights (order,)."""
        offsets, weights = _legendre(order)
        return self.points(centres[:, None] + offsets * self.width / 2), weights * self.width / 2


@functools.lru_cache(maxsize=8)
def _legendre(order: int) -> tuple[Array, Array]:
    from scipy.special import roots_legendre

    nodes, weights = roots_legendre(order)
    return nodes, weights


def _is_circle(manifold: Manifold) -> bool:
    is_sphere = manifold._kind == "sphere" and manifold._size == 2
    return is_sphere or (manifold._kind == "torus" and list(manifold._periods) == [math.tau])


def rounding_note(data: Rows, unit: Unit) -> Note | None:
    """The warning for rows that were rounded coarsely, and are taken as exact."""
    if (sectors := Sectors.evident(data)) is None:
        return None
    rows, weights = data.gather(_JUDGED_ROWS)
    angles = sectors.angles(rows)
    mean = np.average(np.exp(1j * angles), weights=weights)
    variance = np.cov(np.cos(angles - np.angle(mean)), aweights=weights, ddof=0)
    # By Sheppard's correction, rounding shortens the mean resultant by the share width²/24.
    if abs(mean) * sectors.width**2 / 24 <= _BIAS * math.sqrt(variance / data.n):
        return None
    text = (
        f"The angles lie on a grid of {sectors.count} steps, which is coarse enough to bias the "
        "concentration. If they were rounded, read them with "
        f"rounded={sectors.width_in(unit):.6g}."
    )
    return Note(text, Topic.ROUNDING)
