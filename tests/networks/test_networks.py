import csv
import io
import json
import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from matplotlib.figure import Figure
from scipy import special, stats

import steinman
from benchmarks.networks import dense_solution, pairs_of, simulate
from helpers import assert_same_params, uniform_sphere
from steinman import EstimationError, InputError, Network, SteinmanWarning
from steinman._base.blocks import Budget
from steinman._cli import main
from steinman._families.registry import _registry
from steinman._networks import edges, loss, subgraph
from steinman.testing import check_family

FAMILY = "torus-graph"
X, TRUTH = simulate(8, 600, np.random.default_rng(0))
x = sp.Symbol("x", real=True)
HALF_LINE = steinman.Chart([x]).restrict(x)


def chain(n, d, kappa, rng):
    steps = rng.vonmises(0.3, kappa, (n, d))
    steps[:, 0] = rng.uniform(-np.pi, np.pi, n)
    return np.angle(np.exp(1j * steps.cumsum(axis=1)))


def blocks(fit, m=2):
    d = len(fit.names)
    j, k = np.triu_indices(d, 1)
    return fit.params["Phi"].reshape(d, m, d, m)[j, :, k]


@pytest.mark.parametrize("data", [X, chain(400, 6, 300, np.random.default_rng(1))])
def test_it_solves_the_dense_system(data):
    expected = dense_solution(data)
    found = blocks(steinman.fit(FAMILY, data))
    np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize("kind", ["angles", "vectors", "half-line", "logarithms"])
def test_it_equals_the_model_written_out(kind):
    rng = np.random.default_rng(2)
    network, data = {
        "angles": lambda: (Network(steinman.Torus(1)), X[:, :3]),
        "vectors": lambda: (
            Network(steinman.Sphere(2)),
            uniform_sphere(600, 3, rng).reshape(-1, 6),
        ),
        "half-line": lambda: (Network(HALF_LINE, [x], own=[x**2]), rng.gamma(2, size=(300, 3))),
        "logarithms": lambda: (Network(HALF_LINE, x, own=sp.log(x)), rng.gamma(3, size=(300, 3))),
    }[kind]()
    weights = rng.integers(0, 4, len(data))
    fit = steinman.fit(network, data, weights=weights)
    with steinman._base.errors.quietly():  # random data need not give a finite integral
        written = steinman.fit(network.model(data.shape[1]), data, weights=weights)
        assert_same_params(fit.params, written.params, 1e-7)
        assert_same_params(fit.stderr, written.stderr, 1e-6)


def test_a_gaussian_network_has_the_sample_precision():
    data = np.random.default_rng(3).normal(size=(200, 4)).cumsum(axis=1) * [1, 1e3, 1e-3, 1] + 7
    fit = steinman.fit(Network(steinman.Chart([x]), own=[x**2]), data)
    precision = np.linalg.inv(np.cov(data.T, bias=True))
    found = -fit.params["Phi"] - 2 * np.diag(fit.params["b"][:, 1])
    np.testing.assert_allclose(found, precision, rtol=1e-4)


def test_weights_are_repeated_rows():
    counts = np.random.default_rng(4).integers(0, 3, len(X))
    weighted = steinman.fit(FAMILY, X, weights=counts).edges()
    repeated = steinman.fit(
        FAMILY, np.repeat(X, counts, axis=0)[np.argsort(np.sin(range(counts.sum())))]
    )
    np.testing.assert_allclose(weighted.statistic, repeated._edges(None).statistic, rtol=1e-7)


def test_edges_are_found_and_absent_ones_hold_the_level():
    rng, absent = np.random.default_rng(5), []
    for _ in range(4):
        data, truth = simulate(24, 840, rng, sweeps=10)
        fit = steinman.fit(FAMILY, data)
        every = fit.edges()
        assert pairs_of(fit.edges(fdr=0.05)) >= truth
        np.testing.assert_allclose(every.qvalue, stats.false_discovery_control(every.pvalue))
        absent += [edge.pvalue for edge in every if (edge.i, edge.j) not in truth]
    assert abs(np.mean(np.array(absent) < 0.05) - 0.05) < 4 * np.sqrt(0.05 * 0.95 / len(absent))


def test_dependent_rows_hold_the_level_only_when_declared():
    rng = np.random.default_rng(6)
    data = np.repeat(rng.uniform(-np.pi, np.pi, (700, 12)), 5, axis=0)
    data += rng.normal(0, 0.05, data.shape)
    with pytest.warns(SteinmanWarning, match="serial=True"):
        assert np.mean(steinman.fit(FAMILY, data).edges().pvalue < 0.05) > 0.5
    for options in ({"serial": True}, {"clusters": np.arange(3500) // 5}):
        pvalues = steinman.fit(FAMILY, data, **options).edges().pvalue
        assert np.mean(pvalues < 0.05) < 0.13
        assert 0.35 < pvalues.mean() < 0.65
        few = {key: value if key == "serial" else value[:400] for key, value in options.items()}
        with pytest.warns(SteinmanWarning, match="too few rows.*penalty"):
            steinman.fit(FAMILY, data[:400], **few).edges()
    with pytest.raises(EstimationError, match=r"5 or more clusters.*penalty"):
        steinman.fit(FAMILY, X, clusters=np.arange(600) % 4).edges()


def test_the_lasso_meets_the_conditions_of_a_minimum():
    penalty, fit = 0.12, steinman.fit(FAMILY, X, penalty=0.12)
    t, slope = (np.stack(pair, 2) for pair in ((np.cos(X), np.sin(X)), (-np.sin(X), np.cos(X))))
    h = fit.params["b"] + (t.reshape(600, -1) @ fit.params["Phi"]).reshape(t.shape)
    residual = slope * (slope * h).sum(axis=2, keepdims=True) - t
    np.testing.assert_allclose(residual.mean(axis=0), 0, atol=1e-6)
    crossed = np.einsum("nja,nkb->jkab", residual, t) / 600
    gradient = (crossed + crossed.transpose(1, 0, 3, 2))[np.triu_indices(8, 1)]
    Phi = blocks(fit)
    norms = np.linalg.norm(Phi, axis=(1, 2), keepdims=True)
    kept = norms.ravel() > 0
    assert 0 < kept.sum() == len(fit.edges()) < len(kept)
    np.testing.assert_allclose(gradient[kept], -penalty * Phi[kept] / norms[kept], atol=1e-6)
    assert np.linalg.norm(gradient[~kept], axis=(1, 2)).max() <= penalty
    assert fit.edges().dtype.names == ("i", "j", "strength")
    with pytest.raises(EstimationError, match="penalty has no standard errors"):
        _ = fit.stderr
    with pytest.raises(InputError, match="no p-values"):
        fit.edges(fdr=0.05)


def test_the_chosen_penalty_finds_a_chain_with_fewer_rows_than_unknowns():
    data = chain(150, 40, 2, np.random.default_rng(7))
    with pytest.raises(InputError, match=r"too few rows.*penalty"):
        steinman.fit(FAMILY, data)
    fit = steinman.fit(FAMILY, data, penalty="auto")
    truth = {(j, j + 1) for j in range(39)}
    assert truth <= pairs_of(fit.edges())
    assert len(fit.edges()) <= 43
    # Refitted, an edge is not shrunk from its true κ√2.
    assert np.median(fit.edges().strength) == pytest.approx(2 * np.sqrt(2), rel=0.2)


def test_a_series_is_held_out_in_blocks():
    data = np.repeat(np.random.default_rng(8).uniform(-3.14, 3.14, (100, 8)), 8, axis=0)
    data += np.random.default_rng(9).normal(0, 0.05, data.shape)
    with pytest.warns(SteinmanWarning, match="serial=True"):
        assert len(steinman.fit(FAMILY, data, penalty="auto").edges()) > 20
    assert len(steinman.fit(FAMILY, data, penalty="auto", serial=True).edges()) < 4
    labels = np.arange(800) // 8
    assert len(steinman.fit(FAMILY, data, penalty="auto", clusters=labels).edges()) < 4


@pytest.mark.parametrize("options", [{}, {"serial": True}, {"penalty": 0.15}])
def test_streaming_a_memory_map_changes_nothing(options, tmp_path, monkeypatch):
    whole = steinman.fit(FAMILY, X, **options)
    expected = whole.edges()
    np.save(tmp_path / "x.npy", X)
    monkeypatch.setattr(loss, "PROGRAM", Budget(0, least=250))
    for module in (loss, subgraph, edges):
        monkeypatch.setattr(module, "MEMORY", Budget(0, least=5))
    fit = steinman.fit(FAMILY, np.load(tmp_path / "x.npy", mmap_mode="r"), **options)
    assert_same_params(fit.params, whole.params, 1e-5)
    np.testing.assert_allclose(fit.edges().tolist(), expected.tolist(), atol=1e-5)


def test_a_cluster_gives_the_same_fit():
    da, distributed = pytest.importorskip("dask.array"), pytest.importorskip("distributed")
    weights = np.r_[np.zeros(200), np.ones(400)]
    lazy = da.from_array(X[..., None], chunks=(200, 8, 1)), da.from_array(weights, chunks=200)
    cluster = distributed.LocalCluster(
        1, threads_per_worker=2, processes=False, dashboard_address=None
    )
    with cluster, distributed.Client(cluster):
        fit = steinman.fit(FAMILY, lazy[0], weights=lazy[1])
        sent = pickle.loads(pickle.dumps(fit))
        sparse = steinman.fit(FAMILY, lazy[0], penalty=0.15)
    whole = steinman.fit(FAMILY, X[200:])
    assert_same_params(fit.params, whole.params, 1e-7)
    np.testing.assert_allclose(sent.edges().statistic, whole.edges().statistic, rtol=1e-7)
    assert_same_params(sparse.params, steinman.fit(FAMILY, X, penalty=0.15).params, 1e-5)


@pytest.mark.parametrize("penalty", [None, 0.1, "auto"])
@pytest.mark.parametrize(
    ("column", "message"),
    [
        (np.full(600, 0.7), "bad are constant"),
        (np.zeros(600), "bad are constant"),
        (np.pi * (X[:, 0] > 0), "bad are constant, or too few"),
        (X[:, 2], "c and bad are identical"),
        ((1 - X[:, 1]).round(4), "b and bad are identical"),
    ],
)
def test_a_bad_channel_is_named(column, message, penalty):
    frame = pd.DataFrame(X[:, :3], columns=list("abc")).assign(bad=column)
    with pytest.raises(InputError, match=message):
        steinman.fit(FAMILY, frame, penalty=penalty)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: steinman.fit(FAMILY, X[:5], penalty="auto"), "too few rows"),
        (lambda: steinman.fit(FAMILY, X[:14], penalty=1e-3), "too few"),
        (lambda: steinman.fit(FAMILY, np.tile(X[:12], (20, 1))), "too few of them are distinct"),
        (lambda: steinman.fit(FAMILY, X, weights=np.full(600, 1 / 600)).edges(), "repeated rows"),
        (lambda: Network(steinman.Sphere), "the class Sphere"),
        (lambda: steinman.fit(FAMILY, X, penalty=-1), "penalty must be"),
        (lambda: steinman.fit(FAMILY, X, penalty=True), "penalty must be"),
        (lambda: steinman.fit(FAMILY, X, penalty=1, method="mle"), "own method"),
        (lambda: steinman.fit(FAMILY, X, penalty=1, robust=True), "own method"),
        (lambda: steinman.fit("sine", X, penalty=1), "no option 'penalty'"),
        (lambda: steinman.fit(FAMILY, np.where(X[7, 3] == X, np.nan, X)), "Row 7 .* node 3"),
        (lambda: steinman.fit(FAMILY, X.reshape(600, 4, 2)), "need shape"),
        (lambda: steinman.fit(Network(steinman.Sphere(2)), X), "width 8"),
        (lambda: Network(HALF_LINE, [x, 2 * x + 1]), "cannot be told apart"),
        (lambda: Network(HALF_LINE, [abs(x - 1)]), "smooth"),
        (lambda: steinman.distribution(FAMILY, b=np.zeros((2, 2)), Phi=np.eye(4)), "zero 2×2"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(steinman.SteinmanError, match=message):
        call()


def test_draws_of_a_chain_have_von_mises_steps():
    kappa, Phi = 4, np.kron(np.eye(5, k=1) + np.eye(5, k=-1), 4 * np.eye(2))
    draws = steinman.distribution(FAMILY, Phi=Phi, b=np.zeros((5, 2))).rvs(2000, random_state=0)
    for step in np.diff(draws).T:
        assert stats.kstest(np.angle(np.exp(1j * step)), stats.vonmises(kappa).cdf).pvalue > 1e-4
    ends, mean = np.cos(draws[:, 0] - draws[:, 4]), (special.i1(kappa) / special.i0(kappa)) ** 4
    assert abs(ends.mean() - mean) < 4 * stats.sem(ends)


def test_chains_run_until_they_have_climbed_a_sharp_mode():
    b, B = np.array([[-2005, -3195], [3097, 5562]]), np.array([[3819, 5967], [-2241, -7361]])
    sharp = steinman.distribution(FAMILY, b=b, Phi=np.block([[0 * B, B], [B.T, 0 * B]]))
    values = sharp.logpdf(sharp.rvs(1000, random_state=0))
    # Below a Gaussian mode in two dimensions, the log-density has a standard exponential law.
    assert stats.kstest(values.max() - values, stats.expon.cdf).pvalue > 1e-4
    assert abs(values.max() - values.mean() - 1) < 4 / np.sqrt(1000)


def test_unit_vectors_are_drawn_and_refitted():
    network, Phi = (
        Network(steinman.Sphere(2)),
        np.kron([[0, 2, 0], [2, 0, 0], [0, 0, 0]], np.eye(3)),
    )
    draws = steinman.distribution(network, b=np.zeros((3, 3)), Phi=Phi).rvs(1000, random_state=0)
    cosines = (draws[:, :3] * draws[:, 3:6]).sum(axis=1)
    assert abs(cosines.mean() - (1 / np.tanh(2) - 1 / 2)) < 4 * stats.sem(cosines)
    fit = steinman.fit(network, draws.reshape(1000, 3, 3))
    assert pairs_of(fit.edges(fdr=0.001)) == {(0, 1)}
    with pytest.raises(InputError, match="pass model="):
        steinman.load(io.StringIO(fit.to_json()))
    assert steinman.load(io.StringIO(fit.to_json()), model=network).summary() == fit.summary()


@pytest.mark.parametrize("options", [{"serial": True}, {"penalty": "auto"}])
def test_a_saved_fit_keeps_its_edges(options):
    fit = steinman.fit(FAMILY, X, **options)
    loaded = steinman.load(io.StringIO(fit.to_json()))
    assert loaded.edges().tolist() == fit.edges().tolist()
    assert (loaded.summary(), loaded.to_json()) == (fit.summary(), fit.to_json())
    record = json.loads(fit.to_json())
    record["network"]["names"].pop()
    with pytest.raises(InputError, match="damaged"):
        steinman.load(io.StringIO(json.dumps(record)))


def test_the_command_line(tmp_path, capsys):
    names = ["=1+1", "$a_{$", "<b>", "Ω", *"efgh"]
    file, table, plot = (str(tmp_path / name) for name in ("x.csv", "edges.csv", "plot.svg"))
    pd.DataFrame(X, columns=names).to_csv(file, index=False)
    command = ["fit", FAMILY, file, "--radians", "--edges", table]
    assert main([*command, "--penalty", "auto", "--plot", plot]) == 0
    assert "chosen on held-out rows" in capsys.readouterr().out
    with open(table, encoding="utf-8-sig", newline="") as opened:
        found = {(row["source"], row["target"]) for row in csv.DictReader(opened)}
    names[0] = "'=1+1"
    assert found >= {(names[i], names[j]) for i, j in TRUTH}
    assert main(command) == 0
    assert len(pd.read_csv(table).qvalue) == 28
    assert main([*command[:-1], file]) == main(["fit", "sine", *command[2:]]) == 2


def test_the_summary_is_short_and_the_plot_has_the_edges():
    data, _ = simulate(40, 700, np.random.default_rng(9), sweeps=5)
    fit = steinman.fit(FAMILY, pd.DataFrame(data).add_prefix("<ch>"))
    strongest = max(fit.edges(fdr=0.05), key=lambda edge: edge.strength)
    assert f"<ch>{strongest.i} – <ch>{strongest.j}" in fit.summary()
    assert len(fit.summary().splitlines()) < 30
    assert "<ch>" not in fit._repr_html_()
    _, graph = fit.plot(ax=Figure().add_subplot()).child_axes
    assert len(graph.collections[0].get_segments()) == len(fit.edges(fdr=0.05))
    with pytest.raises(InputError, match="term by term"):
        _ = fit.log_likelihood


def test_an_older_plugin_keeps_its_names():
    class Older(type(steinman.families()["vmf"])):
        name, options = FAMILY, ("penalty",)

        def estimate(self, data, method, penalty=0):
            return {"mu": np.array([0.0, 0, 1]), "kappa": penalty}

    try:
        steinman.register(Older())
        assert steinman.fit(FAMILY, np.eye(3), penalty=3).params["kappa"] == 3
    finally:
        _registry.cache_clear()


def test_listing_the_families_loads_no_sympy():
    code = "import steinman, sys; steinman.families(); assert 'sympy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_family_keeps_the_contract():
    check_family(FAMILY, [2])


def test_the_example():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples/network.py"))
    assert example["locked"].all()
    assert pairs_of(example["edges"]) == {(j, j + 1) for j in range(7)}
