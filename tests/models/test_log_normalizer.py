"""Models that give their normaliser as a formula."""

import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import optimize, stats

import steinman
from benchmarks import small_fits
from steinman import Model

CIRCLE = steinman.Torus(1)
(ANGLE,) = CIRCLE.coords
mu, k, z = sp.symbols("mu k z", real=True)
BESSEL = sp.log(2 * sp.pi * sp.besseli(0, k))


def von_mises(log_normalizer):
    return Model(CIRCLE, k * sp.cos(ANGLE - mu), [mu, k], log_normalizer=log_normalizer)


def cauchy():
    line = steinman.Chart([z])
    return Model(line, -sp.log(1 + (line.coords[0] - mu) ** 2), [mu], log_normalizer=sp.log(sp.pi))


def angles(kappa, n=200):
    return np.random.default_rng(0).vonmises(1, kappa, n)


@pytest.fixture
def no_nodes(monkeypatch):
    from steinman._estimation.likelihood.objective import Likelihood

    monkeypatch.setattr(Likelihood, "quadrature", None)


def test_the_fit_is_that_of_scipy_and_of_the_integral():
    X = angles(3)
    fit, plain = (steinman.fit(von_mises(f), X, method="mle") for f in (BESSEL, None))
    kappa, location, _ = stats.vonmises.fit(X)
    assert fit.params == pytest.approx({"mu": location, "k": kappa}, rel=1e-8)
    assert fit.log_likelihood == pytest.approx(stats.vonmises(kappa, location).logpdf(X).sum())
    assert fit.stderr == pytest.approx(plain.stderr, rel=1e-6)
    assert fit.distribution.log_normalizer_error == 0
    assert pickle.loads(pickle.dumps(fit.distribution)).logpdf(0) == fit.distribution.logpdf(0)


@pytest.mark.parametrize("name", [*small_fits.FAMILIES, *small_fits.REGRESSIONS])
def test_the_maximum_is_that_of_a_likelihood_written_by_hand(name, no_nodes):
    peer, fits = small_fits.compare(name, 100)
    assert fits["mle"]().log_likelihood == pytest.approx(peer(), abs=1e-6)


def test_the_published_cauchy_regression(shared):
    table = np.loadtxt(shared / "data/cauchy_regression.csv", delimiter=",", skiprows=1)
    model = small_fits.regression_model("cauchy-regression")
    fit = steinman.fit(model, table[:, :3], covariates=table[:, 3], method="mle")
    assert fit.log_likelihood == pytest.approx(-71.578216, abs=1e-5)


@pytest.mark.parametrize(
    "wrong",
    [
        0,
        BESSEL + 0.001,
        BESSEL - sp.log(2 * sp.pi),
        sp.Piecewise((BESSEL, k > 0), (BESSEL + k, True)),
        sp.Piecewise((BESSEL, k < 30), (k + sp.log(2 * sp.pi / k) / 2, True)),
    ],
)
def test_a_wrong_formula_is_refused(wrong):
    with pytest.raises(steinman.InputError, match="log_normalizer is wrong"):
        steinman.fit(von_mises(wrong), angles(100), method="mle")
    with pytest.raises(steinman.InputError, match="log_normalizer is wrong"):
        steinman.distribution(von_mises(wrong), mu=0, k=100).logpdf(0)


def test_a_formula_that_is_wrong_for_some_covariates_is_refused():
    wrong = sp.log(2 * sp.pi * sp.besseli(0, k * sp.Max(z, -3)))
    model = Model(CIRCLE, k * z * sp.cos(ANGLE), [k], covariates=[z], log_normalizer=wrong)
    with pytest.raises(steinman.InputError, match="z = -20"):
        steinman.fit(model, angles(1), covariates=np.linspace(-20, 1, 200), method="mle")


@pytest.mark.parametrize(
    ("wrong", "message"), [(ANGLE, "holds a coordinate"), (z, "undeclared"), ("k", "sympy")]
)
def test_a_formula_holds_only_parameters_and_covariates(wrong, message):
    with pytest.raises(steinman.InputError, match=message):
        von_mises(wrong)


def test_a_symbolic_dimension():
    d, rho = sp.Symbol("d", integer=True, positive=True), sp.Symbol("rho", real=True)
    sphere, m = steinman.Sphere(d - 1), sp.MatrixSymbol("m", d, 1)
    model = Model(
        sphere,
        -d / 2 * sp.log(1 + rho**2 - 2 * rho * steinman.dot(m, sphere.coords)),
        [m, rho],
        domains={m: sphere, rho: sp.Interval.Ropen(0, 1)},
        log_normalizer=sp.log(2 * sp.pi ** (d / 2) / sp.gamma(d / 2) / (1 - rho**2)),
    )
    X = steinman.distribution("poisson-kernel", mu=np.eye(6)[0], rho=0.4).rvs(200, 0)
    fit, family = (steinman.fit(each, X, method="mle") for each in (model, "poisson-kernel"))
    assert fit.params["rho"] == pytest.approx(family.params["rho"], rel=1e-7)


def test_the_estimate_is_held_where_the_density_stays_positive():
    cardioid = Model(
        CIRCLE, sp.log(1 + 2 * k * sp.cos(ANGLE - mu)), [mu, k], log_normalizer=sp.log(2 * sp.pi)
    )
    fit = steinman.fit(cardioid, angles(20, 40), method="mle", start={"mu": 1, "k": 0.3})
    assert fit.params["k"] == pytest.approx(0.5, abs=1e-4)


def test_the_highest_of_several_maxima_is_found():
    model = cauchy()
    X = np.repeat([-40.0, 0, 30], [5, 4, 9]) + np.linspace(0, 1, 18)
    grid = np.linspace(-50, 50, 10_001)
    best = grid[stats.cauchy.logpdf(X[:, None] - grid).sum(axis=0).argmax()]
    assert steinman.fit(model, X, method="mle").params["mu"] == pytest.approx(best, abs=0.01)


def test_rows_far_from_zero_keep_their_digits():
    model = cauchy()
    X = stats.cauchy.rvs(size=200, random_state=0)
    root = optimize.brentq(lambda m: np.sum((X - m) / (1 + (X - m) ** 2)), -1, 1)
    fit = steinman.fit(model, X + 1e6, method="mle", start={"mu": 1e6 + 0.5})
    assert fit.params["mu"] - 1e6 == pytest.approx(root, abs=1e-5)


def test_a_robust_fit_does_not_take_the_formula_for_the_raised_density():
    fit, plain = (
        steinman.fit(von_mises(f), angles(3), method="mle", robust=True) for f in (BESSEL, None)
    )
    assert fit.params == pytest.approx(plain.params, rel=1e-5)


def test_a_regression_on_dask():
    da = pytest.importorskip("dask.array")
    rng = np.random.default_rng(0)
    Z = rng.normal(size=60_000)
    X = rng.vonmises(0, np.exp(1 + Z / 2))[:, None]
    kappa = sp.exp(mu + k * z)
    formula = BESSEL.subs(k, kappa)
    model = Model(CIRCLE, kappa * sp.cos(ANGLE), [mu, k], covariates=[z], log_normalizer=formula)
    whole = steinman.fit(model, X, covariates=Z, method="mle")
    chunks = [da.from_array(each, 30_000) for each in (X, Z)]
    fit = steinman.fit(model, chunks[0], covariates=chunks[1], method="mle")
    assert fit.params == pytest.approx(whole.params, abs=1e-6)
    assert fit.stderr == pytest.approx(whole.stderr, rel=0.05)


def test_a_run_into_a_spike_ends_soon(monkeypatch):
    from steinman._estimation.stein.equations import ScoreMatchingLoss

    steps, hessian = [], ScoreMatchingLoss.hessian
    monkeypatch.setattr(ScoreMatchingLoss, "hessian", lambda *a: steps.append(1) or hessian(*a))
    X = steinman.distribution("poisson-kernel", mu=[0.6, 0, 0.8], rho=0.6).rvs(100, 0)
    assert steinman.fit("poisson-kernel", X).params["rho"] == pytest.approx(0.6, abs=0.15)
    assert len(steps) < 70


def test_derivatives_taken_at_once_are_those_taken_one_by_one():
    from steinman._families.bound import bind

    model, rng = bind("esag").compiled, np.random.default_rng(0)
    rows, block = model.log_likelihood, model.block(model.probes(7, rng))
    for theta in (rng.normal(size=5), rng.normal(size=(3, 5))):
        for table in (rows._gradients, rows._hessians):
            found = table.at_once(rows._inputs(block, theta), (*theta.shape[:-1], 7))
            np.testing.assert_allclose(found, rows._run(table.program, block, theta), atol=1e-9)


def test_errors_allow_for_the_curvature_at_a_kink():
    line, rate = steinman.Chart([z]), sp.Symbol("rate", positive=True)
    laplace = Model(
        line, -rate * abs(line.coords[0] - mu), [mu, rate], log_normalizer=sp.log(2 / rate)
    )
    arc = sp.acos(sp.cos(ANGLE - mu))
    total = 2 * (1 - sp.exp(-rate * sp.pi)) / rate
    circular = Model(CIRCLE, -rate * arc, [mu, rate], log_normalizer=sp.log(total))
    for model in (laplace, circular):
        X = steinman.distribution(model, mu=1, rate=1.5).rvs(501, random_state=0)
        fit = steinman.fit(model, X, method="mle")
        # The score in μ is ±rate, so the information is rate² a row.
        assert fit.stderr["mu"] == pytest.approx(1 / (fit.params["rate"] * 501**0.5), rel=0.02)


def test_only_a_concave_likelihood_goes_without_rival_starts():
    from steinman._estimation.likelihood.closed_form import is_concave

    slope = sp.Symbol("slope", real=True)
    turning = k * sp.cos(ANGLE - mu - slope * z)
    models = {name: small_fits.regression_model(name) for name in small_fits.REGRESSIONS}
    models["turning"] = Model(
        CIRCLE, turning, [mu, k, slope], covariates=[z], log_normalizer=BESSEL
    )
    compiled = {name: model._compiled for name, model in (models | {"cauchy": cauchy()}).items()}
    found = {name for name, model in compiled.items() if is_concave(model, model.parameters.free())}
    assert found == {"vmf-regression", "projected-regression"}
