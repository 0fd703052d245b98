"""The Kent family on the ordinary sphere: p(x) ∝ exp(κ μᵀx + β((majorᵀx)² − (minorᵀx)²)).

The axes are orthonormal and right-handed, minor = μ × major, and κ, β ≥ 0.
"""

from __future__ import annotations

from typing import Any

import numpy as np

import steinman

from .._common import checks
from .._common.arrays import Array, Params
from .._common.family import SphericalFamily, symbolic_vector
from .._common.moments import SphericalMoments
from . import _estimators
from ._estimators import AXES, KentForm, KentParameters, right_handed


class Kent(SphericalFamily):
    """One mode with elliptical contours, or two modes where 2β > κ."""

    name = "kent"
    uniformity_degrees = (1, 2)
    methods = ("stein", "mle")
    dimensions = (3,)
    exponential_form = KentForm()
    plug_in = AXES
    plug_in_source = """
        # mu is the direction of the mean, and major the axis of most scatter across it.
        mean = X.mean(axis=0)
        mu = mean / np.linalg.norm(mean)
        across = X - np.outer(X @ mu, mu)
        major = np.linalg.eigh(across.T @ across)[1][:, -1]
        first = solve(mu, major, np.cross(mu, major))[0]

        # Turn the axes so that kappa and beta are positive.
        major = major if first["beta"] >= 0 else first["minor"]
        mu, major = mu * np.sign(first["kappa"]), major * np.sign(max(major, key=abs))
        return solve(mu, major, np.cross(mu, major))[0]
    """

    def model(self, d: int) -> steinman.Model:
        import sympy as sp

        mu, major, minor = axes = [symbolic_vector(name, 3) for name in AXES]
        kappa, beta = sp.symbols("kappa beta", nonnegative=True)
        along, oval = self.test_functions(d)
        return steinman.Model(
            self.manifold(d),
            kappa * along + beta * oval,
            params={**dict(zip(AXES, axes, strict=True)), "kappa": kappa, "beta": beta},
            constraints=[
                mu.dot(mu) - 1,
                major.dot(major) - 1,
                mu.dot(major),
                *(mu.cross(major) - minor),
            ],
        )

    def test_functions(self, d: int) -> list[Any]:
        x = self.manifold(d).coords
        mu, major, minor = (symbolic_vector(name, 3) for name in AXES)
        return [mu.dot(x), major.dot(x) ** 2 - minor.dot(x) ** 2]

    def degrees_of_freedom(self, d: int) -> int:
        return 5

    def directions(self, params: Params) -> dict[str, Array]:
        return {"mu": params["mu"]}

    def axes(self, params: Params) -> dict[str, Array]:
        return {"major": params["major"], "minor": params["minor"]}

    def estimate(self, data: steinman.Sample, method: str, **options: Any) -> Params:
        return _estimators.estimate(self.reduce(data), method, data).as_params()

    def reduce(self, data: steinman.Sample) -> SphericalMoments:
        return SphericalMoments.of(data, 4, centred=True)

    def solve(self, statistics: SphericalMoments, method: str, **options: Any) -> Params:
        return _estimators.estimate(statistics, method).as_params()

    def covariance(
        self, params: Params, data: steinman.Sample, method: str, **options: Any
    ) -> Array:
        return _estimators.covariance(KentParameters.of(params), data, method)

    def check_params(self, params: Params) -> Params:
        checks.require_names(self.name, params, *AXES, "kappa", "beta")
        axes = np.column_stack([checks.direction(params, name, 3) for name in AXES])
        skew = np.abs(axes.T @ axes - np.eye(3)).max()
        if skew > checks.ROUNDING_TOLERANCE:
            raise steinman.InputError(
                f"mu, major and minor must be at right angles; two have dot product ±{skew:.3g}."
            )
        if np.linalg.det(axes) < 0:
            raise steinman.InputError(
                "mu, major and minor must be right-handed, with minor = mu × major. "
                "Negate minor, which leaves the distribution as it is."
            )
        mu, major, _ = axes.T
        major = major - (major @ mu) * mu
        major /= np.linalg.norm(major)
        kappa, beta = (checks.number(params, k, nonnegative=True) for k in ("kappa", "beta"))
        return KentParameters(right_handed(mu, major), kappa, beta).as_params()

    def log_normalizer(self, params: Params) -> float:
        return KentParameters.of(params).density.contour.log_normalizer

    def logpdf(self, params: Params, points: Array) -> Array:
        return KentParameters.of(params).density.logpdf(points)

    def sample(self, params: Params, size: int, rng: np.random.Generator) -> Array:
        return KentParameters.of(params).density.sample(size, rng)


@steinman.hookimpl
def steinman_families() -> list[steinman.Family]:
    return [Kent()]
