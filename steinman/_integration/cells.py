"""Boxes of parameters, their cuts at a region's boundary, and Gauss-Legendre rules on them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cache, reduce
from typing import Any, Self

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from steinman._base.blocks import CACHE, block_rows
from steinman._base.types import Array, Mask
from steinman._geometry.manifold import Manifold
from steinman._geometry.parametrisation import Index, Parametrisation
from steinman._geometry.zero_set import find_roots
from steinman._integration.grid import overshoot
from steinman._integration.target import Target, undefined

# Probes lie this far inside a cell, so that a boundary along its very edge does not cut it.
INSET = 1e-12
# What a cell can be, other than cut along one of its axes 0, 1, ….
INSIDE, OUTSIDE = -1, -2


@dataclass(frozen=True)
class CellTable:
    """Arrays with one row a cell, which are selected and joined together."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def join(cls, tables: Sequence[Self]) -> Self:
        columns = ([getattr(table, field.name) for table in tables] for field in fields(cls))
        return cls(*(np.concatenate(column) for column in columns))


@dataclass(frozen=True)
class Cells(CellTable):
    low: Array  # (c, dim)
    width: Array  # (c, dim)
    sheet: Index  # (c,)

    @staticmethod
    def grid(edges: Sequence[Sequence[float]], sheets: int) -> Cells:
        boxes = np.array(list(itertools.product(*map(itertools.pairwise, edges))))
        boxes, sheet = np.tile(boxes, (sheets, 1, 1)), np.repeat(np.arange(sheets), len(boxes))
        return Cells(boxes[..., 0], boxes[..., 1] - boxes[..., 0], sheet)

    def split(self, axes: Mask) -> Cells:
        """Halve each cell along the axes marked for it in (c, dim)."""
        low, width, sheet = self.low, self.width, self.sheet
        for a in range(low.shape[1]):
            rows = np.concatenate([np.arange(len(low)), np.flatnonzero(axes[:, a])])
            count = len(low)
            low, width, sheet, axes = low[rows], width[rows], sheet[rows], axes[rows]
            width[axes[:, a], a] /= 2
            low[count:, a] += width[count:, a]
        return Cells(low, width, sheet)

    def spread(self, units: Sequence[Array]) -> tuple[Array, Index]:
        """The parameters (c·N, dim) and sheets of a grid on [0, 1]^dim, laid in each cell."""
        grid = np.stack(np.meshgrid(*units, indexing="ij")).reshape(len(units), 1, -1)
        t = self.low.T[:, :, None] + self.width.T[:, :, None] * grid
        return t.reshape(len(units), -1).T, np.repeat(self.sheet, grid.shape[-1])


@dataclass(frozen=True)
class GaussLegendreRule:
    """The Gauss-Legendre rule with m nodes on [0, 1]."""

    nodes: Array
    weights: Array
    probes: Array  # (m + 2,): the nodes and both ends
    last_terms: Array  # (m, 2): from values to the two highest Legendre coefficients
    ends: Array  # (m, 2): from values to those of their polynomial at both ends


@cache
def gauss_rule(order: int) -> GaussLegendreRule:
    x, w = legendre.leggauss(order)
    coefficients = np.linalg.inv(legendre.legvander(x, order - 1)).astype(float)
    ends = legendre.legvander([-1, 1], order - 1) @ coefficients
    nodes = (x + 1) / 2
    return GaussLegendreRule(
        nodes, w / 2, np.r_[INSET, nodes, 1 - INSET], coefficients[-2:].T, ends.T
    )


@dataclass(frozen=True)
class Boundary:
    """The inequalities of a manifold, as functions of the parameters."""

    manifold: Manifold
    parametrisation: Parametrisation

    def margins(self, t: Array, sheet: Index) -> Array:
        """The inequalities (k, n). One that is undefined does not hold."""
        values = self.manifold._margins(self.parametrisation.place(t, sheet)[0])
        return np.where(np.isnan(values), -1.0, values)

    def classify(self, cells: Cells, rule: GaussLegendreRule) -> tuple[Index, Mask, Mask]:
        """How the boundary meets each cell.

        Returns the kind of each cell (c,): `INSIDE`, `OUTSIDE`, or an axis whose lines cross each
        boundary at most once. Then the axes (c, dim) along which a cell must be split because the
        grid may miss a part of the boundary, and the cells (c,) that several boundaries cross.
        """
        count, dim = cells.low.shape
        if not self.manifold._inequalities():
            return np.full(count, INSIDE), np.zeros((count, dim), bool), np.zeros(count, bool)
        h = self.margins(*cells.spread([rule.probes] * dim))
        h = h.reshape(len(h), count, *[len(rule.probes)] * dim)
        grid = tuple(range(2, 2 + dim))
        holds = h > 0
        always, never = holds.min(axis=grid), ~holds.max(axis=grid)
        active = ~always & ~never  # (k, c)

        # An island can hide between the probes beside a maximum of h, and a hole beside a minimum.
        rises = [np.where(holds, _rise(-h, a, rule), _rise(h, a, rule)) for a in grid]
        hiding = ~active & ((sum(rises) - np.abs(h)).max(axis=grid) > 0)
        rise = np.stack([r.max(axis=grid) for r in rises], axis=-1)
        unresolved = (hiding[..., None] & (rise >= rise.max(axis=-1, keepdims=True) / 4)).any(
            axis=0
        )

        slope = np.stack([np.abs(np.diff(h, axis=a)).mean(axis=grid) for a in grid], axis=-1)
        share = np.nan_to_num(slope / slope.sum(axis=-1, keepdims=True))
        crossings = [np.diff(holds, axis=a).sum(axis=a, keepdims=True).max(axis=grid) for a in grid]
        grazing = np.array(rises) > np.abs(h)  # (dim, k, c, grid)
        grazes = grazing.reshape(dim, len(h), count, -1).max(axis=3) & active
        repeated = ((np.array(crossings) > 1) | grazes).max(axis=1).T  # (c, dim)
        kind = ((share * active[..., None]).sum(axis=0) - len(h) * repeated).argmax(axis=1)
        unresolved[repeated.all(axis=1)] = True
        for a in range(dim):
            # A lobe of the region can also poke through a face that the lines end on, between them.
            faces = np.take(grazing, [0, -1], axis=3 + a).reshape(dim, len(h), count, -1)
            unresolved |= (faces.max(axis=3) & active & (kind == a)).max(axis=1).T

        kind[~active.any(axis=0)] = INSIDE
        kind[never.any(axis=0)] = OUTSIDE
        unresolved[(never & ~hiding).any(axis=0)] = False
        return kind, unresolved, (kind >= 0) & (active.sum(axis=0) > 1)

    def clip(self, start: Array, extent: Array, sheet: Index) -> tuple[Array, Array]:
        """The first u, and the length, of the inner part of each line start + u·extent, 0 ≤ u ≤ 1.

        `start` and `extent` are (n, dim).
        """
        start, extent = start + INSET * extent, (1 - 2 * INSET) * extent
        first, last = self.margins(start, sheet), self.margins(start + extent, sheet)
        possible = ((first > 0) | (last > 0)).all(axis=0)
        k, line = np.nonzero(((first > 0) != (last > 0)) & possible)

        def along(u: Array, rows: Index) -> Array:
            n = line[rows]
            values = self.margins(start[n] + u[:, None] * extent[n], sheet[n])
            own: Array = values[k[rows], np.arange(len(rows))]
            return own

        roots = np.zeros(first.shape)
        roots[k, line] = INSET + (1 - 2 * INSET) * find_roots(along, first[k, line], last[k, line])
        low = np.where(first > 0, 0.0, roots).max(axis=0)
        high = np.where(last > 0, 1.0, roots).min(axis=0)
        return low, np.where(possible, np.maximum(high - low, 0), 0)


def _rise(h: Array, axis: int, rule: GaussLegendreRule) -> Array:
    """How far h may rise above its values at the probes, between them along one axis."""
    result = overshoot(h, axis, at_ends=False)
    near, far = rule.nodes[:2]
    for order in (slice(None), slice(None, None, -1)):
        # The parabola through the three probes at an end may turn before the first node.
        h0, h1, h2 = np.moveaxis(h, axis, 0)[order][:3]
        slope = (h1 - h0) / near
        bend = ((h2 - h1) / (far - near) - slope) / far
        turns = (slope <= 0) & (slope > bend * near)
        np.moveaxis(result, axis, 0)[order][0] = np.where(turns, -bend * near**2, 0)
    return result


# In a cell this narrow, rounding can put a node on a singular point of the density.
_NARROW = 1e-6
# A step this long, in parameters, lifts a double zero clear of rounding.
_NUDGE = 1e-6
# Further out on an endless axis, a formula may overflow where the density is negligible.
_NEAR = 2.0
# A node with less than this share of its cell's largest weight counts for nothing.
_WEIGHTLESS = 1e-30


@dataclass(frozen=True)
class MeasuredCells(Cells):
    """Cells, with integrals of the density times j = 1 + k functions, the first being 1.

    Integrals and errors are in units of exp(shift), which differs from cell to cell.
    """

    kind: Index  # (c,), as from Boundary.classify
    unresolved: Mask  # (c, dim), likewise
    corner: Mask  # (c,), likewise
    shift: Array  # (c,)
    log_values: Array  # (c, m, …, m): the integrand over the unit cube
    total: Array  # (c, j)
    absolute: Array  # (c, j): the integral of the absolute value
    tail: Array  # (c, j, dim): the size of the last terms of the expansion along each axis
    rim: Array  # (c, j, dim, 2): the integrand over the outermost nodes, for a unit of that axis
    rise: Array  # (c, dim): how far the log-integrand may rise between nodes along each axis
    ceiling: Array  # (c,): the log-integrand with that rise, at its highest
    broken: Mask  # (c,): whether a node had no value


class Integrand:
    """A density, and functions to integrate against it, on the box of a parametrisation."""

    def __init__(
        self,
        target: Target,
        parametrisation: Parametrisation,
        function: Callable[[Array], Array] | None = None,
    ) -> None:
        self.target, self.parametrisation, self.function = target, parametrisation, function
        self.boundary = Boundary(target.manifold, parametrisation)
        self.dim = len(parametrisation.axes)
        self._endless = np.array([any(axis.endless) for axis in parametrisation.axes])
        self._crowded: bool | None = None  # settled by the first cell that a boundary cuts
        self._columns = 1
        if function is not None:
            middle = np.array([[np.mean(axis.edges[:2]) for axis in parametrisation.axes]])
            self._columns += len(function(parametrisation.place(middle, np.zeros(1, np.intp))[0]))

    def evaluate(self, t: Array, sheet: Index) -> tuple[Array, Array]:
        """The points (n, D), and the logarithm (n,) of the density times the volume element."""
        points, log_volume = self.parametrisation.place(t, sheet)
        log_density = self.target.log_density(points)
        return points, np.where(log_volume == -np.inf, -np.inf, log_density + log_volume)

    def inside_lines(
        self, start: Array, extent: Array, sheet: Index, u: Array
    ) -> tuple[Array, Array]:
        """Map positions u in [0, 1] onto the inner part of each of n lines start + u·extent.

        Gives the new positions (n, m), and the logarithm of the map's slope, for u (m,) or (n, m).
        If the density is like a fractional power of the distance to the boundary, they crowd
        towards both ends, which makes half-integer powers smooth and softens the others.
        """
        first, length = (column[:, None] for column in self.boundary.clip(start, extent, sheet))
        if self._crowded is None and length.any():
            inner_start = start + first * extent
            self._crowded = self._has_fractional_power(inner_start, length * extent, sheet)
        log_slope = np.zeros(u.shape)
        if self._crowded:
            u, log_slope = np.sin(np.pi / 2 * u) ** 2, np.log(np.pi / 2 * np.sin(np.pi * u))
        return first + length * u, np.log(length) + log_slope

    def _has_fractional_power(self, start: Array, extent: Array, sheet: Index) -> bool:
        near, nearer = 1e-7, 1e-10
        L = [
            self.evaluate(start + u * extent, sheet)[1]
            for u in (near, nearer, 1 - near, 1 - nearer)
        ]
        powers = np.concatenate([L[0] - L[1], L[2] - L[3]]) / np.log(near / nearer)
        powers = powers[np.isfinite(powers)]
        return bool(np.count_nonzero(np.abs(powers - powers.round()) > 0.02) > len(powers) / 10)

    def measure(self, cells: Cells, rule: GaussLegendreRule) -> MeasuredCells:
        step = block_rows(len(rule.nodes) ** self.dim, CACHE._replace(least=1))
        parts = []
        for start in range(0, len(cells), step):
            block = cells[start : start + step]
            if isinstance(block, MeasuredCells):
                kind, unresolved, corner = block.kind, block.unresolved, block.corner
            else:
                kind, unresolved, corner = self.boundary.classify(block, rule)
            groups = [np.flatnonzero(kind == value) for value in np.unique(kind)]
            measured = [
                self._measure(block[g], kind[g], unresolved[g], corner[g], rule) for g in groups
            ]
            parts.append(MeasuredCells.join(measured)[np.argsort(np.concatenate(groups))])
        return MeasuredCells.join(parts)

    def nodes(self, cells: MeasuredCells, rule: GaussLegendreRule) -> tuple[Array, Array]:
        """The rule's points (N, D), and the logarithms (N,) of their masses."""
        dim, parts = self.dim, []
        log_rule = sum(np.meshgrid(*[np.log(rule.weights)] * dim, indexing="ij"))
        for cut in np.setdiff1d(cells.kind, [OUTSIDE]):
            points, L, _ = self._nodes(cells[cells.kind == cut], int(cut), rule)
            across = [a for a in range(dim) if cut >= 0 and a != cut]
            rows = _inner(np.arange(L.size).reshape(L.shape), across, dim).ravel()
            parts.append((points[rows], (_inner(L, across, dim) + log_rule).ravel()))
        points, log_masses = (np.concatenate(column) for column in zip(*parts, strict=True))
        return points, log_masses

    def _measure(
        self, cells: Cells, kind: Index, unresolved: Mask, corner: Mask, rule: GaussLegendreRule
    ) -> MeasuredCells:
        """Measure cells of one kind."""
        count, dim, cut = len(cells), self.dim, int(kind[0])
        grid = tuple(range(-dim, 0))
        points, L, broken = self._nodes(cells, cut, rule)
        shift = L.max(axis=grid)
        weight = np.exp(L - np.where(np.isfinite(shift), shift, 0).reshape(-1, *[1] * dim))
        F = weight[:, None]  # (c, j, m, …, m)
        if self.function is not None:
            F = np.concatenate([F, F * self._function(points, weight)], axis=1)

        tail = np.zeros((count, self._columns, dim))
        across = [a for a in range(dim) if cut >= 0 and a != cut]
        for a in across:
            # A kink between an edge and the first node shows only on the line along that edge.
            lines = np.moveaxis(_inner(F, [b for b in across if b != a], dim), a - dim, -1)
            mismatch = np.abs(lines[..., [0, -1]] - lines[..., 1:-1] @ rule.ends).sum(axis=-1)
            tail[..., a] = rule.nodes[0] * _integrate(mismatch, rule, dim - 1)
        F, L = _inner(F, across, dim), _inner(L, across, dim)

        rim = np.zeros((count, self._columns, dim, 2))
        for a in range(dim):
            lines = np.moveaxis(F, a - dim, -1)
            tail[..., a] += _integrate(np.abs(lines @ rule.last_terms).sum(axis=-1), rule, dim - 1)
            if self._endless[a]:
                for side in (0, 1):
                    layer = _integrate(np.abs(lines[..., -side]), rule, dim - 1)
                    rim[..., a, side] = layer / cells.width[:, a, None]
        rises = [overshoot(L, axis, at_ends=True) for axis in grid]
        highest = (L + sum(rises)).reshape(count, -1)
        peak = np.arange(count), highest.argmax(axis=1)
        rise = np.stack([r.reshape(count, -1)[peak] for r in rises], axis=1)
        total, absolute = _integrate(F, rule, dim), _integrate(np.abs(F), rule, dim)
        return MeasuredCells(
            *(cells.low, cells.width, cells.sheet, kind, unresolved, corner, shift, L),
            *(total, absolute, tail, rim, rise, highest[peak], broken),
        )

    def _nodes(self, cells: Cells, cut: int, rule: GaussLegendreRule) -> tuple[Array, Array, Mask]:
        """The nodes (c·N, D), the log-integrand (c, m, …, m) there, and the cells with gaps in it.

        In a cut cell, the nodes lie on the inner part of each line, and lines run along the edges.
        """
        count, dim = len(cells), self.dim
        units = [rule.nodes if cut < 0 or a == cut else rule.probes for a in range(dim)]
        shape = (count, *map(len, units))
        if cut == OUTSIDE:
            return np.empty((0, 0)), np.full(shape, -np.inf), np.zeros(count, bool)
        t, sheet = cells.spread(units)
        log_size = np.log(cells.width).sum(axis=1).reshape(-1, *[1] * dim)
        if cut != INSIDE:
            start, line_sheet = cells.spread(
                [u if u is rule.probes else np.zeros(1) for u in units]
            )
            extent = np.zeros(start.shape)
            extent[:, cut] = np.repeat(cells.width[:, cut], len(start) // count)
            u, log_lengths = self.inside_lines(start, extent, line_sheet, rule.nodes)
            along = start[:, cut, None] + extent[:, cut, None] * u
            lines = (count, *[len(rule.probes)] * (dim - 1))
            t[:, cut] = np.moveaxis(along.reshape(*lines, -1), -1, 1 + cut).ravel()
            log_size = log_size + np.moveaxis(log_lengths.reshape(*lines, -1), -1, 1 + cut)
        points, L = self.evaluate(t, sheet)
        L = L.reshape(shape) + log_size
        gaps = np.isnan(L) | np.isposinf(L)
        if cut == INSIDE and np.isnan(L).any():
            # Where a density touches zero, rounding can put the argument of a logarithm below it.
            rows = np.flatnonzero(np.isnan(L))
            beside = self.evaluate(t[rows] + _NUDGE * np.sqrt(np.arange(2, 2 + dim)), sheet[rows])
            L.flat[rows[beside[1] < np.inf]] = -np.inf
            gaps &= -np.inf != L
        L[gaps] = -np.inf
        if cut != INSIDE or not gaps.any():
            return points, L, np.zeros(count, bool)
        gaps &= (cells.width.min(axis=1) > _NARROW).reshape(-1, *[1] * dim)
        gaps &= self.target.manifold._is_interior(points).reshape(shape)
        near = gaps.ravel() & (np.abs(t[:, self._endless]) < _NEAR).all(axis=1)
        if near.any():
            raise undefined("log-density", points[near.argmax()])
        return points, L, np.asarray(gaps.reshape(count, -1).any(axis=1))

    def _function(self, points: Array, weight: Array) -> Array:
        """The functions at the nodes, (c, k, m, …, m)."""
        assert self.function is not None
        if not len(points):
            return np.zeros((len(weight), self._columns - 1, *weight.shape[1:]))
        values = np.asarray(self.function(points), dtype=float)
        if not np.isfinite(values).all():
            gaps = ~np.isfinite(values)
            values = np.where(gaps, np.where(weight.ravel() > _WEIGHTLESS, np.nan, 0.0), values)
        return np.moveaxis(values.reshape(-1, *weight.shape), 0, 1)


def _inner(values: NDArray[Any], axes: list[int], dim: int) -> NDArray[Any]:
    """Drop both edge lines along some of the last `dim` axes."""
    return values[(..., *(slice(1, -1) if a in axes else slice(None) for a in range(dim)))]


def _integrate(values: Array, rule: GaussLegendreRule, axes: int) -> Array:
    """Apply the rule along the last axes."""
    return reduce(np.matmul, [rule.weights] * axes, values)
