"""The Fisher-Bingham family: p(x) ∝ exp(μᵀx + xᵀAx), with A symmetric and its last entry 0."""

from __future__ import annotations

from typing import Any

import numpy as np

import steinman

from . import _parameters
from ._arrays import Array, Params
from ._base import products, symbolic_symmetric, symbolic_vector
from ._frame import standard_form
from ._quadratic import QuadraticFamily


class FisherBingham(QuadraticFamily):
    """A normal distribution on the sphere: one mode or two, a girdle or a small circle."""

    name = "fisher-bingham"
    linear = True

    def model(self, d: int) -> steinman.Model:
        sphere = self.manifold(d)
        x, mu, A = sphere.coords, symbolic_vector("mu", d), symbolic_symmetric("A", d)
        return steinman.Model(sphere, mu.dot(x) + x.dot(A * x), params={"mu": mu, "A": A})

    def test_functions(self, d: int) -> list[Any]:
        x = self.manifold(d).coords
        return [*x, *products(x)]

    def directions(self, params: Params) -> dict[str, Array]:
        length = np.linalg.norm(params["mu"])
        return {"mu": params["mu"] / length} if length > 0 else {}

    def check_params(self, params: Params) -> Params:
        _parameters.require_names(self.name, params, "mu", "A")
        mu = _parameters.vector(params, "mu")
        return self._pack(mu, standard_form(_parameters.symmetric(params, "A", len(mu))))

    def _pack(self, mu: Array, A: Array) -> Params:
        return {"mu": mu, "A": A}


@steinman.hookimpl
def steinman_families() -> list[steinman.Family]:
    return [FisherBingham()]
