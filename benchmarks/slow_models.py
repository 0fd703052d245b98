"""Large and awkward models, each of which should take under 10 s of CPU time, summary included.

python -m benchmarks.slow_models [PATTERN]

Each case runs in a new process, so that nothing is compiled yet. The clock starts after the imports
and the drawing of the data, and before the model is written.
"""

import re
import subprocess
import sys
import time
from functools import partial
from importlib import import_module
from itertools import combinations

import numpy as np
import sympy as sp
from scipy.spatial.transform import Rotation

import steinman


def torus_graph(count):
    """Each angle, and each sum and difference of two, with a cosine and a sine of its own."""
    torus = steinman.Torus(count)
    x = list(torus.coords)
    phases = [*x, *(a + sign * b for a, b in combinations(x, 2) for sign in (1, -1))]
    terms = [f(phase) for phase in phases for f in (sp.cos, sp.sin)]
    c = sp.symbols(f"c:{len(terms)}", real=True)
    return steinman.Model(torus, sp.Add(*map(sp.Mul, c, terms)), list(c))


def lkj(size):
    """The LKJ density det(R)^(η − 1), in the correlations above the diagonal."""
    R = sp.Matrix(size, size, lambda i, j: 1 if i == j else _entry("r", i, j))
    minors = [R[:k, :k].det() for k in range(2, size + 1)]
    space = steinman.Chart([R[pair] for pair in combinations(range(size), 2)]).restrict(*minors)
    eta = sp.Symbol("eta", positive=True)
    return steinman.Model(space, (eta - 1) * sp.log(minors[-1]), [eta])


def angular_gaussian_on_planes():
    """det(XᵀSX)⁻² on Gr(4, 2), in the projector XXᵀ."""
    from geomstats.geometry.grassmannian import Grassmannian

    planes = steinman.manifold(Grassmannian(4, 2))
    S = sp.Matrix(4, 4, lambda i, j: 1 if i == j == 3 else _entry("s", i, j))
    B = S * planes.coords
    determinant = (B.trace() ** 2 - (B * B).trace()) / 2
    return steinman.Model(planes, -2 * sp.log(determinant), sorted(S.free_symbols, key=str))


def high_power():
    sphere, g = steinman.Sphere(2), sp.Symbol("g", real=True)
    return steinman.Model(sphere, g * ((sum(sphere.coords) + 2) / 4) ** 50, [g])


def _entry(name, i, j):
    return sp.Symbol(f"{name}{min(i, j)}{max(i, j)}", real=True)


def angles(n, kappa, rng):
    return rng.vonmises(0, kappa, (n, 24)) + rng.vonmises(0, 2 * kappa, (n, 1))


def compositions(n, parts, rng):
    return rng.dirichlet(rng.uniform(1, 5, parts), n)


def directions(rng):
    return steinman.distribution("vmf", mu=np.full(3, 3**-0.5), kappa=3).rvs(500, rng)


def track(rng):
    """A car's heading wanders, while it pitches and rolls by a fifth of a degree."""
    heading = np.cumsum(rng.normal(0, 0.1, 2000))
    turns = np.column_stack([heading, rng.normal(0, 0.003, (2000, 2))])
    return Rotation.from_euler("ZYX", turns).as_matrix()


def fitting(model, draw, **options):
    """A case, which prepares the work to be timed. `model` is a name, or writes a model."""

    def prepare():
        X = draw(np.random.default_rng(0))
        return lambda: steinman.fit(model() if callable(model) else model, X, **options).summary()

    return prepare


def deriving(model):
    def work():
        estimator = steinman.derive(model())
        return str(estimator), estimator.latex(), estimator.to_python(), estimator.solution

    def prepare():
        import_module("geomstats.geometry.grassmannian")
        return work

    return prepare


GRAPH = partial(torus_graph, 24)
CASES = {
    "torus graph, 24 angles, n = 840": fitting(GRAPH, partial(angles, 840, 1)),
    "torus graph, 24 angles, n = 8400": fitting(GRAPH, partial(angles, 8400, 1)),
    "concentrated torus graph, n = 840": fitting(GRAPH, partial(angles, 840, 2000)),
    "dirichlet, 100 parts, n = 1000": fitting("dirichlet", partial(compositions, 1000, 100)),
    "ppi, 30 parts, n = 2000": fitting("ppi", partial(compositions, 2000, 30)),
    "a power of 50, n = 500": fitting(high_power, directions),
    "matrix-fisher, a planar track, n = 2000": fitting("matrix-fisher", track),
    "derive LKJ, 4 × 4": deriving(partial(lkj, 4)),
    "derive the angular Gaussian on Gr(4, 2)": deriving(angular_gaussian_on_planes),
}


def seconds(name):
    work = CASES[name]()
    started = time.process_time()
    work()
    return time.process_time() - started


if __name__ == "__main__":
    for name in CASES:
        if re.search("".join(sys.argv[1:2]), name):
            program = f"from benchmarks.slow_models import seconds; print(seconds({name!r}))"
            taken = float(subprocess.check_output([sys.executable, "-c", program]))
            print(f"{name:45}{taken:6.1f} s  {'' if taken < 10 else 'too slow'}", flush=True)
