"""The points of a manifold as arrays of coordinates, apart from any metric."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base import limits
from steinman._base.errors import InputError, RowError
from steinman._base.types import Array, Expr, Mask, Matrix, Symbol

if TYPE_CHECKING:
    from steinman._geometry.zero_set import ZeroSet
    from steinman._symbolic.compile import Compiled

# A point this near, as a share of the manifold's size, was rounded when it was written down.
ROUNDING_TOLERANCE = 0.01
# Periodicity is tried at this many points, and holds to this tolerance where it holds at all.
_PROBES = 16
_PERIODIC = 1e-8


def finite_rows(array: Array) -> Mask:
    """Which entries along the first axis hold neither NaN nor infinity."""
    return np.asarray(np.isfinite(array).all(axis=tuple(range(1, array.ndim))))


def refuse_rows(bad: Mask, first_row: int, reason: str) -> None:
    """Raise an `InputError` that names the first of the bad rows, if there is one."""
    if bad.any():
        raise RowError.at(first_row + int(bad.argmax()), reason)


class PointSet:
    """The part of a `Manifold` that needs no metric: which points it has, and how they are held."""

    dim: int
    shape: tuple[int, ...]
    _dimension: Symbol = None  # what stands for the dimension, where that is left open
    _is_positive_definite = False  # whether the points are symmetric positive definite matrices

    @cached_property
    def coords(self) -> Matrix:
        """The coordinates: a sympy Matrix of real symbols in the shape of a point."""
        import sympy as sp

        limits.SYMBOLS.check(self._size, "A point of this manifold needs")
        if len(self.shape) == 2:
            return sp.ImmutableMatrix(*self.shape, lambda i, j: sp.Symbol(f"x{i}_{j}", real=True))
        return sp.ImmutableMatrix([sp.Symbol(f"x{i}", real=True) for i in range(self._size)])

    def constraints(self) -> list[Expr]:
        """The equations that define the manifold in its coordinates.

        Returns
        -------
        list of sympy expressions
            Each is zero on the manifold. There are none if the coordinates are free.
        """
        return []

    def __getstate__(self) -> dict[str, Any]:
        # What was compiled is cheaper to rebuild on demand than on loading.
        return {k: v for k, v in vars(self).items() if not k.startswith(("_compiled", "_cache"))}

    def _require_dimension(self) -> None:
        if self._dimension is not None:
            raise InputError(
                f"{self!r} has a symbolic dimension, which only a Model and its domains take. "
                "Give it a number here."
            )

    @property
    def _size(self) -> int:
        """D, the number of coordinates."""
        return math.prod(self.shape)

    @cached_property
    def _symbols(self) -> tuple[Symbol, ...]:
        """The coordinates, flattened row by row."""
        return tuple(self.coords)

    @cached_property
    def _cache(self) -> dict[str, Any]:
        """Room for what other modules work out about this manifold. It is not pickled."""
        return {}

    # Angles

    @property
    def _periods(self) -> tuple[float | None, ...]:
        """The period of each coordinate that is an angle, and None for the others."""
        return (None,) * self._size

    @property
    def _ranges(self) -> list[tuple[float, float]]:
        """The ends of each coordinate, if all are free. An angle runs through one period."""
        return [(-p / 2, p / 2) if p else (-math.inf, math.inf) for p in self._periods]

    def _embed(self, points: Array) -> Array:
        """Points (n, D) as (n, E), with each angle replaced by the two coordinates of a circle.

        The circle is as long as the period, so lengths are kept. Without angles, the input itself
        is returned.
        """
        if not any(self._periods):
            return points
        columns = []
        for x, period in zip(points.T, self._periods, strict=True):
            if period:
                rate = math.tau / period
                columns += [np.cos(rate * x) / rate, np.sin(rate * x) / rate]
            else:
                columns.append(x)
        return np.column_stack(columns)

    def _unembed(self, embedded: Array) -> Array:
        """The inverse of `_embed`, from (..., E) to (..., D). Of a mean it gives circular means."""
        if not any(self._periods):
            return embedded
        columns, coordinates = iter(np.moveaxis(embedded, -1, 0)), []
        for period in self._periods:
            x = next(columns)
            coordinates.append(np.arctan2(next(columns), x) * period / math.tau if period else x)
        return np.stack(coordinates, axis=-1)

    def _embed_derivatives(self, points: Array) -> tuple[list[int], Array, Array]:
        """The coordinate behind each column of `_embed`, and two derivatives (n, E) along it."""
        sources, first, second = [], [], []
        for k, (x, period) in enumerate(zip(points.T, self._periods, strict=True)):
            if period:
                rate = math.tau / period
                cos, sin = np.cos(rate * x), np.sin(rate * x)
                sources += [k, k]
                first += [-sin, cos]
                second += [-rate * cos, -rate * sin]
            else:
                sources.append(k)
                first.append(np.ones(len(x)))
                second.append(np.zeros(len(x)))
        return sources, np.array(first).T, np.array(second).T

    def _embed_symbols(self) -> list[Expr]:
        """The columns of `_embed` as expressions, but with circles of unit radius."""
        import sympy as sp

        columns = []
        for symbol, period in zip(self._symbols, self._periods, strict=True):
            if period:
                phase = sp.nsimplify(math.tau / period) * symbol
                columns += [sp.cos(phase), sp.sin(phase)]
            else:
                columns.append(symbol)
        return columns

    def _require_periodic(self, function: Callable[[Array], Array], what: str) -> None:
        """Raise if a function of points (n, D) does not repeat with an angle, and so has a jump."""
        angles = {i: period for i, period in enumerate(self._periods) if period}
        if not angles:
            return
        points = self._random_points(_PROBES, np.random.default_rng(0))
        for i, period in angles.items():
            turned = points.copy()
            turned[:, i] += period
            before, after = function(points), function(turned)
            if not np.isclose(before, after, rtol=_PERIODIC, atol=_PERIODIC, equal_nan=True).all():
                raise InputError(
                    f"{what} is not periodic in the angle {self._symbols[i]}: it changes when "
                    f"{period:.6g} is added. Write it with sines and cosines of the angle."
                )

    # Checking and finding points

    def _conform(self, points: Array, first_row: int = 0, normalize: bool = False) -> Array:
        """Check flattened points (n, D), and move those that rounding displaced onto the manifold.

        A point that is not finite, is off the manifold or outside the region, or is singular raises
        an `InputError` that names its row, counted from `first_row`. With `normalize`, points at
        any distance are projected. The input is never modified, and is itself returned when it
        needs no change.
        """
        refuse_rows(~finite_rows(points), first_row, "holds NaN or infinity")
        nearest = self._nearest(points)
        if nearest is not points:
            distance = np.linalg.norm(nearest - points, axis=1)
            limit = np.inf if normalize else ROUNDING_TOLERANCE * self._length_scale(nearest)
            far = ~(distance <= limit)
            if far.any():
                row = int(far.argmax())
                detail = (
                    f"it lies {distance[row]:.3g} away. Pass normalize=True to project it"
                    if np.isfinite(distance[row])
                    else "it is too far away to project, or the constraints are singular there"
                )
                reason = f"is not on {self!r}: {detail}"
                raise RowError.at(first_row + row, reason, bool(np.isfinite(distance[row])))
        self._refuse_unusable(nearest, first_row)
        return nearest

    def _nearest(self, points: Array) -> Array:
        """Points that satisfy the constraints, near the given ones (n, D); NaN where none is found.

        The input itself is returned if it satisfies them already.
        """
        return points if self.dim == self._size else self._zero_set.project(points)

    def _length_scale(self, points: Array) -> Array | float:
        """The length that a rounding error at each of the points is small against."""
        return self._zero_set.length_scale(points)

    def _refuse_unusable(self, points: Array, first_row: int) -> None:
        """Raise for a point that satisfies the constraints and still cannot be used."""
        if self.dim < self._size and (is_singular := self._zero_set.singular(points)).any():
            refuse_rows(
                is_singular,
                first_row,
                f"is at a point where the constraints of {self!r} are singular",
            )

    def _contains(self, points: Array) -> Mask:
        """Which of the flattened points (n, D) satisfy the inequalities of a region."""
        return np.ones(len(points), dtype=bool)

    def _inequalities(self) -> list[Expr]:
        """The expressions that were given to `restrict`."""
        return []

    def _margins(self, points: Array) -> Array:
        """The values (k, n) of the inequalities at flattened points (n, D)."""
        return self._compiled_inequalities(points)

    def _margin_gradients(self, points: Array) -> Array:
        """The gradients (k, D, n) of the inequalities."""
        values = self._compiled_inequality_gradients(points)
        return values.reshape(len(values) // self._size, self._size, len(points))

    def _is_interior(self, points: Array) -> Mask:
        """At which points (n, D) every inequality holds strictly."""
        if not self._inequalities():
            return np.ones(len(points), dtype=bool)
        return np.asarray((self._margins(points) > 0).all(axis=0))

    def _random_points(self, count: int, rng: np.random.Generator) -> Array:
        """Flattened points (count, D) spread over the manifold, inside any boundary."""
        if self.dim == self._size:
            return rng.standard_normal((count, self._size))
        return self._zero_set.random_points(count, rng)

    @property
    def _is_compact(self) -> bool:
        """Whether it neither runs to infinity nor has an edge. It is asked of simple factors."""
        return all(self._periods) if self.dim == self._size else self._zero_set.survey.bounded

    @cached_property
    def _zero_set(self) -> ZeroSet:
        from steinman._geometry.zero_set import ZeroSet

        if not self.constraints():
            raise InputError(
                f"{self!r} has dimension {self.dim} in {self._size} coordinates, so it must define "
                "constraints()."
            )
        return ZeroSet(self.constraints(), self._symbols, self._size - self.dim)

    @cached_property
    def _compiled_inequalities(self) -> Compiled:
        from steinman._symbolic.compile import Compiled

        return Compiled(self._inequalities(), self._symbols)

    @cached_property
    def _compiled_inequality_gradients(self) -> Compiled:
        from steinman._geometry.symbolic import jacobian
        from steinman._symbolic.compile import Compiled

        return Compiled(list(jacobian(self._inequalities(), self._symbols)), self._symbols)

    # As the domain of a parameter

    def _as_parameter(
        self, template: Any, entries: Callable[[], list[Expr]]
    ) -> tuple[list[Expr], list[Expr]]:
        """What is zero, and what is not negative, when a parameter lies in the manifold.

        `template` is the parameter as it was declared. `entries` lists its scalars, which is slow
        for a large MatrixSymbol.
        """
        names = dict(zip(self._symbols, entries(), strict=True))
        zeros = [zero.xreplace(names) for zero in self.constraints()]
        return [z for z in zeros if z != 0], [h.xreplace(names) for h in self._inequalities()]

    def _implicit_inequalities(self, point: Matrix) -> list[Expr]:
        """What `_contains` requires to be positive at a point, though `restrict` was not used."""
        return []
