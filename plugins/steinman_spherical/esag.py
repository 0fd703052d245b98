"""The elliptically symmetric angular Gaussian (Paine, Preston, Tsagris and Wood, 2018).

It is the direction of a normal vector with mean μ and a covariance V for which Vμ = μ and
det V = 1. With q = xᵀV⁻¹x and a = μᵀx/√q, p(x) ∝ q^(−3/2) e^(a²/2) ((1 + a²) Φ(a) + a φ(a)).
γ shapes V⁻¹ in the paper's two axes across μ. Where μ lies along the first coordinate those are
undefined, and the 1e-30 below gives them their limit from the side of the second.
"""

from __future__ import annotations

from typing import Any

import numpy as np

import steinman


class Esag(steinman.Family):
    name, lives_on, dimensions = "esag", "sphere", (3,)

    def model(self, d: int) -> steinman.Model:
        import sympy as sp

        sphere = steinman.Sphere(2)
        mu, gamma = (sp.Matrix(sp.symbols(names, real=True)) for names in ("mu:3", "gamma:2"))
        x, across = sphere.coords, sp.Matrix([0, -mu[2], mu[1] + 1e-30])
        second = across / sp.sqrt(across.dot(across))
        u, v = second.cross(mu).dot(x) / sp.sqrt(mu.dot(mu)), second.dot(x)
        stretch = (sp.sqrt(gamma.dot(gamma) + 1) - 1) * (u**2 + v**2)
        q = 1 + gamma[0] * (u**2 - v**2) + 2 * gamma[1] * u * v + stretch
        w = (-mu).dot(x) / sp.sqrt(2 * q)  # −a/√2; sympy would turn erfc(−w) into 2 − erfc(w)
        radial = (1 + 2 * w**2) * sp.exp(w**2) * sp.erfc(w) - 2 * w / sp.sqrt(sp.pi)
        return steinman.Model(sphere, sp.log(radial) - 3 * sp.log(q) / 2, [mu, gamma])

    def first_guess(self, points: Any, weights: Any) -> Any:
        mean = weights @ points
        return {"mu": mean / np.sqrt(max(1 - mean @ mean, 1e-12) / 2), "gamma": [0, 0]}

    def log_normalizer(self, params: Any) -> float:
        return float(np.log(4 * np.pi) + params["mu"] @ params["mu"] / 2)

    def directions(self, params: Any) -> dict[str, Any]:
        return {"mean direction": params["mu"] / np.linalg.norm(params["mu"])}
