"""The matrix Fisher family on SO(3) (Downs, 1972; Khatri and Mardia, 1977): p(R) ∝ exp tr(FᵀR).

R is quadratic in its unit quaternion q, so this is Bingham's density exp(qᵀAq) (Prentice, 1986).
That family gives the normaliser, the draws and the maximum likelihood estimate.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

import steinman


def _form(i: int, j: int) -> Any:
    """The symmetric B with Rᵢⱼ = qᵀBq, from R = (w² − vᵀv) I + 2vvᵀ + 2w[v]× for q = (v, w)."""
    e = np.eye(3)
    B = np.diag([-1.0, -1.0, -1.0, 1.0]) * e[i, j]
    B[:3, :3] += np.outer(e[i], e[j]) + np.outer(e[j], e[i])
    B[:3, 3] = B[3, :3] = np.cross(e[j], e[i])
    return B


# Flattened, A = F @ _FORMS. The rows are orthogonal to each other and to I, and have length 2.
_FORMS = np.array([_form(i, j).ravel() for i in range(3) for j in range(3)])


def _as_bingham(F: Any) -> tuple[steinman.Distribution, float]:
    """The distribution of q, and the constant that it takes out of tr(FᵀR)."""
    A = (np.ravel(F) @ _FORMS).reshape(4, 4)
    return steinman.distribution("bingham", A=A - A[3, 3] * np.eye(4)), float(A[3, 3])


def _most_likely_bingham(data: steinman.Sample) -> steinman.Fit | None:
    """The fit to the quaternions; None if there is none, so that the engine may try or say why."""
    quaternions, weights = [], []
    for rotations, own in data.blocks():
        products = (rotations @ _FORMS).reshape(-1, 4, 4) + np.eye(4)  # 4qqᵀ
        largest = products.diagonal(0, 1, 2).argmax(axis=1)
        quaternions.append(products[np.arange(len(products)), largest])
        weights.append(np.ones(len(products)) if own is None else own)
    try:
        q, w = np.vstack(quaternions), np.hstack(weights)
        return steinman.fit("bingham", q, weights=w, normalize=True, method="mle")
    except steinman.SteinmanError:
        return None


class MatrixFisher(steinman.Family):
    name = "matrix-fisher"
    lives_on = "rotations"
    methods = ("stein", "two-step", "mle")
    dimensions = (3,)

    def model(self, d: int) -> steinman.Model:
        import sympy as sp

        rotations = steinman.manifold("steinman.rotations", 3)
        F = sp.MatrixSymbol("F", 3, 3)
        log_density = steinman.dot(F, rotations.coords)
        return steinman.Model(rotations, log_density, [F])

    def estimate(self, data: steinman.Sample, method: str, **options: Any) -> Any:
        fit = _most_likely_bingham(data) if method == "mle" else None
        return None if fit is None else {"F": (_FORMS @ fit.params["A"].ravel() / 4).reshape(3, 3)}

    def covariance(self, params: Any, data: steinman.Sample, method: str, **options: Any) -> Any:
        fit = _most_likely_bingham(data) if method == "mle" else None
        return None if fit is None else _FORMS @ fit.covariance @ _FORMS.T / 16

    def log_normalizer(self, params: Any) -> float:
        # The rotations have the volume 8π², and the sphere of quaternions 2π².
        bingham, shift = _as_bingham(params["F"])
        return bingham.log_normalizer + shift + math.log(4)

    def sample(self, params: Any, size: int, rng: np.random.Generator) -> Any:
        q = _as_bingham(params["F"])[0].rvs(size, random_state=rng)
        return (q[:, :, None] * q[:, None]).reshape(size, 16) @ _FORMS.T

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
