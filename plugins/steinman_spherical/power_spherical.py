"""The power spherical family (De Cao and Aziz, 2020): p(x) ∝ (1 + μᵀx)^κ.

Score matching fails near −μ, where the density is zero. So "stein" takes μ from the mean, and κ
from the test function μᵀx, whose equation says that the mean has the length κ / (κ + d − 1).
"""

from __future__ import annotations

from typing import Any

import numpy as np

import steinman

from ._common.estimation import covariance_of_mean

# Added to 1 + μᵀx, this keeps rounding from making it negative at −μ.
_OFF_ZERO = 1e-15
# The length of the mean cannot be told from 0, or from 1, if it is this close.
_ROUNDING = 1e-14


class PowerSpherical(steinman.Family):
    name = "power-spherical"
    lives_on = "sphere"
    plug_in = ("mu",)

    def model(self, d: int) -> steinman.Model:
        import sympy as sp

        sphere = steinman.Sphere(d - 1)
        mu = sp.MatrixSymbol("mu", d, 1)
        kappa = sp.Symbol("kappa", real=True)
        t = steinman.dot(mu, sphere.coords)
        log_density = kappa * sp.log(1 + _OFF_ZERO + t)
        half = sp.S(d - 1) / 2
        log_gammas = sp.loggamma(kappa + half) - sp.loggamma(kappa + d - 1)
        log_normalizer = (kappa + d - 1) * sp.log(2) + half * sp.log(sp.pi) + log_gammas
        domains = {mu: sphere, kappa: sp.Interval(0, sp.oo)}
        return steinman.Model(
            sphere, log_density, [mu, kappa], domains=domains, log_normalizer=log_normalizer
        )

    def test_functions(self, d: int) -> list[Any]:
        import sympy as sp

        x = steinman.Sphere(d - 1).coords
        mu = sp.MatrixSymbol("mu", d, 1)
        return [steinman.dot(mu, x)]

    def first_guess(self, points: Any, weights: Any) -> Any:
        try:
            return self.solve(np.append(weights @ points, 1), "stein")
        except steinman.EstimationError:
            return None

    def reduce(self, data: steinman.Sample) -> Any:
        """The weighted sum of the rows, followed by the sum of the weights."""
        total = np.zeros(data.d)
        for X, weights in data.blocks():
            total += X.sum(axis=0) if weights is None else weights @ X
        return np.append(total, data.n)

    def solve(self, statistics: Any, method: str, **options: Any) -> Any:
        total, n = statistics[:-1], statistics[-1]
        mean = total / n
        length = float(np.linalg.norm(mean))
        if not _ROUNDING < length < 1 - _ROUNDING:
            why = "cancel, and have no mean direction" if length < 0.5 else "are all the same"
            raise steinman.EstimationError(f"The estimate does not exist: the rows {why}.")
        d = len(mean)
        return {"mu": mean / length, "kappa": (d - 1) * length / (1 - length)}

    def covariance(self, params: Any, data: Any, method: str, **options: Any) -> Any:
        """By the delta method, since the estimate is a function of the mean."""
        if method != "stein":
            return None
        mu, kappa = params["mu"][..., None, :], np.asarray(params["kappa"])[..., None, None]
        dim = mu.shape[-1] - 1
        length = kappa / (kappa + dim)

        def influence(points: Any) -> Any:
            offsets = points - length * mu
            along = offsets @ mu.mT
            on_mu, on_kappa = (offsets - along * mu) / length, along * (kappa + dim) ** 2 / dim
            return np.concatenate([on_mu, on_kappa], axis=-1)

        return covariance_of_mean(data, influence)

    def estimate_samples(self, samples: Any, method: str, **options: Any) -> Any:
        if method != "stein":
            return None
        mean = samples.mean(axis=1)
        length = np.linalg.norm(mean, axis=1)
        length[(length <= _ROUNDING) | (length >= 1 - _ROUNDING)] = np.nan
        kappa = (samples.shape[2] - 1) * length / (1 - length)
        params = {"mu": mean / length[:, None], "kappa": kappa}
        return params, self.covariance(params, samples, method)
