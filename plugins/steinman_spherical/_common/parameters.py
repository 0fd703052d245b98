"""Checks of the parameters that a user gives to a distribution."""

from __future__ import annotations

from typing import Any

import numpy as np

from steinman import InputError

from .arrays import Array, Params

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
