"""Features of the data that a search starts from: means, principal axes and clusters."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from steinman._base.types import Array

_CLUSTER_STEPS = 8
# With more coordinates than this, only the leading axes are found, by a few steps of iteration.
_MOST_EXACT = 100
_LEADING_AXES = 4
_POWER_STEPS = 4


class Landmarks:
    """Of weighted records (n, D + k). Some coordinates are angles with the given periods."""

    def __init__(
        self, records: Array, weights: Array, periods: tuple[float | None, ...], mean: Array
    ) -> None:
        self.records, self._shares = records, weights / weights.sum()
        self.points, self.covariates = np.hsplit(records, [len(periods)])
        self._angles = [k for k, period in enumerate(periods) if period]
        self._rates = np.array([math.tau / period for period in periods if period])
        self.mean = mean.copy()
        self.mean[self._angles] = self._points_of(self._shares @ self._features)[self._angles]

    @cached_property
    def spreads(self) -> Array:
        return np.asarray(np.sqrt(self._shares @ (self.points - self._shares @ self.points) ** 2))

    def row(self, rng: np.random.Generator) -> Array:
        return np.asarray(self.points[rng.choice(len(self.points), p=self._shares)])

    def centres(self, count: int, rng: np.random.Generator) -> Array:
        """Those of k-means, from seeds that lie far apart: (count, D)."""
        features = self._features

        def distances(centres: Array) -> Array:
            return np.asarray((centres**2).sum(axis=1) - 2 * features @ centres.T)

        centres = features[[rng.choice(len(features), p=self._shares)]]
        while len(centres) < count:
            gaps = np.maximum(distances(centres).min(axis=1) + (features**2).sum(axis=1), 1e-300)
            odds = gaps * self._shares
            centres = np.vstack([centres, features[rng.choice(len(odds), p=odds / odds.sum())]])
        for _ in range(_CLUSTER_STEPS):
            members = (
                distances(centres).argmin(axis=1) == np.arange(count)[:, None]
            ) * self._shares
            masses = members.sum(axis=1, keepdims=True)
            centres = np.where(masses > 0, members @ features / np.maximum(masses, 1e-300), centres)
        return np.array([self._points_of(centre) for centre in centres])

    def second_moment(self, columns: slice, centred: bool = False) -> Array:
        x = self.points[:, columns] - centred * self.mean[columns]
        return np.asarray((x.T * self._shares) @ x)

    def axes(self, columns: slice, about_mean: bool) -> Array:
        """Orthonormal rows, by falling scatter; after the mean's direction if `about_mean`."""
        x, mean = self.points[:, columns] * np.sqrt(self._shares)[:, None], self.mean[columns]
        first = np.empty((0, x.shape[1]))
        if about_mean and mean.any():
            first = mean[None] / np.linalg.norm(mean)
            x = x - x @ first.T @ first
        if x.shape[1] <= _MOST_EXACT:
            axes = np.linalg.eigh(x.T @ x)[1].T[::-1]
        else:
            axes = x[:_LEADING_AXES]
            for _ in range(_POWER_STEPS):
                axes = np.linalg.qr((axes @ x.T @ x).T).Q.T
        frame = np.linalg.qr(np.vstack([first, axes]).T).Q.T
        frame[: len(first)] = first
        if len(frame) == x.shape[1]:
            frame[-1] *= np.sign(np.linalg.det(frame))  # a rotation, not a reflection
        return frame

    @cached_property
    def _features(self) -> Array:
        """The points with each angle's cosine in its place, and the sines after them."""
        if not self._angles:
            return self.points
        phases = self.points[:, self._angles] * self._rates
        features = np.hstack([self.points, np.sin(phases)])
        features[:, self._angles] = np.cos(phases)
        return features

    def _points_of(self, features: Array) -> Array:
        point, sines = np.split(features.copy(), [self.points.shape[1]])
        point[self._angles] = np.arctan2(sines, point[self._angles]) / self._rates
        return point
