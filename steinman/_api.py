"""The entry points: `fit`, `distribution` and `load`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from steinman._base.errors import InputError
from steinman._base.units import as_unit
from steinman._data.alignment import is_lazy, paired
from steinman._data.observations import Observations
from steinman._data.sample import as_numbers, as_sample
from steinman._estimation.recipe import UNSET, make_recipe, unless_option
from steinman._families.bound import bind_to_params, bind_to_shape
from steinman._inference.distribution import Distribution, with_values
from steinman._inference.evidence import Evidence
from steinman._inference.result import Fit
from steinman._mixtures.mixture import Mixture


def fit(
    family: Any,
    X: Any,
    *,
    method: str | None = None,
    weights: Any = None,
    normalize: bool = False,
    test_functions: Any = None,
    fixed: Mapping[Any, Any] | None = None,
    start: Mapping[Any, Any] | None = None,
    covariates: Any = UNSET,
    robust: bool | float = UNSET,
    **options: Any,
) -> Fit:
    """Fit a family or a model to points on its manifold.

    Parameters
    ----------
    family : str, Family, Model or Mixture
    X : array, list, DataFrame, Dask collection, or the result of `steinman.read`
        One point a row. Rows that rounding moved off the manifold, by up to 1 %, are projected.
        X is never modified.
    method : str, optional
        One of the family's methods; by default its first. A `Model` has "stein", which solves the
        estimating equations by least squares, "two-step", which weights them optimally, and
        "mle", which maximises the likelihood. Every family has these three too.
    weights : array (n,), optional
        Frequency weights: a weight of 2 equals a repeated row.
    normalize : bool
        Project rows onto the manifold however far off they are.
    test_functions : list of sympy expressions, optional
        Replaces the family's own. A model's default is ∂log p/∂θ, which gives score matching.
    fixed : dict, optional
        Values of parameters that are known and not to be estimated.
    start : dict, optional
        Where to start the search for parameters that do not enter linearly.
    covariates : array (n,) or (n, k), or a dict or DataFrame by name
        For a model that has covariates, their values in each row.
    robust : bool or float
        Weight each row by its fitted density to a power γ, so that outliers do not count. True
        chooses γ for the manifold's dimension; a number is γ. See `Fit.robust_weights`.
    **options
        The family's own options, such as `ridge`. A mixture also takes `random_state`.

    Raises
    ------
    InputError
        If the data or an argument cannot be used.
    EstimationError
        If the estimate does not exist or was not found.
    """
    if isinstance(family, Mixture):
        from steinman._mixtures.fitting import fit_mixture

        options |= {
            k: v for k, v in [("covariates", covariates), ("robust", robust)] if v is not UNSET
        }
        return fit_mixture(
            family, X, method, weights, normalize, test_functions, fixed, start, options
        )
    if is_lazy(X):
        from steinman._streaming.cluster import fit_on_cluster, known_shape

        bound = bind_to_shape(family, known_shape(X))
    else:
        read = X if isinstance(X, Observations) else Observations(as_numbers(X))
        bound = bind_to_shape(family, read.points.shape)
    covariates = unless_option(bound, options, "covariates", covariates)
    robust = unless_option(bound, options, "robust", robust)
    recipe = make_recipe(bound, method, test_functions, fixed, start, options, robust)
    if is_lazy(X):
        return fit_on_cluster(recipe, X, weights, normalize, covariates)
    data = as_sample(bound.manifold, read, paired(weights, X), normalize)
    data = bound.with_covariates(data, covariates, X)
    params, recipe = recipe.estimate(data)
    evidence = Evidence(recipe, data, data.n)
    return Fit(bound, recipe.method, params, evidence, read.coords, as_unit(read.unit))


def distribution(
    family: Any, params: Mapping[Any, Any] | None = None, /, **named: Any
) -> Distribution:
    """A family or a model with its parameters set, by keyword or in a dict.

    A family's dimension is the length of its first vector or matrix parameter. Where none shows
    it, pass the number of coordinates as `d`; the default is 3. A model's covariates are
    given as its parameters are.

    Examples
    --------
    >>> distribution("vmf", mu=[0, 0, 1], kappa=5).rvs(100, random_state=0).shape
    (100, 3)
    """
    is_parameter = "d" in getattr(family, "params", ())
    d = None if is_parameter else named.pop("d", None)
    values = {**(params or {}), **named}
    if isinstance(family, Mixture):
        from steinman._mixtures.fitting import mixture_distribution

        return mixture_distribution(family, values, d)
    bound = bind_to_params(family, values, d)
    return with_values(bound, values)


def load(
    source: str | os.PathLike[str] | IO[Any], *, model: Any = None, group: str | None = None
) -> Fit:
    """Open a fit that `Fit.to_json` or `steinman fit --json` saved.

    Parameters
    ----------
    source : path or open file
    model : Model, optional
        The model that was fitted, unless it was a registered family: formulas are not saved.
    group : str, optional
        Which fit to take from the output of `steinman fit --by`.
    """
    try:
        text = Path(source).read_bytes() if isinstance(source, str | os.PathLike) else source.read()
    except OSError as error:
        raise InputError(f"Cannot read {str(source)[:200]}: {error.strerror}.") from None
    from steinman._inference.loading import loads
    from steinman._mixtures.loading import fit_from

    return loads(text, model, group, fit_from)
