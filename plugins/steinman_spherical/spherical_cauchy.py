"""The spherical Cauchy family (Kato and McCullagh, 2020): p(x) ∝ (1 + ρ² − 2ρ μᵀx)^(1−d).

On the circle it is the wrapped Cauchy.
"""

from __future__ import annotations

import steinman


class SphericalCauchy(steinman.Family):
    name = "spherical-cauchy"
    lives_on = "sphere"

    def model(self, d: int) -> steinman.Model:
        import sympy as sp

        sphere = steinman.Sphere(d - 1)
        mu, rho = sp.MatrixSymbol("mu", d, 1), sp.Symbol("rho", real=True)
        log_density = (1 - d) * sp.log(1 + rho**2 - 2 * rho * steinman.dot(mu, sphere.coords))
        domains = {mu: sphere, rho: sp.Interval.Ropen(0, 1)}
        return steinman.Model(sphere, log_density, [mu, rho], domains=domains)
