"""The matrix Fisher family on SO(3) (Downs, 1972; Khatri and Mardia, 1977): p(R) ∝ exp tr(FᵀR).

R is quadratic in its unit quaternion q, so this is Bingham's density exp(qᵀAq). That family gives
the normaliser, the draws and the maximum likelihood estimate.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

import steinman

# F grows like 1/thickness², and beyond 1e14 its rounding hides the rest of the density.
_LEAST_THICKNESS = 1e-7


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


def _quaternions(data: steinman.Sample) -> steinman.Sample:
    quaternions, weights = [], []
    for rotations, own in data.blocks():
        products = (rotations @ _FORMS).reshape(-1, 4, 4) + np.eye(4)  # 4qqᵀ
        largest = products.diagonal(0, 1, 2).argmax(axis=1)
        quaternions.append(products[np.arange(len(products)), largest])
        weights.append(np.ones(len(products)) if own is None else own)
    sphere = steinman.Sphere(3)
    return steinman.Sample(sphere, np.vstack(quaternions), np.hstack(weights), normalize=True)


def _require_spread(quaternions: steinman.Sample) -> None:
    rows = np.vstack([q if w is None else q[w > 0] for q, w in quaternions.blocks()])
    if np.linalg.matrix_rank(rows, rtol=_LEAST_THICKNESS) < 4:
        raise steinman.EstimationError(
            "The rotations do not vary in all three directions, so the likelihood has no maximum. "
            "If they all turn about one axis, fit their angles on the circle."
        )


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
        if method != "mle":
            return None
        quaternions = _quaternions(data)
        _require_spread(quaternions)
        try:
            params: Any = steinman.families()["bingham"].estimate(quaternions, method)
        except steinman.SteinmanError:
            return None  # the engine may find a maximum, or else says why there is none
        return {"F": (_FORMS @ params["A"].ravel() / 4).reshape(3, 3)}

    def covariance(self, params: Any, data: steinman.Sample, method: str, **options: Any) -> Any:
        if method != "mle":
            return None
        of_q = _as_bingham(params["F"])[0].params
        of_A = steinman.families()["bingham"].covariance(of_q, _quaternions(data), method)
        return _FORMS @ np.asarray(of_A) @ _FORMS.T / 16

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
