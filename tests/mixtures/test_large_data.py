import io
import sys
import tracemalloc

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from scipy import sparse

import steinman
from helpers import assert_same_params
from steinman import InputError, Mixture
from steinman._base import errors

MIXTURE = Mixture("vmf", 3)


@pytest.fixture(scope="module")
def many(draw):
    return draw(6000, 0)


def test_a_cluster_gives_the_answer_of_memory(many, truth):
    weights = np.arange(6000) % 4 * (np.arange(6000) >= 1500)  # the first chunk has none
    expected = steinman.fit(MIXTURE, many, weights=weights, start=truth)
    # Workers are threads, and talk to the scheduler within this process.
    settings = {"processes": False, "protocol": "inproc://", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster):
        X = da.from_array(many, chunks=(1500, 2))
        fit = steinman.fit(MIXTURE, X, weights=weights, start=truth)
        labels, probabilities = fit.predict(X).compute(), fit.predict_proba(X).compute()
    assert_same_params(fit.params, expected.params, 1e-6)
    assert fit.log_likelihood == pytest.approx(expected.log_likelihood)
    np.testing.assert_array_equal(labels, expected.predict(many))
    np.testing.assert_allclose(probabilities, expected.predict_proba(many), atol=1e-5)
    assert_same_params(fit.stderr, expected.stderr, 0.15)  # simulated, as the rows stay behind


def test_a_frame_with_the_same_seed_gives_the_same_fit(many):
    frame = dd.from_pandas(pd.DataFrame(many, columns=["x", "y", "z"]), npartitions=3)
    mixture = Mixture("vmf", 2, background=True)
    fit, expected = (steinman.fit(mixture, X, random_state=0) for X in (frame, many))
    assert_same_params(fit.params, expected.params, 1e-6)


@pytest.mark.parametrize("family", ["vmf", "watson"])
def test_each_iteration_is_one_pass(many, truth, family, monkeypatch):
    from steinman._mixtures.em import EM

    reads, steps, expect = [], [], EM.expect
    monkeypatch.setattr(EM, "expect", lambda *args: steps.append(1) or expect(*args))
    X = da.from_array(many, chunks=3000).map_blocks(lambda x: reads.append(1) or x, meta=many[:0])
    fit = steinman.fit(Mixture(family, 3), X, start=truth)
    assert len(reads) == 2 * (len(steps) + 1)  # one pass checks the rows and draws the pilot
    assert_same_params(fit.params, steinman.fit(Mixture(family, 3), many, start=truth).params, 1e-6)


def test_a_bad_row_is_named_with_its_chunk(many):
    rows = many.copy()
    rows[4001] = np.nan
    with pytest.raises(InputError, match="In chunk 1: Row 1001 holds NaN"):
        steinman.fit(MIXTURE, da.from_array(rows, chunks=3000))
    with pytest.raises(InputError, match="Row 4001 holds NaN"):
        steinman.fit(MIXTURE, rows)


def test_a_memory_map_is_never_copied(many, truth, tmp_path):
    np.save(tmp_path / "rows.npy", np.tile(many, (100, 1)))
    X, expected = (
        np.load(tmp_path / "rows.npy", mmap_mode="r"),
        steinman.fit(MIXTURE, many, start=truth),
    )
    tracemalloc.start()
    fit = steinman.fit(MIXTURE, X, start=truth)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 4
    assert_same_params(fit.params, expected.params, 1e-4)


def test_a_terminal_shows_progress(X, monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(errors, "_PROGRESS_DELAY", 0)
    steinman.fit(Mixture("vmf", 2), X, random_state=0)
    assert "fitting the mixture" in terminal.getvalue()


def documents(n, words):
    """Counts of words from three topics, each of which favours 30 of them."""
    rng, topics = np.random.default_rng(0), np.arange(n) % 6 // 2 * (np.arange(n) % 6 != 2)
    own = 30 * topics[:, None] + rng.integers(30, size=(n, 15))
    columns = np.hstack([own, rng.integers(words, size=(n, 5))]).ravel()
    counts = (np.ones(len(columns), dtype=int), (np.repeat(np.arange(n), 20), columns))
    return sparse.coo_matrix(counts, shape=(n, words)), topics


def test_sparse_rows_give_the_fit_of_dense_ones():
    X, _ = documents(300, 120)
    settings = {"normalize": True, "random_state": 0, "weights": 1 + np.arange(300) % 2}
    fit, dense = (steinman.fit(MIXTURE, rows, **settings) for rows in (X, X.toarray()))
    assert_same_params(fit.params, dense.params, 1e-6)
    np.testing.assert_allclose(fit.predict_proba(X), dense.predict_proba(), atol=1e-9)


def test_sparse_rows_are_never_made_dense():
    X, topics = documents(2400, 20_000)
    tracemalloc.start()
    fit = steinman.fit(MIXTURE, X, normalize=True, random_state=0)
    labels, summary = fit.predict(X), fit.summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2400 * 20_000 / 20
    assert len(set(zip(labels, topics, strict=True))) == len(set(labels)) == 3
    assert "No standard errors" in summary


@pytest.mark.parametrize(
    ("family", "rows", "message"),
    [
        ("watson", np.eye(3), "watson does not take"),
        ("vmf", [[1, 0], [0, 0]], "Row 1 is the zero vector"),
        ("vmf", [[1, 0], [0, 2]], "Row 1 does not have length 1"),
        ("vmf", [[1, 0], [0, np.nan]], "Row 1 holds NaN"),
    ],
)
def test_sparse_rows_are_checked(family, rows, message):
    with pytest.raises(InputError, match=message):
        steinman.fit(Mixture(family, 1), sparse.csr_array(np.array(rows)))


def test_a_family_without_statistics_that_add_is_fitted_by_chunks(many):
    mixture, mu = Mixture("spherical-cauchy", 2), [[0.3, 0, np.sqrt(0.91)], [0, -1, 0]]
    start, rows = {"mu": mu, "rho": [0.7, 0.7], "weights": [0.8, 0.2]}, many[:3000]
    fit = steinman.fit(mixture, da.from_array(rows, chunks=1000), start=start)
    expected = steinman.fit(mixture, rows, start=start)
    assert_same_params(fit.params, expected.params, 1e-4)
    assert fit.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-3)
