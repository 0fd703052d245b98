"""Accumulators, memory maps and Dask."""

import json
import os
import pickle
import signal
import tracemalloc

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from distributed import Client, LocalCluster
from scipy.stats import vonmises_fisher

import steinman
from helpers import assert_same_params

X = vonmises_fisher([0.6, 0, 0.8], 4).rvs(3000, random_state=0)
WEIGHTS = np.random.default_rng(0).integers(0, 4, len(X))
SPHERE = steinman.Sphere(2)
x, eta = SPHERE.coords, sp.Matrix(sp.symbols("eta:3", real=True))
SOURCES = {
    **{name: name for name in ("vmf", "watson", "fisher-bingham", "bingham", "kent")},
    "polynomial": steinman.Model(SPHERE, eta.dot(x), [eta]),
    "transcendental": steinman.Model(SPHERE, eta.dot(x.applyfunc(sp.sin)) + x[0] ** 2, [eta]),
}


@pytest.fixture(params=SOURCES)
def source(request):
    return SOURCES[request.param]


def accumulate(source, points, weights, seed):
    """In uneven chunks, in a random order, over two accumulators of which one travels."""
    chunks = np.split(np.arange(len(points)), [1, 2, 2, 10, 700, 2000])
    halves = [steinman.accumulator(source, 3), steinman.accumulator(source, 3)]
    for turn, index in enumerate(np.random.default_rng(seed).permutation(len(chunks))):
        rows = chunks[index]
        halves[turn % 2].update(points[rows], weights=None if weights is None else weights[rows])
    return halves[0].merge(pickle.loads(pickle.dumps(halves[1]))).fit()


@pytest.mark.parametrize("seed", [0, 1])
def test_chunks_in_any_order_give_the_one_shot_answer(source, seed):
    merged, whole = accumulate(source, X, WEIGHTS, seed), steinman.fit(source, X, weights=WEIGHTS)
    assert merged.n == whole.n
    assert_same_params(merged.params, whole.params, 1e-9)


def test_concentrated_data_keep_their_digits():
    offsets = 3e-8 * np.random.default_rng(0).standard_normal((3000, 2))
    frame = np.array([[0.8, 0, -0.6], [0, 1, 0], [0.6, 0, 0.8]])
    points = offsets @ frame[:2] + frame[2] * (1 - (offsets**2).sum(axis=1, keepdims=True) / 2)
    kappa, model = 2 / offsets.var(axis=0).sum(), SOURCES["polynomial"]
    for fit in (steinman.fit(model, points), accumulate(model, points, None, 0)):
        assert np.linalg.norm(fit.params["eta"]) == pytest.approx(kappa, rel=1e-6)
    assert steinman.fit(model, points).stderr["eta"][2] == pytest.approx(
        0.8 * kappa / 3000**0.5, 0.1
    )
    assert accumulate("vmf", points, None, 0).params["kappa"] == pytest.approx(kappa, rel=1e-6)


@pytest.mark.parametrize("name", ["vmf", "fisher-bingham", "polynomial"])
def test_an_accumulated_fit_has_standard_errors_but_no_likelihood(name):
    merged, whole = accumulate(SOURCES[name], X, None, 0), steinman.fit(SOURCES[name], X)
    assert_same_params(merged.stderr, whole.stderr, 0.15)
    assert "assume that the model is true" in merged.summary()
    with pytest.raises(steinman.EstimationError, match="holds no rows"):
        _ = merged.log_likelihood


def test_the_method_can_be_chosen_at_the_end():
    stats = steinman.accumulator("vmf", 3).update(X)
    assert stats.fit(method="mle").params["kappa"] == pytest.approx(vonmises_fisher.fit(X)[1])


def test_a_refused_chunk_changes_nothing():
    stats = steinman.accumulator("vmf", 3).update(X)
    with pytest.raises(steinman.InputError, match="Row 3000"):
        stats.update(np.vstack([X, [[0, 0, 5]]]))
    assert stats.n == len(X)
    assert_same_params(stats.fit().params, steinman.fit("vmf", X).params)


def test_misuse_is_named():
    with pytest.raises(steinman.InputError, match="no rows yet"):
        steinman.accumulator("vmf", 3).fit()
    with pytest.raises(steinman.InputError, match="Pass d"):
        steinman.accumulator("vmf")
    for other in (steinman.accumulator("vmf", 4), steinman.accumulator("watson", 3)):
        with pytest.raises(steinman.InputError, match="Cannot merge"):
            steinman.accumulator("vmf", 3).merge(other)
    with pytest.raises(steinman.InputError, match="Cannot merge"):
        steinman.accumulator(SOURCES["polynomial"]).merge(
            steinman.accumulator(SOURCES["transcendental"])
        )
    with pytest.raises(steinman.InputError, match="linear in its parameters"):
        steinman.accumulator(steinman.Model(SPHERE, eta[0] ** 3 * x[0], [eta[0]])).update(X)


@pytest.mark.parametrize("name", ["vmf", "fisher-bingham", "polynomial"])
def test_a_float32_memory_map_is_never_copied(name, tmp_path):
    np.save(tmp_path / "many.npy", np.tile(X.astype(np.float32), (400, 1)))
    mapped = np.load(tmp_path / "many.npy", mmap_mode="r")
    expected = steinman.fit(SOURCES[name], X.astype(np.float32).astype(float)).params
    tracemalloc.start()
    fit = steinman.fit(SOURCES[name], mapped)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < mapped.nbytes / 2
    assert_same_params(fit.params, expected)


def test_dask_arrays_and_dataframes(source):
    expected = steinman.fit(source, X, weights=WEIGHTS).params
    array = da.from_array(X, chunks=(170, 2))
    frame = dd.from_pandas(pd.DataFrame(X, columns=list("xyz")).assign(w=WEIGHTS), npartitions=3)
    points = frame[list("xyz")]
    for data, weights in (
        (array, WEIGHTS),
        (array, da.from_array(WEIGHTS, chunks=1000)),
        (points, frame["w"]),
        (points, WEIGHTS),
        (points.to_dask_array(), frame["w"].to_dask_array()),
    ):
        assert_same_params(steinman.fit(source, data, weights=weights).params, expected)


def test_a_bad_row_is_placed_in_its_chunk():
    with pytest.raises(steinman.InputError, match="In chunk 3: Row 0 has length 5"):
        steinman.fit("vmf", da.from_array(np.vstack([X, [[0, 0, 5]]]), chunks=(1000, 3)))


def test_a_cluster_gives_the_same_answer_when_a_worker_is_killed(tmp_path, monkeypatch):
    marker, client_pid = tmp_path / "killed", os.getpid()

    def kill_own_worker_once(block, block_id=None):
        if block_id[0] == 17 and os.getpid() != client_pid and not marker.exists():
            marker.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    array = da.from_array(X, chunks=(100, 3))
    fragile = array.map_blocks(kill_own_worker_once, meta=X[:0])
    # The survivor may call the dead worker, and by default would keep trying for 30 seconds.
    monkeypatch.setitem(dask.config.config["distributed"]["comm"]["timeouts"], "connect", "5s")
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=tmp_path,
    )
    with cluster, Client(cluster) as client:
        workers = set(client.run(os.getpid).values())
        survived = steinman.fit("fisher-bingham", fragile)
        own_model = steinman.fit(SOURCES["polynomial"], array)
        many = vonmises_fisher([0.6, 0, 0.8], 4).rvs(25_000, random_state=1)
        by_passes = steinman.fit(SOURCES["polynomial"], da.from_array(many, 13_000), method="mle")
    direction, kappa = vonmises_fisher.fit(many)
    assert_same_params(by_passes.params, {"eta": kappa * direction}, 1e-6)
    assert int(marker.read_text()) in workers
    assert survived.n == len(X)
    assert_same_params(survived.params, steinman.fit("fisher-bingham", X).params)
    assert_same_params(own_model.params, steinman.fit(SOURCES["polynomial"], X).params)


def test_an_accumulator_reports_in_the_angles_that_were_read(tmp_path):
    path = tmp_path / "sites.csv"
    path.write_text("dec,inc\n" + "10,50\n20,55\n15,45\n5,52\n12,61\n" * 2)
    read = steinman.read(path, unit="gon")
    whole = json.loads(steinman.fit("vmf", read).to_json())
    merged = steinman.accumulator("vmf", 3).merge(steinman.accumulator("vmf", 3).update(read))
    streamed = json.loads(merged.fit().to_json())
    assert (streamed["coords"], streamed["unit"]) == (whole["coords"], "gon")
    assert streamed["directions"]["mu"]["angles"] == pytest.approx(
        whole["directions"]["mu"]["angles"]
    )
    assert streamed["fisher_statistics"] == pytest.approx(whole["fisher_statistics"])
    assert json.loads(merged.update(read.points).fit().to_json())["coords"] == "cartesian"
