"""The speed of networks, the edges that they find, and the level of their tests.

    OMP_NUM_THREADS=1 python -m benchmarks.networks [STUDY ...] [--eeg FILE]

Times are processor seconds. The peak of memory is that of the process, so run a study alone for it.
"""

import argparse
import resource
import time
import warnings
from contextlib import contextmanager

import numpy as np
from scipy.signal import lfilter

import steinman

FAMILY = "torus-graph"


def simulate(d, n, rng, sweeps=30):
    """Angles with about three edges a node, each cos(θj − θk − lag), by exact Gibbs steps."""
    ends = rng.permutation(np.repeat(np.arange(d), 3))[: 3 * d // 2 * 2].reshape(-1, 2)
    edges = {(min(pair), max(pair)) for pair in ends.tolist() if pair[0] != pair[1]}
    coupling = np.zeros((d, d), complex)
    for j, k in sorted(edges):
        coupling[j, k] = rng.uniform(0.5, 1) * np.exp(1j * rng.uniform(-np.pi, np.pi))
    coupling += coupling.conj().T
    z = np.exp(1j * rng.uniform(-np.pi, np.pi, (d, n)))
    for _ in range(sweeps):
        for j in range(d):
            others = np.flatnonzero(coupling[j])
            field = coupling[j, others] @ z[others]
            z[j] = np.exp(1j * rng.vonmises(np.angle(field), np.abs(field)))
    return np.angle(z).T.copy(), edges


def dense_solution(X):
    """The Φ_jk of all pairs, by forming the whole system, one node's share at a time."""
    n, d = X.shape
    t, slope = np.stack([np.cos(X), np.sin(X)], 2), np.stack([-np.sin(X), np.cos(X)], 2)
    first, second = np.triu_indices(d, 1)
    size = 2 * d + 4 * len(first)
    H, c = np.zeros((size, size)), np.zeros(size)
    for j in range(d):
        pairs = np.flatnonzero((first == j) | (second == j))
        places = np.r_[2 * j, 2 * j + 1, (2 * d + 4 * pairs[:, None] + np.arange(4)).ravel()]

        def statistics(own, j=j):
            before = t[:, :j, :, None] * own[:, None, None, :]
            after = own[:, None, :, None] * t[:, j + 1 :, None, :]
            return np.hstack([own, before.reshape(n, -1), after.reshape(n, -1)])

        design = statistics(slope[:, j])
        H[np.ix_(places, places)] += design.T @ design
        c[places] += statistics(t[:, j]).sum(axis=0)
    return np.linalg.solve(H, c)[2 * d :].reshape(-1, 2, 2)


@contextmanager
def timed(what):
    start = time.process_time()
    yield
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"{what}: {time.process_time() - start:.2f} s, peak {peak:.2f} GB", flush=True)


def pairs_of(edges):
    return set(zip(edges.i.tolist(), edges.j.tolist(), strict=True))


def score(edges, truth):
    found = pairs_of(edges)
    print(f"  {len(found & truth)} of {len(truth)} edges, and {len(found - truth)} false")


def small(rng, _):
    X, truth = simulate(24, 840, rng)
    with timed("24 angles, n = 840, all tests; first call, with its imports"):
        steinman.fit(FAMILY, X).edges()
    with timed("again"):
        edges = steinman.fit(FAMILY, X).edges(fdr=0.05)
    score(edges, truth)


def dense(rng, _):
    X = simulate(48, 1000, rng)[0]
    steinman.fit(FAMILY, X[:, :2])
    with timed("48 angles, n = 1000, steinman"):
        Phi = steinman.fit(FAMILY, X).params["Phi"].reshape(48, 2, 48, 2)
    with timed("the dense system"):
        expected = dense_solution(X)
    j, k = np.triu_indices(48, 1)
    print(f"  they differ by {np.abs(Phi[j, :, k] - expected).max():.1e}")


def level(rng, _):
    for d, n, repeats in ((24, 840, 20), (24, 300, 20), (8, 100, 200), (64, 4656, 1)):
        pvalues = []
        for _ in range(repeats):
            X, truth = simulate(d, n, rng, sweeps=15)
            edges = steinman.fit(FAMILY, X).edges()
            pvalues += [edge.pvalue for edge in edges if (edge.i, edge.j) not in truth]
        share = np.mean(np.array(pvalues) < 0.05)
        print(f"{d} angles, n = {n}: {share:.1%} of {len(pvalues)} absent edges rejected")


def series(rng, _):
    """Two chains of phases that drift slowly, and have no edge between them."""
    for d, n in ((8, 500), (8, 2000), (16, 1000), (16, 4000), (32, 4000)):
        pvalues, warned, repeats = [], 0, 4000 // d**2
        for _ in range(repeats):
            steps = lfilter([0.3], [1, -0.9], rng.normal(size=(n, 2, d // 2)), axis=0)
            steps[..., 0] = rng.normal(0.8, 0.3, (n, 2)).cumsum(axis=0)
            X = np.angle(np.exp(1j * steps.cumsum(axis=2))).reshape(n, d)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                edges = steinman.fit(FAMILY, X, serial=True).edges()
            pvalues += list(edges.pvalue[(edges.i < d // 2) & (edges.j >= d // 2)])
            warned += bool(caught)
        share = np.mean(np.array(pvalues) < 0.05)
        print(f"{d} angles, n = {n}: {share:.1%} rejected; {warned} of {repeats} fits warned")


def eeg(_, path):
    if path is None:
        print("eeg: skipped; give --eeg a CSV file of phases in radians")
        return
    X = np.loadtxt(path, delimiter=",", skiprows=1)
    with timed(f"EEG, {X.shape[1]} channels, serial, all tests"):
        steinman.fit(FAMILY, X, serial=True).edges()
    for channels in (X[:, :16], X[:, :: X.shape[1] // 16], X):
        shifted = channels.copy()
        shifted[:, 1::2] = np.roll(shifted[:, 1::2], len(X) // 2, axis=0)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            edges = steinman.fit(FAMILY, shifted, serial=True).edges()
        share = np.mean(edges.pvalue[(edges.i + edges.j) % 2 == 1] < 0.05)
        said = caught[0].message if caught else "No warning."
        print(f"  {shifted.shape[1]} channels, shifted: {share:.1%} rejected across. {said}")


def auto(rng, _):
    X, truth = simulate(300, 2000, rng)
    with timed('300 angles, n = 2000, penalty="auto"'):
        edges = steinman.fit(FAMILY, X, penalty="auto").edges()
    score(edges, truth)


def large(rng, _):
    X, truth = simulate(1000, 5000, rng, sweeps=15)
    with timed("1000 angles, n = 5000, a given penalty"):
        edges = steinman.fit(FAMILY, X, penalty=1.3 * np.sqrt(4 * np.log(1000) / 5000)).edges()
    score(edges, truth)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (small, dense, level, series, eeg, auto, large)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(studies))
    parser.add_argument("--eeg", metavar="FILE")
    arguments = parser.parse_args()
    for name in arguments.studies or studies:
        studies[name](np.random.default_rng(0), arguments.eeg)
