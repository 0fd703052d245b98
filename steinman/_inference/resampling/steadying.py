"""Variances from few rows, made steadier by what the model says of them.

A sandwich variance holds whether or not the model is true, but from ten rows it is so noisy that
intervals are wide and tests are weak. The model's own variance is steady, and is right only if the
model is. The blend trusts the model in a small sample, and the rows in a large one.
"""

from __future__ import annotations

import numpy as np

from steinman._base.types import Array, Params
from steinman._inference.cone import is_unit

# The model counts for as much as this many rows.
_MODEL_ROWS = 30
# A regression needs this many simulated samples for each of its terms.
_DRAWS_A_TERM = 10


def model_share(n: float) -> float:
    return _MODEL_ROWS / (n + _MODEL_ROWS)


def predictors(like: Params, estimates: Array, draws: int) -> Array:
    """What a variance may depend on, from flattened estimates (B, p): the sizes of parameters."""
    parts = np.split(estimates, np.cumsum([np.size(v) for v in like.values()])[:-1], axis=1)
    parts = [part for part, value in zip(parts, like.values(), strict=True) if not is_unit(value)]
    lengths = [np.linalg.norm(part, axis=1, keepdims=True) for part in parts if part.shape[1] > 1]
    if sum(part.shape[1] for part in parts) * _DRAWS_A_TERM > draws:
        parts = [part for part in parts if part.shape[1] == 1]
    return np.arcsinh(np.hstack([np.empty((len(estimates), 0)), *parts, *lengths]))


def steadied(variances: Array, terms: Array, n: float) -> Array:
    """Variances (1 + B, k) of the data and then of B simulated samples, blended with the model's.

    The model's are those that a regression over the simulated samples predicts from each one's
    `terms` (1 + B, m). A variance of zero belongs to something that was not estimated, and stays.
    """
    moves = (variances > 0).all(axis=0)
    logs = np.log(variances[:, moves])
    design = np.column_stack([np.ones(len(terms)), terms - terms[1:].mean(axis=0)])
    predicted = design @ np.linalg.lstsq(design[1:], logs[1:], rcond=1e-8)[0]
    result = variances.copy()
    result[:, moves] = np.exp(logs + model_share(n) * (predicted - logs))
    return result
