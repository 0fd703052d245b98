"""Angles in arrays: a flat one as points of the circle, and the look of degrees."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from steinman._base.errors import InputError, warn
from steinman._geometry.manifold import Manifold, kind_of
from steinman._geometry.points import ROUNDING_TOLERANCE

# Enough rows to show the unit.
_PROBED_ROWS = 4096
# Angles hardly ever come this near to making a unit vector.
_UNIT_LENGTH = 1e-6


def are_angles(manifold: Manifold, shape: tuple[int, ...]) -> bool:
    """Whether an array of this shape holds radians that stand for unit vectors in the plane."""
    return len(shape) == 1 and manifold.shape == (2,) and kind_of(manifold) == "sphere"


def on_circle(angles: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    """The cosines and sines (..., 2) of angles in radians."""
    radians = np.asarray(angles, dtype=np.float64)
    if radians.size > 1 and abs(math.hypot(*radians[:_PROBED_ROWS]) - 1) < _UNIT_LENGTH:
        raise InputError(
            f"X has shape {radians.shape} and unit length, so it may be one point and not angles. "
            "Pass points in shape (n, d); for angles, those are their cosines and sines."
        )
    warn_of_degrees(radians.reshape(-1, 1), (math.tau,))
    with np.errstate(invalid="ignore"):  # the check of the points names the row
        return np.stack([np.cos(radians), np.sin(radians)], axis=-1)


def where_evaluated(manifold: Manifold, X: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    """The points at which to evaluate. On the circle, two numbers of unit length are one point."""
    if not are_angles(manifold, X.shape or (1,)):
        return X
    is_point = X.shape == (2,) and abs(math.hypot(*X) - 1) <= ROUNDING_TOLERANCE
    return X if is_point else on_circle(X)


def warn_of_degrees(points: np.ndarray[Any, Any], periods: tuple[float | None, ...]) -> None:
    """Warn if coordinates in radians pass two turns, and yet most would fit into 360 degrees."""
    if math.tau not in periods or not len(points):
        return
    rows = points[:: 1 + len(points) // _PROBED_ROWS]
    sizes = np.abs(
        rows.reshape(len(rows), -1)[:, [period == math.tau for period in periods]], dtype=float
    )
    if math.inf > sizes.max() > 2 * math.tau and np.median(sizes) <= 360:
        warn(
            f"The angles reach {sizes.max():g}, but were taken to be radians. If they are degrees, "
            "convert them with numpy.radians."
        )
