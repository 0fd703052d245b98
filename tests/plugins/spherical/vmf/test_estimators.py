"""The estimators of von Mises-Fisher: their plain definitions, and where they fail."""

import mpmath
import numpy as np
import pytest
from scipy import optimize, special, stats

import steinman
from helpers import assert_same_params
from plugins.spherical.cases import example, rotation
from steinman import EstimationError, InputError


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


def test_debiasing_counts_weights_as_rows():
    X = example("vmf", 2).rvs(20, random_state=0)
    with pytest.raises(InputError, match="at least 4, and the data have 1"):
        steinman.fit("vmf", X, method="debiased", weights=np.full(20, 0.05))


@pytest.mark.parametrize("method", ["stein", "stein2", "score-matching"])
def test_two_opposite_points_have_no_stein_concentration(method):
    with pytest.raises(EstimationError, match="identical or opposite"):
        steinman.fit("vmf", np.outer([1, 1, 1, -1], rotation(3)[0]), method=method)
