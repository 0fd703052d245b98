"""Minus the mean log-likelihood, as a function of θ."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

import numpy as np

from steinman._base.types import Array
from steinman._estimation.equations import Equations, equations_of
from steinman._estimation.likelihood.draws import Draws, draw_count
from steinman._estimation.likelihood.normaliser import Normaliser, Weighed, block_rows
from steinman._estimation.likelihood.placing import quadrature
from steinman._estimation.problem import Problem
from steinman._estimation.solvers.newton import Local
from steinman._geometry.sample import Sample
from steinman._integration.integrability import require_integrable
from steinman._models.model import Model
from steinman._operator.frames import Frame
from steinman._operator.smoothness import seams

# Data up to this many numbers are kept between steps, in the layout that programs read.
_CACHED_NUMBERS = 1 << 24
# Enough rows to show where the data lie, and on what scale.
_ROWS_NEAR = 200


def is_seamless(model: Model) -> bool:
    """Whether the density has no kink or step, and so a Stein estimate."""
    if is_seamless not in model._cache:
        found = seams(model._declared.log_density, model.manifold, model._calculus.node.varies)
        model._cache[is_seamless] = not list(found)
    return bool(model._cache[is_seamless])


def unknowns_of(problem: Problem) -> Equations:
    """The default equations, for what they know of the free parameters. None is compiled."""
    model = problem.bound.model
    if is_seamless(model) or model._declared.log_density.has(-np.inf):  # a cut is refused there
        return equations_of(model, None, problem.fixed)
    return Equations(model, None, model._parameters.indices_of(problem.fixed))


class Likelihood:
    def __init__(self, problem: Problem, data: Sample) -> None:
        self.problem, self.data, self.model = problem, data, problem.bound.model
        self.unknowns, self.n = unknowns_of(problem), data.n
        self._rows = self.model._density.plain
        width = max(data.d, len(self.unknowns.free))
        self._read = partial(self.model._calculus.frames.of, data, block_rows(width))
        self._blocks = list(self._read()) if data.rows * data.d <= _CACHED_NUMBERS else None

    def blocks(self) -> Iterable[tuple[Frame, Array]]:
        return self._read() if self._blocks is None else self._blocks

    def quadrature(self, theta: Array) -> Normaliser | None:
        return quadrature(self.model, theta)

    def draws(self, theta: Array) -> Draws:
        target = self.model._target(theta, with_span=False)
        require_integrable(target, self.data._gather(_ROWS_NEAR)[0])
        return Draws(self.problem.bound, theta, draw_count(self.n, self.data.d))

    def basis(self, theta: Array) -> Array:
        return self.unknowns.domain.tangent_basis(theta, self.unknowns.free)

    def height(self, theta: Array) -> float:
        """The mean of log p̃ over the rows."""
        return float(sum(self._rows.values(f, theta)[0] @ w for f, w in self.blocks()) / self.n)

    def local(self, weighed: Weighed) -> Local:
        theta = weighed.theta
        totals, slopes = self._rows.sums(self.blocks(), theta)

        def hessian(basis: Array) -> Array:
            observed = self._rows.curvature(self.blocks(), theta, basis) / self.n
            return weighed.information(basis) + weighed.bending(basis) - observed

        value = weighed.log_total - totals[0] / self.n
        return Local(float(value), weighed.slope - slopes[0] / self.n, hessian)

    def scatter(self, weighed: Weighed, basis: Array) -> Array:
        """The sum over the rows of the squared score (q, q), about its mean."""
        mean = weighed.slope @ basis
        first, second = np.zeros(len(mean)), np.zeros((len(mean), len(mean)))
        for frame, weights in self.blocks():
            scores = self._rows.slopes(frame, weighed.theta, basis)[0] - mean[:, None]
            first += scores @ weights
            second += (scores * weights) @ scores.T
        return second - np.outer(first, first) / self.n
