"""Fit a billion generated rows on a local Dask cluster whose workers have little memory.

    python benchmarks/billion.py [--rows N]

The peer is Dask's own mean of the same array, which is the cost of generating it.
"""

import argparse
import resource
import time

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import steinman

CHUNK_ROWS = 1_000_000
MU, KAPPA = np.array([0.6, 0, 0.8]), 5


def generate(block_id: tuple[int, int]) -> np.ndarray:
    return steinman.distribution("vmf", mu=MU, kappa=KAPPA).rvs(CHUNK_ROWS, block_id[0])


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=float, default=1e9)
    chunks = ((CHUNK_ROWS,) * max(1, int(parser.parse_args().rows) // CHUNK_ROWS), (3,))
    X = da.map_blocks(generate, chunks=chunks, meta=np.empty((0, 3)))
    cluster = LocalCluster(
        threads_per_worker=1,
        memory_limit="1 GB",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )
    with cluster, Client(cluster) as client:
        print(f"{len(X):,} rows, {X.nbytes / 1e9:.0f} GB, {len(cluster.workers)} workers\n")
        print("| work | time | ratio | worker's peak memory | error in κμ |\n|---|---|---|---|---|")
        start = time.perf_counter()
        fit = steinman.fit("fisher-bingham", X)
        ours = time.perf_counter() - start
        memory = max(client.run(peak_megabytes).values())
        start = time.perf_counter()
        X.mean(axis=0).compute()
        peer = time.perf_counter() - start
    errors = np.abs(fit.params["mu"] - KAPPA * MU)
    error = f"{errors.max():.1e}, {(errors / fit.stderr['mu']).max():.1f} standard errors"
    cost = f"{ours:.0f} s | {ours / peer:.2f}× | {memory:.0f} MB"
    print(f"| fisher-bingham `stein` | {cost} | {error} |")
    print(f"| Dask's `X.mean(axis=0)` | {peer:.0f} s | 1× | | |")


if __name__ == "__main__":
    main()
