"""Boxes of parameters, the Gauss-Legendre rules on them, and their cuts at a region's boundary."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.polynomial import legendre

from steinman._base.types import Array, Mask
from steinman._geometry.manifold import Manifold
from steinman._geometry.parametrisation import Index, Parametrisation
from steinman._geometry.zero_set import find_roots
from steinman._integration.grid import overshoot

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
