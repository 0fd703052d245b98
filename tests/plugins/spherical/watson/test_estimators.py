"""The estimators of Watson: their plain definitions, and where they fail."""

import numpy as np
import pytest
from scipy import optimize, special

import steinman
from helpers import assert_same_params
from plugins.spherical.cases import rotation
from steinman import EstimationError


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

    def score(k):
        return a / c * special.hyp1f1(a + 1, c + 1, k) / special.hyp1f1(a, c, k) - r

    expected = {
        "stein": j @ v / (j @ j),
        "stein-equivariant": np.vdot(J, V) / np.vdot(J, J),
        "mle-approx": (f * (1 + (1 - r) / (c - a)) + f * (1 + r / a)) / 2,
        "mle": optimize.brentq(score, -100, 100, xtol=1e-14),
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


@pytest.mark.parametrize("method", ["stein", "stein-equivariant"])
def test_a_watson_estimate_that_does_not_exist_names_one_that_does(method):
    X = np.vstack([rotation(3, 1), rotation(3, 2)])
    with pytest.raises(EstimationError, match=r'does not exist.*method="mle"'):
        steinman.fit("watson", X, method=method)
    fit = steinman.fit("watson", X, method="mle")
    assert fit.params["kappa"] == pytest.approx(0, abs=1e-12)
    with pytest.raises(EstimationError, match="no standard error"):
        _ = fit.stderr
