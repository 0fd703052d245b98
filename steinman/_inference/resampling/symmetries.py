"""Changes of a parameter that leave the density as it is, and so are no difference at all."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Array, Params
from steinman._families.bound import BoundFamily
from steinman._inference.cone import is_unit
from steinman._inference.pieces import Piece

# Log-densities that differ by a constant to within this many nats at some rows are one density.
_SAME = 1e-7
# An entry that does nothing at all passes for periodic. A shift by this share of a period tells.
_PART = 0.37
# Longer parameters are not angles, and each entry costs a few evaluations of the density.
_MOST_ANGLES = 100


@dataclass(frozen=True)
class Symmetry:
    """Whether a value means the same as its negative, and each entry's period or else 0."""

    is_signless: bool = False
    periods: Array | None = None

    def signs(self, values: Array, reference: Array) -> Array:
        """For values (…, k), the sign (…, 1) that brings each nearest to a reference (…, k)."""
        is_opposed = np.vecdot(values, reference)[..., None] < 0
        return np.where(self.is_signless & is_opposed, -1.0, 1.0)

    def nearest(self, values: Array, reference: Array) -> Array:
        """The equivalents of values (…, k) that lie nearest to a reference (…, k)."""
        if self.periods is None:
            return values * self.signs(values, reference)
        turns = np.round((values - reference) / np.where(self.periods, self.periods, np.inf))
        return np.asarray(values - turns * self.periods)


def symmetry_of(piece: Piece, rows: Array) -> Symmetry:
    """That of a parameter, a direction or an axis, as the density at some rows shows it."""
    bound, params, name = piece
    if bound is None:
        return Symmetry()
    if name in bound.family.axes(params):
        return Symmetry(is_signless=True)
    if name in bound.family.directions(params):
        return Symmetry()
    value, here = np.asarray(params[name]), _log_density(bound, params, rows)

    def is_same(changed: Array) -> bool:
        there = _log_density(bound, {**params, name: changed}, rows)
        return bool(np.ptp(there - here) < _SAME)

    periods = np.zeros(value.size)
    candidates = sorted({math.pi, math.tau, *filter(None, bound.manifold._periods)})
    if value.ndim < 2 and value.size <= _MOST_ANGLES and not is_unit(value):
        for entry, step in enumerate(np.eye(value.size).reshape(-1, *value.shape)):
            found = next((p for p in candidates if is_same(value + p * step)), 0.0)
            periods[entry] = 0.0 if found and is_same(value + _PART * found * step) else found
    if periods.any():
        return Symmetry(periods=periods)
    return Symmetry(is_signless=bool(value.any()) and is_same(-value))


def _log_density(bound: BoundFamily, params: Params, rows: Array) -> Array:
    """Up to a constant; NaN where the parameters give no density."""
    try:
        with np.errstate(all="ignore"):
            checked = bound.family.check_params(params)
            own = None if checked is None else bound.family.logpdf(checked, rows)
            if own is not None:
                return own
            return bound.model._log_density_at(bound.model._parameters.read(params), rows)
    except InputError:
        return np.full(len(rows), np.nan)
