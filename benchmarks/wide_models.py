"""A user's spherical Cauchy in many dimensions, against one XᵀX.

python -m benchmarks.wide_models
"""

import time

import numpy as np

import steinman

from .literature import cases, samplers

ROWS = 20_000


def seconds(work):
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


print("spelling      d  writing  first fit, 1000 rows  later fit      XᵀX  ratio    rho")
for spelling in ("matrices", "scalars"):
    for d in (10, 100, 768):
        rng = np.random.default_rng(d)
        X = samplers.spherical_cauchy(samplers.sphere(1, rng, d)[0], 0.7)(ROWS, rng)
        write = (
            cases.cauchy_for_every_d
            if spelling == "matrices"
            else lambda d=d: cases.cauchy_in_scalars(d)
        )
        writing, model = seconds(write)
        first, _ = seconds(lambda model=model, X=X: steinman.fit(model, X[:1000]))
        later, fit = min(
            (seconds(lambda model=model, X=X: steinman.fit(model, X)) for _ in range(3)),
            key=lambda pair: pair[0],
        )
        peer = min(seconds(lambda X=X: X.T @ X)[0] for _ in range(3))
        print(
            f"{spelling:9} {d:5} {writing:8.2f} {first:21.2f} {later:10.3f} {peer:8.3f} "
            f"{later / peer:6.1f} {fit.params['rho']:6.4f}"
        )
