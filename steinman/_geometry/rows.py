"""Checks on rows of points."""

from __future__ import annotations

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Array, Mask

# A point this near, as a share of the manifold's size, was rounded when it was written down.
ROUNDING_TOLERANCE = 0.01


def finite_rows(array: Array) -> Mask:
    """Which entries along the first axis hold neither NaN nor infinity."""
    return np.asarray(np.isfinite(array).all(axis=tuple(range(1, array.ndim))))


def refuse_rows(bad: Mask, first_row: int, reason: str) -> None:
    """Raise an `InputError` that names the first of the bad rows, if there is one."""
    if bad.any():
        raise InputError(f"Row {first_row + int(bad.argmax())} {reason}.")
