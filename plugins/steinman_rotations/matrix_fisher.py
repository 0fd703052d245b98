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

        rotations = steinman.manifold("steinman.rotations", 3)
        F = sp.MatrixSymbol("F", 3, 3)
        log_density = steinman.dot(F, rotations.coords)
        return steinman.Model(rotations, log_density, [F])

    def summary_notes(self, params: Any) -> list[str]:
        """The mode is the rotation nearest to F, from its singular value decomposition."""
        from scipy.spatial.transform import Rotation

        U, singular_values, Vt = np.linalg.svd(params["F"])
        signs = np.array([1, 1, np.sign(np.linalg.det(U @ Vt))])
        mode = Rotation.from_matrix(U * signs @ Vt)
        angle = np.degrees(mode.magnitude())
        x, y, z, w = mode.as_quat(canonical=True)
        s1, s2, s3 = singular_values * signs
        return [
            f"The mode is a turn of {angle:.2f}°, with the quaternion "
            f"(w, x, y, z) = ({w:.5f}, {x:.5f}, {y:.5f}, {z:.5f}).",
            f"The signed singular values of F are {s1:.5g}, {s2:.5g}, {s3:.5g}.",
        ]
