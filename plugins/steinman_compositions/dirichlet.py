"""The Dirichlet family: p(u) ∝ Π u_i^(α_i − 1), for the Lebesgue measure of all parts but one."""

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
        alpha = sp.Matrix(sp.symbols(f"alpha:{d}", positive=True))
        log_density = (alpha - sp.ones(d, 1)).dot(simplex.coords.applyfunc(sp.log))
        return steinman.Model(simplex, log_density, [alpha], measure="lebesgue")

    def log_normalizer(self, params: Any) -> float:
        return sum(map(math.lgamma, params["alpha"])) - math.lgamma(sum(params["alpha"]))

    def sample(self, params: Any, size: int, rng: np.random.Generator) -> Any:
        return rng.dirichlet(params["alpha"], size)
