"""The likelihood of some rows as an objective, and its maximisation from one start."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy  # its parts are slow to load, and load on first use

from steinman._base.blocks import MEMORY, PROGRAM, block_rows
from steinman._base.errors import InputError
from steinman._base.linalg import scatter, unit_diagonal
from steinman._base.types import Array, Index, cached_on_first
from steinman._data.sample import Rows
from steinman._estimation.diagnostics import ROWS_NEAR, require_density
from steinman._estimation.likelihood.covariates import conditional_normaliser
from steinman._estimation.likelihood.interpolated import InterpolatedNormaliser, zonal_of
from steinman._estimation.likelihood.monte_carlo import drawn_rule, with_controls
from steinman._estimation.likelihood.normaliser import (
    Expectations,
    KeptRules,
    Normaliser,
    PointRule,
)
from steinman._estimation.likelihood.projected import ProjectedRule
from steinman._estimation.method import FitSpec
from steinman._geometry.sphere import Sphere
from steinman._integration.integrals import nodes
from steinman._models.compiled import CompiledModel
from steinman._models.domain import FreeParameters
from steinman._models.kinks import has_moving_kink
from steinman._operator.block_geometry import BlockGeometry
from steinman._optimize.barrier import Constraint, LogBarrier
from steinman._optimize.newton import Callback, Objective, OptimizeResult, Status, minimize
from steinman._optimize.settings import NewtonSettings

# Nodes that together hold less than this share of the mass only cost time.
_NEGLIGIBLE = 1e-12
# Each draw is weighed for every row of covariates that shares it, so only this many rows count.
_MOST_SHARING = 600
# Points are placed anew once reweighting leaves them less than this share of their effective
# sample size. Draws are expensive, so they are followed further, down to the second share.
LOW_ESS, _LEAST_ESS_OF_DRAWS = 0.5, 0.03
# Nodes with a low effective size miss mass, so a step that they show to lose this many nats a row
# is bad in truth.
_CLEARLY_WORSE = 0.1
NEWTON = NewtonSettings(max_iter=100, ftol=1e-8)
# Beside a kink a run gives up sooner, since a search without derivatives follows.
WITH_KINKS = replace(NEWTON, ftol=1e-3)
# How often the nodes, or the draws, may be replaced at the end of a run and the run repeated.
_MOST_ROUNDS, _MOST_DRAWINGS = 6, 25
# A run by draws ends early once they keep less than this share of their effective sample size.
_SPENT_DRAWS = 0.15
# A stalled run is probed this many standard errors to either side. At a maximum the log-likelihood
# falls there by half the square of that, and a tenth of the fall tells it from a ridge.
_PROBE = 0.3
_FALL = _PROBE**2 / 20
# Nelder and Mead's search is too slow in more dimensions than this.
_MOST_SIMPLEX = 8
# Rounding makes up gains once the sums of log p̃ pass so many nats, so no step may leap there by
# more than the second factor.
_MOST_NATS, _LEAP = 1e10, 1e3
# Full precision along a curved edge, or at that of each row, would take a million nodes.
_ALONG_EDGES = 1e-8


class Likelihood:
    """The sums of log p̃ over the rows, and the normalisers that turn them into a likelihood."""

    def __init__(self, spec: FitSpec, data: Rows) -> None:
        self.spec, self.data, self.n = spec, data, data.n
        self.model, self.density = spec.bound.compiled, spec.bound.compiled.density.plain
        size = block_rows(max(data.d, self.model.parameters.size), PROGRAM)
        self.read = partial(self.model.blocks, size=size)
        self._blocks = list(self.read(data)) if data.rows <= block_rows(data.d, MEMORY) else None

    def blocks(self) -> Iterable[tuple[BlockGeometry, Array]]:
        return self.read(self.data) if self._blocks is None else self._blocks

    def unnormalised(self, theta: Array) -> float:
        """The sum of log p̃ over the rows."""
        return float(sum(self.density.values(block, theta)[0] @ w for block, w in self.blocks()))

    def as_written(self, theta: Array) -> float:
        """The same in the model's own measure."""
        written = self.model.density_as_written.plain
        return float(sum(written.values(block, theta)[0] @ w for block, w in self.blocks()))

    def is_bounded_near(self, theta: Array) -> bool:
        """Not so if the density is infinite at an edge, which can then close in on a row."""
        support = self.model.support
        return not support.edges or support.order(theta, self._some_rows, self.spec.free.axes) >= 0

    def negative(self, here: Expectations) -> tuple[float, Array]:
        """Minus the log-likelihood, and its gradient (p,)."""
        totals, gradients = self.density.sums(self.blocks(), here.theta)
        return self.n * here.log_normalizer - totals[0], self.n * here.mean_score - gradients[0]

    def observed_information(self, here: Expectations, basis: Array) -> Array:
        """The Hessian (q, q) of that."""
        return self.n * here.hessian(basis) - self.density.hessian(self.blocks(), here.theta, basis)

    def score_products(self, theta: Array, basis: Array) -> Array:
        """The scatter (q, q) of the rows' scores, which stands in for that Hessian at a kink."""
        return scatter((self.density.jacobian(b, theta, basis)[0], w) for b, w in self.blocks())

    def quadrature(self, theta: Array) -> Normaliser[Any] | None:
        """The nodes of a quadrature for θ, or None if there is none.

        Raises `InputError` if θ gives no density.
        """
        manifold = self.model.manifold
        # Cells along a curved edge take seconds in three dimensions, for each θ.
        if manifold.dim == 3 and self.model.support.edges and not isinstance(manifold, Sphere):
            return None
        if interpolated := self.interpolated(theta):
            return interpolated
        kept = _kept_rules(self.model, self.spec.free)
        if kept and (rule := kept.serving(theta)):
            return rule
        fresh = self._for_each_row(theta, partial(self._build_rule, theta))
        if kept and isinstance(fresh, PointRule):
            kept.add(fresh)
        return fresh

    def interpolated(self, theta: Array) -> InterpolatedNormaliser | None:
        """The normaliser of a zonal regression; None for any other model."""
        zonal = zonal_of(self.model)
        return InterpolatedNormaliser.at_rows(zonal, theta, self.blocks, self.n) if zonal else None

    def draws(self, theta: Array, rows: float = np.inf) -> Normaliser[Any]:
        """As many draws at θ as suit the data, or so many rows of them."""
        require_density(self.model, theta, self.data)
        n = min(self.n, rows, _MOST_SHARING if self.model.has_covariates else np.inf)
        drawn = self._for_each_row(theta, partial(drawn_rule, self.spec.bound, theta, n=n))
        assert drawn is not None
        return with_controls(drawn, self.spec) if isinstance(drawn, PointRule) else drawn

    def _build_rule(self, theta: Array, covariates: Array) -> PointRule | None:
        target = self.model.target(theta, covariates)
        if self.model.support.edges and (target.manifold.dim > 1 or len(covariates)):
            target = replace(target, tolerance=_ALONG_EDGES)
        if (points := nodes(target)) is None:
            return None
        kind = PointRule if points.basis is None else ProjectedRule
        rule = kind(self.model, theta, covariates, points)
        kept = rule.origin.probabilities[0] > _NEGLIGIBLE / len(points)
        if kept.all() or not kept.any():
            return rule
        return kind(self.model, theta, covariates, points.select(kept))

    def _for_each_row(
        self, theta: Array, build_rule: Callable[[Array], PointRule | None]
    ) -> Normaliser[Any] | None:
        if not self.model.has_covariates:
            return build_rule(np.empty(0))
        return conditional_normaliser(build_rule, theta, *self._groups, self.model.is_smooth)

    @property
    def design(self) -> bytes:
        """A digest of all that a normaliser takes from the data: the covariates and shares."""
        parts = self._groups if self.model.has_covariates else ()
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).digest()

    @cached_property
    def _some_rows(self) -> Array:
        return self.data.gather(ROWS_NEAR)[0]

    @cached_property
    def _groups(self) -> tuple[Array, Array]:
        """The distinct covariates, and their shares of the data."""
        columns = zip(*((block.covariates, w) for block, w in self.blocks()), strict=True)
        covariates, weights = map(np.concatenate, columns)
        distinct, which = np.unique(covariates, axis=0, return_inverse=True)
        return distinct, np.asarray(np.bincount(which.ravel(), weights) / self.n)


@cached_on_first
def _kept_rules(model: CompiledModel, free: FreeParameters) -> KeptRules | None:
    if model.has_covariates or model.manifold._has_tails or not model.is_smooth:
        return None
    return KeptRules(model) if model.is_exponential_family(free) else None


class NegativeLogLikelihood:
    """An `Objective`, in nats, for a batch of one: its `normaliser` follows a single θ.

    Nodes are placed anew whenever θ leaves them, unless the value there is above the `ceiling`.
    Draws never are, and their values are right up to a constant.
    """

    def __init__(self, likelihood: Likelihood, normaliser: Normaliser[Any]) -> None:
        self.likelihood, self.normaliser = likelihood, normaliser
        self.ceiling, self.rebuilds = np.inf, 0
        self._here: Expectations | None = None

    def value_and_gradient(self, theta: Array, members: Index) -> tuple[Array, Array]:
        value, gradient = self.at(theta[0])
        return np.array([value]), gradient[None]

    def hessian(self, theta: Array, basis: Array, members: Index) -> Array:
        assert self._here is not None
        return self.likelihood.observed_information(self._here, basis.reshape(basis.shape[-2:]))[
            None
        ]

    def at(self, theta: Array) -> tuple[float, Array]:
        """The value and the gradient at one θ. The value is infinite where there is none."""
        self._here = self._expectations(theta) if self.likelihood.is_bounded_near(theta) else None
        return (np.inf, theta) if self._here is None else self.likelihood.negative(self._here)

    def relative_ess(self, theta: Array) -> float:
        is_known = self._here is not None and np.array_equal(theta, self._here.theta)
        here = self._here if is_known else self.normaliser.at(theta)
        return 0.0 if here is None else self.normaliser.relative_ess(here)

    def rebuild(self, theta: Array) -> bool:
        """Place the nodes for θ. Returns whether that could be done."""
        self.rebuilds += 1
        try:
            fresh = self.likelihood.quadrature(theta)
        except InputError:  # θ gives no density
            return False
        self.normaliser = fresh or self.normaliser
        return fresh is not None

    def _expectations(self, theta: Array) -> Expectations | None:
        kept, n = self.normaliser, self.likelihood.n
        here: Expectations | None = kept.at(theta)
        largest = max(_MOST_NATS / n, _LEAP * abs(kept.origin.log_normalizer))
        if here is not None and (
            np.isnan(here.log_normalizer) or largest < abs(here.log_normalizer) < np.inf
        ):
            return None
        if here is not None and kept.relative_ess(here) > (
            _LEAST_ESS_OF_DRAWS if kept.is_random else LOW_ESS
        ):
            return here
        if kept.is_random or not np.isfinite(total := self.likelihood.unnormalised(theta)):
            return None
        if here is not None and n * (here.log_normalizer - _CLEARLY_WORSE) - total > self.ceiling:
            return None
        if not self.rebuild(theta):
            return None
        fresh: Expectations = self.normaliser.origin
        if n * fresh.log_normalizer - total > self.ceiling:  # the step will be refused
            self.normaliser = kept
            return None
        return fresh


@dataclass(frozen=True, eq=False, kw_only=True)
class LikelihoodRun(OptimizeResult):
    """A run whose value is minus the log-likelihood. It gained `gain` nats from its start.

    One more Newton step promises `gap` more. A `limit` says which parameters ran off, if the value
    is a supremum and no maximum.
    """

    normaliser: Normaliser[Any]
    gain: float
    gap: float
    is_at_barrier: bool = False
    limit: str = ""


def maximise(
    likelihood: Likelihood,
    normaliser: Normaliser[Any],
    callback: Callback,
    max_iter: int = NEWTON.max_iter,
    barrier: tuple[Constraint, float] | None = None,
) -> LikelihoodRun:
    """Go from the normaliser's centre to a maximum. A `barrier` is a constraint and its weight."""
    search = _LocalSearch(
        NegativeLogLikelihood(likelihood, normaliser), callback, max_iter, barrier
    )
    return search.by_draws() if normaliser.is_random else search.by_quadrature()


class _LocalSearch:
    def __init__(
        self,
        loss: NegativeLogLikelihood,
        callback: Callback,
        max_iter: int,
        barrier: tuple[Constraint, float] | None,
    ) -> None:
        self._loss, self._callback, self._likelihood = loss, callback, loss.likelihood
        self._objective: Objective = LogBarrier(loss, *barrier) if barrier else loss
        self._space, self._is_smooth = self._likelihood.spec.free, self._likelihood.model.is_smooth
        self._settings = replace(NEWTON if self._is_smooth else WITH_KINKS, max_iter=max_iter)
        if loss.normaliser.is_random:  # the error of the draws needs the whole Hessian anyway
            self._settings = replace(self._settings, subspace_iter=0)
        self._gain, self._is_stopped = 0.0, False

    def by_quadrature(self) -> LikelihoodRun:
        """Repeat the run with new nodes, until they confirm the old ones."""
        loss, theta = self._loss, self._loss.normaliser.centre
        for _ in range(_MOST_ROUNDS):
            before, found = self._gain, self._minimize(theta)
            if found.curvature and not found.converged and self._may_be_at_kink(found.theta):
                found = self._nelder_mead(found)
            theta = found.theta
            if found.curvature is None or self._gain - before < NEWTON.ftol:
                break
            here = loss.normaliser.at(theta)
            if here and loss.normaliser.is_exact(here):
                break
            if not loss.rebuild(theta):
                return self._result(replace(found, status=Status.STALLED, curvature=None))
        return self._result(found)

    def by_draws(self) -> LikelihoodRun:
        """Repeat the run with new draws, until it ends near their centre."""
        loss = self._loss
        for attempt in range(_MOST_DRAWINGS):
            found = self._minimize(loss.normaliser.centre)
            # Noise alone moves a long θ far from the draws' centre, however often they are renewed.
            is_final = found.converged and attempt > 1
            if self._is_stopped or is_final or loss.relative_ess(found.theta) > LOW_ESS:
                return self._result(found)
            loss.normaliser = self._likelihood.draws(found.theta)
        return self._result(OptimizeResult(found.theta, found.value, Status.MAX_ITER))

    def _minimize(self, theta: Array) -> OptimizeResult:
        loss, values = self._loss, []

        def each_step(member: int, theta: Array, value: float) -> bool:
            values.append(value)
            loss.ceiling = value
            if self._callback(member, theta, value) or loss.rebuilds > self._settings.max_iter:
                self._is_stopped = True
            is_spent = loss.normaliser.is_random and loss.relative_ess(theta) < _SPENT_DRAWS
            return self._is_stopped or is_spent

        loss.ceiling = np.inf
        (found,) = minimize(self._objective, theta[None], self._space, self._settings, each_step)
        self._gain += values[0] - found.value if values else 0
        return found

    def _may_be_at_kink(self, theta: Array) -> bool:
        model, data = self._likelihood.model, self._likelihood.data
        return not self._is_smooth or has_moving_kink(model, self._space, theta, data)

    def _nelder_mead(self, found: OptimizeResult) -> OptimizeResult:
        """Go on without derivatives, where a kink at a row blocks every Newton step."""
        likelihood, normaliser = self._likelihood, self._loss.normaliser
        basis = self._space.tangent_basis(found.theta)
        if basis.shape[1] > _MOST_SIMPLEX or found.active_constraints:
            return found
        scaled, scales = unit_diagonal(likelihood.score_products(found.theta, basis))
        sizes, axes = np.linalg.eigh(scaled)
        # Each of these is one standard error long.
        directions, count = basis @ (axes / scales[:, None] / np.sqrt(sizes)), len(sizes)

        def rise(step: Array) -> float:
            theta = self._space.make_feasible(found.theta + directions @ step)
            here = None if np.isnan(theta).any() else normaliser.at(theta)
            if here is None or not normaliser.relative_ess(here) > LOW_ESS:
                return np.inf
            # On the very tip of a cusp the score has no value, and the errors would have none.
            total, gradient = likelihood.density.sums(likelihood.blocks(), theta)
            value = likelihood.n * here.log_normalizer - total[0]
            return float(value - found.value) if np.isfinite(value + gradient.sum()) else np.inf

        simplex = _PROBE * np.eye(count + 1, count, -1)
        options = {"initial_simplex": simplex, "xatol": NEWTON.ftol**0.5, "fatol": NEWTON.ftol}
        best = scipy.optimize.minimize(rise, simplex[0], method="Nelder-Mead", options=options)
        if not best.fun <= NEWTON.ftol:
            return found
        self._gain -= best.fun
        is_top = all(
            rise(best.x + step) > best.fun + _FALL for step in (*simplex[1:], *-simplex[1:])
        )
        return replace(
            found,
            theta=self._space.make_feasible(found.theta + directions @ best.x),
            value=found.value + best.fun,
            status=Status.CONVERGED if is_top else Status.STALLED,
        )

    def _result(self, found: OptimizeResult) -> LikelihoodRun:
        normaliser = self._loss.normaliser
        gap, is_top = (0.0, True) if found.converged else self._probe(found)
        found = replace(found, status=Status.CONVERGED) if is_top else found
        return LikelihoodRun(**vars(found), normaliser=normaliser, gain=self._gain, gap=gap)

    def _probe(self, found: OptimizeResult) -> tuple[float, bool]:
        """The gap, and whether what stalled the run is only a kink at the top, or rounding."""
        if found.curvature is None or not found.curvature.is_convex:
            return np.inf, False

        def evaluate(theta: Array) -> tuple[Array, Array]:
            return self._objective.value_and_gradient(theta[None], np.zeros(1, dtype=np.intp))

        self._loss.ceiling, newton = np.inf, found.curvature.step
        (value,), (gradient,) = evaluate(found.theta)
        gap = abs(float(gradient @ newton) / 2) if np.isfinite(value) else np.inf
        if not 0 < gap < 2:  # a run that is further from the top of its parabola is not near one
            return gap, False
        for side in (_PROBE, -_PROBE):
            theta = self._space.make_feasible(found.theta + side * newton / np.sqrt(2 * gap))
            if np.isnan(theta).any() or not _FALL < evaluate(theta)[0][0] - value < np.inf:
                return gap, False
        return gap, True
