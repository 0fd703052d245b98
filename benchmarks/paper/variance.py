"""The variance of the Stein estimator of κ for von Mises-Fisher, against the Cramér-Rao bound."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ive

from .cells import Cell
from .experiments import Concentration
from .simulation import simulate

# Enough rows for the limit to hold well within the Monte Carlo error.
ROWS = 2000


def stein_variance(d: int, kappa: np.ndarray | float) -> np.ndarray:
    """The limit of n·Var(κ̂)."""
    A = _mean_length(d, kappa)
    return kappa * (2 * kappa - (d + 1) * A) / ((d - 1) * A**2)


def cramer_rao(d: int, kappa: np.ndarray | float) -> np.ndarray:
    """The inverse of the Fisher information about κ."""
    A = _mean_length(d, kappa)
    return 1 / (1 - A**2 - (d - 1) * A / kappa)


@dataclass(frozen=True)
class Simulated:
    """n·Var(κ̂) of `stein`, and its ratio to that of `mle` on the same samples."""

    d: int
    kappa: float
    variance: Cell
    ratio: Cell

    @property
    def distances(self) -> tuple[float, float]:
        """How many standard errors the variance and the ratio lie from their limits."""
        limit, bound = stein_variance(self.d, self.kappa), cramer_rao(self.d, self.kappa)
        return (
            float(abs(self.variance.mean - limit) / self.variance.standard_error),
            float(abs(self.ratio.mean - limit / bound) / self.ratio.standard_error),
        )


def simulate_variances(
    points: list[tuple[int, float]], repetitions: int, seed: int, workers: int | None = None
) -> list[Simulated]:
    """One result for each (d, κ)."""
    experiments = [Concentration("vmf", d, kappa, ROWS, ("stein", "mle")) for d, kappa in points]
    outcomes = simulate(experiments, repetitions, (seed,), workers, "Variances")
    results = []
    for (d, kappa), own in zip(points, outcomes, strict=True):
        stein, mle = (
            ROWS * (own["bias", m] - own["bias", m].mean()) ** 2 for m in ("stein", "mle")
        )
        ratio = stein.mean() / mle.mean()
        linearised = ratio + (stein - ratio * mle) / mle.mean()  # the delta method
        results.append(Simulated(d, kappa, Cell.of(stein), Cell.of(linearised)))
    return results


def _mean_length(d: int, kappa: np.ndarray | float) -> np.ndarray:
    return ive(d / 2, kappa) / ive(d / 2 - 1, kappa)
