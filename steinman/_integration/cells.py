"""Boxes of parameters, and the Gauss rules on them."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.polynomial import legendre

from steinman._base.types import Array, Mask
from steinman._integration.parametrisation import Index

# Probes lie this far inside a cell, so that a boundary along its very edge does not cut it.
INSET = 1e-12


@dataclass(frozen=True)
class Table:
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
class Cells(Table):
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
class Rule:
    """The Gauss-Legendre rule with m nodes on [0, 1]."""

    nodes: Array
    weights: Array
    probes: Array  # (m + 2,): the nodes and both ends
    last_terms: Array  # (m, 2): from values to the two highest Legendre coefficients
    ends: Array  # (m, 2): from values to those of their polynomial at both ends


@cache
def gauss_rule(order: int) -> Rule:
    x, w = legendre.leggauss(order)
    coefficients = np.linalg.inv(legendre.legvander(x, order - 1)).astype(float)
    ends = legendre.legvander([-1, 1], order - 1) @ coefficients
    nodes = (x + 1) / 2
    return Rule(nodes, w / 2, np.r_[INSET, nodes, 1 - INSET], coefficients[-2:].T, ends.T)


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
