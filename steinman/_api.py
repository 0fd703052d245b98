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

    Every argument after X is given by keyword.

    Parameters
    ----------
    family : str, Family, Model, Mixture, Regression or Network
        What to fit. `steinman.families` lists the names.
    X : array, list, frame, Dask collection or Observations
        The points, one in each row. Rows that rounding moved off the manifold, by up to 1 %, are
        projected. On the circle X may be a flat array of radians. SciPy's `Rotation` and torch's
        tensors count as arrays, and a mixture of "vmf" takes a sparse matrix. Angles that were read
        as `rounded` get the grouped likelihood.
    method : str, optional
        Every family and model has "stein", which solves the estimating equations by least squares,
        "two-step", which weights them optimally, and "mle", which maximises the likelihood. The
        default is the first of the family's `methods`. Where that finds no estimate, "mle" takes
        its place, and the summary says so. A mixture's default is "mle", unless it is given test
        functions or the family's options.
    weights : array (n,), optional
        Frequency weights: a weight of 2 equals a repeated row. They go with the rows by label if
        both are from pandas or Dask and have labels, and otherwise by position.
    normalize : bool
        Project rows onto the manifold however far off they are.
    test_functions : list of sympy expressions, optional
        They replace the family's own, and may hold parameters. A model's default is ∂log p/∂θ,
        which gives score matching.
    fixed : dict, optional
        The values of parameters that are known and not to be estimated. In a mixture they hold for
        every component.
    start : dict, optional
        Values of some or all parameters, from which to start in place of a search. A mixture takes
        a dict like its `params`, in which the weights may be left out.
    covariates : array, dict or frame, default None
        For a `Regression`, or a model that has covariates, their values in each row. An array (n,)
        or (n, k) is matched in order, and a dict or a frame by name.
    robust : bool or float, default False
        Weight each row by its fitted density to a power γ, so that outliers do not count
        (Windham, 1995). True chooses γ for the manifold's dimension. A number is γ itself: a larger
        one resists more outliers, and is less precise. See `Fit.robust_weights`.
    operator_weight : sympy expression or function, default None
        Replaces the default weight w in the Stein operator. Give an expression in the coordinates,
        or a function that makes one from them. It must be continuous, never negative, and zero on
        any boundary; Min and Max are allowed.
    serial : bool, default False
        The rows are an evenly spaced time series, in order. This changes the errors, intervals,
        cones and tests, and never the estimate.
    clusters : array (n,), default None
        A label for each row, where rows with one label depend on each other. Like `serial`, it
        never changes the estimate. Neither goes with a Dask collection or a sparse matrix.
    **options
        The family's own options, such as `ridge` for "bingham" and "fisher-bingham", or `shape` for
        "watson". A mixture also takes `random_state`. A network takes `penalty`: the weight of a
        group lasso on its edges, or "auto" to choose it on held-out rows and refit the edges that
        it keeps.

    Returns
    -------
    Fit
        The estimate. A mixture gives a `MixtureFit`, a regression a `RegressionFit`, and a network
        that is fitted by its own method a `NetworkFit`.

    Raises
    ------
    InputError
        If the data or an argument cannot be used.
    EstimationError
        If the estimate does not exist or was not found.

    Notes
    -----
    X is never modified. A fit copies data of up to 1 MB and only refers to larger arrays, so leave
    those unchanged until you have its errors and its likelihood.

    References
    ----------
    Fischer, Gaunt and Swan (2024), "Stein's Method of Moments on the Sphere", arXiv:2407.02299.

    Windham (1995), J. R. Statist. Soc. B 57.

    Examples
    --------
    >>> import steinman
    >>> X = steinman.distribution("vmf", mu=[0, 0, 1], kappa=10).rvs(500, random_state=1)
    >>> fit = steinman.fit("vmf", X)
    >>> print(f"{fit.params['kappa']:.1f} ± {fit.stderr['kappa']:.1f}")
    10.3 ± 0.5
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
    """A family or a model with its parameters set.

    Parameters
    ----------
    family : str, Family, Model, Mixture or Network
        The family of the distribution.
    params : dict, optional
        A value for each parameter and each covariate, by name or by symbol. A mixture takes its
        `weights` and the family's parameters stacked, and any background gets the share that the
        weights leave.
    **named
        The same values by keyword. A family's dimension is the length of its first vector or matrix
        parameter. Where none shows it, pass the number of coordinates as `d`; the default is 3, or
        the first of the family's `dimensions`.

    Returns
    -------
    Distribution
        For a mixture it is a `MixtureDistribution`.

    Raises
    ------
    InputError
        If a parameter is missing, has the wrong shape or lies outside its domain.

    Examples
    --------
    >>> import steinman
    >>> vmf = steinman.distribution("vmf", mu=[0, 0, 1], kappa=5)
    >>> print(f"{vmf.pdf([0, 0, 1]):.3f}")
    0.796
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
    """Open a fit that `Fit.to_json` or `steinman fit --json` saved, in this or an earlier release.

    Parameters
    ----------
    source : path or open file
        Where the JSON is.
    model : Model or Network, optional
        The model that was fitted, unless it was a registered family: formulas are not saved. A
        `Mixture` or a `Regression` of that model will also do.
    group : str, optional
        Which fit to take from the output of `steinman fit --by`.

    Returns
    -------
    Fit
        A fit of the class that was saved. It holds no rows, so pass the data to `gof` and `plot`.

    Raises
    ------
    InputError
        If the file cannot be read, holds no fit, or needs a `model` or a `group`.

    Examples
    --------
    >>> import io
    >>> import steinman
    >>> X = steinman.distribution("vmf", mu=[0, 0, 1], kappa=10).rvs(500, random_state=1)
    >>> text = steinman.fit("vmf", X).to_json()
    >>> again = steinman.load(io.StringIO(text))
    >>> print(again.family, again.n)
    vmf 500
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
