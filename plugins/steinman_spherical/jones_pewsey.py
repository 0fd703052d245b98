"""The family of Jones and Pewsey (2005): p(x) ∝ (cosh κψ + sinh κψ · μᵀx)^(1/ψ).

It is von Mises-Fisher at ψ = 0, and has heavier tails below. The density is divided by its value
at μ, which keeps every digit near ψ = 0 and at any concentration.
"""

from __future__ import annotations

import steinman

# Gives ψ = 0 its limit, and is lost in the rounding of any other value.
_NEAR_ZERO = 1e-30


class JonesPewsey(steinman.Family):
    name = "jones-pewsey"
    lives_on = "sphere"

    def model(self, d: int) -> steinman.Model:
        import sympy as sp
        from sympy.codegen.cfunctions import expm1, log1p

        sphere, mu = steinman.Sphere(d - 1), sp.MatrixSymbol("mu", d, 1)
        kappa, psi = sp.symbols("kappa psi", real=True)
        shape, drop = psi + _NEAR_ZERO, (1 - steinman.dot(mu, sphere.coords)) / 2
        log_density = log1p(expm1(-2 * kappa * shape) * drop) / shape
        domains = {mu: sphere, kappa: sp.Interval(0, sp.oo)}
        return steinman.Model(sphere, log_density, [mu, kappa, psi], domains=domains)
