"""Estimates that do not exist, and estimates that deserve a warning."""

import numpy as np
import pytest

import steinman
from helpers import uniform_sphere
from plugins.spherical.cases import METHODS, example, rotation
from steinman import EstimationError, InputError, SteinmanWarning

NEEDED = {"vmf": 2, "watson": 3, "bingham": 5, "kent": 5, "fisher-bingham": 8}
SEPARATED = {"mu": [0.05, 0.05, 0.05], "A": [[1, 2, 3], [2, 6, 7], [3, 7, 0]]}


@pytest.mark.parametrize(("name", "method"), METHODS)
def test_too_few_rows(name, method):
    X, needed = example(name, 3).rvs(20, random_state=0), NEEDED[name]
    with pytest.raises(InputError, match=f"at least {needed}, and the data have {needed - 1}"):
        steinman.fit(name, X[: needed - 1], method=method)
    with pytest.raises(InputError, match=f"at least {needed}"):
        steinman.fit(name, X, method=method, weights=np.arange(20) < needed - 1)


@pytest.mark.parametrize("d", [3, 60])
@pytest.mark.parametrize(("name", "method"), METHODS)
def test_identical_rows(name, method, d):
    X = np.outer(np.linspace(1, 7, 200), rotation(3 if name == "kent" else d)[0])
    with pytest.raises(EstimationError, match=r"identical.*unbounded"):
        steinman.fit(name, X, method=method, normalize=True)


@pytest.mark.parametrize(("name", "method"), [m for m in METHODS if m[0] not in ("vmf", "kent")])
def test_rows_in_one_plane(name, method):
    X = example("vmf", 2).rvs(50, random_state=0) @ rotation(3)[:2]
    with pytest.raises(EstimationError, match="one plane"):
        steinman.fit(name, X, method=method)


def test_rows_that_cancel_have_no_mean_direction():
    X = np.vstack([np.eye(3), -np.eye(3)])
    with pytest.raises(EstimationError, match=r"no mean direction.*watson"):
        steinman.fit("vmf", X)
    with pytest.raises(EstimationError, match=r'no mean direction.*method="mle"'):
        steinman.fit("kent", X, method="stein")


def test_separated_modes_draw_a_warning_at_the_callers_line():
    X = steinman.distribution("fisher-bingham", **SEPARATED).rvs(1000, random_state=0)
    with pytest.warns(SteinmanWarning, match=r'much worse.*method="mle"') as caught:
        stein = steinman.fit("fisher-bingham", X)
    assert caught[0].filename == __file__
    assert (
        steinman.fit("fisher-bingham", X, method="mle").log_likelihood > stein.log_likelihood + 20
    )


@pytest.mark.parametrize("name", ["vmf", "kent"])
def test_outliers_draw_the_advice_to_fit_robustly(name):
    X = example("kent", 3, 20).rvs(300, random_state=0)
    X[:6] = rotation(3) @ [-0.6, 0.8, 0]
    with pytest.warns(SteinmanWarning, match=r"much worse.*outliers: pass robust=True"):
        steinman.fit(name, X)
    assert steinman.fit(name, X, robust=True).robust_weights[:6].max() < 0.01


def test_the_likelihood_gap_is_a_warning_of_its_own():
    X = example("kent", 3, 20).rvs(12, random_state=0)
    X[0] = rotation(3) @ [-0.6, 0.8, 0]
    with pytest.warns(SteinmanWarning) as caught:
        steinman.fit("fisher-bingham", X)
    gap, weak = (str(warning.message) for warning in caught)
    assert "much worse" in gap
    assert "weakly identified" not in gap
    assert "weakly identified" in weak
    assert "closest density" not in weak


@pytest.mark.parametrize("n", [30, 1000])
@pytest.mark.parametrize("name", ["vmf", "watson", "bingham", "kent"])
def test_data_of_the_family_draw_no_warning(name, n, recwarn):
    rng = np.random.default_rng(0)
    for _ in range(30):
        steinman.fit(name, example(name, 3).rvs(n, random_state=rng))
        steinman.fit("vmf", uniform_sphere(n, 3, rng))
    assert not recwarn.list
