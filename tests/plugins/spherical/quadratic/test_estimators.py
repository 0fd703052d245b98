"""The estimators of Bingham and Fisher-Bingham: their plain definitions, and where they fail."""

import json

import numpy as np
import pytest

import steinman
from helpers import sphere_rule
from plugins.spherical.cases import example, ignore_warnings, rotation
from steinman import EstimationError, InputError, SteinmanWarning


@pytest.mark.parametrize("d", [2, 3, 4])
@pytest.mark.parametrize("name", ["bingham", "fisher-bingham"])
def test_maximum_likelihood_matches_the_moments(name, d):
    X = example("fisher-bingham", d).rvs(300, random_state=0)
    points, weights = sphere_rule(d, 24)
    weights = weights * steinman.fit(name, X, method="mle").distribution.pdf(points)
    np.testing.assert_allclose((points.T * weights) @ points, X.T @ X / len(X), atol=1e-12)
    if name == "fisher-bingham":
        np.testing.assert_allclose(weights @ points, X.mean(axis=0), atol=1e-12)


@ignore_warnings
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
    """At the minimum, the penalised score-matching loss has no derivative along any symmetric B."""
    X, ridge, d = example("bingham", 4).rvs(300, random_state=0), 0.3, 4
    A = steinman.fit("bingham", X, ridge=ridge).params["A"]

    def loss(A):
        q = np.vecdot(X, X @ A)
        gradients = 2 * (X @ A - q[:, None] * X)
        penalty = ridge / 2 * np.sum((A - np.trace(A) / d * np.eye(d)) ** 2)
        return np.mean(np.vecdot(gradients, gradients) / 2 + 2 * np.trace(A) - 2 * d * q) + penalty

    B = rotation(d, 1) + rotation(d, 1).T
    assert loss(A + B) == pytest.approx(loss(A - B), abs=1e-12)


def test_fisher_bingham_beyond_float64_names_other_families():
    X = example("vmf", 3, 1e12).rvs(100, random_state=0)
    with pytest.raises(EstimationError, match=r"too concentrated.*vmf or kent"):
        steinman.fit("fisher-bingham", X)


def test_singular_stein_equations():
    X = np.repeat([[1, 0], [0, 1], [-0.6, -0.8]], 4, axis=0)
    with pytest.raises(EstimationError, match=r"singular.*ridge"):
        steinman.fit("fisher-bingham", X, method="stein")


@pytest.mark.parametrize("options", [{"ridge": -1}, {"ridge": "1"}, {"ridge": 1, "method": "mle"}])
def test_a_bad_ridge(options):
    with pytest.raises(InputError, match="ridge"):
        steinman.fit("bingham", example("bingham", 3).rvs(50, random_state=0), **options)


@pytest.mark.parametrize("seed", range(4))
def test_a_tight_cluster_identifies_fisher_bingham_weakly(seed):
    X = steinman.distribution("vmf", mu=[1, 0, 0], kappa=40).rvs(1000, random_state=seed)
    with pytest.warns(SteinmanWarning, match="weakly identified") as caught:
        steinman.fit("fisher-bingham", X)
    assert 'method="mle"' in str(caught[0].message)
