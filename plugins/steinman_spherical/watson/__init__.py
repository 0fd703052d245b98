"""The Watson family: p(x) ∝ exp(κ (μᵀx)²), with ‖μ‖ = 1 and κ of either sign."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

import steinman

from .._common import checks, sampling
from .._common.arrays import Array, Params, squared_lengths
from .._common.family import SphericalFamily, products, symbolic_vector
from .._common.moments import SphericalMoments
from . import _estimators


class Watson(SphericalFamily):
    """Axes that gather about ±μ (κ > 0), or about the great circle across it (κ < 0)."""

    name = "watson"
    uniformity_degrees = (2,)
    methods = ("stein", "stein-equivariant", "mle-approx", "mle")
    approximations = ("mle-approx",)
    options = ("shape",)
    plug_in = ("mu",)
    plug_in_source = """
        # mu is the axis of most scatter if that gives kappa > 0, or of least if kappa < 0.
        # Where both do, the one that satisfies the equations better wins.
        axes = np.linalg.eigh(X.T @ X)[1].T
        shapes = {1: axes[-1], -1: axes[0]} if len(axes) > 2 else {1: axes[-1]}
        fits = {sign: solve(mu * np.sign(max(mu, key=abs))) for sign, mu in shapes.items()}
        eligible = [fit for sign, fit in fits.items() if sign * fit[0]["kappa"] > 0]
        if not eligible:
            raise ValueError("The Stein estimate does not exist; use maximum likelihood.")
        return min(eligible, key=lambda fit: fit[1])[0]
    """

    def model(self, d: int) -> steinman.Model:
        import sympy as sp

        sphere = self.manifold(d)
        mu, kappa = symbolic_vector("mu", d), sp.Symbol("kappa", real=True)
        return steinman.Model(
            sphere,
            kappa * steinman.dot(mu, sphere.coords) ** 2,
            params={"mu": mu, "kappa": kappa},
            constraints=[steinman.dot(mu, mu) - 1],
        )

    def test_functions(self, d: int) -> list[Any]:
        return products(self.manifold(d).coords)

    def degrees_of_freedom(self, d: int) -> int:
        return d

    def axes(self, params: Params) -> dict[str, Array]:
        return {"mu": params["mu"]}

    def summary_notes(self, params: Params) -> list[str]:
        if params["kappa"] >= 0:
            return []
        notes = [
            "This is a girdle (kappa < 0): mu is its pole, the axis that the data avoid, and not "
            "a mean."
        ]
        if len(params["mu"]) == 4:
            notes.append(
                "For quaternions, mu is thus not the mean rotation. That is axis1 of a bingham fit."
            )
        return notes

    def estimate(self, data: steinman.Sample, method: str, **options: Any) -> Params:
        return _estimators.estimate(
            SphericalMoments.of(data, 2, centred=False), method, data, shape=options.get("shape")
        )

    def reduce(self, data: steinman.Sample) -> SphericalMoments:
        return SphericalMoments.of(data, 4, centred=False)

    def solve(self, statistics: SphericalMoments, method: str, **options: Any) -> Params:
        return _estimators.estimate(statistics, method, shape=options.get("shape"))

    def covariance(
        self, params: Params, data: steinman.Sample, method: str, **options: Any
    ) -> Array:
        return _estimators.covariance(params["mu"], params["kappa"], data, method)

    def estimate_samples(
        self, samples: Array, method: str, **options: Any
    ) -> tuple[Params, Array] | None:
        if type(self) is not Watson:  # a subclass may estimate in another way
            return None
        return _estimators.estimate_samples(samples, method, options.get("shape"))

    def options_for_groups(self, groups: Sequence[steinman.Sample]) -> dict[str, Any]:
        shape = _estimators.common_shape(groups) if "shape" in self.options else None
        return {"shape": shape} if shape else {}

    def check_params(self, params: Params) -> Params:
        checks.require_names(self.name, params, "mu", "kappa")
        return {
            "mu": checks.direction(params, "mu"),
            "kappa": checks.number(params, "kappa"),
        }

    def log_normalizer(self, params: Params) -> float:
        kappa = float(params["kappa"])
        return max(kappa, 0) - _estimators.log_mode(len(params["mu"]), kappa)

    def logpdf(self, params: Params, points: Array) -> Array:
        mu, kappa = params["mu"], float(params["kappa"])
        y = points @ mu
        # Measured from the mode, so that κ never multiplies a number near 1.
        distance: Array = squared_lengths(points - np.outer(y, mu)) if kappa > 0 else y**2
        return _estimators.log_mode(len(mu), kappa) - abs(kappa) * distance

    def sample(self, params: Params, size: int, rng: np.random.Generator) -> Array:
        return sampling.watson(params["mu"], params["kappa"], size, rng)


@steinman.hookimpl
def steinman_families() -> list[steinman.Family]:
    return [Watson()]
