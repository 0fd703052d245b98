"""Kent as a curved exponential family: T(x) holds x and the upper triangle of xxᵀ."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

import steinman

from .._common.arrays import Array, Params
from .._common.moments import Moments
from .._common.newton import Maximum, maximize, newton_step
from ._estimators import Point, _axes_about, _expand, _most_likely

_AXES = ("mu", "major", "minor")
# Where each entry of T lies in (1, x)(1, x)ᵀ.
_ROWS, _COLUMNS = (index[1:] for index in np.triu_indices(4))
# Moments about the origin have errors of 1e-16. The least variance of a cluster that is σ wide
# is σ², and about σ⁴ along μ, where three digits are enough to find the maximum.
_LEAST_VARIANCE = 1e-13
# With a shorter mean there may be several modes, and so several maxima.
_ONE_CLUSTER = 0.7
# The likelihood is nearly quadratic over a step whose square is this, in standard deviations of a
# single row, and which turns the axes by less than so many radians.
_SHORT_STEP, _SMALL_TURN = 0.05, 0.2


class KentForm(steinman.ExponentialForm):
    def statistics(self, points: Any) -> Any:
        return np.hstack([points, points[:, _ROWS[3:] - 1] * points[:, _COLUMNS[3:] - 1]])

    def coefficients(self, params: Params) -> tuple[Array, float]:
        point, major, minor = _point(params), params["major"], params["minor"]
        A = point.beta * (np.outer(major, major) - np.outer(minor, minor))
        products = (A * (2 - np.eye(3)))[_ROWS[3:] - 1, _COLUMNS[3:] - 1]
        slopes = np.concatenate([point.kappa * params["mu"], products])
        return slopes, -point.density.contour.log_normalizer

    def most_likely(self, mean: Array, near: Params | None) -> Params | None:
        gram = np.ones((4, 4))
        gram[_ROWS, _COLUMNS] = gram[_COLUMNS, _ROWS] = mean
        moments = Moments(1.0, 1, True, np.zeros(3), np.eye(3), gram)
        variances, length = np.linalg.eigvalsh(moments.scatter), np.linalg.norm(mean[:3])
        if not variances[0] > _LEAST_VARIANCE:
            return None
        point = None if near is None else _stepped(moments, _point(near))
        if point is None and length > _ONE_CLUSTER:
            point = _stepped(moments, start := _gaussian(moments))
            point = point or _found(maximize(partial(_expand, moments), start, Point.moved))
        point = (point or _found(_most_likely(moments, None))).canonical()
        axes = dict(zip(_AXES, point.axes.T.copy(), strict=True))
        return {**axes, "kappa": point.kappa, "beta": point.beta}


def _point(params: Params) -> Point:
    return Point(np.column_stack([params[name] for name in _AXES]), params["kappa"], params["beta"])


def _stepped(moments: Moments, point: Point) -> Point | None:
    """After one Newton step, if that is short enough to be trusted."""
    _, gradient, curvature = _expand(moments, point)
    step = newton_step(gradient, curvature)
    is_short = gradient @ step < _SHORT_STEP and np.abs(step[2:]).max() < _SMALL_TURN
    return point.moved(step) if is_short else None


def _found(best: Maximum[Point]) -> Point:
    return best.require("kent", "The rows take only two values, or nearly so.")


def _gaussian(moments: Moments) -> Point:
    """A tight Kent distribution is normal, with precisions κ ∓ 2β along its axes."""
    axes = _axes_about(moments.mean / np.linalg.norm(moments.mean), moments)
    _, along, across = (axes.T @ moments.scatter @ axes).diagonal()
    return Point(axes, (1 / across + 1 / along) / 2, (1 / across - 1 / along) / 4)
