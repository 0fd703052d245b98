"""Cusps and zeros of a density that move with its parameters.

The default test functions, ∂log p/∂θ, are infinite at such a place. The score matching loss then
has a bottomless well beside every row, and its equations have no mean or no variance.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import cached_property, partial, reduce

import numpy as np

from steinman._base.types import Array
from steinman._data.sample import as_records
from steinman._estimation.problem import Flaw
from steinman._models.model import Model
from steinman._symbolic.elementary import LARGEST, LOG
from steinman._symbolic.graph import POWER, Node, ancestry, inputs_of
from steinman._symbolic.translation import Leaf

# Rows come near a singularity if a margin falls to this share of its median at one of them.
_NEAR = 0.1
# It is a real one if the derivatives of log p there are this many times those of nine rows in ten.
_STEEP = 4.0
# Shares of a margin's median: what the search for its zero reaches, and what is well away from one.
_VANISHING = 1e-5
_CLEAR = 1e-2
_ZOOM_ROUNDS = 12
_ZOOM_POINTS = 48
_PROBES = 256


class Singularities:
    """The margins h(x; θ) of a model: log p or a derivative of it may be infinite where h = 0."""

    def __init__(self, model: Model) -> None:
        self._model, calculus = model, model._calculus
        margins = (_margin(node) for node in ancestry([calculus.log_density]))
        moving = [
            h
            for h in dict.fromkeys(margins)
            if h and calculus.varies(h) and any(isinstance(i.value, Leaf) for i in inputs_of([h]))
        ]
        self.can_be_undefined = bool(moving)
        # A sum of exponentials, as in a mixture, gets small without coming near a zero.
        sums = [h for h in moving if any(node.operation is LARGEST for node in ancestry([h]))]
        self._nodes = [h for h in moving if h not in sums]
        self._margins = [calculus.compile([h]) for h in self._nodes + sums]

    @classmethod
    def of(cls, model: Model) -> Singularities:
        if cls not in model._cache:
            model._cache[cls] = cls(model)
        found: Singularities = model._cache[cls]
        return found

    @cached_property
    def probes(self) -> Array | None:
        """Points at which a density should be defined, unless it is so whatever θ is."""
        if not self.can_be_undefined:
            return None
        return self._model.manifold._random_points(_PROBES, np.random.default_rng(0))

    def probes_like(self, records: Array) -> Array | None:
        """The `probes`, with the covariates of some records by turns."""
        if self.probes is None:
            return None
        rows = np.arange(len(self.probes)) % len(records)
        return as_records(self.probes, records[rows, self.probes.shape[1] :])

    def near(self, theta: Array, points: Array, is_stuck: bool = False) -> Flaw | None:
        """The singularities that the rows come near; or any at all, if a search `is_stuck` at θ."""
        kinds = {}
        for index in range(len(self._nodes)):
            heights = np.abs(self._heights(index, theta, points))
            if not (is_stuck or heights.min() < _NEAR * np.median(heights)):
                continue
            both = np.vstack([self._lowest(index, theta, points, np.abs), points])
            steepness = np.abs(self._steepness(both, theta)).sum(axis=0)
            if not steepness[0] <= _STEEP * np.quantile(steepness[1:], 0.9):
                log_p = self._model._log_density_at(theta, both)
                kinds[index] = "a cusp" if log_p[0] > np.median(log_p[1:]) else "a zero"
        return Flaw(tuple(kinds), " and ".join(sorted(set(kinds.values())))) if kinds else None

    def has_cusp(self, theta: Array, points: Array) -> bool:
        """Whether rows come near a cusp at which a margin is truly zero, and not merely small."""
        with np.errstate(all="ignore"):
            flaw = self.near(theta, points)
            if flaw is None or flaw.kind != "a cusp":
                return False
            index = flaw.margins[0]
            both = np.vstack([self._lowest(index, theta, points, np.abs), points])
            heights = np.abs(self._heights(index, theta, both))
        return bool(heights[0] < _VANISHING * np.median(heights))

    def is_clear(self, theta: Array, points: Array) -> bool:
        """Whether θ gives a density, and is not about to stop doing so."""
        return self.probes is None or self.deepest_dip(theta, points)[0] > _CLEAR

    def damper(self, flaw: Flaw) -> Node:
        """A function that is zero at those singularities."""
        return reduce(operator.mul, (self._nodes[index] for index in flaw.margins))

    def deepest_dip(self, theta: Array, points: Array) -> tuple[float, Array]:
        """The least of any margin over the manifold, in units of its median at the rows, and its
        gradient in θ. It is negative where the density is no density."""
        probes = self.probes_like(points)
        assert probes is not None
        depth, slope = np.inf, np.zeros(len(theta))
        for index, margin in enumerate(self._margins):
            unit = np.median(self._heights(index, theta, points))
            spot = self._lowest(
                index, theta, np.vstack([points, probes]), partial(np.multiply, unit)
            )
            values, gradients = margin.sums([(self._model._frame(spot), np.ones(1))], theta)
            if values[0] / unit < depth:
                depth, slope = values[0] / unit, gradients[0] / unit
        return float(depth), slope

    def _heights(self, index: int, theta: Array, points: Array) -> Array:
        return np.asarray(self._margins[index].values(self._model._frame(points), theta)[0])

    def _lowest(
        self, index: int, theta: Array, points: Array, key: Callable[[Array], Array]
    ) -> Array:
        """The record where a margin's key is least, by ever finer search about the best."""
        manifold, rng = self._model.manifold, np.random.default_rng(0)
        size = manifold._size
        radius = points[:, :size].std(axis=0).max() / 2
        for _ in range(_ZOOM_ROUNDS):
            keys = np.nan_to_num(key(self._heights(index, theta, points)), nan=np.inf)
            best = points[[np.argmin(keys)]]
            tries = manifold._nearest(
                best[:, :size] + radius * rng.standard_normal((_ZOOM_POINTS, size))
            )
            tries = as_records(tries[manifold._contains(tries)], best[0, size:])
            points, radius = np.vstack([best, tries]), radius / 2
        return np.asarray(best)

    def _steepness(self, points: Array, theta: Array) -> Array:
        frame, density = self._model._frame(points), self._model._density
        laplacian, stein = (
            density.laplacians.values(frame, theta),
            density.stein.values(frame, theta),
        )
        return np.vstack([laplacian, stein - laplacian])


def _margin(node: Node) -> Node | None:
    name = node.operation.name
    if node.operation is POWER:
        exponent = float(node.args[1].value)
        return None if exponent.is_integer() and exponent > 0 else node.args[0]
    if name in ("acos", "asin"):
        return 1.0 - node.args[0] ** 2
    if name == "acosh":
        return node.args[0] - 1.0
    return node.args[0] if node.operation is LOG else None
