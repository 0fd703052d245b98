"""Minus the mean log-likelihood, as a function of θ."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy as sp

from steinman._base.types import Array
from steinman._data.sample import Sample
from steinman._estimation.equations import Equations, equations_of
from steinman._estimation.likelihood import placing
from steinman._estimation.likelihood.conditional import cover
from steinman._estimation.likelihood.controls import controlled
from steinman._estimation.likelihood.normaliser import Normaliser, Rule, WholePoints
from steinman._estimation.likelihood.weighed import Moments, block_rows
from steinman._estimation.problem import Problem
from steinman._estimation.solvers.newton import Local
from steinman._estimation.solvers.solve import require_density
from steinman._models.model import Model
from steinman._operator.calculus import seams
from steinman._operator.frames import Frame

# Data up to this many numbers are kept between steps, in the layout that programs read.
_CACHED_NUMBERS = 1 << 24
# Each draw is weighed for every row of covariates that shares it, so only this many rows count.
_MOST_SHARING = 600
_KINKS = (sp.Abs, sp.sign, sp.Heaviside, sp.Max, sp.Min, sp.acos, sp.asin)


def is_seamless(model: Model) -> bool:
    """Whether the density has no hidden kink or step, of which a Stein fit would warn."""
    if is_seamless not in model._cache:
        found = seams(model._declared.log_density, model.manifold, model._calculus.node.moves)
        model._cache[is_seamless] = not found
    return bool(model._cache[is_seamless])


def is_rough(model: Model) -> bool:
    """Whether it may have a kink or a cusp of any kind."""
    kinks = model._declared.log_density.atoms(*_KINKS)
    return not is_seamless(model) or any(map(model._calculus.node.moves, kinks))


def unknowns_of(problem: Problem) -> Equations:
    """The default equations, for what they know of the free parameters. None is compiled."""
    model = problem.bound.model
    if is_seamless(model) or model._declared.log_density.has(-sp.oo):  # a cut is refused there
        return equations_of(model, None, problem.fixed)
    return Equations(model, None, model._parameters.indices_of(problem.fixed))


class Likelihood:
    def __init__(self, problem: Problem, data: Sample) -> None:
        self.problem, self.data, self.n = problem, data, data.n
        self.model = problem.bound.model
        self._rows = self.model._density.plain
        width = max(data.d, self.model._parameters.size)
        self._read = partial(self.model._calculus.frames.of, data, block_rows(width))
        self._blocks = list(self._read()) if data.rows * data.d <= _CACHED_NUMBERS else None

    @cached_property
    def unknowns(self) -> Equations:
        return unknowns_of(self.problem)

    def blocks(self) -> Iterable[tuple[Frame, Array]]:
        return self._read() if self._blocks is None else self._blocks

    def quadrature(self, theta: Array) -> Normaliser[Any] | None:
        """None where there is none. Raises `InputError` if θ gives no density."""
        return self._placed(theta, partial(placing.quadrature, self.model, theta))

    def draws(self, theta: Array, rows: float = np.inf) -> Normaliser[Any]:
        """As many as suit the data, or so many rows of them."""
        require_density(self.model, theta, self.data)
        n = min(self.n, rows, np.inf if self.data._covariates is None else _MOST_SHARING)
        drawn = self._placed(theta, partial(placing.draws, self.problem.bound, theta, n=n))
        assert drawn is not None
        if isinstance(drawn, WholePoints) and not is_rough(self.model):
            return controlled(drawn, self.unknowns)
        return drawn

    def basis(self, theta: Array) -> Array:
        return self.unknowns.domain.tangent_basis(theta, self.unknowns.free)

    def height(self, theta: Array) -> float:
        """The mean of log p̃ over the rows."""
        return float(sum(self._rows.values(f, theta)[0] @ w for f, w in self.blocks()) / self.n)

    def local(self, here: Moments) -> Local:
        totals, slopes = self._rows.sums(self.blocks(), here.theta)

        def hessian(basis: Array) -> Array:
            observed = self._rows.curvature(self.blocks(), here.theta, basis) / self.n
            return here.information(basis) + here.bending(basis) - observed

        value = here.log_total - totals[0] / self.n
        return Local(float(value), here.slope - slopes[0] / self.n, hessian)

    def scatter(self, here: Moments, basis: Array) -> Array:
        """The sum over the rows of the squared score (q, q), about its mean. No covariates."""
        expected = (here.slope @ basis)[:, None]
        first, second = np.zeros(len(expected)), np.zeros((len(expected), len(expected)))
        for frame, weights in self.blocks():
            scores = self._rows.slopes(frame, here.theta, basis)[0] - expected
            first += scores @ weights
            second += (scores * weights) @ scores.T
        return second - np.outer(first, first) / self.n

    def _placed(
        self, theta: Array, place: Callable[[Array], Rule | None]
    ) -> Normaliser[Any] | None:
        if self.data._covariates is None:
            return place(np.empty(0))
        distinct, masses = self._groups
        return cover(place, theta, distinct, masses, is_rough(self.model))

    @cached_property
    def _groups(self) -> tuple[Array, Array]:
        """The distinct covariates, and their shares of the data."""
        columns = zip(*((frame.covariates, w) for frame, w in self.blocks()), strict=True)
        covariates, weights = map(np.concatenate, columns)
        distinct, which = np.unique(covariates, axis=0, return_inverse=True)
        return distinct, np.asarray(np.bincount(which.ravel(), weights) / self.n)
