"""What every view draws: the points, the fitted density and the confidence cones."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from steinman._base.types import Array
from steinman._base.units import Unit
from steinman._geometry.manifold import Manifold
from steinman._geometry.sample import Sample

# More markers than this hide one another, and make vector files slow to open.
_MOST_POINTS = 10_000
# Enough draws for the 1 % quantile of the log-density to be steady.
_DRAWS = 5_000


class Centre(NamedTuple):
    """A direction or an axis of the fit, and the half-angle of its 95 % cone if it has one."""

    name: str
    vector: Array
    is_axial: bool
    angle: float | None

    @property
    def ends(self) -> list[Array]:
        return [self.vector, -self.vector] if self.is_axial else [self.vector]


class Scene:
    """Points, if there are any, and the density and the marks to draw with them.

    `logpdf` and `rvs` are those of a distribution. They and `find_centres` may be slow, so a view
    calls only what it shows.
    """

    def __init__(
        self,
        manifold: Manifold,
        data: Sample | None,
        coords: str,
        unit: Unit,
        title: str,
        logpdf: Callable[[Array], Array],
        rvs: Callable[[int, int], Array],
        find_centres: Callable[[], list[Centre]],
    ) -> None:
        self.manifold, self.coords, self.unit, self.title = manifold, coords, unit, title
        self._logpdf, self._rvs, self._find_centres = logpdf, rvs, find_centres
        nothing = np.empty((0, manifold._size)), np.empty(0)
        self.points, self.weights = nothing if data is None else data._gather(_MOST_POINTS)
        self.is_thinned = data is not None and data.rows > _MOST_POINTS

    @property
    def data_label(self) -> str:
        return f"{len(self.points):,} of the data, at random" if self.is_thinned else "data"

    @cached_property
    def draws(self) -> Array:
        """Flattened points from the fitted distribution."""
        return np.reshape(self._rvs(_DRAWS, 0), (_DRAWS, -1))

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
