"""Equal-area projections of unit vectors (k, 3) to the page (k, 2)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from steinman._base.types import Array

# Neighbours on a curve that land further apart than this lie on either side of a map's edge.
_LONGEST_STEP = 0.25


def from_degrees(azimuth: Array | float, elevation: Array | float) -> Array:
    """Unit vectors (k, 3) from a longitude or declination and a latitude or inclination."""
    a, e = np.radians(np.broadcast_arrays(np.atleast_1d(azimuth), elevation))
    return np.column_stack([np.cos(e) * np.cos(a), np.cos(e) * np.sin(a), np.sin(e)])


def net(points: Array) -> Array:
    """Schmidt's net of radius 1, north up. A point that is upward lands on its mirror image."""
    north, east, down = points.T
    return np.asarray(np.column_stack([east, north]) / np.sqrt(1 + np.abs(down))[:, None])


@dataclass(frozen=True)
class Hammer:
    """The whole sphere in an ellipse of half-axes 2 and 1. East is to the left if `sign` is −1."""

    central_longitude: float
    sign: float

    def __call__(self, points: Array) -> Array:
        longitude = np.arctan2(points[:, 1], points[:, 0]) - np.radians(self.central_longitude)
        half = (np.mod(longitude + np.pi, 2 * np.pi) - np.pi) / 2
        radius = np.hypot(points[:, 0], points[:, 1])
        scale = np.sqrt(1 + radius * np.cos(half))
        across = 2 * self.sign * radius * np.sin(half)
        return np.column_stack([across / scale, points[:, 2] / scale])


@dataclass(frozen=True)
class Azimuthal:
    """Lambert's projection around a centre, north up."""

    centre: Array
    sign: float

    def __call__(self, points: Array) -> Array:
        longitude = np.arctan2(self.centre[1], self.centre[0])
        east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
        frame = np.column_stack([self.sign * east, np.cross(self.centre, east)])
        scale = np.sqrt(np.maximum((1 + points @ self.centre) / 2, np.finfo(float).eps))
        return np.asarray(points @ frame / scale[:, None])


def broken_at_edges(curve: Array) -> Array:
    """A projected curve with a gap wherever it jumps across the page."""
    jumps = np.flatnonzero(np.linalg.norm(np.diff(curve, axis=0), axis=1) > _LONGEST_STEP)
    return np.insert(curve, jumps + 1, np.nan, axis=0)
