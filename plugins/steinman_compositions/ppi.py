"""The polynomially tilted pairwise interaction family (Scealy and Wood, 2023).

p(u) ∝ exp(uᵀAu) Π uᵢ^βᵢ, with βᵢ > −1, for the Lebesgue measure of all parts but one. A is
symmetric, and its last row and column are zero, so the most abundant part is best put last.
"""

from __future__ import annotations

from typing import Any

import numpy as np

import steinman

# The sampler proposes this many points at a time, and must keep this share of them.
_PROPOSALS = 50_000
_LEAST_ACCEPTANCE = 1e-3


class Ppi(steinman.Family):
    name = "ppi"
    lives_on = "simplex"

    def model(self, d: int) -> steinman.Model:
        import sympy as sp

        def interaction(i: int, j: int) -> Any:
            if d - 1 in (i, j):
                return 0
            return sp.Symbol(f"A{min(i, j)}_{max(i, j)}", real=True)

        simplex = steinman.manifold("steinman.simplex", d - 1)
        u = simplex.coords
        A = sp.Matrix(d, d, interaction)
        beta = sp.Matrix(sp.symbols(f"beta:{d}", real=True))
        log_density = u.dot(A * u) + beta.dot(u.applyfunc(sp.log))
        domains = {"beta": sp.Interval.open(-1, sp.oo)}
        return steinman.Model(simplex, log_density, [A, beta], domains=domains, measure="lebesgue")

    def degrees_of_freedom(self, d: int) -> int:
        return d * (d + 1) // 2

    def sample(self, params: Any, size: int, rng: np.random.Generator) -> Any:
        """Draws by rejection from a Dirichlet; None if so few are kept that the engine is quicker.

        On the simplex, uᵀAu is at most the largest entry of A.
        """
        A, beta = params["A"], params["beta"]
        kept = np.empty((0, len(beta)))
        while len(kept) < size:
            u = rng.dirichlet(beta + 1, _PROPOSALS)
            acceptance = np.exp((u @ A * u).sum(axis=1) - A.max())
            if acceptance.mean() < _LEAST_ACCEPTANCE:
                return None
            is_accepted = rng.random(len(u)) < acceptance
            kept = np.vstack([kept, u[is_accepted]])
        return kept[:size]
