"""Confidence cones for directions and axes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from steinman._base.types import Array, Params
from steinman._estimation.layout import flatten, unflatten

# Central differences balance truncation against rounding near this relative step.
_STEP = 1e-6
# A vector parameter this close to unit length was constrained to it.
_UNIT_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Cone:
    """The directions within `angle` radians of `center`, which hold the true one at `level`."""

    center: Array
    angle: float
    level: float


def is_unit(value: Any) -> bool:
    return np.ndim(value) == 1 and bool(abs(np.linalg.norm(value) - 1) < _UNIT_TOLERANCE)


def tangent_variances(
    direction: Callable[[Params], Array], params: Params, covariance: Array
) -> Array:
    """The principal variances of a direction that depends on the parameters: the delta method."""
    center, flat = _unit(direction(params)), flatten(params)
    sizes = flatten(
        {name: np.full(np.size(v), np.abs(v).max() or 1.0) for name, v in params.items()}
    )

    def moved(index: int, step: float) -> Array:
        shifted = flat.copy()
        shifted[index] += step
        vector = _unit(direction(unflatten(shifted, params)))
        return vector if vector @ center >= 0 else -vector

    jacobian = np.array(
        [(moved(i, h) - moved(i, -h)) / (2 * h) for i, h in enumerate(_STEP * sizes)]
    )
    return np.maximum(np.linalg.eigvalsh(jacobian.T @ covariance @ jacobian)[1:], 0)


def cone_angle(variances: Array, level: float, is_axis: bool) -> float:
    """The half-angle whose squared sine is the quantile of Σ variance·χ²₁.

    The quantile is that of the shifted χ² with the same three moments, which is exact when the
    variances are equal or all but one are zero. A direction that the data leave open gets the
    whole sphere.
    """
    from scipy.special import chdtri

    if not variances.any():
        return 0.0
    scale = variances.max()
    first, second, third = (float(((variances / scale) ** power).sum()) for power in (1, 2, 3))
    freedom = second**3 / third**2
    quantile = scale * max(first + (chdtri(freedom, 1 - level) - freedom) * third / second, 0)
    if quantile >= 1:
        return math.pi / 2 if is_axis else math.pi
    return math.asin(math.sqrt(quantile))


def _unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector)
