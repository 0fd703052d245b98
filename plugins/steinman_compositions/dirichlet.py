"""The Dirichlet family, as in `scipy.stats.dirichlet`: p(u) ∝ Π uᵢ^(αᵢ − 1), with αᵢ > 0.

The density is for the Lebesgue measure of all parts but one.
"""

from __future__ import annotations

from typing import Any

import numpy as np

import steinman


class Dirichlet(steinman.Family):
    name = "dirichlet"
    lives_on = "simplex"

    def model(self, d: int) -> steinman.Model:
        import sympy as sp

        simplex = steinman.manifold("steinman.simplex", d - 1)
        u = simplex.coords
        alpha = sp.Matrix(sp.symbols(f"alpha:{d}", positive=True))
        log_density = (alpha - sp.ones(d, 1)).dot(u.applyfunc(sp.log))
        log_normalizer = sum(alpha.applyfunc(sp.loggamma)) - sp.loggamma(sum(alpha))
        return steinman.Model(
            simplex, log_density, [alpha], measure="lebesgue", log_normalizer=log_normalizer
        )

    def degrees_of_freedom(self, d: int) -> int:
        return d

    def first_guess(self, points: Any, weights: Any) -> Any:
        """By moments: the variance of a part with the mean m is m (1 − m) / (1 + Σα)."""
        mean = weights @ points
        variance = np.sum(weights @ (points - mean) ** 2)
        excess = mean @ (1 - mean) - variance
        if not (variance > 0 and excess > 0 and mean.min() > 0):
            return None
        return {"alpha": mean * excess / variance}

    def sample(self, params: Any, size: int, rng: np.random.Generator) -> Any:
        return rng.dirichlet(params["alpha"], size)
