"""The contract of a family, and the ways to run its checks: at once, one by one, or in pytest.

Each check raises AssertionError, or says what it established.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from steinman._api import fit
from steinman._base.errors import InputError, quietly
from steinman._base.types import Array, Params, flatten
from steinman._data.sample import Rows
from steinman._estimation.method import engine_methods
from steinman._estimation.stein.method import Stein
from steinman._families.bound import BoundFamily, as_family, bind
from steinman._families.family import Family
from steinman._inference.distribution import Distribution
from steinman._inference.fit import Fit
from steinman._integration.integrals import log_normalizer
from steinman._models.compiled import CompiledModel
from steinman._operator.calculus import Functions
from steinman._streaming.accumulator import accumulator
from steinman.testing._identity import (
    DRAWS,
    FALSE_ALARM,
    check_stein_identity,
    expected,
    identity_failure,
    means_and_limits,
    plain,
    revealing_functions,
)

# Each check runs at these sizes of parameter: a gentle density, and a pronounced one.
_SCALES = (1.0, 3.0)
# Two ways of computing one estimate agree to this many nats, even where it is ill conditioned.
_SAME_DENSITY = 1e-6
# A normal variable passes this many standard errors with a chance of 2e-9.
_STANDARD_ERRORS = 6
# Next to a degenerate point, such as κ = 0, errors are not normal but are still of order √(p/n).
_DEGENERATE_SLACK = 4
# An approximate method must give a log-density that correlates this well with the true one.
_SAME_SHAPE = 0.9
# Parameters are drawn again, and smaller, while their errors would pass this share of their size:
# there even a correct estimate may not exist.
_MAX_RELATIVE_ERROR = 0.05
# So they are while one draw in 1000 has this many times the usual score: on so narrow a spike,
# a search may find no root.
_SPIKE = 100
_ATTEMPTS = 15
_FEW_ROWS = 500
_PROBES = 30
# The circle and the sphere, where quadrature makes every check sharp and quick.
_DEFAULT_DIMENSIONS = (2, 3)


@dataclass(frozen=True)
class CheckedFamily:
    """A family at one dimension, with the seed that fixes every random choice."""

    bound: BoundFamily
    seed: int

    @property
    def family(self) -> Family:
        return self.bound.family

    def overrides(self, *methods: str) -> bool:
        return any(getattr(type(self.family), m) is not getattr(Family, m) for m in methods)

    @cached_property
    def cases(self) -> list[tuple[Distribution, Array]]:
        """Distributions with random parameters, and flattened draws from each."""
        rng = np.random.default_rng(self.seed)
        return [self._case(scale, rng) for scale in _SCALES]

    def _case(self, scale: float, rng: np.random.Generator) -> tuple[Distribution, Array]:
        layout, refusal, case = self.bound.compiled.parameters, None, None
        for _ in range(_ATTEMPTS):
            theta = layout.draw(rng, scale)
            # Entries near zero would hide faults, such as a wrong sign, and blur what they scale.
            away = layout.free().make_feasible(theta + np.copysign(scale / 2, theta))
            scale *= 0.8
            try:
                params = self.bound.check_params(
                    layout.unpack(theta if np.isnan(away).any() else away)
                )
                distribution = Distribution(self.bound, params)
                case = distribution, distribution.rvs(DRAWS, rng).reshape(DRAWS, -1)
            except InputError as error:  # such as parameters for which the density does not decay
                refusal = error
                continue
            if self._is_informative(*case):
                break
        if case is None:
            raise AssertionError(f"No random parameters could be sampled from: {refusal}")
        return case

    def _is_informative(self, distribution: Distribution, draws: Array) -> bool:
        """Whether the Cramér-Rao bound lets the draws pin every parameter down."""
        model, theta = self.bound.compiled, distribution._theta
        basis = model.parameters.free().tangent_basis(theta)
        with np.errstate(all="ignore"):  # draws at a steep pole round onto it
            if not np.isfinite(model.log_density(theta, draws)).all():
                return False
            scores = np.nan_to_num(model.score(theta, draws, basis))
            spreads = scores.std(axis=1, keepdims=True)
        if not (spreads.all() and np.isfinite(spreads).all()):
            return False
        usual, rare = np.quantile(np.linalg.norm(scores, axis=0), [0.5, 0.999])
        if rare > _SPIKE * usual:
            return False
        # In units of their spreads, or a parameter with next to no effect would pass for known.
        inverse = np.linalg.pinv(np.atleast_2d(np.cov(scores / spreads)) * len(draws))
        basis = basis / spreads.T
        errors = np.sqrt(np.abs(np.diag(basis @ inverse @ basis.T)))
        return bool((errors <= _MAX_RELATIVE_ERROR * (1 + np.abs(theta))).all())

    def fit(self, points: Array, **options: Any) -> Fit:
        with quietly():  # random parameters earn some
            return fit(self.family, points.reshape(-1, *self.bound.manifold.shape), **options)

    def centred_log_density(self, params: Params, points: Array) -> Array:
        """The centred log-density at a few points.

        Estimates are compared by this, since parameters may differ, as the two signs of an axis do,
        where densities do not.
        """
        model = self.bound.compiled
        values = model.log_density(model.parameters.pack(params), points[:_PROBES])
        centred: Array = values - values.mean()
        return centred

    def require_same(self, one: Params, other: Params, points: Array, what: str) -> None:
        first, second = (
            self.centred_log_density(one, points),
            self.centred_log_density(other, points),
        )
        if not np.abs(first - second).max() <= _SAME_DENSITY * (1 + np.abs(second).max()):
            raise AssertionError(f"{what}: {plain(one)} against {plain(other)}.")


def identity(checked: CheckedFamily) -> str:
    check_stein_identity(checked.family, d=checked.bound.d, seed=checked.seed)
    own = checked.bound.test_functions
    if own:
        for distribution, _ in checked.cases:
            check_stein_identity(
                checked.family, own, distribution.params, d=checked.bound.d, seed=checked.seed
            )
    return "E[A f(X)] = 0 for drawn parameters and test functions"


def closed_forms(checked: CheckedFamily) -> str:
    family, model = checked.family, checked.bound.model
    if not checked.overrides("estimate", "solve"):
        return "the family has no closed forms"
    for _, draws in checked.cases:
        points = draws[: _FEW_ROWS * 4]
        for method in filter(_solves_plain_equations, family.methods):
            closed = checked.fit(points, method=method).params
            fixed = {name: closed[name] for name in family.plug_in}
            engine = fit(model, points, test_functions=checked.bound.test_functions, fixed=fixed)
            checked.require_same(
                closed, engine.params, points, "The closed form differs from the engine"
            )
        if not checked.overrides("reduce"):
            continue
        for method in family.methods:
            chunks = accumulator(family, checked.bound.d, method=method)
            for chunk in np.split(points, [1, _FEW_ROWS])[::-1]:
                chunks.update(chunk)
            with quietly():
                merged = chunks.fit().params
            whole = checked.fit(points, method=method).params
            checked.require_same(merged, whole, points, f"{method!r} differs in chunks")
    return "the closed forms agree with the engine"


def _solves_plain_equations(name: str) -> bool:
    """Whether the engine knows the method as Stein's equations with no weighting."""
    method = engine_methods().get(name)
    return isinstance(method, Stein) and not method.weights_optimally


def sampler(checked: CheckedFamily) -> str:
    model = checked.bound.compiled
    tests = revealing_functions(model)
    functions = model.functions(tests)
    for distribution, draws in checked.cases:
        Rows(model.manifold, draws).check()  # raises for a draw off the manifold
        values = partial(_values, model, functions, distribution._theta)
        found = expected(distribution._target, values)
        if found is None:
            failure = identity_failure(
                checked.bound, tests, distribution.params, draws, FALSE_ALARM, checked.seed
            )
            if failure:
                raise AssertionError(f"The draws do not follow the density. {failure}")
            continue
        means, limits = means_and_limits(values(draws), FALSE_ALARM)
        limits += 10 * found.error + _SAME_DENSITY * found.magnitude
        failed = ~(np.abs(means - found.value) <= limits)
        if failed.any():
            j = int(failed.argmax())
            raise AssertionError(
                f"The draws do not follow the density: at {plain(distribution.params)}, the mean "
                f"of {tests[j]} is {means[j]:.5g} over {DRAWS} draws but {found.value[j]:.5g} "
                f"by quadrature, where a difference of {limits[j]:.2g} is allowed."
            )
    return "the draws follow the density"


def _values(model: CompiledModel, functions: Functions, theta: Array, points: Array) -> Array:
    return functions.plain.values(model.block(points), theta)


def normalizer(checked: CheckedFamily) -> str:
    for distribution, draws in checked.cases:
        if checked.overrides("log_normalizer", "logpdf") or checked.bound.compiled.log_normalizer:
            value, error = log_normalizer(distribution._target)
        else:  # the engine's own, which must at least be finite
            value, error = distribution.log_normalizer, 0.0
        model, probes = checked.bound.compiled, draws[:_PROBES]
        unnormalised = _values(model, model.density_as_written, distribution._theta, probes)[0]
        own = distribution._logpdf(probes) - unnormalised
        for gap in (value - distribution.log_normalizer, *(value + own)):
            if not abs(gap) <= _STANDARD_ERRORS * error + _SAME_DENSITY * (1 + abs(value)):
                raise AssertionError(
                    f"At {plain(distribution.params)}, the density integrates to "
                    f"{np.exp(gap):.8g} ± {error:.1g} instead of 1."
                )
    return "the density integrates to 1"


def recovery(checked: CheckedFamily) -> str:
    for distribution, draws in checked.cases:
        truth = checked.centred_log_density(distribution.params, draws)
        slack = _DEGENERATE_SLACK * np.sqrt(checked.bound.degrees_of_freedom / DRAWS)
        for method in checked.family.methods:
            found = checked.fit(draws, method=method)
            shape = checked.centred_log_density(found.params, draws)
            if method in checked.family.approximations:
                close = (
                    np.abs(shape - truth).max() < slack
                    or np.corrcoef(shape, truth)[0, 1] > _SAME_SHAPE
                )
            else:
                limits = _STANDARD_ERRORS * _log_density_errors(checked, found, draws) + slack
                close = (np.abs(shape - truth) <= limits).all()
            if not close:
                raise AssertionError(
                    f"From {DRAWS} draws at {plain(distribution.params)}, {method!r} estimates "
                    f"{plain(found.params)}, with standard errors {plain(found.stderr)}."
                )
    return "every method recovers the parameters"


def _log_density_errors(checked: CheckedFamily, found: Fit, points: Array) -> Array:
    """The standard errors of `CheckedFamily.centred_log_density`, by the delta method."""
    model, covariance = checked.bound.compiled, found._data.covariance
    theta = model.parameters.pack(found.params)
    if covariance.shape != (len(flatten(found.params)),) * 2:
        raise AssertionError(f"The covariance has the shape {covariance.shape}.")
    scores = model.score(theta, points[:_PROBES], np.eye(len(theta)))
    jacobian = scores.T @ np.linalg.pinv(model.parameters.unpack_jacobian(theta))
    jacobian -= jacobian.mean(axis=0)
    errors: Array = np.sqrt(np.abs(np.einsum("ij,jk,ik->i", jacobian, covariance, jacobian)))
    return errors


def weights(checked: CheckedFamily) -> str:
    counts = np.random.default_rng(checked.seed).integers(0, 4, _FEW_ROWS * 4)
    points = checked.cases[-1][1][: len(counts)]
    for method in checked.family.methods:
        weighted = checked.fit(points, method=method, weights=counts).params
        repeated = checked.fit(np.repeat(points, counts, axis=0), method=method).params
        checked.require_same(
            weighted, repeated, points, f"For {method!r}, weights differ from repeated rows"
        )
    return "a weight of 2 equals a repeated row"


CHECKS: dict[str, Callable[[CheckedFamily], str]] = {
    "identity": identity,
    "closed-forms": closed_forms,
    "sampler": sampler,
    "normalizer": normalizer,
    "recovery": recovery,
    "weights": weights,
}


@dataclass(frozen=True)
class CheckResult:
    """The outcome of the check `name` at dimension `d`."""

    name: str
    d: int
    passed: bool
    message: str


def run_checks(
    family: Any, dimensions: Iterable[int] | None = None, seed: int = 0
) -> Iterator[CheckResult]:
    """Like `check_family`, but yield the outcome of each check instead of raising."""
    for checked in _checked_families(family, dimensions, seed):
        for name in CHECKS:
            try:
                yield CheckResult(name, checked.bound.d, True, _run(name, checked))
            except AssertionError as failure:
                yield CheckResult(name, checked.bound.d, False, str(failure))


def check_family(family: Any, dimensions: Iterable[int] | None = None, seed: int = 0) -> None:
    """Assert that a family keeps its contract.

    The checks are "identity", "closed-forms", "sampler", "normalizer", "recovery" and "weights".

    Parameters
    ----------
    family : str or Family
    dimensions : list of int, optional
        The values of `d` to check. By default these are the family's first two `dimensions`, or
        else those of 2 and 3 for which it has a model.
    seed : int
        Fixes the parameters, test functions and draws.

    Raises
    ------
    AssertionError
        Naming each check that failed, and why.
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
    """A pytest decorator that makes each check of each family a test of its own.

    Examples
    --------
    >>> @parametrize_with_checks(["vmf"])
    ... def test_family(check):
    ...     check()
    """
    import pytest

    dimensions = None if dimensions is None else list(dimensions)
    cases = [
        pytest.param(partial(_run, name, checked), id=f"{checked.bound}-d{checked.bound.d}-{name}")
        for family in (families if isinstance(families, list | tuple) else [families])
        for checked in _checked_families(family, dimensions, seed)
        for name in CHECKS
    ]
    return pytest.mark.parametrize("check", cases)


def _run(name: str, checked: CheckedFamily) -> str:
    try:
        return CHECKS[name](checked)
    except AssertionError:
        raise
    except Exception as error:  # the family's own code may raise anything
        raise AssertionError(f"{type(error).__name__}: {error}") from error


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


def _exists(family: Any, d: int) -> bool:
    """A family that declares no `dimensions` may still be written for just one."""
    try:
        return bind(family, d).manifold.shape[0] == d
    except Exception:
        return False
