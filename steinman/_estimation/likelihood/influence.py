"""How each row moves a maximum likelihood estimate, by H⁻¹(s − E[s]), and the covariance."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from steinman._base.errors import EstimationError, Note, Topic
from steinman._base.linalg import is_singular, symmetric_inverse
from steinman._base.types import Array, Params
from steinman._data.sample import Rows
from steinman._estimation.covariance import Influence
from steinman._estimation.likelihood.covariates import ConditionalNormaliser
from steinman._estimation.likelihood.normaliser import Normaliser
from steinman._estimation.likelihood.objective import Likelihood
from steinman._estimation.method import FitSpec
from steinman._operator.block_geometry import BlockGeometry


class Maximum:
    """The likelihood about its maximum θ, with a normaliser that serves there."""

    def __init__(self, likelihood: Likelihood, normaliser: Normaliser[Any], theta: Array) -> None:
        self._likelihood, self._normaliser, self._theta = likelihood, normaliser, theta
        self._space = likelihood.spec.free
        self._here: Any = normaliser.at(theta)
        self._basis = self._space.tangent_basis(theta)

    @classmethod
    def of(cls, spec: FitSpec, params: Params, data: Rows) -> Maximum:
        likelihood, theta = Likelihood(spec, data), spec.bound.compiled.parameters.pack(params)
        return cls(likelihood, likelihood.quadrature(theta) or likelihood.draws(theta), theta)

    def influence(self) -> Influence:
        likelihood, here, basis = self._likelihood, self._here, self._basis
        gradient = likelihood.negative(here)[1]
        curvature = self._space.constraint_curvature(self._theta, gradient, basis)
        return self._influence(likelihood.observed_information(here, basis) + curvature)

    def covariance(self) -> tuple[Array, Array | float]:
        """That of the flattened parameters, and the part of it that comes from Monte Carlo.

        It is the sandwich; with covariates, the inverse information, as is usual in regression.
        """
        if not self._likelihood.model.has_covariates:
            influence = self.influence()
            return influence.covariance(self._likelihood.data), influence.noise_covariance
        influence = self._influence(self._likelihood.n * self._here.information(self._basis))
        noise = influence.noise_covariance
        return influence.jacobian @ influence.gain @ influence.jacobian.T + noise, noise

    def require_regular(self) -> None:
        """Refuse a maximum at which the score vanishes in some direction, as the sandwich would."""
        if not self._space.is_large and is_singular(self._here.information(self._basis)):
            raise EstimationError(
                "At the estimate some changes of the parameters cancel each other, so the Fisher "
                "information is singular. The density is well determined, but its parameters are "
                "not."
            )

    def monte_carlo_note(self) -> Note:
        total, noise = map(np.diag, self.covariance())
        share = np.sqrt(np.max(noise[total > 0] / total[total > 0], initial=0))
        text = (
            f"The likelihood was maximised by Monte Carlo, with {self._normaliser.size:,} seeded "
            f"draws. Its error is up to {share:.2f} of the standard errors, which include it."
        )
        return Note(text, Topic.MONTE_CARLO)

    def _influence(self, information: Array) -> Influence:
        likelihood, theta, basis = self._likelihood, self._theta, self._basis
        if np.isnan(gain := symmetric_inverse(information)).any():
            raise EstimationError("These data do not determine the standard errors.")

        def blocks(data: Rows) -> Iterable[tuple[BlockGeometry, Array]]:
            return likelihood.blocks() if data is likelihood.data else likelihood.read(data)

        def scores(block: BlockGeometry) -> Array:
            return np.asarray(
                likelihood.density.jacobian(block, theta, basis)[0] - self._mean_score(block)
            )

        jacobian = likelihood.model.parameters.unpack_jacobian(theta, basis)
        noise = likelihood.n * gain @ self._normaliser.noise(self._here, basis)
        # E[s | z] is known only at the covariates that these rows have.
        return Influence(
            blocks, scores, gain, jacobian, basis, noise, not likelihood.model.has_covariates
        )

    @cached_property
    def _mean_score(self) -> Callable[[BlockGeometry], Array]:
        """E[s] (q, b) at a block's covariates, and 0 at those of no row that has any weight."""
        if not isinstance(self._normaliser, ConditionalNormaliser):
            mean: Array = (self._here.mean_score @ self._basis)[:, None]
            return lambda block: mean
        means = np.pad(self._here.mean_scores(self._basis), ((0, 0), (0, 1)))
        places = {tuple(row): i for i, row in enumerate(self._normaliser.covariates.tolist())}
        return lambda block: means[:, [places.get(tuple(z), -1) for z in block.covariates.tolist()]]
