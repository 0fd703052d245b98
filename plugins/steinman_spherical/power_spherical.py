"""The power spherical family (De Cao and Aziz, 2020): p(x) ∝ (1 + μᵀx)^κ."""

from __future__ import annotations

import steinman


class PowerSpherical(steinman.Family):
    name = "power-spherical"
    lives_on = "sphere"

    def model(self, d: int) -> steinman.Model:
        import sympy as sp

        sphere = steinman.Sphere(d - 1)
        mu, kappa = sp.MatrixSymbol("mu", d, 1), sp.Symbol("kappa", real=True)
        log_density = kappa * sp.log(1 + steinman.dot(mu, sphere.coords))
        domains = {mu: sphere, kappa: sp.Interval(0, sp.oo)}
        return steinman.Model(sphere, log_density, [mu, kappa], domains=domains)
