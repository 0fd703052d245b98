"""Smooth parametrisations of level sets of common shapes, with the volume of the coordinates."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import sympy as sp

from steinman._base.types import Array, Expr, Symbol
from steinman._geometry.parametrisation import (
    Index,
    Parametrisation,
    coordinate,
    product,
    sphere,
)
from steinman._geometry.symbolic import jacobian
from steinman._geometry.zero_set import ZeroSet, find_roots
from steinman._symbolic.compile import Compiled

# Rays, and steps along each, on which a shape is checked to meet every ray exactly once.
_RAYS, _STEPS = 2000, 64
# Points of the set that must lie within the rays' reach. They also give its bounding box.
_PROBES = 1000


def parametrise_zero_set(
    constraints: list[Expr], symbols: Sequence[Symbol], zero_set: ZeroSet | None = None
) -> Parametrisation | None:
    """A graph, a cylinder, a star-shaped surface or a ring; None for a set of another shape."""
    if not constraints:
        return product([coordinate(-math.inf, math.inf)] * len(symbols))
    for constraint in constraints:
        for symbol, gradient in zip(symbols, jacobian([constraint], symbols), strict=True):
            if gradient.is_number and gradient != 0:
                height = sp.expand_mul(symbol - constraint / gradient)
                if not height.has(symbol):
                    return _graph(constraints, constraint, symbols, symbol, height)
    used = [s for s in symbols if any(c.has(s) for c in constraints)]
    if len(used) < len(symbols):
        free = [s for s in symbols if s not in used]
        section = parametrise_zero_set(constraints, used) if len(used) > len(constraints) else None
        order = [[*used, *free].index(s) for s in symbols]
        lines = [coordinate(-math.inf, math.inf)] * len(free)
        return section and product([section, *lines]).mapped(lambda x: x[:, order])
    if len(constraints) > 1 or len(symbols) == 1:
        return None
    zero_set = zero_set or ZeroSet(constraints, symbols)
    if not zero_set.survey.bounded:
        return None
    probes = zero_set.random_points(_PROBES, np.random.default_rng(0))
    probes = np.vstack([probes, zero_set.survey.points])
    shapes = [_Star(zero_set, probes)]
    if len(symbols) == 3:
        shapes += [_Ring(zero_set, probes, axis) for axis in range(3)]
    fitting = (shape for shape in shapes if shape.fits())
    return next((Parametrisation(shape.base.axes, shape.place) for shape in fitting), None)


def _graph(
    constraints: list[Expr], solved: Expr, symbols: Sequence[Symbol], symbol: Symbol, height: Expr
) -> Parametrisation | None:
    """The set on which one coordinate is a function, `height`, of the others."""
    rest = [s for s in symbols if s != symbol]
    others = [sp.expand(c.xreplace({symbol: height})) for c in constraints if c is not solved]
    others = [c for c in others if c.free_symbols]
    base = parametrise_zero_set(others, rest)
    if base is None:
        return None
    function = Compiled([height, *jacobian([height], rest)], rest)
    below = ZeroSet(others, rest) if others else None

    def place(t: Array, sheet: Index) -> tuple[Array, Array]:
        points, log_volume = base.place(t, sheet)
        values = function(points)
        gradient = values[1:].T
        if below is not None:
            gradient = below.tangential(points, gradient)
        stretch = np.log1p(np.einsum("na,na->n", gradient, gradient)) / 2
        return np.insert(points, symbols.index(symbol), values[0], axis=1), log_volume + stretch

    return Parametrisation(base.axes, place, base.sheets)


class _Star:
    """A closed hypersurface that each ray from its centre meets once.

    Where the ray x = origin + ρ·ray meets g = 0, the coarea formula gives the volume element as
    |∇g| / |∇g · ray| times the Jacobian of the map from (parameters, ρ) to x.
    """

    def __init__(self, zero_set: ZeroSet, probes: Array) -> None:
        self.zero_set = zero_set
        self.centre = (probes.min(axis=0) + probes.max(axis=0)) / 2
        self.offsets = probes - self.centre
        half_widths = np.abs(self.offsets).max(axis=0)
        self.reach = 1.5 * half_widths * np.linalg.norm(self.offsets / half_widths, axis=1).max()
        self.base = sphere(zero_set.size - 1)

    def rays(self, u: Array) -> tuple[Array, Array]:
        """The origin and the full extent (n, D) of the ray through each point of the base."""
        return np.broadcast_to(self.centre, u.shape), self.reach * u

    def log_jacobian(self, u: Array, rho: Array, ray: Array) -> Array:
        result: Array = np.log(self.reach).sum() + (len(self.reach) - 1) * np.log(rho)
        return result

    def place(self, t: Array, sheet: Index) -> tuple[Array, Array]:
        u, log_volume = self.base.place(t, sheet)
        origin, ray = self.rays(u)

        def along(rho: Array, rows: Index) -> Array:
            return self.zero_set.values(origin[rows] + rho[:, None] * ray[rows])[:, 0]

        ends = self.zero_set.values(origin)[:, 0], self.zero_set.values(origin + ray)[:, 0]
        rho = find_roots(along, *ends)
        points = origin + rho[:, None] * ray
        normal = self.zero_set.jacobian(points)[:, 0]
        slant = np.linalg.norm(normal, axis=1) / np.abs(np.einsum("na,na->n", normal, ray))
        return points, log_volume + self.log_jacobian(u, rho, ray) + np.log(slant)

    def fits(self) -> bool:
        low, high = np.array([(axis.edges[0], axis.edges[-1]) for axis in self.base.axes]).T
        t = np.random.default_rng(0).uniform(low, high, (_RAYS, len(low)))
        origin, ray = self.rays(self.base.place(t, np.zeros(_RAYS, dtype=np.intp))[0])
        steps = origin + np.linspace(0, 1, _STEPS)[:, None, None] * ray
        g = self.zero_set.values(steps.reshape(-1, self.zero_set.size)).reshape(_STEPS, _RAYS)
        once = (np.diff(g > 0, axis=0).sum(axis=0) == 1).all() and np.isfinite(g).all()
        # A small component can slip between the rays, but part of it faces the other way.
        facing = self.facing(self.zero_set.jacobian(self.centre + self.offsets)[:, 0])
        return bool(once and ((facing > 0).all() or (facing < 0).all()))

    def facing(self, normals: Array) -> Array:
        """∇g · ray at the probes, up to a positive factor."""
        result: Array = np.einsum("na,na->n", normals, self.offsets)
        return result


class _Ring(_Star):
    """A surface around a coordinate axis, met once by each ray from a circle inside it."""

    def __init__(self, zero_set: ZeroSet, probes: Array, axis: int) -> None:
        super().__init__(zero_set, probes)
        self.up = np.eye(3)[axis]
        self.plane = np.delete(np.eye(3), axis, axis=0)
        distances = np.linalg.norm(self.offsets @ self.plane.T, axis=1)
        self.radius = (distances.min() + distances.max()) / 2
        self.base = product([sphere(1), sphere(1)])

    def rays(self, u: Array) -> tuple[Array, Array]:
        outward = u[:, :2] @ self.plane
        # A ray that points inwards must stop short of the axis.
        length = 1 / np.maximum(1 / self.reach.max(), -u[:, 2:3] / (0.999 * self.radius))
        ray = length * (u[:, 2:3] * outward + u[:, 3:] * self.up)
        return self.centre + self.radius * outward, ray

    def log_jacobian(self, u: Array, rho: Array, ray: Array) -> Array:
        length = np.linalg.norm(ray, axis=1)
        result: Array = np.log(rho * length**2 * (self.radius + rho * length * u[:, 2]))
        return result

    def facing(self, normals: Array) -> Array:
        flat = self.offsets @ self.plane.T @ self.plane
        core = self.radius * flat / np.linalg.norm(flat, axis=1, keepdims=True)
        result: Array = np.einsum("na,na->n", normals, self.offsets - core)
        return result
