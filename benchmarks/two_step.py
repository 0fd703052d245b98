"""The variance of "stein" and "two-step" in units of the Cramér-Rao bound, and their coverage.

    python -m benchmarks.two_step [--samples 200] [--rows 1000] [PATTERN]

The figure is the mean of n (θ̂ − θ)ᵀ I (θ̂ − θ) for each parameter.
The exit status is 1 if a target is missed.
"""

import argparse
import re
import warnings
from functools import partial

import numpy as np

import steinman
from steinman._families.bound import bind_to_shape

from .likelihood import TABLE_1
from .literature import cases, samplers
from .literature.trials import standardised_errors

TARGETS = {
    "wrapped-cauchy": 1.3,
    "spherical-cauchy": 1.3,
    "poisson-kernel": 1.3,
    "batschelet": 1.3,
    "projected-normal-with-a-free-covariance": 1.3,
    "bivariate-wrapped-cauchy": 3,
    "two-modes": 3,
    "student": np.inf,
}


def spherical_cauchy():
    truth = {"mu": cases.MU, "rho": 0.6}
    return "spherical-cauchy", truth, samplers.spherical_cauchy(cases.MU, 0.6)


def of_table_1(row):
    truth = {"mu": np.array(row["mu"], float), "A": np.array(row["A"], float)}
    return "fisher-bingham", truth, steinman.distribution("fisher-bingham", truth).rvs


def study(case, samples, rows):
    """For each method the errors of each sample, and their sizes in standard errors."""
    family, truth, draw = case()
    points = draw(samples * rows, np.random.default_rng(0))
    model = bind_to_shape(family, points.shape).compiled
    theta = model.parameters.pack(truth)
    basis = model.parameters.free().tangent_basis(theta)
    information = np.cov(model.score(theta, points.reshape(len(points), -1), basis))
    found = {"stein": [], "two-step": []}
    for X in np.split(points, samples):
        for method, results in found.items():
            try:
                fit = steinman.fit(family, X, method=method)
            except steinman.EstimationError:
                continue
            error = np.linalg.lstsq(basis, model.parameters.pack(fit.params) - theta)[0]
            covered = np.mean(np.abs(standardised_errors(fit, truth)) < 1.96)
            results.append((rows * error @ information @ error / len(error), covered))
    return {method: np.array(results).T for method, results in found.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="")
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--rows", type=int, default=1000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", steinman.SteinmanWarning)
    named = {name: cases.CASES[name] for name in TARGETS} | {"spherical-cauchy": spherical_cauchy}
    named |= {f"table-1, case {row['case']}": partial(of_table_1, row) for row in TABLE_1["rows"]}
    print("| model | `stein` | `two-step` | intervals cover | fitted |\n|---|---|---|---|---|")
    is_missed = False
    for name in filter(partial(re.search, arguments.pattern), named):
        found = study(named[name], arguments.samples, arguments.rows)
        (plain, _), (errors, covered) = found.values()
        spread = errors.std() / len(errors) ** 0.5
        print(
            f"| {name} | {plain.mean():.2f} | {errors.mean():.2f} ± {spread:.2f} "
            f"| {100 * covered.mean():.1f} % | {len(plain)}, {len(errors)} |",
            flush=True,
        )
        is_missed |= errors.mean() > TARGETS.get(name, 1.1 * plain.mean())
    return is_missed


if __name__ == "__main__":
    raise SystemExit(bool(main()))
