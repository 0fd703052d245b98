"""`steinman.fit` and `steinman.distribution` for a `Mixture`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from steinman._base import limits
from steinman._base.errors import EstimationError, InputError, Note, progress, quietly, warn
from steinman._base.types import Array, Params, RandomState
from steinman._data.sample import Rows, RowSource, as_numbers
from steinman._data.sparse import SparseRows
from steinman._estimation.likelihood.method import MaximumLikelihood
from steinman._estimation.method import FitSpec, Method, Solution
from steinman._estimation.spec import make_spec
from steinman._families.bound import BoundFamily, bind_to_params
from steinman._inference.distribution import as_generator
from steinman._inference.summary import angle_parameters
from steinman._mixtures.bound import BoundMixture
from steinman._mixtures.covariance import VANISHED, mixture_covariance
from steinman._mixtures.distribution import MixtureDistribution
from steinman._mixtures.em import UndefinedDensity
from steinman._mixtures.m_steps import ByForm, ByRows, PrecisionLoss, form_for
from steinman._mixtures.mixture import Mixture
from steinman._mixtures.result import Candidate, MixtureData, MixtureFit
from steinman._mixtures.solver import FoundMixture, MixtureSolver

# With fewer rows BIC charges less for a parameter than AIC does.
_FEW_ROWS = 8


def component_spec(
    part: BoundFamily,
    method: str | None,
    test_functions: Any,
    fixed: Mapping[Any, Any] | None,
    options: Mapping[str, Any],
    covariates: Any,
    robust: Any,
) -> FitSpec:
    """How each component is fitted, from the arguments of `steinman.fit`."""
    _refuse_covariates(part)
    if robust is not None and robust is not False:
        raise InputError(
            "A mixture cannot be fitted with robust. For scattered rows, give the Mixture "
            "background=True."
        )
    if covariates is not None and covariates is not False:
        raise InputError("A mixture cannot be fitted with covariates.")
    own = dict(options)
    if "random_state" not in part.family.options:
        own.pop("random_state", None)
    # A family's options and test functions are meant for its usual method.
    if not method and test_functions is None and not own:
        method = MaximumLikelihood.name
    spec = make_spec(part, method or None, test_functions, fixed, None, own)
    return spec.by(spec.method.for_reweighted_rows())


def fit_mixture(
    mixture: Mixture,
    part: FitSpec,
    source: RowSource,
    start: Mapping[Any, Any] | None,
    random_state: RandomState,
    normalize: bool,
) -> MixtureFit:
    """Fit each number of components, and keep the one with the lowest BIC."""
    limits.COMPONENTS.check(mixture.components[-1], "The mixture to fit has")
    rng = as_generator(random_state)
    sizes = [BoundMixture(part.bound, count, mixture.background) for count in mixture.components]
    background = sizes[0].background
    if isinstance(source, Rows):
        source.check()
    outcomes: dict[BoundMixture, FoundMixture | EstimationError] = {}
    with progress("fitting the mixture", "steps") as tick:
        if start is not None:  # the seed then has no say
            rng = np.random.default_rng(0)
        solver = MixtureSolver(part, background, source, sizes[-1].count, rng, tick)
        for bound in sizes:
            try:
                if start is None:
                    outcomes[bound] = solver.search(bound.count)
                else:
                    outcomes[bound] = solver.refine(*_start(sizes, start, part))
            except EstimationError as error:
                outcomes[bound] = error
    selection = [_candidate(bound, outcomes[bound], part, source.n) for bound in sizes]
    scores = [math.inf if row.bic is None else row.bic for row in selection]
    bound = sizes[scores.index(min(scores))]
    if isinstance(found := outcomes[bound], EstimationError):
        message = f"There is no fit of {bound}. {found}"
        if bound.count > 1 and not isinstance(found, UndefinedDensity):
            message += " Try fewer components, or look for repeated rows."
        raise EstimationError(message)

    order = np.argsort(-found.shares[: bound.count], kind="stable")
    shares = np.concatenate([found.shares[order], found.shares[bound.count :]])
    params = bound.join(shares, [_wrapped(part, found.components[k]) for k in order])
    notes = tuple(map(Note, [*found.notes, *_warnings(bound, found, sizes, source.n)]))
    spec = FitSpec(bound, _RefinedMixture(bound, part, params), fixed=part.fixed)
    rows = source if isinstance(source, Rows) and not isinstance(source, SparseRows) else None
    data = MixtureData.of(spec, Solution(params, notes), source.n, rows)
    data.log_likelihood = found.log_likelihood
    return MixtureFit(data, selection, normalize)


def _wrapped(part: FitSpec, component: Params) -> Params:
    """A component with its angles from −π to π, unless they were fixed or their domain differs."""
    angles = {} if part.fixed else angle_parameters(part.bound, component)
    with suppress(InputError):
        return part.bound.check_params({**component, **angles}) if angles else component
    return component


class _RefinedMixture(Method):
    """EM from a mixture that was found, so that the components of refits keep their order."""

    def __init__(self, bound: BoundMixture, part: FitSpec, found: Params) -> None:
        self.name, self._bound, self._part, self._found = part.method.name, bound, part, found

    def estimate(self, spec: FitSpec, data: Rows) -> Solution:
        bound, rng = self._bound, np.random.default_rng(0)
        solver = MixtureSolver(self._part, bound.background, data, bound.count, rng)
        found = solver.refine(*bound.split(self._found))
        return Solution(bound.join(found.shares, found.components))

    def needs_search(self, spec: FitSpec, data: Rows) -> bool:
        return False

    def may_lose_likelihood(self, spec: FitSpec) -> bool:
        return False

    def covariance(self, spec: FitSpec, solution: Solution, data: Rows) -> Array:
        part, distribution = self._part, MixtureDistribution(self._bound, solution.params)
        if part.method.options or not part.method.maximises_likelihood:
            return super().covariance(spec, solution, data)
        with quietly():
            if (form := form_for(part)) is not None:
                with suppress(PrecisionLoss):
                    return mixture_covariance(ByForm(part, form), distribution, data)
            m_step = ByRows(part, part.method.has_closed_form(part, data))
            return mixture_covariance(m_step, distribution, data)


def mixture_distribution(
    mixture: Mixture, values: Mapping[Any, Any], d: int | None
) -> MixtureDistribution:
    if len(mixture.components) > 1:
        raise InputError(f"A distribution has one number of components, unlike {mixture!r}.")
    limits.ARRAY.check(mixture.components[0], "The mixture's weights are")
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


def _start(sizes: list[BoundMixture], start: Any, part: FitSpec) -> tuple[Any, Any]:
    bound = sizes[0]
    if len(sizes) > 1 or not isinstance(start, Mapping):
        raise InputError(
            "start must be a dict like the params of a mixture, for one number of components."
        )
    known = {str(name): [value] * bound.count for name, value in part.fixed.items()}
    return bound.split(bound.check_params({**start, **known}))


def _candidate(
    bound: BoundMixture, outcome: FoundMixture | EstimationError, part: FitSpec, n: float
) -> Candidate:
    free = bound.degrees_of_freedom_with(part.fixed)
    if isinstance(outcome, EstimationError):
        return Candidate(bound.count, None, free, None, str(outcome))
    bic = free * math.log(n) - 2 * outcome.log_likelihood
    return Candidate(bound.count, outcome.log_likelihood, free, bic)


def _warnings(
    bound: BoundMixture, outcome: FoundMixture, sizes: list[BoundMixture], n: float
) -> list[str]:
    """Sentences for the summary. The graver ones are issued as warnings too."""
    notes = []
    if not outcome.converged:
        notes.append(
            "EM was still climbing slowly when it was stopped, as it does where components overlap "
            "too much to be told apart. Fit fewer, or go on with start=fit.params."
        )
        warn(notes[-1])
    if len(sizes) > 1 and n < _FEW_ROWS:
        notes.append(f"BIC means little at n = {n:.4g}. Any weights count as repeated rows.")
        warn(notes[-1])
    if len(sizes) > 1 and bound is sizes[-1]:
        notes.append("BIC chose the most components that were tried, so more may fit better.")
    if bound.has_background and outcome.shares[-1] * n <= VANISHED:
        notes.append("The background holds no rows, so its share has no meaningful error.")
    return notes
