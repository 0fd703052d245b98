"""Contours that enclose given probabilities, as curves on the manifold."""

from __future__ import annotations

import numpy as np
from contourpy import contour_generator

from steinman._base.types import Array
from steinman._plots.scene import Scene
from steinman._plots.style import MASSES

# A step of 1°, with finer rings where the points lie, makes smooth curves at any concentration.
_AZIMUTHS = 361
_RINGS = 181
# A density whose logarithm varies less than this is uniform but for rounding.
_FLAT = 1e-9


def mass_contours(u: Array, v: Array, log_density: Array, areas: Array) -> list[list[Array]]:
    """For each of `MASSES`, the curves (k, 2) in (u, v) around the densest part that holds it.

    The log-density and the area around each node are arrays (len(v), len(u)).
    """
    values = log_density.ravel()
    if np.ptp(values[np.isfinite(values)]) < _FLAT:
        return [[] for _ in MASSES]
    order = np.argsort(-values)
    mass = np.cumsum(np.exp(values[order] - values.max()) * areas.ravel()[order])
    levels = values[order][np.searchsorted(mass, np.multiply(MASSES, mass[-1]))]
    generator = contour_generator(u, v, log_density, line_type="Separate")
    return [[np.asarray(line) for line in generator.lines(level)] for level in levels]


def sphere_contours(scene: Scene) -> list[list[Array]]:
    """The same on the ordinary sphere, as curves (k, 3), from a grid that follows the data."""
    points = scene.typical_points
    spreads, vectors = np.linalg.eigh(points.T @ points)
    is_girdle = spreads[1] - spreads[0] > spreads[2] - spreads[1]
    pole = vectors[:, 0 if is_girdle else 2]
    distances = np.arctan2(np.linalg.norm(np.cross(points, pole), axis=1), points @ pole)
    landmark = np.pi / 2 if is_girdle else 0.0
    folded = np.abs(np.minimum(distances, np.pi - distances) - landmark)
    offsets = np.linspace(0, 3 * np.quantile(folded, 0.9), _RINGS)
    dense = [landmark + offsets, np.pi - landmark - offsets]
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
