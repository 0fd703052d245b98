"""Weights to begin with, which owe nothing to a fit."""

from __future__ import annotations

import math

import numpy as np

from steinman._base.types import Array
from steinman._data.sample import Sample

# Each row is compared with this many, of which the nearest share shows how crowded its place is.
_REFERENCES = 256
_NEAREST = 0.1
_CROWDED = 0.6


def crowded(data: Sample) -> Array:
    """1 for the rows in the more crowded places, and 0 for the rest."""
    records, weights = data._gather()
    columns = []
    for x, period in zip(records.T, data._manifold._periods, strict=False):
        phase = x * math.tau / (period or 1)
        columns += [np.cos(phase), np.sin(phase)] if period else [x - np.median(x)]
    points = np.array(columns).T
    # Evenly along the cumulative weights, so that a weight of 2 equals a repeated row.
    marks = (np.arange(_REFERENCES) + 0.5) / _REFERENCES * weights.sum()
    others = points[np.searchsorted(np.cumsum(weights), marks)]
    squares = np.vecdot(points, points)[:, None] - 2 * points @ others.T + np.vecdot(others, others)
    nearest = int(_NEAREST * _REFERENCES)
    reach = np.partition(squares, nearest, axis=1)[:, nearest]
    limit = np.quantile(reach, _CROWDED, weights=weights, method="inverted_cdf")
    return np.asarray(reach <= limit, dtype=np.float64)
