"""Coverage and size where rows depend on each other, or are rounded.

python benchmarks/dependence.py [coverage] [tests] [rounded] [--samples N]
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import signal, special, stats

import steinman
from steinman._data.observations import Observations

KAPPA = 5.0
_GRID = np.linspace(-np.pi, np.pi, 4001)
_CDF = stats.vonmises.cdf(_GRID, KAPPA)

Normals = Callable[[np.random.Generator], tuple[np.ndarray, dict[str, Any]]]


def series(n: int, correlation: float) -> Normals:
    """Two stationary autoregressions of standard normals, and the argument that allows for it."""

    def draw(rng: np.random.Generator) -> tuple[np.ndarray, dict[str, Any]]:
        noise = rng.standard_normal((2, n))
        noise[:, 1:] *= np.sqrt(1 - correlation**2)
        return signal.lfilter([1], [1, -correlation], noise), {"serial": True}

    return draw


def clusters(sizes: list[int], correlation: float) -> Normals:
    labels = np.repeat(np.arange(len(sizes)), sizes)

    def draw(rng: np.random.Generator) -> tuple[np.ndarray, dict[str, Any]]:
        shared = np.sqrt(correlation) * rng.standard_normal((2, len(sizes)))[:, labels]
        own = np.sqrt(1 - correlation) * rng.standard_normal((2, len(labels)))
        return shared + own, {"clusters": labels}

    return draw


def on_circle(angles: np.ndarray) -> np.ndarray:
    return np.column_stack([np.cos(angles), np.sin(angles)])


def von_mises(normals: np.ndarray) -> np.ndarray:
    """Points whose marginal law is exactly von Mises, about the first axis."""
    return on_circle(np.interp(special.ndtr(normals[0]), _CDF, _GRID))


def fisher(normals: np.ndarray) -> np.ndarray:
    """The same on the sphere."""
    tail = np.exp(-np.square(normals).sum(axis=0) / 2)
    height = 1 + np.log(tail + (1 - tail) * np.exp(-2 * KAPPA)) / KAPPA
    across = normals / np.linalg.norm(normals, axis=0) * np.sqrt(1 - height**2)
    return np.column_stack([height, *across])


CASES = {
    "series of 500, independent": series(500, 0),
    "series of 500, correlation 0.9": series(500, 0.9),
    "series of 2000, correlation 0.9": series(2000, 0.9),
    "10 clusters of 20, independent": clusters([20] * 10, 0),
    "10 clusters of 20, correlation 0.5": clusters([20] * 10, 0.5),
    "10 clusters of 4 to 40, correlation 0.5": clusters(list(range(4, 41, 4)), 0.5),
}


def covers(fit: steinman.Fit) -> list[bool]:
    (low, high), cone = fit.confint()["kappa"], fit.cone()
    return [np.arccos(cone.center[0]) <= cone.angle, low <= KAPPA <= high]


def show(name: str, outcomes: list[list[Any]]) -> None:
    rates = 100 * np.mean(np.array(outcomes, dtype=float), axis=0)
    cells = ("" if np.isnan(rate) else f"{rate:.1f}" for rate in rates)
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def coverage(samples: int) -> None:
    print("| rows | circle, as if independent: cone | κ | circle: cone | κ | sphere: cone | κ |")
    for name, draw in CASES.items():
        rng, outcomes = np.random.default_rng(0), []
        for _ in range(samples):
            normals, how = draw(rng)
            fits = [(von_mises, {}), (von_mises, how), (fisher, how)]
            found = (covers(steinman.fit("vmf", law(normals), **given)) for law, given in fits)
            outcomes.append([each for pair in found for each in pair])
        show(name, outcomes)


def tests(samples: int) -> None:
    print("| rows | uniformity | equality of `mu` | test of fit |")
    for name, draw in CASES.items():
        rng, outcomes = np.random.default_rng(0), []
        for _ in range(samples):
            (one, how), (other, _) = draw(rng), draw(rng)
            uniform = steinman.uniformity_test(on_circle(np.arctan2(*one)), **how)
            groups = [von_mises(one), von_mises(other)]
            both = how if "serial" in how else {"clusters": [how["clusters"]] * 2}
            equal = steinman.equality_test("vmf", groups, "mu", draws=199, random_state=rng, **both)
            misfit = np.nan
            if "clusters" in how:  # a long series takes most of a second
                misfit = equal.fits[0].gof(random_state=rng).pvalue <= 0.05
            outcomes.append([uniform.pvalue <= 0.05, equal.pvalue <= 0.05, misfit])
        show(name, outcomes)


def rounded(samples: int) -> None:
    print("| sectors | n | midpoints: κ | grouped: cone | κ | test of fit rejects |")
    for count, n in ((8, 100), (8, 1000), (16, 1000)):
        rng, outcomes, width = np.random.default_rng(0), [], 2 * np.pi / count
        for _ in range(samples):
            origin, angles = rng.uniform(0, width), rng.vonmises(0, KAPPA, n)
            points = on_circle(origin + width * np.round((angles - origin) / width))
            with suppress(steinman.EstimationError):
                fit = steinman.fit("vmf", Observations(points, rounded=width))
                plain = covers(steinman.fit("vmf", points, method="mle"))[1]
                outcomes.append([plain, *covers(fit), fit.gof(random_state=rng).pvalue <= 0.05])
        show(f"{count} | {n}", outcomes)


if __name__ == "__main__":
    studies = {study.__name__: study for study in (coverage, tests, rounded)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(studies))
    parser.add_argument("--samples", type=int, default=1000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", steinman.SteinmanWarning)
    for chosen in arguments.studies:
        studies[chosen](arguments.samples)
