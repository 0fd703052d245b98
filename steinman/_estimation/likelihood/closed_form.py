"""The likelihood of a model that has a formula for its normaliser: a sum of one row function."""

from __future__ import annotations

from typing import Any

import numpy as np

from steinman._base.linalg import DEPENDENT
from steinman._base.types import Array, Index, cached_on_first
from steinman._data.sample import Rows
from steinman._estimation.diagnostics import require_density
from steinman._estimation.likelihood.normaliser import Expectations, Normaliser
from steinman._estimation.likelihood.objective import NEWTON, Likelihood, LikelihoodRun
from steinman._estimation.method import FitSpec
from steinman._models.compiled import CompiledModel
from steinman._models.domain import FreeParameters
from steinman._models.kinks import usually_has_moving_kink
from steinman._models.singularities import singularities_of
from steinman._optimize.newton import Objective, OptimizeResult, minimize
from steinman._optimize.secant import MANY_ROWS, minimize_from_pilot
from steinman._optimize.settings import QUADRATIC_XTOL, NewtonSettings

# The Hessian is exact, so the last step squares the error. A longer run is left to the search.
_DESCENT = NewtonSettings(max_iter=30, xtol=QUADRATIC_XTOL, damping=1e-4)
# That step may be this share of one row's standard error.
_LAST_STEP = 1e-4
# Runs that end within this many nats have found one maximum.
_SAME_MAXIMUM = 1e-4
# Concavity is tried with so many rows and θ of each of these sizes.
_PROBES, _SCALES = 32, (1.0, 0.3, 3.0)


def likelihood_of(spec: FitSpec, data: Rows) -> Likelihood:
    has_formula = spec.bound.compiled.log_likelihood is not None
    return ExactLikelihood(spec, data) if has_formula else Likelihood(spec, data)


@cached_on_first
def is_concave(model: CompiledModel, space: FreeParameters) -> bool:
    """Whether each row's log-likelihood is concave, so that any data have at most one maximum.

    Outside an exponential family, it is judged by the Hessians of random rows at random θ.
    """
    if model.is_exponential_family(space):
        return True
    if model.log_likelihood is None or model.parameters.domain.equations:
        return False
    rng = np.random.default_rng(0)
    for scale in _SCALES:
        theta = np.array([model.parameters.draw(rng, scale) for _ in range(_PROBES)])
        each_row = [(model.block(model.probes(_PROBES, rng)), np.eye(_PROBES))]
        hessians = model.log_likelihood.hessian(each_row, theta, space.axes)
        if not np.isfinite(hessians).all():
            return False
        eigenvalues = np.linalg.eigvalsh(hessians)
        if (eigenvalues[:, -1] > -DEPENDENT * eigenvalues[:, 0]).any():
            return False
    return True


def descend(likelihood: Likelihood, pilot: Likelihood, starts: Array) -> LikelihoodRun | None:
    """The maximum that Newton's method reaches from every start (B, p); else None.

    It needs a normaliser that is a formula, or is interpolated. The starts are compared on a
    `pilot`, which may be the likelihood itself.
    """
    space, rough = likelihood.spec.free, _objective(pilot, starts)
    if rough is None:
        return None
    run = _unanimous(rough, starts, space)
    objective: Objective | None = rough
    # A single start may do on all the rows what it could not on a few.
    if pilot is not likelihood and (run or len(starts) == 1):
        starts = run.theta[None] if run else starts
        if (objective := _objective(likelihood, starts)) is None:
            return None
        is_long, scale = run and likelihood.data.rows > MANY_ROWS, likelihood.n / pilot.n
        run = minimize_from_pilot(objective, rough, scale, starts[0], space) if is_long else None
        run = run or _unanimous(objective, starts, space)
    if run is None or objective is None:
        return None
    assert run.curvature is not None
    # A step that is small against θ may still be long against the spread of the rows.
    errors = np.linalg.lstsq(run.curvature.directions, run.curvature.step)[0]
    if errors @ errors > likelihood.n * _LAST_STEP**2:
        (run,) = minimize(objective, run.theta[None], space, NEWTON)
    if not run.converged or run.active_constraints:
        return None
    is_exact = isinstance(likelihood, ExactLikelihood)
    normaliser = _Unity(run.theta) if is_exact else likelihood.interpolated(run.theta)
    return LikelihoodRun(**vars(run), normaliser=normaliser, gain=0, gap=0) if normaliser else None


def _objective(likelihood: Likelihood, starts: Array) -> Objective | None:
    if isinstance(likelihood, ExactLikelihood):
        return likelihood
    return likelihood.interpolated(starts)


def _unanimous(objective: Objective, starts: Array, space: FreeParameters) -> OptimizeResult | None:
    runs = minimize(objective, starts, space, _DESCENT)
    values = [run.value for run in runs]
    is_inside = all(run.converged and not run.active_constraints for run in runs)
    return runs[0] if is_inside and max(values) - min(values) <= _SAME_MAXIMUM else None


class ExactLikelihood(Likelihood):
    """Its `density` is normalised already. It is also an `Objective`, in nats, for a batch of θ."""

    def __init__(self, spec: FitSpec, data: Rows) -> None:
        super().__init__(spec, data)
        assert self.model.log_likelihood is not None
        self.density = self.model.log_likelihood

    def value_and_gradient(self, theta: Array, members: Index) -> tuple[Array, Array]:
        totals, gradients = self.density.sums(self.blocks(), theta)
        return -totals[:, 0], -gradients[:, 0]

    def hessian(self, theta: Array, basis: Array, members: Index) -> Array:
        return -self.density.hessian(self.blocks(), theta, basis)

    def is_bounded_near(self, theta: Array) -> bool:
        """Nor is it where the density turns negative, of which a formula for Z knows nothing."""
        probes = singularities_of(self.model).probes(self._some_rows)
        if probes is not None and np.isnan(self.model.log_density(theta, probes)).any():
            return False
        return super().is_bounded_near(theta)

    def as_written(self, theta: Array) -> float:
        return self.unnormalised(theta)

    def observed_information(self, here: Expectations, basis: Array) -> Array:
        if usually_has_moving_kink(self.model, self.spec.free):
            return self.score_products(here.theta, basis)
        return -self.density.hessian(self.blocks(), here.theta, basis)

    def quadrature(self, theta: Array) -> Normaliser[Any]:
        return _Unity(theta)

    def require_right(self, theta: Array, rows: Array) -> None:
        """Refuse a θ with no density or a wrong formula, at the extremes of the covariates."""
        formula, covariates = self.model.log_normalizer, rows[:, self.data.d :]
        assert formula is not None
        for row in {*covariates.argmin(axis=0), *covariates.argmax(axis=0)} or {0}:
            if not formula.was_tried_near(theta, covariates[row]):
                require_density(self.model, theta, self.data)
                formula.at(theta, covariates[row])


class _Unity(Normaliser[Any]):
    """The normaliser of a normalised density, which is also its own `Expectations`."""

    size, error, is_random, rules = 0, 0.0, False, ()
    log_normalizer, mean_score = 0.0, 0.0

    def __init__(self, theta: Array) -> None:
        self.centre = self.theta = theta

    def expectations(self, theta: Array) -> _Unity:
        return _Unity(theta)

    def relative_ess(self, here: Any) -> float:
        return 1.0

    def is_exact(self, here: Any) -> bool:
        return True

    def noise(self, here: Any, basis: Array) -> Array:
        return np.empty((basis.shape[1], 0))
