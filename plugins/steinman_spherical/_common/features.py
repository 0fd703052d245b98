"""The monomials of degree two or less, as products vₐv_b (a ≤ b) of v = (1, u).

They are ordered row by row, so that the first is 1 and the next d are u itself.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from .arrays import Array, Indices


@lru_cache(maxsize=8)
def pairs(size: int) -> tuple[Indices, Indices, Indices]:
    """a and b of each feature, and the feature of each pair (size, size); v has `size` entries."""
    a, b = np.triu_indices(size)
    position = np.empty((size, size), dtype=np.intp)
    position[a, b] = position[b, a] = np.arange(len(a))
    return a, b, position


def fill_products(features: Array, size: int) -> None:
    """Complete features (p, b) in place from their first `size` rows, which hold v."""
    row = size
    for a in range(1, size):
        np.multiply(features[a], features[a:size], out=features[row : row + size - a])
        row += size - a


def lift(linear: Array) -> Array:
    """The matrix (p, p) that acts on the features as `linear` (size, size) acts on v."""
    a, b, _ = pairs(len(linear))
    left, right = linear[a], linear[b]
    lifted: Array = (left[:, a] * right[:, b] + left[:, b] * right[:, a]) / (1 + (a == b))
    return lifted


def crossed(table: Array, size: int) -> Array:
    """From T[ab, cd] (p, p), the sum of its other two pairings, T[ac, bd] + T[ad, bc]."""
    a, b, position = pairs(size)
    left, right = position[a], position[b]
    result: Array = table[left[:, a], right[:, b]] + table[left[:, b], right[:, a]]
    return result


def as_matrix(coefficients: Array, size: int) -> Array:
    """The symmetric Θ (size, size) for which vᵀΘv has these coefficients (p,)."""
    matrix: Array = coefficients[pairs(size)[2]] * (1 + np.eye(size)) / 2
    return matrix


def as_coefficients(matrix: Array) -> Array:
    """The coefficients (p,) of vᵀΘv, for a symmetric Θ."""
    a, b, _ = pairs(len(matrix))
    coefficients: Array = matrix[a, b] * (2 - (a == b))
    return coefficients
