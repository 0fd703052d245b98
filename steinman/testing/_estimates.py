"""Checks of a family's own estimates and covariances, against those of the engine."""

from __future__ import annotations

import pickle
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from steinman._api import fit
from steinman._base.errors import InputError
from steinman._base.types import Array, Params
from steinman._derivation.estimator import derive
from steinman._estimation.covariance import jackknife
from steinman._estimation.likelihood.method import MaximumLikelihood
from steinman._estimation.method import engine_methods
from steinman._estimation.spec import make_spec
from steinman._estimation.stein.method import Stein
from steinman._mixtures.m_steps import form_of
from steinman.testing._cases import ROWS, SAME_DENSITY, CheckedFamily
from steinman.testing._identity import plain

# In standard errors: how far apart two searches for one maximum may end, and two estimates that
# differ in their Monte Carlo draws or in how they weight their equations.
SAME_SEARCH, _SAME_LIMIT = 0.003, 1.5
# The jackknife's standard errors are uncertain by 5 %, so this factor is five times that.
_SIMILAR_ERRORS = 1.3
# One formula for standard errors may vary this much with its correction for few rows.
SAME_ERRORS = 1.02
_SAMPLES = 3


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


def covariance(checked: CheckedFamily) -> str:
    if not checked.overrides("covariance"):
        return "the family has no covariance of its own"
    for _, draws in checked.cases:
        for method in checked.family.methods:
            _require_engines_covariance(checked, draws[:ROWS], method)
    return "the covariance agrees with the engine's"


def _require_engines_covariance(checked: CheckedFamily, points: Array, method: str) -> None:
    spec, rows = make_spec(checked.bound, method), checked.rows(points)
    solution = spec.estimate(rows)
    params, engine = solution.params, spec.method.without_fast_paths()
    if (own := checked.family.covariance(params, rows, method)) is None:
        return
    if engine and (engine.maximises_likelihood or not spec.method.has_closed_form(spec, rows)):
        reference = engine.covariance(spec.by(engine), solution, rows)
    else:
        reference = jackknife(lambda data: spec.estimate(data).params, params, rows)
    what = f"For {method!r}, `covariance` differs from the engine"
    checked.require_same_errors((params, own), (params, reference), points, what, _SIMILAR_ERRORS)


def shortcuts(checked: CheckedFamily) -> str:
    if not checked.overrides("estimate_samples", "exponential_form", "plug_in_source"):
        return "the family has no shortcuts"
    for distribution, draws in checked.cases:
        points = draws[:ROWS]
        _estimate_samples(checked, draws[: _SAMPLES * ROWS].reshape(_SAMPLES, ROWS, -1))
        _exponential_form(checked, distribution.params, distribution._logpdf(points), points)
    if checked.family.plug_in and checked.family.plug_in_source:
        _plug_in_source(checked)
    return "the shortcuts agree with single fits"


def _estimate_samples(checked: CheckedFamily, samples: Array) -> None:
    factor = SAME_ERRORS if checked.overrides("covariance") else _SIMILAR_ERRORS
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


def _exponential_form(checked: CheckedFamily, params: Params, logpdf: Array, points: Array) -> None:
    if (form := form_of(checked.family)) is None:
        return
    statistics, (slopes, offset) = form.statistics(points), form.coefficients(params)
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
