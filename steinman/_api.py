"""The entry points: `fit`, `distribution` and `load`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

from steinman._base.errors import InputError, warn
from steinman._data.alignment import is_lazy
from steinman._data.dependence import dependence_of
from steinman._data.observations import Observations
from steinman._data.sample import Rows
from steinman._data.sectors import Sectors, rounding_note
from steinman._data.source import as_table, convention_of, row_source, shape_of
from steinman._estimation.fallback import estimate_or_maximum
from steinman._estimation.spec import UNSET, for_rounded, make_spec, unless_option
from steinman._families.bound import as_family, bind, bind_to_params, bind_to_shape
from steinman._inference.axial import warn_of_ends
from steinman._inference.distribution import Distribution, with_values
from steinman._inference.fit import Fit
from steinman._inference.fit_data import FitData
from steinman._inference.serialisation import family_of, read_record, restored
from steinman._mixtures.mixture import Mixture
from steinman._networks.network import Network
from steinman._regression.regression import Regression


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
    operator_weight: Any = UNSET,
    serial: bool = UNSET,
    clusters: Any = UNSET,
    **options: Any,
) -> Fit:
    """Fit a family or a model to points on its manifold.

    Parameters
    ----------
    family : str, Family, Model, Mixture, Regression or Network
    X : array, list, DataFrame, Dask collection, or the result of `steinman.read`
        One point a row. Rows that rounding moved off the manifold, by up to 1 %, are projected.
        X is never modified. On the circle it may be a flat array of radians. SciPy's `Rotation`
        and torch's tensors count as arrays. Angles read as `rounded` get the grouped likelihood.
    method : str, optional
        One of the family's methods; by default its first. A `Model` has "stein", which solves the
        estimating equations by least squares, "two-step", which weights them optimally, and
        "mle", which maximises the likelihood. Every family has these three too. Where a family's
        default finds no estimate, "mle" takes its place, and the summary says so.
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
    covariates : array (n,) or (n, k), or a dict or any frame by name
        For a `Regression`, or a model that has covariates, their values in each row.
    robust : bool or float
        Weight each row by its fitted density to a power γ, so that outliers do not count. True
        chooses γ for the manifold's dimension; a number is γ. See `Fit.robust_weights`.
    operator_weight : sympy expression, or a function from the coordinates to one
        Replaces the default weight w in the Stein operator. It must be continuous, never
        negative, and zero on any boundary; Min and Max are allowed.
    serial : bool
        The rows are a time series, in order. This changes the errors, intervals, cones and the
        test of fit, and never the estimate.
    clusters : labels (n,), optional
        Likewise, where rows with one label depend on each other.
    **options
        The family's own options, such as `ridge`. A mixture also takes `random_state`, and a
        network a `penalty`: the weight of a group lasso on its edges, or "auto".

    Raises
    ------
    InputError
        If the data or an argument cannot be used.
    EstimationError
        If the estimate does not exist or was not found.
    """
    mixture = family if isinstance(family, Mixture) else None
    regression = family if isinstance(family, Regression) else None
    if regression and is_lazy(X):  # its rows must be paired with covariates that are in memory
        X = X.compute()
    table = as_table(X, allow_sparse=mixture is not None)
    network = _as_network(family)
    if network:
        from steinman._networks.fitting import fit_network, side_by_side

        table = side_by_side(network, table)
    penalty = options.pop("penalty", None) if network else None
    bound = bind_to_shape(family.family if mixture or regression else family, shape_of(table))
    if not (network or fixed or is_lazy(table)):
        bound.require_rows(shape_of(table)[0])
    if regression:
        from steinman._regression.design import design_of
        from steinman._regression.link import linked
        from steinman._regression.result import RegressionFit

        given = None if covariates is UNSET else covariates
        design, covariates = design_of(given, table, shape_of(table)[0])
        bound = bind(link := linked(bound, design.scaling), bound.d)
        fixed, start = link.standardised(fixed), link.standardised(start)
    covariates = unless_option(bound, options, "covariates", covariates)
    robust = unless_option(bound, options, "robust", robust)
    serial = unless_option(bound, options, "serial", serial)
    clusters = unless_option(bound, options, "clusters", clusters)
    if unless_option(bound, options, "operator_weight", operator_weight) is not None:
        options["operator_weight"] = operator_weight  # for `make_spec`, as an accumulator passes it
    if mixture:
        from steinman._mixtures.fitting import component_spec, fit_mixture

        spec = component_spec(bound, method, test_functions, fixed, options, covariates, robust)
    else:
        spec = make_spec(bound, method, test_functions, fixed, start, options, robust)
    reader = None if mixture else bound.covariate_reader(covariates)
    source: Any = row_source(bound.manifold, table, weights, normalize, covariates, reader)
    dependence = dependence_of(X, source, serial, clusters)
    if sectors := Sectors.stated(X, bound.manifold):
        is_likelihood = method is None or spec.method.maximises_likelihood
        spec = for_rounded(spec, sectors, source, is_likelihood and not (mixture or robust))

    result: Fit
    if mixture:
        result = fit_mixture(mixture, spec, source, start, options.get("random_state"), normalize)
    elif network and spec.is_standard and not robust and spec.method.name in network.methods:
        result = fit_network(network, spec, X, source, dependence, penalty)
    elif penalty is not None:
        raise InputError("A penalty goes only with a network's own method, and no other options.")
    elif isinstance(source, Rows):
        is_default = method is None and not robust
        solution = estimate_or_maximum(spec, source) if is_default else spec.estimate(source)
        result = Fit(FitData.of(spec, solution, source.n, source))
    else:
        from steinman._streaming.accumulator import fit_in_passes

        result = Fit(fit_in_passes(spec, source))
    result._data.dependence, result._data.sectors = dependence, sectors
    report_as_read(result, X, table, source)
    return RegressionFit(result._data, design) if regression else result


def report_as_read(result: Fit, X: Any, table: Any, source: Any) -> None:
    """Give a fit the convention of its data, and warn of what the way they were read hides."""
    bound, sectors = result._data.bound, result._data.sectors
    if convention := convention_of(bound.manifold, table):
        result._data.report_in(*convention)
    if isinstance(X, Observations) and X.axial and not bound.covariates:
        warn_of_ends(result.distribution, X)
    if (
        isinstance(X, Observations)
        and not sectors
        and (note := rounding_note(source, result._data.unit))
    ):
        warn(note)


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
    if network := _as_network(family):
        from steinman._networks.fitting import network_distribution

        return network_distribution(network, values, d)
    bound = bind_to_params(family, values, d)
    return with_values(bound, values)


def _as_network(source: Any) -> Network | None:
    family = as_family(source) if isinstance(source, str) else source
    return family if isinstance(family, Network) else None


def load(
    source: str | os.PathLike[str] | IO[Any], *, model: Any = None, group: str | None = None
) -> Fit:
    """Open a fit that `Fit.to_json` or `steinman fit --json` saved.

    Parameters
    ----------
    source : path or open file
    model : Model or Network, optional
        The model that was fitted, unless it was a registered family: formulas are not saved.
    group : str, optional
        Which fit to take from the output of `steinman fit --by`.
    """
    try:
        text = Path(source).read_bytes() if isinstance(source, str | os.PathLike) else source.read()
    except OSError as error:
        raise InputError(f"Cannot read {str(source)[:200]}: {error.strerror}.") from None
    model = model.family if isinstance(model, Mixture | Regression) else model
    with read_record(text, group) as record:
        bound = family_of(record, model)
        if "mixture" in record:
            from steinman._mixtures.result import restored_mixture

            return restored_mixture(bound, record)
        if "regression" in record:
            from steinman._regression.result import restored_regression

            return restored_regression(bound, record)
        if "network" in record:
            from steinman._networks.result import restored_network

            return restored_network(bound, record)
        return Fit(restored(FitData, bound, record))
