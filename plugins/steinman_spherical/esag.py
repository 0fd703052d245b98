"""The elliptically symmetric angular Gaussian (Paine, Preston, Tsagris and Wood, 2018).

It is the direction of a normal vector with mean μ and a covariance V for which Vμ = μ and
det V = 1. With q = xᵀV⁻¹x and a = μᵀx/√q, p(x) ∝ q^(−3/2) e^(a²/2) ((1 + a²) Φ(a) + a φ(a)).
γ shapes V⁻¹ in the paper's two axes across μ, ξ₁ and ξ₂.
"""

from __future__ import annotations

from typing import Any

import numpy as np

import steinman

# Where μ lies along the first coordinate, ξ₁ and ξ₂ are undefined. This gives them their limit
# from the side of the second.
_OFF_AXIS = 1e-30


class Esag(steinman.Family):
    name = "esag"
    lives_on = "sphere"
    dimensions = (3,)

    def model(self, d: int) -> steinman.Model:
        import sympy as sp

        sphere = steinman.Sphere(2)
        x = sphere.coords
        mu = sp.Matrix(sp.symbols("mu:3", real=True))
        gamma = sp.Matrix(sp.symbols("gamma:2", real=True))

        across = sp.Matrix([0, -mu[2], mu[1] + _OFF_AXIS])
        xi2 = across / sp.sqrt(across.dot(across))
        u = xi2.cross(mu).dot(x) / sp.sqrt(mu.dot(mu))  # ξ₁ᵀx
        v = xi2.dot(x)
        stretch = sp.sqrt(gamma.dot(gamma) + 1) - 1
        q = 1 + (stretch + gamma[0]) * u**2 + (stretch - gamma[0]) * v**2 + 2 * gamma[1] * u * v

        # w = −a/√2. As a sum it stays whole in w², which halves the work of the derivatives.
        w = (-mu / sp.sqrt(2 * q)).dot(x)
        radial = (1 + 2 * w**2) * sp.exp(w**2) * sp.erfc(w) - 2 * w / sp.sqrt(sp.pi)
        log_density = sp.log(radial) - 3 * sp.log(q) / 2
        log_normalizer = sp.log(4 * sp.pi) + mu.dot(mu) / 2
        return steinman.Model(sphere, log_density, [mu, gamma], log_normalizer=log_normalizer)

    def first_guess(self, points: Any, weights: Any) -> Any:
        """Round contours. A tight cluster has the variance 2 / ‖μ‖²."""
        mean = weights @ points
        variance = max(1 - mean @ mean, 1e-12)
        return {"mu": mean / np.sqrt(variance / 2), "gamma": [0, 0]}

    def directions(self, params: Any) -> dict[str, Any]:
        return {"mean direction": params["mu"] / np.linalg.norm(params["mu"])}
