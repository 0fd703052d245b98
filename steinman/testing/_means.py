"""Decides whether sample means are zero, at a stated rate of false alarms."""

from __future__ import annotations

import numpy as np
from scipy.special import stdtrit

from steinman._base.errors import InputError
from steinman._base.types import Array

# Means of batches are close to normal, and close to independent even along a Markov chain.
_BATCHES = 100
_LEAST_ROWS = 100


def means_and_limits(values: Array, false_alarm: float) -> tuple[Array, Array]:
    """The mean of each row of values (k, n), and how far from its expectation it may plausibly be.

    All k means stay within their limits but for a chance of `false_alarm`: Student's t over batch
    means, with Bonferroni's correction.
    """
    if values.shape[1] < _LEAST_ROWS:
        raise InputError(f"The check needs at least {_LEAST_ROWS} samples, not {values.shape[1]}.")
    if not 0 < false_alarm < 1:
        raise InputError(f"false_alarm must lie between 0 and 1, not {false_alarm!r}.")
    batches = np.array([part.mean(axis=1) for part in np.array_split(values, _BATCHES, axis=1)])
    errors = batches.std(axis=0, ddof=1) / np.sqrt(_BATCHES)
    critical = -stdtrit(_BATCHES - 1, false_alarm / (2 * len(values)))
    return values.mean(axis=1), critical * errors
