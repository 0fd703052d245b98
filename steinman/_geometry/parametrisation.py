"""Maps from boxes onto manifolds, and the ways of combining them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from steinman._base.types import Array

Index: TypeAlias = NDArray[np.intp]

# Beyond these dimensions, adaptive cells and a single product rule need too many nodes.
MAX_DIM, MAX_SMOOTH_DIM = 3, 6
# An endless axis is first cut here. It is logarithmic, so 8 is some thousands of units.
_ENDLESS_EDGES = (0.0, 2.0, 8.0)


@dataclass(frozen=True)
class Axis:
    """The edges of the first cells along one parameter, and whether it runs on past each end.

    `kind` says that one rule along the whole axis converges quickly: it is a full "turn", a
    "polar" angle with the volume sin^`power`, or a line on which integrands are "fading" at
    both ends.
    """

    edges: tuple[float, ...]
    endless: tuple[bool, bool] = (False, False)
    kind: Literal["turn", "polar", "fading"] | None = None
    power: int = 0


LINE = Axis((*(-edge for edge in _ENDLESS_EDGES[:0:-1]), *_ENDLESS_EDGES), (True, True))
RAY = Axis(_ENDLESS_EDGES, (False, True))
# A share runs from e^(−630) to as near to 1 on this axis, which is nearly the range of float64.
_SHARE = Axis((-6.0, 6.0), kind="fading")
# Smaller parts of a composition underflow in the density.
_LOG_SMALLEST_PART = -700.0


def interval(low: float, high: float, cells: int) -> Axis:
    return Axis(tuple(np.linspace(low, high, cells + 1).tolist()))


def turn(period: float, cells: int) -> Axis:
    return replace(interval(-period / 2, period / 2, cells), kind="turn")


def polar(power: int, cells: int) -> Axis:
    return replace(interval(0, math.pi, cells), kind="polar", power=power)


@dataclass(frozen=True)
class Parametrisation:
    """Copies of a box, called sheets, that together cover a manifold once.

    `place(t, sheet)` takes parameters (n, dim) and sheet numbers (n,). It gives the points (n, D)
    and the logarithm (n,) of the Riemannian volume for a unit of the box's.
    """

    axes: tuple[Axis, ...]
    place: Callable[[Array, Index], tuple[Array, Array]]
    sheets: int = 1
    smooth: bool = True  # if not, the volume has only a few derivatives
    is_inside: bool = False  # whether it covers just a region, so that no cell need be cut

    @property
    def suits_product_rule(self) -> bool:
        """Whether one rule along each whole axis converges quickly."""
        return self.sheets == 1 and all(axis.kind for axis in self.axes)

    def mapped(
        self, move: Callable[[Array], Array] | None = None, log_factor: float = 0.0
    ) -> Parametrisation:
        """The image under a map that multiplies volumes by a constant."""

        def place(t: Array, sheet: Index) -> tuple[Array, Array]:
            points, log_volume = self.place(t, sheet)
            return points if move is None else move(points), log_volume + log_factor

        return replace(self, place=place)

    def weighted(self, log_density: Callable[[Array], Array]) -> Parametrisation:
        """The same points, with the volume multiplied by a function of them."""

        def place(t: Array, sheet: Index) -> tuple[Array, Array]:
            points, log_volume = self.place(t, sheet)
            return points, log_volume + log_density(points)

        return replace(self, place=place)

    def tilted(self, rows: int, columns: int) -> Parametrisation:
        """Turn the poles, where nodes crowd, away from the axes, where modes tend to be put."""
        rotation = np.linalg.qr(np.random.default_rng(1).standard_normal((rows, rows))).Q
        rotation[:, 0] *= np.sign(np.linalg.det(rotation))
        matrix = np.kron(rotation, np.eye(columns))
        return self.mapped(lambda points: (matrix @ points.T).T)


def product(factors: Sequence[Parametrisation]) -> Parametrisation:
    ends = list(itertools.accumulate((len(factor.axes) for factor in factors), initial=0))
    counts = [factor.sheets for factor in factors]

    def place(t: Array, sheet: Index) -> tuple[Array, Array]:
        parts = zip(factors, itertools.pairwise(ends), np.unravel_index(sheet, counts), strict=True)
        points, log_volumes = zip(*(f.place(t[:, a:b], s) for f, (a, b), s in parts), strict=True)
        return np.hstack(points), np.sum(log_volumes, axis=0)

    axes = tuple(axis for factor in factors for axis in factor.axes)
    return Parametrisation(axes, place, math.prod(counts), all(f.smooth for f in factors))


def coordinate(low: float, high: float) -> Parametrisation:
    """One coordinate between two ends, either of which may be infinite."""
    if math.isfinite(high - low):
        return Parametrisation((interval(low, high, 4),), lambda t, _: (t, np.zeros(len(t))))
    origin, sign = (high, -1) if math.isfinite(high) else (low if math.isfinite(low) else 0.0, 1)

    def place(t: Array, _: Index) -> tuple[Array, Array]:
        return origin + sign * np.sinh(t), np.log(np.cosh(t[:, 0]))

    return Parametrisation((RAY if math.isfinite(low) or math.isfinite(high) else LINE,), place)


def box(ranges: Sequence[tuple[float, float]]) -> Parametrisation:
    """Free coordinates, each between two ends."""
    return product([coordinate(low, high) for low, high in ranges])


def torus(periods: Sequence[float]) -> Parametrisation:
    """Angles, each on one axis that is a full turn."""
    axes = tuple(turn(period, 1) for period in periods)
    return Parametrisation(axes, lambda t, _: (t, np.zeros(len(t))))


def sphere(dim: int) -> Parametrisation:
    """Longitude, and then an angle from the pole of each further coordinate. S⁰ is two sheets."""
    if dim == 0:
        ends = np.array([[1.0], [-1.0]])
        return Parametrisation((), lambda t, sheet: (ends[sheet], np.zeros(len(t))), sheets=2)

    def place(t: Array, _: Index) -> tuple[Array, Array]:
        cos, sin = np.cos(t.T), np.sin(t.T)
        points = np.empty((dim + 1, len(t)))
        points[0], points[1] = cos[0], sin[0]
        log_volume = np.zeros(len(t))
        for k in range(1, dim):
            points[: k + 1] *= sin[k]
            points[k + 1] = cos[k]
            log_volume += k * np.log(sin[k])
        return points.T, log_volume

    cells = 4 if dim < 3 else 2
    latitudes = (polar(power, cells) for power in range(1, dim))
    return Parametrisation((turn(2 * math.pi, 2 * cells), *latitudes), place)


def simplex(dim: int, total: float) -> Parametrisation:
    """Each part takes the share expit(π sinh t) of the rest, which smooths away every pole."""

    def place(t: Array, _: Index) -> tuple[Array, Array]:
        logit = math.pi * np.sinh(t.T)
        log_share = np.minimum(logit, 0) - np.log1p(np.exp(-np.abs(logit)))
        log_rest = np.cumsum(log_share - logit, axis=0)
        log_parts = np.vstack([log_rest + logit, log_rest[-1]])
        constant = dim * math.log(math.pi * total) + math.log(dim + 1) / 2
        log_volume = constant + log_parts.sum(axis=0) + np.log(np.cosh(t.T).prod(axis=0))
        log_volume[log_parts.min(axis=0) < _LOG_SMALLEST_PART] = -np.inf
        return total * np.exp(log_parts).T, log_volume

    return Parametrisation((_SHARE,) * dim, place, is_inside=True)
