"""Von Mises-Fisher mixtures beside plain NumPy, GaussianMixture and chemomae's VMFMixture.

Run it with OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1. Times are of the processor. chemomae is left
out unless it is installed.
"""

import argparse
import time
from importlib.util import find_spec

import numpy as np
from peer_timing import peak_megabytes
from scipy.special import ive
from sklearn.metrics.cluster import contingency_matrix
from sklearn.mixture import GaussianMixture

import steinman
from steinman._data.sample import Rows
from steinman._estimation.spec import make_spec
from steinman._families.bound import bind
from steinman._mixtures.solver import MixtureSolver

HAS_CHEMOMAE = find_spec("chemomae") is not None
REPEATS = 9
# A cluster is recovered if one component holds this share of it, and is that pure.
MATCH = 0.95


def clusters(n, d, count, seed, kappas):
    """Rows, their labels and the true parameters. Sizes fall evenly in ratio, by 30 in all."""
    rng = np.random.default_rng(seed)
    mu, weights = rng.normal(size=(count, d)), np.geomspace(30, 1, count)
    mu /= np.linalg.norm(mu, axis=1, keepdims=True)
    truth = {"weights": weights / weights.sum(), "mu": mu, "kappa": rng.uniform(*kappas, count)}
    labels, X = rng.choice(count, n, p=truth["weights"]), np.empty((n, d))
    for k, part in enumerate(
        steinman.distribution(steinman.Mixture("vmf", count), truth).components
    ):
        X[labels == k] = part.rvs(np.count_nonzero(labels == k), rng)
    return X, labels, truth


def timed(call):
    before = time.process_time()
    answer = call()
    return time.process_time() - before, answer


def recovery(runs):
    print("| method | runs with all 20 clusters | CPU s a run |\n|---|---|---|")
    results = {}
    for seed in range(runs):
        X, labels, _ = clusters(20_000, 384, 20, seed, (200, 600))
        for name, method in clusterers(X, seed).items():
            seconds, found = timed(method)
            table = contingency_matrix(labels, found)
            sizes = np.maximum(table.sum(axis=1, keepdims=True), table.sum(axis=0))
            results.setdefault(name, []).append(((table >= MATCH * sizes).sum() == 20, seconds))
    for name, values in results.items():
        recovered, seconds = np.transpose(values)
        print(f"| {name} | {recovered.sum():.0f} of {runs} | {seconds.mean():.1f} |")


def clusterers(X, seed):
    gaussians = GaussianMixture(20, covariance_type="spherical", n_init=5, random_state=seed)
    mixture = steinman.Mixture("vmf", 20)
    methods = {
        "steinman": lambda: steinman.fit(mixture, X, random_state=seed).predict(),
        "`GaussianMixture`, 5 starts": lambda: gaussians.fit_predict(X),
    }
    if HAS_CHEMOMAE:
        import torch
        from chemomae.clustering import VMFMixture

        rows, peer = torch.from_numpy(X).float(), VMFMixture(20, device="cpu", random_state=seed)
        methods["chemomae, its one start"] = lambda: peer.fit(rows).predict(rows).numpy()
    return methods


def our_step(X, truth):
    bound, count = bind("vmf", X.shape[1]), len(truth["mu"])
    data = Rows(bound.manifold, X)
    em = MixtureSolver(
        make_spec(bound, "mle"), None, data, count, np.random.default_rng(0)
    )._on_all()
    parts = [{"mu": mu, "kappa": k} for mu, k in zip(truth["mu"], truth["kappa"], strict=True)]
    state = em.state(truth["weights"], parts)
    return lambda: em.maximise(em.expect((1.0, state)), parts)


def plain_step(X, truth):
    """In blocks, with no check of the rows, and Banerjee's approximation of κ."""
    (n, d), kappa = X.shape, truth["kappa"]
    rows = 4096 if d < 10 else 1024

    def step():
        offsets = (d / 2 - 1) * np.log(kappa) - np.log(ive(d / 2 - 1, kappa)) - kappa
        offsets, slopes = offsets + np.log(truth["weights"]), kappa[:, None] * truth["mu"]
        masses = sums = likelihood = 0.0
        for block in np.split(X, range(rows, n, rows)):
            joint = slopes @ block.T + offsets[:, None]
            top = joint.max(axis=0)
            shares = np.exp(joint - top)
            total = shares.sum(axis=0)
            shares /= total
            likelihood += (top + np.log(total)).sum()
            masses, sums = masses + shares.sum(axis=1), sums + shares @ block
        length = np.linalg.norm(sums, axis=1) / masses
        return likelihood, length * (d - length**2) / (1 - length**2)

    return step


def gaussian_step(X, truth):
    model = GaussianMixture(len(truth["mu"]), covariance_type="spherical", random_state=0)
    model.fit(X[:2000])
    return lambda: model._m_step(X, model._e_step(X)[1])


def chemomae_step(X, truth, precision):
    import torch
    from chemomae.clustering import VMFMixture

    rows = torch.from_numpy(X).to(getattr(torch, precision))
    model = VMFMixture(len(truth["mu"]), device="cpu", dtype=rows.dtype).fit(rows[:2000])
    chunk = 8192 if X.shape[1] < 10 else 1024  # faster than its default, all the rows at once
    return lambda: model._m_step_from_stats(
        *model._e_step_chunk(rows, chunk, return_gamma=False)[2:]
    )


def iterations():
    for n, d, count, kappas in (100_000, 3, 5, (10, 50)), (20_000, 384, 20, (200, 600)):
        X, _, truth = clusters(n, d, count, 0, kappas)
        steps = {
            "steinman": our_step(X, truth),
            "plain NumPy": plain_step(X, truth),
            "`GaussianMixture`": gaussian_step(X, truth),
        }
        if HAS_CHEMOMAE:
            for precision in ("float32", "float64"):
                steps[f"chemomae, {precision}"] = chemomae_step(X, truth, precision)
        best = np.min([[timed(step)[0] for step in steps.values()] for _ in range(REPEATS)], axis=0)
        cells = (
            f"{name} {1000 * seconds:.1f} ms" for name, seconds in zip(steps, best, strict=True)
        )
        print(f"One iteration, n = {n:,}, d = {d}, K = {count}: {'; '.join(cells)}", flush=True)


def scaling():
    print("| rows | d | K | CPU s a fit | ms an iteration | extra MB |\n" + "|---" * 6 + "|")
    for sizes, d, count, kappas in [
        ((100_000, 1_000_000), 3, 5, (10, 50)),
        ((20_000, 200_000), 384, 20, (200, 600)),
    ]:
        for n in sizes:
            X, _, truth = clusters(n, d, count, 0, kappas)

            def fit(X=X, count=count):
                return steinman.fit(steinman.Mixture("vmf", count), X, random_state=0)

            step = our_step(X, truth)
            each, whole = min(timed(step)[0] for _ in range(REPEATS)), timed(fit)[0]
            memory = peak_megabytes(fit)
            print(f"| {n:,} | {d} | {count} | {whole:.1f} | {1000 * each:.0f} | {memory:.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["recovery", "iterations", "scaling"])
    parser.add_argument("--runs", type=int, default=10)
    args = parser.parse_args()
    parts = {"recovery": lambda: recovery(args.runs), "iterations": iterations, "scaling": scaling}
    for name, part in parts.items():
        if args.only in (None, name):
            part()
            print()


if __name__ == "__main__":
    main()
