"""Checks of the data, and of the parameters that a user gives to a distribution."""

from __future__ import annotations

from typing import Any

import numpy as np

from steinman import EstimationError, InputError
from steinman.diagnostics import serious_gap

from .arrays import Array, Params

# Unit vectors are known to about 1e-16, so a spread below this is rounding and nothing else.
RESOLUTION = 1e-14
# Fourth moments of this many columns take 14 MB, and grow like d⁴; their solves grow like d⁶.
MAX_DENSE = 50
# A d × d matrix of this many columns takes 800 MB.
MAX_SQUARE = 10_000
# Modes and axes are listed up to quaternions. Beyond, they are hard to read and cones are costly.
MAX_LISTED = 4
# The quadratic approximation of a log-likelihood is trusted to within this factor.
_PREDICTION_ERROR = 4


def may_be_serious(predicted_gap: float, n: float, parameters: int) -> bool:
    """Whether a log-likelihood gap, as one Newton step predicts it, is worth measuring exactly."""
    return not _PREDICTION_ERROR * predicted_gap < serious_gap(n, parameters)


def require_rows(family: str, d: int, rows: int, needed: int, remedy: str = "") -> None:
    """Refuse fewer rows of positive weight than are needed."""
    if rows < needed:
        raise InputError(
            f"Too few rows: {family} in {d} dimensions needs at least {needed}, "
            f"and the data have {rows}.{remedy}"
        )


def require_spread(spread: float, axial: bool = False) -> None:
    """Refuse data whose standard deviation about one point, or one axis, is nil."""
    if spread < RESOLUTION:
        alike = "identical or opposite" if axial else "identical"
        raise EstimationError(f"The rows are all {alike}, so the concentration is unbounded.")


def require_thickness(spread: float, remedy: str = "") -> None:
    """Refuse data whose smallest standard deviation in any direction is nil."""
    if spread < RESOLUTION:
        raise EstimationError(
            "The rows all lie in one plane, so the concentration about that plane is unbounded. "
            f"Fit them in coordinates of the plane, with one column fewer.{remedy}"
        )


def require_size(what: str, d: int, most: int, numbers: float, remedy: str) -> None:
    """Refuse, before any work, an array of `numbers` floats that grows too fast with d."""
    if d > most:
        size = 8 * numbers / 1e6
        amount = f"{size:,.0f} MB" if size < 1000 else f"{size / 1000:,.1f} GB"
        raise InputError(
            f"{what} in {d} dimensions would take {amount}; the limit is {most} dimensions. "
            f"{remedy}"
        )


# Directions this close to unit length, or to a right angle, were rounded when written down.
ROUNDING_TOLERANCE = 0.01
# Products such as Q D Qᵀ are symmetric to this relative accuracy, even in float32.
_SYMMETRY_TOLERANCE = 1e-6
# Squares of parameters must not overflow. Beyond 1e32 a sample is a single float64 point anyway.
_LARGEST = 1e100


def require_names(family: str, params: Params, *names: str) -> None:
    """Refuse missing and unknown parameters."""
    faults = [f"{name} is missing" for name in names if name not in params]
    faults += [f"{name} is not one of them" for name in params if name not in names]
    if faults:
        raise InputError(f"The parameters of {family} are {', '.join(names)}: {'; '.join(faults)}.")


def number(params: Params, name: str, nonnegative: bool = False) -> float:
    """A single number."""
    value = _finite(params[name], name)
    if value.ndim:
        raise InputError(f"{name} must be a single number, not an array of shape {value.shape}.")
    if nonnegative and value < 0:
        raise InputError(f"{name} must not be negative, and it is {value:g}.")
    return float(value)


def vector(params: Params, name: str, d: int | None = None) -> Array:
    """A vector of length d, or of any length from 2 up."""
    value = _finite(params[name], name)
    if value.ndim != 1 or len(value) < 2 or d not in (None, len(value)):
        length = d or "2 or more"
        raise InputError(f"{name} must be a vector of length {length}, not of shape {value.shape}.")
    return value


def direction(params: Params, name: str, d: int | None = None) -> Array:
    """A unit vector, with any rounding of its length undone."""
    value = vector(params, name, d)
    length = float(np.linalg.norm(value))
    if abs(length - 1) > ROUNDING_TOLERANCE:
        raise InputError(f"{name} must be a unit vector, and its length is {length:.4g}.")
    return value if abs(length - 1) <= 2 * np.finfo(float).eps else value / length


def symmetric(params: Params, name: str, d: int | None = None) -> Array:
    """A symmetric matrix (d, d), or of any size from 2 up."""
    value = _finite(params[name], name)
    if value.ndim != 2 or len(value) < 2 or value.shape != (d or len(value),) * 2:
        shape = f"matrix of shape ({d}, {d})" if d else "square matrix with 2 or more rows"
        raise InputError(f"{name} must be a {shape}, not of shape {value.shape}.")
    if np.abs(value - value.T).max() > _SYMMETRY_TOLERANCE * np.abs(value).max():
        raise InputError(f"{name} must be symmetric; ({name} + {name}.T) / 2 has the same density.")
    return (value + value.T) / 2


def _finite(value: Any, name: str) -> Array:
    try:
        if np.asarray(value).dtype.kind not in "fiuO":
            raise TypeError
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must hold real numbers, not {value!r}.") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity.")
    if (np.abs(array) > _LARGEST).any():
        raise InputError(f"{name} is too large: its entries must not exceed {_LARGEST:g}.")
    return array
