"""Manifolds given by one system of coordinates and a metric."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from steinman._base import limits
from steinman._base.errors import InputError, RowError
from steinman._base.types import Array, Expr, Mask, Matrix, Symbol
from steinman._geometry.manifold import Manifold
from steinman._geometry.points import refuse_rows
from steinman._geometry.symbolic import abbreviate, as_coords, entries, in_coords, jacobian
from steinman._symbolic.compile import Compiled

# Above this many operations, simplifying an entry of the metric takes longer than it saves.
_SIMPLIFY_LIMIT = 200
# A metric is singular where its determinant is this small against the product of its diagonal.
_SINGULAR = 1e-14


class Chart(Manifold):
    """A manifold whose points are the coordinates of one chart, such as latitude and longitude.

    With g the metric, P = g⁻¹ and H_j = |g|^(−1/2) ∂_i(|g|^(1/2) P_ij).

    Parameters
    ----------
    coords : list or Matrix of sympy symbols
        The coordinates. Points have the shape of the Matrix.
    metric : matrix (D, D) of expressions, optional
        The Riemannian metric. With neither this nor `immersion`, it is Euclidean.
    immersion : list of expressions, optional
        A map into Euclidean space, whose metric is pulled back.
    bounds : dict, optional
        ``{symbol: (low, high)}``, with ``None`` or infinity for an open end. A finite end is a
        boundary. A symbol that is declared positive has the bounds (0, ∞) by default.
    periods : dict, optional
        ``{symbol: period}`` for angles, whose values may then lie in any range.

    Examples
    --------
    >>> import sympy as sp
    >>> import steinman
    >>> u, v = sp.symbols("u v", real=True)
    >>> half_plane = steinman.Chart([u, v], metric=sp.eye(2) / v**2, bounds={v: (0, None)})
    >>> half_plane.projector().tolist()
    [[v**2, 0], [0, v**2]]
    """

    _has_explicit_metric = True

    def __init__(
        self,
        coords: Any,
        *,
        metric: Any = None,
        immersion: Any = None,
        bounds: Mapping[Symbol, tuple[Any, Any]] | None = None,
        periods: Mapping[Symbol, Any] | None = None,
    ) -> None:
        self.coords, self.shape = as_coords(coords)
        self.dim = self._size
        self._metric = _metric(metric, immersion, self._symbols)
        bounds = _by_coordinate(bounds, self._symbols, "bounds")
        periods = _by_coordinate(periods, self._symbols, "periods")
        both = [symbol for symbol in bounds if symbol in periods]
        if both:
            raise InputError(f"{both[0]} has both bounds and a period; give it one or the other.")
        self._angles = {symbol: _period(symbol, value) for symbol, value in periods.items()}
        self._bounds = [
            (-sp.oo, sp.oo) if s in periods else _interval(s, bounds.get(s)) for s in self._symbols
        ]
        self._low, self._high = np.array(self._bounds, dtype=float).T
        if metric is not None or immersion is not None:
            self._check_metric()

    def __repr__(self) -> str:
        return f"Chart({abbreviate(self._symbols, 'coordinates')})"

    def projector(self) -> Matrix:
        return self._inverse_metric

    def mean_curvature(self) -> Matrix:
        P, x = self._inverse_metric, self._symbols
        if not P.free_symbols:
            return sp.zeros(self.dim, 1)
        determinant = _simplify(self._metric.det(method="berkowitz"))
        divergence = sp.Matrix([jacobian(P[:, j], x).trace() for j in range(self.dim)])
        H = divergence + P * jacobian([determinant], x).T / (2 * determinant)
        return H.applyfunc(sp.factor_terms)

    @cached_property
    def _inverse_metric(self) -> Matrix:
        g = self._metric
        if g.is_diagonal():
            return sp.ImmutableMatrix(sp.diag(*(1 / entry for entry in g.diagonal())))
        return g.adjugate().applyfunc(_simplify) / _simplify(g.det(method="berkowitz"))

    @property
    def _periods(self) -> tuple[float | None, ...]:
        return tuple(self._angles.get(symbol) for symbol in self._symbols)

    @property
    def _ranges(self) -> list[tuple[float, float]]:
        ends = zip(self._periods, self._low.tolist(), self._high.tolist(), strict=True)
        return [(-period / 2, period / 2) if period else (low, high) for period, low, high in ends]

    def _coordinate_derivatives(self, k: int, x: Any) -> tuple[dict[Any, Any], Any] | None:
        g = self._metric
        # By exact type, since a subclass may have another metric.
        if type(self) not in (Chart, Torus) or g.free_symbols or not g.is_diagonal():
            return None
        return {k: float(g[k, k]) ** -0.5}, 0.0

    def _faces(self) -> list[Expr]:
        ends = list(zip(self._symbols, self._bounds, strict=True))
        above = [x - low for x, (low, _) in ends if low.is_finite]
        below = [high - x for x, (_, high) in ends if high.is_finite]
        return above + below

    def _coupled_coordinates(self) -> list[Sequence[int]]:
        # A metric that varies may have poles along a face, as longitude's has.
        is_flat = type(self) in (Chart, Torus) and not self._metric.free_symbols
        return list(self._metric.connected_components() if is_flat else [range(self._size)])

    def _contains(self, points: Array) -> Mask:
        result: Mask = ((points >= self._low) & (points <= self._high)).all(axis=1)
        return result

    def _refuse_unusable(self, points: Array, first_row: int) -> None:
        outside = (points < self._low) | (points > self._high)
        if outside.any():
            row, k = np.argwhere(outside)[0]
            raise RowError.at(
                first_row + row,
                f"is outside the chart: {self._symbols[k]} is {points[row, k]:.6g}, not between "
                f"{self._bounds[k][0]} and {self._bounds[k][1]}",
            )
        if self._metric.free_symbols:
            reason = f"is at a point where the metric of {self!r} is singular"
            refuse_rows(~self._is_regular(points), first_row, reason)

    def _log_volume(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            log_determinant: Array = np.linalg.slogdet(self._metric_at(points)).logabsdet
        return np.zeros(len(points)) + log_determinant / 2

    def _log_total_volume(self) -> float | None:
        log_box = sum(math.log(high - low) for low, high in self._ranges)
        if self._metric.free_symbols or not math.isfinite(log_box):
            return None
        return log_box + float(self._log_volume(np.zeros((1, self.dim)))[0])

    def _log_lebesgue_ratio(self) -> Expr:
        return sp.log(self._metric.det(method="berkowitz")) / 2

    def _random_points(self, count: int, rng: np.random.Generator) -> Array:
        normal = rng.standard_normal((count, self.dim))
        uniform = rng.uniform(size=(count, self.dim))
        columns = []
        for k, (low, high) in enumerate(self._ranges):
            if math.isfinite(high - low):
                columns.append(low + (high - low) * uniform[:, k])
            elif math.isfinite(low) or math.isfinite(high):
                distance = np.exp(normal[:, k] / 2)
                columns.append(low + distance if math.isfinite(low) else high - distance)
            else:
                columns.append(normal[:, k])
        return np.column_stack(columns)

    def _metric_at(self, points: Array) -> Array:
        """g as an array (n, D, D), or (1, D, D) if it is constant."""
        points = points if self._metric.free_symbols else points[:1]
        return self._compiled_metric(points).T.reshape(-1, self.dim, self.dim)

    @cached_property
    def _compiled_metric(self) -> Compiled:
        return Compiled(list(self._metric), self._symbols)

    def _is_regular(self, points: Array) -> Mask:
        g = self._metric_at(points)
        with np.errstate(all="ignore"):
            scale = np.sqrt(np.einsum("naa->na", g))
            unit = g / scale[:, :, None] / scale[:, None, :]
        unit[~np.isfinite(unit).all(axis=(1, 2))] = 0
        return np.broadcast_to(np.linalg.eigvalsh(unit)[:, 0] > _SINGULAR, len(points))

    def _check_metric(self) -> None:
        points = self._random_points(256, np.random.default_rng(0))
        regular = self._is_regular(points)
        # A metric may hold on only a part of the coordinates, which `restrict` then selects.
        if not regular.any():
            raise InputError(
                "The metric is not positive definite. An immersion needs independent derivatives "
                "along all the coordinates."
            )
        points = points[regular]
        g = self._metric_at(points)
        for k, period in enumerate(self._periods):
            shifted = self._metric_at(points + (period or 0) * np.eye(self.dim)[k])
            if not np.allclose(shifted, g, rtol=1e-4, atol=1e-4 * np.abs(g).max()):
                raise InputError(
                    f"The metric does not repeat when {self._symbols[k]} grows by {period:.6g}."
                )


class Torus(Chart):
    """The flat torus, whose points are angles in radians, in any range.

    A density on it must have the period 2π in each angle. Samples lie between −π and π.

    Parameters
    ----------
    dim : int
        The number of angles.
    """

    _kind = "torus"

    def __init__(self, dim: int) -> None:
        if isinstance(dim, bool) or not isinstance(dim, numbers.Integral) or dim < 1:
            raise InputError(f"The dimension of a torus is a whole number from 1 up, not {dim!r}.")
        limits.SYMBOLIC_MATRIX.check(int(dim), "A point of this torus has")
        angles = sp.symbols(f"x:{dim}", real=True)
        super().__init__(angles, periods=dict.fromkeys(angles, 2 * sp.pi))

    def __repr__(self) -> str:
        return f"Torus({self.dim})"


def _metric(metric: Any, immersion: Any, symbols: tuple[Symbol, ...]) -> Matrix:
    size = len(symbols)
    if metric is not None and immersion is not None:
        raise InputError("Give a chart either a metric or an immersion, not both.")
    if immersion is not None:
        image = [in_coords(entry, symbols, "The immersion") for entry in entries(immersion)]
        if len(image) < size:
            raise InputError(
                f"An immersion of {size} coordinates needs as many components or more."
            )
        J = jacobian(image, symbols)
        return sp.ImmutableMatrix(J.T * J).applyfunc(_simplify)
    if metric is None:
        return sp.ImmutableMatrix(sp.eye(size))
    values = [in_coords(entry, symbols, "The metric") for entry in entries(metric)]
    if len(values) != size * size or not sp.Matrix(size, size, values).is_symmetric():
        raise InputError(f"The metric must be a symmetric {size}×{size} matrix.")
    return sp.ImmutableMatrix(size, size, values)


def _simplify(expression: Expr) -> Expr:
    if sp.count_ops(expression) > _SIMPLIFY_LIMIT:
        return expression
    return sp.trigsimp(expression)


def _by_coordinate(given: Any, symbols: tuple[Symbol, ...], name: str) -> dict[Symbol, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not set(given) <= set(symbols):
        raise InputError(f"{name} must be a dict whose keys are among the coordinates {symbols}.")
    return dict(given)


def _period(symbol: Symbol, value: Any) -> float:
    period = in_coords(value, (), f"The period of {symbol}")
    if not period.is_positive:
        raise InputError(f"The period of {symbol} must be a positive number, not {period}.")
    return float(period)


def _interval(symbol: Symbol, ends: Any) -> tuple[Expr, Expr]:
    if ends is None:
        ends = (0 if symbol.is_nonnegative else None, 0 if symbol.is_nonpositive else None)
    if isinstance(ends, tuple | list) and len(ends) == 2:
        low, high = (
            default if end is None else in_coords(end, (), f"A bound of {symbol}")
            for end, default in zip(ends, (-sp.oo, sp.oo), strict=True)
        )
        if (high - low).is_extended_positive:
            return low, high
    raise InputError(f"The bounds of {symbol} must be (low, high) with low < high, not {ends}.")
