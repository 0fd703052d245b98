"""Values of θ to search from: the data's landmarks, put wherever a parameter's shape suggests."""

from __future__ import annotations

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import sympy as sp

from steinman._base.types import Array
from steinman._estimation.equations import Equations
from steinman._estimation.solvers.landmarks import Landmarks
from steinman._estimation.solvers.scales import Scales
from steinman._geometry.positive_definite import SPDMatrices
from steinman._geometry.product import Product
from steinman._models.model import Model

# Where directions and locations come from, in the order tried. The rest of the starts are random.
_STYLES = ("mean", "clusters", "axes", "poles", "clusters", "random", "row", "opposite")
# The sizes of scalars, and the lengths of free vectors, in turn.
_SIZES = (0.5, 3.0, 1.0, 0.2, 10.0)


def starts(equations: Equations, guess: Array, data: Landmarks) -> Iterator[Array]:
    """Endless fillings of the gaps (NaN) in the guess, which may still lie outside the domain."""
    filler = _Filler(equations.model, data)
    scales = Scales(equations.model, data.covariates) if data.covariates.size else None
    rng = np.random.default_rng(0)
    for attempt, style in enumerate(itertools.cycle(_STYLES)):
        theta = filler(style, attempt)
        theta = scales.start(theta, attempt, rng) if scales else theta
        yield np.where(np.isnan(guess), theta, guess)


class _Filler:
    def __init__(self, model: Model, data: Landmarks) -> None:
        self._parameters, self._data = model._parameters, data
        self._rng = np.random.default_rng(0)
        self._axes = functools.cache(lambda first, last, flag: data.axes(slice(first, last), flag))
        manifold = model.manifold._unrestricted
        self._parts = [(manifold, slice(0, manifold._size))]
        if isinstance(manifold, Product):
            self._parts += list(manifold._parts())
        self._locations = locations(model)
        self._is_compact = manifold.dim < manifold._size or all(manifold._periods)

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
        if not self._is_compact and not is_plain and rng.random() < 0.5:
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
            if isinstance(manifold, SPDMatrices):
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


def locations(model: Model) -> dict[int, list[tuple[int, float]]]:
    """For each coordinate x, the entries θ that stand beside it as in x − θ, and θ/x there."""
    if locations not in model._cache:
        model._cache[locations] = _find_locations(model)
    found: dict[int, list[tuple[int, float]]] = model._cache[locations]
    return found


def _find_locations(model: Model) -> dict[int, list[tuple[int, float]]]:
    found: dict[int, dict[int, float]] = defaultdict(dict)
    parameters, translation = model._parameters, model._calculus.node
    for total in model._declared.log_density.atoms(sp.Add):
        terms = [term.as_coeff_Mul() for term in total.args if not term.is_number]
        if model._covariates:  # x − θ − f(z) still has its location in θ
            terms = [(c, t) for c, t in terms if translation.moves(t) or not translation.varies(t)]
        if len(terms) > 4 or not all(t.is_symbol for _, t in terms):
            continue
        coordinates = [(c, translation.index(t)) for c, t in terms if translation.varies(t)]
        others = [(c, parameters.index(t)) for c, t in terms if not translation.varies(t)]
        if len(coordinates) == len(others) == 1:
            ((a, k),), ((b, index),) = coordinates, others
            if k is not None and index is not None:
                found[k][index] = float(-a / b)
    return {k: sorted(pairs.items()) for k, pairs in found.items()}
