"""A batch gives what single fits give, and leaves to them whatever is not plain."""

import numpy as np
import pytest
import sympy as sp
from geomstats.geometry.euclidean import Euclidean

import steinman
from steinman._base.errors import quietly
from steinman._data.sample import Rows
from steinman._estimation.likelihood.method import MaximumLikelihood
from steinman._estimation.method import ClosedForm
from steinman._estimation.stein.method import Stein
from steinman._inference import refits
from steinman._models.singularities import Singularity

POLE = [0.0, 0.6, 0.8]
SINE = {"mu": [1, -1], "kappa": [4, 3], "Lambda": [[0, 1], [1, 0]]}


def fitted(name, params, method, n=60, **options):
    X = steinman.distribution(name, params).rvs(n, random_state=1)
    with quietly():
        return steinman.fit(name, X, method=method, **options)


def one_by_one(monkeypatch):
    for method in (Stein, MaximumLikelihood, ClosedForm):
        monkeypatch.setattr(method, "batch_solver", lambda *_: None)


def assert_as_single(monkeypatch, fit, samples, tolerance=1e-7):
    """Returns which samples the batch left to a single fit."""
    spec, like = fit._data.spec, fit._data.solution
    truth = fit.params if spec.method.needs_search(spec, fit._data.rows) else None
    is_left = refits._refit_as_batch(spec, like, samples, truth)[2]
    batch = refits.refit(spec, like, samples, truth, lambda: None)
    one_by_one(monkeypatch)
    single = refits.refit(spec, like, samples, truth, lambda: None)
    assert np.isfinite(single.values).any()
    np.testing.assert_allclose(batch.values, single.values, rtol=tolerance, atol=tolerance)
    size = np.nanmax(single.covariances)
    np.testing.assert_allclose(batch.covariances, single.covariances, atol=10 * tolerance * size)
    return is_left


@pytest.mark.parametrize(
    ("name", "params", "method", "options", "tolerance"),
    [
        ("dirichlet", {"alpha": [2, 3, 5]}, "stein", {}, 1e-7),
        ("dirichlet", {"alpha": [2, 3, 5]}, "mle", {}, 1e-7),
        ("spherical-cauchy", {"mu": POLE, "rho": 0.4}, "stein", {}, 1e-7),
        ("spherical-cauchy", {"mu": POLE, "rho": 0.999}, "mle", {}, 1e-7),
        ("spherical-cauchy", {"mu": POLE, "rho": 0.7}, "mle", {"fixed": {"rho": 0.6}}, 1e-7),
        ("wrapped-normal", {"mu": [0.6, 0.8], "sigma": 0.8}, "mle", {}, 1e-7),
        ("jones-pewsey", {"mu": POLE, "kappa": 2, "psi": -0.3}, "stein", {}, 1e-6),
        ("power-spherical", {"mu": POLE, "kappa": 10}, "mle", {}, 1e-7),
        ("sine", SINE, "mle", {}, 1e-5),
        ("ppi", {"A": np.diag([-4.0, -3, 0]), "beta": [1, 1, 2]}, "mle", {}, 1e-4),
    ],
)
def test_refits(monkeypatch, name, params, method, options, tolerance):
    fit = fitted(name, params, method, **options)
    samples = fit.distribution.rvs((5, 60), random_state=2)
    assert assert_as_single(monkeypatch, fit, samples, tolerance).sum() <= 1


def test_polynomials_are_weighted_for_each_sample(monkeypatch):
    fit = fitted("poisson-kernel", {"mu": POLE, "rho": 0.7}, "stein", n=50)
    assert isinstance(fit._data.solution.singularity, Singularity)
    samples = fit.distribution.rvs((4, 50), random_state=2)
    assert not assert_as_single(monkeypatch, fit, samples).any()


def test_runs_that_fail_fail_alike(monkeypatch):
    fit = fitted("spherical-cauchy", {"mu": POLE, "rho": 0.4}, "stein")
    samples = fit.distribution.rvs((3, 60), random_state=2)
    samples[1] = samples[1, 0]
    assert_as_single(monkeypatch, fit, samples)


def test_a_sample_that_the_shared_nodes_do_not_resolve_is_left(monkeypatch):
    fit = fitted("sine", SINE, "mle")
    samples = fit.distribution.rvs((3, 60), random_state=2)
    samples[1] = SINE["mu"] + np.random.default_rng(0).normal(0, 0.12, (60, 2))
    assert assert_as_single(monkeypatch, fit, samples, 1e-5).tolist() == [False, True, False]


def test_a_row_on_the_boundary_is_left(monkeypatch):
    fit = fitted("dirichlet", {"alpha": [2, 3, 5]}, "stein")
    samples = fit.distribution.rvs((3, 60), random_state=2)
    samples[2, 0] = 0, 0.5, 0.5
    assert assert_as_single(monkeypatch, fit, samples).tolist() == [False, False, True]


def test_a_regression_keeps_each_rows_covariates(monkeypatch):
    circle, (a, b, kappa, z) = steinman.Torus(1), sp.symbols("a b kappa z", real=True)
    density = kappa * sp.cos(circle.coords[0] - a - b * z)
    model = steinman.Model(circle, density, [a, b, kappa], covariates=[z])
    rng = np.random.default_rng(0)
    Z = rng.uniform(-1, 1, (4, 80))
    angles = rng.vonmises(1 + 0.5 * Z, 5)
    fit = steinman.fit(model, angles[0], covariates=Z[0], start={"a": 1, "b": 0.5, "kappa": 5})
    assert not assert_as_single(monkeypatch, fit, np.stack([angles, Z], axis=2)).any()


def test_weighted_and_padded_samples_against_the_normal_formulas():
    line, (mu, sigma) = steinman.manifold(Euclidean(1)), sp.symbols("mu sigma")
    x = line.coords[0]
    model = steinman.Model(
        line,
        -((x - mu) ** 2) / (2 * sigma**2),
        [mu, sigma],
        domains={sigma: sp.Interval.open(0, sp.oo)},
        log_normalizer=sp.log(sigma * sp.sqrt(2 * sp.pi)),
    )
    rng = np.random.default_rng(0)
    X, weights = rng.normal(3, 2, (4, 30)), rng.integers(0, 4, (4, 30)).astype(float)
    spec = steinman.fit(model, X[0], method="mle")._data.spec
    solver = spec.method.batch_solver(spec, Rows(line, X[0]))
    found = solver.solve(X[..., None], weights, np.array([3.0, 2.0]))
    n, means = weights.sum(axis=1), np.average(X, axis=1, weights=weights)
    variances = np.average((X - means[:, None]) ** 2, axis=1, weights=weights)
    np.testing.assert_allclose(found.theta, np.column_stack([means, np.sqrt(variances)]))
    np.testing.assert_allclose(found.covariances[:, 0, 0], variances / n)


def test_a_mixture_reaches_the_same_maximum(monkeypatch):
    laws = [steinman.distribution("spherical-cauchy", mu=mu, rho=0.8) for mu in np.eye(3)[:2]]
    X = np.vstack([law.rvs(n, n) for law, n in zip(laws, (120, 60), strict=True)])
    two = steinman.Mixture("spherical-cauchy", 2)
    batch = steinman.fit(two, X, random_state=0)
    one_by_one(monkeypatch)
    single = steinman.fit(two, X, random_state=0)
    assert batch.log_likelihood == pytest.approx(single.log_likelihood, abs=1e-4)
    for name, value in single.params.items():
        np.testing.assert_allclose(batch.params[name], value, atol=1e-3)
