"""The covariance of an estimator in large samples, and the Cramér-Rao bound."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from steinman._base.errors import EstimationError, InputError
from steinman._base.types import Array, Params
from steinman._data.sample import Sample
from steinman._derivation.population import population
from steinman._estimation.equations import Equations, equations_of
from steinman._estimation.problem import Flaw
from steinman._estimation.sandwich import sandwich
from steinman._estimation.solvers.singularities import Singularities
from steinman._estimation.solvers.stand_ins import stand_ins
from steinman._estimation.solvers.whiteners import optimal_whitener
from steinman._families.bound import BoundFamily
from steinman._inference.distribution import Distribution

METHODS = ("stein", "two-step")
# The nodes' weights add up to so many rows that no correction for a small sample shows.
_ROWS = 1e12
# A fit of this many rows decides whether polynomials stand in for the default test functions.
_TYPICAL_ROWS = 2000
# Scores whose correlations have an eigenvalue this small are linearly dependent.
_SINGULAR = 1e-12
# Random combinations of the equations, and directions of θ, whose squares the nodes must resolve.
_WITNESSES = 2


class Asymptotics:
    """`given` parameters are known. Those in `plug_in` come from the family's closed form."""

    def __init__(
        self, bound: BoundFamily, params: Params, tests: Any, given: list[Any], plug_in: list[str]
    ) -> None:
        self._bound, self._model, self._own_tests = bound, bound.model, tests
        if bound.covariates:
            raise InputError(
                "The covariance of a model with covariates depends on their values. "
                "Simulate data at yours, and fit them."
            )
        self._distribution = Distribution(bound, bound.check_params(params))
        self._theta, self._given, self._plug_in = self._distribution._theta, given, plug_in
        self._layout = self._model._parameters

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
        held, found, start = set(self._equations.held), {}, 0
        for name in self._layout.declared:
            size = self._layout.places(name).size
            if not held.issuperset(self._layout.indices_of([name])):
                found[name] = start + np.arange(size)
            start += size
        return found

    @cached_property
    def _equations(self) -> Equations:
        tests = self._bound.test_functions if self._own_tests is None else self._own_tests
        equations = equations_of(self._model, tests, self._given + self._plug_in)
        singularities = Singularities.of(self._model)
        self._flaw: Flaw | None = None
        if equations.is_score_matching and singularities.can_be_undefined:
            rows = self._distribution.rvs(_TYPICAL_ROWS, random_state=0)
            self._flaw = singularities.near(self._theta, rows.reshape(_TYPICAL_ROWS, -1))
        return equations if self._flaw is None else stand_ins(equations, self._flaw)

    @cached_property
    def _data(self) -> Sample:
        equations, theta, rng = self._equations, self._theta, np.random.default_rng(0)
        mix = rng.normal(size=(_WITNESSES, equations.count))
        moves = self._tangents @ rng.normal(size=(self._tangents.shape[1], _WITNESSES))

        def squares(points: Array) -> Array:
            frame = self._model._frame(points)
            if equations.is_score_matching:
                values = equations.rows.slopes(frame, theta, moves)[0]
            else:
                values = mix @ equations.values(frame, theta)
            both = np.vstack([values, self._model._sensitivities_at(theta, points, moves)]) ** 2
            return np.where(np.isfinite(both), both, 0.0)  # a node may round onto a boundary

        points, probabilities = population(self._distribution, squares)
        manifold = self._model.manifold
        return Sample(manifold, points.reshape(-1, *manifold.shape), probabilities * _ROWS)

    @cached_property
    def _tangents(self) -> Array:
        """The directions (p, q) in which θ is not known."""
        free = sorted(set(range(self._layout.size)) - set(self._layout.indices_of(self._given)))
        return self._layout.domain.tangent_basis(self._theta, free)

    def _full_covariance(self, method: str) -> Array:
        if method not in METHODS:
            raise InputError(f"method is {' or '.join(map(repr, METHODS))}, not {method!r}.")
        equations, theta, data = self._equations, self._theta, self._data
        _ = self._information  # which says so if the parameters cannot be told apart
        own = None
        if self._plug_in and self._own_tests is None and method == "stein":
            own = self._bound.family.covariance(self._distribution.params, data, method)
        if own is None:
            is_spare = (
                not equations.is_score_matching and equations.count > equations.degrees_of_freedom
            )
            is_weighted = self._flaw is not None or (method == "two-step" and is_spare)
            self._require_determined()
            own = sandwich(
                equations,
                theta,
                data,
                optimal_whitener(equations, data, theta) if is_weighted else None,
            )
        covariance = np.asarray(own) * data.n
        if not np.isfinite(covariance).all():
            raise EstimationError("These equations have no finite variance at these parameters.")
        return (covariance + covariance.T) / 2

    def _require_determined(self) -> None:
        """E[∂(A f)/∂θ] is −Cov(A f, score), so each direction must correlate with some equation."""
        equations, theta = self._equations, self._theta
        if equations.is_score_matching:
            return
        basis = equations.domain.tangent_basis(theta, equations.free)
        cross = np.zeros((equations.count, basis.shape[1]))
        rows, columns = np.zeros(len(cross)), np.zeros(basis.shape[1])
        for frame, weights in equations.frames(self._data):
            values = equations.values(frame, theta)
            scores = self._model._sensitivities_at(theta, frame.points, basis)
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
        size = self._tangents.shape[1]
        first, second = np.zeros(size), np.zeros((size, size))
        centre = None
        for points, weights in self._data.blocks():
            scores = self._model._sensitivities_at(self._theta, points, self._tangents)
            shares = (np.ones(len(points)) if weights is None else weights) / self._data.n
            centre = scores @ shares / shares.sum() if centre is None else centre
            scores = scores - centre[:, None]
            first, second = first + scores @ shares, second + (scores * shares) @ scores.T
        information = second - np.outer(first, first)
        if not np.isfinite(information).all():
            raise EstimationError("The Fisher information is infinite at these parameters.")
        spread = np.sqrt(np.abs(np.diag(information)))
        if (
            not spread.all()
            or np.linalg.eigvalsh(information / np.outer(spread, spread))[0] < _SINGULAR
        ):
            raise EstimationError(
                "At these values some change of the parameters leaves the density as it is, so no "
                "estimator has a finite variance."
            )
        return information

    def _least_variances(self) -> Array:
        jacobian = self._layout.unpack_jacobian(self._theta, self._tangents)
        return np.asarray(np.vecdot(jacobian, np.linalg.solve(self._information, jacobian.T).T))
