"""Noticing that data given to a family of directions lie at both ends of an axis.

Either both ends are well filled, which the covariance shows, or a few rows are reversed. Then one
cluster whose rows have random signs is far more likely than one cluster as the rows stand.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from steinman import Sample
from steinman.diagnostics import warn

from .arrays import Array, squared_lengths, weighted_blocks
from .checks import RESOLUTION

# No von Mises-Fisher distribution has a variance above 1/d in any direction. Both ends are filled
# if one direction passes that by this much and by this many standard errors, and has twice the
# variance of all the others. One uniform sample in 100,000 would be.
_EXCESS = 0.15
_ERRORS = 5.0
# Wide data are searched for an axis in this many rows, by this many steps of the power method.
_SEARCH_ROWS = 256
_SEARCH_STEPS = 4
# A few uniform rows have an axis of variance (1/√d + 1/√n)² by chance (Marchenko and Pastur), so
# the one found must have this many times that.
_ABOVE_CHANCE = 1.5
# Of wide data beyond those rows, one in this many is looked at before a whole pass is spent.
# It is a prime, since reversed rows may come at regular intervals.
_STRIDE = 17
# Below this length the mean is a poor guide to the axis, so the axis of most scatter is taken. It
# must hold this share of the scatter, as a few rows in many dimensions always have some such axis.
_SHORT_MEAN = 0.5
_DOMINANT = 0.8
# Reversed rows are sought only if the variance along the axis is this many times a cluster's.
_SUSPECT_VARIANCE = 2.0
# Reversal must add this much to the log-likelihood, for each parameter of a cluster, which keeps
# false alarms rare; and this much for each row, below which κ changes by a few per cent.
_LEAST_GAIN = 2.0
_LEAST_GAIN_A_ROW = 0.05
# Stray rows are opposite, and no mere outliers, if their squared sine from the axis is below this
# share of that of uniform points.
_OPPOSITE = 0.6


class _AxisEnds(NamedTuple):
    """With t the cosine from an axis: the share of rows with t < 0, 1 − E|t|, and their place."""

    reversed_share: float
    distance: float
    are_opposite: bool


def warn_if_axial(
    family: str,
    remedy: str,
    n: float,
    mean: Array,
    variance: float,
    covariance: Array | None,
    data: Sample | None,
    allows_two_modes: bool = False,
) -> bool:
    """Warn if the data look axial, and say whether they do.

    `variance` is the trace of their covariance, and will do alone where the rows are given. A
    family that `allows_two_modes` suits two broad ends, so it is warned of tight ones only.
    """
    if covariance is not None:
        axis, along, filled = _axis_of_covariance(n, mean, variance, covariance)
    else:
        assert data is not None
        axis, along, filled = _axis_of_rows(mean, variance, data)
    filled = filled and not allows_two_modes
    if not (filled or _has_reversed_rows(n, mean, variance, axis, along, data)):
        return False
    warn(
        "The data look axial: they lie at both ends of an axis, which distorts a "
        f"{family} fit. Negate the rows that are reversed, or fit {remedy}, which ignores the "
        "sign of each row."
    )
    return True


def _filled_variance(n: float, d: int) -> float:
    error = math.sqrt(2 * (d - 1) / (d + 2) / n) / d  # of a uniform sample's variance
    return 1 / d + max(_EXCESS, _ERRORS * error)


def _axis_of_covariance(
    n: float, mean: Array, variance: float, covariance: Array
) -> tuple[Array, float, bool]:
    """The axis, the variance along it, and whether both its ends are well filled."""
    bound, length, filled = _filled_variance(n, len(mean)), math.sqrt(max(1 - variance, 0)), False
    if variance > bound:
        second, first = np.linalg.eigvalsh(covariance)[-2:]
        filled = bool(first > bound and first > 2 * second)
    if length > _SHORT_MEAN:
        axis = mean / length
    else:
        axis = np.linalg.eigh(covariance + np.outer(mean, mean))[1][:, -1]
        axis = axis * math.copysign(1, axis @ mean)
    return axis, float(covariance.dot(axis).dot(axis)), filled


def _axis_of_rows(mean: Array, variance: float, data: Sample) -> tuple[Array, float, bool]:
    """The same for wide data. Some of the rows suggest; all, with their weights, judge."""
    length = math.sqrt(mean @ mean)
    if length > _SHORT_MEAN:
        axis = mean / length
    else:
        points, _ = next(data.blocks(_SEARCH_ROWS))
        axis = points[0]
        for _step in range(_SEARCH_STEPS):
            axis = points @ axis @ points
            axis /= np.linalg.norm(axis)
        axis *= math.copysign(1, axis @ mean)
    stride = 1 if data.rows <= _SEARCH_ROWS else _STRIDE
    cosines = np.concatenate([points[::stride] @ axis for points, _ in data.blocks()])
    along = float(np.mean((cosines - mean @ axis) ** 2))
    by_chance = (1 / math.sqrt(data.d) + 1 / math.sqrt(data.n)) ** 2
    bound = max(_filled_variance(data.n, data.d), _ABOVE_CHANCE * by_chance)
    if variance < bound or along < bound / 2:
        return axis, along, False
    along = float(sum(w @ (x @ axis - mean @ axis) ** 2 for x, w in weighted_blocks(data)))
    return axis, along, along > bound


def _has_reversed_rows(
    n: float, mean: Array, variance: float, axis: Array, along: float, data: Sample | None
) -> bool:
    d, square, centre = len(mean), 1 - variance, float(mean.dot(axis))
    if square > _SHORT_MEAN**2:
        # A cluster's variance is dR/dκ, with κ = R(d − R²)/(1 − R²) of Banerjee et al. (2005).
        expected = variance**2 / (d + (d - 3) * square + square**2)
        is_suspect = along > _SUSPECT_VARIANCE * expected + RESOLUTION
    else:
        is_suspect = along + centre**2 > _DOMINANT
    if not is_suspect:
        return False
    ends = _ends_of_moments(d, centre, along) if data is None else _ends(axis, data)
    share = ends.reversed_share
    if not (ends.are_opposite and 0 < share < 1):
        return False
    signs = share * math.log(share) + (1 - share) * math.log1p(-share)
    folded = max(ends.distance * (2 - ends.distance), RESOLUTION)
    gain = _likelihood(d, folded) + signs - _likelihood(d, variance)
    parameters = d if square > _SHORT_MEAN**2 else d + 1  # an axis that was sought is one more
    return gain > max(_LEAST_GAIN * parameters / n, _LEAST_GAIN_A_ROW)


def _likelihood(d: int, variance: float) -> float:
    """∫κ dR: the mean log-likelihood of one cluster with 1 − R² = variance, over the uniform's."""
    return (1 - variance) / 2 - (d - 1) / 2 * math.log(variance)


def _ends(axis: Array, data: Sample) -> _AxisEnds:
    share = distance = stray_sines = 0.0
    for points, shares in weighted_blocks(data):
        t = points @ axis
        sines = squared_lengths(points - np.outer(t, axis))
        distance += float(shares @ (sines / (1 + np.abs(t))))
        share += float(shares @ (t < 0))
        stray_sines += float(shares @ (sines * (t < 0)))
    # In many dimensions even the cluster itself lies nearly as far off as uniform points do.
    near_sine = distance * (2 - distance)
    limit = max(_OPPOSITE * (1 - 1 / data.d), (1 + near_sine) / 2 if data.d > 3 else 0)
    return _AxisEnds(share, distance, stray_sines < limit * share)


def _ends_of_moments(d: int, centre: float, along: float) -> _AxisEnds:
    """Without the rows, from the mean and variance of t: as if |t| were the same in every row."""
    square = min(along + centre**2, 1.0)
    root = math.sqrt(square)
    # Uniform outliers about a tight cluster have E[1 − t²] = (1 − 1/d) E[1 − t], and reversed
    # rows add only to the right side.
    are_opposite = 1 - square < (1 - 1 / d) * (1 - centre)
    return _AxisEnds((1 - centre / root) / 2, 1 - root, are_opposite)
