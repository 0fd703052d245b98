"""Checks the Stein identity E[A f(X)] = 0, by quadrature or over samples."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations_with_replacement
from typing import Any

import hypothesis
import numpy as np
from hypothesis import strategies as st
from scipy.special import stdtrit

from steinman._base.blocks import block_rows
from steinman._base.errors import InputError, SteinmanError
from steinman._base.types import Array, Expr
from steinman._data.sample import Sample
from steinman._estimation.spec import as_list
from steinman._families.bound import BoundFamily, bind, bind_to_params
from steinman._inference.distribution import Distribution
from steinman._integration.integrals import WeightedPoints, expectation, product_rule
from steinman._integration.target import Expectation, Target
from steinman._models.compiled import CompiledModel
from steinman._operator.calculus import Functions
from steinman.testing.strategies import parameters, smooth_functions

FALSE_ALARM = 1e-6
DRAWS = 20_000
_EXAMPLES = 25
_PROBES = 64
# By quadrature, E[A f] may be this share of E|A f|, plus this many times the estimated error.
_RELATIVE_TOLERANCE = 1e-7
_ERROR_MARGIN = 10
# A quadrature whose tolerance passes this share of E|A f| is no sharper than Monte Carlo.
_USEFUL_TOLERANCE = 0.03
# Where f is constant on the manifold, A f is the rounding error of its terms: this share of them.
_ROUNDING = 1e-13
# Each further function costs time, and makes every single one a little harder to fail.
_MOST_FUNCTIONS = 40
# Cells do no better than this where they are slow. The checks allow for the stated error.
_PRECISE = 1e-5
# A function with a limit at a face has reached it here, and its terms do not yet overflow.
_LEAST_PART = 1e-100
# Means of batches are close to normal, and close to independent even along a Markov chain.
_BATCHES = 100
_LEAST_ROWS = 100


def check_stein_identity(
    model: Any,
    f: Any = None,
    params: Mapping[Any, Any] | None = None,
    *,
    samples: Any = None,
    d: int | None = None,
    false_alarm: float = FALSE_ALARM,
    seed: int = 0,
    operator_weight: Any = None,
) -> None:
    """Assert that E[A f(X)] = 0.

    The expectation comes from `samples` if they are given, else from quadrature where the manifold
    has one, else from the distribution's own sampler. Tolerances are relative to the size of A f,
    so the check is as strict for a tiny function or a sharp density as for any other.

    Parameters
    ----------
    model : Model, Family or str
        The density, which gives the operator A.
    f : sympy expression or a list of them, optional
        The test functions. By default hypothesis draws smooth ones; with `samples`, the log-density
        and polynomials of low degree are used.
    params : dict, optional
        The values of the parameters. By default hypothesis draws them. A failure shrinks whatever
        was drawn to a simple case.
    samples : array, optional
        At least 100 draws that are meant to come from the model with these `params`, in the order
        drawn. They may be a Markov chain, if it is some thousands of times its correlation length.
    d : int, optional
        For a family, the number of coordinates of a point.
    false_alarm : float
        The chance that a Monte Carlo check fails although the identity holds. It is only
        approximate for few samples or heavy tails.
    seed : int
        Fixes all that is drawn.
    operator_weight : sympy expression or function, optional
        As for `steinman.fit`.

    Raises
    ------
    AssertionError
        If the identity fails. The message has the function, the parameters, and a call that repeats
        the failure.

    Examples
    --------
    Draws pass with their own concentration, and fail with another.

    >>> import steinman
    >>> from steinman.testing import check_stein_identity
    >>> X = steinman.distribution("vmf", mu=[0, 0, 1], kappa=5).rvs(5000, random_state=0)
    >>> check_stein_identity("vmf", params={"mu": [0, 0, 1], "kappa": 5}, samples=X)
    >>> check_stein_identity("vmf", params={"mu": [0, 0, 1], "kappa": 7}, samples=X)
    Traceback (most recent call last):
    AssertionError: The Stein identity fails for f = ...
    """
    __tracebackhide__ = True
    bound = bind(model, d) if params is None else bind_to_params(model, params, d)
    bound.require_small()
    bound = bound.weighted(operator_weight)
    if params is None and not bound.model.params:
        params = {}
    if samples is not None:
        if params is None:
            raise InputError("Pass the params that the samples were drawn with.")
        f = revealing_functions(bound.compiled) if f is None else f
    if f is not None and params is not None:
        failure = identity_failure(bound, as_list(f), params, samples, false_alarm, seed)
    else:
        failure = _search(bound, f, params, false_alarm, seed)
    if failure:
        raise AssertionError(failure)


def _search(bound: BoundFamily, f: Any, params: Any, false_alarm: float, seed: int) -> str | None:
    """The simplest failure that hypothesis finds."""
    source = bound.model if bound.name is None else bound.family
    functions = smooth_functions(bound.manifold) if f is None else st.just(f)
    values = parameters(source, d=bound.d) if params is None else st.just(params)
    failures: list[str] = []
    refusals: list[SteinmanError] = []

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=_EXAMPLES,
        deadline=None,
        database=None,
        derandomize=False,
        phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
        report_multiple_bugs=False,
        suppress_health_check=list(hypothesis.HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
    )
    @hypothesis.given(functions, values)
    def holds(function: Any, drawn: Mapping[Any, Any]) -> None:
        try:
            failure = identity_failure(
                bound, as_list(function), drawn, None, false_alarm / _EXAMPLES, seed
            )
        except SteinmanError as error:  # such as parameters for which the density does not decay
            refusals.append(error)
            hypothesis.reject()
        if failure:
            failures.append(failure)
            raise AssertionError

    try:
        holds()
    except AssertionError:
        return failures[-1]  # hypothesis ends by running the simplest case again
    except hypothesis.errors.Unsatisfiable:
        if refusals:
            raise refusals[0] from None
        raise
    return None


def identity_failure(
    bound: BoundFamily,
    tests: Sequence[Expr],
    params: Mapping[Any, Any],
    samples: Any,
    false_alarm: float,
    seed: int,
) -> str | None:
    """What is wrong with E[A f] for the first test function that fails; None if all pass."""
    model = bound.compiled
    distribution = Distribution(bound, bound.check_params(params))
    theta = distribution._theta
    functions = model.functions(model.expressions(tests, "A test function"))
    is_zero, rounding = _rounding_errors(model, functions, theta)

    def operator(points: Array) -> Array:
        # Quadrature would refine for ever on a function that is nothing but rounding error.
        return np.where(is_zero[:, None], 0.0, functions.stein.values(model.block(points), theta))

    found = None if samples is not None else expected(distribution._target, operator)
    if found is not None:
        method, means, sizes = "by quadrature", found.value, found.magnitude
        limits = _RELATIVE_TOLERANCE * sizes + _ERROR_MARGIN * found.error
        if not (limits <= _USEFUL_TOLERANCE * sizes).all():
            found = None
    if found is None:
        data = Sample(model.manifold, distribution.rvs(DRAWS, seed) if samples is None else samples)
        method = f"over {data.rows} samples, at a false-alarm rate of {false_alarm:.2g}"
        blocks = data.blocks(model.calculus.geometries.block_rows(len(functions)))
        values = np.hstack([operator(points) for points, _ in blocks])
        if not np.isfinite(values).all():
            raise InputError("A f is NaN or infinite at some samples, so it has no mean to check.")
        means, limits = means_and_limits(values, false_alarm)
        sizes = np.abs(values).mean(axis=1)
    failed = ~(np.abs(means) <= limits + rounding)
    if not failed.any():
        return None
    j = int(failed.argmax())
    f, listed = functions.expressions[j], plain(distribution.params)
    source = "model" if bound.name is None else repr(bound.name)
    more = "" if bound.name is None else f", d={bound.d}"
    if bound.operator_weight is not None:
        more += f", operator_weight={bound.operator_weight}"
    coords = ", ".join(map(str, model.manifold._symbols))
    if found is None:
        more += f", false_alarm={false_alarm!r}, " + (
            "samples=samples" if samples is not None else f"seed={seed}"
        )
    return (
        f"The Stein identity fails for f = {f}: E[A f] = {means[j]:.4g} {method}, where "
        f"{limits[j]:.2g} is allowed and E|A f| = {sizes[j]:.4g}.\n"
        f"To repeat it, with {coords} = manifold.coords:\n"
        f"    check_stein_identity({source}, {f}, {listed}{more})"
    )


def plain(params: Mapping[str, Any]) -> dict[str, Any]:
    """Parameters as Python numbers and lists, whose repr can be pasted."""
    return {name: np.asarray(value).tolist() for name, value in params.items()}


def _rounding_errors(
    model: CompiledModel, functions: Functions, theta: Array
) -> tuple[Array, Array]:
    """For each function: whether A f is zero but for rounding, and how large rounding is."""
    points = model.manifold._random_points(_PROBES, np.random.default_rng(0))
    block = model.block(points)
    with np.errstate(all="ignore"):
        largest = np.abs(block.projector).max(axis=(0, 1))
        score = np.abs(model.density.gradients(block, theta)[0]).sum(axis=0)
        first = np.abs(functions.gradients(block, theta)).sum(axis=1)
        first += np.abs(functions.plain.values(block, theta))
        terms = first * (np.abs(block.drift).sum(axis=0) + largest * (1 + score))
    errors = _ROUNDING * np.nan_to_num(terms, nan=0, posinf=0)
    is_zero = (np.abs(functions.stein.values(block, theta)) <= errors).all(axis=1)
    return is_zero, np.median(errors, axis=1)


def revealing_functions(model: CompiledModel) -> list[Expr]:
    """The log-density, which shows a wrong concentration, and polynomials of degree 1 and 2."""
    linear = model.manifold._embed_symbols()[:_MOST_FUNCTIONS]
    products = [a * b for a, b in combinations_with_replacement(linear, 2)]
    return [model.declared.log_density, *linear, *products][:_MOST_FUNCTIONS]


def expected(target: Target, function: Callable[[Array], Array]) -> Expectation | None:
    """Like `expectation`, whose cells take seconds in three dimensions and at a simplex's poles."""
    manifold = target.manifold
    positive = set(manifold._inequalities())
    is_part = np.array([symbol in positive for symbol in manifold._symbols])

    def off_the_faces(points: Array) -> Array:
        return function(np.maximum(points, np.where(is_part, _LEAST_PART, -np.inf)))

    is_hard = manifold.dim == 3 or (manifold.dim < 3 and is_part.all())
    with np.errstate(all="ignore"):
        rule = product_rule(target, off_the_faces) if is_hard else None
    if rule is None or not rule.error < _PRECISE:
        return expectation(target, off_the_faces)
    nodes, rows = WeightedPoints("grid", *rule.nodes(), rule.error), block_rows(1)
    blocks = np.split(nodes.points, range(rows, len(nodes), rows))
    with np.errstate(all="ignore"):
        shares = nodes.reweight(np.concatenate(list(map(target.log_density, blocks))))[1]
        values = np.hstack(list(map(off_the_faces, blocks)))
    magnitude = np.abs(values) @ shares
    return Expectation(values @ shares, rule.error * magnitude, magnitude)


def means_and_limits(values: Array, false_alarm: float) -> tuple[Array, Array]:
    """The mean of each row of values (k, n), and how far from its expectation it may plausibly be.

    All k means stay within their limits but for a chance of `false_alarm`: Student's t over batch
    means, with Bonferroni's correction.
    """
    if values.shape[1] < _LEAST_ROWS:
        raise InputError(f"The check needs at least {_LEAST_ROWS} samples, not {values.shape[1]}.")
    if not 0 < false_alarm < 1:
        raise InputError(f"false_alarm must lie between 0 and 1, not {false_alarm!r}.")
    batches = np.array([part.mean(axis=1) for part in np.array_split(values, _BATCHES, axis=1)])
    errors = batches.std(axis=0, ddof=1) / np.sqrt(_BATCHES)
    critical = -stdtrit(_BATCHES - 1, false_alarm / (2 * len(values)))
    return values.mean(axis=1), critical * errors
