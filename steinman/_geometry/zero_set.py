"""Numerical work on the solutions of g(x) = 0: finding them, and projecting onto them."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from steinman._base.errors import InputError
from steinman._base.types import Array, Expr, Mask, Symbol
from steinman._geometry.parametrisation import Index
from steinman._geometry.symbolic import jacobian
from steinman._symbolic.compile import Compiled

# From afar, Newton's method shrinks a polynomial of degree p by only 1 − 1/p a step.
_NEWTON_STEPS = 150
# From a tangent plane it converges in far fewer, unless the plane has no graph above the point.
GRAPH_STEPS = 20
# A Newton step this short, relative to the point, is rounding error: the point is on the set.
_CLEAN = 1e-14
# Convergence is quadratic, so the step that follows one this short is below rounding error.
_LAST_STEP = 1e-10
# A singular value of J this far below its usual size counts as zero.
_SINGULAR = 1e-6
# Enough starts to meet each component of a set and to take medians.
_STARTS = 96
# Starts this many times further out than the set show whether it follows them to infinity.
_FAR = 1e4
# Smooth functions need about ten steps; a step or a pole needs as many as bisection.
_ROOT_STEPS = 100
# A step this short is rounding error on the unit interval.
_ROOT_TOLERANCE = 4e-16


@dataclass(frozen=True)
class ZeroSetSurvey:
    """Where a zero set lies, from the points (n, D) that Newton's method found on it."""

    points: Array
    centre: Array
    radius: float
    bounded: bool
    weights: Array  # (m,): they bring the gradient of each constraint to a length near 1
    rank: int


class ZeroSet:
    """The solutions of m constraints, whose Jacobian J has the same rank at each regular one.

    The rank is measured if it is not given.
    """

    def __init__(
        self, constraints: Sequence[Expr], symbols: Sequence[Symbol], rank: int | None = None
    ) -> None:
        self.count, self.size = len(constraints), len(symbols)
        self._given_rank = rank
        self._values = Compiled(constraints, symbols)
        self._jacobian = Compiled(list(jacobian(constraints, symbols)), symbols)

    @property
    def rank(self) -> int:
        return self._given_rank or self.survey.rank

    def values(self, points: Array) -> Array:
        """g at points (n, D), as an array (n, m)."""
        return self._values(points).T

    def jacobian(self, points: Array) -> Array:
        """J at points (n, D), as an array (n, m, D)."""
        return self._jacobian(points).T.reshape(len(points), self.count, self.size)

    def project(
        self,
        points: Array,
        frozen: Mask | None = None,
        along: Array | None = None,
        scale: float | None = None,
        max_steps: int = _NEWTON_STEPS,
    ) -> Array:
        """Solutions near the points (n, D), by Newton's method; NaN where none is found.

        No `frozen` entry (n, D) changes, or else each point moves only `along` its orthonormal rows
        (n, rank, D), or (1, rank, D) for all. Steps are judged against the size of the part that
        moves plus `scale`, which is by default the set's radius. The input itself is returned if
        it needs no change.
        """
        if along is not None:
            along = np.broadcast_to(along, (len(points), *along.shape[1:]))
        scale = self.survey.radius if scale is None else scale
        return self._newton(points, self.survey.weights, self.rank, scale, frozen, along, max_steps)

    def bases(self, points: Array) -> tuple[Array, Array]:
        """Orthonormal rows that span the tangent (n, dim, D) and normal (n, rank, D) spaces."""
        basis = np.linalg.svd(self.jacobian(points) * self.survey.weights[:, None]).Vh
        return basis[:, self.rank :], basis[:, : self.rank]

    def log_tilt(self, points: Array, normals: Array) -> Array:
        """The log-volume (n,) of the plane across `normals`, for a unit of the set's at points."""
        J = self.jacobian(points)
        if self.count == 1:
            along = np.einsum("na,na->n", J[:, 0], normals[:, 0])
            squared = along**2 / np.einsum("nma,nma->n", J, J)
        else:
            squared = np.linalg.det((normals @ pseudo_inverse(J, self.rank)) @ (J @ normals.mT))
        result: Array = np.log(squared) / 2
        return result

    def tangential(self, points: Array, vectors: Array) -> Array:
        """The parts of vectors (n, D) that are tangent to the set at points (n, D)."""
        J = self.jacobian(points)
        result: Array = vectors - (pseudo_inverse(J, self.rank) @ (J @ vectors[..., None]))[..., 0]
        return result

    def singular(self, points: Array) -> Mask:
        """Where J has less than its usual rank, (n,)."""
        spectrum = _singular_values(self.jacobian(points) * self.survey.weights[:, None])
        result: Mask = ~(spectrum[:, self.rank - 1] > _SINGULAR)
        return result

    def length_scale(self, points: Array) -> Array | float:
        """The size of a bounded set. On an unbounded one, rounding errors grow with the point."""
        survey = self.survey
        if survey.bounded:
            return survey.radius
        scale: Array = np.maximum(survey.radius, np.linalg.norm(points - survey.centre, axis=1))
        return scale

    def random_points(self, count: int, rng: np.random.Generator) -> Array:
        """Regular points (count, D): the projections of a cloud around the set."""
        survey = self.survey
        spread = survey.radius / np.sqrt(self.size)
        result = survey.points[rng.integers(len(survey.points), size=count)]
        missing = np.arange(count)
        for attempt in range(_NEWTON_STEPS):
            if not len(missing):
                break
            # Where the cloud keeps failing, short hops from known points do not.
            origin, hop = (survey.centre, 1.5) if attempt < 3 else (result[missing], 1 / attempt)
            noise = rng.standard_normal((len(missing), self.size))
            found = self.project(origin + hop * spread * noise)
            good = ~self.singular(found)
            result[missing[good]] = found[good]
            missing = missing[~good]
        return result

    @cached_property
    def survey(self) -> ZeroSetSurvey:
        rng = np.random.default_rng(0)

        def solve(centre: Array | float, spread: float) -> Array:
            starts = centre + spread * rng.standard_normal((_STARTS, self.size))
            found = self._newton(starts, self._weights(starts), None, 0.0)
            solutions: Array = found[np.isfinite(found).all(axis=1)]
            return solutions

        for spread in (1.0, 1e2, 1e-2, 1e4, 1e-4, 1e6):
            points = solve(0.0, spread)
            if len(points) > 2:
                break
        else:
            raise InputError(
                "No regular point satisfies the constraints. Either they have no real solution, or "
                "their gradient vanishes on it, as that of a squared expression does."
            )
        reach = max(float(np.abs(points).max()), spread)
        explored, known = np.vstack([points, solve(0.0, _FAR * reach)]), 0.0
        # Newton's method misses the ends of a long set, so it restarts around what it has found.
        middle, extent = _extent(explored, True)
        while 1.2 * known < extent < _FAR * reach / 10:
            known = extent
            explored = np.vstack([explored, solve(middle, 2 * known)])
            middle, extent = _extent(explored, True)
        bounded = extent < _FAR * reach / 10
        points = explored if bounded else points
        centre, radius = _extent(points, bounded)
        weights = self._weights(points + 0.1 * radius * rng.standard_normal(points.shape))
        ranks = (_singular_values(self.jacobian(points) * weights[:, None]) > _SINGULAR).sum(axis=1)
        rank = self._given_rank or int(np.bincount(ranks).argmax())
        if rank == 0:
            raise InputError(
                "The constraints are singular wherever they hold: their gradient vanishes there. "
                "If one is a square or another power, give its base instead."
            )
        if not (ranks == rank).any():
            raise InputError(
                f"The constraints leave {self.size - ranks.max()} dimensions, but dim is "
                f"{self.size - rank}."
            )
        return ZeroSetSurvey(points[ranks == rank], centre, radius, bounded, weights, rank)

    def _weights(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            lengths = np.linalg.norm(self.jacobian(points), axis=2)
        lengths = lengths[np.isfinite(lengths).all(axis=1)]
        usual: Array = np.median(lengths, axis=0) if len(lengths) else np.ones(self.count)
        usual[usual == 0] = 1.0
        return 1 / usual

    def _newton(
        self,
        points: Array,
        weights: Array,
        rank: int | None,
        scale: float,
        frozen: Mask | None = None,
        along: Array | None = None,
        max_steps: int = _NEWTON_STEPS,
    ) -> Array:
        """Iterate x ← x − J⁺g on each row until it settles."""
        result, rows, x = np.full(points.shape, np.nan), np.arange(len(points)), points
        with np.errstate(all="ignore"):
            for iteration in range(max_steps):
                g, J = self.values(x) * weights, self.jacobian(x)
                if along is not None:
                    J = np.einsum("nma,nra->nmr", J, along)
                elif frozen is not None:
                    J = J * ~frozen[rows, None, :]
                J = J * weights[:, None]
                step = np.einsum("nam,nm->na", pseudo_inverse(J, rank), g)
                step[~g.any(axis=1)] = 0  # even where J is singular
                error = _lengths(step)
                if self.count > 1:  # least squares also come to rest at minima that are not zeros
                    residual = _lengths(g) / np.sqrt(np.einsum("nma,nma->n", J, J))
                    error = np.where(g.any(axis=1), np.maximum(error, residual), 0.0)
                if along is None:
                    size = _lengths(x) + scale
                else:
                    size = _lengths(np.einsum("nra,na->nr", along, x)) + scale
                    step = np.einsum("nr,nra->na", step, along)
                if iteration == 0:
                    clean = error <= _CLEAN * size
                    if clean.all():
                        return points
                    step[clean] = 0
                x = x - step
                done = error <= _LAST_STEP * size
                going = ~done & np.isfinite(error)
                if not going.all():
                    result[rows[done]] = x[done]
                    rows, x = rows[going], x[going]
                    along = None if along is None else along[going]
                    if not len(rows):
                        break
        return result


def pseudo_inverse(matrices: Array, rank: int | None) -> Array:
    """The pseudo-inverses (n, D, m) of matrices (n, m, D) of known rank; NaN for broken ones."""
    transposed = matrices.transpose(0, 2, 1)
    with np.errstate(all="ignore"):
        if matrices.shape[1] == 1:
            row: Array = transposed / np.einsum("nma,nma->n", matrices, matrices)[:, None, None]
            return row
        finite = np.isfinite(matrices).all(axis=(1, 2), keepdims=True)
        if rank == matrices.shape[1]:
            # Several times quicker than the SVD, and as good unless a matrix is nearly singular.
            with contextlib.suppress(np.linalg.LinAlgError):
                inverse = transposed @ np.linalg.inv(matrices @ transposed)
                if not (np.abs(matrices @ inverse - np.eye(matrices.shape[1])) > _LAST_STEP).any():
                    return np.where(finite, inverse, np.nan)
        U, s, Vt = np.linalg.svd(np.where(finite, matrices, 0.0), full_matrices=False)
        kept = s > _SINGULAR**2 * s[:, :1] if rank is None else np.arange(s.shape[1]) < rank
        inverse = np.where(kept, 1 / s, 0.0)
        return np.where(finite, (Vt.mT * inverse[:, None, :]) @ U.mT, np.nan)


def _singular_values(matrices: Array) -> Array:
    matrices = np.where(np.isfinite(matrices).all(axis=(1, 2), keepdims=True), matrices, 0.0)
    if matrices.shape[1] == 1:
        return _lengths(matrices[:, 0])[:, None]
    return np.asarray(np.linalg.svdvals(matrices), dtype=float)


def _lengths(vectors: Array) -> Array:
    result: Array = np.sqrt(np.einsum("na,na->n", vectors, vectors))
    return result


def _extent(points: Array, bounded: bool) -> tuple[Array, float]:
    """The middle of a cloud of points, and its radius."""
    if bounded:
        centre = (points.min(axis=0) + points.max(axis=0)) / 2
        return centre, float(_lengths(points - centre).max())
    centre = np.median(points, axis=0)
    return centre, float(np.median(_lengths(points - centre)))


def find_roots(function: Callable[[Array, Index], Array], f0: Array, f1: Array) -> Array:
    """Roots in [0, 1] of n functions whose end values f0 and f1 (n,) differ in sign.

    `function(u, rows)` evaluates the functions numbered `rows` at u. The method is the Illinois
    variant of false position. SciPy's `elementwise.find_root` takes two to nine times as long.
    """
    rows = np.arange(len(f0))
    roots = np.zeros(len(f0))
    a, b, fa, fb = np.zeros(len(f0)), np.ones(len(f0)), f0, f1
    for _ in range(_ROOT_STEPS):
        if not len(rows):
            break
        with np.errstate(all="ignore"):
            u = b + (a - b) * (fb / (fb - fa))
        # With ends of very different size the secant creeps, and would seem to have converged.
        lopsided = ~np.isfinite(u) | ((np.abs(a - b) == 1) & (np.abs(u - 0.5) > 0.49))
        u = np.where(lopsided, (a + b) / 2, u)
        fu = function(u, rows)
        roots[rows] = u
        crossed = (fu > 0) != (fb > 0)
        going = (np.abs(u - b) > _ROOT_TOLERANCE) & (fu != 0)
        a, fa = np.where(crossed, b, a)[going], np.where(crossed, fb, fa / 2)[going]
        b, fb, rows = u[going], fu[going], rows[going]
    return roots
