"""Directions in a sparse matrix, which is never made dense."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Array
from steinman._data.sample import Rows, checked_weights
from steinman._geometry.manifold import Manifold
from steinman._geometry.points import ROUNDING_TOLERANCE, refuse_rows
from steinman._geometry.sphere import Sphere

# Each block costs a dense result of the matrix's whole width, so blocks are long.
_BLOCK_ROWS = 1 << 14


class SparseRows(Rows):
    """Rows on a sphere whose blocks are sparse arrays."""

    def __init__(
        self, manifold: Manifold, X: Any, weights: Any = None, normalize: bool = False
    ) -> None:
        from scipy.sparse import csr_array

        if not isinstance(manifold, Sphere) or X.shape[1:] != manifold.shape:
            raise InputError(
                f"X is a sparse matrix of shape {X.shape}, whose rows are not points of "
                f"{manifold!r}."
            )
        if X.dtype.kind not in "fiub":
            raise InputError(f"X must hold real numbers, not {X.dtype}.")
        self._manifold, self._points, self._normalize = manifold, csr_array(X), normalize
        self.rows, self.d = X.shape
        self._weights, self.n = checked_weights(weights, self.rows)

    def blocks(self, rows: int | None = None) -> Iterator[tuple[Any, Array | None]]:
        for start in range(0, self.rows, _BLOCK_ROWS):
            block = slice(start, start + _BLOCK_ROWS)
            weights = None if self._weights is None else self._weights[block].astype(np.float64)
            yield self._take(block, start), weights

    def gather(self, most: int | None = None) -> tuple[Any, Array]:
        weights = np.ones(self.rows) if self._weights is None else self._weights.astype(np.float64)
        return self._take(np.flatnonzero(weights)), weights[weights > 0]

    def _take(self, which: Any, first_row: int = 0) -> Any:
        block = self._points[which].astype(np.float64, copy=True)
        block.sum_duplicates()
        owners = np.repeat(np.arange(block.shape[0]), np.diff(block.indptr))
        lengths = np.sqrt(np.bincount(owners, block.data**2, block.shape[0]))
        refuse_rows(~np.isfinite(lengths), first_row, "holds NaN or infinity")
        refuse_rows(lengths == 0, first_row, "is the zero vector, which has no direction")
        if not self._normalize:
            advice = "does not have length 1; pass normalize=True if only directions matter"
            refuse_rows(np.abs(lengths - 1) > ROUNDING_TOLERANCE, first_row, advice)
        block.data /= lengths[owners]
        return block
