"""The uniform distribution, which is a mixture's background."""

from __future__ import annotations

import math

import numpy as np

from steinman._base.errors import InputError, SteinmanError
from steinman._base.types import Array
from steinman._families.bound import BoundFamily
from steinman._geometry.sphere import Sphere
from steinman._integration.target import Target


class Uniform:
    """Uniform in the Riemannian volume, with a density for the same measure as the family's."""

    def __init__(self, bound: BoundFamily) -> None:
        self._bound, manifold = bound, bound.manifold
        self.is_constant = True
        if isinstance(manifold, Sphere):
            half = manifold._size / 2
            self.level = math.lgamma(half) - half * math.log(math.pi) - math.log(2)
            return
        from steinman._integration.integrals import log_normalizer

        try:
            self.level = -log_normalizer(self._target)[0]
        except SteinmanError:
            raise InputError(
                f"A uniform background needs a finite volume, and none was found for {manifold!r}. "
                "Cut out the region that was observed with restrict, or drop background=True."
            ) from None
        self.is_constant = bound.model._log_volume == 0

    def logpdf(self, points: Array) -> Array | float:
        if self.is_constant:
            return self.level
        model = self._bound.model
        if "log volume" not in model._cache:
            model._cache["log volume"] = model._functions([model._log_volume]).plain
        unused = np.zeros(model._parameters.size)
        volume: Array = model._cache["log volume"].values(model._frame(points), unused)[0]
        return self.level + volume

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        if isinstance(self._bound.manifold, Sphere):
            return self._bound.manifold._random_points(size, rng)
        from steinman._integration.integrals import sample

        return sample(self._target, size, rng)

    @property
    def _target(self) -> Target:
        return Target(self._bound.manifold, lambda points: np.zeros(len(points)), np.zeros_like)
