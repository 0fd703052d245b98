"""Densities as their papers write them, with no start."""

import io

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import steinman
from benchmarks.literature import cases
from benchmarks.literature.cases import CIRCLE, S2, kappa, lam, m, rho, theta, x
from benchmarks.literature.trials import standardised_errors
from helpers import assert_within
from steinman import Chart, EstimationError, InputError, Model, Product, SteinmanWarning


def fitted(case, seed=0, **options):
    model, truth, draw = case
    return steinman.fit(model, draw(1000, np.random.default_rng(seed)), **options), truth


@pytest.mark.parametrize("name", cases.CASES)
def test_it_is_recovered_without_a_warning(name):
    fit, truth = fitted(cases.CASES[name]())
    assert np.abs(standardised_errors(fit, truth)).max() < 4
    # So that the line above cannot pass for want of precision.
    assert all(np.max(fit.stderr[n]) < max(1, np.abs(v).max()) for n, v in fit.params.items())


@pytest.mark.parametrize(
    ("case", "flaw"),
    [(cases.purkayastha, "a cusp"), (cases.power_spherical_near_its_zero, "a zero")],
)
def test_the_summary_says_when_polynomials_were_the_test_functions(case, flaw):
    model, _, _ = built = case()
    fit, _ = fitted(built)
    assert f"comes near {flaw}" in fit.summary()
    assert steinman.load(io.StringIO(fit.to_json()), model=model).summary() == fit.summary()
    assert "polynomials" not in fitted(cases.power_spherical())[0].summary()


def test_an_estimate_at_the_brink_is_still_a_density():
    brink = cases.on_angles(CIRCLE, 1 + 2 * rho * sp.cos(theta - m), {m: 1.0, rho: 0.4999})
    fits = [fitted(brink, seed)[0] for seed in range(6)]
    for fit in fits:
        assert_within(fit, brink[1])
        assert fit.params["rho"] <= 0.5
        assert np.isfinite(fit.log_likelihood)
    assert any("just stays positive" in fit.summary() for fit in fits)


def test_a_density_for_part_of_the_sphere_is_still_fitted():
    points = stats.vonmises_fisher([0, 0, 1], 300).rvs(2000, random_state=0)
    fit = steinman.fit(Model(S2, 150 * sp.log(x[2] - m), [m]), points)
    assert fit.params["m"] == pytest.approx(0.5, abs=4 * fit.stderr["m"] + 0.01)


def test_a_sharp_mixture_does_not_overflow():
    a, b, p = sp.symbols("a b p", real=True)
    density = p * sp.exp(kappa * sp.cos(theta - a)) + (1 - p) * sp.exp(kappa * sp.cos(theta - b))
    angles = np.random.default_rng(0).vonmises(np.repeat([0, 0.08], [600, 400]), 2000)
    fit = steinman.fit(Model(CIRCLE, density=density, params=[kappa, a, b, p]), angles)
    truths = [
        {"kappa": 2000, "a": 0, "b": 0.08, "p": 0.6},
        {"kappa": 2000, "a": 0.08, "b": 0, "p": 0.4},
    ]
    assert np.abs(standardised_errors(fit, truths)).max() < 4


def test_a_density_with_no_integral_is_refused():
    z, a, b = sp.Symbol("z", real=True), cases.vector("a"), cases.vector("b")
    rng = np.random.default_rng(0)
    covariate = rng.standard_normal(200)
    means = np.array([0, 0, 3]) + np.outer(covariate, [1.34, 2.68, 0])
    lengths = np.linalg.norm(means, axis=1)
    points = [
        stats.vonmises_fisher(v / k, k).rvs(1, rng)[0] for v, k in zip(means, lengths, strict=True)
    ]
    joint = Model(Product(S2, Chart([z])), (a + b * z).dot(x), [a, b])
    with pytest.raises(InputError, match=r"no finite integral.*covariates="):
        steinman.fit(joint, np.c_[points, covariate])


def test_parameters_that_cancel_at_the_estimate_draw_a_warning():
    density = sp.exp(kappa * sp.cos(theta - m)) * (1 + lam * sp.sin(theta - m))
    half = stats.vonmises(2).ppf(np.linspace(0.5, 0.98, 200))  # symmetric, with light tails
    angles = np.r_[half, -half, np.full(8, np.pi)]
    with pytest.warns(SteinmanWarning, match="cancel each other"):
        fit = steinman.fit(Model(CIRCLE, density=density, params=[m, kappa, lam]), angles)
    assert fit.params["lambda"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("tests", [None, [x[2]], [x[2], x[2] ** 3]])
def test_the_outcome_does_not_hang_on_the_last_bit(tests):
    points, rng = stats.vonmises_fisher([0, 0, 1], 1).rvs(400, 0), np.random.default_rng(0)
    model = Model(S2, -(m**2) * x[2], [m])
    for _ in range(8):
        nudged = np.nextafter(points, rng.choice([-2.0, 2.0], points.shape))
        with pytest.raises(EstimationError, match="did not converge"):
            steinman.fit(model, nudged, test_functions=tests)


@pytest.mark.parametrize("seed", [1, 3])
def test_a_scale_that_could_shrink_onto_a_row_is_not_taken_for_a_cusp(seed):
    y, (scale, nu) = sp.Symbol("y", real=True), sp.symbols("scale nu", positive=True)
    student = Model(
        Chart([y]), -(nu + 1) / 2 * sp.log(1 + ((y - m) / scale) ** 2 / nu), [m, scale, nu]
    )
    fit = steinman.fit(student, 500 + 30 * np.random.default_rng(seed).standard_t(4, 1000))
    assert_within(fit, {"m": 500, "scale": 30, "nu": 4})
    assert "cusp" not in fit.summary()
