"""How each row moves a maximum likelihood estimate, by H⁻¹(s − E[s]), and the covariance."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from steinman._base.errors import EstimationError, Note, Topic
from steinman._base.linalg import is_singular, scatter, symmetric_inverse
from steinman._base.types import Array
from steinman._data.sample import Rows
from steinman._estimation.covariance import Influence
from steinman._estimation.likelihood.closed_form import ExactLikelihood, likelihood_of
from steinman._estimation.likelihood.covariates import ConditionalNormaliser
from steinman._estimation.likelihood.normaliser import Normaliser
from steinman._estimation.likelihood.objective import Likelihood
from steinman._estimation.method import FitSpec, ScoreMoments, Solution
from steinman._models.kinks import has_moving_kink
from steinman._operator.block_geometry import BlockGeometry

# At a kink, the errors are taken this share of a standard error away from the maximum.
_BESIDE = 1e-4
_CANCELLING = (
    "At the estimate some changes of the parameters cancel each other, so the Fisher information "
    "is singular. The density is well determined, but its parameters are not."
)


def maximum_of(spec: FitSpec, solution: Solution, data: Rows) -> Maximum | ExactMaximum:
    """By the model's formula for its normaliser, if it has one."""
    model = spec.bound.compiled
    theta = model.parameters.pack(solution.params)
    likelihood = likelihood_of(spec, data)
    is_at_kink = has_moving_kink(model, spec.free, theta, data)
    if is_at_kink and solution.moments is None:
        theta = _beside_kink(likelihood, theta)
    if isinstance(likelihood, ExactLikelihood):
        return ExactMaximum(likelihood, theta, is_at_kink)
    return Maximum(likelihood, None, theta, is_at_kink, solution.moments)


def _beside_kink(likelihood: Likelihood, theta: Array) -> Array:
    """A θ just beside a maximum that may lie on a row, where that row's score is rounding error."""
    space = likelihood.spec.free
    basis = space.tangent_basis(theta)
    errors = np.diag(likelihood.score_products(theta, basis)) ** -0.5
    beside = space.project(theta + basis @ (_BESIDE * errors))
    return beside if space.domain.contains(beside) else theta


class ExactMaximum:
    """A `Maximum` of a density that is normalised already."""

    def __init__(self, likelihood: ExactLikelihood, theta: Array, is_at_kink: bool) -> None:
        self._likelihood, self._theta, self._is_at_kink = likelihood, theta, is_at_kink

    def influence(self) -> Influence:
        return self._influence

    def covariance(self) -> tuple[Array, float]:
        """The sandwich; with covariates, the inverse of the observed information."""
        influence = self._influence
        bread = influence.jacobian @ influence.gain
        if self._likelihood.model.has_covariates:
            return bread @ influence.jacobian.T, 0.0
        return bread @ self._meat @ bread.T, 0.0

    def require_regular(self) -> None:
        if self._likelihood.data.rows > len(self._meat) and is_singular(self._meat):
            raise EstimationError(_CANCELLING)

    @cached_property
    def _meat(self) -> Array:
        return scatter((self._influence.values(b), w) for b, w in self._likelihood.blocks())

    @cached_property
    def _influence(self) -> Influence:
        likelihood, theta = self._likelihood, self._theta
        space, density = likelihood.spec.free, likelihood.density
        basis, gradient = space.tangent_basis(theta), density.sums(likelihood.blocks(), theta)[1][0]
        if self._is_at_kink:
            information = likelihood.score_products(theta, basis)
        else:
            hessian = density.hessian(likelihood.blocks(), theta, basis)
            information = -hessian - space.constraint_curvature(theta, gradient, basis)
        return _influence(likelihood, theta, basis, information, lambda block: 0.0)


def _influence(
    likelihood: Likelihood,
    theta: Array,
    basis: Array,
    information: Array,
    mean_score: Callable[[BlockGeometry], Array | float],
) -> Influence:
    """How each row moves the maximum θ."""
    if np.isnan(gain := symmetric_inverse(information)).any():
        raise EstimationError("These data do not determine the standard errors.")

    def blocks(data: Rows) -> Iterable[tuple[BlockGeometry, Array]]:
        return likelihood.blocks() if data is likelihood.data else likelihood.read(data)

    def scores(block: BlockGeometry) -> Array:
        return np.asarray(likelihood.density.jacobian(block, theta, basis)[0] - mean_score(block))

    jacobian = likelihood.model.parameters.unpack_jacobian(theta, basis)
    return Influence(blocks, scores, gain, jacobian, basis)


class Maximum:
    """The likelihood about its maximum θ, with a normaliser that serves there.

    If none is given, one is made once it is needed. `moments` that belong to θ may spare that.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        normaliser: Normaliser[Any] | None,
        theta: Array,
        is_at_kink: bool,
        moments: ScoreMoments | None = None,
    ) -> None:
        self._likelihood, self._theta, self._space = likelihood, theta, likelihood.spec.free
        self._basis, self._is_at_kink = self._space.tangent_basis(theta), is_at_kink
        if normaliser:
            self._normaliser = normaliser
        if (
            moments
            and np.array_equal(moments.basis, self._basis)
            and np.array_equal(moments.theta, theta)
            and moments.design == likelihood.design
        ):
            self.moments = moments

    @cached_property
    def moments(self) -> ScoreMoments:
        here, basis = self._here, self._basis
        return ScoreMoments(
            theta=self._theta,
            basis=basis,
            # Only those of draws are kept, and the digest sorts the rows.
            design=self._likelihood.design if self._normaliser.is_random else b"",
            mean=here.mean_score,
            information=here.information(basis),
            hessian=here.hessian(basis),
            noise=self._normaliser.noise(here, basis),
        )

    def influence(self) -> Influence:
        likelihood, theta, basis = self._likelihood, self._theta, self._basis
        density, n = likelihood.density, likelihood.n
        if self._is_at_kink:
            return self._influence(n * self.moments.information)
        gradient = n * self.moments.mean - density.sums(likelihood.blocks(), theta)[1][0]
        observed = n * self.moments.hessian - density.hessian(likelihood.blocks(), theta, basis)
        return self._influence(observed + self._space.constraint_curvature(theta, gradient, basis))

    def covariance(self) -> tuple[Array, Array | float]:
        """That of the flattened parameters, and the part of it that comes from Monte Carlo.

        It is the sandwich; with covariates, the inverse information, as is usual in regression.
        """
        if not self._likelihood.model.has_covariates:
            influence = self.influence()
            return influence.covariance(self._likelihood.data), influence.noise_covariance
        influence = self._influence(self._likelihood.n * self.moments.information)
        noise = influence.noise_covariance
        return influence.jacobian @ influence.gain @ influence.jacobian.T + noise, noise

    def require_regular(self) -> None:
        """Refuse a maximum at which the score vanishes in some direction, as the sandwich would."""
        if not self._space.is_large and is_singular(self.moments.information):
            raise EstimationError(_CANCELLING)

    def monte_carlo_note(self) -> Note:
        total, noise = map(np.diag, self.covariance())
        share = np.sqrt(np.max(noise[total > 0] / total[total > 0], initial=0))
        text = (
            f"The likelihood was maximised by Monte Carlo, with {self._normaliser.size:,} seeded "
            f"draws. Its error is up to {share:.2f} of the standard errors, which include it."
        )
        return Note(text, Topic.MONTE_CARLO)

    def _influence(self, information: Array) -> Influence:
        likelihood = self._likelihood
        plain = _influence(
            likelihood, self._theta, self._basis, information, lambda b: self._mean_score(b)
        )
        noise = likelihood.n * plain.gain @ self.moments.noise
        # E[s | z] is known only at the covariates that these rows have.
        return replace(plain, noise=noise, serves_any_rows=not likelihood.model.has_covariates)

    @cached_property
    def _normaliser(self) -> Normaliser[Any]:
        return self._likelihood.quadrature(self._theta) or self._likelihood.draws(self._theta)

    @cached_property
    def _here(self) -> Any:
        return self._normaliser.at(self._theta)

    @cached_property
    def _mean_score(self) -> Callable[[BlockGeometry], Array]:
        """E[s] (q, b) at a block's covariates, and 0 at those of no row that has any weight."""
        if not self._likelihood.model.has_covariates:
            mean: Array = (self.moments.mean @ self._basis)[:, None]
            return lambda block: mean
        if not isinstance(self._normaliser, ConditionalNormaliser):
            return partial(self._here.mean_scores_at, basis=self._basis)
        means = np.pad(self._here.mean_scores(self._basis), ((0, 0), (0, 1)))
        places = {tuple(row): i for i, row in enumerate(self._normaliser.covariates.tolist())}
        return lambda block: means[:, [places.get(tuple(z), -1) for z in block.covariates.tolist()]]
