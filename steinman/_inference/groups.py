"""The fits of many small groups, made as one batch from the family's first guesses."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from steinman._base.errors import SteinmanError
from steinman._base.types import Array
from steinman._data.sample import Rows
from steinman._estimation.batch import BatchSolver, SampleBatch
from steinman._estimation.likelihood.method import MaximumLikelihood
from steinman._estimation.method import FitSpec, Solution
from steinman._estimation.stein.method import Stein
from steinman._inference.fit_data import FitData
from steinman._models.modes import empty_mode
from steinman._models.singularities import singularities_of
from steinman._optimize.starts import DataSummary, canonical
from steinman.diagnostics import serious_gap

# A larger group has work enough of its own.
_MOST_ROWS = 1000


def fit_together(spec: FitSpec, groups: Mapping[str, Rows]) -> dict[str, FitData]:
    """The fits of those groups about which a single fit would have nothing to say."""
    # Other test functions may have several roots, which a single fit tells apart.
    if (solver := spec.method.batch_solver(spec)) is None or spec.bound.test_functions is not None:
        return {}
    by_size, fits = defaultdict(dict), {}  # type: defaultdict[int, dict[str, Rows]], dict[str, FitData]
    for label, data in groups.items():
        if data.rows <= _MOST_ROWS:  # padding at most doubles a group
            by_size[data.rows.bit_length()][label] = data
    for alike in by_size.values():
        fits.update(_fits(spec, solver, alike))
    return fits


def _fits(
    spec: FitSpec, solver: BatchSolver, groups: Mapping[str, Rows]
) -> Iterator[tuple[str, FitData]]:
    rows, weights = _padded([data.gather() for data in groups.values()])
    start = np.array([_guess(spec, data) for data in groups.values()])
    if spec.method.maximises_likelihood and (stein := Stein().batch_solver(spec)):
        near = stein.solve(rows, weights, start).theta  # where a single fit starts
        start = np.where(np.isnan(near), start, near)
    thetas, covariances, _ = solver.solve(rows, weights, start)
    is_stein = spec.method.may_lose_likelihood(spec)
    gaps = _likelihood_gaps(spec, rows, weights, thetas) if is_stein else np.zeros(len(rows))
    for i, (label, data) in enumerate(groups.items()):
        theta, own = thetas[i], rows[i, weights[i] > 0]
        if np.isnan(theta).any() or (is_stein and _has_flaw(solver, theta, data, own)):
            continue
        if is_stein:
            theta = canonical(solver.model, solver.space, DataSummary(data), theta)(theta, spec.guess())
        if np.array_equal(theta, thetas[i]):
            fit = FitData.of(spec, Solution(solver.model.parameters.unpack(theta)), data.n, data)
            fit.covariance_without_warning = covariances[i]
            if gaps[i] < serious_gap(data.n, fit.degrees_of_freedom):
                fit._likelihood_gap = []
            yield label, fit


def _padded(groups: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Rows (B, n, D) and weights (B, n), where a short group repeats its rows at weight zero."""
    places = np.arange(max(len(rows) for rows, _ in groups))
    return (
        np.array([rows[places % len(rows)] for rows, _ in groups]),
        np.array([own[places % len(own)] * (places < len(own)) for _, own in groups]),
    )


def _guess(spec: FitSpec, data: Rows) -> Array:
    with suppress(SteinmanError):
        return spec.free.make_feasible(spec.guess(spec.first_guess(data)))
    return spec.guess()


def _has_flaw(solver: BatchSolver, theta: Array, data: Rows, rows: Array) -> bool:
    """Whether Stein's equations mislead here."""
    with np.errstate(all="ignore"):
        if singularities_of(solver.model).near(theta, rows):
            return True
    return empty_mode(solver.model, solver.space, theta, data) is not None


def _likelihood_gaps(spec: FitSpec, rows: Array, weights: Array, thetas: Array) -> Array:
    """How many nats (B,) each θ lies below the maximum; NaN where a batch cannot tell."""
    model, solver = spec.bound.compiled, MaximumLikelihood().batch_solver(spec)
    if solver is None or model.log_likelihood is None:
        return np.full(len(rows), np.nan)
    best, samples = solver.solve(rows, weights, thetas).theta, SampleBatch.of(model, rows, weights)
    with np.errstate(all="ignore"):
        after, before = (model.log_likelihood.values(samples, t)[:, 0] for t in (best, thetas))
    return np.asarray(np.vecdot(after - before, weights))
