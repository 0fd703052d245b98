"""Dask fits whose statistics do not add, with a pilot that holds a part of the rows."""

import dask.array as da
import numpy as np
import pytest
import sympy as sp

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


def test_what_the_pilot_alone_would_decide_is_refused():
    with pytest.raises(steinman.InputError, match="more than once"):
        steinman.fit("vmf", LAZY, method="two-step")
    sphere, (a, b, z) = steinman.Sphere(2), sp.symbols("a b z", real=True)
    model = steinman.Model(sphere, (a + b * z) * sphere.coords[2], [a, b], covariates=[z])
    with pytest.raises(steinman.InputError, match="more than once"):
        steinman.fit(model, LAZY, method="mle", covariates=WEIGHTS)
