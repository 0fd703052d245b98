"""The engine's maximum likelihood, against closed forms and independent optimisers."""

import io

import numpy as np
import pytest
import sympy as sp
from scipy import optimize, special, stats

import steinman
from benchmarks.likelihood import users_fisher_bingham
from benchmarks.literature import cases, samplers
from benchmarks.literature.cases import CIRCLE, S2, kappa, lam, m, rho, theta, x
from helpers import assert_same_params, sphere_rule
from steinman import Chart, EstimationError, InputError, Model, dot
from steinman._estimation.likelihood.objective import Likelihood
from steinman._estimation.stein.method import Stein

y = sp.Symbol("y", real=True)
FISHER_BINGHAM, CAUCHY = users_fisher_bingham(), cases.cauchy_for_every_d()
VON_MISES = Model(CIRCLE, kappa * sp.cos(theta - m), [m, kappa])
SKEWED = sp.exp(kappa * sp.cos(theta - m)) * (1 + lam * sp.sin(theta - m))
TWO_MODES = steinman.distribution(
    "fisher-bingham", mu=[0.05] * 3, A=[[1, 2, 3], [2, 6, 7], [3, 7, 0]]
)
ANGLES = np.random.default_rng(0).vonmises(1, 3, 200)


def mle(*args, **options):
    return steinman.fit(*args, method="mle", **options)


@pytest.mark.filterwarnings("ignore:.*weakly identified")
@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("vmf", {"mu": [0.6, 0.8], "kappa": 2}),
        ("vmf", {"mu": cases.MU, "kappa": 1e5}),
        ("vmf", {"mu": np.full(25, 0.2), "kappa": 40}),
        ("watson", {"mu": cases.MU, "kappa": -8}),
        ("watson", {"mu": np.full(16, 0.25), "kappa": 30}),
        ("bingham", {"A": np.diag([6.0, 3, 1, 0])}),
        ("kent", {"mu": [0, 0, 1], "major": [1, 0, 0], "minor": [0, 1, 0], "kappa": 20, "beta": 6}),
        ("fisher-bingham", TWO_MODES.params),
    ],
)
def test_a_familys_own_mle_is_the_engines(name, params):
    X = steinman.distribution(name, params).rvs(400, random_state=0)
    own, engine = mle(name, X), mle(name, X, start={})
    assert abs(own.log_likelihood - engine.log_likelihood) < 1e-6
    for key, errors in own.stderr.items():
        assert engine.stderr[key] == pytest.approx(errors, rel=1e-3, abs=1e-9)


def test_separated_modes_reach_the_maximum():
    X = TWO_MODES.rvs(1000, random_state=1)
    best = mle("fisher-bingham", X)
    assert abs(mle(FISHER_BINGHAM, X).log_likelihood - best.log_likelihood) < 1e-6
    assert steinman.fit(FISHER_BINGHAM, X).log_likelihood < best.log_likelihood - 100


@pytest.mark.parametrize("d", [3, 12, 768])
def test_a_density_of_one_projection_in_any_dimension(d):
    X = samplers.spherical_cauchy(np.full(d, d**-0.5), 0.7)(300, np.random.default_rng(0))
    fit = mle(CAUCHY, X)
    # Its normaliser is known, so the exact score is too.
    v = fit.params["rho"] * fit.params["mu"]
    score = ((X - v) / ((X - v) ** 2).sum(axis=1)[:, None] - v / (1 - v @ v)).mean(axis=0)
    assert np.abs(score).max() < 1e-6
    assert "Monte Carlo" not in str(fit._data.notes)


def test_two_projections_in_many_dimensions():
    sphere, (a, b) = steinman.Sphere(29), (sp.MatrixSymbol(name, 30, 1) for name in "ab")
    model = Model(sphere, dot(a, sphere.coords) + dot(b, sphere.coords) ** 2, [a, b])
    truth = {"a": 20 * np.eye(30)[0], "b": 4 * np.eye(30)[1]}
    X = steinman.distribution(model, truth).rvs(2000, random_state=0)
    found = mle(model, X, start=truth).params

    def height(a, b):
        A = np.outer(b, b) - b[-1] ** 2 * np.eye(30)
        return steinman.distribution("fisher-bingham", mu=a, A=A).logpdf(X).sum()

    for da, db in 1e-4 * np.random.default_rng(0).standard_normal((3, 2, 30)):
        up, down = (height(found["a"] + s * da, found["b"] + s * db) for s in (1, -1))
        assert abs(up - down) < 1e-6


def test_weights_fixed_and_start():
    counts = np.random.default_rng(1).integers(0, 4, len(ANGLES))
    weighted, repeated = (
        mle(VON_MISES, ANGLES, weights=counts),
        mle(VON_MISES, ANGLES.repeat(counts)),
    )
    assert_same_params(weighted.params, repeated.params, 1e-7)
    assert_same_params(weighted.stderr, repeated.stderr, 1e-6)
    held = mle(VON_MISES, ANGLES, fixed={"m": 0.8})
    assert (held.params["m"], held.stderr["m"]) == (0.8, 0)
    resultant = special.i1(held.params["kappa"]) / special.i0(held.params["kappa"])
    assert resultant == pytest.approx(np.cos(ANGLES - 0.8).mean(), abs=1e-9)


@pytest.mark.parametrize("start", [{"m": 1, "kappa": 3}, {"m": 3.5, "kappa": 500}])
def test_a_whole_start_is_refined_with_no_search(start, monkeypatch):
    monkeypatch.setattr(Stein, "estimate", lambda *_: pytest.fail("it searched"))
    found = mle(VON_MISES, ANGLES, start=start).params
    concentration, centre, _ = stats.vonmises.fit(ANGLES, fscale=1)
    assert found["kappa"] == pytest.approx(concentration, rel=1e-7)
    assert np.cos(found["m"] - centre) == pytest.approx(1, abs=1e-12)


def test_the_measure_is_respected():
    model, _, draw = cases.wishart_2()
    X = draw(200, np.random.default_rng(0))
    fit, mean = mle(model, X), X.mean(axis=0)
    best = optimize.minimize_scalar(
        lambda nu: -stats.wishart(nu, mean / nu).logpdf(X.T).sum(), bracket=(5, 7)
    )
    assert fit.params["nu"] == pytest.approx(best.x, rel=1e-5)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-5)


def test_a_closed_edge_holds_the_estimate():
    fit = mle(
        Model(CIRCLE, kappa * sp.cos(theta - m), [m, kappa], domains={kappa: sp.Interval(1, 2)}),
        ANGLES,
    )
    assert fit.params["kappa"] == pytest.approx(2)
    assert "edge of the domain" in fit.summary()


def test_a_density_is_held_where_it_stays_positive():
    model = Model(CIRCLE, density=1 + 2 * rho * sp.cos(theta - m), params=[m, rho])
    fit = mle(model, ANGLES, start={"m": 1, "rho": 0.3})
    best = optimize.minimize_scalar(
        lambda m: -np.log((1 + np.cos(ANGLES - m)) / (2 * np.pi)).sum(), bounds=(0.9, 1.2)
    )
    assert fit.params["rho"] < 0.5
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    assert "just stays positive" in fit.summary()


@pytest.mark.parametrize("n", [50, 51])
def test_a_kink_at_the_maximum(n):
    model, Y = Model(Chart([y]), -sp.Abs(y - m) / kappa, [m, kappa]), 10 + ANGLES[:n]
    best = stats.laplace(*stats.laplace.fit(Y)).logpdf(Y).sum()
    assert mle(model, Y).log_likelihood == pytest.approx(best, abs=1e-6)


def test_a_cusp_on_the_sphere():
    model, _, draw = cases.purkayastha()
    X = draw(200, np.random.default_rng(0))
    fit = mle(model, X)

    def loss(v):
        k = np.linalg.norm(v)
        normaliser = 2 * np.pi * (1 + np.exp(-k * np.pi)) / (1 + k**2)
        return (k * np.arccos(X @ v / k) + np.log(normaliser)).sum()

    best = optimize.minimize(loss, 3 * cases.MU, method="Nelder-Mead", tol=1e-10)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)


def test_the_highest_of_several_maxima():
    """No skew is always a stationary point, and for these data a local maximum."""
    model = Model(CIRCLE, density=SKEWED, params=[m, kappa, lam], domains={lam: sp.Interval(-1, 1)})
    X = np.random.default_rng(3).gamma(1.5, 1, 100)

    def loss(p):
        return -np.sum(stats.vonmises.logpdf(X, p[1], p[0]) + np.log1p(p[2] * np.sin(X - p[0])))

    bounds = [(-2, 4), (0.1, 9), (-0.9999, 0.9999)]
    ends = [optimize.minimize(loss, [1.2 - s, 1.5, s], bounds=bounds) for s in (-0.9, 0, 0.9)]
    assert mle(model, X).log_likelihood >= -min(end.fun for end in ends) - 1e-6


def test_monte_carlo_is_seeded_and_owns_up_to_its_error():
    X = steinman.distribution("bingham", A=np.diag([8.0, 6, 4, 2, 1, 1, 0, 0])).rvs(500, 0)
    exact, drawn = mle("bingham", X), mle("bingham", X, start={})
    assert np.array_equal(drawn.params["A"], mle("bingham", X, start={}).params["A"])
    assert 0 < 2 * (exact.log_likelihood - drawn.log_likelihood) / 35 < 0.02
    assert drawn.stderr["A"] == pytest.approx(exact.stderr["A"], rel=0.1)
    assert "by Monte Carlo" in drawn.summary()
    assert steinman.load(io.StringIO(drawn.to_json())).summary() == drawn.summary()


def test_the_error_of_too_few_draws_is_in_the_standard_errors(monkeypatch):
    draws = Likelihood.draws
    monkeypatch.setattr(Likelihood, "quadrature", lambda *_: None)
    monkeypatch.setattr(Likelihood, "draws", lambda self, theta: draws(self, theta, 1))
    X, weights = TWO_MODES.rvs(1000, random_state=0), np.full(1000, 1e4)
    exact, drawn = (mle("fisher-bingham", X, weights=weights, start=s) for s in (None, {}))
    gaps = np.abs(drawn.params["mu"] - exact.params["mu"])
    assert (gaps / exact.stderr["mu"]).max() > 5
    assert (gaps / drawn.stderr["mu"]).max() < 4


def test_markov_chains_where_a_model_has_no_sampler(monkeypatch):
    monkeypatch.setattr(Likelihood, "quadrature", lambda *_: None)
    X = stats.vonmises_fisher(cases.MU, 3).rvs(100, random_state=0)
    v = cases.vector("v")
    points, areas = sphere_rule(3, 20)
    masses = areas * np.exp(points @ mle(Model(S2, v.dot(x), [v]), X).params["v"])
    # A twentieth of the standard error of the data's mean.
    assert masses @ points / masses.sum() == pytest.approx(X.mean(axis=0), abs=0.003)


def test_what_has_no_maximum_is_refused():
    with pytest.raises(EstimationError, match="identical"):
        mle(VON_MISES, np.ones(5))
    with pytest.raises(EstimationError, match="edge of the domain"):
        mle(VON_MISES, ANGLES, fixed={"m": 4})
    with pytest.raises(EstimationError, match="not identifiable"):
        mle(Model(CIRCLE, (m + rho) * sp.cos(theta), [m, rho]), ANGLES)
    model, _, draw = cases.ppi_with_zeros()
    with pytest.raises(EstimationError, match=r"row \d+ lies on the boundary"):
        mle(model, draw(100, np.random.default_rng(0)))
    ring = np.c_[0.6 * np.cos(ANGLES), 0.6 * np.sin(ANGLES), np.full(len(ANGLES), 0.8)]
    with pytest.raises(EstimationError, match="cannot identify"):
        mle(Model(S2, -kappa * (x[2] - m) ** 2, [kappa, m]), ring, start={"kappa": 9, "m": 0.7})


def test_a_start_without_a_likelihood_names_the_row():
    model = Model(CIRCLE, density=1 + 2 * rho * sp.cos(theta), params=[rho])
    with pytest.raises(InputError, match="at row 2"):
        mle(model, [0.1, 0.2, 3.0, 0.3], start={"rho": 2})


def test_it_cannot_be_accumulated():
    with pytest.raises(InputError, match="cannot be accumulated"):
        steinman.accumulator(FISHER_BINGHAM, 3, method="mle").update(TWO_MODES.rvs(50, 0))


def test_a_plugins_own_mle_keeps_its_meaning():
    class Lists(steinman.Family):
        name, methods = "lists", ("mle", "stein")

        def model(self, d):
            return VON_MISES

    class Own(Lists):
        def estimate(self, data, method):
            ((points, weights),) = data.blocks()
            return {"m": float(np.average(points[:, 0], weights=weights)), "kappa": 1.0}

    assert_same_params(steinman.fit(Lists(), ANGLES).params, mle(VON_MISES, ANGLES).params)
    own = steinman.fit(Own(), ANGLES)
    assert own.params == {"m": pytest.approx(ANGLES.mean()), "kappa": 1}
    assert own.stderr["kappa"] == 0  # the jackknife's, and not the engine's


def test_the_ants_and_the_households(shared):
    ants = np.radians(np.loadtxt(shared / "data/ants.csv", skiprows=1))
    wrapped = Model(
        CIRCLE,
        density=1 / (1 + rho**2 - 2 * rho * sp.cos(theta - m)),
        params=[m, rho],
        domains={rho: sp.Interval.Ropen(0, 1)},
    )
    fit = mle(wrapped, ants)
    found = fit.params["m"] % (2 * np.pi), fit.params["rho"], fit.log_likelihood
    assert (round(found[0], 5), round(found[1], 6), round(found[2], 4)) == (
        3.24148,
        0.650205,
        -131.5756,
    )
    fit = mle(cases.jones_pewsey()[0], ants)
    found = [
        fit.params["m"] % (2 * np.pi),
        fit.params["kappa"],
        fit.params["psi"],
        fit.log_likelihood,
    ]
    assert found == pytest.approx([3.2421, 1.50448, -1.18927, -131.3260], abs=5e-5)
    spending = np.loadtxt(
        shared / "data/household.csv", delimiter=",", skiprows=1, usecols=(0, 1, 3)
    )
    fit = mle(CAUCHY, spending, normalize=True)
    assert (round(fit.params["rho"], 6), round(fit.log_likelihood, 4)) == (0.716656, -19.83)
