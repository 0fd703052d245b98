"""Sample moments up to order two or four, which merge and keep the digits of concentrated data.

Raw moments of points within 1e-7 of each other differ from those of a single point only in their
last digits. So moments are taken of u = Qᵀ(x − c), in a frame (c, Q) near the data's own mean and
principal axes, where every small quantity is held as itself and not as a difference.

The features are the monomials of degree two or less, as products vₐv_b (a ≤ b) of v = (1, u).
They are ordered row by row, so that the first is 1 and the next d are u itself.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Literal

import numpy as np

from steinman import Sample

from .arrays import FEW_FEATURES, Array, Indices, equilibrated, mean_gram_matrix
from .checks import MAX_DENSE, MAX_SQUARE, RESOLUTION, require_size


@lru_cache(maxsize=8)
def pairs(size: int) -> tuple[Indices, Indices, Indices]:
    """a and b of each feature, and the feature of each pair (size, size); v has `size` entries."""
    a, b = np.triu_indices(size)
    position = np.empty((size, size), dtype=np.intp)
    position[a, b] = position[b, a] = np.arange(len(a))
    return a, b, position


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


# The features of a block of this many rows stay in cache for small d, and BLAS runs at speed.
_BLOCK_ROWS = 4096
# With few features, a block must be longer to repay the calls that it takes.
_BLOCK_NUMBERS = 160_000
# A frame is good if no combination of standardised coordinates has a variance below this.
_GOOD_FRAME = 0.05
# Each pass gains eight digits on the frame.
_MAX_PASSES = 3


@dataclass(frozen=True, eq=False)
class SphericalMoments:
    """Weighted means of products of v = (1, u), where u = axesᵀ(x − centre).

    Attributes
    ----------
    n, rows
        The sum of the weights, and the number of rows of positive weight.
    centre : (d,)
        Near the mean if `centred`, and otherwise zero, as axial families need.
    axes : (d, d)
        Orthonormal columns.
    gram
        E[vvᵀ] for order 2; for order 4, the same of all the features.
    """

    n: float
    rows: int
    centred: bool
    centre: Array
    axes: Array
    gram: Array

    @classmethod
    def of(cls, data: Sample, order: Literal[2, 4], centred: bool) -> SphericalMoments:
        """Read the data: once, unless their first rows are unlike the rest."""
        d = data.d
        require_size("The second moments", d, MAX_SQUARE, d**2, "Fit vmf, which needs none.")
        if order == 4:
            remedy = "Give steinman.fit the rows as one array, or a memory map: it needs none."
            require_size("The fourth moments of a streamed fit", d, MAX_DENSE, d**4 / 4, remedy)
        centre, axes = _pilot_frame(data, centred)
        for _ in range(_MAX_PASSES):
            rows, gram = _gram(data, centre, axes, order)
            moments = cls(data.n, rows, centred, centre, axes, gram)
            if data.rows <= _BLOCK_ROWS or moments.is_well_framed():
                break
            centre, axes = moments.mean, moments.axes_and_spread[0]
        return moments

    @property
    def d(self) -> int:
        return len(self.centre)

    @property
    def second(self) -> Array:
        """E[vvᵀ], of shape (d + 1, d + 1)."""
        return self.gram[: self.d + 1, : self.d + 1]

    @property
    def squares(self) -> Array:
        """E[uᵢ²] (d,). Along the principal axes these are eigenvalues, with all their digits."""
        return self.second.diagonal()[1:]

    @property
    def mean(self) -> Array:
        """The mean of x, or zero if the moments are not `centred`."""
        return self.centre + self.offset

    @property
    def spread(self) -> Array:
        """The root mean square distances (d,) from `mean` along the principal axes, descending."""
        return self.axes_and_spread[1]

    @property
    def scatter(self) -> Array:
        """The mean (d, d) of (x − mean)(x − mean)ᵀ."""
        return self.axes @ self._scatter_of_u @ self.axes.T

    def principal(self) -> SphericalMoments:
        """The same moments about `mean`, along the principal axes."""
        return self.in_frame(self.mean, self.axes_and_spread[0])

    def second_order(self) -> SphericalMoments:
        """The same moments without those of order three and four."""
        return replace(self, gram=self.second)

    def in_frame(self, centre: Array, axes: Array) -> SphericalMoments:
        """The same moments in another frame."""
        change = np.eye(self.d + 1)
        change[1:, 0] = (self.centre - centre) @ axes
        change[1:, 1:] = axes.T @ self.axes
        if len(self.gram) > len(change):
            change = lift(change)
        return SphericalMoments(
            self.n, self.rows, self.centred, centre, axes, change @ self.gram @ change.T
        )

    def __add__(self, other: SphericalMoments) -> SphericalMoments:
        n = self.n + other.n
        p, q = self.n / n, other.n / n
        gap = (other.centre - self.centre) + (other.offset - self.offset)
        roots = p**0.5 * self.axes @ self.scatter_root, q**0.5 * other.axes @ other.scatter_root
        root = np.column_stack([*roots, (p * q) ** 0.5 * gap])
        centre, axes = self.mean + q * gap, np.linalg.svd(root, full_matrices=False)[0]
        gram = p * self.in_frame(centre, axes).gram + q * other.in_frame(centre, axes).gram
        return SphericalMoments(n, self.rows + other.rows, self.centred, centre, axes, gram)

    @property
    def offset(self) -> Array:
        return self.axes @ self.gram[0, 1 : self.d + 1] if self.centred else np.zeros(self.d)

    @property
    def _scatter_of_u(self) -> Array:
        first, second = self.second[0, 1:], self.second[1:, 1:]
        return second - first * first[:, None] if self.centred else second

    @cached_property
    def scatter_root(self) -> Array:
        """F (d, d) with FFᵀ the scatter of u about `mean`; it holds twice the digits of FFᵀ."""
        unit, scales = equilibrated(self._scatter_of_u)
        values, vectors = np.linalg.eigh(unit)
        root: Array = scales[:, None] * vectors * np.sqrt(values.clip(min=0))
        return root

    @cached_property
    def axes_and_spread(self) -> tuple[Array, Array]:
        rotation, spread, _ = np.linalg.svd(self.scatter_root)
        return self.axes @ rotation, spread

    def is_well_framed(self) -> bool:
        second = self.second if self.centred else self.second[1:, 1:]
        unit, _ = equilibrated(second + RESOLUTION**2 * np.eye(len(second)))
        return bool(np.linalg.eigvalsh(unit)[0] > _GOOD_FRAME)


def _pilot_frame(data: Sample, centred: bool) -> tuple[Array, Array]:
    """The mean and principal axes of the first block that has any weight."""
    points, weights = next((x, w) for x, w in data.blocks(_BLOCK_ROWS) if w is None or w.any())
    shares = np.full(len(points), 1 / len(points)) if weights is None else weights / weights.sum()
    centre = shares @ points if centred else np.zeros(data.d)
    triangle = np.linalg.qr((points - centre) * np.sqrt(shares)[:, None], mode="r")
    return centre, np.linalg.svd(triangle)[2].T


def _gram(data: Sample, centre: Array, axes: Array, order: int) -> tuple[int, Array]:
    """The number of rows of positive weight, and the mean Gram matrix of the features."""
    size = data.d + 1
    count = size if order == 2 else size * (size + 1) // 2
    rows = max(_BLOCK_ROWS, _BLOCK_NUMBERS // count) if order == 4 else _BLOCK_ROWS
    centres = np.tile(centre, (min(data.rows, rows), 1))  # short rows broadcast slowly

    def fill(features: Array, points: Array) -> None:
        np.matmul(axes.T, (points - centres[: len(points)]).T, out=features[1:size])
        if order == 4:
            row = size
            for a in range(1, size):
                np.multiply(features[a], features[a:size], out=features[row : row + size - a])
                row += size - a

    if order == 4 and count <= FEW_FEATURES and data.rows > _BLOCK_ROWS:
        return mean_gram_matrix(data, count, rows, fill, partial(_gram_by_monomials, size))
    return mean_gram_matrix(data, count, rows, fill)


def _gram_by_monomials(size: int, features: Array) -> Array:
    """FFᵀ, with each monomial summed once: as vₐv_b times v_c v_d, for a ≤ b ≤ c ≤ d."""
    a, b, position = pairs(size)
    sums = np.empty((len(a), len(a)))
    for feature, first in enumerate(position[b, b].tolist()):
        np.dot(features[first:], features[feature], out=sums[feature, first:])
    return sums[_sorted_pairs(size)]


@lru_cache(maxsize=8)
def _sorted_pairs(size: int) -> tuple[Indices, Indices]:
    """For each two features (p, p), the two that have the same four factors in order."""
    a, b, position = pairs(size)
    factors = np.sort(np.broadcast_arrays(a[:, None], b[:, None], a, b), axis=0)
    return position[factors[0], factors[1]], position[factors[2], factors[3]]
