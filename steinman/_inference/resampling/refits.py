"""Many estimates by one recipe, each with its covariance."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from steinman._base.errors import EstimationError, InputError, SteinmanError, quietly, warn
from steinman._base.progress import progress
from steinman._base.types import Array, Mask, Params
from steinman._data.sample import Sample
from steinman._estimation.layout import flatten, unflatten
from steinman._estimation.recipe import Recipe
from steinman._inference.resampling.nearby import estimate_near

# One more than either of these, times 2.5 % or 0.5 %, is whole, so the usual levels are exact. Few
# draws add noise to a result but do not change its level; many are for what is fitted at a stroke.
_MANY_DRAWS, _FEW_DRAWS = 1999, 199
_LEAST_DRAWS = 19
# The samples that are held at once, or their covariances, have about this many numbers.
_BATCH_NUMBERS = 1 << 20
_PROBES = 40
# The shares of draws without an estimate at which the result is doubtful, and worthless.
_SOME_FAILED, _MOST_FAILED = 0.1, 0.5
# Forward differences by this share of a standard error are accurate to about as much.
_STEP = 1e-4
# A variance that is this small a share of the largest is rounding.
_NO_VARIANCE = 1e-14


@dataclass(frozen=True)
class Form:
    """What a flattened estimate holds: parameters, their pieces, and vectors that have cones."""

    params: Params
    pieces: Params
    vectors: Callable[[Params], dict[str, Array]]


@dataclass(frozen=True)
class Refits:
    """Flattened estimates (B, p) and their covariances (B, p, p); NaN where there is none."""

    form: Form
    estimates: Array
    covariances: Array

    def entries(self, name: str) -> tuple[Array, Array]:
        """A piece's values (B, k), and their covariances (B, k, k)."""
        span = self._span(name)
        return self.estimates[:, span], self.covariances[:, span, span]

    def joint(self, names: Sequence[str]) -> tuple[Array, Array]:
        """Like `entries`, for several parameters together or for one of the `directions`."""
        if names[0] not in self.form.pieces:
            return self.directions(names)[names[0]]
        chosen = np.r_[tuple(map(self._span, names))]
        return self.estimates[:, chosen], self.covariances[:, chosen[:, None], chosen]

    def directions(self, names: Iterable[str]) -> dict[str, tuple[Array, Array]]:
        """Like `entries`, for the unit vectors that have cones."""
        vectors, names = self.form.vectors(self.form.params), list(names)
        own = [n for n in names if np.array_equal(vectors[n], self.form.pieces.get(n, ()))]
        derived = self._derived({n: len(vectors[n]) for n in names if n not in own})
        return {n: _normalised(*(self.entries(n) if n in own else derived[n])) for n in names}

    def _span(self, name: str) -> slice:
        names = list(self.form.pieces)
        start = sum(np.size(self.form.pieces[other]) for other in names[: names.index(name)])
        return slice(start, start + np.size(self.form.pieces[name]))

    def _derived(self, sizes: dict[str, int]) -> dict[str, tuple[Array, Array]]:
        """The delta method, along the principal axes of each covariance."""
        count = len(self.estimates)
        found = {
            name: (np.full((count, k), np.nan), np.zeros((count, k, k)))
            for name, k in sizes.items()
        }
        for i in np.flatnonzero(np.isfinite(self.estimates).all(axis=1)) if sizes else ():
            variances, axes = np.linalg.eigh(self.covariances[i])
            kept = variances > _NO_VARIANCE * variances[-1]
            steps = _STEP * (axes[:, kept] * np.sqrt(variances[kept])).T
            points = self.estimates[i] + np.vstack([np.zeros(len(axes)), steps])
            vectors = [self.form.vectors(unflatten(point, self.form.params)) for point in points]
            for name, (values, covariances) in found.items():
                if all(name in each for each in vectors):
                    ends = np.array([each[name] for each in vectors])
                    moves = (ends[1:] * np.sign(ends[1:] @ ends[0])[:, None] - ends[0]) / _STEP
                    values[i], covariances[i] = ends[0], moves.T @ moves
        return found


def as_refits(form: Form, covariance: Array) -> Refits:
    """The estimate from the data themselves, in the same form."""
    return Refits(form, flatten(form.params)[None], covariance[None])


def refit(
    recipe: Recipe, form: Form, samples: Array, near: Params | None, tick: Callable[[], object]
) -> Refits:
    """Fit each of the samples (B, n, D), which hold any covariates as further columns.

    `near` is the truth, where it is to take the place of a search.
    """
    if (together := _all_at_once(recipe, samples)) is not None:
        flat = np.hstack(
            [np.reshape(together[0][name], (len(samples), -1)) for name in form.params]
        )
        estimates, covariances = flat, together[1]
    else:
        size = len(flatten(form.params))
        estimates = np.full((len(samples), size), np.nan)
        covariances = np.full((len(samples), size, size), np.nan)
        manifold = recipe.bound.manifold
        blank = Sample(manifold, samples[0, :, : manifold._size])
        for i, records in enumerate(samples):
            if (found := _one(recipe, blank._like(records, None), near)) is not None:
                estimates[i], covariances[i] = found
            tick()
    failed = ~(np.isfinite(estimates).all(axis=1) & np.isfinite(covariances).all(axis=(1, 2)))
    estimates[failed], covariances[failed] = np.nan, np.nan
    return Refits(form, estimates, covariances)


def _one(recipe: Recipe, data: Sample, near: Params | None) -> tuple[Array, Array] | None:
    with quietly():  # they would speak of the draws
        try:
            params, solved = estimate_near(recipe, data, near) if near else recipe.estimate(data)
            return flatten(params), solved.covariance(params, data)
        except (SteinmanError, np.linalg.LinAlgError):
            return None


def _all_at_once(recipe: Recipe, samples: Array) -> tuple[Params, Array] | None:
    if not recipe._is_own or recipe.bound.covariates:
        return None
    with np.errstate(all="ignore"):
        return recipe.bound.family.estimate_samples(samples, recipe.method, **recipe.options)


def _normalised(values: Array, covariances: Array) -> tuple[Array, Array]:
    with np.errstate(all="ignore"):
        lengths = np.linalg.norm(values, axis=1, keepdims=True)
        units = values / lengths
        across = covariances - units[:, :, None] * (units[:, None, :] @ covariances)
        across = across - (across @ units[:, :, None]) * units[:, None, :]
        return units, across / lengths[:, :, None] ** 2


def checked_draws(draws: Any) -> int | None:
    if draws is None:
        return None
    if not isinstance(draws, numbers.Integral) or draws < _LEAST_DRAWS:
        raise InputError(f"draws must be a whole number from {_LEAST_DRAWS} up, not {draws!r}.")
    return int(draws)


def probes(data: Sample) -> Array:
    """Enough rows to show the symmetries of a density, and what fitting them takes."""
    return data._gather(_PROBES)[0]


def is_quick(recipe: Recipe, rows: Array) -> bool:
    """Whether the family can fit samples like these rows (n, D) all at once."""
    return _all_at_once(recipe, rows[None]) is not None


def default_draws(is_quick: bool) -> int:
    return _MANY_DRAWS if is_quick else _FEW_DRAWS


def batches(draws: int, numbers_each: int) -> Iterator[int]:
    """Counts that add up to `draws`, and bound the memory."""
    step = max(1, _BATCH_NUMBERS // numbers_each)
    return (min(step, draws - start) for start in range(0, draws, step))


def refitting(total: int) -> Any:
    return progress("refitting", "samples", total)


def require_enough(usable: Mask) -> None:
    """Refuse, or doubt, a simulation in which many samples had no estimate."""
    failed = 1 - usable.mean()
    message = f"{failed:.0%} of the simulated samples have no estimate"
    if failed > _MOST_FAILED:
        raise EstimationError(f"{message}: there are too few rows for this family and method.")
    if failed > _SOME_FAILED:
        warn(f"{message} and were left out, so the result is approximate.")
