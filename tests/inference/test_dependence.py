"""Errors and tests for a time series and for clusters, against textbook formulas."""

import io
import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import signal, special, stats

import steinman
from steinman import InputError
from steinman._data.dependence import correlation_of

MU, KAPPA, SLOPE, Z = sp.symbols("mu kappa b z", real=True)
CIRCLE = steinman.Torus(1)
VON_MISES = steinman.Model(
    CIRCLE,
    KAPPA * sp.cos(CIRCLE.coords[0] - MU),
    [MU, KAPPA],
    domains={KAPPA: sp.Interval(0, sp.oo)},
)


def wandering(n, correlation=0.9, seed=0):
    noise = np.random.default_rng(seed).standard_normal(n + 100)
    return 0.4 * np.sqrt(1 - correlation**2) * signal.lfilter([1], [1, -correlation], noise)[100:]


def on_circle(angles):
    return np.column_stack([np.cos(angles), np.sin(angles)])


def mean_angle(angles):
    return np.angle(np.exp(1j * angles).sum())


def influences(angles):
    """On the mean direction, which is also its maximum likelihood estimate."""
    centred = angles - mean_angle(angles)
    return np.sin(centred) / np.cos(centred).sum()


def test_a_series_has_the_error_of_its_first_cosines():
    angles, n = wandering(600), 600
    fits = [
        steinman.fit("vmf", on_circle(angles), method="mle", serial=True),
        steinman.fit(VON_MISES, angles, method="mle", serial=True),
    ]
    for fit in fits:
        count = json.loads(fit.to_json())["dependence"]["freedom"]
        assert 5 <= count <= 12  # n(1 − r) / 4(1 + r) is 8
        cosines = np.cos(np.pi * np.outer(np.arange(1, count + 1), np.arange(n) + 0.5) / n)
        error = np.sqrt(2 * np.mean((cosines @ influences(angles)) ** 2))
        half = np.sin(fit.cone().angle) if fit.family else np.ptp(fit.confint()["mu"]) / 2
        assert half == pytest.approx(stats.t.ppf(0.975, count) * error, rel=0.01)
    assert (
        fits[0].params["kappa"]
        == steinman.fit("vmf", on_circle(angles), method="mle").params["kappa"]
    )


@pytest.mark.parametrize("centre", [0, np.pi])
def test_few_clusters_are_left_out_in_turn(centre):
    angles, labels = wandering(200), np.arange(200) // 20
    angles -= mean_angle(angles)
    moves = np.array([mean_angle(angles[labels != k]) for k in range(10)])
    fit = steinman.fit(VON_MISES, angles + centre, method="mle", clusters=labels)
    half = stats.t.ppf(0.975, 9) * np.linalg.norm(moves)
    assert np.ptp(fit.confint()["mu"]) / 2 == pytest.approx(half, rel=1e-4)


def test_many_clusters_add_their_influences():
    angles, labels = wandering(500), np.arange(500) // 10
    sums = np.bincount(labels, influences(angles))
    fit = steinman.fit(VON_MISES, angles, method="mle", clusters=[f"site {k}" for k in labels])
    assert fit.stderr["mu"] == pytest.approx(np.sqrt(50 / 49 * sums @ sums), rel=1e-6)


@pytest.mark.parametrize(
    ("family", "settings"),
    [
        ("kent", {}),
        ("watson", {"robust": True}),
        ("spherical-cauchy", {}),
        ("spherical-cauchy", {"robust": True}),
        (steinman.Mixture("vmf", 2), {"random_state": 0}),
    ],
)
def test_copies_of_a_row_in_one_cluster_add_nothing(family, settings):
    frame = {"mu": [0, 0, 1], "major": [1, 0, 0], "minor": [0, 1, 0]}
    X = steinman.distribution("kent", **frame, kappa=30, beta=9).rvs(100, random_state=0)
    if isinstance(family, steinman.Mixture):
        X[::3] *= -1
    plain = steinman.fit(family, X, **settings)
    copied = steinman.fit(family, np.tile(X, (3, 1)), clusters=[*range(100)] * 3, **settings)
    for name in plain.params:
        ratio = np.linalg.norm(copied.stderr[name]) / np.linalg.norm(plain.stderr[name])
        assert 0.98 < ratio < 1.2, name  # a jackknife is a little above the sandwich


def test_weights_equal_repeated_rows_and_labels_pair_by_index():
    X, labels, weights = on_circle(wandering(60)), np.arange(60) // 6, np.arange(60) % 3
    weights[labels == 4] = 0
    shuffled = pd.Series(labels).sample(frac=1, random_state=0)
    one = steinman.fit("vmf", pd.DataFrame(X), weights=weights, clusters=shuffled)
    other = steinman.fit("vmf", X.repeat(weights, axis=0), clusters=labels.repeat(weights))
    assert one.confint()["kappa"] == pytest.approx(other.confint()["kappa"])


def test_with_covariates_it_is_the_residuals_that_count():
    model = steinman.Model(
        CIRCLE,
        KAPPA * sp.cos(CIRCLE.coords[0] - MU - SLOPE * Z),
        [MU, KAPPA, SLOPE],
        covariates=[Z],
    )
    start = {"start": {"mu": 0, "kappa": 5, "b": 1}}
    z = np.random.default_rng(1).uniform(-3, 3, 600)
    plain = steinman.fit(model, z + wandering(600), covariates=z, **start)
    serial = steinman.fit(model, z + wandering(600), covariates=z, serial=True, **start)
    assert "serial=True" in plain.summary()
    assert serial.stderr["mu"] > 2.5 * plain.stderr["mu"]  # √19 in theory
    z.sort()
    assert (
        "serial" not in steinman.fit(model, z + wandering(600, 0), covariates=z, **start).summary()
    )


@pytest.mark.parametrize("scale", [1e-120, 1e120])
def test_correlation_has_no_unit(scale):
    assert correlation_of(scale * wandering(2000)[:, None]) == pytest.approx(0.9, abs=0.03)


def test_the_summary_notices_a_series_even_of_axes():
    signs = np.random.default_rng(0).choice([-1, 1], (500, 1))
    text = steinman.fit("watson", signs * on_circle(wandering(500))).summary()
    assert "serial=True" in text
    assert "merely sorted" in text
    assert "serial" not in steinman.fit("vmf", on_circle(wandering(500, 0))).summary()


@pytest.mark.parametrize("how", [{"serial": True}, {"clusters": np.arange(600) // 60}])
def test_it_is_saved_and_the_bootstrap_allows_for_it(how):
    fit = steinman.fit("vmf", on_circle(wandering(600)), **how)
    for again in (steinman.load(io.StringIO(fit.to_json())), pickle.loads(pickle.dumps(fit))):
        assert again.summary() == fit.summary()
        assert again.cone(level=0.9).angle == pytest.approx(fit.cone(level=0.9).angle)
    cone = fit.cone(method="bootstrap", random_state=0)
    assert cone.angle == pytest.approx(fit.cone().angle, rel=0.1)
    width = np.ptp(fit.confint(method="bootstrap", random_state=0)["kappa"])
    assert width == pytest.approx(np.ptp(fit.confint()["kappa"]), rel=0.15)


def test_copies_do_not_make_the_tests_reject():
    rng, labels = np.random.default_rng(0), np.arange(600) // 20
    one, other = (on_circle(rng.vonmises(0, 3, 30))[labels] for _ in range(2))
    assert steinman.fit("vmf", one).gof(random_state=0).pvalue < 0.01
    fit = steinman.fit("vmf", one, clusters=labels)
    assert fit.gof(random_state=0).pvalue > 0.05
    assert fit.gof(one, clusters=labels, random_state=0) == fit.gof(random_state=0)
    with pytest.raises(InputError, match="pass those of X"):
        fit.gof(one)
    test = steinman.equality_test(
        "vmf", [one, other], "mu", method="mle", clusters=[labels] * 2, random_state=0
    )
    errors = [np.linalg.norm(influences(np.arctan2(*X[::20].T))) for X in (one, other)]
    welch = 2 * stats.t.sf(test.angle / np.hypot(*errors) * 29 / 30, 58)
    assert test.pvalue == pytest.approx(welch, abs=0.03)


def test_a_series_keeps_the_power_of_its_tests():
    angles = wandering(800, 0.5)
    groups = [on_circle(angles[:400]), on_circle(angles[400:] + 0.4)]
    assert steinman.equality_test("vmf", groups, "mu", serial=True, random_state=0).pvalue < 0.01
    assert steinman.uniformity_test(groups[0], serial=True).pvalue < 1e-6
    forked = steinman.fit("vmf", on_circle(angles + np.sign(angles) / 2), method="mle", serial=True)
    assert forked.gof(random_state=0).pvalue < 0.01


def test_uniformity_of_clusters_is_hotellings_test_of_their_sums():
    X, labels = on_circle(8 * wandering(120)), np.arange(120) // 10
    sums = X.reshape(12, 10, 2).sum(axis=1)
    squared = 12 * sums.mean(axis=0) @ np.linalg.solve(np.cov(sums.T), sums.mean(axis=0))
    found = steinman.uniformity_test(X, clusters=labels)
    assert found.statistic == pytest.approx(squared)
    assert found.pvalue == pytest.approx(special.fdtrc(2, 10, squared * 10 / 22))
    assert steinman.uniformity_test(X, "bingham", clusters=labels).df == 2
    with pytest.raises(InputError, match="3 or more clusters"):
        steinman.uniformity_test(X, clusters=labels % 2)


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"serial": "yes"}, "True or False"),
        ({"serial": True, "clusters": range(6)}, "not both"),
        ({"clusters": "site"}, "one label for each"),
        ({"clusters": [1] * 6}, "same cluster"),
        ({"clusters": ["a", "a", "b", np.nan, "b", "b"]}, "Row 3"),
        ({"clusters": pd.array([1, 1, None, 2, 2, 2])}, "Row 2"),
        ({"serial": True, "weights": [1, 1, 1, 0, 0, 0]}, "more than 3 rows"),
    ],
)
def test_bad_arguments(how, cause):
    with pytest.raises(InputError, match=cause):
        steinman.fit("vmf", on_circle(wandering(6)), **how)


def test_rows_that_are_not_at_hand_are_refused():
    import dask.array

    with pytest.raises(InputError, match="Dask"):
        steinman.fit("vmf", dask.array.from_array(on_circle(wandering(20))), serial=True)
    with pytest.raises(InputError, match="only their sums"):
        steinman.accumulator("vmf", 2, serial=True)


def test_a_plugins_own_options_keep_their_meaning():
    class Own(type(steinman.families()["vmf"])):
        options = ("serial", "clusters")

        def estimate(self, data, method, serial=0, clusters=0):
            return {"mu": np.array([1.0, 0]), "kappa": serial + clusters}

    assert steinman.fit(Own(), on_circle(wandering(9)), serial=2, clusters=3).params["kappa"] == 5


def test_a_closed_form_needs_no_sympy():
    code = (
        "import sys, steinman; X = steinman.distribution('vmf', mu=[0, 1], kappa=5).rvs(50, 0);"
        "steinman.fit('vmf', X, serial=True).summary(); sys.exit('sympy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_winds_at_a_buoy(shared):
    with pytest.warns(steinman.SteinmanWarning, match="Left out"):
        winds = steinman.read(shared / "data" / "ndbc_41002.txt", columns="WDIR (degT)")
    assert 11 < np.degrees(steinman.fit("vmf", winds, serial=True).cone().angle) < 14
