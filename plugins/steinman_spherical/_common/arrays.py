"""Type aliases, and the linear algebra that every family needs.

A shape that begins with … may have a leading batch axis, for B samples that are fitted at once.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from steinman import Sample

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Params: TypeAlias = Mapping[str, Any]
SampleOrBatch: TypeAlias = Sample | Array
"""One sample, or a batch (B, n, d) of unweighted ones."""
PerSample: TypeAlias = Any
"""A float for one sample. For a batch, a column (B, 1), which broadcasts as a float does."""

# Samples with more columns than this keep BLAS busy one at a time, so a batch gains nothing.
MAX_BATCH_COLUMNS = 30
# Up to this many rows, BLAS's general product beats its symmetric one.
FEW_FEATURES = 24


def weighted_blocks(data: SampleOrBatch, rows: int | None = None) -> Iterator[tuple[Array, Array]]:
    """Blocks of points (…, b, d), and their shares (b,) of the whole weight."""
    if isinstance(data, np.ndarray):
        yield data, np.full(data.shape[1], 1 / data.shape[1])
        return
    for points, weights in data.blocks(rows):
        yield points, (np.ones(len(points)) if weights is None else weights) / data.n


def dot(a: Array, b: Array) -> PerSample:
    """aᵀb for vectors (…, d)."""
    return float(a @ b) if a.ndim == 1 else np.einsum("bi,bi->b", a, b)[:, None]


def matvec(matrix: Array, vector: Array) -> Array:
    """The product (…, m) of a matrix (…, m, d) and a vector (…, d)."""
    return matrix @ vector if vector.ndim == 1 else (matrix @ vector[..., None])[..., 0]


def row_dots(a: Array, b: Array) -> Array:
    """The dot product (…, n) of each pair of rows of (…, n, d); quicker than `np.vecdot`."""
    products: Array = np.einsum("...j,...j->...", a, b)
    return products


def squared_lengths(rows: Array) -> Array:
    """The squared length (…, n) of each row of (…, n, d)."""
    return row_dots(rows, rows)


def _gram_matrix(features: Array) -> Array:
    """FFᵀ for features F (k, n)."""
    if len(features) > FEW_FEATURES:
        return features @ features.T
    # NumPy would send FFᵀ to a symmetric routine, which is several times slower for few rows.
    product = np.empty((len(features), len(features)))
    product[1:] = features[1:] @ features.T
    product[0, 1:], product[0, 0] = product[1:, 0], features[0] @ features[0]
    return product


def mean_gram_matrix(
    data: Sample,
    size: int,
    block_rows: int,
    fill: Callable[[Array, Array], object],
    product: Callable[[Array], Array] = _gram_matrix,
) -> tuple[int, Array]:
    """The number of rows of positive weight, and E[φφᵀ] for `size` features φ, the first being 1.

    `fill(features, points)` writes the others for a block (b, d), into features F (size, b).
    `product` gives FFᵀ.
    """
    buffer = np.ones((size, min(data.rows, block_rows)))  # feature-major: products are contiguous
    rows, gram = 0, np.zeros((size, size))
    for points, weights in data.blocks(block_rows):
        features = buffer[:, : len(points)]
        fill(features, points)
        gram += product(features if weights is None else features * np.sqrt(weights / data.n))
        rows += len(points) if weights is None else int(np.count_nonzero(weights))
    gram /= gram[0, 0]
    return rows, gram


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
