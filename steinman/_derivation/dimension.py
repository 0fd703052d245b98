"""A family's model for a symbolic dimension."""

from __future__ import annotations

from typing import Any

import sympy as sp

from steinman._base.errors import InputError
from steinman._base.types import Symbol
from steinman._families.family import Family
from steinman._models.model import Model

ANY_DIMENSION = sp.Symbol("d", integer=True, positive=True)
# What holds for every d is tried in the first of these that a model's indices allow.
_TRIALS = (4, 8, 3)


def for_every_dimension(family: Family, d: Symbol) -> tuple[Model, list[Any] | None]:
    """The model and the family's test functions."""
    name = getattr(family, "name", "The model")
    if family.dimensions is not None:
        allowed = " or ".join(map(str, family.dimensions))
        raise InputError(
            f"{name} needs points with {allowed} coordinates, so d cannot be a symbol."
        )
    try:
        model, tests = family.model(d), family.test_functions(d)
        if not (isinstance(model, Model) and model._is_generic):
            raise InputError("its manifold has a fixed dimension")
        return model, None if tests is None else list(tests)
    except Exception as error:  # code that expects an int may fail in any way
        raise InputError(
            f"{name} cannot be derived for every d, since its model(d) or test_functions(d) does "
            f"not take a sympy symbol ({type(error).__name__}: {str(error).strip()[:120]}). "
            "Give the dimension as a whole number."
        ) from error


def at_some_dimension(model: Model) -> Model:
    for d in _TRIALS[:-1]:
        try:
            return model._at(d)
        except InputError:
            continue
    return model._at(_TRIALS[-1])
