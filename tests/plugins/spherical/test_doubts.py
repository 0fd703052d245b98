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


def test_debiasing_counts_weights_as_rows():
    X = example("vmf", 2).rvs(20, random_state=0)
    with pytest.raises(InputError, match="at least 4, and the data have 1"):
        steinman.fit("vmf", X, method="debiased", weights=np.full(20, 0.05))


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


@pytest.mark.parametrize("method", ["stein", "mle"])
def test_kent_on_two_points(method):
    with pytest.raises(EstimationError, match="only two values"):
        steinman.fit("kent", np.repeat(rotation(3)[:2], 5, axis=0), method=method)


@pytest.mark.parametrize("method", ["stein", "mle"])
def test_circular_contours_leave_kent_axes_without_errors(method):
    turns = np.arange(8) * np.pi / 4
    ring = np.column_stack([np.full(8, 0.8), 0.6 * np.cos(turns), 0.6 * np.sin(turns)])
    fit = steinman.fit("kent", np.vstack([ring, [1, 0, 0]]) @ rotation(3), method=method)
    assert fit.params["beta"] == pytest.approx(0, abs=1e-9)
    with pytest.raises(EstimationError, match="circles"):
        _ = fit.stderr


def test_fisher_bingham_beyond_float64_names_other_families():
    X = example("vmf", 3, 1e12).rvs(100, random_state=0)
    with pytest.raises(EstimationError, match=r"too concentrated.*vmf or kent"):
        steinman.fit("fisher-bingham", X)


def test_singular_stein_equations():
    X = np.repeat([[1, 0], [0, 1], [-0.6, -0.8]], 4, axis=0)
    with pytest.raises(EstimationError, match=r"singular.*ridge"):
        steinman.fit("fisher-bingham", X)


def test_rows_that_cancel_have_no_mean_direction():
    X = np.vstack([np.eye(3), -np.eye(3)])
    with pytest.raises(EstimationError, match=r"no mean direction.*watson"):
        steinman.fit("vmf", X)
    with pytest.raises(EstimationError, match=r'no mean direction.*method="mle"'):
        steinman.fit("kent", X)


@pytest.mark.parametrize("method", ["stein", "stein2", "score-matching"])
def test_two_opposite_points_have_no_stein_concentration(method):
    with pytest.raises(EstimationError, match="identical or opposite"):
        steinman.fit("vmf", np.outer([1, 1, 1, -1], rotation(3)[0]), method=method)


@pytest.mark.parametrize("method", ["stein", "stein-equivariant"])
def test_a_watson_estimate_that_does_not_exist_names_one_that_does(method):
    X = np.vstack([rotation(3, 1), rotation(3, 2)])
    with pytest.raises(EstimationError, match=r'does not exist.*method="mle"'):
        steinman.fit("watson", X, method=method)
    fit = steinman.fit("watson", X, method="mle")
    assert fit.params["kappa"] == pytest.approx(0, abs=1e-12)
    with pytest.raises(EstimationError, match="no standard error"):
        _ = fit.stderr


@pytest.mark.parametrize("options", [{"ridge": -1}, {"ridge": "1"}, {"ridge": 1, "method": "mle"}])
def test_a_bad_ridge(options):
    with pytest.raises(InputError, match="ridge"):
        steinman.fit("bingham", example("bingham", 3).rvs(50, random_state=0), **options)


def test_separated_modes_draw_a_warning_at_the_callers_line():
    X = steinman.distribution("fisher-bingham", **SEPARATED).rvs(1000, random_state=0)
    with pytest.warns(SteinmanWarning, match=r'much worse.*method="mle"') as caught:
        stein = steinman.fit("fisher-bingham", X)
    assert caught[0].filename == __file__
    assert (
        steinman.fit("fisher-bingham", X, method="mle").log_likelihood > stein.log_likelihood + 20
    )


@pytest.mark.parametrize("name", ["vmf", "kent"])
def test_reversed_outliers_draw_the_same_warning(name):
    X = example("kent", 3, 20).rvs(300, random_state=0)
    X[:6] *= -1
    with pytest.warns(SteinmanWarning, match=r'much worse.*method="mle"'):
        steinman.fit(name, X)


@pytest.mark.parametrize("seed", range(4))
def test_a_tight_cluster_identifies_fisher_bingham_weakly(seed):
    X = steinman.distribution("vmf", mu=[1, 0, 0], kappa=40).rvs(1000, random_state=seed)
    with pytest.warns(SteinmanWarning, match="weakly identified") as caught:
        steinman.fit("fisher-bingham", X)
    assert 'method="mle"' in str(caught[0].message)


@pytest.mark.parametrize("method", ["stein", "mle"])
@pytest.mark.parametrize("d", [2, 3, 100])
def test_axial_data_point_to_watson(d, method):
    X = steinman.distribution("watson", mu=rotation(d)[0], kappa=5 * d).rvs(60, random_state=0)
    with pytest.warns(SteinmanWarning, match="watson"):
        steinman.fit("vmf", X, method=method)


@pytest.mark.parametrize("n", [30, 1000])
@pytest.mark.parametrize("name", ["vmf", "watson", "bingham", "kent"])
def test_data_of_the_family_draw_no_warning(name, n, recwarn):
    rng = np.random.default_rng(0)
    for _ in range(30):
        steinman.fit(name, example(name, 3).rvs(n, random_state=rng))
        steinman.fit("vmf", uniform_sphere(n, 3, rng))
    assert not recwarn.list
