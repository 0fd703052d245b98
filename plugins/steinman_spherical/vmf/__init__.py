"""The von Mises-Fisher family: p(x) ∝ exp(κ μᵀx), with ‖μ‖ = 1 and κ ≥ 0."""

from __future__ import annotations

from typing import Any

import numpy as np

import steinman

from .._common import checks, sampling
from .._common.arrays import Array, Params, squared_lengths
from .._common.family import SphericalFamily, entries, symbolic_vector
from . import _estimators
from ._estimators import VonMisesFisherForm
from ._scatter import NARROW, Scatter


class VonMisesFisher(SphericalFamily):
    """One mode, with circular contours. On the circle it is the von Mises distribution."""

    name = "vmf"
    uniformity_degrees = (1,)
    methods = ("stein", "stein2", "score-matching", "mle", "debiased")
    exponential_form = VonMisesFisherForm()
    plug_in = ("mu",)
    plug_in_source = """
        # mu is the direction of the mean.
        mean = X.mean(axis=0)
        return solve(mean / np.linalg.norm(mean))[0]
    """

    def model(self, d: int) -> steinman.Model:
        import sympy as sp

        sphere = self.manifold(d)
        mu, kappa = symbolic_vector("mu", d), sp.Symbol("kappa", nonnegative=True)
        order = sp.S(d) / 2 - 1
        log_bessel = sp.log(sp.besseli(order, kappa)) - order * sp.log(kappa)
        return steinman.Model(
            sphere,
            kappa * steinman.dot(mu, sphere.coords),
            params={"mu": mu, "kappa": kappa},
            constraints=[steinman.dot(mu, mu) - 1],
            log_normalizer=(order + 1) * sp.log(2 * sp.pi) + log_bessel,
        )

    def test_functions(self, d: int) -> list[Any]:
        return entries(self.manifold(d).coords)

    def degrees_of_freedom(self, d: int) -> int:
        return d

    def directions(self, params: Params) -> dict[str, Array]:
        return {"mu": params["mu"]}

    def estimate(self, data: steinman.Sample, method: str, **options: Any) -> Params:
        scatter = Scatter.of(data, full=data.d <= NARROW or method == "stein2")
        return _estimators.estimate(scatter, method, data)

    def reduce(self, data: steinman.Sample) -> Scatter:
        return Scatter.of(data)

    def solve(self, statistics: Scatter, method: str, **options: Any) -> Params:
        return _estimators.estimate(statistics, method)

    def covariance(
        self, params: Params, data: steinman.Sample, method: str, **options: Any
    ) -> Array:
        return _estimators.covariance(params["mu"], params["kappa"], data, method)

    def estimate_samples(
        self, samples: Array, method: str, **options: Any
    ) -> tuple[Params, Array] | None:
        if type(self) is not VonMisesFisher:  # a subclass may estimate in another way
            return None
        return _estimators.estimate_samples(samples, method)

    def check_params(self, params: Params) -> Params:
        checks.require_names(self.name, params, "mu", "kappa")
        return {
            "mu": checks.direction(params, "mu"),
            "kappa": checks.number(params, "kappa", nonnegative=True),
        }

    def log_normalizer(self, params: Params) -> float:
        kappa = float(params["kappa"])
        return kappa - _estimators.log_mode(len(params["mu"]), kappa)

    def logpdf(self, params: Params, points: Array) -> Array:
        mu, kappa = params["mu"], float(params["kappa"])
        return _estimators.log_mode(len(mu), kappa) - kappa / 2 * squared_lengths(points - mu)

    def sample(self, params: Params, size: int, rng: np.random.Generator) -> Array:
        return sampling.von_mises_fisher(params["mu"], params["kappa"], size, rng)


@steinman.hookimpl
def steinman_families() -> list[steinman.Family]:
    return [VonMisesFisher()]
