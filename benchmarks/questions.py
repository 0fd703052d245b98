"""The size, power and speed of the tests of uniformity, value, independence and fit.

python benchmarks/questions.py size|power|speed [--samples N] [--only TEXT]
"""

import argparse
import time
import warnings
from functools import partial

import numpy as np
import sympy as sp
from scipy import stats

import steinman

DRAWS = 199  # with which the 5 % level is exact
POLE, EAST = [0, 0, 1], [1, 0]
# The two von Mises laws that fit Fisher's (1993) 76 turtles best.
TURTLES = ((0.837, 1.108, 2.619), (0.163, 4.210, 8.447))
CIRCLE, (z, a, b, k) = steinman.Torus(1), sp.symbols("z a b k", real=True)
REGRESSION = steinman.Model(
    CIRCLE, k * sp.cos(CIRCLE.coords[0]) + (a + b * z) * sp.sin(CIRCLE.coords[0]), [k, a, b],
    covariates=[z],
)  # fmt: skip


def unit(angles):
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def draw(family, **params):
    return steinman.distribution(family, **params).rvs


def von_mises(parts):
    shares, means, kappas = np.transpose(parts)

    def angles(n, rng):
        part = rng.choice(len(shares), n, p=shares / shares.sum())
        return rng.vonmises(means[part], kappas[part])

    return angles


def against_any(X, rng):
    return steinman.uniformity_test(X, "any", draws=DRAWS, random_state=rng).pvalue


def uniformity(d):
    return lambda n, rng: against_any(stats.uniform_direction(d).rvs(n, random_state=rng), rng)


def value(family, name, **params):
    def pvalue(n, rng, rvs=draw(family, **params)):  # noqa: B008
        values = {name: params[name]}
        return steinman.value_test(
            family, rvs(n, rng), values, draws=DRAWS, random_state=rng
        ).pvalue

    return pvalue


def independence(first, second):
    def pvalue(n, rng):
        A, B = first(n, rng), second(n, rng)
        return steinman.independence_test(A, B, draws=DRAWS, random_state=rng).pvalue

    return pvalue


def of_fit(family, **params):
    rvs = draw(family, **params)
    return lambda n, rng: steinman.fit(family, rvs(n, rng)).gof(random_state=rng).pvalue


def of_regression(n, rng):
    covariate = rng.uniform(-1, 1, n)
    angles = rng.vonmises(np.arctan2(2 * covariate, 3), np.hypot(2 * covariate, 3))
    return steinman.fit(REGRESSION, angles, covariates=covariate).gof(random_state=rng).pvalue


def of_rounded(n, rng):
    sectors = np.round(rng.vonmises(1, 3, n) * 4 / np.pi) % 8
    X = steinman.read(45 * sectors[:, None], coords="angle", rounded=45)
    return steinman.fit("vmf", X).gof(random_state=rng).pvalue


def of_clusters(n, rng):
    labels = np.arange(n) % 10
    normal = (rng.normal(size=10)[labels] + rng.normal(size=n)) / np.sqrt(2)
    angles = steinman.distribution("vmf", mu=EAST, kappa=3).ppf(stats.norm.cdf(normal), -np.pi)
    return steinman.fit("vmf", angles, clusters=labels).gof(random_state=rng).pvalue


def true_hypotheses():
    """By name, the least number of rows, and a function that draws a sample and tests it."""
    circle, sphere = draw("vmf", mu=EAST, kappa=2), draw("vmf", mu=POLE, kappa=5)
    frame = {"mu": POLE, "major": [1, 0, 0], "minor": [0, 1, 0]}
    return {
        "uniformity, circle": (10, uniformity(2)),
        "uniformity, sphere": (10, uniformity(3)),
        "value of mu, circle, κ = 1": (10, value("vmf", "mu", mu=EAST, kappa=1)),
        "value of mu, circle, κ = 3": (10, value("vmf", "mu", mu=EAST, kappa=3)),
        "value of mu, sphere, κ = 2": (10, value("vmf", "mu", mu=POLE, kappa=2)),
        "value of mu, sphere, κ = 20": (10, value("vmf", "mu", mu=POLE, kappa=20)),
        "value of kappa, sphere": (10, value("vmf", "kappa", mu=POLE, kappa=5)),
        "value of mu, watson": (10, value("watson", "mu", mu=POLE, kappa=10)),
        "independence, two angles": (10, independence(circle, circle)),
        "independence, sphere and number": (
            10,
            independence(sphere, lambda n, r: r.lognormal(size=n)),
        ),
        "fit, circle": (30, of_fit("vmf", mu=EAST, kappa=2)),
        "fit, sphere": (30, of_fit("vmf", mu=POLE, kappa=10)),
        "fit, kent": (30, of_fit("kent", **frame, kappa=20, beta=6)),
        "fit, watson": (30, of_fit("watson", mu=POLE, kappa=5)),
        "fit, covariate": (30, of_regression),
        "fit, 8 sectors": (100, of_rounded),
        "fit, 10 clusters": (200, of_clusters),
    }


def watson_u2(angles):
    """Watson's U² against uniformity, for samples (B, n)."""
    n = angles.shape[1]
    gaps = np.sort(angles % (2 * np.pi), axis=1) / (2 * np.pi) - (np.arange(n) + 0.5) / n
    return n * gaps.var(axis=1) + 1 / (12 * n)


def size(samples, only):
    for name, (n, pvalue) in true_hypotheses().items():
        if only in name:
            rng = np.random.default_rng(0)
            rate = np.mean([pvalue(n, rng) <= 0.05 for _ in range(samples)])
            print(f"{name:34} n = {n}: {rate:.1%}", flush=True)


def power(samples, only):
    rng, n = np.random.default_rng(0), 40
    critical = np.quantile(watson_u2(rng.uniform(0, 2 * np.pi, (100_000, n))), 0.95)
    for modes, kappa in ((1, 0.6), (2, 3), (3, 10)):
        if only in (name := f"uniformity, {modes} modes"):
            parts = [(1, 2 * np.pi * j / modes, kappa) for j in range(modes)]
            angles = von_mises(parts)((samples, n), rng) + rng.uniform(0, 7, (samples, 1))
            ours = np.mean([against_any(unit(each), rng) <= 0.05 for each in angles])
            print(f"{name}: {ours:.1%}; Watson's U² {np.mean(watson_u2(angles) > critical):.1%}")
    if only in "fit, turtles":
        fits = (steinman.fit("vmf", unit(x)) for x in von_mises(TURTLES)((samples, 76), rng))
        print(
            f"fit, turtles: {np.mean([f.gof(random_state=rng).pvalue <= 0.05 for f in fits]):.1%}"
        )


def speed(samples, only):
    X = draw("vmf", mu=POLE, kappa=5)(200, 0)
    tests = {
        "uniformity": lambda: steinman.uniformity_test(X[:100], "any"),
        "independence": lambda: steinman.independence_test(X[:100], X[100:]),
    }
    for family in ("vmf", "kent", "spherical-cauchy", "esag"):
        fit = steinman.fit(family, X[:100])
        values = {next(iter(fit.directions)): POLE}
        tests[f"fit, {family}"] = fit.gof
        tests[f"value, {family}"] = partial(steinman.value_test, family, X[:100], values)
    for name, test in tests.items():
        if only in name:
            start = time.process_time()
            test()
            print(f"{name:24} {time.process_time() - start:.2f} s", flush=True)


if __name__ == "__main__":
    studies = {"size": size, "power": power, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--only", default="")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", steinman.SteinmanWarning)
    studies[arguments.study](arguments.samples, arguments.only)
