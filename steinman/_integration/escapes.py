"""Paths from the data to infinity, or to a boundary, along which mass could run away.

Each path stands for a tube or a cone of paths beside it. If the integral along it diverges, so
does that over the manifold, by Fubini's theorem. Paths are in general position, so that none
follows a ridge whose width shrinks.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy  # its parts are slow to load, and load on first use

from steinman._base.types import Array
from steinman._geometry.chart import Chart
from steinman._geometry.grassmannian import Grassmannian
from steinman._geometry.hyperboloid import Hyperboloid
from steinman._geometry.manifold import Manifold, Variant
from steinman._geometry.parametrisation import Index
from steinman._geometry.positive_definite import SPDMatrices
from steinman._geometry.product import Product
from steinman._geometry.sphere import Sphere
from steinman._geometry.stiefel import Stiefel
from steinman._geometry.symbolic import jacobian
from steinman._integration.target import Target
from steinman._symbolic.compile import Compiled

# A path takes steps of a factor of 10, out to where a tenth power still fits in float64.
_DECADES = 10.0 ** np.arange(31)
# Where coordinates are solved for, or cancel in a determinant, rounding ends a path after these.
_SHORT = 9
# Digits that a determinant may lose, by cofactors, and keep its first two.
_SPARE_DIGITS = 14
# Paths of each kind, and the most coordinates that are followed one by one.
_PATHS, _MAX_AXES = 6, 32
# A distance from a boundary must exceed its rounding error this many times, to give a slope.
_CLEARANCE = 1e7
# From afar, Newton's method halves the distance to a quadric in each step.
_NEWTON_STEPS = 30
# An aimed path misses by about this angle, which keeps it in general position.
_ASKEW = 1e-3
# With this few coordinates, every choice of those to solve for is tried.
_FEW = 4
_EPSILON = float(np.finfo(float).eps)
_FAR_OUT = "it does not decay fast enough far out"


@dataclass(frozen=True)
class Paths:
    """c paths of j points, each ten times further out, or nearer to a boundary, than the last."""

    points: Array  # (c, j, D)
    log_volumes: Array  # (c, j): the volume of a step, up to a constant; NaN where a path has ended
    reason: str


@dataclass(frozen=True)
class _Piece:
    """A factor that is neither a product nor a variant, and the columns of its coordinates."""

    manifold: Manifold
    columns: Index


def can_escape(manifold: Manifold) -> bool:
    """Whether the manifold is unbounded or has a boundary."""
    if "can escape" not in manifold._cache:
        closed = all(_is_closed(piece.manifold) for piece in _pieces(manifold))
        manifold._cache["can escape"] = not closed or bool(manifold._inequalities())
    return bool(manifold._cache["can escape"])


def _is_closed(manifold: Manifold) -> bool:
    if isinstance(manifold, Sphere | Stiefel | Grassmannian):
        return True
    if isinstance(manifold, Hyperboloid | SPDMatrices) or manifold.dim == manifold._size:
        return all(manifold._periods)
    return manifold._zero_set.survey.bounded


def _pieces(manifold: Manifold, first: int = 0) -> Iterator[_Piece]:
    if isinstance(manifold, Variant):
        yield from _pieces(manifold._parent, first)
    elif isinstance(manifold, Product):
        for factor, part in manifold._parts():
            yield from _pieces(factor, first + part.start)
    else:
        yield _Piece(manifold, first + np.arange(manifold._size))


class Escapes:
    """The paths that start among the points `near` (n, D). Warnings must be off around its use."""

    def __init__(self, target: Target, near: Array) -> None:
        self._target, self._manifold, self._near = target, target.manifold, near
        self._rng = np.random.default_rng(0)
        self._open = [p for p in _pieces(target.manifold) if not _is_closed(p.manifold)]
        self._centre = np.median(near, axis=0)
        # Too small a scale would end the paths before the density has begun to fall.
        spread = np.abs(near - self._centre).max(axis=0)
        fallback = np.where(self._centre != 0, np.abs(self._centre), 1.0)
        self._scale = np.where(spread > 0, spread, fallback)
        for piece in self._open:
            manifold, columns = piece.manifold, piece.columns
            if manifold.dim < manifold._size and not isinstance(
                manifold, Hyperboloid | SPDMatrices
            ):
                self._scale[columns] = self._scale[columns].clip(manifold._zero_set.survey.radius)

    def __iter__(self) -> Iterator[Paths]:
        flat = [piece for piece in self._open if piece.manifold.dim == piece.manifold._size]
        if flat:
            yield from self._in_charts(flat)
        for piece in self._open:
            if isinstance(piece.manifold, Hyperboloid):
                yield self._on_hyperboloid(piece.manifold, piece.columns)
            elif isinstance(piece.manifold, SPDMatrices):
                yield from self._among_matrices(piece.manifold, piece.columns)
            elif piece.manifold.dim < piece.manifold._size:
                yield from self._on_level_set(piece.manifold, piece.columns)
        if self._manifold._inequalities():
            yield self._to_boundaries()

    def _starts(self, count: int) -> Array:
        return self._near[self._rng.integers(len(self._near), size=count)]

    def _rays(self, columns: Index, signs: Array, length: int) -> tuple[Array, Array]:
        """Straight paths (c, j, D) in some coordinates, and their volumes (c, j) in those.

        A coordinate whose sign is not 0 runs only that way.
        """
        size, scale = len(columns), self._scale[columns]
        axes = np.eye(size)[self._rng.permutation(size)[:_MAX_AXES]]
        scattered = self._rng.standard_normal((_PATHS if size > 1 else 0, size))
        tubes = np.vstack([axes, self._suspects(columns)]) if size > 1 else axes
        directions = np.vstack([tubes, scattered])
        powers = np.tile(np.r_[np.ones(len(tubes)), np.full(len(scattered), size)], 2)
        directions = np.vstack([directions, -directions])
        directions = np.where(signs == 0, directions, signs * np.abs(directions))
        copies = math.ceil(2 * _PATHS / len(directions))
        directions, powers = np.tile(directions, (copies, 1)), np.tile(powers, copies)

        starts = self._starts(len(directions))
        jitter = self._rng.standard_normal(directions.shape) / 10
        starts[:, columns] += scale * np.where(signs == 0, jitter, signs * np.abs(jitter))
        points = np.repeat(starts[:, None], length, axis=1)
        points[:, :, columns] += (scale * directions)[:, None] * _DECADES[:length, None]
        return points, np.outer(powers, np.log(_DECADES[:length]))

    def _suspects(self, columns: Index) -> Array:
        """Directions (k, size), in units of the scale, in which a narrow cone may fail to decay.

        They are those of the gradient, and of the least downward curvature.
        """
        size, scale = len(columns), self._scale[columns]
        x = np.repeat(self._starts(1), size + 1, axis=0)
        x[np.arange(size), columns] += scale
        gradients = self._target.gradient(x)[:, columns] * scale
        found = [gradients[-1:], gradients[-1:] / scale**2]
        hessian = gradients[:-1] - gradients[-1]
        if np.isfinite(hessian).all():
            found.append(np.linalg.eigh(hessian + hessian.T).eigenvectors.T[-2:])
        directions = np.vstack(found)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        usable: Array = directions[np.isfinite(directions).all(axis=1)]
        return usable

    def _in_charts(self, pieces: list[_Piece]) -> Iterator[Paths]:
        size = self._manifold._size
        low, high, free = np.full(size, -np.inf), np.full(size, np.inf), np.zeros(size, bool)
        for piece in pieces:
            free[piece.columns] = [period is None for period in piece.manifold._periods]
            if isinstance(piece.manifold, Chart):
                low[piece.columns], high[piece.columns] = piece.manifold._low, piece.manifold._high

        def paths(points: Array, log_volumes: Array, reason: str) -> Paths:
            for piece in pieces:
                log_volumes = log_volumes + _log_volume(piece.manifold, points[..., piece.columns])
            return Paths(points, log_volumes, reason)

        endless = np.flatnonzero(free & np.isinf(high - low))
        if len(endless):
            signs = (1.0 * np.isfinite(low) - np.isfinite(high))[endless]
            yield paths(*self._rays(endless, signs, len(_DECADES)), _FAR_OUT)
        for ends in (low, high):
            bounded = np.flatnonzero(np.isfinite(ends))
            faces = [bounded[k : k + 1] for k in range(min(len(bounded), _MAX_AXES))]
            for columns in faces + [bounded] * (len(bounded) > 1):
                points = np.repeat(self._starts(_PATHS)[:, None], len(_DECADES), axis=1)
                gaps = (points[..., columns] - ends[columns]) / _DECADES[:, None]
                points[..., columns] = ends[columns] + gaps
                clear = (np.abs(gaps) > _CLEARANCE * _EPSILON * np.abs(ends[columns])).all(axis=2)
                log_volumes = np.where(clear, -len(columns) * np.log(_DECADES), np.nan)
                where = " and ".join(f"{self._manifold._symbols[k]} = {ends[k]:g}" for k in columns)
                yield paths(points, log_volumes, f"it has too strong a pole at {where}")

    def _on_hyperboloid(self, manifold: Hyperboloid, columns: Index) -> Paths:
        points, log_volumes = self._rays(columns[1:], np.zeros(manifold.dim), len(_DECADES))
        # Far from the origin, the cone of a linear function is too narrow to be met by chance.
        aimed = np.repeat(self._starts(1)[:, None], len(_DECADES), axis=1)
        slope = self._target.gradient(aimed[0, :1])[0, columns[1:]]
        reach = aimed[0, 0, columns[0]] / np.linalg.norm(slope)
        aimed[0][:, columns[1:]] += np.outer(_DECADES, reach * slope)
        points, log_volumes = np.vstack([points, aimed]), np.vstack([log_volumes, np.log(_DECADES)])
        height = np.sqrt(1 + np.square(points[..., columns[1:]]).sum(axis=2))
        points[..., columns[0]] = height
        return Paths(points, log_volumes - np.log(height), _FAR_OUT)

    def _among_matrices(self, manifold: SPDMatrices, columns: Index) -> Iterator[Paths]:
        """Scale all eigenvalues, or one. The volume grows with their ratios to the power ½."""
        n = manifold.shape[0]
        sizes = np.linalg.slogdet(self._near[:, columns].reshape(-1, n, n)).logabsdet
        middle = np.argsort(np.abs(sizes - np.median(sizes)))[: 4 * _PATHS]
        conditions = np.linalg.cond(_correlations(self._near[middle][:, columns].reshape(-1, n, n)))
        starts = self._near[middle[np.argsort(conditions)[:_PATHS]]]
        X = starts[:, columns].reshape(-1, n, n)
        values, vectors = np.linalg.eigh(_correlations(X))
        roots = np.sqrt(np.einsum("caa->ca", X))[:, :, None] * vectors * np.sqrt(values)[:, None]
        q = self._rng.standard_normal((len(X), n))
        # One path is aimed about where the density rises most, far out.
        far = starts[:1].copy()
        far[:, columns] *= _DECADES[_SHORT]
        slope = roots[0].T @ self._target.gradient(far)[0, columns].reshape(n, n) @ roots[0]
        if np.isfinite(slope).all():
            q[0] = np.linalg.eigh(slope + slope.T).eigenvectors[:, -1] + _ASKEW * q[0]
        v = np.einsum("cab,cb->ca", roots, q / np.linalg.norm(q, axis=1, keepdims=True))
        one = v[:, :, None] * v[:, None, :]
        digits = _SPARE_DIGITS - np.log10(values[:, -1:] / values[:, :1])

        for sign, reason in ((1, _FAR_OUT), (-1, "it has too strong a pole at singular matrices")):
            s = _DECADES[:, None, None] ** sign
            moves = [(n, s * X[:, None], np.inf * digits)]
            if n > 1:
                spare = digits / (n - 1) if sign > 0 else digits - math.log10(_CLEARANCE) + 2
                moves.append((1, X[:, None] + (s - 1) * one[:, None], np.minimum(spare, _SHORT)))
            for count, moved, last in moves:
                points = np.repeat(starts[:, None], len(s), axis=1)
                points[..., columns] = moved.reshape(len(X), len(s), -1)
                power = count * (n - count + (0 if manifold._affine else sign * (n + 1))) / 2
                going = np.arange(len(s)) <= last
                yield Paths(points, np.where(going, power * np.log(_DECADES), np.nan), reason)

    def _on_level_set(self, manifold: Manifold, columns: Index) -> Iterator[Paths]:
        """Rays in as many coordinates as the set has dimensions; the others are solved for."""
        zero_set, size = manifold._zero_set, manifold._size
        J = zero_set.jacobian(self._starts(1)[:, columns])[0]
        choices = list(itertools.combinations(range(size), zero_set.rank)) if size <= _FEW else []
        if not choices:
            choices = [
                tuple(scipy.linalg.qr(J * self._scale[columns], pivoting=True)[2][: zero_set.rank])
            ]
        for choice in choices:
            solved = np.array(choice)
            if np.linalg.matrix_rank(J[:, solved]) < zero_set.rank:
                continue
            free = np.delete(columns, solved)
            points, log_volumes = self._rays(free, np.zeros(len(free)), _SHORT - 1)
            x = points[..., columns].reshape(-1, size)
            normals = np.broadcast_to(np.eye(size)[solved], (len(x), len(solved), size))
            x = zero_set.project(x, along=normals, scale=0.0, max_steps=2 * _NEWTON_STEPS)
            points[..., columns] = x.reshape(*log_volumes.shape, size)
            found = np.isfinite(x).all(axis=1)
            stretch = np.full(len(x), np.nan)
            if found.any():
                stretch[found] = manifold._log_volume(x[found])
                stretch[found] -= zero_set.log_tilt(x[found], normals[found])
            log_volumes += stretch.reshape(log_volumes.shape)
            # Where the solutions run out, the set has turned back, and the ray does not follow it.
            endless = np.isfinite(log_volumes[:, -1])
            yield Paths(points[endless], log_volumes[endless], _FAR_OUT)

    def _to_boundaries(self) -> Paths:
        """From the points nearest to each boundary of a region, straight to it."""
        manifold, size = self._manifold, self._manifold._size
        margins = manifold._margins(self._near)
        margins = np.where((margins > 0).all(axis=0), margins, np.inf)[:_MAX_AXES]
        inside = int(np.isfinite(margins[0]).sum())
        ranks = np.unique((inside * np.array([0, 0.02, 0.1, 0.3])).astype(int))
        starts = self._near[np.argsort(margins, axis=1)[:, ranks].ravel()]
        which, rows = np.repeat(np.arange(len(margins)), len(ranks)), np.arange(len(starts))
        if "inequality gradients" not in manifold._cache:
            entries = list(jacobian(manifold._inequalities(), manifold._symbols))
            manifold._cache["inequality gradients"] = Compiled(entries, manifold._symbols)

        foot = starts
        for _ in range(_NEWTON_STEPS):
            h = manifold._margins(foot)[which, rows]
            slopes = manifold._cache["inequality gradients"](foot).reshape(-1, size, len(foot))
            slope = slopes[which, :, rows]
            uphill = manifold._project(foot, slope.T[None])[0].T
            noise = _EPSILON * np.vecdot(np.abs(slope), np.abs(foot)) + np.abs(h)
            step = np.nan_to_num(uphill * (h / np.vecdot(slope, uphill))[:, None])
            if not (np.abs(step) > 4 * _EPSILON * np.abs(foot)).any():
                break
            foot = _nearest(manifold, foot - step)
        way = starts - foot
        points = foot[:, None] + way[:, None] / _DECADES[:, None]
        points = _nearest(manifold, points.reshape(-1, size)).reshape(points.shape)
        clear = np.vecdot(slope, way)[:, None] / _DECADES > _CLEARANCE * noise[:, None]
        log_volumes = np.where(clear, -np.log(_DECADES), np.nan)
        for piece in self._open:
            if isinstance(piece.manifold, Chart):
                log_volumes += _log_volume(piece.manifold, points[..., piece.columns])
        return Paths(points, log_volumes, "it has too strong a pole at the boundary")


def _log_volume(manifold: Manifold, points: Array) -> Array:
    """At points (c, j, D) in free coordinates; NaN where rounding has made the metric singular."""
    x = points.reshape(-1, manifold._size)
    values = manifold._log_volume(x)
    if isinstance(manifold, Chart) and manifold._metric.free_symbols:
        values = np.where(manifold._regular(x), values, np.nan)
    return values.reshape(points.shape[:2])


def _correlations(X: Array) -> Array:
    scale = np.sqrt(np.einsum("caa->ca", X))
    result: Array = X / scale[:, :, None] / scale[:, None, :]
    return result


def _nearest(manifold: Manifold, points: Array) -> Array:
    """Points on the manifold; a sphere's own way is quick, and keeps small coordinates exact."""
    result = points.copy()
    for piece in _pieces(manifold):
        x = points[:, piece.columns]
        if isinstance(piece.manifold, Sphere):
            result[:, piece.columns] = x / np.linalg.norm(x, axis=1, keepdims=True)
        else:
            result[:, piece.columns] = piece.manifold._nearest(x)
    return result
