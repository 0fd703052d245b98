"""Stein estimates of simulated samples, by one descent from the parameters that drew them.

A fit's own search tries many starts and kinds of test functions, which takes a hundred times as
long. Here the truth is known, and the test functions are those that the data's fit settled on.
"""

from __future__ import annotations

import warnings

import numpy as np

from steinman._base.errors import EstimationError, SteinmanWarning
from steinman._base.types import Params
from steinman._estimation.method import engine_method
from steinman._estimation.recipe import Recipe
from steinman._geometry.sample import Sample

# Newton's method needs a handful from the truth; a longer descent is running away.
_MOST_STEPS = 40


def estimate_near(recipe: Recipe, data: Sample, truth: Params) -> tuple[Params, Recipe]:
    """As `Recipe.estimate`, for a recipe that `needs_search`."""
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
    """Whether these data, which have an estimate, got it from a search of Stein's equations."""
    if type(recipe) is not Recipe or recipe.method != "stein" or recipe.plug_in or recipe.options:
        return False
    if not (recipe._is_own or recipe._method is engine_method("stein")):  # a robust fit
        return False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SteinmanWarning)  # the fit itself has given them
        if recipe._is_own and recipe.bound.family.estimate(data, "stein") is not None:
            return False
    return not recipe.equations.is_linear
