"""Likelihood steps for any model, in one pass and in memory that does not grow with the rows.

The pass sums each component's ∂log p̃/∂θ. The pilot's weights are then tilted until they give the
same mean, and the component is fitted to the pilot. Where log p̃ is linear in θ that is the exact
step. Elsewhere it is Newton's with the pilot's curvature, and has the same fixed point.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from steinman._base.types import Array, Params
from steinman._estimation.recipe import Recipe
from steinman._mixtures.pilot import Pilot
from steinman._mixtures.steps import ByRows, Near
from steinman._streaming.tilting import tilted


class ByTilting(ByRows):
    def __init__(self, recipe: Recipe) -> None:
        super().__init__(recipe, is_closed=False)

    def reduce(self, features: Any, weights: Array, near: Near) -> Any:
        model, sums = self.recipe.bound.model, []
        for own, params in zip(weights, near, strict=True):
            blocks = [(model._frame(features[own > 0]), own[own > 0])] if own.any() else []
            sums.append(model._density.plain.sums(blocks, self._theta(params))[1][0])
        return np.array(sums)

    def with_pilot(self, statistics: Any, pilot: Pilot, weights: Callable[[], Array]) -> Any:
        return statistics, pilot, weights()

    def solve(self, statistics: Any, masses: Array, near: Near, data: Any) -> list[Params]:
        (sums, pilot, weights), model = statistics, self.recipe.bound.model
        parameters, components = model._parameters, []
        free = sorted(set(range(parameters.size)) - set(parameters.indices_of(self.recipe.fixed)))
        for k, params in enumerate(near):
            theta = self._theta(params)
            basis = parameters.domain.tangent_basis(theta, free)
            misses = model._sensitivities_at(theta, pilot.points, basis)
            misses -= (sums[k] @ basis / masses[k])[:, None]
            matched = masses[k] * tilted(weights[k], misses)
            components.append(self._fitted(self._reweighted(pilot, matched), params))
        return components

    def _theta(self, params: Params | None) -> Array:
        assert params is not None
        return self.recipe.bound.model._parameters.pack(params)
