"""Asymptotic covariances, against the paper's formulas and against simulation."""

import numpy as np
import pytest
import sympy as sp

import steinman
from benchmarks.literature.cases import CASES
from benchmarks.paper.variance import cramer_rao, stein_variance
from helpers import run_source
from steinman import Model, Sphere, derive, dot
from steinman._derivation.discretisation import _degree_five

d = sp.Symbol("d", integer=True, positive=True)
SPHERE = Sphere(d - 1)
x, mu, kappa = SPHERE.coords, sp.MatrixSymbol("mu", d, 1), sp.Symbol("kappa", real=True)
t = dot(mu, x)
VMF = Model(SPHERE, kappa * t, [mu, kappa], domains={mu: SPHERE})


def direction(size):
    return np.arange(1, size + 1) / np.linalg.norm(np.arange(1, size + 1))


@pytest.mark.parametrize(("size", "k"), [(2, 1), (3, 0.5), (3, 300), (10, 10), (100, 50)])
def test_the_papers_variance_and_bound(size, k):
    params = {"mu": direction(size), "kappa": k}
    for estimator in (derive("vmf", d=d), derive(VMF, [t], given=[mu])):
        assert estimator.covariance(params) == pytest.approx(
            np.array([[stein_variance(size, k)]]), 1e-6
        )
    expected = cramer_rao(size, k) / stein_variance(size, k)
    assert estimator.efficiency(params) == {"kappa": pytest.approx(expected, 1e-6)}


def assert_matches_simulation(covariance, estimates, n):
    """A variance from R normal draws has the relative standard error √(2/R)."""
    simulated = n * np.var(estimates, axis=0, ddof=1)
    np.testing.assert_allclose(
        simulated, np.diag(covariance), 4 * np.sqrt(2 / len(estimates)), 1e-9
    )


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("watson", {"mu": direction(5), "kappa": 6.0}),
        ("fisher-bingham", {"mu": direction(3), "A": np.diag([2.0, 1, 0])}),
        ("dirichlet", {"alpha": [2.0, 0.7, 3.0]}),
    ],
)
def test_against_simulation(name, params):
    estimator = derive(name, d=len(next(iter(params.values()))))
    estimate, names = run_source(estimator.to_python()), estimator.efficiency(params)
    samples = steinman.distribution(name, params).rvs((300, 1000), random_state=0)
    estimates = [np.hstack([np.ravel(found[n]) for n in names]) for found in map(estimate, samples)]
    assert_matches_simulation(estimator.covariance(params), estimates, 1000)


@pytest.mark.parametrize(
    "case", ["spherical-cauchy-in-ten-scalars", "bivariate-sine", "hyperboloid"]
)
def test_against_the_standard_errors_of_a_large_sample(case):
    model, truth, draw = CASES[case]()
    estimator, n = derive(model), 40_000
    fit = estimator.fit(draw(n, np.random.default_rng(0)), start=truth)
    errors = np.hstack(list(fit.stderr.values()))
    # At this n the errors themselves are known to about 1.5 %.
    np.testing.assert_allclose(errors * n**0.5, np.diag(estimator.covariance(truth)) ** 0.5, 0.06)


def test_more_test_functions_help_only_if_they_are_weighted():
    params = {"mu": direction(3), "kappa": 2.0}
    one, many = derive(VMF, [t], given=[mu]), derive(VMF, [t, t**2, t**3], given=[mu])
    plain, weighted = (many.efficiency(params, method=m)["kappa"] for m in ("stein", "two-step"))
    assert plain < one.efficiency(params)["kappa"] < weighted < 1
    assert weighted > 0.999


def test_score_matching_is_efficient_for_a_normal_mean():
    y, m = sp.symbols("y m", real=True)
    estimator = derive(Model(steinman.Chart([y]), -((y - m) ** 2) / 8, [m]))
    assert estimator.covariance({"m": 1}) == pytest.approx(np.array([[4.0]]))
    assert estimator.efficiency({"m": 1}) == {"m": pytest.approx(1)}


@pytest.mark.parametrize("k", [1, 2, 5, 11])
def test_the_rule_across_a_span_has_the_moments_of_a_sphere(k):
    points, weights = _degree_five(k)
    y = points @ direction(k)
    np.testing.assert_allclose(
        [weights @ y**p for p in range(6)], [1, 0, 1 / k, 0, 3 / (k * (k + 2)), 0], atol=1e-13
    )


def test_draws_stand_in_with_a_warning(monkeypatch):
    monkeypatch.setattr("steinman._derivation.discretisation._DRAWS", 10_000)
    with pytest.warns(steinman.SteinmanWarning, match="seeded draws"):
        found = derive("bingham", d=8).efficiency({"A": np.zeros((8, 8))})
    assert found["A"] == pytest.approx(1, abs=0.02)  # score matching is efficient at uniformity


def test_the_dimension_must_be_shown():
    estimator = derive(Model(SPHERE, kappa * x[0, 0], [kappa]))
    with pytest.raises(steinman.InputError, match="pass d="):
        estimator.covariance({"kappa": 2})
    assert estimator.covariance({"kappa": 2}, d=7)[0, 0] == pytest.approx(stein_variance(7, 2))
    with pytest.raises(steinman.InputError, match="derived for d = 3"):
        derive("vmf").covariance({"mu": direction(4), "kappa": 1}, d=4)
    with pytest.raises(steinman.InputError, match="No value was given for kappa"):
        derive(VMF).covariance({"mu": direction(4)})


def test_an_infinite_variance_is_an_error():
    with pytest.raises(steinman.EstimationError, match="leaves the density as it is"):
        derive(VMF).covariance({"mu": direction(3), "kappa": 0})
    with pytest.raises(steinman.EstimationError, match="do not determine"):
        derive(VMF, [x[1, 0]], given=[mu]).covariance({"mu": [1, 0, 0], "kappa": 2})
