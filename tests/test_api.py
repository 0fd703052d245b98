"""What `steinman.fit` takes, and what it says about the rest."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy.stats import vonmises_fisher

import steinman
from helpers import assert_same_params

X = vonmises_fisher([0.6, 0, 0.8], 2).rvs(300, random_state=0)
SPHERE = steinman.Sphere(2)
eta = sp.Matrix(sp.symbols("eta:3", real=True))
SOURCES = {
    **{name: name for name in ("vmf", "watson", "fisher-bingham", "bingham", "kent")},
    "linear model": steinman.Model(SPHERE, eta.dot(SPHERE.coords), [eta]),
    "nonlinear model": steinman.Model(SPHERE, eta.applyfunc(sp.sinh).dot(SPHERE.coords), [eta]),
}


@pytest.fixture(params=SOURCES)
def source(request):
    return SOURCES[request.param]


def with_row(value):
    changed = X.copy()
    changed[17] = value
    return changed


def test_arrays_lists_and_dataframes_agree(source):
    expected = steinman.fit(source, X).params
    for form in (
        X.tolist(),
        pd.DataFrame(X),
        pd.DataFrame(X).convert_dtypes(),
        np.asfortranarray(X),
    ):
        assert_same_params(steinman.fit(source, form).params, expected)


def test_rows_are_projected_and_the_input_is_left_alone(source):
    expected, lengths = steinman.fit(source, X).params, np.linspace(-1, 1, len(X))[:, None]
    for scaled, normalize in (
        (X * (1 + 0.009 * lengths), False),
        (X * 10 ** (200 * lengths), True),
    ):
        scaled.flags.writeable = False
        assert_same_params(steinman.fit(source, scaled, normalize=normalize).params, expected)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (with_row(np.nan), {}, "Row 17 holds NaN or infinity"),
        (with_row(np.inf), {"normalize": True}, "Row 17 holds NaN or infinity"),
        (with_row([0, 0, 9.81]), {}, "Row 17 has length 9.81.*normalize=True"),
        (with_row(0), {"normalize": True}, "Row 17 is the zero vector"),
        (X[0], {}, "shape|coordinates"),
        (X.reshape(-1, 3, 2), {}, "shape"),
        (X[:0], {}, "no rows"),
        ([], {}, "no rows"),
        (None, {}, "must be an array"),
        ([[1, 0, 0], [0, 1]], {}, "same length"),
        (X.astype(str), {}, "not text"),
        ("data.csv", {}, "not text.*steinman.read"),
        (X + 0j, {}, "not complex"),
        (pd.DataFrame(X).assign(label="a"), {}, "'a', which is not a number"),
        (np.ma.masked_greater(with_row(9), 2), {}, "Row 17 of X is masked"),
        (X[:1], {}, "(?i)too few|at least"),
        (np.tile(X[0], (50, 1)), {}, "identical"),
        (X, {"weights": np.arange(300) - 1}, "weight of row 0 is negative"),
        (X, {"weights": np.full(300, np.nan)}, "weight of row 0 is NaN"),
        (X, {"weights": np.ones(299)}, r"need shape \(300,\)"),
        (X, {"weights": np.zeros(300)}, "Every weight is zero"),
        (X, {"method": "magic"}, "Unknown method 'magic'.*stein"),
        (X, {"tolerance": 1}, "no option 'tolerance'"),
    ],
)
def test_bad_input_is_named(source, data, options, message):
    with pytest.raises(ValueError, match=message) as raised:
        steinman.fit(source, data, **options)
    assert isinstance(raised.value, steinman.SteinmanError)


def test_a_bad_row_deep_in_the_data_keeps_its_number(source):
    many = np.tile(X, (200, 1))
    many[54321] *= 2
    with pytest.raises(steinman.InputError, match="Row 54321"):
        steinman.fit(source, many)


def test_an_unknown_family_lists_the_known_ones():
    with pytest.raises(steinman.InputError, match=r"did you mean 'vmf'.*kent, .*vmf, watson"):
        steinman.fit("VMF", X)


def test_a_closed_form_fit_loads_nothing_heavy():
    program = """
import sys, numpy, steinman
X = numpy.random.default_rng(0).normal(1, 1, (500, 3))
for name in ("vmf", "watson", "fisher-bingham", "bingham", "kent"):
    steinman.fit(name, X, normalize=True).summary()
print(sorted({"sympy", "geomstats", "matplotlib", "hypothesis", "pandas"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


def test_every_exported_name_exists():
    assert all(getattr(steinman, name).__doc__ for name in steinman.__all__)
