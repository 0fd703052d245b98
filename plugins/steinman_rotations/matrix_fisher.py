"""The matrix Fisher family on SO(3) (Downs, 1972; Khatri and Mardia, 1977): p(R) ∝ exp tr(FᵀR)."""

from __future__ import annotations

import steinman


class MatrixFisher(steinman.Family):
    name = "matrix-fisher"
    lives_on = "rotations"
    dimensions = (3,)

    def model(self, d: int) -> steinman.Model:
        import sympy as sp

        rotations, F = steinman.manifold("steinman.rotations", 3), sp.MatrixSymbol("F", 3, 3)
        return steinman.Model(rotations, steinman.dot(F, rotations.coords), [F])
