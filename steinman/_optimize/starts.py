"""Starts: the data's means, axes and clusters, put wherever a parameter's shape suggests."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.blocks import PROGRAM, block_rows
from steinman._base.types import Array, Index
from steinman._data.alignment import is_sparse
from steinman._models.symmetry import PROBES, Canonical, Symmetries
from steinman._optimize.barrier import restore_feasibility
from steinman._optimize.scales import CovariateScales, point_exponents

if TYPE_CHECKING:
    from steinman._data.sample import Rows, RowSource
    from steinman._models.compiled import CompiledModel
    from steinman._models.domain import FreeParameters

# Where directions and locations come from, in the order tried. The rest of the starts are random.
_STYLES = ("mean", "clusters", "axes", "poles", "clusters", "random", "row", "opposite")
# The sizes of scalars, and the lengths of free vectors, in turn.
_SIZES = (0.5, 3.0, 1.0, 0.2, 10.0)
# Enough steps of k-means, or of the power method, for a start.
ROUGH_STEPS = 5
# With more coordinates than this, only a few leading axes are found, by the power method.
_MOST_EXACT = 100
# A start's edges clear the rows by this share of their spread, which so many rows show.
_CLEARANCE, _ENCLOSED_ROWS = 0.1, 1000


class KMeans:
    """Weighted points (m, E) of a Euclidean space, which may be a sparse array of unit rows."""

    def __init__(self, points: Any, weights: Array) -> None:
        self.weights, self.size = weights, len(weights)
        if is_sparse(points):
            self.origin, self.points, self._squares = 0.0, points, np.ones(self.size)
        else:
            self.origin = weights @ points / weights.sum()  # so that distances keep their digits
            self.points = points - self.origin
            self._squares = np.vecdot(self.points, self.points)

    def distances(self, centres: Array) -> Array:
        """Squared distances (k, m) from centres (k, E)."""
        products, squares = centres @ self.points.T, np.vecdot(centres, centres)[:, None]
        return np.asarray(np.maximum(self._squares - 2 * products + squares, 0))

    def rows(self, which: Any) -> Array:
        chosen = self.points[which]
        return np.asarray(chosen.toarray() if is_sparse(chosen) else chosen)

    def means(self, weights: Array) -> Array:
        """The centres (k, E) of groups whose rows have weights (k, m)."""
        return np.asarray(weights @ self.points / weights.sum(axis=1, keepdims=True))

    def clusters(self, count: int, rng: np.random.Generator, greedy: bool = True) -> Index:
        """The labels of at most so many groups, by Lloyd's steps from the seeds of k-means++.

        A `greedy` seed is the best of a few, which gives better groups and less varied ones.
        """
        trials = 2 + int(math.log(count)) if greedy else 1
        nearest = np.full(self.size, np.inf)
        seeds: list[int] = []
        for _ in range(count):
            odds = self.weights * nearest if seeds else self.weights
            if not odds.any():
                break
            tried = _drawn(odds, rng.random(trials))
            options = np.minimum(self.distances(self.rows(tried)), nearest)
            best = int((options @ self.weights).argmin())
            nearest = options[best]
            seeds.append(tried[best])
        centres = self.rows(seeds)
        for _ in range(ROUGH_STEPS):
            labels = renumbered(self.distances(centres).argmin(axis=0))
            centres = self.means(indicators(labels) * self.weights)
        return labels


def _drawn(odds: Array, uniforms: Array | float) -> Any:
    """Indices with these odds. `Generator.choice` gives the same, after checks that cost more."""
    ends = odds.cumsum()
    return (ends / ends[-1]).searchsorted(uniforms, side="right")


def indicators(labels: Index, count: int | None = None) -> Array:
    """(groups, m): 1 where a row has that label."""
    return np.asarray(labels == np.arange(count or labels.max() + 1)[:, None], dtype=np.float64)


def renumbered(labels: Index) -> Index:
    """The same groups, with labels from 0 up and none unused."""
    return np.asarray((np.bincount(labels) > 0).cumsum()[labels] - 1)


class DataSummary:
    """What starts are made from. `mean` (D,) may be that of more rows than the pilot has."""

    def __init__(self, pilot: Rows, mean: Array | None = None) -> None:
        self.rows, weights = pilot.gather()
        self._manifold, self._shares = pilot.manifold, weights / weights.sum()
        self.points, self.covariates = self.rows[:, : pilot.d], self.rows[:, pilot.d :]
        self._embedded = self._manifold._embed(self.points)
        if mean is None or any(self._manifold._periods):
            mean = self._manifold._unembed(self._shares[None] @ self._embedded)[0]
        self.mean: Array = mean

    @functools.cached_property
    def spreads(self) -> Array:
        return np.asarray(np.sqrt(self._shares @ (self.points - self._shares @ self.points) ** 2))

    def row(self, rng: np.random.Generator) -> Array:
        return np.asarray(self.points[_drawn(self._shares, rng.random())])

    def centres(self, count: int, rng: np.random.Generator) -> Array:
        """Those (count, D) of k-means. They repeat if the rows have too few distinct places."""
        kmeans = self._kmeans
        means = kmeans.means(indicators(kmeans.clusters(count, rng, greedy=False)) * self._shares)
        return self._manifold._unembed(kmeans.origin + means[np.arange(count) % len(means)])

    def second_moment(self, columns: slice, centred: bool = False) -> Array:
        x = self.points[:, columns] - self.mean[columns] if centred else self.points[:, columns]
        return np.asarray((x.T * self._shares) @ x)

    def axes(self, columns: slice, about_mean: bool) -> Array:
        """Orthonormal rows, by falling scatter; after the mean's direction if `about_mean`."""
        x, mean = self.points[:, columns] * np.sqrt(self._shares)[:, None], self.mean[columns]
        first = np.empty((0, x.shape[1]))
        if about_mean and mean.any():
            first = mean[None] / np.linalg.norm(mean)
            x = x - x @ first.T @ first
        if x.shape[1] <= _MOST_EXACT:
            axes = np.linalg.eigh(x.T @ x)[1].T[::-1]
        else:
            axes = x[:4]
            for _ in range(ROUGH_STEPS):
                axes = np.linalg.qr((axes @ x.T @ x).T).Q.T
        frame = np.linalg.qr(np.vstack([first, axes]).T).Q.T
        frame[: len(first)] = first
        if len(frame) == x.shape[1]:
            frame[-1] *= np.sign(np.linalg.det(frame))  # a rotation, not a reflection
        return frame

    @functools.cached_property
    def _kmeans(self) -> KMeans:
        return KMeans(self._embedded, self._shares)


def canonical(
    model: CompiledModel, space: FreeParameters, data: DataSummary, theta: Array
) -> Canonical:
    """What chooses among the values that give the density of θ: locations go to the data."""
    rows = data.rows if model.has_covariates else data.rows[:PROBES]
    entries = (space.in_small_parameters if space.is_large else space).indices
    centres = {
        i: factor * data.mean[k] for k, pairs in model.locations.items() for i, factor in pairs
    }
    symmetries = Symmetries(functools.partial(model.log_density, rows=rows), theta)
    return Canonical(
        symmetries, space, entries[~space.domain.tied(theta)[entries]].tolist(), centres
    )


def candidate_starts(
    model: CompiledModel, space: FreeParameters, guess: Array, data: DataSummary, count: int
) -> Array:
    """So many ways (count, p) to fill the gaps (NaN) in a guess; NaN where one cannot be feasible.

    The first have plain scalars, and the later ones varied.
    """
    if not np.isnan(guess).any():
        return space.make_feasible(guess[None])
    filler, rng = _Filler(model, data), np.random.default_rng(0)
    scales = CovariateScales(model, data.covariates) if model.has_covariates else None
    starts = []
    for attempt in range(count):
        theta = filler(_STYLES[attempt % len(_STYLES)], attempt)
        starts.append(scales.start(theta, attempt, rng) if scales else theta)
    return space.make_feasible(np.where(np.isnan(guess), starts, guess))


def enclosing(model: CompiledModel, space: FreeParameters, theta: Array, data: RowSource) -> Array:
    """A θ nearby whose support holds all the rows; NaN if none is found."""
    support = model.support
    if np.isnan(theta).any() or not support.edges:
        return theta
    if not (strays := data.map_reduce(functools.partial(_strays, model, theta))):
        return theta
    rows = np.vstack([data.subsample(_ENCLOSED_ROWS).gather()[0], *strays])

    def least_margin(theta: Array) -> tuple[float, Array]:
        values = support.values(theta, rows)
        spreads = np.subtract(*np.quantile(values, [0.9, 0.1], axis=1))
        k, row = np.unravel_index(np.argmin(values / spreads[:, None]), values.shape)
        gradients = support.margins.plain.sums([(model.block(rows[[row]]), np.ones(1))], theta)[1]
        return values[k, row] / spreads[k], gradients[k] / spreads[k]

    # Each direction is measured by its effect on the edges, so that units do not matter.
    basis = space.tangent_basis(theta)
    with np.errstate(all="ignore"):
        effects = np.abs(support.margins.plain.jacobian(model.block(rows), theta, basis)).mean(
            (0, 2)
        )
        directions = basis / np.where(effects > 0, effects, np.inf)
        return restore_feasibility(theta, least_margin, _CLEARANCE, space, directions)


def _strays(model: CompiledModel, theta: Array, data: Rows) -> list[Array]:
    """In each block, the row that lies furthest beyond each edge, if any row is outside."""
    found = []
    for block, _ in model.blocks(data, block_rows(data.d, PROGRAM)):
        margins = model.support.margins.plain.values(block, theta)
        if not (margins > 0).all():
            found.append(block.rows_with_covariates[margins.argmin(axis=1)])
    return found


class _Filler:
    def __init__(self, model: CompiledModel, data: DataSummary) -> None:
        self._parameters, self._data = model.parameters, data
        self._rng = np.random.default_rng(0)
        self._axes = functools.cache(lambda first, last, flag: data.axes(slice(first, last), flag))
        manifold = model.manifold._unrestricted
        self._parts = [(manifold, slice(0, manifold._size)), *manifold._parts()]
        self._locations = model.locations
        self._is_compact = manifold.dim < manifold._size or all(manifold._periods)
        # An edge makes a search from the wrong units fail, where it is otherwise only longer.
        self._exponents = point_exponents(model) if model.support.edges else None

    def __call__(self, style: str, attempt: int) -> Array:
        size = _SIZES[attempt // len(_STYLES) % len(_SIZES)]
        theta = self._scalars(
            size, is_plain=attempt < len(_STYLES) and style != "random", is_scaled=attempt % 2 == 0
        )
        if style == "random":
            for name, manifold in self._parameters.domain.manifolds.items():
                self._parameters.put(theta, name, manifold._random_points(1, self._rng))
            return theta
        like_points: dict[int, list[str]] = defaultdict(list)
        for name in self._parameters.declared:
            shape = self._parameters.shape(name)
            # Of two factors of one shape, the first vector goes to the first, and so on in turn.
            fits = [i for i, (part, _) in enumerate(self._parts) if part.shape == shape]
            if fits:
                like_points[min(fits, key=lambda i: len(like_points[i]))].append(name)
            elif len(shape) == 2:
                self._put_matrix(theta, name, shape, style, size)
        points = self._points(
            style, max([1, *map(len, like_points.values()), *map(len, self._locations.values())])
        )
        for i, names in like_points.items():
            for slot, name in enumerate(names):
                self._put_point(theta, name, i, slot, points[slot], style, size)
        for k, located in self._locations.items():
            for (index, factor), point in zip(located, points, strict=False):
                theta[index] = factor * point[k]
        return theta

    def _scalars(self, size: float, is_plain: bool, is_scaled: bool) -> Array:
        rng, low, high = self._rng, self._parameters.domain.low, self._parameters.domain.high
        count = len(low)
        noise = rng.standard_normal(count)
        free = size * (1 + noise / 10 if is_plain else noise)
        if not self._is_compact and self._exponents is not None:
            (powers, shifts), unit = self._exponents, self._data.spreads.max() or 1.0
            free = free * unit**powers + shifts * np.log(unit)
        elif not self._is_compact and not is_plain and rng.random() < 0.5:
            # A scale, a rate or a variance, in whatever unit the data have.
            units = rng.choice(self._data.spreads, count) + (self._data.spreads == 0).all()
            free *= np.where(units > 0, units, 1.0) ** rng.choice([0, 1, 2, -1, -2], count)
        elif not self._is_compact and is_plain and is_scaled:
            free *= self._data.spreads.max() or 1.0
        share = 0.5 + noise / 50 if is_plain else rng.uniform(0.05, 0.95, count)
        with np.errstate(invalid="ignore"):
            one_sided = np.where(np.isfinite(low), low + np.abs(free), high - np.abs(free))
            theta = np.where(np.isfinite(high - low), low + share * (high - low), one_sided)
        return np.where(np.isfinite(low) | np.isfinite(high), theta, free)

    def _points(self, style: str, count: int) -> Array:
        if style == "clusters":
            return self._data.centres(count + (count == 1), self._rng)
        rows = [self._data.row(self._rng) for _ in range(count)]
        return np.array([self._data.mean, *rows[1:]] if style != "row" else rows)

    def _put_point(
        self, theta: Array, name: str, part: int, slot: int, point: Array, style: str, size: float
    ) -> None:
        """A parameter in the shape of a point: a direction, a location, or a mean matrix."""
        manifold, columns = self._parts[part]
        places, value = self._parameters.places(name).ravel(), point[columns]
        bounded = np.isfinite(self._parameters.domain.low[places[places >= 0]]).all()
        is_located = any(i in places for pairs in self._locations.values() for i, _ in pairs)
        if is_located or (bounded and name not in self._parameters.domain.manifolds):
            return
        if any(manifold._periods):  # no location, so a vector of concentrations or the like
            return
        if len(manifold.shape) == 2:
            value = value.reshape(manifold.shape)
            if manifold._is_positive_definite:
                value = (np.linalg.pinv(value) if style in ("poles", "opposite") else value) * size
            elif style == "poles" and value.shape[0] == value.shape[1]:
                value = value.T
        elif self._is_compact and style not in ("clusters", "row"):
            frame = self._axes(columns.start, columns.stop, style in ("mean", "opposite"))
            frame = frame[::-1] if style == "poles" else frame
            value = frame[slot % len(frame)] * (-1 if style == "opposite" else 1)
        is_free = name not in self._parameters.domain.manifolds
        if is_free and self._is_compact and len(manifold.shape) == 1:
            value = value * (size * 1.01) / (np.linalg.norm(value) or 1.0)
        self._parameters.put(theta, name, value)

    def _put_matrix(
        self, theta: Array, name: str, shape: tuple[int, ...], style: str, size: float
    ) -> None:
        """A matrix that acts on points: a scatter matrix if it is symmetric, or else a frame."""
        places = self._parameters.places(name)
        is_symmetric = shape[0] == shape[1] and (places == places.T).all()
        value = np.eye(shape[0], shape[1])
        for manifold, columns in self._parts:
            if manifold.shape == shape[:1] and not any(manifold._periods):
                if not is_symmetric:
                    frame = self._axes(columns.start, columns.stop, style != "axes").T
                    value = frame.T if style == "poles" and frame.shape == shape else frame
                    value = value[:, np.arange(shape[1]) % value.shape[1]]
                elif style in ("mean", "axes", "poles"):
                    value = self._data.second_moment(columns, centred=not self._is_compact)
                    value = value + 1e-6 * np.trace(value) * np.eye(len(value))
                    value = np.linalg.pinv(value) if style == "poles" else value
                    value *= len(value) / np.trace(value) if self._is_compact else 1
        if is_symmetric or name in self._parameters.domain.manifolds or style != "row":
            self._parameters.put(theta, name, value)
