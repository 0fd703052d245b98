"""Independent draws, by rejection from an envelope over the cells of a quadrature."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter

from steinman._base.types import Array
from steinman._integration.cells import overshoot
from steinman._integration.integrand import Integrand, Measured
from steinman._integration.parametrisation import Index
from steinman._integration.quadrature import Quadrature

# The envelope's clearance above what the nodes suggest, in nats.
_CLEARANCE = 0.05
# Cells this many nats below the highest would not be drawn from in a lifetime.
_NEGLIGIBLE = 45.0
# Proposals made at once, which bounds the memory.
_BLOCK = 2**16
# An envelope that has been raised this often, or accepts this rarely, does not fit the density.
_MAX_REPAIRS, _MIN_ACCEPTANCE = 30, 1e-3


def draw(quadrature: Quadrature, size: int, rng: np.random.Generator) -> Array | None:
    """Points (size, D), or None if no good envelope is found.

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
            count = min(_BLOCK, 64 + int(1.2 * (size - found) * (proposed + 2) / (found + 1)))
            box = np.searchsorted(cumulative, cumulative[-1] * rng.random(count), side="right")
            cell, *node = np.unravel_index(box, envelope.shape)
            nodes = np.column_stack(node)
            u = starts[nodes] + rule.weights[nodes] * rng.random((count, dim))
            points, log_values = _evaluate(integrand, cells, cell, u)
            excess = log_values - envelope.ravel()[box]
            if (over := excess > 0).any():
                lift = np.zeros(len(cells))
                np.maximum.at(lift, cell[over], excess[over] + np.log(2))
                envelope += lift.reshape(-1, *[1] * dim)
                break
            keep = (excess > -rng.exponential(size=count)) & integrand.target.manifold._contains(
                points
            )
            accepted.append(points[keep])
            found, proposed = found + int(keep.sum()), proposed + count
            if proposed > _BLOCK and found < _MIN_ACCEPTANCE * proposed:
                return None
        else:
            return np.vstack(accepted)[:size]
    return None


def _evaluate(integrand: Integrand, cells: Measured, cell: Index, u: Array) -> tuple[Array, Array]:
    """The points and the log-integrand at positions u (n, dim) in the unit cubes of cells."""
    low, width, sheet, kind = (
        cells.low[cell],
        cells.width[cell],
        cells.sheet[cell],
        cells.kind[cell],
    )
    t, log_size = low + width * u, np.log(width).sum(axis=1)
    cut = np.flatnonzero(kind >= 0)
    if len(cut):
        along = np.eye(integrand.dim, dtype=bool)[kind[cut]]
        start, extent = np.where(along, low[cut], t[cut]), along * width[cut]
        first, length = integrand.boundary.clip(start, extent, sheet[cut])
        crowded, log_slope = integrand.crowd(u[cut][along])
        t[cut] = start + extent * (first + length * crowded)[:, None]
        log_size[cut] += np.log(length) + log_slope
    points, log_values = integrand.evaluate(t, sheet)
    return points, np.where(log_values < np.inf, log_values + log_size, -np.inf)
