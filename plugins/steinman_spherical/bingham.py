"""The Bingham family: p(x) ∝ exp(xᵀAx), with A symmetric and its last entry 0."""

from __future__ import annotations

from typing import Any

import numpy as np

import steinman

from ._common import checks
from ._common.arrays import Array, Params, oriented
from ._common.checks import MAX_LISTED
from ._common.family import products, symbolic_symmetric
from ._quadratic.density import standard_form
from ._quadratic.family import QuadraticFamily

# Along a girdle the log-density falls by less than this; beyond, it is a cluster under 20° wide.
_LEVEL = 5.0
# Across a girdle it falls by more than this, or the data are nearly uniform.
_VISIBLE = 1.0


class Bingham(QuadraticFamily):
    """Axes, with elliptical contours: anything from a bipolar cluster to a girdle."""

    name = "bingham"
    uniformity_degrees = (2,)
    linear = False

    def model(self, d: int) -> steinman.Model:
        sphere = self.manifold(d)
        x, (A, form) = sphere.coords, symbolic_symmetric("A", d)
        return steinman.Model(sphere, steinman.dot(x, A * x), params={"A": A}, constraints=form)

    def test_functions(self, d: int) -> list[Any]:
        return products(self.manifold(d).coords)

    def axes(self, params: Params) -> dict[str, Array]:
        """The eigenvectors of A, from the mode to the least likely axis."""
        if len(params["A"]) > MAX_LISTED:
            return {}
        vectors = np.linalg.eigh(params["A"])[1].T[::-1]
        return {f"axis{rank}": oriented(vector) for rank, vector in enumerate(vectors, 1)}

    def summary_notes(self, params: Params) -> list[str]:
        d, notes = len(params["A"]), []
        if d > MAX_LISTED:
            return []
        values = np.linalg.eigvalsh(params["A"])[::-1]
        gaps = -np.diff(values)
        last = int(gaps.argmax())  # the girdle runs through the axes up to this one
        fall = values[0] - values[last]
        if last > 0 and fall < _LEVEL and gaps[last] > max(2 * fall, _VISIBLE):
            pole = f"axis{d} is its pole" if last == d - 2 else "axis3 and axis4 are its poles"
            notes.append(
                f"This is a girdle: {pole}, and not a mean. axis1 is only the densest place on it."
            )
        if d == 4:
            notes.append("For quaternions, axis1 is the mean rotation.")
        return notes

    def check_params(self, params: Params) -> Params:
        checks.require_names(self.name, params, "A")
        return {"A": standard_form(checks.symmetric(params, "A"))}

    def _pack(self, mu: Array, A: Array) -> Params:
        return {"A": A}


@steinman.hookimpl
def steinman_families() -> list[steinman.Family]:
    return [Bingham()]
