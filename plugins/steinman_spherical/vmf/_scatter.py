"""The mean and covariance of points, summed about a centre among them so that no digits cancel."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from steinman import Sample

from .._common.arrays import Array, PerSample, dot, matvec, mean_gram_matrix, weighted_blocks
from .._common.checks import MAX_SQUARE, require_size

# A centre this many times farther from the mean, in square, than the points costs three digits.
_FAR_CENTRE = 1e3
# Up to this many columns, the whole covariance costs no more than its product with one vector.
NARROW = 16
# A block of this many numbers stays in cache; wide data still need enough rows for BLAS.
_BLOCK_NUMBERS = 1 << 15
_MIN_BLOCK_ROWS = 512


@dataclass(frozen=True, eq=False)
class Scatter:
    """The mean of x, as centre + offset, and its covariance C, for one sample or a batch.

    Attributes
    ----------
    n, rows
        The sum of the weights, and the number of rows of positive weight.
    variance
        tr C. For unit vectors it is 1 − ‖mean‖², but with all its digits.
    covariance : (…, d, d) or None
        C, if it was asked for.
    """

    n: float
    rows: int
    centre: Array
    offset: Array
    variance: PerSample
    covariance: Array | None

    @classmethod
    def of(cls, data: Sample, full: bool = True) -> Scatter:
        """Read the data: once, or twice if the first centre proves far from the points."""
        if full:
            remedy = 'steinman.fit on one array needs none for its estimate, except by "stein2".'
            require_size("A covariance matrix", data.d, MAX_SQUARE, data.d**2, remedy)
        about = cls._whole if full else cls._trace
        scatter = about(data, next(data.blocks(1))[0][0].copy() if full else np.zeros(data.d))
        if scatter.offset @ scatter.offset > _FAR_CENTRE * scatter.variance:
            scatter = about(data, scatter.mean)
        return scatter

    @classmethod
    def of_batch(cls, samples: Array) -> Scatter:
        """That of each of B unweighted samples (B, n, d)."""
        n = samples.shape[1]
        mean = np.ones(n) @ samples / n
        centred = samples - mean[:, None]
        covariance = centred.mT @ centred / n
        variance = np.einsum("bii->b", covariance)[:, None]
        return cls(n, n, mean, np.zeros_like(mean), variance, covariance)

    @classmethod
    def _whole(cls, data: Sample, centre: Array) -> Scatter:
        def fill(v: Array, points: Array) -> None:  # v = (1, x − centre)
            np.subtract(points.T, centre[:, None], out=v[1:], order="C")

        block_rows = max(_BLOCK_NUMBERS // data.d, _MIN_BLOCK_ROWS)
        rows, gram = mean_gram_matrix(data, data.d + 1, block_rows, fill)
        offset = gram[0, 1:]
        covariance = gram[1:, 1:] - offset * offset[:, None]
        return cls(data.n, rows, centre, offset, float(covariance.trace()), covariance)

    @classmethod
    def _trace(cls, data: Sample, centre: Array) -> Scatter:
        rows, offset, square = 0, np.zeros(data.d), 0.0
        for u, shares in _shifted_blocks(data, centre):
            offset += shares @ u
            square += float(shares @ np.vecdot(u, u))
            rows += int(np.count_nonzero(shares))
        return cls(data.n, rows, centre, offset, square - float(offset @ offset), None)

    @property
    def d(self) -> int:
        return int(self.centre.shape[-1])

    @property
    def mean(self) -> Array:
        return self.centre + self.offset

    def times(self, vector: Array, data: Sample | None = None) -> Array:
        """C times a vector (…, d); without C, by another pass over the data."""
        if self.covariance is not None:
            return matvec(self.covariance, vector)
        assert data is not None
        product = np.zeros(data.d)
        for u, shares in _shifted_blocks(data, self.centre):
            product += (u @ vector * shares) @ u
        return product - self.offset * float(self.offset @ vector)

    def solve(self, vector: Array) -> Array:
        """(I − S)⁻¹ times a vector (…, d), where S = C + mmᵀ, by the Sherman-Morrison formula."""
        assert self.covariance is not None
        mean, C = self.mean, self.covariance
        both: Any = np.linalg.solve(np.eye(self.d) - C, np.stack([mean, vector], axis=-1))
        w, solution = both[..., 0], both[..., 1]
        result: Array = solution + w * dot(w, vector) / (self.variance - dot(mean, matvec(C, w)))
        return result

    @cached_property
    def solved_mean(self) -> Array:
        """(I − S)⁻¹m, which "stein2" needs for its estimate and for its covariance."""
        return self.solve(self.mean)

    def __add__(self, other: Scatter) -> Scatter:
        assert self.covariance is not None
        assert other.covariance is not None
        n = self.n + other.n
        p, q = self.n / n, other.n / n
        gap = (other.centre - self.centre) + (other.offset - self.offset)
        covariance = p * self.covariance + q * other.covariance + p * q * np.outer(gap, gap)
        centre = p * self.mean + q * other.mean
        offset = p * (self.centre - centre + self.offset)
        offset += q * (other.centre - centre + other.offset)
        variance = float(covariance.trace())
        return Scatter(n, self.rows + other.rows, centre, offset, variance, covariance)


def _shifted_blocks(data: Sample, centre: Array) -> Iterator[tuple[Array, Array]]:
    """Blocks of x − centre (b, d), and their shares (b,) of the whole weight."""
    shifted = centre.any()
    for points, shares in weighted_blocks(data):
        yield points - centre if shifted else points, shares
