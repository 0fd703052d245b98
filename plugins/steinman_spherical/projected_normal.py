"""The projected normal family (Presnell, Morrison and Littell, 1998): the direction of N(μ, I).

With t = μᵀx, p(x) ∝ exp(−‖μ × x‖²/2) M(t), where M(t) = ∫ r^(d−1) φ(r − t) dr over r > 0. That is
φ(t) + tΦ(t) on the circle, and tφ(t) + (1 + t²)Φ(t) on the sphere.
"""

from __future__ import annotations

from itertools import combinations
from typing import Any

import numpy as np

import steinman

# Below this t the two terms of M cancel, and so many of its asymptotic series are exact.
_FAR_SIDE, _TERMS = -15.0, 16
# There, a term of this size in the model keeps rounding from making M negative.
_FLOOR = 1e-15


class ProjectedNormal(steinman.Family):
    name = "projected-normal"
    lives_on = "sphere"
    methods = ("mle", "stein", "two-step")  # Stein's estimates suffer from rows opposite μ
    dimensions = (2, 3)

    def model(self, d: int) -> steinman.Model:
        import sympy as sp

        sphere = steinman.Sphere(d - 1)
        x = sphere.coords
        mu = sp.Matrix(sp.symbols(f"mu:{d}", real=True))
        # ‖μ‖² − t², without the cancellation
        across = sum((mu[i] * x[j] - mu[j] * x[i]) ** 2 for i, j in combinations(range(d), 2))
        w = (-mu).dot(x) / sp.sqrt(2)  # sympy would turn erfc(−w) into 2 − erfc(w)
        bell = sp.exp(-(w**2)) / sp.sqrt(sp.pi)
        if d == 2:
            radial, total = bell - w * sp.erfc(w), 2 * sp.sqrt(sp.pi)
        else:
            radial, total = (1 + 2 * w**2) * sp.erfc(w) - 2 * w * bell, 4 * sp.pi
        log_density = sp.log(radial + _FLOOR * w**4 * bell) - across / 2
        return steinman.Model(sphere, log_density, [mu], log_normalizer=sp.log(total))

    def test_functions(self, d: int) -> list[Any]:
        return list(steinman.Sphere(d - 1).coords)

    def first_guess(self, points: Any, weights: Any) -> Any:
        """A tight cluster has the variance (d − 1) / ‖μ‖²."""
        mean = weights @ points
        variance = max(weights @ np.sum((points - mean) ** 2, axis=1), 1e-30)
        return {"mu": mean * np.sqrt((len(mean) - 1) / variance)}

    def logpdf(self, params: Any, points: Any) -> Any:
        """Unlike the model's formula, this keeps its digits opposite a long μ."""
        from scipy.special import factorial, ndtr

        mu, d = params["mu"], points.shape[1]
        t = points @ mu
        near = np.maximum(t, _FAR_SIDE)
        bell, tail = np.exp(-(near**2) / 2) / np.sqrt(2 * np.pi), ndtr(near)
        log_near = np.log(bell + near * tail if d == 2 else near * bell + (1 + near**2) * tail)

        far, k = -np.minimum(t, _FAR_SIDE), np.arange(_TERMS)
        series = np.polyval((factorial(d - 1 + 2 * k) / factorial(k))[::-1], -0.5 / far**2)
        log_far = np.log(series) - d * np.log(far) - (far**2 + np.log(2 * np.pi)) / 2

        across = np.sum((mu - t[:, None] * points) ** 2, axis=1)
        log_radial = np.where(t < _FAR_SIDE, log_far, log_near)
        return log_radial - (across + (d - 1) * np.log(2 * np.pi)) / 2

    def sample(self, params: Any, size: int, rng: np.random.Generator) -> Any:
        normal = rng.normal(params["mu"], size=(size, len(params["mu"])))
        return normal / np.linalg.norm(normal, axis=1, keepdims=True)

    def directions(self, params: Any) -> dict[str, Any]:
        length = np.linalg.norm(params["mu"])
        return {"mean direction": params["mu"] / length} if length else {}
