"""The conventions in which rotations are written, to and from matrices that turn column vectors."""

from __future__ import annotations

from itertools import product

import numpy as np

from steinman._base.types import Array, Mask

_SEQUENCES = ["".join(axes) for axes in product("xyz", repeat=3) if axes[0] != axes[1] != axes[2]]

EULER = {f"euler-{axes}": axes for fixed in _SEQUENCES for axes in (fixed, fixed.upper())}
"""As in SciPy, small letters are fixed axes, and capitals are axes that turn with the body."""
EULER["bunge"] = "ZXZ"

MATRICES = ("matrix", "matrix-columns")

QUATERNIONS = ("quaternion-wxyz", "quaternion-xyzw")

ROTATIONS = (*MATRICES, "quaternion", *QUATERNIONS, *EULER)
"""Plain "quaternion" leaves the place of the real part to a file's header."""

# Axes this many radians apart are in line. It is a little more than SciPy's own 1e-7.
_LOCKED = 1.1e-7


def to_matrices(values: Array, coords: str) -> Array:
    """Flattened matrices (n, 9), from rows in a convention. Angles are in radians."""
    if coords in MATRICES:
        return values if coords == "matrix" else values.reshape(-1, 3, 3).mT.reshape(-1, 9)
    from scipy.spatial.transform import Rotation

    if coords in EULER:
        turns = Rotation.from_euler(EULER[coords], np.array(values))
    else:
        turns = Rotation.from_quat(np.roll(values, 0 if coords == "quaternion-xyzw" else -1, 1))
    return np.asarray(turns.as_matrix()).reshape(-1, 9)


def from_matrices(points: Array, coords: str) -> Array:
    """The inverse of `to_matrices`. The real part of a quaternion is not negative."""
    if coords in MATRICES:
        return to_matrices(points, coords)
    from scipy.spatial.transform import Rotation

    matrices = np.array(points, dtype=float).reshape(-1, 3, 3)
    if coords not in EULER:
        quaternions = Rotation.from_matrix(matrices).as_quat(canonical=True)
        return np.roll(quaternions, 0 if coords == "quaternion-xyzw" else 1, 1)
    # SciPy warns of gimbal lock, and its older releases have no switch for that. So it gets none.
    axes = EULER[coords]
    is_locked, locked_angles = _gimbal_locks(matrices, axes)
    matrices[is_locked] = Rotation.from_euler(axes, [1, 1, 1]).as_matrix()
    angles = np.asarray(Rotation.from_matrix(matrices).as_euler(axes))
    angles[is_locked] = locked_angles
    return angles


def _gimbal_locks(matrices: Array, axes: str) -> tuple[Mask, Array]:
    """Which matrices have their first and third axes in line, and Euler angles (k, 3) for those.

    Many angles give such a matrix. These have the third at zero, as SciPy's do.
    """
    i, j, last = ("xyz".index(axis) for axis in axes.lower())
    k = 3 - i - j
    sign = 1 if (j - i) % 3 == 1 else -1
    if axes.islower():  # the transpose makes the opposite turns, about the axes of the body
        matrices, sign = matrices.mT, -sign
    across = np.hypot(matrices[:, i, j], matrices[:, i, k if last == i else i])
    is_locked = across < _LOCKED
    locked, across = matrices[is_locked], across[is_locked]
    along = locked[:, i, last]
    first = np.arctan2(sign * locked[:, k, j], locked[:, j, j])
    second = np.arctan2(across, along) if last == i else np.arctan2(sign * along, across)
    return is_locked, np.column_stack([first, second, np.zeros(len(locked))])


def in_words(coords: str) -> str:
    """What a reader should know of a convention to check it."""
    if coords in MATRICES:
        return "row by row" if coords == "matrix" else "column by column"
    if coords not in EULER:
        return f"with the real part {'last' if coords == 'quaternion-xyzw' else 'first'}"
    axes = EULER[coords]
    kind = "fixed axes (extrinsic)" if axes.islower() else "axes of the body (intrinsic)"
    return f"as turns about the {kind} {', '.join(axes.lower())}"
