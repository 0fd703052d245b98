"""The family of Jones and Pewsey (2005): p(x) ∝ (cosh κψ + sinh κψ · μᵀx)^(1/ψ).

It is von Mises-Fisher at ψ = 0, and has heavier tails below. The density is divided by its value
at μ, which keeps every digit near ψ = 0 and at any concentration.

The score-matching loss is unbounded below near every row, so other test functions take its place,
except in many dimensions, where no row comes near μ and score matching is much quicker.
"""

from __future__ import annotations

from typing import Any

import numpy as np

import steinman

# Added to ψ, this gives ψ = 0 its limit. A smaller number would leave the slope there no digits.
_OFF_ZERO = 1e-12
# Above this dimension the test functions are those of score matching.
_MANY_DIMENSIONS = 12


class JonesPewsey(steinman.Family):
    name = "jones-pewsey"
    lives_on = "sphere"

    def model(self, d: int) -> steinman.Model:
        import sympy as sp

        sphere = steinman.Sphere(d - 1)
        mu, kappa, psi = _parameters(d)
        log_density = _log_density(_haversine(mu, sphere.coords), kappa, psi)
        domains = {mu: sphere, kappa: sp.Interval(0, sp.oo)}
        return steinman.Model(sphere, log_density, [mu, kappa, psi], domains=domains)

    def test_functions(self, d: int) -> list[Any] | None:
        if isinstance(d, int) and d > _MANY_DIMENSIONS:
            return None
        x = steinman.Sphere(d - 1).coords
        mu, kappa, psi = _parameters(d)
        h = _haversine(mu, x)
        return [x, h * _log_density(h, kappa, psi), h**2]

    def first_guess(self, points: Any, weights: Any) -> Any:
        """The mean direction, moderate tails, and the concentration of the median row."""
        mean = weights @ points
        length = np.linalg.norm(mean)
        if length == 0:
            return None
        mu = mean / length
        psi = -0.5 / (len(mu) - 1)
        median = np.quantile(1 - points @ mu, 0.5, weights=weights, method="inverted_cdf")
        sharpness = 1 / max(median, 1e-15) - 1
        kappa = np.log1p(max(sharpness, 0.1)) / (-2 * psi)
        return {"mu": mu, "kappa": kappa, "psi": psi}


def _parameters(d: int) -> tuple[Any, Any, Any]:
    """The symbols μ, κ and ψ."""
    import sympy as sp

    kappa, psi = sp.symbols("kappa psi", real=True)
    return sp.MatrixSymbol("mu", d, 1), kappa, psi


def _haversine(mu: Any, x: Any) -> Any:
    """h = (1 − μᵀx) / 2, which is 0 at μ and 1 at −μ."""
    return (1 - steinman.dot(mu, x)) / 2


def _log_density(h: Any, kappa: Any, psi: Any) -> Any:
    """log p(x) − log p(μ) = log(1 + (e^(−2κψ) − 1) h) / ψ."""
    from sympy.codegen.cfunctions import expm1, log1p

    psi = psi + _OFF_ZERO
    return log1p(expm1(-2 * kappa * psi) * h) / psi
