"""Merged statistics, and data so concentrated that raw moments would lose them."""

import numpy as np
import pytest

import steinman
from helpers import assert_same_params
from plugins.spherical.cases import FITS, METHODS, example, ignore_warnings, in_chunks, rotation

CUTS = [1, 2, 5, 40, 41]
SHARP = [fit for fit in FITS if fit[0] != "fisher-bingham"]


@pytest.mark.parametrize(("name", "d", "method"), FITS)
def test_chunks_and_weights_equal_repeated_rows(name, d, method):
    X = example(name, d).rvs(200, random_state=0)
    counts = np.random.default_rng(0).integers(0, 4, len(X))
    counts[:5] = 1, 2, 0, 0, 0
    repeated = steinman.fit(name, np.repeat(X, counts, axis=0), method=method)
    weighted = steinman.fit(name, X, method=method, weights=counts)
    assert_same_params(weighted.params, repeated.params, 1e-11)
    assert_same_params(weighted.stderr, repeated.stderr)
    assert_same_params(in_chunks(name, X, CUTS, counts).fit(method).params, repeated.params, 1e-11)


@pytest.mark.parametrize(("name", "d", "method"), SHARP)
def test_points_within_a_ten_millionth_of_a_radian(name, d, method):
    """Such data are a shrunken copy of milder ones, and their κ is larger by the square."""
    axes, tangent = rotation(d), np.random.default_rng(0).normal(size=(300, d - 1))
    tangent = (tangent - tangent.mean(axis=0)) * np.linspace(1, 0.6, d - 1)
    is_axial = name in ("watson", "bingham")
    signs = np.resize([1, -1, 1] if is_axial else [1], len(tangent))

    def data(spread):
        height = np.sqrt(1 - spread**2 * np.vecdot(tangent, tangent))
        return signs[:, None] * np.column_stack([height, spread * tangent]) @ axes

    mild, sharp = (steinman.fit(name, data(s), method=method) for s in (3e-6, 3e-8))
    key = "A" if name == "bingham" else "kappa"
    assert_same_params({key: sharp.params[key]}, {key: 1e4 * mild.params[key]}, 1e-6)
    assert_same_params({key: sharp.stderr[key]}, {key: 1e4 * mild.stderr[key]}, 1e-4)
    # Rounding a row, or a frame, moves it by this share of the least spread.
    rounding = np.finfo(float).eps / (0.6 * 3e-8)
    merged = in_chunks(name, data(3e-8), CUTS).fit(method)
    assert_same_params(merged.params, sharp.params, rounding if is_axial else 1e-9)


@pytest.mark.parametrize(("name", "method"), [m for m in METHODS if m[0] in ("watson", "bingham")])
def test_a_thin_girdle(name, method):
    mu = rotation(3)[0]
    X = steinman.distribution("watson", mu=mu, kappa=-1e14).rvs(3000, random_state=0)
    expected = -0.5 / np.mean((X @ mu) ** 2) * (1.5 if method == "mle-approx" else 1)
    params = steinman.fit(name, X, method=method).params
    found = params["kappa"] if name == "watson" else -np.ptp(np.linalg.eigvalsh(params["A"]))
    assert found == pytest.approx(expected, rel=0.05 if method == "stein" else 0.005)
    assert_same_params(in_chunks(name, X, CUTS).fit(method).params, params)


@pytest.mark.parametrize("method", steinman.families()["vmf"].methods)
def test_a_wide_tight_cluster(method):
    X = steinman.distribution("vmf", mu=rotation(64)[0], kappa=1e15).rvs(500, random_state=0)
    fit = steinman.fit("vmf", X, method=method)
    assert fit.params["kappa"] == pytest.approx(1e15, rel=4 * np.sqrt(2 / 63 / 500))
    assert_same_params(in_chunks("vmf", X, CUTS).fit(method).params, fit.params)


@ignore_warnings
@pytest.mark.parametrize("kappa", [1e2, 1e5])
@pytest.mark.parametrize("seed", range(3))
def test_fisher_bingham_on_a_tight_cluster(kappa, seed):
    X = steinman.distribution("vmf", mu=rotation(3)[0], kappa=kappa).rvs(500, random_state=seed)
    stein = steinman.fit("fisher-bingham", X).params
    assert_same_params(in_chunks("fisher-bingham", X, CUTS).fit().params, stein)
    larger, smaller = (steinman.fit(name, X, method="mle") for name in ("fisher-bingham", "kent"))
    assert 0 < larger.log_likelihood - smaller.log_likelihood < 12  # half a χ² with 3 degrees


@ignore_warnings
@pytest.mark.parametrize("name", ["vmf", "watson", "bingham", "kent", "fisher-bingham"])
def test_the_first_rows_may_be_unlike_the_rest(name):
    kappa = 1e4 if name == "fisher-bingham" else 1e12
    X = steinman.distribution("vmf", mu=rotation(3)[0], kappa=kappa).rvs(1000, random_state=0)
    padded = np.vstack([np.tile([1.0, 0, 0], (5000, 1)), np.tile(X[0], (5000, 1)), X])
    weights = np.concatenate([np.zeros(5000), np.full(5000, 1e-30), np.ones(1000)])
    assert_same_params(
        steinman.fit(name, padded, weights=weights).params, steinman.fit(name, X).params
    )


@pytest.mark.parametrize("method", steinman.families()["vmf"].methods)
def test_a_batch_keeps_the_digits_of_single_standard_errors(method):
    samples = example("vmf", 3, 1e12).rvs(60, random_state=0).reshape(5, 12, 3)
    _, covariances = steinman.families()["vmf"].estimate_samples(samples, method)
    alone = [steinman.fit("vmf", X, method=method).stderr["kappa"] for X in samples]
    np.testing.assert_allclose(np.sqrt(covariances[:, -1, -1]), alone, rtol=1e-7)
