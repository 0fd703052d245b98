"""The highest point of a density, for each row of covariates."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from steinman._base.types import Array
from steinman._data.sample import as_records

if TYPE_CHECKING:
    from steinman._models.model import Model
    from steinman._operator.calculus import Functions

# These steps come within a small fraction of a nat, which is all that a weight can show.
_STEPS = 24
# The first step is this share of the candidates' spread. One that gains is followed by a longer.
_FIRST_STEP = 0.25
_LONGER, _SHORTER = 1.5, 0.3


def modes(
    model: Model, density: Functions, theta: Array, covariates: Array, candidates: Array
) -> Array:
    """Records (n, D + k), by ascent from the best of some points (m, D).

    Each depends on its row's covariates alone. Starting from the row's own point would not do.
    """
    manifold, size = model.manifold, model.manifold._size
    distinct, which = np.unique(covariates, axis=0, return_inverse=True)
    points, best = np.tile(candidates[0], (len(distinct), 1)), np.full(len(distinct), -np.inf)

    def move_if_higher(tries: Array) -> Array:
        heights = density.plain.values(model._frame(as_records(tries, distinct)), theta)[0]
        is_higher = (heights > best) & np.isfinite(heights) & manifold._contains(tries)
        points[is_higher], best[is_higher] = tries[is_higher], heights[is_higher]
        return np.where(is_higher, _LONGER, _SHORTER)

    with np.errstate(all="ignore"):
        for candidate in candidates:
            move_if_higher(np.broadcast_to(candidate, (len(distinct), size)))
        lengths = np.full(len(distinct), _FIRST_STEP * np.linalg.norm(candidates.std(axis=0)))
        for _ in range(_STEPS):
            frame = model._frame(as_records(points, distinct))
            uphill = frame.project(density.gradients(frame, theta))[0].T
            steps = uphill * (lengths / np.linalg.norm(uphill, axis=1))[:, None]
            tries = manifold._nearest(points + np.where(np.isfinite(steps), steps, 0))
            lengths *= move_if_higher(np.where(np.isfinite(tries), tries, points))
    return as_records(points, distinct)[which.ravel()]
