"""The covariance of an estimate, from the influence of each row upon it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from steinman import Sample

from .arrays import Array

# Enough rows for BLAS to run at speed, and few enough for a wide influence to stay small.
_BLOCK_ROWS = 2048


def average(data: Sample, function: Callable[[Array], Array]) -> Array:
    """The weighted mean (k,) of a function from points (b, d) to values (b, k)."""
    total: Array = np.zeros(())
    for points, weights in data.blocks(_BLOCK_ROWS):
        shares = (np.ones(len(points)) if weights is None else weights) / data.n
        total = total + shares @ function(points)
    return total


def covariance_of_mean(data: Sample, influence: Callable[[Array], Array]) -> Array:
    """The covariance (k, k) of the mean of a function from points (b, d) to values (b, k).

    An estimate that moves, to first order, as this mean does has this covariance, whether or not
    its family is the true one. The function's own mean must not dwarf its spread.
    """
    first: Array = np.zeros(())
    second: Array = np.zeros(())
    for points, weights in data.blocks(_BLOCK_ROWS):
        roots = np.sqrt((np.ones(len(points)) if weights is None else weights) / data.n)
        values = influence(points) * roots[:, None]
        first = first + roots @ values
        second = second + values.T @ values
    covariance: Array = (second - np.outer(first, first)) / data.n
    np.fill_diagonal(covariance, covariance.diagonal().clip(min=0))  # a zero may round below zero
    return covariance
