"""The likelihood of some rows, and its negative logarithm as an objective."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any

import numpy as np

from steinman._base.blocks import MEMORY, PROGRAM, block_rows
from steinman._base.errors import InputError
from steinman._base.types import Array, Index
from steinman._data.sample import Rows
from steinman._estimation.diagnostics import require_density
from steinman._estimation.likelihood.covariates import conditional_normaliser
from steinman._estimation.likelihood.monte_carlo import drawn_rule, with_controls
from steinman._estimation.likelihood.normaliser import Expectations, Normaliser, PointRule
from steinman._estimation.likelihood.projected import ProjectedRule
from steinman._estimation.method import FitSpec
from steinman._integration.integrals import nodes
from steinman._operator.frames import BlockGeometry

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

    def negative(self, here: Expectations) -> tuple[float, Array]:
        """Minus the log-likelihood, and its gradient (p,)."""
        totals, gradients = self.density.sums(self.blocks(), here.theta)
        return self.n * here.log_normalizer - totals[0], self.n * here.mean_score - gradients[0]

    def observed_information(self, here: Expectations, basis: Array) -> Array:
        """The Hessian (q, q) of that."""
        expected = here.information(basis) + here.expected_hessian(basis)
        return self.n * expected - self.density.hessian(self.blocks(), here.theta, basis)

    def quadrature(self, theta: Array) -> Normaliser[Any] | None:
        """The nodes of a quadrature for θ, or None if there is none.

        Raises `InputError` if θ gives no density.
        """
        return self._for_each_row(theta, partial(self._build_rule, theta))

    def draws(self, theta: Array, rows: float = np.inf) -> Normaliser[Any]:
        """As many draws at θ as suit the data, or so many rows of them."""
        require_density(self.model, theta, self.data)
        n = min(self.n, rows, _MOST_SHARING if self.model.has_covariates else np.inf)
        drawn = self._for_each_row(theta, partial(drawn_rule, self.spec.bound, theta, n=n))
        assert drawn is not None
        return with_controls(drawn, self.spec) if isinstance(drawn, PointRule) else drawn

    def _build_rule(self, theta: Array, covariates: Array) -> PointRule | None:
        if (points := nodes(self.model.target(theta, covariates))) is None:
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

    @cached_property
    def _groups(self) -> tuple[Array, Array]:
        """The distinct covariates, and their shares of the data."""
        columns = zip(*((block.covariates, w) for block, w in self.blocks()), strict=True)
        covariates, weights = map(np.concatenate, columns)
        distinct, which = np.unique(covariates, axis=0, return_inverse=True)
        return distinct, np.asarray(np.bincount(which.ravel(), weights) / self.n)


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
        self._here = self._expectations(theta)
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
        if here is not None and np.isnan(here.log_normalizer):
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
