""" "two-step" with the default test functions: the operator weighted by a power of the density."""

import io
import re

import numpy as np
import pytest
from scipy import stats

import steinman
from benchmarks.literature import cases
from benchmarks.literature.trials import standardised_errors
from helpers import assert_same_params
from steinman._base.errors import quietly


def fits(name, *methods, rows=4000, **options):
    model, truth, draw = cases.CASES[name]()
    X = draw(rows, np.random.default_rng(0))
    return truth, [steinman.fit(model, X, method=method, **options) for method in methods]


def power(fit):
    found = re.search(r"to the power (-[\d.]*\d)", fit.summary())
    return float(found[1]) if found else 0.0


def test_the_wrapped_cauchy_reaches_the_cramer_rao_bound():
    """Its information is 2 / (1 − ρ²)² for ρ, and ρ² times that for the mean."""
    truth, (plain, fit) = fits("wrapped-cauchy", "stein", "two-step")
    bound = (1 - 0.8**2) / np.sqrt(2 * 4000) / np.array([0.8, 1])
    np.testing.assert_allclose([fit.stderr["m"], fit.stderr["rho"]], bound, rtol=0.1)
    assert plain.stderr["rho"] > 1.4 * bound[1]
    assert np.abs(standardised_errors(fit, truth)).max() < 3.5


def test_it_solves_the_weighted_equations():
    """For log p = θᵀT on the circle they are linear: E[h T′T′ᵀ] θ = −E[h T″ + h′T′]."""
    model, _, draw = cases.CASES["two-modes"]()
    t = draw(1000, np.random.default_rng(1))
    fit = steinman.fit(model, t, method="two-step")
    held = fit._data.solution.tempering
    T = np.array([np.cos(2 * t), np.cos(t), np.sin(t)])
    slopes = np.array([-2 * np.sin(2 * t), -np.sin(t), np.cos(t)])
    h = np.exp(held.gamma * held.theta @ T)
    right = (-np.array([[4], [1], [1]]) * T + held.gamma * (held.theta @ slopes) * slopes) @ h
    expected = np.linalg.solve(slopes * h @ slopes.T, -right)
    assert held.gamma == power(fit) < 0
    np.testing.assert_allclose(list(fit.params.values()), expected, rtol=1e-8)


def test_light_tails_are_left_alone():
    """The sandwich would choose a strong power here, and be wrong by orders of magnitude."""
    for seed in range(5):
        X = stats.vonmises_fisher([1, 0, 0], 10).rvs(1000, random_state=seed)
        with quietly():
            plain, fit = (
                steinman.fit("fisher-bingham", X, method=m) for m in ("stein", "two-step")
            )
        assert_same_params(fit.params, plain.params, 1e-7)


def test_off_a_compact_manifold_the_weighted_density_keeps_its_integral():
    truth, (plain, fit) = fits("student", "stein", "two-step")
    assert power(fit) == -0.5
    assert fit.stderr["nu"] < 0.8 * plain.stderr["nu"]
    assert np.abs(standardised_errors(fit, truth)).max() < 3.5


def test_a_first_estimate_on_the_wrong_side_of_an_edge():
    model, truth, draw = cases.CASES["bivariate-wrapped-cauchy"]()
    X = draw(20_000, np.random.default_rng(0))[19_000:]
    assert np.abs(standardised_errors(steinman.fit(model, X, method="two-step"), truth)).max() < 3.5


def test_a_robust_fit_does_not_weight_its_outliers_up():
    _, (plain, fit) = fits("wrapped-cauchy", "stein", "two-step", rows=500, robust=True)
    assert_same_params(fit.params, plain.params, 1e-7)


def test_bootstrap_and_saving():
    X = steinman.distribution("spherical-cauchy", mu=[0, 1], rho=0.8).rvs(400, random_state=0)
    fit = steinman.fit("spherical-cauchy", X, method="two-step")
    low, high = fit.confint(method="bootstrap", draws=39, random_state=0)["rho"]
    assert high - low == pytest.approx(2 * 1.96 * fit.stderr["rho"], rel=0.5)
    assert power(steinman.load(io.StringIO(fit.to_json()))) == power(fit) < 0


@pytest.mark.parametrize("name", ["wrapped-cauchy", "poisson-kernel"])
def test_the_summary_says_how_much_narrower_the_intervals_would_be(name):
    _, (plain, *others) = fits(name, "stein", "two-step", "mle", rows=1000)
    for other in others:
        stated = re.search(rf'(\d+) % narrower with method="{other.method}"', plain.summary())[1]
        ratios = [
            np.linalg.norm(other.stderr[k]) / np.linalg.norm(e) for k, e in plain.stderr.items()
        ]
        assert 1 - int(stated) / 100 == pytest.approx(min(ratios), abs=0.1)
        assert "narrower" not in other.summary()


@pytest.mark.filterwarnings("ignore::steinman.SteinmanWarning")
def test_a_closed_form_says_so_too():
    """Between opposite modes there are few rows, and those alone show their relative mass."""
    X = steinman.distribution("bingham", A=np.diag([5.0, 0, 0])).rvs(1000, random_state=1)
    plain, best = (steinman.fit("fisher-bingham", X, method=m) for m in ("stein", "mle"))
    stated = re.search(r'(\d+) % narrower with method="mle"', plain.summary())[1]
    ratio = np.linalg.norm(best.stderr["mu"]) / np.linalg.norm(plain.stderr["mu"])
    assert 1 - int(stated) / 100 == pytest.approx(ratio, abs=0.05)
    assert "narrower" not in steinman.fit("bingham", X).summary()
