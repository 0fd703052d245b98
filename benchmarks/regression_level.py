"""How often `terms()` rejects, at the 5 % level, a covariate that has no effect."""

import warnings

import numpy as np

import steinman

SAMPLES = 400


def level(family, params, method, n):
    rng, pvalues = np.random.default_rng(0), []
    law, regression = steinman.distribution(family, params), steinman.Regression(family)
    for _ in range(SAMPLES):
        try:
            X, z = law.rvs(n, rng), np.linspace(-1, 1, n)
            fit = steinman.fit(regression, X, covariates=z, method=method)
            pvalues.append(fit.terms().pvalue[0])
        except steinman.EstimationError:
            continue
    return f"{100 * np.mean(np.less(pvalues, 0.05)):.1f} % of {len(pvalues)}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", steinman.SteinmanWarning)
    for family, params, method in [
        ("projected-normal", {"mu": [2, 0]}, "mle"),
        ("vmf", {"mu": [0, 0, 1], "kappa": 10}, "mle"),
        ("vmf", {"mu": [0, 0, 1], "kappa": 10}, "stein"),
    ]:
        for n in (10, 30):
            print(f"{family}, {method}, n = {n}: {level(family, params, method, n)}", flush=True)
