"""Score statistics on a sphere, in closed form: Rayleigh's, Bingham's, and their sum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from steinman._base.types import Array

_NAMES: dict[tuple[int, ...], str] = {(1,): "Rayleigh's test", (2,): "Bingham's test"}


@dataclass(frozen=True)
class HarmonicScores:
    """All the spherical harmonics in d coordinates of degree 1, of degree 2, or of both."""

    d: int
    degrees: tuple[int, ...]

    @property
    def freedom(self) -> int:
        counts = {1: self.d, 2: (self.d - 1) * (self.d + 2) // 2}
        return sum(counts[degree] for degree in self.degrees)

    @property
    def name(self) -> str | None:
        return _NAMES.get(self.degrees)

    def monomials(self, points: Array) -> Array:
        """Functions (k, n) that span them, but for a constant."""
        x, (i, j) = points.T, np.triu_indices(self.d)
        return np.vstack([x if degree == 1 else x[i] * x[j] for degree in self.degrees])

    def values(self, points: Array) -> Array:
        """The same, less their means under uniformity."""
        axes = np.vstack([np.eye(self.d), -np.eye(self.d)])  # these have the uniform moments
        return np.asarray(self.monomials(points) - self.monomials(axes).mean(axis=1)[:, None])

    def sums(self, points: Array, weights: Array) -> Array:
        """Σ x, and below it Σ xxᵀ if that is needed: (…, 1 or 1 + d, d) from points (…, n, d)."""
        first = (weights @ points)[..., None, :]
        if 2 not in self.degrees:
            return first
        return np.concatenate([first, (points.mT * weights) @ points], axis=-2)

    def statistic(self, sums: Array, n: float) -> Array:
        """n·d·‖X̄‖² for degree 1, and n·d(d + 2)/2·(tr S² − 1/d) for degree 2."""
        d, squares = self.d, np.square(sums / n).sum(axis=-1)
        terms = {1: d * squares[..., 0], 2: d * (d + 2) / 2 * (squares[..., 1:].sum(-1) - 1 / d)}
        return np.asarray(n * np.maximum(sum(terms[degree] for degree in self.degrees), 0))

    def simulate(self, count: int, n: int, rng: np.random.Generator) -> Array:
        # Only the rows' dot products matter, and n rows of a wide sphere span just n dimensions.
        d, width = self.d, min(n, self.d)
        points = rng.standard_normal((count, n, width))
        if width < d:  # Bartlett's decomposition
            points = np.tril(points)
            points[:, range(n), range(n)] = np.sqrt(rng.chisquare(d - np.arange(n), (count, n)))
        points /= np.sqrt(np.vecdot(points, points))[..., None]
        return self.statistic(self.sums(points, np.ones(n)), n)
