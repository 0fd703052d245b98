"""The polynomially tilted pairwise interaction family (Scealy and Wood, 2023).

p(u) ∝ exp(uᵀAu) Π u_i^β_i, with β_i > −1, for the Lebesgue measure of all parts but one. A is
symmetric, and its last row and column are zero, so the most abundant part is best put last.
"""

from __future__ import annotations

from typing import Any

import numpy as np

import steinman


class Ppi(steinman.Family):
    name = "ppi"
    lives_on = "simplex"

    def model(self, d: int) -> steinman.Model:
        import sympy as sp

        def interaction(i: int, j: int) -> Any:
            return 0 if d - 1 in (i, j) else sp.Symbol(f"A{min(i, j)}_{max(i, j)}", real=True)

        simplex, A = steinman.manifold("steinman.simplex", d - 1), sp.Matrix(d, d, interaction)
        u, beta = simplex.coords, sp.Matrix(sp.symbols(f"beta:{d}", real=True))
        log_density = u.dot(A * u) + beta.dot(u.applyfunc(sp.log))
        domains = {"beta": sp.Interval.open(-1, sp.oo)}
        return steinman.Model(simplex, log_density, [A, beta], domains=domains, measure="lebesgue")

    def sample(self, params: Any, size: int, rng: np.random.Generator) -> Any:
        """By rejection from a Dirichlet, unless so few are kept that the engine is quicker."""
        A, kept = params["A"], np.empty((0, len(params["beta"])))
        while len(kept) < size:
            u = rng.dirichlet(params["beta"] + 1, 50_000)
            chances = np.exp((u @ A * u).sum(axis=1) - A.max())
            if chances.mean() < 1e-3:
                return None
            kept = np.vstack([kept, u[rng.random(len(u)) < chances]])
        return kept[:size]
