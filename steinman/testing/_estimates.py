"""Checks of a family's own estimates and covariances, against those of the engine."""

from __future__ import annotations

import pickle
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from steinman._api import fit
from steinman._base.errors import InputError
from steinman._base.types import Array, Params
from steinman._data.sample import Rows
from steinman._derivation.estimator import derive
from steinman._estimation.covariance import jackknife
from steinman._estimation.likelihood.method import MaximumLikelihood
from steinman._estimation.method import FitSpec, engine_methods
from steinman._estimation.spec import make_spec
from steinman._estimation.stein.method import Stein
from steinman._inference.distribution import Distribution
from steinman._mixtures.m_steps import form_of
from steinman.testing._cases import ROWS, SAME_DENSITY, CheckedFamily
from steinman.testing._identity import DRAWS, plain

# In standard errors: how far apart two searches for one maximum may end, and two estimates that
# differ in their Monte Carlo draws or in how they weight their equations.
SAME_SEARCH, _SAME_LIMIT = 0.003, 1.5
# The jackknife's standard errors are uncertain by 5 %, so this factor is five times that.
_SIMILAR_ERRORS = 1.3
# Those of the sandwich formula, from ten times the rows, are surer.
_CLOSE_ERRORS = 1.1
# One formula for standard errors may vary this much with its correction for few rows.
_SAME_ERRORS = 1.02
# The jackknife's usual steps suit a solver that stops early, and this share of them an estimate
# that is far from linear in the weights.
_SHORT_STEP = 0.01
_SAMPLES = 3
_SMALL_BLOCK = 300


def closed_forms(checked: CheckedFamily) -> str:
    if not checked.overrides("estimate", "solve"):
        return "the family has no closed forms"
    for _, draws in checked.cases:
        for method in checked.family.methods:
            require_engines_estimate(checked, draws[:ROWS], method)
            _require_additive(checked, draws[:ROWS], method)
    return "the closed forms agree with the engine"


def require_engines_estimate(
    checked: CheckedFamily, points: Array, method: str, slack: float = 0
) -> None:
    """A closed form with the name of one of the engine's methods gives that method's estimate."""
    family, engine = checked.family, engine_methods().get(method)
    if engine is None or method in family.approximations:
        return
    if (closed := family.estimate(checked.rows(points), method)) is None:
        return
    member = "estimate" if checked.overrides("estimate") else "solve"
    try:
        checked.bound.compiled.parameters.pack(closed)
    except InputError as refusal:
        raise AssertionError(
            f"For {method!r}, `{member}` gives {plain(closed)}, but {refusal}"
        ) from None
    error = checked.usual_error(len(points))
    model, shaped = checked.bound.model, points.reshape(-1, *checked.bound.manifold.shape)
    if isinstance(engine, Stein):
        fixed = {name: closed[name] for name in family.plug_in}
        given: dict[str, Any] = {"test_functions": checked.bound.test_functions, "fixed": fixed}
        found = fit(model, shaped, **given)
        # A closed form may leave out the second step.
        if engine.weights_optimally and not checked.is_same(closed, found.params, points, slack):
            found, slack = fit(model, shaped, method=method, **given), _SAME_LIMIT * error
    else:
        found = fit(model, shaped, method=method, start=closed)
        is_exact = found._data.solution.moments is None
        slack += error * (SAME_SEARCH if is_exact else _SAME_LIMIT)
    what = f"For {method!r}, `{member}` differs from the engine"
    checked.require_same(closed, found.params, points, what, slack)


def _require_additive(checked: CheckedFamily, points: Array, method: str) -> None:
    family = checked.family
    one, some, rest = (family.reduce(checked.rows(p)) for p in np.split(points, [1, ROWS // 4]))
    if rest is None or (before := family.solve(rest, method)) is None:
        return
    merged: Any = family.solve(rest + pickle.loads(pickle.dumps(some)) + one, method)
    whole = checked.fit(points, method=method).params
    what = f"For {method!r}, `reduce` and `solve` differ in chunks from the whole"
    checked.require_same(merged, whole, points, what)
    after: Any = family.solve(rest, method)
    checked.require_same(after, before, points, "Adding changes the result of `reduce`")


class _SmallBlocks(Rows):
    """Few rows that come in several blocks, as many rows do."""

    def blocks(self, rows: int | None = None) -> Iterator[tuple[Array, Array | None]]:
        return super().blocks(rows or _SMALL_BLOCK)


def weights(checked: CheckedFamily) -> str:
    counts = np.random.default_rng(checked.seed).integers(0, 4, ROWS).astype(float)
    points = checked.cases[-1][1][:ROWS]
    repeats = np.repeat(points, counts.astype(int), axis=0)
    share = np.linspace(0.1, 0.9, ROWS) * counts
    same_data = {
        "weights and repeated rows": checked.rows(repeats),
        "whole weights and fractions that add up to them": checked.rows(
            np.vstack([points, points]), np.append(share, counts - share)
        ),
        "large and small blocks": _SmallBlocks.of(checked.bound.manifold, points, counts),
    }
    for method in checked.family.methods:
        params = checked.fit(points, method=method, weights=counts).params
        first = _own_results(checked, params, checked.rows(points, counts), method)
        for between, rows in same_data.items():
            second = _own_results(checked, params, rows, method)
            for member in (name for name in first if name in second):
                one, other = first[member], second[member]
                what = f"`{member}` differs for {method!r} between {between}"
                if member == "covariance":
                    pair = (params, one), (params, other)
                    checked.require_same_errors(*pair, points, what, _SAME_ERRORS)
                else:
                    checked.require_same(one, other, points, what)
        what = f"The fit differs for {method!r} between weights and repeated rows"
        checked.require_same(params, checked.fit(repeats, method=method).params, points, what)
    return "a weight of 2 equals a repeated row"


def _own_results(checked: CheckedFamily, params: Params, rows: Rows, method: str) -> dict[str, Any]:
    """What each member that reads rows makes of them, unless it leaves that to the engine."""
    family = checked.family
    statistics = family.reduce(rows)
    results = {
        "reduce": None if statistics is None else family.solve(statistics, method),
        "estimate": family.estimate(rows, method),
        "covariance": family.covariance(params, rows, method),
    }
    return {member: result for member, result in results.items() if result is not None}


def covariance(checked: CheckedFamily) -> str:
    if not checked.overrides("covariance"):
        return "the family has no covariance of its own"
    for distribution, draws in checked.cases:
        for method in checked.family.methods:
            require_engines_covariance(checked, distribution.params, draws, method)
    return "the covariance agrees with the engine's"


def require_engines_covariance(
    checked: CheckedFamily, truth: Params, points: Array, method: str
) -> None:
    family, spec = checked.family, make_spec(checked.bound, method)
    rows = checked.rows(points[:ROWS])
    if family.covariance(truth, rows, method) is None:  # which spares the fit
        return
    engine = spec.method.without_fast_paths()
    is_stein = method == Stein.name and not (family.plug_in or method in family.approximations)
    is_engines = engine and (
        engine.maximises_likelihood or is_stein or not spec.method.has_closed_form(spec, rows)
    )
    rows = checked.rows(points) if is_engines else rows
    solution = spec.estimate(rows)
    params = solution.params
    if (stated := family.covariance(params, rows, method)) is None:
        return
    own = np.asarray(stated)
    what = f"For {method!r}, `covariance` differs from the engine"
    factor = _CLOSE_ERRORS if rows.rows == DRAWS else _SIMILAR_ERRORS

    def require_close(reference: Array) -> None:
        checked.require_same_errors((params, own), (params, reference), points, what, factor)

    if engine and is_engines:
        require_close(reference := engine.covariance(spec.by(engine), solution, rows))
    else:
        try:
            require_close(reference := _jackknife(spec, params, rows, 1))
        except AssertionError:
            require_close(reference := _jackknife(spec, params, rows, _SHORT_STEP))
    flaw = max(np.abs(own - own.T).max(), -np.linalg.eigvalsh(own)[0])
    if flaw > SAME_DENSITY * np.abs(own).max():
        raise AssertionError(
            f"{what}: it is not symmetric and positive semidefinite.\n{own}\nagainst\n{reference}"
        )


def _jackknife(spec: FitSpec, params: Params, rows: Rows, step: float) -> Array:
    """The engine's jackknife of unweighted rows, with this share of its usual steps."""

    def estimate(data: Rows) -> Params:
        return spec.estimate(data.with_weights(1 + step * (data.gather()[1] - 1))).params

    return jackknife(estimate, params, rows) / step**2


def shortcuts(checked: CheckedFamily) -> str:
    if not checked.overrides("estimate_samples", "exponential_form", "plug_in_source"):
        return "the family has no shortcuts"
    for distribution, draws in checked.cases:
        require_shortcuts(checked, distribution, draws)
    if checked.family.plug_in and checked.family.plug_in_source:
        _plug_in_source(checked)
    return "the shortcuts agree with single fits"


def require_shortcuts(checked: CheckedFamily, distribution: Distribution, draws: Array) -> None:
    size = min(ROWS, len(draws) // _SAMPLES)
    _estimate_samples(checked, draws[: _SAMPLES * size].reshape(_SAMPLES, size, -1))
    _exponential_form(checked, distribution, draws[:ROWS])


def _estimate_samples(checked: CheckedFamily, samples: Array) -> None:
    factor = _SAME_ERRORS if checked.overrides("covariance") else _SIMILAR_ERRORS
    for method in checked.family.methods:
        if (found := checked.family.estimate_samples(samples, method)) is None:
            continue
        what = f"For {method!r}, `estimate_samples` differs from a single fit"
        for index, points in enumerate(samples):
            params = {name: values[index] for name, values in found[0].items()}
            single = checked.fit(points, method=method)
            checked.require_same(params, single.params, points, what)
            own, reference = (params, found[1][index]), (single.params, single._data.covariance)
            checked.require_same_errors(own, reference, points, what, factor)


def _exponential_form(checked: CheckedFamily, distribution: Distribution, points: Array) -> None:
    if (form := form_of(checked.family)) is None:
        return
    statistics, logpdf = form.statistics(points), distribution._logpdf(points)
    slopes, offset = form.coefficients(distribution.params)
    tables = (
        [statistics, form.statistics(csr_array(points))] if form.accepts_sparse else [statistics]
    )
    for table in tables:
        values = table @ slopes + offset
        j = np.abs(values - logpdf).argmax()
        if not abs(values[j] - logpdf[j]) <= SAME_DENSITY * (1 + abs(logpdf[j])):
            raise AssertionError(
                f"`exponential_form` gives the log-density {values[j]:.8g} against {logpdf[j]:.8g}."
            )
    best = checked.fit(points, method=MaximumLikelihood.name).params
    what = "`exponential_form.most_likely` differs from the maximum likelihood estimate"
    for near in (None, best):
        if (found := form.most_likely(statistics.mean(axis=0), near)) is not None:
            checked.require_same(found, best, points, what, SAME_SEARCH * checked.usual_error(ROWS))


def _plug_in_source(checked: CheckedFamily) -> None:
    names: dict[str, Any] = {}
    exec(derive(checked.family, d=checked.bound.d).to_python(), names)
    for _, draws in checked.cases:
        points = draws[:ROWS]
        derived = names["estimate"](points.reshape(-1, *checked.bound.manifold.shape))
        closed = checked.fit(points, method=Stein.name).params
        checked.require_same(derived, closed, points, "`plug_in_source` differs from the fit")
