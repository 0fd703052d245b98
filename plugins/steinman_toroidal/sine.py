"""The sine model (Singh, Hnizdo and Demchuk, 2002; Mardia, Hughes, Taylor and Singh, 2008).

p(θ) ∝ exp(κᵀcos(θ − μ) + ½ sᵀΛs), with s = sin(θ − μ), and Λ symmetric with a zero diagonal.
"""

from __future__ import annotations

import math
from typing import Any

import steinman


class Sine(steinman.Family):
    name = "sine"
    lives_on = "torus"

    def model(self, d: int) -> steinman.Model:
        import sympy as sp

        def coupling(i: int, j: int) -> Any:
            if i == j:
                return 0
            return sp.Symbol(f"Lambda{min(i, j)}_{max(i, j)}", real=True)

        torus = steinman.Torus(d)
        theta = torus.coords
        mu = sp.Matrix(sp.symbols(f"mu:{d}", real=True))
        kappa = sp.Matrix(sp.symbols(f"kappa:{d}", real=True))
        Lambda = sp.Matrix(d, d, coupling)

        c = (theta - mu).applyfunc(sp.cos)
        s = (theta - mu).applyfunc(sp.sin)
        pairs = sum(Lambda[i, j] * s[i] * s[j] for i in range(d) for j in range(i))  # ½ sᵀΛs
        log_density = kappa.dot(c) + pairs
        params = {"mu": mu, "kappa": kappa, "Lambda": Lambda}
        domains = {"kappa": sp.Interval(0, sp.oo)}
        return steinman.Model(torus, log_density, params, domains=domains)

    def degrees_of_freedom(self, d: int) -> int:
        return 2 * d + math.comb(d, 2)

    def summary_notes(self, params: Any) -> list[str]:
        degrees = ", ".join(f"{math.degrees(angle):.2f}°" for angle in params["mu"])
        return [f"mu is in radians: it is {degrees}."]
