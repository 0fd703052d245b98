"""The modes of a density, and whether each of them holds rows.

Stein's equations see a density only where the rows are. So they can have a root whose density is
right there, and has much of its mass in another mode far away.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from steinman._base.types import Array, Mask, cached_on_first
from steinman._data.sample import Rows, with_covariates
from steinman._models.compiled import CompiledModel
from steinman._models.domain import FreeParameters
from steinman._operator.calculus import Functions

# An ascent takes so many steps, which come within a small fraction of a nat. A step that gains is
# followed by a longer one, and any other by a shorter.
_STEPS, _LONGER, _SHORTER = 24, 1.5, 0.3
# Ascents start from so many scattered points, and from so many rows.
_SCATTERED, _FROM_ROWS = 64, 8
# So many rows show where the data lie.
_ROWS = 1000
# A mode matters if it has this share of the mass of the mode with most rows, and should hold so
# many rows: by chance it would then hold none once in a thousand times.
_LEAST_MASS, _LEAST_EXPECTED = 0.1, 7.0
# It is empty if it holds less than this share of them, which allows for outliers.
_STRAYS = 0.02


def ascend(
    model: CompiledModel, density: Functions, theta: Array, rows: Array, length: float
) -> tuple[Array, Array]:
    """The ends (n, D + k) of gradient ascent from some rows, and the log-density there.

    Each keeps its covariates. `length` is that of the first step.
    """
    manifold = model.manifold
    points, covariates = np.hsplit(rows.copy(), [manifold._size])

    def heights_of(points: Array) -> Array:
        found = density.plain.values(model.block(with_covariates(points, covariates)), theta)[0]
        return np.where(np.isfinite(found) & manifold._contains(points), found, -np.inf)

    heights, lengths = heights_of(points), np.full(len(rows), length)
    for _ in range(_STEPS):
        gradients = density.gradients(model.block(with_covariates(points, covariates)), theta)
        tries = _step(model, points, manifold._project(points, gradients)[0].T, lengths)
        is_higher = (found := heights_of(tries)) > heights
        points[is_higher], heights[is_higher] = tries[is_higher], found[is_higher]
        lengths *= np.where(is_higher, _LONGER, _SHORTER)
    return with_covariates(points, covariates), heights


def _step(model: CompiledModel, points: Array, directions: Array, lengths: Array | float) -> Array:
    steps = directions * (lengths / np.linalg.norm(directions, axis=1))[:, None]
    ends = model.manifold._nearest(points + np.where(np.isfinite(steps), steps, 0))
    return np.where(np.isfinite(ends), ends, points)


def empty_mode(
    model: CompiledModel, space: FreeParameters, theta: Array, data: Rows
) -> Array | None:
    """The place (D,) of a mode that has much of the mass and next to no rows, if one is found.

    A mode that every θ gives as the image of one with rows does not count: the model cannot tell
    the two apart, as an even density cannot tell the ends of an axis.
    """
    if model.has_covariates or space.is_large:
        return None
    with np.errstate(all="ignore"):
        return _ModeSearch(model, theta, data).empty_mode(space)


class _Mode(NamedTuple):
    """By Laplace's approximation: its log-mass, and the share of the rows in its bulk."""

    log_mass: float
    share: float


class _ModeSearch:
    def __init__(self, model: CompiledModel, theta: Array, data: Rows) -> None:
        self._model, self._manifold, self._theta = model, model.manifold, theta
        self._rows, weights = data.subsample(_ROWS, by_weight=data.is_uneven).gather()
        self._shares, self._count = weights / weights.sum(), max(data.n, len(weights))
        self._embedded = self._manifold._embed(self._rows)

    def empty_mode(self, space: FreeParameters) -> Array | None:
        model, theta = self._model, self._theta
        scattered = self._scattered()
        if not len(starts := scattered[self._leads_away(scattered)]):
            return None
        marks = (np.arange(_FROM_ROWS) + 0.5) / _FROM_ROWS
        from_rows = self._rows[np.searchsorted(np.cumsum(self._shares), marks)]
        length = float(np.linalg.norm(_random_points(model).std(axis=0))) / 4
        if self._manifold._has_tails:
            length = float(np.linalg.norm(self._rows.std(axis=0)))
        ends, heights = ascend(model, model.density, theta, np.vstack([from_rows, starts]), length)

        # Only an end that lies further from the rows than their own modes do can be empty.
        distances = self._distances_to_rows(ends)
        is_far = (distances > 2 * distances[:_FROM_ROWS].max()) & np.isfinite(heights)
        far, occupied = ends[is_far][np.argsort(-heights[is_far])], ends[:_FROM_ROWS]
        if not len(far):
            return None
        far = far[~self._are_images(far, occupied, space)][:_FROM_ROWS]
        modes = [(point, self._laplace(point)) for point in far]
        if all(np.isnan(mode.log_mass) for _, mode in modes):
            return None
        main = max(map(self._laplace, occupied), key=lambda mode: mode.share)
        for point, mode in modes:
            mass = np.exp(mode.log_mass - main.log_mass)
            expected = min(mass * main.share, 1)
            matters = mass > _LEAST_MASS and expected * self._count > _LEAST_EXPECTED
            if matters and mode.share < _STRAYS * expected:
                return np.asarray(point)
        return None

    def _scattered(self) -> Array:
        """Points all over the manifold; if it has tails, also to 100 times the rows' spread."""
        points = _random_points(self._model)
        if self._manifold._has_tails:
            normal = np.random.default_rng(0).standard_normal(points.shape)
            offsets = normal * self._rows.std(axis=0) * np.logspace(0, 2, len(points))[:, None]
            around = self._manifold._nearest(self._shares @ self._rows + offsets)
            points = np.vstack([points, around[np.isfinite(around).all(axis=1)]])
        return points[self._manifold._contains(points)]

    def _leads_away(self, points: Array) -> Mask:
        """Whether each point lies off the rows, where the density falls towards their mean.

        Most densities have no such point.
        """
        manifold, mean = self._manifold, self._shares @ self._embedded
        offsets = manifold._embed(points) - mean
        nearer = manifold._nearest(manifold._unembed(mean + (1 - 1e-4) * offsets))
        here, there = np.split(self._model.log_density(self._theta, np.vstack([points, nearer])), 2)
        usual = self._shares @ np.linalg.norm(self._embedded - mean, axis=1)
        return np.asarray((there < here) & (np.linalg.norm(offsets, axis=1) > usual))

    def _uphill(self, points: Array) -> Array:
        gradients = self._model.gradient(self._theta, points)
        return np.asarray(self._manifold._project(points, gradients.T[None])[0].T)

    def _distances_to_rows(self, points: Array) -> Array:
        """The distance within which each point has more rows than may be strays."""
        offsets = self._manifold._embed(points)[:, None] - self._embedded
        distances = np.linalg.norm(offsets, axis=2)
        return np.asarray(
            np.quantile(distances, _STRAYS, axis=1, weights=self._shares, method="inverted_cdf")
        )

    def _laplace(self, point: Array) -> _Mode:
        manifold, dim = self._manifold, self._manifold.dim
        sizes, axes = np.linalg.eigh(manifold.projector_at(point[None])[0])
        frame = axes[:, -dim:] * np.sqrt(np.abs(sizes[-dim:]))  # orthonormal in the metric
        step = 1e-4 * np.linalg.norm(np.linalg.pinv(frame) * self._rows.std(axis=0), axis=1).min()
        near = np.vstack([point, manifold._nearest(point + step * frame.T)])
        slopes, embedded = self._uphill(near) @ np.linalg.pinv(frame).T, manifold._embed(near)
        hessian, tangents = (slopes[1:] - slopes[0]) / step, (embedded[1:] - embedded[0]) / step
        if not np.isfinite(hessian + tangents.sum()).all():
            return _Mode(np.nan, 0.0)

        # Each row's offset, along the manifold and across it, in the units of the frame.
        offsets = self._embedded - embedded[0]
        along = offsets @ np.linalg.pinv(tangents)
        across = np.sum((offsets - along @ tangents) ** 2, axis=1) * dim / np.sum(tangents**2)
        curvatures, directions = np.linalg.eigh(-(hessian + hessian.T) / 2)
        # A ridge is taken to be as long as the rows are far.
        curvatures = np.maximum(curvatures, 1 / np.max(np.vecdot(along, along) + across))
        squares = (along @ directions) ** 2 @ curvatures + curvatures[0] * across
        bulk = dim + 2 * np.sqrt(2 * dim)  # two standard deviations of χ²
        if not (slopes[0] @ directions) ** 2 @ (1 / curvatures) < bulk:
            return _Mode(np.nan, 0.0)  # the ascent ended on a slope, as it does at a boundary
        height = self._model.log_density(self._theta, point[None])[0]
        return _Mode(height - np.log(curvatures).sum() / 2, self._shares @ (squares < bulk))

    def _are_images(self, points: Array, occupied: Array, space: FreeParameters) -> Mask:
        """Whether each point is as likely as an occupied one under other values of θ too."""
        rng, parameters = np.random.default_rng(0), self._model.parameters
        others = np.array([parameters.draw(rng) for _ in range(_FROM_ROWS)])
        others = space.make_feasible(np.where(space.mask, others, self._theta))
        at_points, at_occupied, at_rows = (
            self._model.log_density(others, each) for each in (points, occupied, self._rows)
        )
        gaps = np.abs(at_points[:, :, None] - at_occupied[:, None])
        return np.asarray((~(gaps > at_rows.std(axis=1)[:, None, None])).all(axis=0).any(axis=1))


@cached_on_first
def _random_points(model: CompiledModel) -> Array:
    return model.manifold._random_points(_SCATTERED, np.random.default_rng(0))
