"""The conventions in which rotations are written, to and from matrices that turn column vectors."""

from __future__ import annotations

import warnings
from itertools import product

import numpy as np

from steinman._base.types import Array

_SEQUENCES = ["".join(axes) for axes in product("xyz", repeat=3) if axes[0] != axes[1] != axes[2]]

EULER = {f"euler-{axes}": axes for fixed in _SEQUENCES for axes in (fixed, fixed.upper())}
"""As in SciPy, small letters are fixed axes, and capitals are axes that turn with the body."""

QUATERNIONS = ("quaternion-wxyz", "quaternion-xyzw")

ROTATIONS = ("matrix", "quaternion", *QUATERNIONS, *EULER)
"""Plain "quaternion" leaves the place of the real part to a file's header."""


def to_matrices(values: Array, coords: str) -> Array:
    """Flattened matrices (n, 9), from rows in a convention. Angles are in radians."""
    if coords == "matrix":
        return values
    from scipy.spatial.transform import Rotation

    if coords in EULER:
        turns = Rotation.from_euler(EULER[coords], np.array(values))
    else:
        turns = Rotation.from_quat(np.roll(values, 0 if coords == "quaternion-xyzw" else -1, 1))
    return np.asarray(turns.as_matrix()).reshape(-1, 9)


def from_matrices(points: Array, coords: str) -> Array:
    """The inverse of `to_matrices`. The real part of a quaternion is not negative."""
    if coords == "matrix":
        return points
    from scipy.spatial.transform import Rotation

    turns = Rotation.from_matrix(np.array(points).reshape(-1, 3, 3))
    if coords in EULER:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Gimbal lock")  # any of the solutions will do
            return np.asarray(turns.as_euler(EULER[coords]))
    return np.roll(turns.as_quat(canonical=True), 0 if coords == "quaternion-xyzw" else 1, 1)


def in_words(coords: str) -> str:
    """What a reader should know of a convention to check it."""
    if coords not in EULER:
        where = "last" if coords == "quaternion-xyzw" else "first"
        return "row by row" if coords == "matrix" else f"with the real part {where}"
    axes = EULER[coords]
    kind = "fixed axes (extrinsic)" if axes.islower() else "axes of the body (intrinsic)"
    return f"as turns about the {kind} {', '.join(axes.lower())}"
