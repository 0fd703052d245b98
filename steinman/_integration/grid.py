"""Product rules of growing order, which are evaluated only where the density matters.

On a sphere, a torus or a rotation group, one rule along each whole axis converges exponentially
for a smooth density, with far fewer nodes than cells need.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import roots_gegenbauer

from steinman._base.blocks import LARGE_CACHE, block_rows
from steinman._base.types import Array, Mask
from steinman._geometry.parametrisation import Axis, Index, Parametrisation
from steinman._integration.target import Target, require_digits

# Two rules that agree this well leave the finer one with digits to spare for reweighting.
_AGREEMENT = 1e-9
# Nodes this many nats below the heaviest add less than 1e-13 of the mass, for a Gaussian peak.
_DEPTH = 34.0
# Nodes in half a turn of the first rule, by dimension: a narrow mode must not slip between them.
_FIRST_ORDER = {1: 32, 2: 14, 3: 9, 4: 6, 5: 4, 6: 4}
# The rise in order between two rules that are compared, and the most while a peak is closed in on.
_GROWTH, _ZOOM = 1.2, 3.0
# Squared steps, in standard deviations of a peak: too long to resolve it, and short enough for
# eight digits. From five dimensions on, the budget may allow only the third, which gives four.
_UNRESOLVED, _RESOLVED, _ROUGHLY_RESOLVED = 2.5, 1.0, 2.0
# An arbitrary share of a step, so that the nodes of a turn share no symmetry with the density.
_OFFSET = 0.382
# Beyond these, Gauss's nodes are slow to find, or no better than evenly spaced ones.
_MAX_GAUSS_ORDER, _MAX_GAUSS_POWER = 400, 12
# A box of nodes may be this many times larger than the number that may be evaluated in it.
_SPARSENESS = 3
# Finer rules than this would tell apart angles that the density's rounding does not.
_MAX_ORDER = 10**6
# Nodes evaluated at once, each of which takes about eight numbers.
_BLOCK = block_rows(8, LARGE_CACHE)
_EPSILON = float(np.finfo(float).eps)


@lru_cache(maxsize=128)
def _gauss_angles(order: int, power: int) -> tuple[Array, Array]:
    cosines, weights = roots_gegenbauer(order, power / 2)
    angles = np.arccos(cosines[::-1])
    return angles, np.log(weights) - power * np.log(np.sin(angles))


@dataclass(frozen=True)
class _Line:
    """Those nodes of a rule along one axis that are still of interest."""

    axis: Axis
    order: int
    index: Index

    def rule(self) -> tuple[Array, Array]:
        """The parameters, and the logarithms of their weights."""
        axis = self.axis
        # With an even power the integrand is periodic, and evenly spaced nodes are Gauss's.
        if axis.power % 2 and axis.power < _MAX_GAUSS_POWER and self.order <= _MAX_GAUSS_ORDER:
            angles, log_weights = _gauss_angles(self.order, axis.power)
            return angles[self.index], log_weights[self.index]
        step = (axis.edges[-1] - axis.edges[0]) / self.order
        t = axis.edges[0] + step * (self.index + (_OFFSET if axis.kind == "turn" else 0.5))
        return t, np.full(len(t), math.log(step))

    def refined(self, order: int, live: Mask) -> tuple[_Line, Index, Index]:
        """The finer nodes beside the live ones, and the positions here of their two neighbours.

        A neighbour that is not here has the position after the last.
        """
        ratio, turns = order / self.order, self.axis.kind == "turn"
        offset = _OFFSET if turns else 0.5
        reach = np.arange(-math.ceil(ratio) - 1, math.ceil(ratio) + 2)
        near = ((self.index[live, None] + offset) * ratio).astype(np.intp) + reach
        index = np.unique(near % order if turns else near.clip(0, order - 1))
        below = np.floor((index + offset) / ratio - offset).astype(np.intp)
        pair = np.stack([below, below + 1])
        pair = pair % self.order if turns else pair.clip(0, self.order - 1)
        found = np.searchsorted(self.index, pair).clip(max=len(self.index) - 1)
        found = np.where((self.index[found] == pair) & live[found], found, len(self.index))
        needed = (found < len(self.index)).any(axis=0)
        return _Line(self.axis, order, index[needed]), found[0, needed], found[1, needed]


class Grid:
    """A product rule, applied to the nodes that `wanted` marks. Warnings must be off around it.

    Attributes
    ----------
    log_total : float
        The logarithm of the integral; not finite if a node had no value.
    error : float
        Its estimated error, which `converge` sets.
    """

    def __init__(
        self,
        target: Target,
        parametrisation: Parametrisation,
        check_functions: Callable[[Array], Array],
        lines: list[_Line],
        wanted: Mask,
    ) -> None:
        self._target, self._parametrisation = target, parametrisation
        self._check_functions = check_functions
        self.lines, self.error = lines, math.inf
        self._log_masses = np.full(wanted.shape, -np.inf)
        tops, sums = [], []
        for rows, points, log_volumes in self._blocks(wanted):
            L = np.where(log_volumes == -np.inf, -np.inf, target.log_density(points) + log_volumes)
            self._log_masses.ravel()[rows] = L
            tops.append(L.max())
            weights = np.exp(L - tops[-1]) if tops[-1] != -np.inf else np.zeros(len(L))
            values = np.vstack([np.ones(len(L)), check_functions(points)])
            sums.append([values @ weights, np.abs(values) @ weights])
        self._top = float(np.max(tops))
        total, absolute = np.tensordot(np.exp(np.array(tops) - self._top), np.array(sums), 1)
        self.log_total = self._top + float(np.log(total[0]))
        self._means, self._magnitudes = total / total[0], absolute / total[0]

    @property
    def is_precise(self) -> bool:
        """Whether it agreed with the rule before it, and left out next to nothing."""
        return self.error <= 2 * (_AGREEMENT + self.rounding())

    def nodes(self) -> tuple[Array, Array]:
        """The points (N, D) that matter, and the logarithms (N,) of their volumes."""
        _, points, log_volumes = zip(*self._blocks(self._heavy()), strict=True)
        return np.vstack(points), np.concatenate(log_volumes)

    def _heavy(self) -> Mask:
        return self._log_masses >= self._top - _DEPTH  # the depth may be lost in rounding

    def _blocks(self, wanted: Mask) -> Iterator[tuple[Index, Array, Array]]:
        rules = [line.rule() for line in self.lines]
        chosen = np.flatnonzero(wanted)
        for start in range(0, len(chosen), _BLOCK):
            rows = chosen[start : start + _BLOCK]
            along = list(zip(rules, np.unravel_index(rows, wanted.shape), strict=True))
            t = np.array([rule[0][index] for rule, index in along]).T
            points, log_volumes = self._parametrisation.place(t, np.zeros(len(t), np.intp))
            yield rows, points, log_volumes + sum(rule[1][index] for rule, index in along)

    def distance(self, other: Grid) -> float:
        sizes = np.maximum(self._magnitudes, np.finfo(float).tiny)
        shift = np.abs(self._means - other._means) / sizes
        return float(np.max([abs(self.log_total - other.log_total), *shift]))

    def rounding(self) -> float:
        return _EPSILON * (64 + 4 * abs(self._top))

    def cut_off(self) -> float:
        """The share of the mass at the ends of fading axes, which bounds what lies beyond."""
        ends = (
            self._log_masses.compress((line.index == 0) | (line.index == line.order - 1), axis=a)
            for a, line in enumerate(self.lines)
            if line.axis.kind == "fading"
        )
        return float(sum(np.exp(L - self.log_total).sum() for L in ends))

    def squared_steps(self) -> Array:
        """The squared step along each axis, in standard deviations of the highest peak."""
        L = self._log_masses
        peak = np.unravel_index(L.argmax(), L.shape)
        result = np.zeros(L.ndim)
        for a, at in enumerate(peak):
            line = np.moveaxis(L, a, -1)[peak[:a] + peak[a + 1 :]]
            drops = self._top - line[max(at - 1, 0) : at + 2]
            result[a] = drops[np.isfinite(drops)].sum()
        return result

    def refined(self, orders: list[int], budget: int) -> tuple[Grid, float] | None:
        """The rule of higher orders, and the log of the mass left out; None if it is too large."""
        L, axes = self._log_masses, range(self._log_masses.ndim)
        live = self._heavy()
        if not live.all():  # a second peak may hide between light nodes
            live |= L + sum(overshoot(L, a, at_ends=True) for a in axes) > self._top - _DEPTH
        left_out = self._top + float(np.log(np.exp(L[~live] - self._top).sum()))
        finer = [
            line.refined(order, np.asarray(live.any(axis=tuple(b for b in axes if b != a))))
            for a, (line, order) in enumerate(zip(self.lines, orders, strict=True))
        ]
        lines = [line for line, _, _ in finer]
        if math.prod(len(line.index) for line in lines) > _SPARSENESS * budget:
            return None
        for a, (_, below, above) in enumerate(finer):
            live = np.concatenate([live, np.zeros_like(live.take([0], axis=a))], axis=a)
            live = live.take(below, axis=a) | live.take(above, axis=a)
        if np.count_nonzero(live) > budget:
            return None
        grid = Grid(self._target, self._parametrisation, self._check_functions, lines, live)
        return grid, left_out


def converge(
    target: Target,
    parametrisation: Parametrisation,
    check_functions: Callable[[Array], Array],
    budget: int,
) -> Grid | None:
    """The first rule that agrees with the one before, or else the last within `budget` nodes.

    They must agree on the integral, and on the means of smooth `check_functions` (k, n).
    None if no two rules could be compared, or if the density has no value at some node.
    """
    axes = parametrisation.axes
    orders = [_FIRST_ORDER[len(axes)] * (1 if axis.kind == "polar" else 2) for axis in axes]
    lines = [_Line(axis, n, np.arange(n)) for axis, n in zip(axes, orders, strict=True)]
    grid = Grid(target, parametrisation, check_functions, lines, np.ones(orders, bool))
    goal = _RESOLVED if len(axes) < 5 else _ROUGHLY_RESOLVED
    best, left_out, before = None, -np.inf, math.inf
    while math.isfinite(grid.log_total):
        squares = grid.squared_steps()
        zooming = best is None and squares.max() > _UNRESOLVED
        factors = np.sqrt(squares / goal).clip(1, _ZOOM) if zooming else [_GROWTH] * len(axes)
        orders = [math.ceil(n * factor) for n, factor in zip(orders, factors, strict=True)]
        finer = grid.refined(orders, budget) if max(orders) <= _MAX_ORDER else None
        if finer is None:
            return best
        coarse, grid, left_out = grid, finer[0], np.logaddexp(left_out, finer[1])
        if zooming:
            continue
        distance = grid.distance(coarse)
        if math.isnan(distance):
            return None
        agreed = distance <= _AGREEMENT + grid.rounding()
        # Short of agreement, the errors may fall as slowly as a power of the order.
        truncation = distance if agreed or distance < before / 10 else 5 * distance
        lost = float(np.exp(left_out - grid.log_total)) + grid.cut_off()
        best, before, grid.error = grid, distance, truncation + lost + grid.rounding()
        if agreed:
            require_digits(grid.log_total)
            return best
    return None


def overshoot(values: Array, axis: int, at_ends: bool) -> Array:
    """How far a smooth function may rise above its values on a grid, between them on one axis.

    It does so only beside a local maximum. A parabola through evenly spaced values gains at most a
    quarter of the larger drop to a neighbour; half allows for other spacings and shapes.
    """
    values = np.moveaxis(values, axis, 0)
    with np.errstate(invalid="ignore"):
        rise = values[1:] - values[:-1]
    rise[~np.isfinite(rise)] = 0
    result = np.zeros(values.shape)
    left, right = rise[:-1], -rise[1:]
    result[1:-1] = np.maximum(left, right) * (np.minimum(left, right) >= 0)
    if at_ends:
        result[0], result[-1] = np.maximum(-rise[0], 0), np.maximum(rise[-1], 0)
    return np.moveaxis(result, 0, axis) / 2
