"""Has a parameter a given value?"""

from __future__ import annotations

import inspect
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from steinman import _api
from steinman._base.errors import InputError, SteinmanError, quietly
from steinman._base.types import Params, RandomState
from steinman._data.angles import warn_of_degrees
from steinman._data.observations import Observations
from steinman._data.sample import as_numbers
from steinman._families.bound import as_family, is_unit
from steinman._geometry.points import ROUNDING_TOLERANCE
from steinman._hypotheses.equality import WaldTest, chosen_names, named_values
from steinman._hypotheses.groups import shared_options
from steinman._hypotheses.null_distribution import constrained, require_rows
from steinman._hypotheses.tails import beyond_reach, hotelling_pvalue
from steinman._inference import refits
from steinman._inference.distribution import as_generator
from steinman._inference.fit import Fit

_LEAST_ROWS = 3
# A number that leaves its domain by a step of this size lies on the boundary.
_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class ValueResult:
    """The result of `value_test`.

    Attributes
    ----------
    statistic : float
        Wald's statistic, which in a large sample is χ² with `df` degrees of freedom.
    pvalue : float
        A small one is evidence against the values. A large one does not show that they are true.
    df : int
        The number of free quantities that were tested.
    draws : int
        The simulated samples behind the p-value; 0 if it comes from a formula.
    values, estimates : dict
        What was tested, and its estimate, by name.
    angle : float or None
        For a direction or an axis, the angle in radians between the two.
    fit : Fit
        The fit in which the tested parameters are free too.
    """

    statistic: float
    pvalue: float
    df: int
    draws: int
    values: dict[str, Any]
    estimates: dict[str, Any]
    angle: float | None
    fit: Fit


def value_test(
    family: Any,
    X: Any,
    values: Mapping[str, Any] | None = None,
    /,
    *,
    draws: int | None = None,
    random_state: RandomState = None,
    **keywords: Any,
) -> ValueResult:
    """Test whether parameters have given values, while the others stay free, by Wald's statistic.

    Parameters
    ----------
    family : str, Family or Model
        What to fit.
    X : array, list, frame or Observations
        The points, one in each row.
    values : dict, optional
        The values to test, by keys of `Fit.params`, or by one key of `Fit.directions` or
        `Fit.axes`. A direction is a unit vector, or on the circle an angle in radians.
    draws : int, optional
        As for `equality_test`. A value on the boundary of its domain is always simulated.
    random_state : int, Generator or RandomState, optional
        The seed or the source of random numbers.
    **keywords
        More values, such as `mu=[0, 0, 1]`, and arguments of `steinman.fit`, such as `weights`,
        `method`, `serial` or `clusters`. A parameter that is named like one of those arguments must
        go in `values`.

    Returns
    -------
    ValueResult
        A small `pvalue` is evidence against the values.

    Examples
    --------
    >>> import steinman
    >>> X = steinman.distribution("vmf", mu=[0, 0, 1], kappa=10).rvs(500, random_state=1)
    >>> test = steinman.value_test("vmf", X, mu=[0.6, 0, 0.8])
    >>> print(f"{test.angle:.1f} radians", test.df, test.pvalue < 0.01)
    0.6 radians 2 True
    """
    for_fit = {*inspect.signature(_api.fit).parameters, *as_family(family).options}
    settings = {key: keywords.pop(key) for key in for_fit.intersection(keywords)}
    if not (isinstance(values, Mapping | None) and (values or keywords)):
        raise InputError("Name a parameter and the value to test, such as mu=[0, 0, 1].")
    fit = fit_for_test(family, X, settings)
    return value_test_of(fit, {**(values or {}), **keywords}, draws, random_state)


def fit_for_test(family: Any, X: Any, settings: Params) -> Fit:
    """With the options that make the estimate compare with those of simulated samples."""
    read = X if isinstance(X, Observations) else Observations(as_numbers(X))
    with quietly():  # the fit gives the warnings
        shared = shared_options(family, [read], settings)
    return _api.fit(family, X, **{**shared, **settings})


def value_test_of(
    fit: Fit, values: Params, draws: int | None, random_state: RandomState
) -> ValueResult:
    rng, draws = as_generator(random_state), refits.checked_draws(draws)
    require_rows(fit._data.rows, _LEAST_ROWS, "A test of a value")
    fit._data.require_no_empty_mode()
    given = {str(name): value for name, value in values.items()}
    own = named_values(fit)
    given = {name: _like(name, given[name], own[name]) for name in chosen_names([fit], [*given])}
    planned, test = draws, WaldTest([fit], list(given), given)
    if is_on_boundary := _is_on_boundary(fit, given):
        if fit._data.dependence:
            raise InputError("A value on the boundary of its domain needs independent rows.")
        planned = draws or test.default_draws
    statistic, pvalue, made = test.run(given, planned, rng)
    freedom = fit._data.freedom or fit.n - 1
    if made and draws is None and not is_on_boundary and freedom >= test.freedom:
        pvalue, made = beyond_reach(
            pvalue, made, hotelling_pvalue(statistic, test.freedom, freedom)
        )
    return ValueResult(
        statistic, pvalue, test.freedom, made, given, test.estimates[0], test.angle, fit
    )


def _like(name: str, given: Any, estimate: Any) -> Any:
    """A user's value, checked against the shape of the estimate."""
    value = as_numbers(given, name).astype(np.float64)
    if not np.isfinite(value).all():
        raise InputError(f"The value of {name} must be finite.")
    if is_unit(estimate) and np.shape(estimate) == (2,) and not value.ndim:
        warn_of_degrees(value.reshape(1, 1), (math.tau,))
        value = np.array([np.cos(value), np.sin(value)])
    if value.shape != np.shape(estimate):
        raise InputError(f"{name} has shape {np.shape(estimate)}, but its value has {value.shape}.")
    if is_unit(estimate):
        if abs((length := np.linalg.norm(value)) - 1) > ROUNDING_TOLERANCE:
            raise InputError(f"{name} is a unit vector, but its value has length {length:.4g}.")
        value = value / length
    return value if value.ndim else float(value)


def _is_on_boundary(fit: Fit, values: Params) -> bool:
    """Whether a number lies at an end of its domain, where no χ² law holds. Refuses one beyond."""
    check = fit._data.bound.check_params
    if all(map(is_unit, values.values())):
        return False
    try:
        params = check({**fit.params, **values})
    except InputError as error:
        with suppress(SteinmanError):  # the other parameters may give way
            check(constrained(fit, values, hold=True) | dict(values))
            return False
        raise InputError(f"These values cannot be tested. {error}") from None
    try:
        for name in (name for name, value in values.items() if not np.ndim(value)):
            for step in (-_STEP, _STEP):
                check({**params, name: values[name] + step})
    except InputError:
        return True
    return False
