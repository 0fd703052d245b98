"""A family that is little more than its density gets all that the engine has."""

import io

import numpy as np
import pytest

import steinman
from helpers import assert_within
from steinman.testing import parametrize_with_checks

MU = [0.6, 0, 0.8]
TRUTHS = {
    "spherical-cauchy": {"mu": MU, "rho": 0.8},
    "poisson-kernel": {"mu": MU, "rho": 0.8},
    "power-spherical": {"mu": MU, "kappa": 30},
    "jones-pewsey": {"mu": MU, "kappa": 4, "psi": -0.4},
    "angular-gaussian": {"Sigma": [[2.2, 0.3, 0], [0.3, 0.6, 0.1], [0, 0.1, 0.2]]},
    "esag": {"mu": [2, 1, 3], "gamma": [0.5, -0.3]},
    "sine": {"mu": [1, -2], "kappa": [4, 6], "Lambda": [[0, 2], [2, 0]]},
    "matrix-fisher": {"F": [[8, 1, 0], [0, 5, 2], [1, 0, 3]]},
    "dirichlet": {"alpha": [2, 9, 0.8]},
    "ppi": {"A": [[-6, 2, 0], [2, -4, 0], [0, 0, 0]], "beta": [0.5, 1, 2]},
}


def draws(name, n=500):
    return steinman.distribution(name, TRUTHS[name]).rvs(n, random_state=0)


# The others' checks take a minute together, and `benchmarks/seeds.py` runs them all.
@parametrize_with_checks(
    ["spherical-cauchy", "poisson-kernel", "power-spherical", "jones-pewsey", "sine"], [2]
)
def test_the_checks_on_the_circle_and_the_torus(check):
    check()


@parametrize_with_checks(["dirichlet", "ppi"])
def test_the_checks_on_the_simplex(check):
    check()


@parametrize_with_checks(["ppi"], [2], seed=2)
def test_the_checks_pass_over_a_pole_that_draws_round_onto(check):
    check()


@pytest.mark.parametrize("name", TRUTHS)
def test_it_is_fitted_saved_and_derived(name):
    X = draws(name)
    stein, mle = steinman.fit(name, X), steinman.fit(name, X, method="mle")
    for fit in (stein, mle):
        assert_within(fit, TRUTHS[name])
    truth = steinman.distribution(name, TRUTHS[name]).logpdf(X).sum()
    assert mle.log_likelihood > max(truth, stein.log_likelihood - 1e-6)
    assert steinman.load(io.StringIO(mle.to_json())).summary() == mle.summary()
    assert "E[" in str(steinman.derive(name))


@pytest.mark.parametrize("name", TRUTHS)
def test_a_robust_fit_recovers_it(name):
    assert_within(steinman.fit(name, draws(name, 300), robust=True), TRUTHS[name])


@pytest.mark.parametrize("name", ["spherical-cauchy", "dirichlet"])
def test_a_mixture_of_it_is_recovered(name):
    X = draws(name, 200)
    X[140:] = -X[140:] if name == "spherical-cauchy" else X[140:, [1, 2, 0]]
    fit = steinman.fit(steinman.Mixture(name, 2), X, random_state=0)
    assert_within(fit, {"weights": [0.7, 0.3]})
    assert (fit.predict(X) == (np.arange(200) >= 140)).mean() > 0.9
