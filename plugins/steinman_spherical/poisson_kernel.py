"""The Poisson kernel family (Golzy and Markatou, 2020): p(x) ∝ (1 + ρ² − 2ρ μᵀx)^(−d/2)."""

from __future__ import annotations

from typing import Any

import numpy as np

import steinman


class PoissonKernel(steinman.Family):
    name = "poisson-kernel"
    lives_on = "sphere"

    def model(self, d: int) -> steinman.Model:
        import sympy as sp

        sphere = steinman.Sphere(d - 1)
        mu = sp.MatrixSymbol("mu", d, 1)
        rho = sp.Symbol("rho", real=True)
        t = steinman.dot(mu, sphere.coords)
        log_density = -sp.log(1 + rho**2 - 2 * rho * t) * d / 2
        half = sp.S(d) / 2
        log_area = sp.log(2) + half * sp.log(sp.pi) - sp.loggamma(half)
        log_normalizer = log_area - sp.log(1 - rho**2)
        domains = {mu: sphere, rho: sp.Interval.Ropen(0, 1)}
        return steinman.Model(
            sphere, log_density, [mu, rho], domains=domains, log_normalizer=log_normalizer
        )

    def first_guess(self, points: Any, weights: Any) -> Any:
        """The mean of this distribution is ρμ."""
        mean = weights @ points
        rho = np.linalg.norm(mean)
        if not 0 < rho < 1:
            return None
        return {"mu": mean / rho, "rho": rho}
