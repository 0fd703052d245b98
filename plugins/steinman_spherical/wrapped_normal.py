"""The wrapped normal family on the circle: the angle δ from μ is N(0, σ²), modulo 2π.

Its density is Σ φ((δ + 2πk)/σ)/σ, and also (1 + 2 Σ exp(−k²σ²/2) cos kδ)/2π. The first series is
quick for a small σ and the second for a large one (Mardia and Jupp, 2000, section 3.5.7).
"""

from __future__ import annotations

from typing import Any

import numpy as np

import steinman

# On its own side of this σ, each series is exact to rounding with so many terms.
_JOIN, _TURNS, _HARMONICS = 1.75, 2, 4


class WrappedNormal(steinman.Family):
    name = "wrapped-normal"
    lives_on = "sphere"
    methods = ("mle", "stein", "two-step")  # Stein's estimates suffer from rows opposite μ
    dimensions = (2,)

    def model(self, d: int) -> steinman.Model:
        import sympy as sp

        circle = steinman.Sphere(1)
        x = circle.coords
        mu = sp.Matrix(sp.symbols("mu:2", real=True))
        sigma = sp.Symbol("sigma", positive=True)
        delta = sp.atan2(mu[0] * x[1] - mu[1] * x[0], mu.dot(x))

        # The series agree at the join, so only the one on σ's side of it is left.
        narrow = _by_turns(delta, sp.Min(sigma, _JOIN))
        wide = _by_harmonics(delta, sp.Max(sigma, _JOIN)) - _by_harmonics(delta, _JOIN)
        log_density = narrow + wide
        return steinman.Model(
            circle,
            log_density,
            [mu, sigma],
            domains={"mu": circle},
            log_normalizer=sp.log(2 * sp.pi),
        )

    def first_guess(self, points: Any, weights: Any) -> Any:
        """The mean of this distribution is exp(−σ²/2) μ."""
        mean = weights @ points
        variance = weights @ np.sum((points - mean) ** 2, axis=1)
        if not 0 < variance < 1 or not mean.any():
            return None
        return {"mu": mean / np.linalg.norm(mean), "sigma": np.sqrt(-np.log1p(-variance))}

    def sample(self, params: Any, size: int, rng: np.random.Generator) -> Any:
        angles = rng.normal(np.arctan2(params["mu"][1], params["mu"][0]), params["sigma"], size)
        return np.column_stack([np.cos(angles), np.sin(angles)])


def _by_turns(delta: Any, sigma: Any) -> Any:
    """log 2πp by the first series, with its largest term taken out."""
    import sympy as sp

    turns = [sp.pi * k for k in range(-_TURNS, _TURNS + 1)]
    others = sum(sp.exp(-2 * turn * (delta + turn) / sigma**2) for turn in turns)
    return sp.log(others) - (delta / sigma) ** 2 / 2 + sp.log(sp.sqrt(2 * sp.pi) / sigma)


def _by_harmonics(delta: Any, sigma: Any) -> Any:
    """log 2πp by the second."""
    import sympy as sp

    waves = (sp.exp(-((k * sigma) ** 2) / 2) * sp.cos(k * delta) for k in range(1, _HARMONICS + 1))
    return sp.log(1 + 2 * sum(waves))
