"""Dask fits whose statistics do not add, with a pilot that holds a part of the rows."""

import dask.array as da
import numpy as np
import pytest
import sympy as sp
from scipy import stats

import steinman
from helpers import assert_same_params
from steinman._base.blocks import Budget

X = steinman.distribution("spherical-cauchy", mu=[0.6, 0, 0.8], rho=0.7).rvs(3000, random_state=0)
LAZY, WEIGHTS = da.from_array(X, chunks=(1500, 3)), np.arange(3000) % 3


@pytest.fixture(autouse=True)
def small_pilot(monkeypatch):
    monkeypatch.setattr("steinman._data.dask.PILOT", Budget(0, least=800))


@pytest.mark.parametrize(
    "settings",
    [{}, {"method": "mle", "weights": WEIGHTS}, {"robust": True}, {"fixed": {"rho": 0.7}}],
)
def test_the_answer_is_that_in_memory(settings):
    whole, lazy = (steinman.fit("spherical-cauchy", rows, **settings) for rows in (X, LAZY))
    assert_same_params(lazy.params, whole.params, 1e-6)
    assert lazy.n == whole.n
    # A standard error from 800 rows is itself uncertain by about 5 %.
    np.testing.assert_allclose(lazy.stderr["mu"], whole.stderr["mu"], rtol=0.2)


SPHERE = steinman.Sphere(2)
x, v = SPHERE.coords, sp.Matrix(sp.symbols("v:3", real=True))
LINEAR = steinman.Model(SPHERE, v.dot(x), [v])
SPARE = [*x, x[0] ** 2, x[0] * x[1], x[1] * x[2]]
TIGHT = stats.vonmises_fisher([0.6, 0, 0.8], 30).rvs(3000, random_state=0)
HEAVY = np.where(np.arange(3000) % 500 == 7, 400, 1)


@pytest.mark.filterwarnings("ignore:This fit is much worse")
@pytest.mark.parametrize(
    ("family", "rows", "settings"),
    [
        ("spherical-cauchy", TIGHT, {}),
        ("spherical-cauchy", X, {"method": "two-step"}),
        ("spherical-cauchy", X, {"test_functions": SPARE}),
        ("spherical-cauchy", X, {"test_functions": SPARE, "method": "two-step"}),
        ("spherical-cauchy", X, {"test_functions": list(x)}),
        (LINEAR, X, {"test_functions": SPARE, "method": "two-step"}),
        ("vmf", TIGHT, {"test_functions": SPARE, "method": "two-step"}),
    ],
    ids=["polynomials", "tempered", "spare", "weighted", "exact", "linear", "plug-in"],
)
def test_weights_repeated_rows_and_dask_agree(family, rows, settings):
    weighted = steinman.fit(family, rows, weights=HEAVY, **settings)
    repeated = steinman.fit(family, np.repeat(rows, HEAVY, axis=0), **settings)
    lazy = steinman.fit(family, da.from_array(rows, chunks=(1100, 3)), weights=HEAVY, **settings)
    assert_same_params(repeated.params, weighted.params, 1e-6)
    assert_same_params(lazy.params, weighted.params, 1e-6)


def test_tied_rows_do_not_hide_a_spike():
    rng, weights = np.random.default_rng(3), np.ones(300, dtype=int)
    rows = stats.vonmises_fisher([0, 0, 1], 10).rvs(300, random_state=rng)
    weights[rng.choice(300, 5)] = rng.integers(15, 150, 5)
    weighted = steinman.fit("spherical-cauchy", rows, weights=weights)
    repeated = steinman.fit("spherical-cauchy", np.repeat(rows, weights, axis=0))
    assert repeated.method == "stein"
    assert_same_params(repeated.params, weighted.params, 1e-6)


def test_what_the_pilot_alone_would_decide_is_refused():
    sphere, (a, b, z) = steinman.Sphere(2), sp.symbols("a b z", real=True)
    model = steinman.Model(sphere, (a + b * z) * sphere.coords[2], [a, b], covariates=[z])
    with pytest.raises(steinman.InputError, match="more than once"):
        steinman.fit(model, LAZY, method="mle", covariates=WEIGHTS)
