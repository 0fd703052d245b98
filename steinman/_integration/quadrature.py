"""Adaptive tensor Gauss quadrature, and rejection sampling from its cells.

A sharp density is zero to rounding at almost every node, but its logarithm stays smooth. So cells
are split where the logarithm may hide a peak, and then where the integrand is not yet a polynomial.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter

from steinman._base.errors import InputError
from steinman._base.types import Array, Mask
from steinman._geometry.parametrisation import Index
from steinman._integration.cells import (
    INSET,
    INSIDE,
    OUTSIDE,
    Cells,
    Integrand,
    MeasuredCells,
    gauss_rule,
)
from steinman._integration.grid import overshoot
from steinman._integration.target import Expectation, not_integrable, require_digits, undefined


@dataclass(frozen=True)
class _QuadratureSettings:
    order: int  # nodes along an axis while refining
    final_order: int  # and for the result; the two rules' difference measures the error
    smooth: float  # the error sought in a cell where the rule converges exponentially
    rough: float  # and in one that a boundary cuts, where it may not
    nodes: int  # the most to spend, which take a few seconds


_SETTINGS = {
    1: _QuadratureSettings(20, 26, 1e-16, 1e-14, 10**6),
    2: _QuadratureSettings(14, 18, 1e-15, 1e-12, 4 * 10**6),
    3: _QuadratureSettings(12, 14, 1e-11, 1e-8, 6 * 10**6),
}
# Overlapping patches have weights with few derivatives, so further digits come slowly.
_ATLAS_TOLERANCE = 1e-11
# The share of the nodes that the functions may ask for. One that is rounding noise wants them all.
_FUNCTION_SHARE = 0.15
# A rise of the log-integrand by less than this between nodes hides no peak.
_HIDDEN_RISE = 2.0
# Cells are not split below this width relative to their position, where nodes would coincide.
_NARROWEST = 1e-12
# A cell is halved at most this often, which resolves a singularity as strong as t^(−0.8).
_ROUNDS = 200
# Regions and holes narrower than this, in parameters, are not searched for.
_SMALLEST_FEATURE = 1e-7
# Endless axes are logarithmic; beyond this, squares of squares of the points overflow.
_FURTHEST = 64.0
# So much of the mass at infinity, or at one point, means that the integral diverges.
_DIVERGENT = 1e-3
# This far outside a cell with gaps lies one that is wide enough for its own gaps to count.
_BEYOND = 1e-5
# The integrand has died out where it is this many nats below the integral.
_DIED_OUT = 25.0
# The envelope's clearance above what the nodes suggest, in nats.
_CLEARANCE = 0.05
# Cells this many nats below the highest would not be drawn from in a lifetime.
_NEGLIGIBLE = 45.0
# Nodes this many nats below the heaviest stay negligible under any modest reweighting.
_LIGHT = 40.0
# Proposals made at once, which bounds the memory.
_MAX_PROPOSALS = 2**16
# An envelope that has been raised this often, or accepts this rarely, does not fit the density.
_MAX_REPAIRS, _MIN_ACCEPTANCE = 30, 1e-3
_EPSILON = float(np.finfo(float).eps)


class Quadrature:
    """The cells that resolve an integrand. Floating-point warnings must be off around its use.

    A `tolerance` stops the refinement short of full precision, and a `budget_divisor` above 1
    allows it fewer nodes.
    """

    def __init__(
        self, integrand: Integrand, tolerance: float = 0.0, budget_divisor: float = 1.0
    ) -> None:
        self.integrand = integrand
        self._manifold = integrand.target.manifold
        self._settings = _SETTINGS[integrand.dim]
        self._budget = int(self._settings.nodes / budget_divisor)
        self._tolerance = max(
            tolerance,
            self._settings.smooth,
            0 if integrand.parametrisation.smooth else _ATLAS_TOLERANCE,
        )
        self._edges = [list(axis.edges) for axis in integrand.parametrisation.axes]
        self.rule = gauss_rule(self._settings.order)
        self.cells = self._refine()

    @property
    def log_total(self) -> float:
        """The logarithm of the integral."""
        return self._integrals[0]

    @property
    def error(self) -> float:
        """The estimated error of `log_total`."""
        return self._integrals[1]

    @property
    def expectation(self) -> Expectation:
        """The means of the integrand's functions."""
        return self._integrals[2]

    def nodes(self) -> tuple[Array, Array]:
        """The points (N, D) that matter, and the logarithms (N,) of their volumes."""
        points, log_masses = self.integrand.nodes(self.cells, self.rule)
        kept = log_masses > log_masses.max() - _LIGHT
        return points[kept], log_masses[kept] - self.integrand.target.log_density(points[kept])

    @cached_property
    def _integrals(self) -> tuple[float, float, Expectation]:
        cells = self.cells
        top, scale, magnitude = _scales(cells)
        shares = np.nan_to_num(scale * cells.absolute / magnitude).max(axis=1)
        kept = shares > self._tolerance / 1000
        fine = self.integrand.measure(cells[kept], gauss_rule(self._settings.final_order))
        fine_scale = np.exp(fine.shift - top)[:, None]
        totals = fine_scale * fine.total
        absolute = (fine_scale * fine.absolute).sum(axis=0)

        # At a singularity both rules err alike, so their difference alone would be too small.
        error = 4 * np.abs(totals - (scale * cells.total)[kept]).sum(axis=0)
        decay = np.minimum(np.nan_to_num(cells.tail / cells.absolute[..., None]), 1)
        error += (scale * (cells.tail * np.where(_across(cells), 1, decay)).sum(axis=2)).sum(axis=0)
        error += (scale * cells.absolute)[~kept].sum(axis=0)
        error += sum(self._rim(cells, scale, *end) for end in self._ends()) * _FURTHEST
        unseen = np.exp(np.minimum(cells.ceiling - top, 0))[_hiding(cells)].sum()
        unseen += (scale * cells.absolute)[cells.unresolved.any(axis=1), 0].sum()
        error += absolute * (unseen / absolute[0] + _noise(top))
        if not np.isfinite(totals).all():
            raise InputError("The function is NaN or infinite where the density is not negligible.")
        total = totals.sum(axis=0)
        means, error, absolute = total / total[0], error / total[0], absolute / total[0]
        expectation = Expectation(means[1:], error[1:] + np.abs(means[1:]) * error[0], absolute[1:])
        return top + float(np.log(total[0])), float(error[0]), expectation

    def _refine(self) -> MeasuredCells:
        sheets = self.integrand.parametrisation.sheets
        cells = self.integrand.measure(Cells.grid(self._edges, sheets), self.rule)
        budget = self._budget // len(self.rule.nodes) ** self.integrand.dim
        allowance = budget * _FUNCTION_SHARE
        for _ in range(_ROUNDS):
            need, for_density = self._need(cells, with_functions=allowance > 0)
            if not (need > 1).any():
                need, for_density = self._need_at_faces(cells), np.ones(len(cells), bool)
            worst = need.max(axis=1)
            axes = (need > 1) & (need >= worst[:, None] / 100)
            # When the budget runs short, it goes to the worst cells.
            order = np.argsort(-worst)[: np.count_nonzero(worst > 1)]
            cost = 2 ** axes[order].sum(axis=1)
            affordable = np.cumsum(cost) <= budget / 3
            chosen = order[affordable]
            allowance -= cost[affordable][~for_density[chosen]].sum()
            fresh = Cells.join([cells[chosen].split(axes[chosen]), *self._extensions(cells)])
            if not len(fresh):
                break
            budget -= len(fresh)
            rest = cells[np.delete(np.arange(len(cells)), chosen)]
            cells = MeasuredCells.join([rest, self.integrand.measure(fresh, self.rule)])
        self._check(cells)
        return cells

    def _need(self, cells: MeasuredCells, with_functions: bool) -> tuple[Array, Mask]:
        """Each cell's error along each axis over what is allowed, and if the density causes it."""
        top, scale, magnitude = _scales(cells)
        unresolved = cells.unresolved
        if top == -np.inf:  # nothing found yet: look in the corners of a region, or everywhere
            anywhere = (
                cells.corner if cells.corner.any() or unresolved.any() else cells.kind != OUTSIDE
            )
            search = (unresolved | anywhere[:, None]) & (cells.width > _SMALLEST_FEATURE)
            return np.where(search, 2.0, 0.0), np.ones(len(cells), bool)

        share = (scale * cells.absolute / magnitude)[..., None]
        tail = (scale / magnitude)[..., None] * cells.tail
        # Gauss's rule is exact for twice the degree, so its relative error is that of the
        # expansion squared.
        allowed = np.sqrt(self._tolerance * np.maximum(share, self._tolerance))
        rough = max(self._settings.rough, self._tolerance)
        allowed = np.where(_across(cells), np.minimum(allowed, rough), allowed)
        ratios = np.nan_to_num(tail / (allowed + 10 * _noise(top) * share))

        potential = np.exp(np.minimum(cells.ceiling - top, 50)) / magnitude[0] * _hiding(cells)
        steep = cells.rise >= cells.rise.max(axis=1, keepdims=True) / 4
        density = np.maximum(ratios[:, 0], steep * potential[:, None] / self._tolerance)
        density[unresolved & (cells.width > _SMALLEST_FEATURE)] = 1 / self._tolerance
        need = np.maximum(density, ratios.max(axis=1)) if with_functions else density
        return need * ~_narrowest(cells), np.asarray((density > 1).any(axis=1))

    def _need_at_faces(self, cells: MeasuredCells) -> Array:
        """The same for a steep step between a face and the first nodes, which both rules miss.

        The line through each cell's heaviest node is extrapolated to the faces, and compared.
        """
        (top, scale, magnitude), rule = _scales(cells), self.rule
        rows, L, shift = np.arange(len(cells)), cells.log_values, cells.shift[:, None]
        peak = np.unravel_index(L.reshape(len(L), -1).argmax(axis=1), L.shape[1:])
        log_size, need = np.log(cells.width).sum(axis=1, keepdims=True), np.zeros(cells.low.shape)
        for a in range(self.integrand.dim):
            line = np.exp(np.moveaxis(L, 1 + a, -1)[(rows, *peak[:a], *peak[a + 1 :])] - shift)
            u = np.repeat(rule.nodes[np.column_stack(peak)][:, None], 2, axis=1)
            u[..., a] = rule.probes[[0, -1]]
            t = (cells.low[:, None] + cells.width[:, None] * u).reshape(2 * len(cells), -1)
            faces = self.integrand.evaluate(t, np.repeat(cells.sheet, 2))[1].reshape(-1, 2)
            gaps = np.abs(np.exp(faces + log_size - shift) - line @ rule.ends)
            missed = rule.nodes[0] * np.nan_to_num(gaps, posinf=0).sum(axis=1)
            expected = np.abs(line @ rule.last_terms).sum(axis=1) + INSET + _noise(top)
            is_step = (missed > expected) & (cells.kind == INSIDE)
            need[:, a] = np.where(is_step, scale[:, 0] * missed / magnitude[0], 0.0)
        return np.asarray(need * ~_narrowest(cells) / max(self._settings.rough, self._tolerance))

    def _ends(self) -> list[tuple[int, int]]:
        """The axis and the side of each end that the manifold runs on past."""
        axes = self.integrand.parametrisation.axes
        return [(a, side) for a, axis in enumerate(axes) for side in (0, 1) if axis.endless[side]]

    def _rim(self, cells: MeasuredCells, scale: Array, a: int, side: int) -> Array:
        """The integrand (j,) at one end of the box."""
        touching = cells.low[:, a] + side * cells.width[:, a] == self._edges[a][-side]
        result: Array = (scale * cells.rim[:, :, a, side])[touching].sum(axis=0)
        return result

    def _extensions(self, cells: MeasuredCells) -> list[Cells]:
        """Double the box at each endless end where the integrand has not died out."""
        top, scale, magnitude = _scales(cells)
        slabs = []
        for a, side in self._ends():
            rim, end = self._rim(cells, scale, a, side) / magnitude, self._edges[a][-side]
            if abs(end) >= _FURTHEST:
                if rim[0] > _DIVERGENT:
                    raise not_integrable(self._manifold, "it does not decay fast enough far out")
            elif top == -np.inf or (rim > self._tolerance).any():
                edges = [*self._edges[:a], sorted([end, 2 * end]), *self._edges[a + 1 :]]
                slabs.append(Cells.grid(edges, self.integrand.parametrisation.sheets))
                self._edges[a] = sorted([*self._edges[a], 2 * end])
        return slabs

    def _check(self, cells: MeasuredCells) -> None:
        top, scale, magnitude = _scales(cells)
        if top == -np.inf:
            raise InputError(
                f"The density is zero wherever it was evaluated on {self._manifold!r}. The region "
                "may be empty, or the density may underflow; give its logarithm in closed form."
            )
        share = (scale * cells.absolute / magnitude)[:, 0]
        broken = cells[cells.broken & (share > _DIVERGENT**2)]
        if len(broken):
            points, _ = self.integrand.evaluate(broken.low + broken.width / 2, broken.sheet)
            raise undefined("log-density", points[0])
        if cells.broken.any():
            self._require_no_mass_beside_gaps(cells[cells.broken], top + np.log(magnitude[0]))
        pinpoint = (_narrowest(cells) | (cells.width < 2.0 ** (10 - _ROUNDS))).any(axis=1)
        if share[pinpoint].sum() > _DIVERGENT:
            raise not_integrable(self._manifold, "it has a pole, or a peak too sharp for float64")
        require_digits(top)

    def _require_no_mass_beside_gaps(self, broken: Cells, log_total: float) -> None:
        """A formula may lack a value only where the density has died out before.

        Halving leaves the edge of a gap at a face or in a thin cell, so look beyond the faces too.
        """
        dim, probes = self.integrand.dim, self.rule.probes
        wider = Cells(broken.low - _BEYOND, broken.width + 2 * _BEYOND, broken.sheet)
        points, L = self.integrand.evaluate(*wider.spread([probes] * dim))
        is_inside = self._manifold._is_interior(points)
        has_mass = is_inside & np.isfinite(L) & (log_total - _DIED_OUT < L)
        beside = maximum_filter(has_mass.reshape(-1, *[len(probes)] * dim), (1, *[3] * dim))
        gaps = beside.ravel() & is_inside & ~(np.inf > L)
        if gaps.any():
            raise undefined("log-density", points[gaps.argmax()])


def _scales(cells: MeasuredCells) -> tuple[float, Array, Array]:
    """A common unit exp(top), each cell's unit (c, 1) in it, and the integrals (j,) of |f|p."""
    top = float(cells.shift.max())
    scale = np.nan_to_num(np.exp(cells.shift - top))[:, None]
    return top, scale, np.nansum(scale * cells.absolute, axis=0)


def _across(cells: MeasuredCells) -> Mask:
    """The axes (c, 1, dim) along which a cut cell's integrand has kinks, at corners of the cut."""
    kind = cells.kind[:, None, None]
    result: Mask = (kind >= 0) & (kind != np.arange(cells.low.shape[1]))
    return result


def _hiding(cells: MeasuredCells) -> Mask:
    return cells.ceiling > cells.shift + _HIDDEN_RISE


def _narrowest(cells: Cells) -> Mask:
    return np.asarray(cells.width < _NARROWEST * np.abs(cells.low))


def _noise(log_integrand: float) -> float:
    """The relative rounding error of a sum of exponentials with logarithms of this size."""
    return _EPSILON * (16 + 2 * abs(log_integrand))


def draw_by_rejection(quadrature: Quadrature, size: int, rng: np.random.Generator) -> Array | None:
    """Independent draws (size, D) by rejection; None if no good envelope is found.

    The envelope is constant on a box around each node. A proposal above it raises it, and the
    drawing starts again.
    """
    integrand, rule, cells = quadrature.integrand, quadrature.rule, quadrature.cells
    cells = cells[cells.shift > cells.shift.max() - _NEGLIGIBLE]
    dim, L = integrand.dim, cells.log_values
    highest = L + sum(overshoot(L, 1 + a, at_ends=True) for a in range(dim))
    envelope = maximum_filter(highest, (1, *[3] * dim), mode="nearest") + _CLEARANCE
    starts = np.cumsum(rule.weights) - rule.weights
    log_boxes = sum(np.meshgrid(*[np.log(rule.weights)] * dim, indexing="ij"))

    for _ in range(_MAX_REPAIRS):
        cumulative = np.cumsum(np.exp(envelope + log_boxes - envelope.max()))
        accepted: list[Array] = []
        found = proposed = 0
        while found < size:
            count = min(
                _MAX_PROPOSALS, 64 + int(1.2 * (size - found) * (proposed + 2) / (found + 1))
            )
            box = np.searchsorted(cumulative, cumulative[-1] * rng.random(count), side="right")
            cell, *node = np.unravel_index(box, envelope.shape)
            nodes = np.column_stack(node)
            u = starts[nodes] + rule.weights[nodes] * rng.random((count, dim))
            points, log_values = _evaluate(integrand, cells, cell, u)
            excess = log_values - envelope.ravel()[box]
            over = excess > 0
            if over.any():
                lift = np.zeros(len(cells))
                np.maximum.at(lift, cell[over], excess[over] + np.log(2))
                envelope += lift.reshape(-1, *[1] * dim)
                break
            keep = excess > -rng.exponential(size=count)
            keep &= integrand.target.manifold._contains(points)
            accepted.append(points[keep])
            found, proposed = found + int(keep.sum()), proposed + count
            if proposed > _MAX_PROPOSALS and found < _MIN_ACCEPTANCE * proposed:
                return None
        else:
            return np.vstack(accepted)[:size]
    return None


def _evaluate(
    integrand: Integrand, cells: MeasuredCells, cell: Index, u: Array
) -> tuple[Array, Array]:
    """The points and the log-integrand at positions u (n, dim) in the unit cubes of cells."""
    low, width = cells.low[cell], cells.width[cell]
    sheet, kind = cells.sheet[cell], cells.kind[cell]
    t, log_size = low + width * u, np.log(width).sum(axis=1)
    cut = np.flatnonzero(kind >= 0)
    if len(cut):
        along = np.eye(integrand.dim, dtype=bool)[kind[cut]]
        start, extent = np.where(along, low[cut], t[cut]), along * width[cut]
        moved, log_slope = integrand.inside_lines(start, extent, sheet[cut], u[cut][along, None])
        t[cut] = start + extent * moved
        log_size[cut] += log_slope[:, 0]
    points, log_values = integrand.evaluate(t, sheet)
    return points, np.where(log_values < np.inf, log_values + log_size, -np.inf)
