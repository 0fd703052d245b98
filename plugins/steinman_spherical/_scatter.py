"""The mean and covariance of points, summed about a centre among them so that no digits cancel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from steinman import Sample

from ._arrays import Array
from ._diagnostics import MAX_SQUARE, require_size

# A centre this many times farther from the mean, in square, than the points costs three digits.
_FAR_CENTRE = 1e3
# Up to this many columns, the whole covariance costs no more than its product with one vector.
NARROW = 16


@dataclass(frozen=True, eq=False)
class Scatter:
    """The mean of x, as centre + offset, and its covariance C.

    Attributes
    ----------
    n, rows
        The sum of the weights, and the number of rows of positive weight.
    variance
        tr C. For unit vectors it is 1 − ‖mean‖², but with all its digits.
    covariance : (d, d) or None
        C, if it was asked for.
    """

    n: float
    rows: int
    centre: Array
    offset: Array
    variance: float
    covariance: Array | None

    @classmethod
    def of(cls, data: Sample, full: bool = True) -> Scatter:
        """Read the data: once, unless their first rows are far from the rest."""
        if full:
            remedy = 'steinman.fit on one array needs none for its estimate, except by "stein2".'
            require_size("A covariance matrix", data.d, MAX_SQUARE, data.d**2, remedy)
        scatter = cls._about(None, data, full)
        if scatter.offset @ scatter.offset > _FAR_CENTRE * scatter.variance:
            scatter = cls._about(scatter.mean, data, full)
        return scatter

    @classmethod
    def _about(cls, centre: Array | None, data: Sample, full: bool) -> Scatter:
        rows, first = 0, np.zeros(data.d)
        second = np.zeros((data.d, data.d) if full else ())
        for points, weights in data.blocks():
            if not rows:
                centre = points[0].copy() if centre is None else centre
                centres = np.tile(centre, (len(points), 1))  # broadcasting over short rows is slow
                shares = np.full(len(points), 1 / data.n)
            u = points - centres[: len(points)]
            if weights is None:
                first += shares[: len(u)] @ u
                second += (u.T @ u if full else np.vdot(u, u)) / data.n
            else:
                weighted = u.T * (weights / data.n)
                first += weighted.sum(axis=1)
                second += weighted @ u if full else np.vdot(weighted.T, u)
            rows += len(u) if weights is None else int(np.count_nonzero(weights))
        assert centre is not None
        if not full:
            return cls(data.n, rows, centre, first, float(second - first @ first), None)
        covariance = second - first * first[:, None]
        return cls(data.n, rows, centre, first, float(covariance.trace()), covariance)

    @property
    def mean(self) -> Array:
        return self.centre + self.offset

    def times(self, vector: Array, data: Sample | None) -> Array:
        """C times a vector (d,); without C, by another pass over the data."""
        if self.covariance is not None:
            return self.covariance @ vector
        assert data is not None
        product = np.zeros(data.d)
        for points, weights in data.blocks():
            u = points - self.centre
            product += (u @ vector * ((1.0 if weights is None else weights) / data.n)) @ u
        return product - self.offset * float(self.offset @ vector)

    def __add__(self, other: Scatter) -> Scatter:
        assert self.covariance is not None
        assert other.covariance is not None
        n = self.n + other.n
        p, q = self.n / n, other.n / n
        gap = (other.centre - self.centre) + (other.offset - self.offset)
        covariance = p * self.covariance + q * other.covariance + p * q * np.outer(gap, gap)
        centre = p * self.mean + q * other.mean
        offset = p * (self.centre - centre + self.offset) + q * (
            other.centre - centre + other.offset
        )
        variance = float(covariance.trace())
        return Scatter(n, self.rows + other.rows, centre, offset, variance, covariance)
