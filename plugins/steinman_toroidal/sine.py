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
            return 0 if i == j else sp.Symbol(f"Lambda{min(i, j)}_{max(i, j)}", real=True)

        torus, Lambda = steinman.Torus(d), sp.Matrix(d, d, coupling)
        mu, kappa = (sp.Matrix(sp.symbols(f"{name}:{d}", real=True)) for name in ("mu", "kappa"))
        cos, sin = ((torus.coords - mu).applyfunc(wave) for wave in (sp.cos, sp.sin))
        pairs = sum(Lambda[i, j] * sin[i] * sin[j] for i in range(d) for j in range(i))
        params = {"mu": mu, "kappa": kappa, "Lambda": Lambda}
        domains = {"kappa": sp.Interval(0, sp.oo)}
        return steinman.Model(torus, kappa.dot(cos) + pairs, params, domains=domains)

    def summary_notes(self, params: Any) -> list[str]:
        degrees = ", ".join(f"{math.degrees(angle):.2f}°" for angle in params["mu"])
        return [f"mu is in radians: it is {degrees}."]
