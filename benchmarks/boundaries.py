"""The default fits on an orthant and the simplex, against the truth and against `mle`.

python -m benchmarks.boundaries
"""

import numpy as np

import steinman

from .literature.boundaries import orthant_graph
from .literature.cases import CASES


def flat(params):
    return np.concatenate([np.ravel(value) for value in params.values()])


def report_graph(samples=20):
    model, truth, draw = orthant_graph(20)
    upper = np.triu_indices(20)
    fits = [steinman.fit(model, draw(1000, np.random.default_rng(seed))) for seed in range(samples)]
    errors = np.array([(fit.params["K"] - truth["K"])[upper] for fit in fits])
    covered = np.abs(errors) < 1.96 * np.array([fit.stderr["K"][upper] for fit in fits])
    print(
        f"graphical model, d = 20: root mean square error {np.sqrt(np.mean(errors**2)):.3f}; "
        f"95 % intervals cover {100 * covered.mean():.1f} %"
    )


def report_variances(name, rows=20_000):
    model, _, draw = CASES[name]()
    X = draw(rows, np.random.default_rng(0))
    stein, mle = (flat(steinman.fit(model, X, method=m).stderr) for m in ("stein", "mle"))
    ratios = (stein / mle) ** 2
    print(f"{name}: {ratios.min():.2f} to {ratios.max():.2f} times the variance of mle")


if __name__ == "__main__":
    report_graph()
    report_variances("logistic-normal")
    report_variances("generalised-dirichlet")
