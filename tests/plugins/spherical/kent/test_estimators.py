"""The estimators of Kent: their plain definitions, and where they fail."""

import numpy as np
import pytest
from scipy import optimize, special, stats
from scipy.spatial.transform import Rotation

import steinman
from helpers import sphere_rule
from plugins.spherical.cases import example, ignore_warnings, log_density, rotation
from steinman import EstimationError


@pytest.mark.parametrize("shape", ["kent", pytest.param("unequal ends", marks=ignore_warnings)])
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


@pytest.mark.parametrize("method", ["stein", "mle"])
def test_kent_on_two_points(method):
    with pytest.raises(EstimationError, match="only two values"):
        steinman.fit("kent", np.repeat(rotation(3)[:2], 5, axis=0), method=method)


@pytest.mark.parametrize("method", ["stein", "mle"])
def test_circular_contours_leave_kent_axes_without_errors(method):
    turns = np.arange(8) * np.pi / 4
    ring = np.column_stack([np.full(8, 0.8), 0.6 * np.cos(turns), 0.6 * np.sin(turns)])
    fit = steinman.fit("kent", np.vstack([ring, [1, 0, 0]]) @ rotation(3), method=method)
    assert fit.params["beta"] == pytest.approx(0, abs=1e-9)
    with pytest.raises(EstimationError, match="circles"):
        _ = fit.stderr
