"""Contours of a fit as it appears in two coordinates, which are known only from its draws."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from contourpy import contour_generator
from scipy import ndimage
from scipy.spatial import KDTree

from steinman._base.types import Array
from steinman._plots.style import MASSES

# The kernel is as wide as a ball that holds this share of the draws: 0.2 of a normal's spread.
_SHARE = 0.01
_CENTRES = 200
# Cells of the histogram: so many to the kernel's width, and at most so many along an axis.
_CELLS_A_WIDTH = 2
_MOST_CELLS = {2: 600, 3: 150}
_NODES = 121
# A density whose logarithm varies less than this is uniform but for rounding.
_FLAT = 1e-9


def smoothed(draws: Array, is_periodic: bool = False) -> Callable[[Array], Array]:
    """A kernel estimate, up to a factor, of the density of draws (n, 2 or 3), or of angles."""
    nearest = KDTree(draws).query(draws[:_CENTRES], [max(2, int(_SHARE * len(draws)))])[0]
    width = max(float(np.median(nearest)), np.finfo(float).eps)
    low, high = draws.min(axis=0) - 3 * width, draws.max(axis=0) + 3 * width
    wraps = is_periodic & (high - low > 2 * np.pi - 6 * width)
    low, high = np.where(wraps, -np.pi, low), np.where(wraps, np.pi, high)
    counts = np.minimum(_CELLS_A_WIDTH * (high - low) / width, _MOST_CELLS[len(low)]).astype(int)
    steps = (high - low) / counts
    cells = np.histogramdd(draws, counts, list(zip(low, high, strict=True)))[0]
    cells = ndimage.gaussian_filter(cells, width / steps, mode=np.where(wraps, "wrap", "constant"))

    def density(points: Array) -> Array:
        places = ((points - low) / steps - 0.5).T
        return np.asarray(ndimage.map_coordinates(cells, places, order=1, mode="nearest"))

    return density


def nodes_along(values: Array, low: float, high: float) -> Array:
    """Even steps over a range, and finer ones where the values lie."""
    dense = np.linspace(values.min(), values.max(), _NODES)
    shares = np.quantile(values, np.linspace(0, 1, _NODES))
    return np.unique(np.clip([*np.linspace(low, high, _NODES), *dense, *shares], low, high))


def holding(
    u: Array, v: Array, height: Callable[[Array], Array], draws: Array
) -> list[list[Array]]:
    """For each of `MASSES`, the curves (k, 2) in (u, v) around that share of the draws (n, 2)."""
    at_draws = np.sort(height(draws))
    with np.errstate(invalid="ignore"):
        if not at_draws[-1] - at_draws[0] > _FLAT * min(1.0, abs(at_draws[-1])):
            return [[] for _ in MASSES]
    grid = np.stack(np.meshgrid(u, v), axis=-1).reshape(-1, 2)
    lines = contour_generator(u, v, height(grid).reshape(len(v), -1), line_type="Separate").lines
    levels = (at_draws[int((1 - mass) * len(draws))] for mass in MASSES)
    return [[np.asarray(line) for line in lines(level)] for level in levels]
