"""The samplers, against quadrature and limiting distributions."""

import numpy as np
import pytest
from scipy import stats

import steinman
from helpers import sphere_rule
from plugins.spherical.cases import FAMILIES, example, log_density, rotation

# With a few hundred comparisons in all, none should be this far out by chance.
ERRORS = 4.5
LEVEL = 1e-4


def assert_moments_match(name, distribution, d, order=40):
    X = distribution.rvs(40_000, random_state=0)
    np.testing.assert_allclose(np.linalg.norm(X, axis=1), 1, atol=1e-14)
    points, weights = sphere_rule(d, order)
    logs = log_density(name, distribution.params, points)
    weights = weights * np.exp(logs - logs.max())

    def features(x):
        return np.hstack([(x @ rotation(d, 1)) ** power for power in (1, 2, 3, 4)])

    gap = features(X).mean(axis=0) - weights @ features(points) / weights.sum()
    assert np.all(np.abs(gap) < ERRORS * stats.sem(features(X)))


@pytest.mark.parametrize("strength", [0, 1e-200, 0.3, 3])
@pytest.mark.parametrize(("name", "d"), FAMILIES)
def test_moments(name, d, strength):
    assert_moments_match(name, example(name, d, strength), d, order=24)


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("watson", {"mu": [0, 0, 1], "kappa": -15}),
        ("vmf", {"mu": [-1, 0, 0], "kappa": 1}),
        ("fisher-bingham", {"mu": [0.05, 0.05, 0.05], "A": [[1, 2, 3], [2, 6, 7], [3, 7, 0]]}),
        ("fisher-bingham", {"mu": [1000, 0, 0], "A": np.diag([-1000, 0, 0])}),
        ("kent", {"mu": [1, 0, 0], "major": [0, 1, 0], "minor": [0, 0, 1], "kappa": 9, "beta": 9}),
    ],
    ids=["girdle", "along an axis", "separated modes", "small circle", "two modes"],
)
def test_moments_of_awkward_shapes(name, params):
    assert_moments_match(name, steinman.distribution(name, **params), 3, order=200)


def test_the_mean_along_a_coordinate_axis():
    first = steinman.distribution("vmf", mu=[1, 0, 0], kappa=1).rvs(200_000, random_state=0)[:, 0]
    assert first.mean() == pytest.approx(0.313035, abs=ERRORS * stats.sem(first))


def test_the_spread_of_a_very_sharp_angle():
    X = steinman.distribution("vmf", mu=[1, 0], kappa=1e15).rvs(100_000, random_state=0)
    assert np.arctan2(X[:, 1], X[:, 0]).std() == pytest.approx(3.162e-8, rel=ERRORS / 447)


@pytest.mark.parametrize("aligned", [True, False])
@pytest.mark.parametrize(("name", "d"), [*FAMILIES, ("vmf", 784), ("watson", 784), ("bingham", 60)])
def test_sharp_distributions_are_normal_about_their_modes(name, d, aligned):
    """Then twice the drop in log-density from the mode is χ² with d − 1 degrees of freedom."""
    axes = np.eye(d) if aligned else rotation(d)
    if name == "fisher-bingham":
        A = 1e13 * (axes * np.linspace(0, -4, d)) @ axes.T
        distribution = steinman.distribution(name, mu=1e14 * axes[:, 0], A=A)
    else:
        distribution = example(name, d, 1e14, axes)
    X = distribution.rvs(2000, random_state=0)
    drop = distribution.logpdf(axes[:, 0]) - distribution.logpdf(X)
    assert stats.kstest(2 * drop, stats.chi2(d - 1).cdf).pvalue > LEVEL


@pytest.mark.parametrize(
    ("name", "kappa"), [("vmf", 10), ("vmf", 300), ("watson", 170), ("watson", -900)]
)
def test_high_dimensions(name, kappa):
    d, mu = 300, rotation(300)[0]
    y = np.linspace(-1, 1, 20_001)[1:-1]
    logs = kappa * y ** (1 if name == "vmf" else 2) + (d - 3) / 2 * np.log1p(-(y**2))
    mass = np.cumsum(np.exp(logs - logs.max()))
    linear, A = (
        (kappa * mu, np.zeros((d, d))) if name == "vmf" else (0 * mu, kappa * np.outer(mu, mu))
    )
    for distribution in (
        steinman.distribution(name, mu=mu, kappa=kappa),
        steinman.distribution("fisher-bingham", mu=linear, A=A),
    ):
        found = distribution.rvs(1500, random_state=0) @ mu
        assert stats.kstest(found, lambda t: np.interp(t, y, mass / mass[-1])).pvalue > LEVEL


def test_a_sharp_small_circle_is_normal_across_itself():
    circle = steinman.distribution("fisher-bingham", mu=[1e5, 0, 0], A=np.diag([-1e5, 0, 0]))
    heights = circle.rvs(1000, random_state=0)[:, 0]
    assert stats.kstest(heights, stats.norm(0.5, (2e5) ** -0.5).cdf).pvalue > LEVEL


def test_a_hopeless_envelope_is_an_error_and_not_a_hang():
    circle = steinman.distribution("fisher-bingham", mu=[1e14, 0, 0], A=np.diag([-1e14, 0, 0]))
    with pytest.raises(steinman.InputError, match="too sharp about a small circle"):
        circle.rvs(100, random_state=0)
