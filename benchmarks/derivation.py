"""Time deriving and compiling an estimator from a cold start, each in a new process.

    python benchmarks/derivation.py

The time covers every import, the equations, their solution, and a first fit. The peer is a process
that only imports the same libraries. The exit status is 1 if a target is missed.
"""

import subprocess
import sys
import time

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
IMPORTS = "import numpy as np, scipy.special, sympy as sp, steinman\n"
GEOMSTATS = IMPORTS + "from geomstats.geometry.special_orthogonal import SpecialOrthogonal\n"
CASES = {
    "Fisher-Bingham, d = 3": (IMPORTS, SPHERE.format(d=3), 2),
    "Fisher-Bingham, d = 10 (64 parameters)": (IMPORTS, SPHERE.format(d=10), 10),
    "matrix Fisher on SO(3)": (GEOMSTATS, ROTATIONS, 10),
}


def seconds(program: str) -> float:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", program], check=True)
        times.append(time.perf_counter() - start)
    return min(times)


def main() -> int:
    print("| model | cold start | imports alone | ratio | target |\n|---|---|---|---|---|")
    missed = False
    for name, (imports, setup, target) in CASES.items():
        ours, peer = seconds(imports + setup + WORK), seconds(imports)
        print(f"| {name} | {ours:.2f} s | {peer:.2f} s | {ours / peer:.1f}× | < {target} s |")
        missed = missed or ours >= target
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
