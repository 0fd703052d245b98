"""Many rows are fitted with no Hessian of them all, and give what Newton's method does."""

import numpy as np
import pytest

import steinman
from benchmarks import small_fits
from optimize.problems import Formula, space_of, x, y
from steinman._estimation.likelihood import closed_form
from steinman._estimation.stein import solve
from steinman._optimize.secant import MANY_ROWS, minimize_from_pilot
from steinman._symbolic.rows import RowFunctions

ROWS = MANY_ROWS + 1000


@pytest.mark.parametrize("method", ["mle", "stein"])
def test_the_estimate_is_that_of_newton(method, monkeypatch):
    X = steinman.distribution("poisson-kernel", mu=[0.6, 0, 0.8], rho=0.6).rvs(ROWS, 0)
    sizes, hessian = [], RowFunctions.hessian

    def counted(self, blocks, *arguments):
        sizes.append(sum(len(weights) for _, weights in blocks))
        return hessian(self, blocks, *arguments)

    monkeypatch.setattr(RowFunctions, "hessian", counted)
    quick = steinman.fit("poisson-kernel", X, method=method)
    assert max(sizes) <= 1000
    for module in (closed_form, solve):
        monkeypatch.setattr(module, "MANY_ROWS", np.inf)
    exact = steinman.fit("poisson-kernel", X, method=method)
    assert max(sizes) == ROWS
    for name, value in exact.params.items():
        np.testing.assert_allclose(quick.params[name], value, rtol=0, atol=1e-7)


def test_a_regression_on_a_level_that_the_pilot_barely_holds():
    rng = np.random.default_rng(0)
    Z = np.column_stack([np.ones(ROWS), rng.random(ROWS) < 0.002])
    X = Z @ [[1, 2, 1.5], [2, -2, 0]] + rng.normal(size=(ROWS, 3))
    X /= np.linalg.norm(X, axis=1, keepdims=True)
    model = small_fits.regression_model("vmf-regression")
    fit = steinman.fit(model, X, covariates=Z[:, 1], method="mle")
    for level, m in enumerate([fit.params["a"], fit.params["a"] + fit.params["b"]]):
        alone = steinman.fit("vmf", X[Z[:, 1] == level], method="mle").params
        np.testing.assert_allclose(m, alone["kappa"] * alone["mu"], rtol=1e-5)


def test_a_saddle_is_no_minimum_whatever_the_pilot_says():
    bowl, start = Formula(x**2 + y**2, x, y), np.array([0.1, 0.1])
    tilted = Formula(2 * (x - 1) ** 2 + x * y + y**2, x, y)
    found = minimize_from_pilot(tilted, bowl, 1.0, start, space_of(x, y))
    np.testing.assert_allclose(found.theta, [8 / 7, -4 / 7], atol=1e-8)
    assert minimize_from_pilot(Formula(x**2 - y**2, x, y), bowl, 1.0, start, space_of(x, y)) is None
