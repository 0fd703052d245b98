"""The distribution function of a density in one dimension, and its inverse."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from steinman._base.errors import EstimationError, InputError
from steinman._base.types import Array, Index, Mask
from steinman._geometry.manifold import Manifold, kind_of
from steinman._geometry.parametrisation import Parametrisation, interval
from steinman._geometry.zero_set import find_roots
from steinman._integration.cells import INSIDE, OUTSIDE, Cells, Integrand
from steinman._integration.quadrature import Quadrature
from steinman._integration.target import Target

# A quadrature with a larger error has not resolved the density.
_USABLE = 1e-4


class Cumulative:
    """The mass before each position, for a mixture of densities with these shares.

    A position is an angle from `start` on a circle, and else the first coordinate that runs one
    way along the curve. Floating-point warnings must be off around its use.
    """

    _curve: Parametrisation
    _rules: list[tuple[float, Quadrature]]
    _edges: Array  # of the cells, in the curve's parameter
    _before: Array  # the mass before each edge
    _total: float
    _is_endless: Mask  # at each end
    _column: int
    _sign: int

    def __init__(self, parts: Sequence[tuple[float, Target]], start: float | None) -> None:
        manifold = parts[0][1].manifold
        self._period, self._start = _period(manifold), start or 0.0
        if not (isinstance(self._start, numbers.Real) and np.isfinite(self._start)):
            raise InputError(f"start must be an angle in radians, not {start!r}.")
        if start is not None and not self._period:
            raise InputError(f"start= is for angles, which the points of {manifold!r} are not.")
        self._curve = _curve(manifold, self._start)
        self._rules = []
        for share, target in parts:
            if self._curve.is_inside:
                target = replace(target, manifold=manifold._unrestricted)
            self._rules.append((share, rule := Quadrature(Integrand(target, self._curve))))
            if not rule.error <= _USABLE:
                raise EstimationError("The density is too sharp or too rough to be integrated.")
        self._edges = np.unique(np.concatenate([_inner_edges(rule) for _, rule in self._rules]))
        ends = np.concatenate(
            [(r.cells.low + [0, 1] * r.cells.width).ravel() for _, r in self._rules]
        )
        # A region may stop short of an endless axis.
        self._is_endless = np.isclose(self._edges[[0, -1]], [ends.min(), ends.max()])
        self._is_endless &= self._curve.axes[0].endless
        masses = self._masses(self._edges[:-1], self._edges[1:])
        self._before, self._total = np.append(0, np.cumsum(masses)), masses.sum()
        self._column, self._sign = (0, 1) if self._period else self._coordinate(manifold)

    def cdf(self, positions: Array) -> Array:
        if np.isnan(positions).any() or (self._period and np.isinf(positions).any()):
            raise InputError("cdf takes numbers, or finite angles in radians, and no NaN.")
        if self._period:
            is_within = (positions >= self._start) & (positions <= self._start + self._period)
            wrapped = self._start + (positions - self._start) % self._period
            t = np.where(is_within, positions, wrapped)
        else:
            t = self._solve(lambda t: self._sign * self._position(t), self._sign * positions)
        shares = self._share(t).clip(0, 1)
        return shares if self._sign > 0 else 1 - shares

    def ppf(self, shares: Array) -> Array:
        if not ((shares >= 0) & (shares <= 1)).all():
            raise InputError("ppf takes probabilities from 0 to 1.")
        shares = shares if self._sign > 0 else 1 - shares
        t = self._solve(self._share, shares)
        for end, is_endless in enumerate(self._is_endless):
            t[shares == end] = (-np.inf, np.inf)[end] if is_endless else self._edges[-end]
        return self._position(t)

    def _share(self, t: Array) -> Array:
        """The share of the mass before these values of the curve's parameter."""
        t = t.clip(*self._edges[[0, -1]])
        cell = np.searchsorted(self._edges, t, side="right") - 1
        return np.asarray((self._before[cell] + self._masses(self._edges[cell], t)) / self._total)

    def _masses(self, low: Array, high: Array) -> Array:
        masses, wide = np.zeros(len(low)), np.flatnonzero(high > low)
        if len(wide):
            cells = Cells(low[wide, None], (high - low)[wide, None], np.zeros(len(wide), np.intp))
            for share, rule in self._rules:
                found = rule.integrand.measure(cells, rule.rule)
                masses[wide] += share * np.exp(found.shift - rule.log_total) * found.total[:, 0]
        return masses

    def _solve(self, rising: Callable[[Array], Array], values: Array) -> Array:
        """The parameters at which a rising function has these values, or else the nearer end."""
        known = np.maximum.accumulate(rising(self._edges))
        cell = np.clip(np.searchsorted(known, values) - 1, 0, len(known) - 2)
        low, high = self._edges[cell], self._edges[cell + 1]
        t = np.where(values <= known[cell], low, high)
        rows = np.flatnonzero((known[cell] < values) & (values < known[cell + 1]))
        low, width, wanted = low[rows], (high - low)[rows], values[rows]

        def excess(u: Array, chosen: Index) -> Array:
            return rising(low[chosen] + u * width[chosen]) - wanted[chosen]

        ends = known[cell[rows]] - wanted, known[cell[rows] + 1] - wanted
        t[rows] = low + width * find_roots(excess, *ends)
        return t

    def _position(self, t: Array) -> Array:
        return t if self._period else self._points(t)[:, self._column]

    def _points(self, t: Array) -> Array:
        return self._curve.place(t[:, None], np.zeros(len(t), np.intp))[0]

    def _coordinate(self, manifold: Manifold) -> tuple[int, int]:
        """The first coordinate that runs one way, and whether it rises (1) or falls (−1)."""
        for column, steps in enumerate(np.diff(self._points(self._edges), axis=0).T):
            if steps.any() and (steps.min() >= 0 or steps.max() <= 0):
                return column, 1 if steps.max() > 0 else -1
        raise _unordered(manifold)


def _inner_edges(rule: Quadrature) -> Array:
    """The ends of the parts of its cells that lie within any region."""
    cells = rule.cells[rule.cells.kind != OUTSIDE]
    shares, is_cut = np.tile([0.0, 1.0], (len(cells), 1)), cells.kind != INSIDE
    if len(cut := cells[is_cut]):
        first, length = rule.integrand.boundary.clip(cut.low, cut.width, cut.sheet)
        shares[is_cut] = np.column_stack([first, first + length])
    return np.ravel(cells.low + shares * cells.width)


def _period(manifold: Manifold) -> float | None:
    return math.tau if kind_of(manifold) == "sphere" else manifold._periods[0]


def _curve(manifold: Manifold, start: float) -> Parametrisation:
    if manifold.dim != 1:
        raise InputError(f"cdf and ppf are for one dimension, and {manifold!r} has {manifold.dim}.")
    if period := _period(manifold):

        def place(t: Array, _: Index) -> tuple[Array, Array]:
            points = t if manifold._size == 1 else np.hstack([np.cos(t), np.sin(t)])
            return points, manifold._log_volume(points)

        return Parametrisation((interval(start, start + period, 8),), place)
    found = manifold._parametrisation()
    if found is None or found.sheets > 1:
        raise _unordered(manifold)
    return found


def _unordered(manifold: Manifold) -> InputError:
    return InputError(
        f"No coordinate was found that puts the points of {manifold!r} in order, so there is no "
        "cdf. Write the curve as a Chart."
    )
