"""Refuses a density that has no integral."""

from __future__ import annotations

import math

import numpy as np

from steinman._base.types import Array
from steinman._integration.escapes import Escapes, Paths, can_escape
from steinman._integration.target import Target, not_integrable

# So many rows show where the data lie, and on what scale.
_ENOUGH_ROWS = 256


def require_integrable(target: Target, near: Array) -> None:
    """Raise an `InputError` if the density is seen to have no finite integral.

    It is followed from the points `near` (n, D), among which its mass should lie, out to infinity
    and up to each boundary. Poles inside the manifold are not looked for.
    """
    if not len(near) or not can_escape(target.manifold):
        return
    with np.errstate(all="ignore"):
        for paths in Escapes(target, near[:: math.ceil(len(near) / _ENOUGH_ROWS)]):
            if diverges(target, paths):
                raise not_integrable(target.manifold, paths.reason)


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


def diverges(target: Target, paths: Paths) -> bool:
    """Whether, on some path, each decade holds at least as much mass as the one before."""
    manifold = target.manifold
    going = np.isfinite(paths.log_volumes) & np.isfinite(paths.points).all(axis=2)
    if going.any() and manifold._inequalities():
        outside = np.zeros(going.shape, bool)
        outside[going] = ~(manifold._margins(paths.points[going]) > 0).all(axis=0)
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
