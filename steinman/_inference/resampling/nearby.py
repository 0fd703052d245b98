"""Estimates of simulated samples, by one descent from the parameters that drew them.

A fit's own search tries many starts and kinds of test functions, which takes a hundred times as
long. Here the truth is known, and the test functions are those that the data's fit settled on.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from steinman._base.errors import EstimationError, quietly
from steinman._base.types import Params
from steinman._data.sample import Sample
from steinman._estimation.recipe import Recipe

# Newton's method needs a handful from the truth; a longer descent is running away.
_MOST_STEPS = 40


def estimate_near(recipe: Recipe, data: Sample, truth: Params) -> tuple[Params, Recipe]:
    """As `Recipe.estimate`, for a recipe that `needs_search`."""
    if recipe.method != "stein" or recipe.robust:
        return replace(recipe, start=truth).estimate(data)
    from steinman._estimation.solvers.newton import descend
    from steinman._estimation.solvers.objective import Objective
    from steinman._estimation.solvers.stand_ins import stand_in_whitener, stand_ins

    equations, whitener = recipe.equations, None
    theta = equations.parameters.read(truth)
    if recipe.flaw is not None:
        equations = stand_ins(equations, recipe.flaw)
        with np.errstate(all="ignore"):
            whitener = stand_in_whitener(equations, data, theta)
    objective = Objective(equations, data, whitener)
    found = descend(objective, theta, equations.parameters, equations.free, _MOST_STEPS)
    if not found.converged:
        raise EstimationError("The equations have no solution near the truth.")
    return equations.parameters.unpack(found.theta), recipe


def needs_search(recipe: Recipe, data: Sample) -> bool:
    """Whether these data, which have an estimate, got it from a search of the engine's."""
    if type(recipe) is not Recipe or recipe.options:
        return False
    if recipe._has_own_method:
        with quietly():  # the fit itself has given them
            if recipe.bound.family.estimate(data, recipe.method) is not None:
                return False
    return recipe.method == "mle" or not (recipe.plug_in or recipe.equations.is_linear)
