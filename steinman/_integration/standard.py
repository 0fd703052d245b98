"""The parametrisation and the total volume of each kind of manifold, where they are known."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from steinman._base.types import Array
from steinman._geometry.chart import Chart
from steinman._geometry.grassmannian import Grassmannian
from steinman._geometry.hyperboloid import Hyperboloid
from steinman._geometry.implicit import parametrise_zero_set
from steinman._geometry.manifold import Manifold, Region
from steinman._geometry.parametrisation import (
    LINE,
    RAY,
    Index,
    Parametrisation,
    coordinate,
    polar,
    product,
    sphere,
    turn,
)
from steinman._geometry.positive_definite import SPDMatrices
from steinman._geometry.product import Product
from steinman._geometry.scaled import Scaled
from steinman._geometry.sphere import Sphere
from steinman._geometry.stiefel import SpecialOrthogonal, Stiefel

# Tensor rules need too many nodes beyond this dimension.
MAX_DIM = 3
# A matrix with a pivot this small against its diagonal entry is singular in float64.
_SINGULAR_PIVOT = 1e-15


def parametrise(manifold: Manifold) -> Parametrisation | None:
    """A parametrisation that covers the manifold, or the one that it is a region of."""
    if "parametrisation" not in manifold._cache:
        found = _parametrise(manifold) if manifold.dim <= MAX_DIM else None
        manifold._cache["parametrisation"] = found
    result: Parametrisation | None = manifold._cache["parametrisation"]
    return result


def _parametrise(manifold: Manifold) -> Parametrisation | None:
    match manifold:
        case Region():
            return parametrise(manifold._parent)
        case Scaled():
            parent = parametrise(manifold._parent)
            return parent and parent.mapped(log_factor=manifold._log_volume_ratio)
        case Product():
            factors = [parametrise(factor) for factor in manifold._factors]
            return product([f for f in factors if f]) if all(factors) else None
        case Sphere():
            return sphere(manifold.dim)
        case Stiefel():
            return _frames(manifold).mapped(log_factor=_log_stretch(manifold))
        case Grassmannian():
            return _lines(manifold)
        case Hyperboloid():
            return _hyperbolic_polar(manifold.dim)
        case SPDMatrices():
            return _cholesky(manifold)
    if manifold.dim == manifold._size:
        flat: Parametrisation | None = product([coordinate(*ends) for ends in _ranges(manifold)])
    else:
        flat = parametrise_zero_set(manifold.constraints(), manifold._symbols, manifold._zero_set)
    return flat and flat.weighted(manifold._log_volume)


def log_total_volume(manifold: Manifold) -> float | None:
    """The volume of a compact manifold whose `_random_points` are uniform; None for any other."""
    match manifold:
        case Scaled():
            parent = log_total_volume(manifold._parent)
            return None if parent is None else parent + manifold._log_volume_ratio
        case Product():
            parts = [log_total_volume(factor) for factor in manifold._factors]
            return None if None in parts else sum(part or 0.0 for part in parts)
        case Sphere():
            return _log_frames(manifold.dim + 1, 1)
        case Stiefel():
            halved = math.log(2) * isinstance(manifold, SpecialOrthogonal)
            return _log_frames(*manifold.shape) + _log_stretch(manifold) - halved
        case Grassmannian():
            n, k = manifold.shape[0], manifold._rank
            return _log_frames(n, k) - _log_frames(k, k) + manifold.dim / 2 * math.log(2)
        case Chart() if not manifold._metric.free_symbols:
            box = sum(math.log(high - low) for low, high in _ranges(manifold))
            density = float(manifold._log_volume(np.zeros((1, manifold.dim)))[0])
            return box + density if math.isfinite(box) else None
    return None


def log_sphere_area(size: int) -> float:
    """That of the unit vectors with so many coordinates."""
    return _log_frames(size, 1)


def _log_frames(n: int, k: int) -> float:
    """The canonical volume of the k-frames in Rⁿ: that of the spheres S^(n−1), …, S^(n−k)."""
    halves = (d / 2 for d in range(n, n - k, -1))
    return sum(math.log(2) + h * math.log(math.pi) - math.lgamma(h) for h in halves)


def _log_stretch(manifold: Stiefel) -> float:
    """The logarithm of the manifold's volume over the canonical one."""
    k = manifold.shape[1]
    return k * (k - 1) / 4 * math.log(2) + manifold._log_volume_ratio


def _ranges(manifold: Manifold) -> list[tuple[float, float]]:
    ranges = [(-math.inf, math.inf)] * manifold.dim
    if isinstance(manifold, Chart):
        ranges = list(zip(manifold._low.tolist(), manifold._high.tolist(), strict=True))
    pairs = zip(manifold._periods, ranges, strict=True)
    return [(-period / 2, period / 2) if period else ends for period, ends in pairs]


def _frames(manifold: Stiefel) -> Parametrisation:
    """The first columns of a rotation, by Euler's angles. Reflections are a second sheet."""
    n, k = manifold.shape
    if k == 1:
        return sphere(n - 1)

    def place(t: Array, sheet: Index) -> tuple[Array, Array]:
        c, s = np.cos(t.T), np.sin(t.T)
        if n == 2:
            X, log_volume = np.array([[c[0], -s[0]], [s[0], c[0]]]), np.zeros(len(t))
        else:
            south = np.array([c[0] * c[1], s[0] * c[1], -s[1]])
            east = np.array([-s[0], c[0], np.zeros(len(t))])
            up = np.array([c[0] * s[1], s[0] * s[1], c[1]])
            X = np.stack([c[2] * south + s[2] * east, c[2] * east - s[2] * south, up], axis=1)
            log_volume = np.log(s[1])
        X[:, -1] *= 1 - 2 * sheet
        return X[:, :k].reshape(n * k, len(t)).T, log_volume

    around = turn(2 * math.pi, 4)
    axes = (around,) if n == 2 else (around, polar(1, 2), around)
    reflections = n == k and not isinstance(manifold, SpecialOrthogonal)
    return Parametrisation(axes, place, sheets=1 + reflections)


def _lines(manifold: Grassmannian) -> Parametrisation:
    """Lines uuᵀ or their complements. The sphere covers them twice, and √2 times too short."""
    n = manifold.shape[0]

    def project(u: Array) -> Array:
        line = (u[:, :, None] * u[:, None, :]).reshape(len(u), n * n)
        return line if manifold._rank == 1 else np.eye(n).ravel() - line

    return sphere(n - 1).mapped(project, (manifold.dim / 2 - 1) * math.log(2))


def _hyperbolic_polar(dim: int) -> Parametrisation:
    directions = sphere(dim - 1)

    def place(t: Array, sheet: Index) -> tuple[Array, Array]:
        u, log_volume = directions.place(t[:, 1:], sheet)
        radius = np.sinh(t[:, 0])
        points = np.column_stack([np.cosh(t[:, 0]), radius[:, None] * u])
        return points, log_volume + (dim - 1) * np.log(radius)

    return Parametrisation((RAY, *directions.axes), place, directions.sheets)


def _cholesky(manifold: SPDMatrices) -> Parametrisation:
    """X = LLᵀ with L = [[a, 0], [b, c]], where a = e^u, c = e^v and b = sinh w."""
    power = 1 if manifold._affine else 0

    def scalar(t: Array, _: Index) -> tuple[Array, Array]:
        return np.exp(t), (1 - power) * t[:, 0]

    def matrix(t: Array, _: Index) -> tuple[Array, Array]:
        u, v, w = t.T
        a, c, b = np.exp(u), np.exp(v), np.sinh(w)
        flat = math.log(4 * math.sqrt(2)) + 3 * u + 2 * v + np.log(np.cosh(w))
        log_volume = np.where(c**2 > _SINGULAR_PIVOT * b**2, flat - 3 * power * (u + v), -np.inf)
        return np.array([a**2, a * b, a * b, b**2 + c**2]).T, log_volume

    place: Callable[[Array, Index], tuple[Array, Array]] = scalar if manifold.dim == 1 else matrix
    return Parametrisation((LINE,) * manifold.dim, place)
