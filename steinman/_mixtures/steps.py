"""The ways to evaluate all the components at once, and to fit each to its share of the rows."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from steinman._base.errors import EstimationError, InputError, SteinmanError
from steinman._base.types import Array, Params
from steinman._data.sample import Sample
from steinman._estimation.recipe import Recipe
from steinman._families.bound import BoundFamily
from steinman._families.family import ExponentialForm, Family
from steinman._inference.distribution import Distribution
from steinman._mixtures.pilot import Pilot
from steinman._mixtures.sparse import is_sparse

# Stands for the logarithm of zero, and survives being extrapolated.
IMPOSSIBLE = -1e30
# A block of this many numbers stays in cache; wide data still need enough rows for BLAS.
_BLOCK_NUMBERS = 1 << 15
_LEAST_BLOCK_ROWS = 256
# A family's own code is called once a block and component, so it gets longer blocks.
_LONG_BLOCK_NUMBERS = 1 << 17
# A row with less than this share of the largest weight changes no digit that a fit can resolve.
_NEGLIGIBLE = 1e-30
# If a subclass changes one of these, the form that it inherits may describe another family.
_DEFINING = ("model", "logpdf", "log_normalizer", "estimate", "solve")

Near = Sequence[Params | None]


class NeedsDigits(Exception):
    """A component is too concentrated for the family's exponential form."""


class Steps(ABC):
    """`recipe` fits one component. Arrays put the K components first and the b rows last."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe

    def block_rows(self, count: int) -> int:
        return max(_LEAST_BLOCK_ROWS, _LONG_BLOCK_NUMBERS // self.recipe.bound.manifold._size)

    def features(self, points: Any) -> Any:
        """What the other methods take in place of points."""
        return points

    def densities(self, components: Sequence[Params]) -> Callable[[Any], Array]:
        """A function that gives the log-densities (K, b), in a new array. It pickles."""
        parts = [Distribution(self.recipe.bound, params) for params in components]
        if type(self.recipe.bound.family).logpdf is Family.logpdf:
            for part in parts:
                _ = part.log_normalizer  # worked out here, and not on every worker
        return partial(log_densities, parts)

    @abstractmethod
    def reduce(self, features: Any, weights: Array, near: Near) -> Any:
        """What `solve` needs of a block whose rows have weights (K, b). The results add."""

    def with_pilot(self, statistics: Any, pilot: Pilot, weights: Callable[[], Array]) -> Any:
        """The sum of a pass, with whatever `solve` needs of the pilot and its weights (K, m)."""
        return statistics

    @abstractmethod
    def solve(self, statistics: Any, masses: Array, near: Near, data: Any) -> list[Params]:
        """The components, from the sums of `reduce` and of the weights over `data`."""


class ByForm(Steps):
    """Two matrix products, for a family with an exponential form."""

    def __init__(self, recipe: Recipe, form: ExponentialForm) -> None:
        super().__init__(recipe)
        self.form = form

    def block_rows(self, count: int) -> int:
        width = max(count, self.recipe.bound.manifold._size)
        return max(_LEAST_BLOCK_ROWS, _BLOCK_NUMBERS // width)

    def features(self, points: Any) -> Any:
        return self.form.statistics(points)

    def densities(self, components: Sequence[Params]) -> Callable[[Any], Array]:
        slopes, offsets = zip(*map(self.form.coefficients, components), strict=True)
        return partial(_affine, np.array(slopes), np.array(offsets)[:, None])

    def reduce(self, features: Any, weights: Array, near: Near) -> Any:
        return weights @ features

    def solve(self, statistics: Any, masses: Array, near: Near, data: Any) -> list[Params]:
        components = []
        for sums, mass, previous in zip(statistics, masses, near, strict=True):
            if (params := self.form.most_likely(sums / mass, previous)) is None:
                if isinstance(data, Sample) and is_sparse(data._points):  # there is no other way
                    raise EstimationError("The rows are all alike.")
                raise NeedsDigits
            components.append(params)
        return components


class BySums(Steps):
    """The statistics of a streamed fit, one set a component."""

    def reduce(self, features: Any, weights: Array, near: Near) -> Any:
        manifold, parts = self.recipe.bound.manifold, []
        for own in weights:
            block = _checked(Sample(manifold, features, own)) if own.any() else None
            parts.append(None if block is None else self.recipe.reduce(block))
        return _Each(parts)

    def solve(self, statistics: Any, masses: Array, near: Near, data: Any) -> list[Params]:
        return list(map(self.recipe.solve, statistics.parts))


class ByRows(Steps):
    """A weighted fit of each component to the rows, which takes any family and method."""

    def __init__(self, recipe: Recipe, is_closed: bool) -> None:
        super().__init__(recipe)
        self._is_closed = is_closed

    def reduce(self, features: Any, weights: Array, near: Near) -> Any:
        return [weights]

    def solve(self, statistics: Any, masses: Array, near: Near, data: Any) -> list[Params]:
        components: list[Params] = []
        for k, previous in enumerate(near):
            weights = np.concatenate([block[k] for block in statistics])
            components.append(self._fitted(self._reweighted(data, weights), previous))
        return components

    @staticmethod
    def _reweighted(data: Sample, weights: Array) -> Sample:
        if isinstance(data, Pilot):
            return data.as_sample(weights, weights > _NEGLIGIBLE * weights.max())
        sample = copy.copy(data)
        sample._weights, sample.n = weights, float(weights.sum())
        return sample

    def _fitted(self, rows: Sample, previous: Params | None) -> Params:
        recipe = self.recipe
        if self._is_closed or recipe.options:
            return recipe.estimate(rows)[0]
        if previous is not None:
            with suppress(SteinmanError):
                return replace(recipe, start=previous).estimate(rows)[0]
        elif guess := recipe.first_guess(rows):
            with suppress(SteinmanError):  # Stein's equations stray on a cluster that was cut out
                return recipe.bound.check_params({**guess, **recipe.fixed})
        try:  # Stein's estimate needs no normaliser, and is near enough for a first step
            rough = replace(recipe, method="stein").estimate(rows)[0]
        except SteinmanError:
            return recipe.estimate(rows)[0]
        return rough if previous is None else replace(recipe, start=rough).estimate(rows)[0]


@dataclass(frozen=True)
class _Each:
    parts: list[Any]

    def __add__(self, other: _Each) -> _Each:
        pairs = zip(self.parts, other.parts, strict=True)
        return _Each([b if a is None else a if b is None else a + b for a, b in pairs])


def form_of(family: Family) -> ExponentialForm | None:
    """The family's exponential form. An attribute that merely has that name is ignored."""
    form = getattr(family, "exponential_form", None)
    if not isinstance(form, ExponentialForm):
        return None
    for owner in (family, *type(family).__mro__):
        if "exponential_form" in vars(owner):
            break
        if any(name in vars(owner) for name in _DEFINING):
            return None
    return form


def sparse_form(bound: BoundFamily) -> ExponentialForm:
    form = form_of(bound.family)
    if form is None or not form.accepts_sparse:
        raise InputError(f"X is a sparse matrix, which {bound} does not take; pass X.toarray().")
    return form


def log_densities(parts: Sequence[Distribution], points: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.maximum([part._logpdf(points) for part in parts], IMPOSSIBLE)


def _affine(slopes: Array, offsets: Array, features: Any) -> Array:
    values: Array = np.ascontiguousarray(slopes @ features.T)
    values += offsets
    return values


def _checked(sample: Sample) -> Sample:
    sample._known_clean = True
    return sample
