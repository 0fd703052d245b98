"""Angles that stand for sectors, against scipy's distribution functions."""

import io

import numpy as np
import pytest
import sympy as sp
from scipy import optimize, stats

import steinman
from steinman._data.observations import Observations

SECTORS = [0, 0, 0, 22, 526, 439, 13, 0]  # expected at 200°, with κ = 8
SIXTEEN = [21, 19, 23, 36, 71, 153, 324, 600, 890, 998, 834, 532, 277, 129, 60, 32]  # κ = 2


def table(counts, is_rounded=True):
    width = 2 * np.pi / len(counts)
    angles = width * np.arange(len(counts))
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    return Observations(points, np.array(counts), rounded=width if is_rounded else None)


def maximum(counts, cdf, start):
    edges = 2 * np.pi / len(counts) * (np.arange(len(counts) + 1) - 0.5)

    def negative(theta):
        return -np.log(np.diff(cdf(edges - theta[0], theta[1])) % 1) @ counts

    return optimize.minimize(negative, start, method="Nelder-Mead", tol=1e-9), negative


def test_von_mises_in_sectors_of_45_degrees():
    best, negative = maximum(SECTORS, stats.vonmises.cdf, [3.5, 6])
    fit = steinman.fit("vmf", table(SECTORS))
    assert fit.params["kappa"] == pytest.approx(best.x[1], rel=1e-5)
    assert fit.params["kappa"] == pytest.approx(7.99, abs=0.005)
    assert fit.aic == pytest.approx(4 + 2 * best.fun)
    curvature = sum(negative(best.x + np.array([0, h])) - best.fun for h in (-0.01, 0.01)) / 1e-4
    assert fit.stderr["kappa"] == pytest.approx(curvature**-0.5, rel=0.02)
    assert fit.gof(random_state=0).pvalue > 0.5
    assert steinman.load(io.StringIO(fit.to_json())).summary() == fit.summary()
    low, high = fit.confint(method="bootstrap", draws=39, random_state=0)["kappa"]
    assert (low + high) / 2 == pytest.approx(7.99, abs=0.6)


def test_a_peak_far_narrower_than_a_sector():
    best, _ = maximum(
        SECTORS, lambda x, rho: stats.wrapcauchy.cdf(x % (2 * np.pi), rho), [3.5, 0.9]
    )
    fit = steinman.fit("spherical-cauchy", table(SECTORS))
    assert fit.log_likelihood == pytest.approx(-best.fun)
    assert fit.gof(random_state=0).pvalue < 0.05


def test_a_model_on_the_torus_with_a_fixed_parameter():
    circle, (mu, kappa) = steinman.Torus(1), sp.symbols("mu kappa", real=True)
    model = steinman.Model(circle, kappa * sp.cos(circle.coords[0] - mu), [mu, kappa])
    angles = np.repeat(np.arange(8) * np.pi / 4, SECTORS)[:, None]
    data = Observations(angles, coords="torus", rounded=np.pi / 4)
    fit = steinman.fit(model, data, fixed={"mu": np.radians(200)})
    assert fit.params["kappa"] == pytest.approx(8, abs=0.05)


@pytest.mark.parametrize("counts", [[0, 50, 0, 0, 0, 0], [0, 30, 20, 0, 0, 0]])
def test_too_few_sectors_have_no_maximum(counts):
    with pytest.raises(steinman.EstimationError, match="too wide"):
        steinman.fit("vmf", table(counts))


def test_what_cannot_be_grouped_says_so():
    with pytest.warns(steinman.SteinmanWarning, match="middle of its sector"):
        steinman.fit("vmf", table(SIXTEEN), method="stein")
    with pytest.warns(steinman.SteinmanWarning, match="middle of its sector"):
        mixture = steinman.fit(steinman.Mixture("vmf", 1), table(SIXTEEN), random_state=0)
    assert mixture.gof(random_state=0).pvalue > 0.5
    with pytest.raises(steinman.InputError, match="accumulator"):
        steinman.accumulator("vmf", 2).update(table(SIXTEEN))
    with pytest.raises(steinman.InputError, match="whole circle"):
        steinman.fit("vmf", Observations(np.eye(3), rounded=0.1))


def test_a_coarse_grid_draws_a_warning_and_a_fine_one_none():
    with pytest.warns(steinman.SteinmanWarning, match="rounded=22.5"):
        fit = steinman.fit("vmf", table(SIXTEEN, is_rounded=False))
    assert fit.gof(random_state=0).pvalue > 0.5
    angles = np.radians(
        10 * np.round(np.degrees(np.random.default_rng(0).vonmises(0, 2, 500)) / 10)
    )
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    assert "rounded" not in steinman.fit("vmf", Observations(points)).summary()


def test_uniformity_on_a_grid_that_hides_a_harmonic():
    """In four sectors, Bingham's statistic is twice a χ² of one degree of freedom."""
    found = steinman.uniformity_test(table([270, 230, 260, 240]), "bingham", random_state=0)
    assert found.pvalue == pytest.approx(stats.binomtest(530, 1000).pvalue, abs=0.01)


def test_equality_compares_the_concentrations_before_rounding():
    fine = np.round(5000 * np.diff(stats.vonmises.cdf((np.arange(37) - 18.5) * np.pi / 18, 8)))
    test = steinman.equality_test("vmf", [table(SECTORS), table(fine)], "kappa")
    assert test.pvalue > 0.8
