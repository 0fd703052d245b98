"""A method declares what it is, and nothing depends on its name."""

import pytest

import steinman
from benchmarks.literature import record
from helpers import assert_same_params
from steinman._estimation.likelihood.method import MaximumLikelihood
from steinman._estimation.method import engine_methods


class Renamed(MaximumLikelihood):
    name = "renamed"


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(engine_methods(), "renamed", Renamed())


@pytest.mark.parametrize(
    ("family", "draw", "options"),
    [
        ("vmf", record.with_outliers, {}),
        ("vmf", record.with_outliers, {"robust": True}),
        ("spherical-cauchy", record.with_outliers, {}),
        (steinman.Mixture("vmf", 3), record.clusters, {"random_state": 0}),
    ],
    ids=["closed form", "robust", "engine", "mixture"],
)
def test_mle_under_another_name_is_mle(family, draw, options):
    fit, renamed = (steinman.fit(family, draw(), method=m, **options) for m in ("mle", "renamed"))
    assert renamed.method == "renamed"
    assert_same_params(renamed.params, fit.params, 1e-12)
    assert_same_params(renamed.stderr, fit.stderr, 1e-12)
    lines, expected = (each.summary().splitlines()[1:] for each in (renamed, fit))
    assert lines == expected
