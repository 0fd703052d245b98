"""Likelihoods that go higher only in a limit, or only where the formula is no density."""

import re

import numpy as np
import pytest
import sympy as sp
from scipy import optimize, special, stats

import steinman
from benchmarks.literature import supports
from steinman import EstimationError, Model


def supremum(error):
    return float(re.search(r"rises towards (\S+)", str(error.value)).group(1))


@pytest.mark.parametrize("method", ["mle", "stein"])
def test_a_series_is_fitted_where_it_is_periodic(method):
    model = supports.wrapped_normal()[0]
    angles = np.random.default_rng(4 if method == "stein" else 0).normal(
        *((4, 2) if method == "stein" else (1, 1)), 1000
    )
    fit = steinman.fit(model, angles % (2 * np.pi), method=method)  # and gives no warning
    assert abs(fit.params["m"] - np.angle(np.exp(1j * angles).mean())) < fit.stderr["m"]


def test_student_runs_off_to_the_normal():
    y, m = sp.symbols("y m", real=True)
    s, nu = sp.symbols("s nu", positive=True)
    model = Model(
        steinman.Chart([y]), -(nu + 1) / 2 * sp.log(1 + ((y - m) / s) ** 2 / nu), [m, s, nu]
    )
    X = np.random.default_rng(0).uniform(size=300)
    with pytest.raises(EstimationError, match="as nu → ∞") as error:
        steinman.fit(model, X, method="mle")
    assert supremum(error) == pytest.approx(stats.norm(X.mean(), X.std()).logpdf(X).sum(), abs=1e-3)


def test_jones_pewsey_runs_off_to_a_power_of_the_cosine():
    angles = 2.8 * (2 * stats.beta(1.5, 1.5).ppf((np.arange(200) + 0.5) / 200) - 1)
    with pytest.raises(EstimationError, match="as kappa → ∞") as error:
        steinman.fit("jones-pewsey", np.c_[np.cos(angles), np.sin(angles)], method="mle")

    def negative(power):
        return (
            200 * np.log(2 * special.beta(power + 0.5, 0.5))
            - power * np.log(np.cos(angles / 2) ** 2).sum()
        )

    best = optimize.minimize_scalar(negative, bounds=(0.1, 5))
    assert supremum(error) == pytest.approx(-best.fun, abs=1e-3)
