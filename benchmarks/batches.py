"""Many small fits at once: bootstraps, tests of equality, the groups of --by, and a mixture.

    python -m benchmarks.batches [PATTERN]

Times are CPU seconds of a second run, when the model is compiled. Set OMP_NUM_THREADS=1.
"""

import contextlib
import io
import re
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import steinman
from steinman._cli import main as command

POLE = [0.0, 0.6, 0.8]
FAMILIES = {
    "vmf": {"mu": POLE, "kappa": 10},
    "watson": {"mu": POLE, "kappa": 10},
    "bingham": {"A": np.diag([-10.0, -4, 0])},
    "fisher-bingham": {"mu": [0, 2, 3], "A": np.diag([-3.0, -1, 0])},
    "kent": {"kappa": 20, "beta": 5, "mu": [0, 0, 1], "major": [1, 0, 0], "minor": [0, 1, 0]},
    "spherical-cauchy": {"mu": POLE, "rho": 0.7},
    "poisson-kernel": {"mu": POLE, "rho": 0.7},
    "power-spherical": {"mu": POLE, "kappa": 10},
    "angular-gaussian": {"Sigma": np.diag([2.0, 0.7, 0.3])},
    "jones-pewsey": {"mu": POLE, "kappa": 3, "psi": -0.3},
    "esag": {"mu": [1, 2, 4], "gamma": [0.5, -0.3]},
    "projected-normal": {"mu": [1, 2, 2]},
    "wrapped-normal": {"mu": [0.6, 0.8], "sigma": 0.8},
    "dirichlet": {"alpha": [2, 3, 5]},
    "ppi": {"A": [[-4, 1, 0], [1, -3, 0], [0, 0, 0]], "beta": [0.5, 0.5, 1]},
    "sine": {"mu": [1, -1], "kappa": [4, 3], "Lambda": [[0, 1], [1, 0]]},
    "torus-graph": {"b": [[2, 0], [0, 2]], "Phi": np.kron([[0, 1], [1, 0]], np.eye(2))},
    "matrix-fisher": {"F": np.diag([8.0, 4, 2])},
}


def seconds(work, rehearsal=None):
    (rehearsal or work)()
    start = time.process_time()
    work()
    return time.process_time() - start


def simulations(name, method):
    X, Y = steinman.distribution(name, FAMILIES[name]).rvs((2, 50), random_state=1)

    def bootstrap(draws=None):
        fit = steinman.fit(name, X, method=method)
        fit.confint(method="bootstrap", draws=draws, random_state=0)

    def equality(draws=None):
        steinman.equality_test(name, [X, Y], method=method, draws=draws, random_state=0)

    times = [seconds(work, partial(work, 49)) for work in (bootstrap, equality)]
    return "bootstrap {:.2f} s, test of equality {:.2f} s".format(*times)


def groups(method):
    law = steinman.distribution("spherical-cauchy", FAMILIES["spherical-cauchy"])
    X = law.rvs(50_000, random_state=0)

    def fit(path, count):
        table = np.column_stack([X, np.arange(len(X)) // 50])[: 50 * count]
        np.savetxt(path, table, "%.8g", ",", header="x,y,z,site", comments="")
        arguments = ["fit", "spherical-cauchy", str(path), "--by", "site"]
        return partial(command, arguments + (["--method", method] if method else []))

    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        taken = seconds(fit(Path(folder, "all.csv"), 1000), fit(Path(folder, "few.csv"), 10))
    return f"{taken:.2f} s"


def mixture():
    laws = [steinman.distribution("spherical-cauchy", mu=mu, rho=0.8) for mu in np.eye(3)]
    X = np.vstack([law.rvs(n, n) for law, n in zip(laws, (500, 300, 200), strict=True)])
    three = steinman.Mixture("spherical-cauchy", 3)
    return f"{seconds(lambda: steinman.fit(three, X, random_state=0)):.2f} s"


def main(pattern=""):
    cases = {"three components": mixture}
    for method in (None, "mle"):
        label = method or "default"
        cases[f"1000 groups, {label}"] = partial(groups, method)
        cases |= {f"{name}, {label}": partial(simulations, name, method) for name in FAMILIES}
    warnings.simplefilter("ignore", steinman.SteinmanWarning)
    for label, case in cases.items():
        if re.search(pattern, label):
            try:
                print(f"{label:28}{case()}", flush=True)
            except steinman.EstimationError as error:
                print(f"{label:28}{error}")


if __name__ == "__main__":
    main(*sys.argv[1:])
