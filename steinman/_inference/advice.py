"""Whether a fit gives away much likelihood or precision, and what to do about that."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from steinman._base.errors import Note, Topic, collecting, quietly
from steinman._base.linalg import symmetric_inverse
from steinman._base.types import Array, Params, unflatten
from steinman._data.sample import Rows
from steinman._estimation.efficiency import fisher_information, godambe_information, joint_roots
from steinman._estimation.likelihood.method import MaximumLikelihood
from steinman._estimation.method import FitSpec, Solution, own_maximum
from steinman._estimation.stein.method import TwoStep
from steinman._families.bound import BoundFamily
from steinman._geometry.parametrisation import MAX_SMOOTH_DIM
from steinman._inference.distribution import Distribution
from steinman.diagnostics import serious_gap, warn_of_gap

# A maximum over more parameters than this takes too long for a summary.
_MOST_PARAMETERS = 5000
# The cause of a loss is judged from rows that hold this many numbers in all.
_MOST_NUMBERS = 1 << 22
# Outliers are at fault if the gain comes from rows that, on average, are among this share of the
# least likely, even after it.
_TAIL = 0.3
# The likelihood's fit is tried against this many of its draws. It misses the data if
# Kolmogorov's statistic passes the second, which has a chance of 0.001, or if a row is the third
# number of nats less likely than any draw.
_DRAWS, _KOLMOGOROV, _STRAY = 4000, 1.95, 5.0
# Intervals are clearly narrower at this share of the width. That is judged from at most so many
# rows, and only if there are the third number for each parameter.
_NARROWER, _JUDGED_ROWS, _ROWS_EACH = 0.75, 5000, 50
# Markov chains take ten seconds or so on a density of more operations than this. The second number
# is for a manifold with a boundary or without end, where they mix more slowly.
_MOST_OPERATIONS, _MOST_WITH_TAILS = 1500, 200
_NO_LIKELIHOOD = (
    "Some rows lie on the boundary, where the density is zero or infinite, so this fit cannot be "
    "compared with maximum likelihood. If such a row is far from the rest, it widens the fitted "
    "density; a robust fit would set it aside."
)


class _Better(NamedTuple):
    """A fit that is `nats` higher. The functions give log-densities, up to constants."""

    nats: float
    before: Callable[[Array], Array]
    after: Callable[[Array], Array]
    distribution: Distribution | None  # where it is cheap to draw from


def advice(spec: FitSpec, params: Params, data: Rows) -> list[Note]:
    """The sentence for a summary, if the fit lies far below the maximum likelihood."""
    count = spec.degrees_of_freedom
    if count > _MOST_PARAMETERS or not spec.method.may_lose_likelihood(spec):
        return []
    matters = serious_gap(data.n, count)
    try:
        # Warnings would speak of a fit that nobody asked for.
        with quietly(), np.errstate(all="ignore"):
            better = _by_family(spec, params, data) or _by_engine(spec, params, data, matters)
            if better is None and _lacks_likelihood(spec, params, data):
                return [Note(_NO_LIKELIHOOD, Topic.BOUNDARY)]
            if better is None or not matters <= better.nats < np.inf:
                return []
            outliers = _is_owed_to_outliers(better, data)
    except Exception:  # a plugin's own code runs here, and advice must not cost the summary
        return []
    with collecting() as notes:
        warn_of_gap(better.nats, data.n, count, outliers)
    return notes


def has_slow_normaliser(bound: BoundFamily, params: Params) -> bool:
    """Whether it takes a long run of Monte Carlo, for which a summary should not wait."""
    if bound.manifold.dim <= MAX_SMOOTH_DIM or bound.family.log_normalizer(params) is not None:
        return False
    from steinman._symbolic.graph import ancestry

    most = _MOST_WITH_TAILS if bound.manifold._has_tails else _MOST_OPERATIONS
    return len(ancestry([bound.compiled.calculus.log_density])) > most


def narrower_intervals(spec: FitSpec, solution: Solution, data: Rows) -> list[Note]:
    """The sentence for a summary, if another method would give clearly narrower intervals."""
    if data.n < _ROWS_EACH * spec.degrees_of_freedom or not spec.method.may_lose_likelihood(spec):
        return []
    try:
        with quietly(), np.errstate(all="ignore"):
            rows = data.subsample(_JUDGED_ROWS, by_weight=data.is_uneven)
            is_own = spec.method.has_closed_form(spec, rows)
            found = _variances_by_family(spec, rows) if is_own else _variances(spec, solution, rows)
            widths = {
                name: _least_width(found[spec.method.name], variances, solution.params)
                for name, variances in found.items()
            }
    except Exception:  # as above
        return []
    gains = [
        f'up to {5 * min(round(20 * (1 - width)), 19)} % narrower with method="{name}"'
        for name, width in widths.items()
        if width < _NARROWER
    ]
    return [Note(f"The intervals would be {', and '.join(gains)}.")] if gains else []


def _least_width(own: Array, other: Array, params: Params) -> float:
    """The least ratio of two methods' errors for a parameter, from the variances of the entries."""
    ratios = (
        np.sum(after) / np.sum(before)
        for before, after in zip(
            *(unflatten(v, params).values() for v in (own, other)), strict=True
        )
    )
    return math.sqrt(min((ratio for ratio in ratios if ratio > 0), default=1))


def _variances_by_family(spec: FitSpec, data: Rows) -> dict[str, Array]:
    """Those of this method, and of the family's own maximum."""
    methods = filter(None, [spec.method, own_maximum(spec.bound.family)])
    specs = {method.name: spec.by(method) for method in methods}
    return {k: np.diag(s.method.covariance(s, s.estimate(data), data)) for k, s in specs.items()}


def _variances(spec: FitSpec, solution: Solution, data: Rows) -> dict[str, Array]:
    """Those of this method and of the engine's better ones, if the model is true."""
    method = None if spec.free.is_large else spec.method.without_fast_paths()
    if method is None or (influence := method.influence(spec, solution, data)) is None:
        return {}
    model = spec.bound.compiled
    theta = model.parameters.read(solution.params)
    basis = spec.free.tangent_basis(theta)

    def values(block: Any) -> Array:
        return np.asarray(influence.gain @ influence.values(block))[None]

    (root,) = joint_roots(model, theta, basis, influence.blocks(data), values)
    informations = {
        TwoStep.name: TwoStep().information_from(spec, solution, data),
        MaximumLikelihood.name: fisher_information(root, basis.shape[1]),
        spec.method.name: godambe_information(root, basis.shape[1]),
    }
    jacobian = model.parameters.unpack_jacobian(theta, basis)
    return {
        name: np.vecdot(jacobian @ symmetric_inverse(information), jacobian)
        for name, information in informations.items()
        if information is not None
    }


def _lacks_likelihood(spec: FitSpec, params: Params, data: Rows) -> bool:
    """Whether a row on the boundary has no finite log-density."""
    model = spec.bound.compiled
    if not (model.manifold._faces() or model.manifold._inequalities()):
        return False
    theta = model.parameters.pack(params)
    blocks = model.blocks(data, model.calculus.geometries.block_rows(1))
    edges = (block.rows_with_covariates[block.on_boundary] for block, _ in blocks)
    return any(
        len(rows) and not np.isfinite(model.log_density(theta, rows)).all() for rows in edges
    )


def _by_family(spec: FitSpec, params: Params, data: Rows) -> _Better | None:
    """From the family's own maximum, which needs no symbolic work."""
    bound, method = spec.bound, own_maximum(spec.bound.family)
    if method is None or spec.fixed or bound.covariates:
        return None
    if (best := bound.family.estimate(data, method.name)) is None:
        return None
    before, after = Distribution(bound, params), Distribution(bound, best)
    nats = data.total(lambda points: after._logpdf(points) - before._logpdf(points))
    return _Better(float(nats), before._logpdf, after._logpdf, after)


def _by_engine(spec: FitSpec, params: Params, data: Rows, matters: float) -> _Better | None:
    from steinman._estimation.likelihood.assessment import log_likelihood_gap

    if has_slow_normaliser(spec.bound, params):
        return None
    model = spec.bound.compiled
    theta = model.parameters.pack(params)
    if (gap := log_likelihood_gap(spec, theta, data, matters)) is None:
        return None
    can_draw = not (gap.is_random or model.has_covariates)
    return _Better(
        gap.nats,
        partial(model.log_density, theta),
        partial(model.log_density, gap.theta),
        Distribution(spec.bound, model.parameters.unpack(gap.theta)) if can_draw else None,
    )


def _is_owed_to_outliers(better: _Better, data: Rows) -> bool:
    """Whether the likelihood gains by serving a few unlikely rows at the cost of most.

    So it does for a small mode too, but then its fit suits the data.
    """
    rows, weights = data.gather(_MOST_NUMBERS // data.d)
    logs = better.after(rows)
    order = np.argsort(logs)
    logs, shares = logs[order], weights[order] / weights.sum()
    gains = logs - better.before(rows)[order]
    gains += better.nats / data.n - shares @ gains
    ranks, positive = np.cumsum(shares) - shares / 2, shares * np.maximum(gains, 0)
    if shares @ (gains < 0) < 0.5 or positive @ ranks > _TAIL * positive.sum():
        return False
    if better.distribution is None:
        return True
    draws = better.distribution.rvs(_DRAWS, random_state=0).reshape(_DRAWS, -1)
    expected = np.sort(better.after(draws))
    distance = np.abs(np.searchsorted(expected, logs) / _DRAWS - ranks).max()
    limit = _KOLMOGOROV * np.sqrt(1 / _DRAWS + 1 / min(data.n, len(logs)))
    return bool(distance > limit or logs[0] < expected[0] - _STRAY)
