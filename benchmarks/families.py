"""The speed of the ten short families: python benchmarks/families.py

The first table is the whole of `steinman fit FAMILY FILE` on 1000 rows, imports and summary
included. The second is a fit of 20,000 rows in 768 dimensions, once compiled, against one XᵀX.
"""

import subprocess
import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np

import steinman

MU = "mu=0.6,0,0.8"
CASES = {
    "spherical-cauchy": [MU, "rho=0.7"],
    "poisson-kernel": [MU, "rho=0.7"],
    "power-spherical": [MU, "kappa=12"],
    "jones-pewsey": [MU, "kappa=2.5", "psi=-0.4"],
    "angular-gaussian": ["Sigma=2.2,0.3,0;0.3,0.6,0.1;0,0.1,0.2"],
    "esag": ["mu=2,1,3", "gamma=0.5,-0.3"],
    "sine": ["mu=1,-2", "kappa=4,6", "Lambda=0,2;2,0"],
    "matrix-fisher": ["F=8,1,0;0,5,2;1,0,3"],
    "dirichlet": ["alpha=2,5,0.8"],
    "ppi": ["A=-6,2,0;2,-4,0;0,0,0", "beta=0.5,1,2"],
}
WIDE = {
    "spherical-cauchy": {"rho": 0.7},
    "poisson-kernel": {"rho": 0.7},
    "power-spherical": {"kappa": 1000},
}


def command(*words):
    line = [sys.executable, "-m", "steinman", *map(str, words)]
    return subprocess.run(line, check=True, capture_output=True, text=True).stdout


def best(work, *arguments):
    return min(timeit.repeat(partial(work, *arguments), number=1, repeat=3))


def main():
    print("| family | `stein` | `mle` |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "points.csv"
        for name, params in CASES.items():
            flags = [f"--param={param}" for param in params]
            path.write_text(command("sample", name, *flags, "-n", 1000, "--seed", 0))
            stein, mle = (best(command, "fit", name, path, "--method", m) for m in ("stein", "mle"))
            print(f"| {name} | {stein:.1f} s | {mle:.1f} s |", flush=True)
    print("\n| family | fit | XᵀX | ratio |\n|---|---|---|---|")
    for name, params in WIDE.items():
        X = steinman.distribution(name, mu=np.full(768, 768**-0.5), **params).rvs(20_000, 0)
        ours, peer = best(steinman.fit, name, X), best(np.matmul, X.T, X)
        print(f"| {name} | {ours:.2f} s | {peer:.2f} s | {ours / peer:.1f} |", flush=True)


if __name__ == "__main__":
    main()
