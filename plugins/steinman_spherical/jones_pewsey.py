"""The family of Jones and Pewsey (2005): p(x) ∝ (cosh κψ + sinh κψ · μᵀx)^(1/ψ).

It is von Mises-Fisher at ψ = 0, and has heavier tails below. The density is divided by its value
at μ, which keeps every digit near ψ = 0 and at any concentration. The 1e-30 gives ψ = 0 its limit.

Score matching has a bottomless well beside every row, so other test functions take its place,
except in many dimensions, where no row comes near μ and score matching is much quicker.
"""

from typing import Any

import numpy as np

import steinman


class JonesPewsey(steinman.Family):
    name, lives_on = "jones-pewsey", "sphere"

    def model(self, d: int) -> "steinman.Model":
        sphere, _, log_p, params, domains = self._parts(d)
        return steinman.Model(sphere, log_p, params, domains=domains)

    def test_functions(self, d: int) -> list[Any] | None:
        sphere, drop, log_p, *_ = self._parts(d)
        return None if isinstance(d, int) and d > 12 else [sphere.coords, drop * log_p, drop**2]

    def first_guess(self, points: Any, weights: Any) -> Any:
        """The mean direction, moderate tails, and the concentration of the median row."""
        mu = (mean := weights @ points) / (np.linalg.norm(mean) or np.nan)
        gap = np.quantile(1 - points @ mu, 0.5, weights=weights, method="inverted_cdf")
        psi = -0.5 / (len(mu) - 1)
        kappa = np.log1p(max(1 / max(gap, 1e-15) - 1, 0.1)) / (-2 * psi)
        return {"mu": mu, "kappa": kappa, "psi": psi} if mean.any() else None

    def _parts(self, d: int) -> Any:
        import sympy as sp
        from sympy.codegen.cfunctions import expm1, log1p

        sphere, mu = steinman.Sphere(d - 1), sp.MatrixSymbol("mu", d, 1)
        kappa, psi = sp.symbols("kappa psi", real=True)
        shape, drop = psi + 1e-30, (1 - steinman.dot(mu, sphere.coords)) / 2
        log_p = log1p(expm1(-2 * kappa * shape) * drop) / shape
        return sphere, drop, log_p, [mu, kappa, psi], {mu: sphere, kappa: sp.Interval(0, sp.oo)}
