"""The Dirichlet family, as in `scipy.stats.dirichlet`: p(u) ∝ Π uᵢ^(αᵢ − 1), with αᵢ > 0.

The density is for the Lebesgue measure of all parts but one.
"""

from __future__ import annotations

import math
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
        return steinman.Model(simplex, log_density, [alpha], measure="lebesgue")

    def degrees_of_freedom(self, d: int) -> int:
        return d

    def log_normalizer(self, params: Any) -> float:
        alpha = params["alpha"]
        return sum(map(math.lgamma, alpha)) - math.lgamma(sum(alpha))

    def sample(self, params: Any, size: int, rng: np.random.Generator) -> Any:
        return rng.dirichlet(params["alpha"], size)
