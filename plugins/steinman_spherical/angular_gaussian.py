"""The angular central Gaussian family (Tyler, 1987): p(x) ∝ (xᵀΣ⁻¹x)^(−d/2), with tr Σ = d.

It is the direction of a normal vector with mean 0 and covariance Σ.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

import steinman


class AngularGaussian(steinman.Family):
    name = "angular-gaussian"
    lives_on = "sphere"

    def model(self, d: int) -> steinman.Model:
        import sympy as sp

        sphere, Sigma = steinman.Sphere(d - 1), sp.MatrixSymbol("Sigma", d, d)
        log_density = -sp.log(steinman.dot(sphere.coords, Sigma.inv() * sphere.coords)) * d / 2
        domains = {Sigma: steinman.manifold("steinman.positive-definite", d)}
        trace = [sp.Trace(Sigma) - d]
        return steinman.Model(sphere, log_density, [Sigma], domains=domains, constraints=trace)

    def log_normalizer(self, params: Any) -> float:
        half = len(params["Sigma"]) / 2
        area = math.log(2) + half * math.log(math.pi) - math.lgamma(half)
        return area + float(np.linalg.slogdet(params["Sigma"]).logabsdet) / 2

    def sample(self, params: Any, size: int, rng: np.random.Generator) -> Any:
        root = np.linalg.cholesky(params["Sigma"])
        normal = rng.standard_normal((size, len(root))) @ root.T
        return normal / np.linalg.norm(normal, axis=1, keepdims=True)

    def axes(self, params: Any) -> dict[str, Any]:
        axis = np.linalg.eigh(params["Sigma"]).eigenvectors[:, -1]
        return {"principal axis": axis * np.sign(axis[np.abs(axis).argmax()])}
