"""Interpolated normalisers, against closed forms, scipy's quadrature and rules of points."""

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, special

import steinman
from benchmarks.literature.regressions import REGRESSIONS
from benchmarks.numerical_likelihood import LAWS, by_hand, regression_model, regression_rows
from helpers import assert_same_params
from steinman import Model, Sphere, Torus, dot
from steinman._estimation.likelihood.interpolated import zonal_of
from steinman._estimation.likelihood.objective import Likelihood

z, a, b = sp.symbols("z a b", real=True)
nu = sp.Symbol("nu", positive=True)
CIRCLE, S2 = Torus(1), Sphere(2)
(angle,), x = CIRCLE.coords, S2.coords


@pytest.fixture
def without_nodes(monkeypatch):
    monkeypatch.delattr(Likelihood, "_for_each_row")


def interpolated(model, theta, Z):
    """log Z at each covariate and its stated error, or None."""
    compiled = model._compiled
    zonal = zonal_of(compiled)
    points = compiled.manifold._random_points(len(Z), np.random.default_rng(0))
    block, theta = compiled.block(np.column_stack([points, Z])), np.array(theta, dtype=float)
    if not (zonal and zonal.holds(theta, lambda: [(block, None)])):
        return None
    u = zonal.numbers_at(block, theta)
    table = zonal.interpolant(u)
    return table and (table(u)[0] + zonal.offset.values(block, theta)[0], table.error)


@pytest.mark.parametrize("name", LAWS)
def test_regressions_match_likelihoods_written_by_hand(name, without_nodes):
    X, Z = regression_rows(name, 150, np.random.default_rng(0))
    fit = steinman.fit(regression_model(name), X, covariates=Z, method="mle")
    assert_same_params(fit.params, dict(zip("ab", by_hand(name, X, Z), strict=True)), 1e-5)


@pytest.mark.parametrize(("d", "longest"), [(2, 1000), (3, 0.1), (3, 1000), (768, 3000)])
def test_the_stated_error_is_true(d, longest):
    sphere, m = Sphere(d - 1), sp.MatrixSymbol("m", d, 1)
    model = Model(sphere, dot(z * m, sphere.coords), [m], covariates=[z])
    kappas = np.linspace(longest / 10, longest, 50)
    values, error = interpolated(model, np.eye(d)[0], kappas)
    bessel = np.log(special.ive(d / 2 - 1, kappas)) + kappas - (d / 2 - 1) * np.log(kappas)
    assert np.abs(values - d / 2 * np.log(2 * np.pi) - bessel).max() < error < 1e-6


def test_a_shape_parameter_is_a_second_number():
    t = (a + b * z) * sp.cos(angle) + z * sp.sin(angle)
    log_density = -nu * sp.log(sp.sqrt(1 + (a + b * z) ** 2 + z**2) - t) + a * z
    Z = np.array([-2.0, 0.0, 0.5, 3.0])
    values, error = interpolated(
        Model(CIRCLE, log_density, [a, b, nu], covariates=[z]), [1, 2, 3], Z
    )
    density = sp.lambdify([angle, z], sp.exp(log_density.subs({a: 1, b: 2, nu: 3})))
    exact = [integrate.quad(density, -np.pi, np.pi, (at,), epsabs=0, epsrel=1e-13)[0] for at in Z]
    assert np.abs(values - np.log(exact)).max() < error < 1e-8


@pytest.mark.parametrize(
    ("manifold", "log_density"),
    [
        (S2, a * x[0] + b * z * x[1] ** 2),
        (CIRCLE, a * sp.cos(angle) + b * sp.cos(2 * angle - z)),
        (S2.restrict(x[2]), a * x[0] + b * z * x[2]),
        (S2, -sp.Abs(a * x[0] + b * z * x[2])),
        # The last factor passes for a constant at the covariates where the form is sought.
        (CIRCLE, sp.log(2 + sp.Abs(a * z) * sp.sin(b) * sp.cos(angle) / 9) * sp.Max(-z, 1) ** 2),
        (CIRCLE, sp.log(1 + (a + b * z) * sp.cos(angle))),
    ],
    ids=["two projections", "second harmonic", "region", "kink", "other rows", "negative"],
)
def test_other_densities_are_left_to_nodes(manifold, log_density):
    model = Model(manifold, log_density, [a, b], covariates=[z])
    assert interpolated(model, [1, 1], [-3.0, 0.5, 2.0]) is None


@pytest.mark.parametrize("name", ["spherical-regression", "fisher-lee", "cauchy-that-widens"])
def test_errors_and_likelihood_are_those_of_nodes(name, monkeypatch):
    model, truth, draw = REGRESSIONS[name]()
    rng = np.random.default_rng(0)
    (X, Z), weights = draw(30, rng), rng.integers(0, 4, 30)

    def results():
        fit = steinman.fit(model, X, covariates=Z, weights=weights, method="mle", start=truth)
        return fit.params, fit.stderr, {"height": fit.log_likelihood}

    with monkeypatch.context() as patch:
        patch.delattr(Likelihood, "_for_each_row")
        ours = results()
    monkeypatch.setattr(Likelihood, "interpolated", lambda *_: None)
    for found, expected in zip(ours, results(), strict=True):
        for key, value in expected.items():
            assert found[key] == pytest.approx(value, rel=1e-5)


def test_the_cauchy_regression_of_another_program(shared, without_nodes):
    table = np.loadtxt(shared / "data/cauchy_regression.csv", delimiter=",", skiprows=1)
    model = regression_model("spherical Cauchy")
    fit = steinman.fit(model, table[:, :3], covariates=table[:, 3], method="mle")
    assert fit.params["a"] == pytest.approx([0.74179, 1.74806, 1.59817], abs=1e-5)
    assert fit.params["b"] == pytest.approx([0.98303, 0.05938, -0.18214], abs=1e-5)
    assert fit.log_likelihood == pytest.approx(-71.578216, abs=1e-6)
