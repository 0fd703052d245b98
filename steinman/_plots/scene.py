"""What every view draws: the points, the fitted density and the confidence cones."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from steinman._errors import SteinmanError
from steinman._sample import Sample
from steinman._types import Array

if TYPE_CHECKING:
    from steinman import Fit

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


@dataclass(frozen=True)
class Scene:
    """A fit, and the checked points (m, d) to draw with it; none, if the fit holds no rows."""

    fit: Fit
    points: Array
    weights: Array
    is_thinned: bool

    @classmethod
    def of(cls, fit: Fit, points: Array | None, weights: Array | None) -> Scene:
        if points is None:
            return cls(fit, np.empty((0, fit.manifold._size)), np.empty(0), False)
        sample = Sample(fit.manifold, points, weights)
        return cls(fit, *sample._gather(_MOST_POINTS), sample.rows > _MOST_POINTS)

    @property
    def data_label(self) -> str:
        return f"{len(self.points):,} of the data, at random" if self.is_thinned else "data"

    @cached_property
    def draws(self) -> Array:
        """Flattened points from the fitted distribution."""
        return np.reshape(self.fit.distribution.rvs(_DRAWS, random_state=0), (_DRAWS, -1))

    @property
    def typical_points(self) -> Array:
        """Points that show where to look."""
        return self.points if len(self.points) else self.draws

    @cached_property
    def centres(self) -> list[Centre]:
        """The directions or, failing any, the axes: the axes around a direction are clutter."""
        centres = []
        for name, vector in (self.fit.directions or self.fit.axes).items():
            angle = None
            with suppress(SteinmanError):
                angle = self.fit.cone(name).angle
            centres.append(Centre(name, vector, not self.fit.directions, angle))
        return centres

    def log_density(self, points: Array) -> Array:
        """The fitted log-density at flattened points; −∞ outside a region."""
        inside = self.fit.manifold._contains(points)
        values = np.full(len(points), -np.inf)
        shaped = points[inside].reshape(-1, *self.fit.manifold.shape)
        values[inside] = self.fit.distribution.logpdf(shaped)
        return values
