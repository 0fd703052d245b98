"""The angular central Gaussian family (Tyler, 1987): p(x) ∝ (xᵀΣ⁻¹x)^(−d/2), with tr Σ = d.

It is the direction of a normal vector with mean 0 and covariance Σ. With the entries of xxᵀ as
test functions, Stein's equations are those of maximum likelihood: E[xxᵀ / xᵀΣ⁻¹x] = Σ/d.
`estimate` solves them by Tyler's iteration, and leaves it to the engine if that does not settle.
"""

from math import lgamma, log, pi
from typing import Any

import numpy as np

import steinman


class AngularGaussian(steinman.Family):
    name, lives_on, methods = "angular-gaussian", "sphere", ("stein", "two-step", "mle")

    def model(self, d: int) -> "steinman.Model":
        import sympy as sp

        sphere, Sigma = steinman.Sphere(d - 1), sp.MatrixSymbol("Sigma", d, d)
        log_p = -sp.log(steinman.dot(sphere.coords, Sigma.inv() * sphere.coords)) * d / 2
        cone, trace = {Sigma: steinman.manifold("steinman.positive-definite", d)}, sp.Trace(Sigma)
        return steinman.Model(sphere, log_p, [Sigma], domains=cone, constraints=[trace - d])

    def test_functions(self, d: int) -> list[Any]:
        return [(x := steinman.Sphere(d - 1).coords) * x.T]

    def estimate(self, data: "steinman.Sample", method: str, **options: Any) -> Any:
        Sigma: Any = np.eye(data.d)
        for _ in range(1000):
            P, rows = np.linalg.pinv(Sigma), data.blocks()
            S: Any = sum(X.T * ((1 if w is None else w) / np.vecdot(X @ P, X)) @ X for X, w in rows)
            Sigma = (S + S.T) * data.d / (2 * np.trace(S))
            if np.abs(P @ Sigma - np.eye(data.d)).max() < 1e-9:
                return {"Sigma": Sigma}

    def log_normalizer(self, params: Any) -> float:
        half, log_det = len(params["Sigma"]) / 2, float(np.linalg.slogdet(params["Sigma"])[1])
        return log(2) + half * log(pi) - lgamma(half) + log_det / 2

    def sample(self, params: Any, size: int, rng: Any) -> Any:
        normal = rng.multivariate_normal(0 * params["Sigma"][0], params["Sigma"], size)
        return normal / np.linalg.norm(normal, axis=1, keepdims=True)

    def axes(self, params: Any) -> dict[str, Any]:
        return {"principal axis": np.linalg.eigh(params["Sigma"]).eigenvectors[:, -1]}
