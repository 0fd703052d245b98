"""The power spherical family (De Cao and Aziz, 2020): p(x) ∝ (1 + μᵀx)^κ.

Score matching fails near −μ, where the density is zero. So "stein" takes μ from the mean, and κ
from the test function μᵀx, whose equation says that the mean has the length κ / (κ + d − 1).
The 1e-15 keeps rounding from making the density negative at −μ.
"""

from typing import Any

import numpy as np

import steinman


class PowerSpherical(steinman.Family):
    name, lives_on, plug_in = "power-spherical", "sphere", ("mu",)

    def model(self, d: int) -> "steinman.Model":
        import sympy as sp

        sphere = steinman.Sphere(d - 1)
        mu, kappa = sp.MatrixSymbol("mu", d, 1), sp.Symbol("kappa", real=True)
        log_density = kappa * sp.log(1 + 1e-15 + steinman.dot(mu, sphere.coords))
        domains = {mu: sphere, kappa: sp.Interval(0, sp.oo)}
        return steinman.Model(sphere, log_density, [mu, kappa], domains=domains)

    def test_functions(self, d: int) -> list[Any]:
        import sympy as sp

        return [steinman.dot(sp.MatrixSymbol("mu", d, 1), steinman.Sphere(d - 1).coords)]

    def reduce(self, data: "steinman.Sample") -> Any:
        sums = (X.sum(axis=0) if w is None else w @ X for X, w in data.blocks())
        return np.append(sum(sums), data.n)

    def solve(self, statistics: Any, method: str, **options: Any) -> Any:
        length = float(np.linalg.norm(mean := statistics[:-1] / statistics[-1]))
        if not 1e-14 < length < 1 - 1e-14:
            why = "cancel, and have no mean direction" if length < 0.5 else "are all the same"
            raise steinman.EstimationError(f"The estimate does not exist: the rows {why}.")
        return {"mu": mean / length, "kappa": (len(mean) - 1) * length / (1 - length)}
