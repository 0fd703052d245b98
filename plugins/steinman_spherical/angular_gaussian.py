"""The angular central Gaussian family (Tyler, 1987): p(x) ∝ (xᵀΣ⁻¹x)^(−d/2), with tr Σ = d.

It is the direction of a normal vector with mean 0 and covariance Σ. With the entries of xxᵀ as
test functions, Stein's equations are those of maximum likelihood: E[xxᵀ / xᵀΣ⁻¹x] = Σ/d.
`estimate` solves them by Tyler's iteration, and leaves it to the engine if that does not converge.
"""

from __future__ import annotations

from typing import Any

import numpy as np

import steinman

# Tyler's iteration has converged when a step changes Σ by this little, relative to itself.
_TOLERANCE = 1e-9
_MAX_ITERATIONS = 1000


class AngularGaussian(steinman.Family):
    name = "angular-gaussian"
    lives_on = "sphere"
    methods = ("stein", "two-step", "mle")

    def model(self, d: int) -> steinman.Model:
        import sympy as sp

        sphere = steinman.Sphere(d - 1)
        x = sphere.coords
        Sigma = sp.MatrixSymbol("Sigma", d, d)
        log_density = -sp.log(steinman.dot(x, Sigma.inv() * x)) * d / 2
        domains = {Sigma: steinman.manifold("steinman.positive-definite", d)}
        half = sp.S(d) / 2
        log_area = sp.log(2) + half * sp.log(sp.pi) - sp.loggamma(half)
        return steinman.Model(
            sphere,
            log_density,
            [Sigma],
            domains=domains,
            constraints=[sp.Trace(Sigma) - d],
            log_normalizer=log_area + sp.log(sp.Determinant(Sigma)) / 2,
        )

    def test_functions(self, d: int) -> list[Any]:
        x = steinman.Sphere(d - 1).coords
        return [x * x.T]

    def estimate(self, data: steinman.Sample, method: str, **options: Any) -> Any:
        """Σ by Tyler's iteration; None if that does not converge."""
        if data.rows < data.d:
            raise steinman.EstimationError(
                f"Σ cannot be estimated from {data.rows} rows of {data.d} coordinates: "
                "angular-gaussian needs more rows than columns."
            )
        identity = np.eye(data.d)
        Sigma: Any = identity
        for _ in range(_MAX_ITERATIONS):
            precision = np.linalg.pinv(Sigma)
            S = np.zeros_like(identity)  # the sum of xxᵀ / xᵀΣ⁻¹x
            for X, weights in data.blocks():
                distances = np.vecdot(X @ precision, X)
                factors = 1 / distances if weights is None else weights / distances
                S += (X.T * factors) @ X
            Sigma = (S + S.T) * data.d / (2 * np.trace(S))
            if np.abs(precision @ Sigma - identity).max() < _TOLERANCE:
                return {"Sigma": Sigma}
        return None

    def sample(self, params: Any, size: int, rng: np.random.Generator) -> Any:
        Sigma = params["Sigma"]
        normal = rng.multivariate_normal(np.zeros(len(Sigma)), Sigma, size)
        return normal / np.linalg.norm(normal, axis=1, keepdims=True)

    def axes(self, params: Any) -> dict[str, Any]:
        return {"principal axis": np.linalg.eigh(params["Sigma"]).eigenvectors[:, -1]}
