"""Users' linear models, against another checkout of steinman.

python benchmarks/linear_models.py PATH
"""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

SETUP = """
import time, numpy as np, scipy.special, sympy as sp, steinman
from steinman import LevelSet, Model, Sphere, Torus, fit
rng = np.random.default_rng(0)
def fisher_bingham(d, n):
    X = rng.standard_normal((n, d)) + 1
    return steinman.families()["fisher-bingham"].model(d), X / np.linalg.norm(X, axis=1)[:, None]
def torus(n):
    a, b = Torus(2).coords
    terms = [f(t) for f in (sp.cos, sp.sin) for t in (a, b, a + b, a - b)]
    c = sp.Matrix(sp.symbols("c:8", real=True))
    return Model(Torus(2), c.dot(terms), [c]), rng.vonmises(0, 1, (n, 2))
def dirichlet(n):
    u, c = (sp.Matrix(sp.symbols(f"{name}:4", real=True)) for name in "uc")
    simplex = LevelSet(sum(u) - 1, u).restrict(*u)
    return Model(simplex, c.dot(u.applyfunc(sp.log)), [c]), rng.dirichlet([2, 3, 4, 5], n)
"""
TIMING = """
def seconds(errors):
    started = time.process_time()
    found = fit(model, X)
    errors and found.stderr
    return time.process_time() - started
print(seconds(False), min(seconds(False) for _ in range(5)), min(seconds(True) for _ in range(3)))
"""
CASES = [
    "fisher_bingham(3, 1000)",
    "fisher_bingham(3, 1_000_000)",
    "fisher_bingham(10, 10_000)",
    "torus(1000)",
    "torus(200_000)",
    "dirichlet(50_000)",
]


def times(checkout, case):
    paths = os.pathsep.join([str(checkout), str(checkout / "plugins")])
    program = f"{SETUP}\nmodel, X = {case}\n{TIMING}"
    quietly = ["-W", "ignore"]  # an older checkout lacks some of the installed plugins
    output = subprocess.check_output(
        [sys.executable, "-P", *quietly, "-c", program], env=os.environ | {"PYTHONPATH": paths}
    )
    return [float(word) for word in output.split()]


print(f"{'time over the other checkout':32}first fit  later fit  with errors")
for case in CASES:
    checkouts = Path(__file__).parents[1], Path(sys.argv[1])
    turns = [[times(checkout, case) for checkout in checkouts] for _ in range(3)]
    pairs = np.min(turns, axis=0).T
    print(f"{case:30}", *(f"{ours / theirs:10.2f}" for ours, theirs in pairs))
