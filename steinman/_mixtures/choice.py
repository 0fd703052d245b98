"""Which kind of step suits a family, a method and a set of data."""

from __future__ import annotations

import mmap
from typing import Any

import numpy as np

from steinman._base.errors import EstimationError, InputError, SteinmanError
from steinman._data.sample import Sample
from steinman._estimation.recipe import Recipe
from steinman._families.family import ExponentialForm
from steinman._mixtures.pilot import Chunks, Pilot
from steinman._mixtures.steps import ByRows, BySums, Steps, form_of
from steinman._mixtures.tilting import ByTilting
from steinman._mixtures.uniform import Uniform

# With more columns, statistics that add may cost far more than a family's estimate from the rows.
_NARROW = 12
# A pilot's rows can be tilted to match so many means of a component, and not many more.
_MOST_TILTED = 50


def chosen_form(recipe: Recipe, background: Uniform | None) -> ExponentialForm | None:
    is_plain = recipe.method == "mle" and recipe.is_standard and not recipe.options
    is_level = background is None or background.is_constant
    return form_of(recipe.bound.family) if is_plain and is_level else None


def has_closed_form(recipe: Recipe, rows: Sample) -> bool:
    """Whether the family makes this estimate itself, and does not leave it to the engine."""
    try:
        family, options = recipe.bound.family, recipe.options
        return recipe._is_own and family.estimate(rows, recipe.method, **options) is not None
    except SteinmanError:
        return True


def steps_for(recipe: Recipe, data: Sample | Chunks, pilot: Pilot, is_closed: bool) -> Steps:
    """The steps that suit the data, where no exponential form serves."""
    is_in_memory = isinstance(data, Sample) and not _is_mapped(data._points)
    if is_in_memory and (data is pilot or pilot.d > _NARROW or not is_closed):
        return ByRows(recipe, is_closed)
    try:
        recipe.solve(recipe.reduce(pilot.as_sample()))
    except EstimationError:
        pass  # one component need not fit all the rows
    except InputError:
        is_likelihood = recipe.method == "mle" and not (recipe.options or is_in_memory)
        if is_likelihood and recipe.degrees_of_freedom <= _MOST_TILTED:
            return ByTilting(recipe)
        if isinstance(data, Sample):
            return ByRows(recipe, is_closed)
        raise
    return BySums(recipe)


def _is_mapped(array: Any) -> bool:
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, mmap.mmap)
