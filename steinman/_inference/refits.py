"""Samples like the data, their refits, and what those say of variances and symmetries."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base import limits
from steinman._base.blocks import PROGRAM
from steinman._base.errors import (
    EstimationError,
    InputError,
    SteinmanError,
    progress,
    quietly,
    warn,
)
from steinman._base.types import Array, Mask, Params, flatten
from steinman._data.sample import Rows
from steinman._estimation.method import FitSpec, Solution
from steinman._families.bound import ParameterBlock, is_unit
from steinman._inference.distribution import Distribution
from steinman._inference.intervals import Estimates
from steinman._models.symmetry import PROBES, Symmetries, Symmetry

if TYPE_CHECKING:
    from steinman._estimation.batch import BatchSolver

# One more than either of these, times 2.5 % or 0.5 %, is whole, so the usual levels are exact. Few
# draws add noise to a result but do not change its level; many are for what is fitted at a stroke.
_MANY_DRAWS, _FEW_DRAWS = 1999, 199
_LEAST_DRAWS = 19
# The shares of draws without an estimate at which the result is doubtful, and worthless.
_SOME_FAILED, _MOST_FAILED = 0.1, 0.5
# A studentised error has its limiting law well before this many rows, or rows a parameter, so
# larger samples are simulated at that size.
_ENOUGH_ROWS, _ENOUGH_ROWS_EACH = 1000, 20
# The model counts for as much as this many rows.
_MODEL_ROWS = 30
# A regression needs this many simulated samples for each of its terms.
_DRAWS_A_TERM = 10
# Longer parameters are not angles, and each entry costs a few evaluations of the density.
_MOST_ANGLES = 100


class ParametricSimulator:
    """A distribution, or one for each value that the covariates have in the data.

    Attributes
    ----------
    rows : int
        The size of a sample.
    share : float
        The factor from a variance at that size to one at the data's.
    numbers : int
        How many numbers a sample holds.
    """

    def __init__(self, spec: FitSpec, params: Params, data: Rows) -> None:
        enough = max(_ENOUGH_ROWS, _ENOUGH_ROWS_EACH * spec.degrees_of_freedom)
        self.rows = min(round(data.n), enough)
        self.share = self.rows / data.n if self.rows < round(data.n) else 1.0
        self.numbers = self.rows * (data.d + len(spec.bound.covariates))
        values, counts = np.empty((1, 0)), [self.rows]
        if spec.bound.covariates:
            values, counts = _covariates(data, self.rows)
        laws = [Distribution(spec.bound, params, value) for value in values]
        self._laws = list(zip(laws, values, counts, strict=True))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Samples (count, rows, D), with any covariates as further columns."""
        parts = []
        for law, value, rows in self._laws:
            # Adjacent draws may share a Markov chain, so they go to different samples.
            points = law.rvs((rows, count), rng).reshape(rows, count, -1)
            given = np.broadcast_to(value, (rows, count, len(value)))
            parts.append(np.concatenate([points, given], axis=2) if given.size else points)
        return np.ascontiguousarray(np.concatenate(parts).transpose(1, 0, 2))


def _covariates(data: Rows, rows: int) -> tuple[Array, list[int]]:
    """Distinct values of the covariates, and how often each stands among so many rows."""
    table, weights = data.gather()
    order = np.lexsort(table[:, data.d :].T)
    ends = np.cumsum(weights[order]) / weights.sum()
    chosen = order[np.searchsorted(ends, (np.arange(rows) + 0.5) / rows)]
    values, counts = np.unique(table[chosen, data.d :], axis=0, return_counts=True)
    return values, counts.tolist()


def refit(
    spec: FitSpec,
    like: Solution,
    samples: Array,
    truth: Params | None,
    tick: Callable[[], object],
) -> Estimates:
    """Fit each of the samples (B, n, D), which hold any covariates as further columns.

    `like` is the solution for the data. Any `truth` is a start that takes the place of a search.
    """
    if (together := spec.method.estimate_samples(spec, samples)) is not None:
        parts = [np.reshape(together[0][name], (len(samples), -1)) for name in like.params]
        estimates, covariances = np.hstack(parts), together[1]
    else:
        estimates, covariances, is_left = _refit_as_batch(spec, like, samples, truth)
        for i, rows in enumerate(samples):
            if is_left[i]:
                data = Rows.of(spec.bound.manifold, rows)
                # Warnings would speak of the draws, and a draw may have no estimate.
                with quietly(), suppress(SteinmanError, np.linalg.LinAlgError):
                    method = spec.method
                    found = method.refine(spec, data, truth, like) if truth else spec.estimate(data)
                    covariances[i] = (found.method or method).covariance(spec, found, data)
                    estimates[i] = flatten(found.params)
            tick()
    failed = ~(np.isfinite(estimates).all(axis=1) & np.isfinite(covariances).all(axis=(1, 2)))
    estimates[failed], covariances[failed] = np.nan, np.nan
    return Estimates(spec.bound, like.params, estimates, covariances)


def _refit_as_batch(
    spec: FitSpec, like: Solution, samples: Array, truth: Params | None
) -> tuple[Array, Array, Mask]:
    """The flattened estimates and their covariances, and which samples are left to a single fit."""
    first = Rows.of(spec.bound.manifold, samples[0])
    if (solver := spec.method.batch_solver(spec, first, like)) is None:
        shape = len(samples), len(flatten(like.params))
        return np.full(shape, np.nan), np.full((*shape, shape[1]), np.nan), np.ones(shape[0], bool)
    parameters = solver.model.parameters
    start, weights = parameters.read(truth or like.params), np.ones(samples.shape[:2])
    found = solver.solve(samples, weights, start)
    failed = found.has_failed.copy()
    if failed.mean() > _SOME_FAILED and (other := _other_solver(spec, like, samples[failed][0])):
        for whole, part in zip(
            found, other.solve(samples[failed], weights[failed], start), strict=True
        ):
            whole[failed] = part
    is_left = np.asarray(np.isnan(found.theta).any(axis=1))
    if truth:
        is_left &= ~found.has_failed
    estimates = np.hstack([parameters.value_of(name, found.theta) for name in like.params])
    return estimates, found.covariances, is_left


def _other_solver(spec: FitSpec, like: Solution, rows: Array) -> BatchSolver | None:
    """For samples that need other test functions than the data did, as a fit of these rows does."""
    data = Rows.of(spec.bound.manifold, rows)
    with quietly(), suppress(SteinmanError):
        if (found := spec.estimate(data)).singularity != like.singularity:
            return spec.method.batch_solver(spec, data, found)
    return None


def checked_draws(draws: Any) -> int | None:
    if draws is None:
        return None
    if not isinstance(draws, numbers.Integral) or draws < _LEAST_DRAWS:
        raise InputError(f"draws must be a whole number from {_LEAST_DRAWS} up, not {draws!r}.")
    limits.DRAWS.check(int(draws), "draws asks for")
    return int(draws)


def probes(data: Rows) -> Array:
    """Enough rows to show the symmetries of a density, and what fitting them takes."""
    return data.gather(PROBES)[0]


def is_quick(spec: FitSpec, rows: Array) -> bool:
    """Whether the family can fit samples like these rows (n, D) all at once."""
    return spec.method.estimate_samples(spec, rows[None]) is not None


def default_draws(is_quick: bool) -> int:
    return _MANY_DRAWS if is_quick else _FEW_DRAWS


def batches(draws: int, numbers_each: int) -> Iterator[int]:
    """Counts that add up to `draws`, and bound the memory."""
    limits.ARRAY.check(numbers_each, "With weights as repeated rows, a simulated sample holds")
    step = max(1, PROGRAM.numbers // 2 // numbers_each)
    return (min(step, draws - start) for start in range(0, draws, step))


def refitting(total: int) -> Any:
    return progress("refitting", "samples", total)


def require_enough(usable: Mask) -> None:
    """Refuse, or warn of, a simulation in which many samples had no estimate."""
    failed = 1 - usable.mean()
    message = f"{failed:.0%} of the simulated samples have no estimate"
    if failed > _MOST_FAILED:
        raise EstimationError(f"{message}: there are too few rows for this family and method.")
    if failed > _SOME_FAILED:
        warn(f"{message} and were left out, so the result is approximate.")


def model_share(n: float) -> float:
    return _MODEL_ROWS / (n + _MODEL_ROWS)


def predictors(like: Params, estimates: Array, draws: int) -> Array:
    """What a variance may depend on, from flattened estimates (B, p): the sizes of parameters."""
    parts = np.split(estimates, np.cumsum([np.size(v) for v in like.values()])[:-1], axis=1)
    parts = [part for part, value in zip(parts, like.values(), strict=True) if not is_unit(value)]
    lengths = [np.linalg.norm(part, axis=1, keepdims=True) for part in parts if part.shape[1] > 1]
    if sum(part.shape[1] for part in parts) * _DRAWS_A_TERM > draws:
        parts = [part for part in parts if part.shape[1] == 1]
    return np.arcsinh(np.hstack([np.empty((len(estimates), 0)), *parts, *lengths]))


def variance_shrinkage(variances: Array, terms: Array, n: float) -> Array:
    """Variances (1 + B, k) of the data and then of B simulated samples, blended with the model's.

    A sandwich variance holds whether or not the model is true, but from ten rows it is so noisy
    that intervals are wide and tests are weak. The model's own variance is steady, and is right
    only if the model is. The blend trusts the model in a small sample, and the rows in a large one.

    The model's are those that a regression over the simulated samples predicts from each one's
    `terms` (1 + B, m). A variance of zero belongs to something that was not estimated, and stays.
    """
    moves = (variances > 0).all(axis=0)
    logs = np.log(variances[:, moves])
    design = np.column_stack([np.ones(len(terms)), terms - terms[1:].mean(axis=0)])
    predicted = design @ np.linalg.lstsq(design[1:], logs[1:], rcond=1e-8)[0]
    result = variances.copy()
    result[:, moves] = np.exp(logs + model_share(n) * (predicted - logs))
    return result


def symmetry_of(block: ParameterBlock, rows: Array) -> Symmetry:
    """The symmetry of a parameter, a direction or an axis, as the density at some rows shows it."""
    bound, params, name = block
    if bound is None:
        return Symmetry()
    if name in bound.family.axes(params):
        return Symmetry(is_signless=True)
    if name in bound.family.directions(params):
        return Symmetry()
    value = np.asarray(params[name])

    def log_density(entries: Array) -> Array:
        changed = {**params, name: entries.reshape(value.shape)}
        try:
            with np.errstate(all="ignore"):
                checked = bound.family.check_params(changed)
                own = None if checked is None else bound.family.logpdf(checked, rows)
                if own is not None:
                    return own
                return bound.compiled.log_density(bound.compiled.parameters.read(changed), rows)
        except InputError:
            return np.full(len(rows), np.nan)

    symmetries = Symmetries(log_density, value.ravel())
    if value.ndim < 2 and value.size <= _MOST_ANGLES and not is_unit(value):
        candidates = sorted({math.pi, math.tau, *filter(None, bound.manifold._periods)})
        periods = np.array([symmetries.period(i, candidates) for i in range(value.size)])
        if periods.any():
            return Symmetry(periods=periods)
    return Symmetry(symmetries.is_signless())
