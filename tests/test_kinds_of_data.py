"""Flat arrays of angles, SciPy's rotations, torch's tensors and lists of masked rows."""

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.transform import Rotation

import steinman
from steinman import InputError, SteinmanWarning

ANGLES = np.random.default_rng(0).vonmises(1, 4, 60)
POINTS = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])


def test_flat_angles_agree_with_scipy():
    kappa, mean, _ = stats.vonmises.fit(ANGLES, fscale=1)
    fit = steinman.fit("vmf", ANGLES, method="mle")
    assert fit.params["kappa"] == pytest.approx(kappa)
    assert f"{mean:.5f} rad" in fit.summary()
    for at in (ANGLES, 0.5, [0, np.pi]):
        assert fit.distribution.logpdf(at) == pytest.approx(stats.vonmises(kappa, mean).logpdf(at))
    assert fit.distribution.logpdf(POINTS[0]) == pytest.approx(fit.distribution.logpdf(ANGLES[0]))


@pytest.mark.parametrize("family", ["watson", "spherical-cauchy", steinman.Mixture("vmf", 1)])
def test_flat_angles_are_points_of_the_circle(family):
    flat, plain = steinman.fit(family, list(ANGLES)), steinman.fit(family, POINTS)
    assert flat.distribution.logpdf(ANGLES) == pytest.approx(plain.distribution.logpdf(POINTS))
    assert " rad" in flat.summary()


def test_flat_angles_in_tests_and_streams():
    for test in (
        lambda X: steinman.uniformity_test(X, draws=99),
        lambda X: steinman.equality_test("vmf", [X[:30], X[30:]], draws=99, random_state=0),
    ):
        assert test(ANGLES).statistic == pytest.approx(test(POINTS).statistic)
    fit = steinman.accumulator("vmf", d=2).update(ANGLES[:9]).update(ANGLES[9:]).fit()
    assert fit.params["kappa"] == pytest.approx(steinman.fit("vmf", POINTS).params["kappa"])
    assert " rad" in fit.summary()


def test_flat_angles_in_dask():
    lazy = pytest.importorskip("dask.array").from_array(ANGLES, chunks=25)
    fit = steinman.fit("vmf", lazy)
    assert fit.params["kappa"] == pytest.approx(steinman.fit("vmf", POINTS).params["kappa"])


def test_angles_that_cannot_be_used():
    with pytest.warns(SteinmanWarning, match="degrees"):
        steinman.fit("vmf", np.degrees(ANGLES))
    with pytest.raises(InputError, match=r"Row 2 .*NaN"):
        steinman.fit("vmf", [0.1, 0.2, np.inf])
    with pytest.raises(InputError, match="may be one point"):
        steinman.accumulator("vmf", d=2).update(POINTS[0])
    with pytest.raises(InputError, match="flat array of radians"):
        steinman.fit("vmf", ANGLES[:, None])
    with pytest.raises(InputError, match=r"kent needs shape \(n, d\), one point a row.$"):
        steinman.fit("kent", ANGLES)


def test_rotations_of_scipy():
    turns = Rotation.from_rotvec(np.random.default_rng(0).normal(0.3, 0.4, (40, 3)))
    right = steinman.uniformity_test(turns.as_matrix(), draws=99).statistic
    for X in (turns, list(turns)):
        assert steinman.uniformity_test(X, draws=99).statistic == pytest.approx(right)


def test_tensors():
    torch = pytest.importorskip("torch")
    X, weights = torch.tensor(POINTS, requires_grad=True), torch.ones(60, requires_grad=True)
    right = steinman.fit("vmf", POINTS)
    for data in (X, list(X), [list(row) for row in X], torch.atan2(X[:, 1], X[:, 0])):
        fit = steinman.fit("vmf", data, weights=weights)
        assert fit.params["kappa"] == pytest.approx(right.params["kappa"])
    narrow = steinman.fit("vmf", X.bfloat16()).params["kappa"]
    assert narrow == pytest.approx(right.params["kappa"], rel=0.01)
    assert right.distribution.logpdf(X) == pytest.approx(right.distribution.logpdf(POINTS))


def test_a_list_of_masked_rows():
    rows = np.ma.array(POINTS, mask=False, copy=True)
    assert steinman.fit("vmf", list(rows)).n == 60
    rows[7, 1] = np.ma.masked
    for X in (list(rows), [*POINTS[:7], rows[7]], list(rows[:, 1])):
        with pytest.raises(InputError, match="Row 7 of X is masked"):
            steinman.fit("vmf", X)
