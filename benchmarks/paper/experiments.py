"""What one repetition of each table draws, fits and measures."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

import steinman

from .divergence import Divergence
from .simulation import Outcomes, try_fit


@dataclass(frozen=True)
class FisherBingham:
    """A row of Table 1: the errors in μ and A, and in the density."""

    mu: list[float]
    A: list[list[float]]
    n: int
    methods: tuple[str, ...]

    @cached_property
    def truth(self) -> steinman.Distribution:
        return steinman.distribution("fisher-bingham", mu=self.mu, A=self.A)

    def repeat(self, count: int, rng: np.random.Generator) -> Outcomes:
        samples, divergence = self.truth.rvs((count, self.n), rng), Divergence(self.truth)
        d = len(self.mu)
        parameters = d + d * (d + 1) // 2 - 1
        outcomes: Outcomes = {}
        for method in self.methods:
            mu, A, kl, warned = np.full((4, count), np.nan)
            for i, points in enumerate(samples):
                fit, warned[i] = try_fit("fisher-bingham", points, method)
                if fit is not None:
                    mu[i] = np.linalg.norm(fit.params["mu"] - self.mu)
                    A[i] = np.linalg.norm(fit.params["A"] - self.A, ord=2)
                    kl[i] = 2 * self.n * divergence(fit.distribution) / parameters
            outcomes |= _outcomes(method, warned, mu_error=mu, A_error=A, kl=kl)
        return outcomes


@dataclass(frozen=True)
class Concentration:
    """A row of Table 2 or 3: the error in κ, with μ = (1, …, 1)/√d."""

    family: str
    d: int
    kappa: float
    n: int
    methods: tuple[str, ...]

    def repeat(self, count: int, rng: np.random.Generator) -> Outcomes:
        mu = np.full(self.d, self.d**-0.5)
        truth = steinman.distribution(self.family, mu=mu, kappa=self.kappa)
        samples = truth.rvs((count, self.n), rng)
        outcomes: Outcomes = {}
        for method in self.methods:
            error, warned = np.full((2, count), np.nan)
            for i, points in enumerate(samples):
                fit, warned[i] = try_fit(self.family, points, method)
                if fit is not None:
                    error[i] = fit.params["kappa"] - self.kappa
            outcomes |= _outcomes(method, warned, bias=error, mse=error**2)
        return outcomes


def _outcomes(method: str, warned: np.ndarray, **errors: np.ndarray) -> Outcomes:
    """The errors, and two quantities whose means are percentages of the repetitions."""
    missing = np.isnan(list(errors.values())).any(axis=0)
    quantities = {**errors, "missing_percent": 100.0 * missing, "warned_percent": 100 * warned}
    return {(quantity, method): values for quantity, values in quantities.items()}
