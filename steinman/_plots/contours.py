"""Contours that enclose given probabilities: from the density on a grid, or from draws."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from contourpy import contour_generator
from scipy import ndimage
from scipy.spatial import KDTree

from steinman._base.types import Array
from steinman._plots.scene import Scene
from steinman._plots.style import MASSES

# A step of 1°, with finer rings where the points lie, makes smooth curves at any concentration.
_AZIMUTHS = 361
_RINGS = 181
# A density whose logarithm varies less than this is uniform but for rounding.
_UNIFORM = 1e-9
# A density is flat outside a contour if, over half of the probability that lies there, its
# logarithm falls by less than this; or by less than this share of its range, if that is below 1.
_FLAT = 1e-3

# The kernel is as wide as a ball that holds this share of the draws: 0.2 of a normal's spread.
_SHARE = 0.01
_CENTRES = 200
# Cells of the histogram: so many to the kernel's width, and at most so many along an axis.
_CELLS_A_WIDTH = 2
_MOST_CELLS = {2: 600, 3: 150}
_GRID_NODES = 121
# The share of draws that two estimates must have in common. By chance it is at most a third.
_AGREEMENT = 0.4


def mass_contours(u: Array, v: Array, log_density: Array, areas: Array) -> list[list[Array]]:
    """For each of `MASSES`, the curves (k, 2) in (u, v) around the densest part that holds it.

    The log-density and the area around each node are arrays (len(v), len(u)).
    """
    weights = np.exp(log_density - log_density.max()) * areas
    return _contours(u, v, log_density, log_density.ravel(), weights.ravel())


def _contours(u: Array, v: Array, grid: Array, values: Array, weights: Array) -> list[list[Array]]:
    """Contours of a log-density on a grid, at quantiles of its weighted `values`.

    There is none at a level where the density is flat, as that of a uniform background is: any
    part of such a place would do as well as another.
    """
    order = np.argsort(-values)
    values, shares = values[order], np.cumsum(weights[order]) / weights.sum()
    least_fall = max(_UNIFORM, _FLAT * min(1.0, np.ptp(values[np.isfinite(values)])))
    lines = contour_generator(u, v, grid, line_type="Separate").lines
    contours = []
    for mass in MASSES:
        level, further = values[np.searchsorted(shares, [mass, (1 + mass) / 2])]
        contours.append(list(map(np.asarray, lines(level))) if level > further + least_fall else [])
    return contours


def sphere_contours(scene: Scene) -> list[list[Array]]:
    """The same on the ordinary sphere, as curves (k, 3), from a grid that follows the data."""
    points = scene.typical_points
    spreads, vectors = np.linalg.eigh(points.T @ points)
    is_girdle = spreads[1] - spreads[0] > spreads[2] - spreads[1]
    pole = vectors[:, 0 if is_girdle else 2]
    distances = np.arctan2(np.linalg.norm(np.cross(points, pole), axis=1), points @ pole)
    mode = np.pi / 2 if is_girdle else 0.0
    folded = np.abs(np.minimum(distances, np.pi - distances) - mode)
    offsets = np.linspace(0, 3 * np.quantile(folded, 0.9), _RINGS)
    dense = [mode + offsets, np.pi - mode - offsets]
    rings = np.unique(np.clip(np.concatenate([np.linspace(0, np.pi, _RINGS), *dense]), 0, np.pi))
    azimuths = np.linspace(0, 2 * np.pi, _AZIMUTHS)

    grid = around(pole, np.repeat(rings, _AZIMUTHS), np.tile(azimuths, len(rings)))
    log_density = scene.log_density(grid).reshape(len(rings), _AZIMUTHS)
    areas = np.outer(np.sin(rings) * node_widths(rings), node_widths(azimuths))
    contours = mass_contours(azimuths, rings, log_density, areas)
    return [[around(pole, line[:, 1], line[:, 0]) for line in lines] for lines in contours]


def around(pole: Array, distances: Array, azimuths: Array) -> Array:
    """The points (k, 3) at these angles from a unit vector and around it."""
    first, second = np.linalg.svd(pole[None])[2][1:]
    across = np.outer(np.cos(azimuths), first) + np.outer(np.sin(azimuths), second)
    return np.asarray(np.outer(np.cos(distances), pole) + np.sin(distances)[:, None] * across)


def node_widths(nodes: Array) -> Array:
    """The weights of the trapezium rule."""
    return np.diff(np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]]))


def kernel_log_density(draws: Array, is_periodic: bool = False) -> Callable[[Array], Array]:
    """A kernel estimate of the log-density, up to a constant, of draws (n, 2 or 3) or angles."""
    nearest = KDTree(draws).query(draws[:_CENTRES], [max(2, int(_SHARE * len(draws)))])[0]
    width = max(float(np.median(nearest)), np.finfo(float).eps)
    low, high = draws.min(axis=0) - 3 * width, draws.max(axis=0) + 3 * width
    wraps = is_periodic & (high - low > 2 * np.pi - 6 * width)
    low, high = np.where(wraps, -np.pi, low), np.where(wraps, np.pi, high)
    counts = np.minimum(_CELLS_A_WIDTH * (high - low) / width, _MOST_CELLS[len(low)]).astype(int)
    steps = (high - low) / counts
    cells = np.histogramdd(draws, counts, list(zip(low, high, strict=True)))[0]
    cells = ndimage.gaussian_filter(cells, width / steps, mode=np.where(wraps, "wrap", "constant"))

    def log_density(points: Array) -> Array:
        places = ((points - low) / steps - 0.5).T
        density = ndimage.map_coordinates(cells, places, order=1, mode="nearest")
        return np.asarray(np.log(density + np.finfo(float).tiny))

    return log_density


def without_noise(
    contours: list[list[Array]], draws: Array, is_periodic: bool = False
) -> list[list[Array]]:
    """The contours of a kernel estimate, but for those outside which it varies only by chance.

    Estimates from each half of the draws must agree on the less dense half of what lies there.
    """
    heights = [kernel_log_density(half, is_periodic)(draws) for half in np.array_split(draws, 2)]
    kept = []
    for mass, lines in zip(MASSES, contours, strict=True):
        first, second = (each <= np.quantile(each, (1 - mass) / 2) for each in heights)
        kept.append(lines if (first & second).sum() > _AGREEMENT * (first | second).sum() else [])
    return kept


def nodes_along(values: Array, low: float, high: float) -> Array:
    """Even steps over a range, and finer ones where the values lie."""
    dense = np.linspace(values.min(), values.max(), _GRID_NODES)
    shares = np.quantile(values, np.linspace(0, 1, _GRID_NODES))
    return np.unique(np.clip([*np.linspace(low, high, _GRID_NODES), *dense, *shares], low, high))


def contours_of_draws(
    u: Array, v: Array, log_density: Callable[[Array], Array], draws: Array
) -> list[list[Array]]:
    """For each of `MASSES`, the curves (k, 2) in (u, v) around that share of the draws (n, 2)."""
    grid = log_density(np.stack(np.meshgrid(u, v), axis=-1).reshape(-1, 2))
    return _contours(u, v, grid.reshape(len(v), -1), log_density(draws), np.ones(len(draws)))
