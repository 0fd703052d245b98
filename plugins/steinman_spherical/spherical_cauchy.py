"""The spherical Cauchy family (Kato and McCullagh, 2020): p(x) ∝ (1 + ρ² − 2ρ μᵀx)^(1−d).

On the circle it is the wrapped Cauchy.
"""

from __future__ import annotations

from typing import Any

import numpy as np

import steinman


class SphericalCauchy(steinman.Family):
    name = "spherical-cauchy"
    lives_on = "sphere"

    def model(self, d: int) -> steinman.Model:
        import sympy as sp

        sphere = steinman.Sphere(d - 1)
        mu = sp.MatrixSymbol("mu", d, 1)
        rho = sp.Symbol("rho", real=True)
        t = steinman.dot(mu, sphere.coords)
        log_density = (1 - d) * sp.log(1 + rho**2 - 2 * rho * t)
        half = sp.S(d) / 2
        log_area = sp.log(2) + half * sp.log(sp.pi) - sp.loggamma(half)
        log_normalizer = log_area + (1 - d) * sp.log(1 - rho**2)
        domains = {mu: sphere, rho: sp.Interval.Ropen(0, 1)}
        return steinman.Model(
            sphere, log_density, [mu, rho], domains=domains, log_normalizer=log_normalizer
        )

    def first_guess(self, points: Any, weights: Any) -> Any:
        """The median row lies at the angle 2 atan((1 − ρ) / (1 + ρ)) from μ."""
        mean = weights @ points
        length = np.linalg.norm(mean)
        if length == 0:
            return None
        mu = mean / length
        cosine = np.quantile(points @ mu, 0.5, weights=weights, method="inverted_cdf")
        if not 0 < cosine < 1:
            return None
        return {"mu": mu, "rho": cosine / (1 + np.sqrt(1 - cosine**2))}
