"""The torus graph (Klein, Orellana, Brincat, Miller and Kass, 2020).

p(θ) ∝ exp(Σ b_jᵀt_j + Σ_{j<k} t_jᵀΦ_jk t_k), with t = (cos θ, sin θ).
"""

from __future__ import annotations

import steinman


def _circle() -> steinman.Manifold:
    return steinman.Torus(1)


class TorusGraph(steinman.Network):
    name = "torus-graph"
    lives_on = "torus"

    def __init__(self) -> None:
        super().__init__(_circle)
