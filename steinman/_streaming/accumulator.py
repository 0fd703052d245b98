"""Fits of data that arrive in chunks, or lie in several processes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from steinman._base.errors import InputError
from steinman._estimation.recipe import Recipe, make_recipe
from steinman._families.bound import as_family, bind
from steinman._geometry.observations import Observations
from steinman._geometry.pairing import paired
from steinman._geometry.sample import as_numbers, as_sample
from steinman._inference.evidence import Evidence
from steinman._inference.result import Fit


class Accumulator:
    """Running statistics of a family or a linear model. Get one from `steinman.accumulator`.

    Attributes
    ----------
    n : float
        The number of rows so far, or the sum of their weights.
    """

    def __init__(self, recipe: Recipe) -> None:
        self.n: float = 0
        self._recipe = recipe
        self._statistics: Any = None

    def update(self, X: Any, *, weights: Any = None, normalize: bool = False) -> Accumulator:
        """Add a chunk of rows. One that raises an error leaves the accumulator as it was."""
        weights = paired(weights, X)
        read = X if isinstance(X, Observations) else Observations(as_numbers(X))
        if (
            read.points.shape[:1] == (0,)
            or _all_zero(weights, read)
            or _all_zero(read.weights, read)
        ):
            return self
        data = as_sample(self._recipe.bound.manifold, read, weights, normalize)
        return self._add(self._recipe.reduce(data), data.n)

    def merge(self, other: Accumulator) -> Accumulator:
        """Add the rows of another accumulator of the same family, which is left unchanged."""
        if not isinstance(other, Accumulator):
            raise InputError(f"Only an accumulator can be merged, not {type(other).__name__}.")
        if self._identity() != other._identity():
            raise InputError(
                f"Cannot merge {other!r} into {self!r}: they differ in family, dimension, "
                "test functions or fixed parameters."
            )
        return self._add(other._statistics, other.n)

    def fit(self, method: str | None = None, **options: Any) -> Fit:
        """The fit of all the rows so far, as `steinman.fit` would give it.

        Since the rows are gone, it has no log-likelihood, and its standard errors are those that
        hold if the fitted distribution is the true one.
        """
        old = self._recipe
        recipe = make_recipe(
            old.bound,
            method or old.method,
            old.test_functions,
            old.fixed,
            None,
            {**old.options, **options},
        )
        if self._statistics is None:
            raise InputError("The accumulator has no rows yet; call update first.")
        params = recipe.solve(self._statistics)
        return Fit(recipe.bound, recipe.method, params, Evidence(recipe, None, self.n))

    def __repr__(self) -> str:
        return f"<Accumulator of {self._recipe.bound}, d={self._recipe.bound.d}, n={self.n:.10g}>"

    def _add(self, statistics: Any, n: float) -> Accumulator:
        if statistics is not None:
            empty = self._statistics is None
            self._statistics = statistics if empty else self._statistics + statistics
            self.n += n
        return self

    def _identity(self) -> tuple[Any, ...]:
        """What must agree for statistics to add; it survives pickling, as objects do not."""
        recipe, bound = self._recipe, self._recipe.bound
        fixed = {str(key): np.asarray(value).tolist() for key, value in recipe.fixed.items()}
        source: Any = bound.name
        if source is None:
            manifold = bound.manifold
            source = (repr(bound.model), manifold.constraints(), manifold._boundary_weight())
        return source, bound.d, recipe.test_functions, fixed


def _all_zero(weights: Any, read: Observations) -> bool:
    if weights is None:
        return False
    array = as_numbers(weights, "weights")
    return array.shape == read.points.shape[:1] and not array.any()


def accumulator(
    family: Any,
    d: int | None = None,
    *,
    method: str | None = None,
    test_functions: Any = None,
    fixed: Mapping[Any, Any] | None = None,
    **options: Any,
) -> Accumulator:
    """Start a fit that takes its rows in chunks, with `update`, `merge` and `fit`.

    It gives the answer of `steinman.fit` in any order of chunks, in memory that does not grow with
    the rows, and it pickles.

    Parameters
    ----------
    family : str, Family or Model
        A model must be linear in its parameters.
    d : int
        The number of columns; a `Model` needs none.
    method, test_functions, fixed, **options
        As for `steinman.fit`.
    """
    named = as_family(family)
    if d is None and hasattr(named, "name") and len(named.dimensions or ()) != 1:
        raise InputError(f"Pass d, the number of columns: accumulator({named.name!r}, d).")
    return Accumulator(make_recipe(bind(family, d), method, test_functions, fixed, None, options))
