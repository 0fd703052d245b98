"""Maximum likelihood with covariates, against likelihoods in closed form."""

import numpy as np
import pytest
import sympy as sp
from scipy import special, stats

import steinman
from benchmarks.literature.cases import CIRCLE, kappa, m, theta
from helpers import assert_same_params
from steinman import Chart, EstimationError, Model, Sphere, dot
from steinman._estimation.likelihood.objective import Likelihood

y, z, beta = sp.symbols("y z beta", real=True)
LINKED = Model(
    CIRCLE, kappa * sp.cos(theta - m - 2 * sp.atan(beta * z)), [m, beta, kappa], covariates=[z]
)
Z = np.random.default_rng(0).standard_normal(60)


def spherical(d, strength):
    sphere, (a, b) = Sphere(d - 1), (sp.MatrixSymbol(name, d, 1) for name in "ab")
    model = Model(sphere, dot(a + z * b, sphere.coords), [a, b], covariates=[z])
    means, rng = strength * (np.eye(d)[0] + np.outer(Z, np.eye(d)[1]) / 2), np.random.default_rng(1)
    return model, np.vstack([von_mises_fisher(v).rvs(1, random_state=rng) for v in means])


def von_mises_fisher(v):
    return stats.vonmises_fisher(v / np.linalg.norm(v), np.linalg.norm(v))


def exact_height(params, X):
    means = params["a"] + np.outer(Z, params["b"])
    return sum(von_mises_fisher(v).logpdf(point) for v, point in zip(means, X, strict=True))


@pytest.mark.parametrize(("d", "strength"), [(3, 4), (3, 300), (10, 20)])
def test_spherical_regression(d, strength):
    model, X = spherical(d, strength)
    fit = steinman.fit(model, X, covariates=Z, method="mle")
    means = fit.params["a"] + np.outer(Z, fit.params["b"])
    kappas = np.linalg.norm(means, axis=1)
    resultants = special.ive(d / 2, kappas) / special.ive(d / 2 - 1, kappas)
    residuals = X - means * (resultants / kappas)[:, None]
    assert np.abs([residuals.mean(axis=0), Z @ residuals / len(Z)]).max() < 1e-7
    assert fit.log_likelihood == pytest.approx(exact_height(fit.params, X), abs=1e-6)


def test_by_monte_carlo(monkeypatch):
    model, X = spherical(3, 1)
    exact = steinman.fit(model, X, covariates=Z, method="mle")
    stein, best = steinman.fit(model, X, covariates=Z), exact.log_likelihood
    monkeypatch.setattr(Likelihood, "interpolated", lambda *_: None)
    monkeypatch.setattr(Likelihood, "quadrature", lambda *_: None)
    drawn = steinman.fit(model, X, covariates=Z, method="mle", start=exact.params)
    assert 0 < best - exact_height(drawn.params, X) < 0.1
    assert (
        abs(stein.log_likelihood - exact_height(stein.params, X)) < 3 * stein._data.likelihood_error
    )


def test_least_squares_with_weights():
    model = Model(
        Chart([y]), -((y - m - beta * z) ** 2) / kappa / 2, [m, beta, kappa], covariates=[z]
    )
    rng = np.random.default_rng(1)
    Y, counts = 50 + Z + rng.standard_normal(len(Z)), rng.integers(0, 3, len(Z))
    start = {"m": 49, "beta": 0, "kappa": 2}
    fit = steinman.fit(model, Y, covariates=Z, weights=counts, method="mle", start=start)
    line, n = stats.linregress(Z.repeat(counts), Y.repeat(counts)), counts.sum()
    variance = counts @ (Y - line.intercept - line.slope * Z) ** 2 / n
    assert_same_params(
        fit.params, {"m": line.intercept, "beta": line.slope, "kappa": variance}, 1e-7
    )
    assert fit.stderr["beta"] == pytest.approx(line.stderr * np.sqrt((n - 2) / n))


def test_a_constant_covariate_is_refused():
    with pytest.raises(EstimationError, match="covariate is constant"):
        steinman.fit(LINKED, Z / 2, covariates=np.ones(len(Z)), method="mle")


@pytest.mark.parametrize("unit", [1, 1000])
def test_the_periwinkles_from_no_start(shared, unit):
    distance, direction = np.loadtxt(shared / "data/periwinkles.csv", delimiter=",", skiprows=1).T
    fit = steinman.fit(LINKED, np.radians(direction), covariates=distance * unit, method="mle")
    found = [fit.params["m"], fit.params["kappa"], fit.log_likelihood]
    assert found == pytest.approx([2.42598, 3.24063, -29.21245], abs=5e-6)
    assert round(fit.params["beta"] * unit, 6) == -0.008317
    assert round(fit.stderr["beta"] * unit, 4) == 0.0032
