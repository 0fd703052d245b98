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
        mu, rho = sp.MatrixSymbol("mu", d, 1), sp.Symbol("rho", real=True)
        log_density = -sp.log(1 + rho**2 - 2 * rho * steinman.dot(mu, sphere.coords)) * d / 2
        domains = {mu: sphere, rho: sp.Interval.Ropen(0, 1)}
        return steinman.Model(sphere, log_density, [mu, rho], domains=domains)

    def first_guess(self, points: Any, weights: Any) -> Any:
        """The mean of this distribution is ρμ."""
        length = np.linalg.norm(mean := weights @ points)
        return {"mu": mean / length, "rho": length} if 0 < length < 1 else None
