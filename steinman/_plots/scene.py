"""What every view draws: the points, the fitted density and the confidence cones."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from steinman._base.blocks import Budget, block_rows
from steinman._base.types import Array
from steinman._base.units import Unit
from steinman._data.sample import Rows
from steinman._geometry.manifold import Manifold
from steinman._geometry.sphere import Sphere

# More markers than this hide one another, and make vector files slow to open. Very wide rows are
# fewer, so that they take no more than 256 MB.
_POINTS = Budget(1 << 25, least=16, most=10_000)
# Draws that are too wide to hold at once come in at most this many blocks.
_MOST_BLOCKS = 8
# Enough draws for the 1 % quantile of the log-density to be steady.
_DRAWS = 5_000
# Enough for a smoothed histogram to give a steady contour around 99 % of them.
_MANY_DRAWS = 40_000
_LONGEST_NAME = 24


class Centre(NamedTuple):
    """A direction or an axis of the fit, and the half-angle of its 95 % cone if it has one."""

    name: str
    vector: Array
    is_axial: bool
    angle: float | None

    @property
    def ends(self) -> list[Array]:
        return [self.vector, -self.vector] if self.is_axial else [self.vector]


class Groups(NamedTuple):
    """A way to tell the points apart.

    Attributes
    ----------
    labels_of : callable
        From points (n, *shape) to a whole number for each. Each label from 0 up gets a colour,
        and −1 gets grey crosses.
    name_of : callable
        From a label to its name in the legend.
    """

    labels_of: Callable[[Array], Any]
    name_of: Callable[[int], str]


class PointGroup(NamedTuple):
    """Points that are drawn alike. `label` is None where the points are not in groups."""

    name: str
    label: int | None
    holds: NDArray[np.bool_]


class Scene:
    """Points, if there are any, and the density and the marks to draw with them.

    `logpdf` and `rvs` are those of a distribution. They and `find_centres` may be slow, so a view
    calls only what it shows.
    """

    def __init__(
        self,
        manifold: Manifold,
        data: Rows | None,
        coords: str,
        unit: Unit,
        title: str,
        logpdf: Callable[[Array], Array],
        rvs: Callable[[int, int], Array],
        find_centres: Callable[[], list[Centre]],
        groups: Groups | None = None,
    ) -> None:
        self.groups = groups
        self.manifold, self.coords, self.unit, self.title = manifold, coords, unit, title
        self._logpdf, self._rvs, self._find_centres = logpdf, rvs, find_centres
        nothing = np.empty((0, manifold._size)), np.empty(0)
        self._most = block_rows(manifold._size, _POINTS)
        self.points, self.weights = nothing if data is None else data.gather(self._most)
        self.names = () if data is None else data.names
        self.is_thinned = data is not None and data.rows > self._most

    @property
    def data_label(self) -> str:
        return f"{len(self.points):,} of the data, at random" if self.is_thinned else "data"

    @cached_property
    def parts(self) -> list[PointGroup]:
        """The points, group by group, with label −1 last."""
        if not len(self.points):
            return []
        if self.groups is None:
            return [PointGroup(self.data_label, None, np.ones(len(self.points), dtype=bool))]
        labels = np.asarray(self.groups.labels_of(self.points.reshape(-1, *self.manifold.shape)))
        found = sorted(np.unique(labels).tolist(), key=lambda label: (label < 0, label))
        note = " (a sample)" if self.is_thinned else ""
        return [PointGroup(self.groups.name_of(k) + note, k, labels == k) for k in found]

    @cached_property
    def draws(self) -> Array:
        """Flattened points from the fitted distribution."""
        return np.reshape(self._rvs(_DRAWS, 0), (_DRAWS, -1))

    @cached_property
    def many_draws(self) -> Array:
        return np.reshape(self._rvs(_MANY_DRAWS, 0), (_MANY_DRAWS, -1))

    def log_density_of_draws(self) -> Array:
        size = min(_DRAWS, self._most)
        seeds = range(min(math.ceil(_DRAWS / size), _MOST_BLOCKS))
        return np.concatenate([self._logpdf(self._rvs(size, seed)) for seed in seeds])

    def name_of(self, coordinate: int, noun: str) -> str:
        """The name of the column that a coordinate was read from, or else its number."""
        name = self.names[coordinate] if len(self.names) == self.manifold._size else ""
        if not name or name.isdigit():
            return f"{noun} {coordinate + 1}"
        return "".join(c if c.isprintable() else " " for c in name[:_LONGEST_NAME])

    def on_sphere(self, points: Array, draws: Array, logpdf: Callable[[Array], Array]) -> Scene:
        """The same rows in the same groups, as they appear on the ordinary sphere."""
        image = copy.copy(self)
        image.parts, image.draws, image.centres = self.parts, draws, []
        image.manifold, image.points, image._logpdf = Sphere(2), points, logpdf
        return image

    @property
    def typical_points(self) -> Array:
        """Points that show where to look."""
        return self.points if len(self.points) else self.draws

    @cached_property
    def centres(self) -> list[Centre]:
        return self._find_centres()

    def log_density(self, points: Array) -> Array:
        """The fitted log-density at flattened points; −∞ outside a region."""
        inside = self.manifold._contains(points)
        values = np.full(len(points), -np.inf)
        shaped = points[inside].reshape(-1, *self.manifold.shape)
        values[inside] = self._logpdf(shaped)
        return values
