"""How a mixture that was found is fitted again, for its standard errors."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from steinman._base.errors import quietly
from steinman._base.types import Array, Params
from steinman._data.sample import Sample
from steinman._estimation.jackknife import jackknife
from steinman._estimation.recipe import Recipe
from steinman._mixtures.bound import BoundMixture
from steinman._mixtures.choice import chosen_form, has_closed_form
from steinman._mixtures.covariance import covariance
from steinman._mixtures.distribution import MixtureDistribution
from steinman._mixtures.solver import Solver
from steinman._mixtures.steps import ByForm, ByRows, NeedsDigits


@dataclass(frozen=True, kw_only=True)
class MixtureRecipe(Recipe):
    """EM from the mixture that was `found`, so components keep their order. `part` fits one."""

    bound: BoundMixture
    part: Recipe
    found: Params

    def __post_init__(self) -> None:
        """The component's recipe has checked the method and the options."""

    @property
    def degrees_of_freedom(self) -> int:
        return self.bound.free_parameters(self.part.degrees_of_freedom)

    def estimate(self, data: Sample) -> tuple[dict[str, Any], Recipe]:
        bound, rng = self.bound, np.random.default_rng(0)
        solver = Solver(self.part, bound.background, data, bound.count, rng)
        outcome = solver.refine(*bound.split(self.found))
        return bound.join(outcome.shares, outcome.components), self

    def covariance(self, params: Params, data: Sample) -> Array:
        if self.method != "mle" or self.part.options:
            return jackknife(lambda rows: self.estimate(rows)[0], params, data)
        distribution = MixtureDistribution(self.bound, params)
        with quietly():
            if (form := chosen_form(self.part, None)) is not None:
                with suppress(NeedsDigits):
                    return covariance(ByForm(self.part, form), distribution, data)
            steps = ByRows(self.part, has_closed_form(self.part, data))
            return covariance(steps, distribution, data)
