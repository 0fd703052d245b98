"""Each estimator, against its plain definition."""

import json

import mpmath
import numpy as np
import pytest
from scipy import optimize, special, stats
from scipy.spatial.transform import Rotation

import steinman
from helpers import assert_same_params, sphere_rule
from plugins.spherical.cases import FITS, example, ignore_doubts, log_density, rotation


def inverse_resultant(d, length):
    return optimize.brentq(
        lambda k: special.ive(d / 2, k) / special.ive(d / 2 - 1, k) - length, 1e-3, 1e6, xtol=1e-14
    )


@pytest.mark.parametrize("kappa", [2, 12, 300])
@pytest.mark.parametrize("d", [2, 3, 40])
def test_von_mises_fisher(d, kappa):
    X = stats.vonmises_fisher(rotation(d)[0], kappa).rvs(500, random_state=0)
    n, mean, rest = len(X), X.mean(axis=0), np.eye(d) - X.T @ X / len(X)
    length = np.linalg.norm(mean)
    mu = mean / length
    unbiased = np.sqrt((n * length**2 - 1) / (n - 1))
    expected = {
        "stein": (d - 1) * (mu @ rest @ mean) / (mu @ rest @ rest @ mu),
        "stein2": (d - 1) * np.linalg.norm(np.linalg.solve(rest, mean)),
        "score-matching": (d - 1) * length / (mu @ rest @ mu),
        "mle": inverse_resultant(d, length),
        "debiased": inverse_resultant(d, unbiased) * (1 - 2 / ((n - 1) * (d - 1))),
    }
    for method, value in expected.items():
        assert_same_params(steinman.fit("vmf", X, method=method).params, {"mu": mu, "kappa": value})


@pytest.mark.parametrize("kappa", [30, 3000])
def test_von_mises_fisher_likelihood_where_bessel_functions_underflow(kappa):
    X = steinman.distribution("vmf", mu=np.eye(1536)[0], kappa=kappa).rvs(200, random_state=0)
    found = steinman.fit("vmf", X, method="mle").params["kappa"]
    ratio = mpmath.besseli(768, found) / mpmath.besseli(767, found)
    assert float(ratio) == pytest.approx(np.linalg.norm(X.mean(axis=0)), rel=1e-12)


@pytest.mark.parametrize("kappa", [-25, 12])
@pytest.mark.parametrize("d", [3, 10])
def test_watson(d, kappa):
    X = steinman.distribution("watson", mu=rotation(d)[0], kappa=kappa).rvs(500, random_state=0)
    S = X.T @ X / len(X)
    u = np.linalg.eigh(S)[1][:, -1 if kappa > 0 else 0]
    u *= np.sign(u[np.abs(u).argmax()])
    y, r, a, c = X @ u, u @ S @ u, 0.5, d / 2
    V, J = 2 * d * S - 2 * np.eye(d), 4 * r * np.outer(u, u) - 4 * (X.T * y**2) @ X / len(X)
    v, j = V[np.tril_indices(d)][:-1], J[np.tril_indices(d)][:-1]
    f = (r * c - a) / (r * (1 - r))

    def slope(k):
        return a / c * special.hyp1f1(a + 1, c + 1, k) / special.hyp1f1(a, c, k) - r

    expected = {
        "stein": j @ v / (j @ j),
        "stein-equivariant": np.vdot(J, V) / np.vdot(J, J),
        "mle-approx": (f * (1 + (1 - r) / (c - a)) + f * (1 + r / a)) / 2,
        "mle": optimize.brentq(slope, -100, 100, xtol=1e-14),
    }
    for method, value in expected.items():
        found = steinman.fit("watson", X, method=method).params
        assert_same_params(found, {"mu": u, "kappa": value})


@pytest.mark.parametrize("method", ["stein", "mle"])
def test_a_girdle_on_the_circle_is_reported_as_an_axis(method):
    X = steinman.distribution("watson", mu=[1, 0], kappa=-5).rvs(2000, random_state=0)
    fit = steinman.fit("watson", X, method=method)
    assert fit.params["kappa"] == pytest.approx(5, abs=4 * fit.stderr["kappa"])
    assert fit.params["mu"] == pytest.approx([0, 1], abs=0.04)


@pytest.mark.parametrize("d", [2, 3, 4])
@pytest.mark.parametrize("name", ["bingham", "fisher-bingham"])
def test_maximum_likelihood_matches_the_moments(name, d):
    X = example("fisher-bingham", d).rvs(300, random_state=0)
    points, weights = sphere_rule(d, 24)
    weights = weights * steinman.fit(name, X, method="mle").distribution.pdf(points)
    np.testing.assert_allclose((points.T * weights) @ points, X.T @ X / len(X), atol=1e-12)
    if name == "fisher-bingham":
        np.testing.assert_allclose(weights @ points, X.mean(axis=0), atol=1e-12)


@pytest.mark.parametrize("shape", ["kent", "unequal ends"])
def test_no_search_finds_a_more_likely_kent(shape):
    if shape == "kent":
        X = example("kent", 3).rvs(200, random_state=0)
    else:  # the moment axes lead to a lower maximum here
        X = steinman.distribution("vmf", mu=[0, 0, 1], kappa=15).rvs(200, random_state=0)
        X[:40] *= -1
    points, weights = sphere_rule(3, 24)

    def loss(theta):
        mu, major, minor = Rotation.from_rotvec(theta[2:]).as_matrix()
        params = {"mu": mu, "major": major, "minor": minor, "kappa": theta[0], "beta": theta[1]}
        constant = special.logsumexp(log_density("kent", params, points), b=weights)
        return constant - log_density("kent", params, X).mean()

    starts = np.random.default_rng(0).normal(size=(4, 5))
    best = -min(optimize.minimize(loss, start).fun for start in starts)
    assert steinman.fit("kent", X, method="mle").log_likelihood / 200 == pytest.approx(
        best, abs=1e-6
    )


@pytest.mark.parametrize("method", ["stein", "mle"])
@pytest.mark.parametrize("seed", range(4))
def test_kent_axes_are_right_handed_and_survive_a_round_trip(method, seed):
    X = example("kent", 3, axes=rotation(3, seed)).rvs(500, random_state=seed)
    first = steinman.fit("kent", X, method=method)
    mu, major, minor, kappa, beta = first.params.values()
    np.testing.assert_allclose(np.cross(mu, major), minor, atol=1e-14)
    assert kappa > 2 * beta > 0
    Y = first.distribution.rvs(20_000, random_state=seed)
    second = steinman.fit("kent", Y, method=method)
    assert abs(second.log_likelihood - first.distribution.logpdf(Y).sum()) < stats.chi2(5).isf(1e-4)


@pytest.mark.parametrize(("name", "d", "method"), FITS)
def test_rotating_the_data_rotates_the_fit(name, d, method):
    X, Q = example(name, d).rvs(300, random_state=0), rotation(d, 1)
    plain = steinman.fit(name, X, method=method).log_likelihood
    turned = steinman.fit(name, X @ Q, method=method).log_likelihood
    depends_on_the_frame = (name, method) == ("watson", "stein") and d > 2
    assert (turned != pytest.approx(plain, rel=1e-10)) == depends_on_the_frame


@ignore_doubts
def test_maximum_likelihood_is_efficient_where_stein_is_not(shared):
    """2n·KL is χ² with 8 degrees of freedom at best, so its mean over 8 is 1."""
    (points, weights), rng = sphere_rule(3, 30), np.random.default_rng(0)
    n, repetitions, scores = 1000, 40, {}
    for case in json.loads((shared / "reference/fisher_bingham.json").read_text())["rows"][:9]:
        truth = steinman.distribution("fisher-bingham", mu=case["mu"], A=case["A"])
        logs = truth.logpdf(points)
        for X in truth.rvs((repetitions, n), random_state=rng):
            for method in ["mle", "stein"] if case["case"] == 5 else ["mle"]:
                fitted = steinman.fit("fisher-bingham", X, method=method).distribution
                divergence = weights @ (np.exp(logs) * (logs - fitted.logpdf(points)))
                scores.setdefault((method, case["case"]), []).append(2 * n * divergence / 8)
    assert np.mean(scores.pop(("stein", 5))) > 20
    assert np.mean(list(scores.values())) <= 1.1
    assert max(map(np.mean, scores.values())) <= 1 + 4 * 0.5 / np.sqrt(repetitions)


def test_a_heavy_ridge_leaves_von_mises_fisher():
    X = example("fisher-bingham", 4).rvs(300, random_state=0)
    mu, A = steinman.fit("fisher-bingham", X, ridge=1e10).params.values()
    assert np.abs(A).max() < 1e-8
    np.testing.assert_allclose((np.eye(4) - X.T @ X / 300) @ mu, 3 * X.mean(axis=0), rtol=1e-8)


def test_the_ridge_penalises_the_traceless_part_of_the_matrix():
    """At the minimum, the penalised score-matching loss has no slope along any symmetric B."""
    X, ridge, d = example("bingham", 4).rvs(300, random_state=0), 0.3, 4
    A = steinman.fit("bingham", X, ridge=ridge).params["A"]

    def loss(A):
        q = np.vecdot(X, X @ A)
        gradients = 2 * (X @ A - q[:, None] * X)
        penalty = ridge / 2 * np.sum((A - np.trace(A) / d * np.eye(d)) ** 2)
        return np.mean(np.vecdot(gradients, gradients) / 2 + 2 * np.trace(A) - 2 * d * q) + penalty

    B = rotation(d, 1) + rotation(d, 1).T
    assert loss(A + B) == pytest.approx(loss(A - B), abs=1e-12)
