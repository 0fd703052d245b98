"""Time derivations from a cold start, each in a new process.

    python benchmarks/derivation.py

The first table covers every import, the printed formulas, their LaTeX and the NumPy source. The
second covers the equations and their solution in scalar symbols, and a first fit. The peer is a
process that only imports the same libraries. Times are CPU times, the best of three. The exit
status is 1 if a target is missed.
"""

import resource
import subprocess
import sys
from functools import cache

IMPORTS = "import numpy as np, scipy.special, sympy as sp, steinman\n"
GEOMSTATS = IMPORTS + "from geomstats.geometry.special_orthogonal import SpecialOrthogonal\n"

FORMULAS = """
estimator = steinman.derive({name!r}, d=sp.Symbol("d", integer=True, positive=True))
estimator.latex(), estimator.to_python()
print(len(str(estimator)))
"""
FAMILIES, SECONDS, CHARACTERS = ("vmf", "watson", "fisher-bingham"), 3, 1200

SPHERE = """
model = steinman.families()["fisher-bingham"].model({d})
X = np.random.default_rng(0).standard_normal((1000, {d}))
"""
ROTATIONS = """
space, F = steinman.manifold(SpecialOrthogonal(3)), sp.MatrixSymbol("F", 3, 3)
model = steinman.Model(space, sp.Trace(F.T * space.coords), params=[F])
X = SpecialOrthogonal(3).random_point(1000)
"""
WORK = """
estimator = steinman.derive(model)
estimator.equations, estimator.solution
estimator.fit(X, normalize=True)
"""
CASES = {
    "Fisher-Bingham, d = 3": (IMPORTS, SPHERE.format(d=3), 2),
    "Fisher-Bingham, d = 10 (64 parameters)": (IMPORTS, SPHERE.format(d=10), 10),
    "matrix Fisher on SO(3)": (GEOMSTATS, ROTATIONS, 10),
}


def used() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


@cache
def run(program: str) -> tuple[float, str]:
    """The seconds, and what it printed."""
    times = []
    for _ in range(3):
        start = used()
        output = subprocess.check_output([sys.executable, "-c", program], text=True)
        times.append(used() - start)
    return min(times), output


def main() -> int:
    missed = False
    print("| family | characters | cold start | imports alone | ratio |\n|---|---|---|---|---|")
    for name in FAMILIES:
        (ours, length), (peer, _) = run(IMPORTS + FORMULAS.format(name=name)), run(IMPORTS)
        print(f"| `{name}` | {int(length)} | {ours:.2f} s | {peer:.2f} s | {ours / peer:.1f}× |")
        missed = missed or ours >= SECONDS or int(length) > CHARACTERS
    print("\n| model | cold start | imports alone | ratio | target |\n|---|---|---|---|---|")
    for name, (imports, setup, target) in CASES.items():
        (ours, _), (peer, _) = run(imports + setup + WORK), run(imports)
        print(f"| {name} | {ours:.2f} s | {peer:.2f} s | {ours / peer:.1f}× | < {target} s |")
        missed = missed or ours >= target
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
