"""The fits of many small groups, made as one batch from the family's first guesses."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from steinman._base.types import Array
from steinman._data.sample import Rows
from steinman._estimation.batch import BatchSolver, SampleBatch
from steinman._estimation.likelihood.batch import likelihood_solver
from steinman._estimation.method import FitSpec, Solution
from steinman._inference.fit_data import FitData
from steinman._models.modes import empty_mode
from steinman._models.singularities import singularities_of
from steinman._optimize.starts import DataSummary, canonical
from steinman.diagnostics import serious_gap

# A smaller group has no standard errors, and a larger one has work enough of its own.
_LEAST_ROWS, _MOST_ROWS = 3, 1000


def fit_together(spec: FitSpec, groups: Mapping[str, Rows]) -> Iterator[tuple[str, FitData]]:
    """The fits of those groups about which a single fit would have nothing to say."""
    # Other test functions may have several roots, which a single fit tells apart.
    if not spec.method.maximises_likelihood and spec.bound.test_functions is not None:
        return
    by_size: dict[int, dict[str, Rows]] = {}
    for label, data in groups.items():
        if _LEAST_ROWS <= data.rows <= _MOST_ROWS:  # padding at most doubles a group
            by_size.setdefault(data.rows.bit_length(), {})[label] = data
    for alike in by_size.values():
        if solver := spec.method.batch_solver(spec, next(iter(alike.values()))):
            yield from _fits(spec, solver, alike)


def _fits(
    spec: FitSpec, solver: BatchSolver, groups: Mapping[str, Rows]
) -> Iterator[tuple[str, FitData]]:
    parameters, is_stein = solver.model.parameters, spec.method.may_lose_likelihood(spec)
    rows, weights = _padded([data.gather() for data in groups.values()])
    starts = np.array([parameters.read(spec.first_guess(data)) for data in groups.values()])
    thetas, covariances, _ = solver.solve(rows, weights, solver.space.make_feasible(starts))
    gaps = _likelihood_gaps(solver, rows, weights, thetas) if is_stein else np.zeros(len(rows))
    for i, (label, data) in enumerate(groups.items()):
        if np.isnan(thetas[i]).any():
            continue
        if is_stein and not _is_final(solver, thetas[i], starts[i], data):
            continue
        fit = FitData.of(spec, Solution(parameters.unpack(thetas[i])), data.n, data)
        fit.covariance_without_warning = covariances[i]
        if gaps[i] < serious_gap(data.n, fit.degrees_of_freedom):
            fit.likelihood_gap = []
        yield label, fit


def _padded(groups: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Rows (B, n, D) and weights (B, n), where a short group repeats its rows at weight zero."""
    places = np.arange(max(len(rows) for rows, _ in groups))
    return (
        np.array([rows[places % len(rows)] for rows, _ in groups]),
        np.array([own[places % len(own)] * (places < len(own)) for _, own in groups]),
    )


def _is_final(solver: BatchSolver, theta: Array, start: Array, data: Rows) -> bool:
    """Whether a root of Stein's equations has no angle to wrap, singularity or empty mode."""
    model, space = solver.model, solver.space
    if np.abs(theta - start).max() > np.pi:
        wrapped = canonical(model, space, DataSummary(data), theta)(theta, start)
        if not np.allclose(wrapped, theta):
            return False
    with np.errstate(all="ignore"):
        is_singular = singularities_of(model).near(theta, data.gather()[0])
    return not is_singular and empty_mode(model, space, theta, data) is None


def _likelihood_gaps(solver: BatchSolver, rows: Array, weights: Array, thetas: Array) -> Array:
    """How many nats (B,) each θ lies below the maximum; NaN where a batch cannot tell."""
    model, likelihood = solver.model, likelihood_solver(solver.model, solver.space)
    if likelihood is None or model.log_likelihood is None:
        return np.full(len(rows), np.nan)
    best = likelihood.solve(rows, weights, thetas).theta
    samples = SampleBatch.of(model, rows, weights)
    after, before = (model.log_likelihood.values(samples, t)[:, 0] for t in (best, thetas))
    return np.asarray(np.vecdot(after - before, weights))
