"""Refuses a density that has no integral, by following it along paths into its tails."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from steinman._base.types import Array
from steinman._geometry.manifold import Factor, Manifold
from steinman._geometry.tails import CLEARANCE, DECADES, FAR_OUT, MAX_AXES, PATHS, PathFinder, Paths
from steinman._integration.target import Target, not_integrable

# So many rows show where the data lie, and on what scale.
_ENOUGH_ROWS = 256
# A fall of the mass by less than this, in nats a decade, is rounding error on a constant.
_LEVEL = 1e-5
# From this decade on a tail has its final shape, to within the slope that follows.
_SETTLED, _NEARLY_LEVEL = 6, 1e-3
# A path of fewer points says nothing of a limit.
_FEWEST = 4
# On a path that ends before it has settled, slopes this alike show that it is a power law.
_STEADY = 0.02
# A rise of so many nats before the density overflows is no accident of its formula.
_RUNAWAY = 50.0
# Slopes that grow this fast are those of an exponential, which no power law will overtake.
_ACCELERATION = 5.0
# From afar, Newton's method halves the distance to a quadric in each step.
_NEWTON_STEPS = 30
_EPSILON = float(np.finfo(float).eps)


def require_integrable(target: Target, near: Array) -> None:
    """Raise an `InputError` if the density is seen to have no finite integral.

    It is followed from the points `near` (n, D), among which its mass should lie, out to infinity
    and up to each boundary. Poles inside the manifold are not looked for.
    """
    if not len(near) or not target.manifold._has_tails:
        return
    with np.errstate(all="ignore"):
        finder = PathFinder(near[:: math.ceil(len(near) / _ENOUGH_ROWS)], target.gradient)
        for paths in _tail_paths(target.manifold, finder):
            if _diverges(target, paths):
                raise not_integrable(target.manifold, paths.reason)


def _tail_paths(manifold: Manifold, finder: PathFinder) -> Iterator[Paths]:
    unbounded = [f for f in manifold._simple_factors() if not f.manifold._is_compact]
    charts = [f for f in unbounded if f.manifold.dim == f.manifold._size]
    if charts:
        yield from _in_charts(manifold, charts, finder)
    for factor in unbounded:
        yield from factor.manifold._tail_paths(finder, factor.columns)
    if manifold._inequalities():
        yield _to_boundaries(manifold, unbounded, finder)


def _in_charts(manifold: Manifold, charts: list[Factor], finder: PathFinder) -> Iterator[Paths]:
    """Paths in the free coordinates of all the factors together: to infinity, and to bounds."""
    size = manifold._size
    low, high, free = np.full(size, -np.inf), np.full(size, np.inf), np.zeros(size, bool)
    for chart in charts:
        free[chart.columns] = [period is None for period in chart.manifold._periods]
        low[chart.columns], high[chart.columns] = np.transpose(chart.manifold._ranges)

    def paths(points: Array, log_volumes: Array, reason: str) -> Paths:
        for chart in charts:
            log_volumes = log_volumes + _log_volume(chart, points)
        return Paths(points, log_volumes, reason)

    endless = np.flatnonzero(free & np.isinf(high - low))
    if len(endless):
        signs = (1.0 * np.isfinite(low) - np.isfinite(high))[endless]
        yield paths(*finder.rays(endless, signs, len(DECADES)), FAR_OUT)
    for ends in (low, high):
        bounded = np.flatnonzero(free & np.isfinite(ends))
        faces = [bounded[k : k + 1] for k in range(min(len(bounded), MAX_AXES))]
        if len(bounded) > 1:
            faces.append(bounded)  # the corner
        for columns in faces:
            points = np.repeat(finder.starts(PATHS)[:, None], len(DECADES), axis=1)
            gaps = (points[..., columns] - ends[columns]) / DECADES[:, None]
            points[..., columns] = ends[columns] + gaps
            clear = (np.abs(gaps) > CLEARANCE * _EPSILON * np.abs(ends[columns])).all(axis=2)
            log_volumes = np.where(clear, -len(columns) * np.log(DECADES), np.nan)
            where = " and ".join(f"{manifold._symbols[k]} = {ends[k]:g}" for k in columns)
            yield paths(points, log_volumes, f"it has too strong a pole at {where}")


def _to_boundaries(manifold: Manifold, unbounded: list[Factor], finder: PathFinder) -> Paths:
    """From the points nearest to each boundary of a region, straight to it."""
    size = manifold._size
    margins = manifold._margins(finder.near)
    margins = np.where((margins > 0).all(axis=0), margins, np.inf)[:MAX_AXES]
    inside = int(np.isfinite(margins[0]).sum())
    ranks = np.unique((inside * np.array([0, 0.02, 0.1, 0.3])).astype(int))
    starts = finder.near[np.argsort(margins, axis=1)[:, ranks].ravel()]
    which, rows = np.repeat(np.arange(len(margins)), len(ranks)), np.arange(len(starts))

    foot = starts
    for _ in range(_NEWTON_STEPS):
        h = manifold._margins(foot)[which, rows]
        gradient = manifold._margin_gradients(foot)[which, :, rows]
        uphill = manifold._project(foot, gradient.T[None])[0].T
        noise = _EPSILON * np.vecdot(np.abs(gradient), np.abs(foot)) + np.abs(h)
        step = np.nan_to_num(uphill * (h / np.vecdot(gradient, uphill))[:, None])
        if not (np.abs(step) > 4 * _EPSILON * np.abs(foot)).any():
            break
        foot = manifold._nearest(foot - step)
    way = starts - foot
    points = foot[:, None] + way[:, None] / DECADES[:, None]
    points = manifold._nearest(points.reshape(-1, size)).reshape(points.shape)
    clear = np.vecdot(gradient, way)[:, None] / DECADES > CLEARANCE * noise[:, None]
    log_volumes = np.where(clear, -np.log(DECADES), np.nan)
    for factor in unbounded:
        if factor.manifold._has_explicit_metric:
            log_volumes += _log_volume(factor, points)
    return Paths(points, log_volumes, "it has too strong a pole at the boundary")


def _log_volume(chart: Factor, points: Array) -> Array:
    """That of a factor at whole points (c, j, D); NaN where rounding makes its metric singular."""
    manifold = chart.manifold
    x = points[..., chart.columns].reshape(-1, manifold._size)
    values = np.where(manifold._is_regular(x), manifold._log_volume(x), np.nan)
    return values.reshape(points.shape[:2])


def _diverges(target: Target, paths: Paths) -> bool:
    """Whether, on some path, each decade holds at least as much mass as the one before."""
    manifold = target.manifold
    going = np.isfinite(paths.log_volumes) & np.isfinite(paths.points).all(axis=2)
    if going.any() and manifold._inequalities():
        outside = np.zeros(going.shape, bool)
        outside[going] = ~manifold._is_interior(paths.points[going])
        # A path that leaves the region has nowhere to run to, though it may begin outside.
        left = (outside & np.logical_or.accumulate(going & ~outside, axis=1)).any(axis=1)
        going &= ~outside & ~left[:, None]
    if not going.any():
        return False
    masses = np.full(going.shape, np.nan)
    masses[going] = target.log_density(paths.points[going]) + paths.log_volumes[going]
    # Nearly every path falls steeply to its end, and needs no closer look.
    falls = np.diff(masses, axis=1)[:, _SETTLED:] < -_NEARLY_LEVEL
    suspects = np.flatnonzero(~falls.any(axis=1) & going.any(axis=1))
    return any(_never_falls(masses[path][going[path]]) for path in suspects)


def _never_falls(masses: Array) -> bool:
    """From the logarithms of the masses of successive decades."""
    finite = np.isfinite(masses)
    if (masses == -np.inf).any():
        return False
    if not finite.all():
        known = masses[: finite.argmin()]
        return len(known) > 1 and known[-1] > known[:-1].max() + _RUNAWAY
    if len(masses) < _FEWEST:
        return False
    slopes = np.diff(masses)
    if slopes[-1] > _ACCELERATION * slopes[-2] > _RUNAWAY:
        return True
    settled = len(slopes) > _SETTLED or abs(slopes[-1] - slopes[-2]) < _STEADY
    return bool(settled and (slopes[-2:] > -_LEVEL).all())
