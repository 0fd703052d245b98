"""Densities of a few projections on spheres of any dimension, against closed forms."""

from math import lgamma, log, pi

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from steinman import InputError, Sphere
from steinman._integration.integrals import expectation, log_normalizer, nodes, sample
from steinman._integration.target import Target


def directions(d, m):
    V = np.random.default_rng(d).standard_normal((d, m))
    return V / np.linalg.norm(V, axis=0)


def projected(V, profile):
    """The target whose log-density is a function of the projections onto the columns of V."""
    return Target(Sphere(len(V) - 1), lambda x: profile(*(x @ V).T), None, V)


def log_area(d):
    return log(2) + d / 2 * log(pi) - lgamma(d / 2)


def log_vmf(d, k):
    bessel = mp.besseli(d / 2 - 1, k, maxterms=10**6)
    return d / 2 * log(2 * pi) + float(mp.log(bessel)) - (d / 2 - 1) * log(k)


def mean_length(d, k):
    return float(mp.besseli(d / 2, k, maxterms=10**6) / mp.besseli(d / 2 - 1, k, maxterms=10**6))


def log_power(d, k):
    b = (d - 1) / 2
    return (k + 2 * b) * log(2) + b * log(pi) + lgamma(k + b) - lgamma(k + 2 * b)


def log_purkayastha(d, k):
    """∫ exp(−kθ) sinⁿθ dθ by its recurrence in n."""
    n = d - 2
    first = (1 + np.exp(-k * pi)) / (1 + k**2) if n % 2 else -np.expm1(-k * pi) / k
    steps = (log(j * (j - 1) / (j**2 + k**2)) for j in range(2 + n % 2, n + 1, 2))
    return log_area(d - 1) + log(first) + sum(steps)


def one_projection(d):
    """name: (log-density in t, the logarithm of its integral)"""
    return {
        "vmf": (lambda t: 50 * t, log_vmf(d, 50)),
        "sharp vmf": (lambda t: 1e7 * t, log_vmf(d, 1e7)),
        "cauchy": (
            lambda t: (1 - d) * np.log(1 + 0.99**2 - 1.98 * t),
            log_area(d) + (1 - d) * log(1 - 0.99**2),
        ),
        "power": (lambda t: 0.7 * np.log1p(t), log_power(d, 0.7)),
        "cardioid": (np.log1p, log_area(d)),
        "watson": (lambda t: 900 * t**2, log_area(d) + float(mp.log(mp.hyp1f1(0.5, d / 2, 900)))),
        "girdle": (lambda t: -1e5 * t**2, log_area(d) + float(mp.log(mp.hyp1f1(0.5, d / 2, -1e5)))),
        "cusp": (lambda t: -30 * np.arccos(t), log_purkayastha(d, 30)),
    }


def mixture(d, kappas):
    V, shares = directions(d, len(kappas)), np.arange(1, len(kappas) + 1)
    shares = shares / shares.sum()
    offsets = np.log(shares) - [log_vmf(d, k) for k in kappas]

    def profile(*t):
        return np.logaddexp.reduce(np.array(t).T * kappas + offsets, axis=1)

    return projected(V, profile), V @ (shares * [mean_length(d, k) for k in kappas])


@pytest.mark.parametrize("d", [2, 3, 4, 10, 768, 3000])
def test_normalisers_of_one_projection(d):
    for name, (profile, exact) in one_projection(d).items():
        value, error = log_normalizer(projected(directions(d, 1), profile))
        # Rounding in t is magnified by d / (1 − ρ)² in one density, and by κ² in the other.
        rounding = {"cauchy": 2e-12 * d, "cusp": 2e-13}.get(name, 0) + 1e-14 * (d + abs(exact))
        assert abs(value - exact) <= error + rounding, name
        assert error < 1e-9 + 4 * rounding, name


MIXTURES = [
    (3, (20, 8)),
    (3, (3000, 2)),
    (3, (2, 1e5)),
    (6, (1e5, 2)),
    (100, (30, 1e5)),
    (4, (20, 8, 50)),
    (5, (1e4, 1e4)),
    (10, (20, 80, 5)),
    (768, (900, 300)),
    (768, (1e5, 300)),
    (768, (900, 300, 500)),
]


def mean_of(rule, probabilities):
    """A node of projections stands for a sphere of points, whose mean lies in the span."""
    mean = probabilities @ rule.points
    return mean if rule.basis is None else mean @ rule.basis @ rule.basis.T


@pytest.mark.parametrize(("d", "kappas"), MIXTURES)
def test_mixtures_have_mass_one_and_the_right_mean(d, kappas):
    density, mean = mixture(d, kappas)
    value, error = log_normalizer(density)
    assert abs(value) <= error + 1e-10 < 1e-8
    rule = nodes(density)
    _, probabilities = rule.reweight(density.log_density(rule.points))
    np.testing.assert_allclose(mean_of(rule, probabilities), mean, atol=1e-9)


@pytest.mark.parametrize(("d", "kappas"), MIXTURES)
def test_draws_from_mixtures_have_the_right_mean(d, kappas):
    density, mean = mixture(d, kappas)
    X = sample(density, 2000, np.random.default_rng(0))
    np.testing.assert_allclose(np.linalg.norm(X, axis=1), 1, atol=1e-14)
    t = X @ density.span
    assert (np.abs(t.mean(axis=0) - mean @ density.span) < 4 * stats.sem(t)).all()


@pytest.mark.parametrize("d", [2, 3, 768])
def test_power_spherical_draws_are_beta_along_the_mean_and_even_across_it(d):
    V = directions(d, 2)
    X = sample(projected(V[:, :1], lambda t: 40 * np.log1p(t)), 4000, np.random.default_rng(1))
    t = X @ V[:, 0]
    assert stats.kstest((1 + t) / 2, stats.beta(40 + (d - 1) / 2, (d - 1) / 2).cdf).pvalue > 1e-3
    across = np.linalg.qr(V).Q[:, 1]
    u = X @ across / np.sqrt(1 - t**2)
    if d == 2:
        assert stats.binomtest(int((u > 0).sum()), len(u)).pvalue > 1e-3
    else:
        assert stats.kstest((1 + u) / 2, stats.beta(d / 2 - 1, d / 2 - 1).cdf).pvalue > 1e-3


@pytest.mark.parametrize("d", [4, 300])
def test_nodes_give_the_moments_of_a_nearby_density(d):
    V = directions(d, 2)
    rule = nodes(projected(V[:, :1], lambda t: 100 * t))
    mu, k = V[:, 1], 110
    rule = rule.turned(k * mu[:, None])
    assert rule.kind == "projections"
    log_z, probabilities = rule.reweight(k * rule.points @ mu)
    A = mean_length(d, k)
    assert log_z == pytest.approx(log_vmf(d, k), abs=1e-10)
    np.testing.assert_allclose(mean_of(rule, probabilities), A * mu, atol=1e-11)
    assert probabilities @ (rule.points @ mu) ** 2 == pytest.approx(1 - (d - 1) * A / k, abs=1e-11)
    assert probabilities @ rule.radii**2 == pytest.approx((d - 1) * A / k, abs=1e-11)
    assert rule.turned(V) is None


def test_a_span_may_have_dependent_and_zero_columns():
    mu = directions(50, 1)
    span = np.hstack([0 * mu, 1e-200 * mu, -3 * mu, mu, 7 * mu])
    value, _ = log_normalizer(projected(span, lambda *t: t[-1]))
    assert value == pytest.approx(log_vmf(50, 7), abs=1e-11)
    assert log_normalizer(projected(0 * mu, lambda t: t))[0] == pytest.approx(log_area(50))


def test_an_expectation_sees_across_the_span():
    density = projected(np.eye(3, 1), lambda t: 5 * t)
    result = expectation(density, lambda x: x.T[1:] ** 2)
    np.testing.assert_allclose(result.value, mean_length(3, 5) / 5, rtol=1e-10)


def test_a_pole_without_an_integral_is_refused_in_the_name_of_the_whole_sphere():
    with pytest.raises(InputError, match=r"no finite integral over Sphere\(9\)"):
        log_normalizer(projected(np.eye(10, 1), lambda t: -1.5 * np.log(np.abs(t - 0.3))))
