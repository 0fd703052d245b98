"""Type aliases, and the linear algebra that every family needs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Params: TypeAlias = Mapping[str, Any]

# Up to this many rows, BLAS's general product beats its symmetric one.
_FEW_FEATURES = 24


def squared_lengths(rows: Array) -> Array:
    """The squared length (n,) of each row of (n, d)."""
    squares: Array = np.einsum("ij,ij->i", rows, rows)
    return squares


def gram_matrix(features: Array) -> Array:
    """FFᵀ for features F (k, n)."""
    if len(features) > _FEW_FEATURES:
        return features @ features.T
    # NumPy would send FFᵀ to a symmetric routine, which is several times slower for few rows.
    product = np.empty((len(features), len(features)))
    product[1:] = features[1:] @ features.T
    product[0, 1:], product[0, 0] = product[1:, 0], features[0] @ features[0]
    return product


def oriented(axis: Array) -> Array:
    """The end of an axis whose largest coordinate is positive, so that answers repeat."""
    return axis.copy() if axis[np.abs(axis).argmax()] > 0 else -axis


def equilibrated(matrix: Array) -> tuple[Array, Array]:
    """A symmetric matrix rescaled to a unit diagonal, and the scales (k,) taken out of it.

    Moments of concentrated data span thirty orders of magnitude; their correlations do not.
    """
    scales = np.sqrt(np.abs(matrix.diagonal()))
    scales[scales == 0] = 1
    return matrix / scales / scales[:, None], scales


def inverse(matrix: Array, condition: float) -> Array | None:
    """The inverse of a symmetric matrix; None unless it is positive definite to that condition."""
    unit, scales = equilibrated(matrix)
    values, vectors = np.linalg.eigh(unit)
    if not values[0] * condition > values[-1]:
        return None
    vectors /= scales[:, None]
    result: Array = (vectors / values) @ vectors.T
    return result
