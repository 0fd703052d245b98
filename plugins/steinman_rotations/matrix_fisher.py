"""The matrix Fisher family on SO(3) (Downs, 1972; Khatri and Mardia, 1977): p(R) ∝ exp tr(FᵀR)."""

from __future__ import annotations

from typing import Any

import numpy as np

import steinman


class MatrixFisher(steinman.Family):
    name = "matrix-fisher"
    lives_on = "rotations"
    dimensions = (3,)

    def model(self, d: int) -> steinman.Model:
        import sympy as sp

        rotations, F = steinman.manifold("steinman.rotations", 3), sp.MatrixSymbol("F", 3, 3)
        return steinman.Model(rotations, steinman.dot(F, rotations.coords), [F])

    def summary_notes(self, params: Any) -> list[str]:
        from scipy.spatial.transform import Rotation

        U, sizes, Vt = np.linalg.svd(params["F"])
        signs = np.array([1, 1, np.sign(np.linalg.det(U @ Vt))])
        mode = Rotation.from_matrix(U * signs @ Vt)
        x, y, z, w = mode.as_quat(canonical=True)
        return [
            f"The mode is a turn of {np.degrees(mode.magnitude()):.2f}°, with the quaternion "
            f"(w, x, y, z) = ({w:.5f}, {x:.5f}, {y:.5f}, {z:.5f}).",
            "The signed singular values of F are {:.5g}, {:.5g}, {:.5g}.".format(*sizes * signs),
        ]
