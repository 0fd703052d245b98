"""Linear algebra for matrices whose rows and columns have different units."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from steinman._base.types import Array

# With a unit diagonal, a symmetric matrix has eigenvalues below this by rounding alone.
SINGULAR = 1e-13
# The same for the singular values of a matrix with columns of unit length. Points that lie 1e-7
# apart still give singular values 10,000 times as large.
RANK_TOLERANCE = 1e-11
# Functions of the data count as linearly dependent once a combination is this much smaller than
# they are: it then has too few digits to be divided by.
DEPENDENT = 1e-8


def unit_diagonal(matrix: Array) -> tuple[Array, Array]:
    """Symmetric matrices (..., q, q) scaled to a diagonal of ±1 or 0, and the scales (..., q)."""
    scales = np.sqrt(np.abs(matrix.diagonal(0, -2, -1)))
    scales[scales == 0] = 1
    return matrix / scales[..., None] / scales[..., None, :], scales


def is_singular(matrix: Array, tolerance: float = SINGULAR) -> bool:
    """Whether a symmetric matrix fails to be positive definite, whatever its units are."""
    return not np.linalg.eigvalsh(unit_diagonal(matrix)[0])[0] > tolerance


def symmetric_inverse(matrix: Array) -> Array:
    """The inverse of a symmetric matrix; NaN if it is not finite or has a zero on its diagonal."""
    if not (np.isfinite(matrix).all() and matrix.diagonal().all()):
        return np.full(matrix.shape, np.nan)
    scaled, scales = unit_diagonal(matrix)
    return np.asarray(np.linalg.pinv(scaled, rcond=0, hermitian=True) / scales / scales[:, None])


def left_inverse(matrix: Array, scales: Array | None = None) -> Array:
    """The least-squares inverse, with the columns divided by `scales` or else by their lengths."""
    scales = np.linalg.norm(matrix, axis=-2) if scales is None else scales
    return np.asarray(np.linalg.pinv(matrix / scales[..., None, :], rcond=0) / scales[..., None])


def least_squares(matrix: Array, right: Array, rcond: float = DEPENDENT) -> Array:
    """The shortest x (..., q) that minimises ‖Ax − b‖, for A (..., r, q) and b (..., r)."""
    if 1 in matrix.shape[-2:]:  # one equation, as of a unit vector, needs no factorisation
        squares = (matrix * matrix).sum(axis=(-2, -1))[..., None]
        return np.asarray((right[..., None, :] @ matrix)[..., 0, :] / (squares + (squares == 0)))
    u, sizes, vt = np.linalg.svd(matrix, full_matrices=False)
    sizes = np.where(sizes > rcond * sizes[..., :1], sizes, np.inf)
    return np.asarray((right[..., None, :] @ u / sizes[..., None, :] @ vt)[..., 0, :])


def null_directions(matrix: Array, scales: Array) -> Array:
    """The combinations of columns, one a row, that are rounding error against their `scales`."""
    scales = np.where(scales > 0, scales, 1.0)
    padded = np.vstack([matrix / scales, np.zeros((matrix.shape[1], matrix.shape[1]))])
    _, sizes, directions = np.linalg.svd(padded, full_matrices=False)
    return np.asarray(directions[sizes < RANK_TOLERANCE] / scales)


def gram_root(rows: Array) -> Array:
    """The triangular R with RᵀR = rowsᵀ rows, by a QR decomposition."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def whitener(root: Array, zero: float = SINGULAR) -> Array:
    """V with V rootᵀ root Vᵀ = I. Columns that are zero, or depend on others, are left out.

    It is NaN if the root is not finite.
    """
    if not np.isfinite(root).all():
        return np.full((root.shape[1],) * 2, np.nan)
    scales = np.linalg.norm(root, axis=0)
    scales[scales <= zero * scales.max()] = np.inf
    _, sizes, directions = np.linalg.svd(root / scales, full_matrices=False)
    kept = sizes > DEPENDENT * sizes[0]
    return np.asarray(directions[kept] / sizes[kept, None] / scales)


def scatter(blocks: Iterable[tuple[Array, Array]]) -> Array:
    """The weighted sum of squares (q, q) about the mean, of values (q, b) with weights (b,)."""
    total, first, second = 0.0, np.zeros(1), np.zeros((1, 1))
    for values, weights in blocks:
        total += weights.sum()
        first = first + values @ weights
        second = second + (values * weights) @ values.T
    return second - np.outer(first, first) / total
