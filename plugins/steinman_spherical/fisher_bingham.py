"""The Fisher-Bingham family: p(x) ∝ exp(μᵀx + xᵀAx), with A symmetric and its last entry 0."""

from __future__ import annotations

from typing import Any

import numpy as np

import steinman

from ._common import checks
from ._common.arrays import Array, Params
from ._common.checks import MAX_LISTED
from ._common.contour import saddle_point
from ._common.family import entries, products, symbolic_symmetric, symbolic_vector
from ._quadratic.density import standard_form
from ._quadratic.family import QuadraticFamily


class FisherBingham(QuadraticFamily):
    """A normal distribution on the sphere: one mode or two, a girdle or a small circle."""

    name = "fisher-bingham"
    uniformity_degrees = (1, 2)
    linear = True

    def model(self, d: int) -> steinman.Model:
        sphere = self.manifold(d)
        x, mu, (A, form) = sphere.coords, symbolic_vector("mu", d), symbolic_symmetric("A", d)
        log_density = steinman.dot(mu, x) + steinman.dot(x, A * x)
        return steinman.Model(sphere, log_density, params={"mu": mu, "A": A}, constraints=form)

    def test_functions(self, d: int) -> list[Any]:
        x = self.manifold(d).coords
        return [*entries(x), *products(x)]

    def directions(self, params: Params) -> dict[str, Array]:
        """The highest mode. μ itself may point where there are no data."""
        mode = _mode(params["mu"], params["A"]) if len(params["mu"]) <= MAX_LISTED else None
        return {} if mode is None else {"mode": mode}

    def check_params(self, params: Params) -> Params:
        checks.require_names(self.name, params, "mu", "A")
        mu = checks.vector(params, "mu")
        return self._pack(mu, standard_form(checks.symmetric(params, "A", len(mu))))

    def _pack(self, mu: Array, A: Array) -> Params:
        return {"mu": mu, "A": A}


def _mode(mu: Array, A: Array) -> Array | None:
    """The unit x that maximises μᵀx + xᵀAx; None if two points tie.

    In the eigenvectors of A, with l = λ_max − λ, it is x = μ / 2(s + l) for the s > 0 that makes it
    a unit vector. That is the saddle point of `ContourIntegral` without its logarithms.
    """
    values, axes = np.linalg.eigh(A)
    gaps, b = values[-1] - values, mu @ axes
    if (np.abs(b) / 2 - gaps).max() <= 0:
        return None
    s, _ = saddle_point(gaps, b, np.zeros(len(b)))
    mode = b / (s + gaps)
    return np.asarray(axes @ mode / (mode @ mode) ** 0.5)


@steinman.hookimpl
def steinman_families() -> list[steinman.Family]:
    return [FisherBingham()]
