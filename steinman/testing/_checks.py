"""The contract of a family, and the ways to run its checks: at once, one by one, or in pytest.

Each check raises AssertionError, or says what it established.
"""

from __future__ import annotations

import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from steinman._base.errors import EstimationError, InputError, SteinmanError, quietly
from steinman._families.bound import as_family, bind
from steinman._families.family import Family
from steinman._inference.distribution import Distribution
from steinman._integration.integrals import sample
from steinman.testing._cases import PROBES, ROWS, STANDARD_ERRORS, CheckedFamily
from steinman.testing._densities import (
    has_normalizer,
    normalizer,
    require_draws_follow,
    require_normalised,
    sampler,
)
from steinman.testing._estimates import (
    SAME_SEARCH,
    closed_forms,
    covariance,
    require_engines_covariance,
    require_engines_estimate,
    require_shortcuts,
    shortcuts,
    weights,
)
from steinman.testing._facts import facts
from steinman.testing._identity import DRAWS, check_stein_identity, plain

# Next to a degenerate point, such as κ = 0, errors are not normal but are still of order √(p/n).
_DEGENERATE_SLACK = 4
# An approximate method must give a log-density that correlates this well with the true one.
_SAME_SHAPE = 0.9
# The circle and the sphere, where quadrature makes every check sharp and quick.
_DEFAULT_DIMENSIONS = (2, 3)
# Fast paths are also checked at a larger dimension, if the model has at most so many parameters.
_MOST_PARAMETERS = 25
_LARGER_DIMENSIONS = {6: 12, 4: _MOST_PARAMETERS}
# Sizes of parameter at which formulas are apt to cancel, to change to a series, and to overflow.
_SMALL, _LARGE = (1e-6, -0.1), (30, -30, 4e3, -4e3)
# At a boundary, a very small exponent would put the mass nearer to it than a float can tell.
_SMALL_AT_BOUNDARY = (0.2,)
# There a correct rejection sampler may never end, so it may use its generator only so many times.
_MOST_USES = 5000


def identity(checked: CheckedFamily) -> str:
    check_stein_identity(checked.family, d=checked.bound.d, seed=checked.seed)
    own = checked.bound.test_functions
    if own:
        for distribution, _ in checked.cases:
            check_stein_identity(
                checked.family, own, distribution.params, d=checked.bound.d, seed=checked.seed
            )
    return "E[A f(X)] = 0 for drawn parameters and test functions"


class _LimitedGenerator(np.random.Generator):
    """Stops a sampler that rejects nearly every proposal."""

    uses = 0

    def __getattribute__(self, name: str) -> Any:
        if name != "uses":
            self.uses += 1
            if self.uses > _MOST_USES:
                raise EstimationError("The sampler rejects nearly every proposal.")
        return super().__getattribute__(name)


def extremes(checked: CheckedFamily) -> str:
    has_boundary = bool(checked.bound.manifold._inequalities())
    for size in (*(_SMALL_AT_BOUNDARY if has_boundary else _SMALL), *_LARGE):
        rng = np.random.default_rng(checked.seed)
        # Here the family or the engine may give up, with an error; neither may be wrong.
        with suppress(SteinmanError), np.errstate(all="ignore"):
            params = checked.bound.check_params(checked.draw(abs(size), rng, np.sign(size)))
            _check_extreme(checked, Distribution(checked.bound, params), rng, size in _LARGE)
    return "the fast paths hold for very small and very large parameters"


def _check_extreme(
    checked: CheckedFamily, distribution: Distribution, rng: np.random.Generator, is_large: bool
) -> None:
    model = checked.bound.compiled
    # A normaliser in the model is left out: where it overflows, the engine integrates instead.
    if checked.overrides("logpdf"):
        require_normalised(checked, distribution, sample(distribution._target, PROBES, rng))
    elif checked.overrides("log_normalizer"):
        require_normalised(checked, distribution, model.manifold._random_points(PROBES, rng))
    if not checked.overrides("sample", "estimate", "solve", "covariance", "exponential_form"):
        return
    draws = distribution.rvs(ROWS, _LimitedGenerator(rng.bit_generator)).reshape(ROWS, -1)
    if np.isinf(model.log_density(distribution._theta, draws)).any():  # they round onto a pole
        return
    if checked.overrides("sample"):
        require_draws_follow(checked, distribution, draws)
    slack = SAME_SEARCH * checked.usual_error(ROWS)
    for method in checked.family.methods:
        with suppress(SteinmanError):
            require_engines_estimate(checked, draws, method, slack)
            if is_large:  # near uniformity, a parameter may have no standard error
                require_engines_covariance(checked, distribution.params, draws, method)
    if is_large:
        require_shortcuts(checked, distribution, draws)


def recovery(checked: CheckedFamily) -> str:
    names = list(checked.draw(1, np.random.default_rng(0)))
    for distribution, draws in checked.cases:
        truth = checked.centred_log_density(distribution.params, draws)
        slack = _DEGENERATE_SLACK * checked.usual_error(DRAWS)
        for method in checked.family.methods:
            found = checked.fit(draws, method=method)
            if list(found.params) != names:  # standard errors would go to the wrong parameters
                raise AssertionError(
                    f"For {method!r}, `estimate` or `solve` gives {list(found.params)}, but the "
                    f"model has {names}, in that order."
                )
            shape = checked.centred_log_density(found.params, draws)
            if np.abs(shape - truth).max() < slack:  # which spares the standard errors
                continue
            if method in checked.family.approximations:
                close = np.corrcoef(shape, truth)[0, 1] > _SAME_SHAPE
            else:
                errors = checked.log_density_errors(found.params, found._data.covariance, draws)
                limits = STANDARD_ERRORS * errors + slack
                close = (np.abs(shape - truth) <= limits).all()
            if not close:
                raise AssertionError(
                    f"From {DRAWS} draws at {plain(distribution.params)}, `estimate` for "
                    f"{method!r} gives {plain(found.params)}, with standard errors "
                    f"{plain(found.stderr)}."
                )
    return "every method recovers the parameters"


CHECKS: dict[str, Callable[[CheckedFamily], str]] = {
    "identity": identity,
    "closed-forms": closed_forms,
    "sampler": sampler,
    "normalizer": normalizer,
    "recovery": recovery,
    "weights": weights,
    "covariance": covariance,
    "shortcuts": shortcuts,
    "facts": facts,
    "extremes": extremes,
}

# The members of `Family` that each check holds to the engine.
MEMBERS = {
    "identity": ("model", "test_functions"),
    "closed-forms": ("estimate", "reduce", "solve", "plug_in"),
    "sampler": ("sample",),
    "normalizer": ("log_normalizer", "logpdf"),
    "recovery": ("estimate", "solve", "approximations"),
    "covariance": ("covariance",),
    "shortcuts": ("estimate_samples", "exponential_form", "plug_in_source"),
    "facts": (
        *("degrees_of_freedom", "manifold", "lives_on", "uniformity_degrees", "check_params"),
        *("directions", "axes", "summary_notes", "first_guess", "options_for_groups"),
    ),
}
# Why the other members have no check.
UNCHECKED = {
    "name": "It is only a label.",
    "dimensions": "It chooses where the checks run.",
    "methods": "It chooses the estimates that are checked.",
    "options": "Only the family knows what they mean, and which values they take.",
}


@dataclass(frozen=True)
class CheckResult:
    """The outcome of one check, as `run_checks` yields it.

    Attributes
    ----------
    name : str
        The name of the check, such as "sampler".
    d : int
        The dimension at which it ran.
    passed : bool
        Whether the family passed.
    message : str
        What the check established, or why it failed.
    """

    name: str
    d: int
    passed: bool
    message: str


def run_checks(
    family: Any, dimensions: Iterable[int] | None = None, seed: int = 0
) -> Iterator[CheckResult]:
    """Run the checks of `check_family` one by one, without raising if one fails.

    Parameters
    ----------
    family : str or Family
        As for `check_family`.
    dimensions : list of int, optional
        As for `check_family`.
    seed : int
        As for `check_family`.

    Yields
    ------
    CheckResult
        The outcome of each check at each dimension.
    """
    for name, checked in _plan(family, dimensions, seed):
        try:
            yield CheckResult(name, checked.bound.d, True, _run(name, checked))
        except AssertionError as failure:
            yield CheckResult(name, checked.bound.d, False, str(failure))


def check_family(family: Any, dimensions: Iterable[int] | None = None, seed: int = 0) -> None:
    """Assert that a family keeps its contract: each fast path must agree with the engine.

    The checks are "identity", "closed-forms", "sampler", "normalizer", "recovery", "weights",
    "covariance", "shortcuts", "facts" and "extremes". They leave out the family's `options`.

    Parameters
    ----------
    family : str or Family
        The family to check. For a bare `Model`, use `check_stein_identity`.
    dimensions : list of int, optional
        The values of `d` to check. By default these are the family's first two `dimensions`, or
        else those of 2 and 3 for which it has a model; its fast paths are also checked at a larger
        one.
    seed : int
        Fixes the parameters, test functions and draws.

    Raises
    ------
    AssertionError
        If any check fails. The message names each that did, and says why.
    """
    __tracebackhide__ = True
    failures = [result for result in run_checks(family, dimensions, seed) if not result.passed]
    if failures:
        raise AssertionError(
            "\n\n".join(
                f"The check {result.name!r} failed at d={result.d}, seed={seed}. {result.message}"
                for result in failures
            )
        )


def parametrize_with_checks(
    families: Any, dimensions: Iterable[int] | None = None, seed: int = 0
) -> Any:
    """Make each check of each family a pytest test of its own.

    Parameters
    ----------
    families : str, Family, or a list of them
        The families to check.
    dimensions : list of int, optional
        As for `check_family`.
    seed : int
        As for `check_family`.

    Returns
    -------
    pytest mark
        A decorator for a test that takes the argument `check`, and calls it.

    Examples
    --------
    >>> from steinman.testing import parametrize_with_checks
    >>> @parametrize_with_checks(["vmf"], dimensions=[3])
    ... def test_family(check):
    ...     check()
    """
    import pytest

    dimensions = None if dimensions is None else list(dimensions)
    cases = [
        pytest.param(partial(_run, name, checked), id=f"{checked.bound}-d{checked.bound.d}-{name}")
        for family in (families if isinstance(families, list | tuple) else [families])
        for name, checked in _plan(family, dimensions, seed)
    ]
    return pytest.mark.parametrize("check", cases)


def _run(name: str, checked: CheckedFamily) -> str:
    try:
        with quietly():  # random parameters earn some warnings
            return CHECKS[name](checked)
    except AssertionError:
        raise
    except Exception as error:  # the family's own code may raise anything
        called = (frame.name for frame in traceback.extract_tb(error.__traceback__))
        own = [m for members in MEMBERS.values() for m in members if checked.overrides(m)]
        where = next((f" in `{member}`" for member in called if member in own), "")
        raise AssertionError(f"{type(error).__name__}{where}: {error}") from error


def _plan(
    source: Any, dimensions: Iterable[int] | None, seed: int
) -> list[tuple[str, CheckedFamily]]:
    """Every check at each dimension, and by default those of the fast paths at a larger one."""
    usual = _checked_families(source, dimensions, seed)
    plan = [(name, checked) for checked in usual for name in CHECKS]
    family, largest = usual[0].family, max(checked.bound.d for checked in usual)
    if dimensions is not None:
        return plan
    declared = [(d, _MOST_PARAMETERS) for d in family.dimensions or ()]
    for d, most in (*_LARGER_DIMENSIONS.items(), *declared):
        if d > largest and _exists(family, d, most):
            larger = CheckedFamily(bind(family, d), seed)
            return plan + [(name, larger) for name in MEMBERS if _has_fast_path(larger, name)]
    return plan


def _has_fast_path(checked: CheckedFamily, name: str) -> bool:
    if CHECKS[name] is normalizer:
        return has_normalizer(checked)
    return CHECKS[name] is not identity and checked.overrides(*MEMBERS[name])


def _checked_families(
    source: Any, dimensions: Iterable[int] | None, seed: int
) -> list[CheckedFamily]:
    family = as_family(source)
    if not hasattr(family, "name"):
        raise InputError("Checks need a Family with a name; for a Model, use check_stein_identity.")
    if dimensions is None and family.dimensions:
        dimensions = family.dimensions[:2]
    if dimensions is None:
        usual = [d for d in _DEFAULT_DIMENSIONS if _exists(family, d)]
        dimensions = usual or bind(family).manifold.shape[:1]  # the model may ignore d
    found = [CheckedFamily(bind(family, d), seed) for d in dimensions]
    for checked in found:
        checked.bound.require_small()
        _ = checked.bound.manifold  # a dimension that the family refuses is the caller's mistake
    if not found:
        raise InputError("There are no dimensions to check.")
    return found


def _exists(family: Family, d: int, most_parameters: float = np.inf) -> bool:
    """A family that declares no `dimensions` may still be written for just one."""
    try:
        bound = bind(family, d)
        return bound.manifold.shape[0] == d and bound.degrees_of_freedom <= most_parameters
    except Exception:
        return False
