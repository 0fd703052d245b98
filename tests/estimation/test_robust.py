"""Fits that set outliers aside."""

import io
import pickle

import dask.array as da
import numpy as np
import pytest
import sympy as sp
from scipy import optimize, stats

import steinman
from benchmarks.literature import cases, regressions, samplers
from benchmarks.literature.cases import S2, kappa, mu, x
from benchmarks.literature.trials import standardised_errors
from steinman import EstimationError, InputError, Model, SteinmanWarning, dot
from steinman._base.blocks import Budget
from steinman._estimation.robust.method import default_gamma

VMF = Model(S2, kappa * dot(mu, x), [mu, kappa], domains={mu: S2})
v = sp.MatrixSymbol("v", 3, 1)
LINEAR = Model(S2, dot(v, x), [v])


def contaminated(d=3, concentration=100, n=400, seed=0):
    """The first tenth of the rows is uniform."""
    rng = np.random.default_rng(seed)
    points = stats.vonmises_fisher(np.eye(d)[0], concentration).rvs(n, rng)
    points[: n // 10] = samplers.sphere(n // 10, rng, d)
    return points


X = contaminated()


def assert_same(one, other, errors=1e-5):
    for name, value in one.params.items():
        np.testing.assert_allclose(other.params[name], value, rtol=1e-6, atol=1e-8)
        np.testing.assert_allclose(other.stderr[name], one.stderr[name], rtol=errors, atol=1e-4)


def test_the_default_gamma_keeps_95_percent_of_a_normal_sample():
    assert [round(default_gamma(q), 3) for q in (1, 2, 9, 99)] == [0.454, 0.288, 0.119, 0.033]


@pytest.mark.parametrize(("d", "truth"), [(3, 100), (10, 100), (100, 1000)])
def test_a_tenth_of_outliers_does_no_harm(d, truth):
    fit = steinman.fit("vmf", contaminated(d, truth, 5000), robust=True)
    assert fit.params["kappa"] == pytest.approx(truth, rel=0.05)
    weights = fit.robust_weights
    assert weights.shape == (5000,)
    assert 0.9 < weights.max() <= 1
    assert np.median(weights[:500]) < 1e-4 < 0.3 < np.median(weights[500:])


def test_the_estimate_and_its_errors_are_those_of_the_weighted_operator():
    """p^γ (Δx + (1 + γ) Γ(log p, x)) for log p = vᵀx, written out, with its own sandwich."""

    def equations(v):
        weights = np.exp(0.2 * (X @ v - np.linalg.norm(v)))[:, None]
        return weights * (1.2 * (v - X * (X @ v)[:, None]) - 2 * X) / weights.mean()

    root = optimize.fsolve(lambda v: equations(v).mean(axis=0), [100, 0, 0], xtol=1e-12)
    gain = np.linalg.inv(optimize.approx_fprime(root, lambda v: equations(v).sum(axis=0), 1e-6))
    errors = np.linalg.norm(equations(root) @ gain.T, axis=0)
    fit = steinman.fit(LINEAR, X, robust=0.2)
    np.testing.assert_allclose(fit.params["v"], root, rtol=1e-6)
    np.testing.assert_allclose(fit.stderr["v"], errors, rtol=1e-4)
    np.testing.assert_allclose(
        fit.robust_weights, np.exp(0.2 * (X @ root - max(X @ root))), atol=1e-6
    )
    closed = steinman.fit("vmf", X, method="stein2", robust=0.2)
    direction = root / np.linalg.norm(root)
    # Its direction is that of the weighted mean, which is not quite the root's.
    assert closed.params["kappa"] == pytest.approx(np.linalg.norm(root), rel=1e-4)
    spread = np.linalg.norm(equations(root) @ gain.T @ direction)
    assert closed.stderr["kappa"] == pytest.approx(spread, rel=0.15)  # the jackknife's 5 %, thrice


def test_robust_maximum_likelihood_minimises_the_gamma_divergence():
    def divergence(v):
        k = 1.3 * np.linalg.norm(v)
        log_integral = k + np.log1p(-np.exp(-2 * k)) - np.log(k)
        return log_integral / 1.3 - np.log(np.exp(0.3 * X[:150] @ v).mean()) / 0.3

    best = optimize.minimize(divergence, [100, 0, 0], method="Powell", tol=1e-13).x
    closed, engine = (steinman.fit(f, X[:150], method="mle", robust=0.3) for f in ("vmf", VMF))
    np.testing.assert_allclose(closed.params["kappa"] * closed.params["mu"], best, atol=5e-3)
    assert_same(closed, engine, errors=0.03)


@pytest.mark.parametrize("name", ["watson", "kent", "bingham", "power-spherical"])
def test_other_families_find_the_same_outliers(name):
    weights = steinman.fit(name, X, robust=True).robust_weights
    assert (weights[np.abs(X[:, 0]) < 0.7] < 0.02).all()
    assert np.median(weights[40:]) > 0.5


@pytest.mark.filterwarnings("ignore:.*weakly identified")
def test_where_stein_s_fit_has_a_false_mode_the_likelihood_takes_over():
    with pytest.warns(SteinmanWarning, match='method="mle" took its place'):
        fit = steinman.fit("fisher-bingham", X, robust=True)
    assert fit.method == "mle"
    clean = steinman.fit("vmf", X[40:])
    assert fit.distribution.logpdf(X[40:]).mean() > clean.log_likelihood / 360 - 0.05


def test_fixed_parameters_stay_fixed():
    fit = steinman.fit("vmf", X, robust=True, fixed={"mu": [1, 0, 0]})
    assert fit.params["mu"].tolist() == [1, 0, 0]
    assert abs(fit.params["kappa"] - 100) < 3 * fit.stderr["kappa"] < 25
    fit = steinman.fit("vmf", X, robust=True, fixed={"kappa": 100})
    assert (fit.params["kappa"], fit.stderr["kappa"]) == (100, 0)
    assert fit.params["mu"][0] > np.cos(fit.cone(level=0.999).angle) > 0.999


def test_weights_are_repeated_rows():
    counts = np.arange(400) % 3
    weighted = steinman.fit(LINEAR, X, robust=True, weights=counts)
    repeated = steinman.fit(LINEAR, X.repeat(counts, axis=0), robust=True)
    assert_same(weighted, repeated)
    np.testing.assert_allclose(weighted.robust_weights.repeat(counts), repeated.robust_weights)
    assert weighted.summary() == repeated.summary()


@pytest.mark.parametrize("family", ["vmf", LINEAR])
def test_neither_dask_nor_a_pilot_changes_the_answer(family, monkeypatch):
    counts = np.arange(400) % 3 * (np.arange(400) < 320)
    whole = steinman.fit(family, X, robust=True, weights=counts)
    lazy = da.from_array(X, chunks=(80, 3))
    assert_same(whole, steinman.fit(family, lazy, robust=True, weights=counts))
    for module in ("sample", "dask"):
        monkeypatch.setattr(f"steinman._data.{module}.PILOT", Budget(0, least=150))
    for data in (X, lazy):
        fit = steinman.fit(family, data, robust=True, weights=counts)
        assert_same(whole, fit, errors=0.3)
        np.testing.assert_allclose(fit.robust_weights, whole.robust_weights, atol=1e-6)


def test_an_accumulator_says_why_it_cannot():
    with pytest.raises(InputError, match="many times"):
        steinman.accumulator("vmf", 3, robust=True)


def test_with_covariates_every_concentration_keeps_its_rows():
    model, truth, _ = regressions.spherical_regression()
    rng, truth = np.random.default_rng(0), {"a": 40 * truth["a"], "b": 40 * truth["b"]}
    Z = rng.standard_normal(600)
    points = regressions.fisher(truth["a"] + np.outer(Z, truth["b"]), rng)
    points[:60] = samplers.sphere(60, rng)
    fit = steinman.fit(model, points, covariates=Z, robust=True)
    assert np.abs(standardised_errors(fit, truth)).max() < 3
    means = fit.params["a"] + np.outer(Z, fit.params["b"])
    below_the_mode = np.vecdot(means, points) - np.linalg.norm(means, axis=1)
    np.testing.assert_allclose(fit.robust_weights, np.exp(0.288 * below_the_mode), atol=0.02)
    lazy = da.from_array(points, chunks=(200, 3))
    assert_same(fit, steinman.fit(model, lazy, covariates=Z, robust=True))


def test_a_pole_on_the_boundary_does_not_take_the_weight():
    model, truth, draw = cases.ppi_with_zeros()
    X = draw(1000, np.random.default_rng(0))
    fit = steinman.fit(model, X, robust=True)
    assert np.abs(standardised_errors(fit, truth)).max() < 3
    # The last part's exponent is 0, so by chance the fit has a pole or a zero on that face.
    assert fit.robust_weights[X[:, 2] > 0].min() > 0.2
    poles = np.random.default_rng(0).dirichlet([0.3, 0.4, 0.5], 200)
    with pytest.warns(SteinmanWarning, match="robust has no effect"):
        steinman.fit("dirichlet", poles, robust=True)


def test_a_collapse_is_never_silent():
    with pytest.raises(EstimationError, match=r"collapsed.*smaller number than robust=0.25"):
        steinman.fit("vmf", contaminated(100, 1000), robust=0.25)
    with pytest.warns(SteinmanWarning, match="rests on [1-4].% of the rows"):
        steinman.fit("vmf", contaminated(10, 100, 4000), robust=0.8)
    tied = np.vstack([X[40:100], np.tile([1, 0, 0], (60, 1))])
    with pytest.warns(SteinmanWarning, match="collapsed onto a few rows, so γ is"):
        assert steinman.fit("vmf", tied, robust=True).params["kappa"] < 1000


def test_a_tight_knot_of_rows_is_a_collapse_however_many_they_are():
    rng = np.random.default_rng(0)
    knot, rest = (
        stats.vonmises_fisher([1, 0, 0], k).rvs(n, rng) for k, n in [(1e4, 60), (3, 1940)]
    )
    with pytest.raises(EstimationError, match="collapsed onto about"):
        steinman.fit("vmf", np.vstack([knot, rest]), robust=3)


def test_rounds_that_gather_pace_go_on_to_the_fixed_point():
    """The weights first drift ever faster off the second cluster, which is no jitter."""
    rng = np.random.default_rng(1)
    points = stats.vonmises_fisher([1, 0, 0], 100).rvs(30, rng)
    points[:9] = stats.vonmises_fisher([0, 1, 0], 100).rvs(9, rng)
    fit = steinman.fit("vmf", points, robust=True)
    again = steinman.fit("vmf", points, weights=1e6 * fit.robust_weights)
    expected = again.params["kappa"] / (1 + default_gamma(2))
    assert fit.params["kappa"] == pytest.approx(expected, rel=1e-5)


def test_weights_that_swing_between_two_fits_are_given_up_soon():
    class Swinging(steinman.Family):
        name, refits = "swinging", 0

        def model(self, d):
            return LINEAR

        def estimate(self, data, method):
            self.refits += 1
            mean = sum(np.average(x, axis=0, weights=w) for x, w in data.blocks())
            return {"v": -np.tanh(50 * mean)}

    family, points = Swinging(), samplers.sphere(300, np.random.default_rng(0))
    with pytest.raises(EstimationError, match="did not settle"):
        steinman.fit(family, points, robust=0.5)
    assert family.refits < 200


@pytest.mark.parametrize("value", [-1, np.nan, np.inf, "yes", [0.1]])
def test_a_bad_gamma_is_refused(value):
    with pytest.raises(InputError, match="robust must be"):
        steinman.fit("vmf", X, robust=value)


@pytest.mark.parametrize("value", [False, None, 0])
def test_no_gamma_is_the_plain_fit(value):
    fit = steinman.fit("vmf", X[40:], robust=value)
    assert fit.to_json() == steinman.fit("vmf", X[40:]).to_json()
    assert fit.robust_weights is None


@pytest.mark.parametrize("model", [None, LINEAR])
def test_it_is_saved_loaded_and_pickled_whole(model):
    fit = steinman.fit(model or "vmf", X, robust=True)
    aside = fit._scene().parts[-1]
    assert aside.name == "set aside"
    assert fit.robust_weights[aside.holds].max() < fit.robust_weights[~aside.holds].min() < 0.2
    assert f"γ = 0.288. It set aside {aside.holds.sum()} of the rows" in fit.summary()
    loaded = steinman.load(io.StringIO(fit.to_json()), model=model)
    for other in (loaded, pickle.loads(pickle.dumps(fit))):
        assert (other.summary(), other.to_json()) == (fit.summary(), fit.to_json())
        np.testing.assert_array_equal(other.robust_weights, fit.robust_weights)
        np.testing.assert_array_equal(other._scene(X).parts[-1].holds, aside.holds)


class Plugin(steinman.Family):
    name = "plugin"
    methods = ("stein", "moment")

    def model(self, d):
        return VMF

    def estimate(self, data, method, **options):  # ignores the weights
        self.seen = options
        mean = np.vstack([points for points, _ in data.blocks()]).mean(axis=0)
        return {"mu": mean / np.linalg.norm(mean), "kappa": 1 / (1 - np.linalg.norm(mean))}


def test_a_closed_form_that_cannot_serve_gives_way_to_the_engine():
    assert_same(steinman.fit(Plugin(), X, robust=True), steinman.fit(VMF, X, robust=True))
    with pytest.raises(InputError, match="no robust fit by the method 'moment'"):
        steinman.fit(Plugin(), X, method="moment", robust=True)


@pytest.mark.parametrize("given", [{}, {"robust": "huber"}, {"robust": None, "covariates": 3}])
def test_a_plugin_s_own_options_keep_their_meaning(given):
    plugin = Plugin()
    plugin.options = ("robust", "covariates")
    assert steinman.fit(plugin, X, **given).robust_weights is None
    assert plugin.seen == given
