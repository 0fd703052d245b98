"""`steinman.fit` and `steinman.distribution` for a `Mixture`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from steinman._base.errors import EstimationError, InputError, warn
from steinman._base.progress import progress
from steinman._base.units import as_unit
from steinman._data.alignment import is_lazy, paired
from steinman._data.observations import Observations
from steinman._data.sample import Sample, as_numbers, as_sample
from steinman._estimation.recipe import Recipe, make_recipe
from steinman._families.bound import BoundFamily, bind_to_params, bind_to_shape
from steinman._inference.distribution import as_generator
from steinman._inference.evidence import Evidence
from steinman._mixtures.bound import BoundMixture
from steinman._mixtures.covariance import VANISHED
from steinman._mixtures.distribution import MixtureDistribution
from steinman._mixtures.mixture import Mixture
from steinman._mixtures.pilot import Chunks
from steinman._mixtures.recipe import MixtureRecipe
from steinman._mixtures.result import MixtureFit
from steinman._mixtures.selection import Candidate
from steinman._mixtures.solver import Outcome, Solver
from steinman._mixtures.sparse import SparseSample, is_sparse

_UNSUPPORTED = ("robust", "covariates")
# With fewer rows BIC charges less for a parameter than AIC does.
_FEW_ROWS = 8


def fit_mixture(
    mixture: Mixture,
    X: Any,
    method: str | None,
    weights: Any,
    normalize: bool,
    test_functions: Any,
    fixed: Mapping[Any, Any] | None,
    start: Mapping[Any, Any] | None,
    options: Mapping[str, Any],
) -> MixtureFit:
    if not (is_lazy(X) or is_sparse(X) or isinstance(X, Observations)):
        X, weights = Observations(as_numbers(X)), paired(weights, X)
    part = bind_to_shape(mixture.family, _shape(X))
    _refuse_covariates(part)
    rng = as_generator(options.get("random_state"))
    own = _own(options, part)
    # A family's options and test functions are meant for its usual method.
    is_plain = test_functions is None and not own
    recipe = make_recipe(
        part, method or ("mle" if is_plain else None), test_functions, fixed, None, own
    )
    method = recipe.method
    sizes = [BoundMixture(part, count, mixture.background) for count in mixture.components]
    background, data = sizes[0].background, _rows(part, X, weights, normalize)

    outcomes: dict[BoundMixture, Outcome | EstimationError] = {}
    with progress("fitting the mixture", "steps") as tick:
        if start is not None:  # the seed then has no say
            rng = np.random.default_rng(0)
        solver = Solver(recipe, background, data, sizes[-1].count, rng, tick)
        for bound in sizes:
            try:
                if start is None:
                    outcomes[bound] = solver.search(bound.count)
                else:
                    outcomes[bound] = solver.refine(*_start(sizes, start, recipe))
            except EstimationError as error:
                outcomes[bound] = error
    selection = [_candidate(bound, outcomes[bound], recipe, data.n) for bound in sizes]
    scores = [math.inf if row.bic is None else row.bic for row in selection]
    bound = sizes[scores.index(min(scores))]
    if isinstance(outcome := outcomes[bound], EstimationError):
        advice = " Try fewer components, or look for repeated rows." * (
            "boundary" not in str(outcome)
        )
        advice *= bound.count > 1
        raise EstimationError(f"There is no fit of {bound}. {outcome}{advice}")

    order = np.argsort(-outcome.shares[: bound.count], kind="stable")
    shares = np.concatenate([outcome.shares[order], outcome.shares[bound.count :]])
    params = bound.join(shares, [outcome.components[k] for k in order])
    notes = (*outcome.notes, *_doubts(bound, outcome, sizes, data.n))
    whole = MixtureRecipe(
        bound=bound, fixed=recipe.fixed, notes=notes, method=method, part=recipe, found=params
    )
    is_held = isinstance(data, Sample) and not isinstance(data, SparseSample)
    evidence = Evidence(whole, data if is_held else None, data.n)  # type: ignore[arg-type]
    convention = (X.coords, as_unit(X.unit)) if isinstance(X, Observations) else ()
    fit = MixtureFit(bound, method, params, evidence, *convention)
    fit.log_likelihood, fit.selection, fit._normalize = outcome.log_likelihood, selection, normalize
    return fit


def mixture_distribution(
    mixture: Mixture, values: Mapping[Any, Any], d: int | None
) -> MixtureDistribution:
    if len(mixture.components) > 1:
        raise InputError(f"A distribution has one number of components, unlike {mixture!r}.")
    stacked = {str(name): as_numbers(value, str(name)) for name, value in values.items()}
    first = {name: value[0] for name, value in stacked.items() if value.ndim and len(value)}
    if "mixture_weights" not in first:
        first.pop("weights", None)
    part = bind_to_params(mixture.family, first, d)
    _refuse_covariates(part)
    bound = BoundMixture(part, mixture.components[0], mixture.background)
    _ = bound.background  # refuses a manifold without a finite volume
    return MixtureDistribution(bound, bound.check_params(values))


def _refuse_covariates(part: BoundFamily) -> None:
    if part.covariates:
        raise InputError("A model with covariates cannot be the component of a mixture.")


def _shape(X: Any) -> tuple[int, ...]:
    if is_lazy(X):
        from steinman._streaming.cluster import known_shape

        return known_shape(X)
    return tuple((X if is_sparse(X) else X.points).shape)


def _rows(part: BoundFamily, X: Any, weights: Any, normalize: bool) -> Sample | Chunks:
    if is_lazy(X):
        from steinman._mixtures.cluster import Cluster

        return Cluster(part.manifold, X, weights, normalize)
    data = (SparseSample if is_sparse(X) else as_sample)(part.manifold, X, weights, normalize)
    for _ in data.blocks():  # checks every row before the search
        pass
    return data


def _own(options: Mapping[str, Any], part: BoundFamily) -> dict[str, Any]:
    """The options that go to the family, which keeps any name that it has taken."""
    own = dict(options)
    for name in {"random_state", *_UNSUPPORTED}.difference(part.family.options):
        value = own.pop(name, None)
        if name in _UNSUPPORTED and value is not None and value is not False:
            advice = " For scattered rows, give the Mixture background=True." * (name == "robust")
            raise InputError(f"A mixture cannot be fitted with {name}.{advice}")
    return own


def _start(sizes: list[BoundMixture], start: Any, recipe: Recipe) -> tuple[Any, Any]:
    bound = sizes[0]
    if len(sizes) > 1 or not isinstance(start, Mapping):
        raise InputError(
            "start must be a dict like the params of a mixture, for one number of components."
        )
    known = {str(name): [value] * bound.count for name, value in recipe.fixed.items()}
    return bound.split(bound.check_params({**start, **known}))


def _candidate(
    bound: BoundMixture, outcome: Outcome | EstimationError, recipe: Recipe, n: float
) -> Candidate:
    free = bound.free_parameters(recipe.degrees_of_freedom)
    if isinstance(outcome, EstimationError):
        return Candidate(bound.count, None, free, None, str(outcome))
    bic = free * math.log(n) - 2 * outcome.log_likelihood
    return Candidate(bound.count, outcome.log_likelihood, free, bic)


def _doubts(
    bound: BoundMixture, outcome: Outcome, sizes: list[BoundMixture], n: float
) -> list[str]:
    doubts = []
    if not outcome.converged:
        doubts.append(
            "EM was still climbing slowly when it was stopped, as it does where components overlap "
            "too much to be told apart. Fit fewer, or go on with start=fit.params."
        )
        warn(doubts[-1])
    if len(sizes) > 1 and n < _FEW_ROWS:
        doubts.append(f"BIC means little at n = {n:.4g}. Any weights count as repeated rows.")
        warn(doubts[-1])
    if len(sizes) > 1 and bound is sizes[-1]:
        doubts.append("BIC chose the most components that were tried, so more may fit better.")
    if bound.has_background and outcome.shares[-1] * n <= VANISHED:
        doubts.append("The background holds no rows, so its share has no meaningful error.")
    return doubts
