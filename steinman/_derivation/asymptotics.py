"""The covariance of an estimator in large samples, and the Cramér-Rao bound."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np

from steinman._base.errors import EstimationError, InputError
from steinman._base.linalg import is_singular, scatter
from steinman._base.types import Array, Params
from steinman._data.sample import Rows
from steinman._derivation.discretisation import discretised
from steinman._estimation.diagnostics import diagnostics_of
from steinman._estimation.method import engine_methods
from steinman._estimation.stein.equations import Equations, equations_of
from steinman._estimation.stein.influence import stein_influence
from steinman._estimation.stein.method import Stein
from steinman._families.bound import BoundFamily
from steinman._inference.distribution import Distribution
from steinman._models.singularities import Singularity, singularities_of

# The nodes' weights add up to so many rows that no correction for a small sample shows.
_ROWS = 1e12
# A fit of this many rows decides whether polynomials replace the default test functions.
_TYPICAL_ROWS = 2000
# Scores whose correlations have an eigenvalue this small are linearly dependent.
_SINGULAR = 1e-12
# Random combinations of the equations, and directions of θ, whose squares the nodes must resolve.
_CHECK_FUNCTIONS = 2


class Asymptotics:
    """`given` parameters are known. Those in `plug_in` come from the family's closed form."""

    def __init__(
        self, bound: BoundFamily, params: Params, tests: Any, given: list[Any], plug_in: list[str]
    ) -> None:
        self._bound, self._model, self._own_tests = bound, bound.compiled, tests
        if bound.covariates:
            raise InputError(
                "The covariance of a model with covariates depends on their values. "
                "Simulate data at yours, and fit them."
            )
        self._distribution = Distribution(bound, bound.check_params(params))
        self._theta, self._given, self._plug_in = self._distribution._theta, given, plug_in
        self._layout = self._model.parameters
        self._tests = bound.test_functions if tests is None else tests

    def covariance(self, method: str) -> Array:
        entries = np.concatenate(list(self._entries.values()))
        return np.asarray(self._full_covariance(method)[np.ix_(entries, entries)])

    def efficiency(self, method: str) -> dict[str, float]:
        ours, bound = np.diag(self._full_covariance(method)), self._least_variances()
        return {
            name: float(bound[entries].sum() / ours[entries].sum())
            for name, entries in self._entries.items()
            if ours[entries].sum() > 0
        }

    @cached_property
    def _entries(self) -> dict[str, Any]:
        """For each estimated parameter, its places among the entries of all of them."""
        is_free, found, start = self._equations.space.mask, {}, 0
        for name in self._layout.declared:
            size = self._layout.places(name).size
            if is_free[list(self._layout.indices_of([name]))].any():
                found[name] = start + np.arange(size)
            start += size
        return found

    @cached_property
    def _singularity(self) -> Singularity | None:
        """Why a fit would replace the default test functions; None if it would not."""
        singularities, support = singularities_of(self._model), self._model.support
        if support.edges:
            rows = self._distribution.rvs(_TYPICAL_ROWS, random_state=0).reshape(_TYPICAL_ROWS, -1)
            space = self._model.parameters.free(self._given + self._plug_in)
            diagnostics_of(self._model, space).require_regular_edges(self._theta, rows)
            if edge := singularities.edge(self._theta, rows):
                return edge
        if self._tests is not None or not singularities.can_be_undefined:
            return None
        rows = self._distribution.rvs(_TYPICAL_ROWS, random_state=0)
        return singularities.near(self._theta, rows.reshape(_TYPICAL_ROWS, -1))

    @cached_property
    def _equations(self) -> Equations:
        equations = equations_of(self._model, self._tests, self._given + self._plug_in)
        return equations.with_polynomials(self._singularity) if self._singularity else equations

    @cached_property
    def _data(self) -> Rows:
        equations, theta, rng = self._equations, self._theta, np.random.default_rng(0)
        mix = rng.normal(size=(_CHECK_FUNCTIONS, equations.count))
        moves = self._tangents @ rng.normal(size=(self._tangents.shape[1], _CHECK_FUNCTIONS))

        def squares(points: Array) -> Array:
            block = self._model.block(points)
            if equations.is_score_matching:
                values = equations.rows.jacobian(block, theta, moves)[0]
            else:
                values = mix @ equations.values(block, theta)
            both = np.vstack([values, self._model.score(theta, points, moves)]) ** 2
            return np.where(np.isfinite(both), both, 0.0)  # a node may round onto a boundary

        points, probabilities = discretised(self._distribution, squares)
        manifold = self._model.manifold
        return Rows(manifold, points.reshape(-1, *manifold.shape), probabilities * _ROWS)

    @cached_property
    def _tangents(self) -> Array:
        """The directions (p, q) in which θ is not known."""
        return self._layout.free(self._given).tangent_basis(self._theta)

    def _full_covariance(self, name: str) -> Array:
        methods = {key: each for key, each in engine_methods().items() if isinstance(each, Stein)}
        if name not in tuple(methods):
            raise InputError(f"method is {' or '.join(map(repr, methods))}, not {name!r}.")
        equations, theta, data = self._equations, self._theta, self._data
        _ = self._information  # which says so if the parameters cannot be told apart
        own = None
        if self._plug_in and self._own_tests is None and not methods[name].weights_optimally:
            own = self._bound.family.covariance(self._distribution.params, data, name)
        if own is None:
            self._require_determined()
            is_weighted = self._singularity or (
                methods[name].weights_optimally and equations.has_spare
            )
            whitener = equations.optimal_whitener(theta, data) if is_weighted else None
            own = stein_influence(equations, theta, data, whitener).covariance(data)
        covariance = np.asarray(own) * data.n
        if not np.isfinite(covariance).all():
            raise EstimationError("These equations have no finite variance at these parameters.")
        return (covariance + covariance.T) / 2

    def _require_determined(self) -> None:
        """E[∂(A f)/∂θ] is −Cov(A f, score), so each direction must correlate with some equation."""
        equations, theta = self._equations, self._theta
        if equations.is_score_matching:
            return
        basis = equations.space.tangent_basis(theta)
        cross = np.zeros((equations.count, basis.shape[1]))
        rows, columns = np.zeros(len(cross)), np.zeros(basis.shape[1])
        for block, weights in equations.blocks(self._data):
            values = equations.values(block, theta)
            scores = self._model.score(theta, block.points, basis)
            cross, rows = cross + (values * weights) @ scores.T, rows + values**2 @ weights
            columns = columns + scores**2 @ weights
        scale = np.sqrt(np.outer(np.where(rows, rows, 1.0), columns))
        if not np.linalg.svd(cross / scale, compute_uv=False)[basis.shape[1] - 1] > _SINGULAR:
            raise EstimationError(
                "These test functions do not determine the parameters at these values, so the "
                "variance is infinite."
            )

    @cached_property
    def _information(self) -> Array:
        """Fisher's, along `_tangents`."""
        scores = partial(self._model.score, self._theta, basis=self._tangents)
        # About a typical score, so that the sums keep their digits.
        centre = np.median(scores(self._data.gather(_TYPICAL_ROWS)[0]), axis=1, keepdims=True)
        blocks = (
            (scores(points) - centre, w) for points, w in self._data.blocks() if w is not None
        )
        information = scatter(blocks) / self._data.n
        if not np.isfinite(information).all():
            raise EstimationError("The Fisher information is infinite at these parameters.")
        if is_singular(information, _SINGULAR):
            raise EstimationError(
                "At these values some change of the parameters leaves the density as it is, so no "
                "estimator has a finite variance."
            )
        return information

    def _least_variances(self) -> Array:
        jacobian = self._layout.unpack_jacobian(self._theta, self._tangents)
        return np.asarray(np.vecdot(jacobian, np.linalg.solve(self._information, jacobian.T).T))
