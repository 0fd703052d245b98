"""Choose each family's ridge on validation rows, then score it once on test rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import steinman

# A direction is empty if its singular value is below this share of the median one.
_EMPTY = 0.01


def occupied_axes(training: np.ndarray) -> np.ndarray:
    """Orthonormal columns (d, k) that span the rows, without the directions that are empty.

    A network may leave a few directions unused. A family with a matrix parameter would gain as
    much likelihood from them as rounding allows, and would have learnt nothing about the text.
    """
    _, singular_values, axes = np.linalg.svd(training, full_matrices=False)
    return axes[singular_values > _EMPTY * np.median(singular_values)].T


def project(points: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Unit rows (n, k) in the coordinates of `axes`."""
    inside = points @ axes
    return inside / np.linalg.norm(inside, axis=1, keepdims=True)


@dataclass(frozen=True)
class Search:
    """The best ridge, its fit, and the mean validation log-density of each ridge."""

    ridge: float
    distribution: steinman.Distribution
    scores: dict[float, float]


def choose_ridge(
    family: str, training: np.ndarray, validation: np.ndarray, ridges: Sequence[float]
) -> Search:
    fits = {ridge: steinman.fit(family, training, ridge=ridge).distribution for ridge in ridges}
    scores = {ridge: float(fit.logpdf(validation).mean()) for ridge, fit in fits.items()}
    best = max(scores, key=scores.__getitem__)
    return Search(best, fits[best], scores)


def clustered_error(values: np.ndarray, sizes: Sequence[int]) -> float:
    """The standard error of the mean, where only runs of `sizes` rows are independent."""
    sums = np.add.reduceat(values - values.mean(), np.cumsum([0, *sizes[:-1]]))
    return float(np.sqrt(sums @ sums * len(sizes) / (len(sizes) - 1)) / len(values))
