"""How robust fits do with outliers and without: python benchmarks/robustness.py [--samples N]

Each sample has 500 rows of von Mises-Fisher from scipy. With outliers, 50 of them are uniform.
Intervals are those for κ, at 95 %. Times are CPU time, as a multiple of the plain fit's.
"""

import argparse
import time
import warnings

import numpy as np
from scipy import stats

import steinman

ROWS, OUTLIERS = 500, 50
CASES = [(3, 100), (10, 100), (100, 1000)]


def samples(d, kappa, count, outliers):
    rng = np.random.default_rng([d, outliers])
    for _ in range(count):
        points = stats.vonmises_fisher(np.eye(d)[0], kappa).rvs(ROWS, rng)
        points[:outliers] = stats.uniform_direction(d).rvs(outliers, rng)
        yield points


def study(d, kappa, count, outliers, intervals):
    """The estimates of κ by each fit, their times, and how often the robust interval covers."""
    estimates, seconds, covered = {"plain": [], "mle": [], "robust": []}, {}, []
    for number, points in enumerate(samples(d, kappa, count, outliers)):
        for name, options in zip(estimates, [{}, {"method": "mle"}, {"robust": True}], strict=True):
            started = time.process_time()
            fit = steinman.fit("vmf", points, **options)
            seconds[name] = seconds.get(name, 0) + time.process_time() - started
            estimates[name].append(fit.params["kappa"])
        if number < intervals:
            low, high = fit.confint()["kappa"]
            covered.append(low < kappa < high)
    return estimates, seconds["robust"] / seconds["plain"], 100 * np.mean(covered)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--intervals", type=int, default=400, help="samples that get an interval")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", steinman.SteinmanWarning)
    print("  d      κ  outliers  median: plain     mle  robust  s.d. ratio  cover %  time ratio")
    for d, kappa in CASES:
        for outliers in (0, OUTLIERS):
            found, cost, cover = study(d, kappa, arguments.samples, outliers, arguments.intervals)
            plain, mle, robust = map(np.median, found.values())
            spread = np.std(found["robust"]) / np.std(found["plain"])
            print(
                f"{d:3} {kappa:6} {outliers:9} {plain:14.1f} {mle:7.1f} {robust:7.1f}"
                f" {spread:11.3f} {cover:8.1f} {cost:11.0f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
