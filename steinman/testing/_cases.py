"""The random parameters and draws on which a family is checked, and how results are compared."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from steinman._api import fit
from steinman._base.errors import InputError
from steinman._base.types import Array, Params, flatten
from steinman._data.sample import Rows
from steinman._families.bound import BoundFamily
from steinman._families.family import Family
from steinman._inference.distribution import Distribution
from steinman._inference.fit import Fit
from steinman.testing._identity import DRAWS, plain

# Each check runs at these sizes of parameter: a gentle density, and a pronounced one.
_SCALES = (1.0, 3.0)
# Two ways of computing one estimate agree to this many nats, even where it is ill conditioned.
SAME_DENSITY = 1e-6
# Parameters are drawn again, and smaller, while their errors would pass this share of their size:
# there even a correct estimate may not exist.
_MAX_RELATIVE_ERROR = 0.05
# So they are while one draw in 1000 has this many times the usual score: on so narrow a spike,
# a search may find no root.
_SPIKE = 100
# And while a score has this kurtosis, twice that of a squared normal variable. The parameter then
# shows in so few rows that smooth test functions may not tell it from infinity.
_MAX_KURTOSIS = 30
_ATTEMPTS = 15
# A normal variable passes this many standard errors with a chance of 2e-9.
STANDARD_ERRORS = 6
PROBES = 30
# Fast paths are compared with the engine on so many draws.
ROWS = 2000

# Parameters and their covariance.
_Estimate = tuple[Params, Array]


@dataclass(frozen=True)
class CheckedFamily:
    """A family at one dimension, with the seed that fixes every random choice."""

    bound: BoundFamily
    seed: int

    @property
    def family(self) -> Family:
        return self.bound.family

    @cached_property
    def degrees_of_freedom(self) -> int:
        """The engine's count, whatever the family states."""
        layout = self.bound.compiled.parameters
        return layout.degrees_of_freedom(layout.free())

    def overrides(self, *members: str) -> bool:
        own = {member: getattr(self.family, member) for member in members}
        return any(getattr(v, "__func__", v) is not getattr(Family, m) for m, v in own.items())

    def draw(self, scale: float, rng: np.random.Generator, sign: int = 1) -> Params:
        """Random parameters of about this size. The `sign` reverses those that may be reversed."""
        layout = self.bound.compiled.parameters
        theta = layout.draw(rng, scale)
        # Entries near zero would hide faults, such as a wrong sign, and blur what they scale.
        away = layout.free().make_feasible(sign * (theta + np.copysign(scale / 2, theta)))
        return layout.unpack(theta if np.isnan(away).any() else away)

    @property
    def cases(self) -> list[tuple[Distribution, Array]]:
        """Distributions with random parameters, and flattened draws from each.

        They are copies, since a faulty family may write to them.
        """
        return [(Distribution(self.bound, params), X) for params, X in deepcopy(self._cases)]

    @cached_property
    def _cases(self) -> list[tuple[Params, Array]]:
        rng = np.random.default_rng(self.seed)
        return [self._case(scale, rng) for scale in _SCALES]

    def _case(self, scale: float, rng: np.random.Generator) -> tuple[Params, Array]:
        refusal, case = None, None
        for _ in range(_ATTEMPTS):
            params = self.draw(scale, rng)
            scale *= 0.8
            try:
                params = self.bound.check_params(params)
                case = params, self._draws(params, ROWS, rng)
                if self._is_informative(*case):  # a few draws rule out most, and cost less
                    case = params, self._draws(params, DRAWS, rng)
                    if self._is_informative(*case):
                        return case
            except InputError as error:  # such as parameters for which the density does not decay
                refusal = error
        if case is None:
            raise AssertionError(f"No random parameters could be sampled from: {refusal}")
        return case[0], self._draws(case[0], DRAWS, rng)

    def _draws(self, params: Params, size: int, rng: np.random.Generator) -> Array:
        return Distribution(self.bound, deepcopy(params)).rvs(size, rng).reshape(size, -1)

    def _is_informative(self, params: Params, draws: Array) -> bool:
        """Whether the Cramér-Rao bound lets `DRAWS` such draws pin every parameter down."""
        model = self.bound.compiled
        theta = model.parameters.pack(params)
        basis = model.parameters.free().tangent_basis(theta)
        with np.errstate(all="ignore"):  # draws at a steep pole round onto it
            if not np.isfinite(model.log_density(theta, draws)).all():
                return False
            scores = np.nan_to_num(model.score(theta, draws, basis))
            spreads = scores.std(axis=1, keepdims=True)
        if not (spreads.all() and np.isfinite(spreads).all()):
            return False
        usual, rare = np.quantile(np.linalg.norm(scores, axis=0), [0.5, 0.999])
        standardised = (scores - scores.mean(axis=1, keepdims=True)) / spreads
        if rare > _SPIKE * usual or (standardised**4).mean(axis=1).max() > _MAX_KURTOSIS:
            return False
        # In units of their spreads, or a parameter with next to no effect would pass for known.
        inverse = np.linalg.pinv(np.atleast_2d(np.cov(standardised)) * DRAWS)
        basis = basis / spreads.T
        errors = np.sqrt(np.abs(np.diag(basis @ inverse @ basis.T)))
        return bool((errors <= _MAX_RELATIVE_ERROR * (1 + np.abs(theta))).all())

    def fit(self, points: Array, **options: Any) -> Fit:
        return fit(self.family, points.reshape(-1, *self.bound.manifold.shape), **options)

    def centred_log_density(self, params: Params, points: Array) -> Array:
        """The centred log-density at a few points.

        Estimates are compared by this, since parameters may differ, as the two signs of an axis do,
        where densities do not.
        """
        model = self.bound.compiled
        values = model.log_density(model.parameters.pack(params), points[:PROBES])
        centred: Array = values - values.mean()
        return centred

    def rows(self, points: Array, weights: Array | None = None) -> Rows:
        return Rows.of(self.bound.manifold, points, weights)

    def is_same(self, one: Params, other: Params, points: Array, slack: float = 0) -> bool:
        """Whether the log-densities agree, but for rounding and `slack` nats."""
        try:
            first = self.centred_log_density(one, points)
        except InputError:  # the family's values are outside the model's domain
            return False
        second = self.centred_log_density(other, points)
        rounding = SAME_DENSITY * (1 + np.abs(second).max())
        return bool(np.abs(first - second).max() <= rounding + slack)

    def require_same(
        self, one: Params, other: Params, points: Array, what: str, slack: float = 0
    ) -> None:
        if not self.is_same(one, other, points, slack):
            raise AssertionError(f"{what}: {plain(one)} against {plain(other)}.")

    def usual_error(self, rows: int) -> float:
        """The standard error of an efficient estimate's log-density, at a typical point."""
        return float(np.sqrt(self.degrees_of_freedom / rows))

    def log_density_errors(self, params: Params, covariance: Array, points: Array) -> Array:
        """The standard errors of `centred_log_density`, by the delta method."""
        model, shape = self.bound.compiled, (len(flatten(params)),) * 2
        theta = model.parameters.pack(params)
        if np.shape(covariance) != shape:
            raise AssertionError(f"`covariance` has the shape {np.shape(covariance)}, not {shape}.")
        scores = model.score(theta, points[:PROBES], np.eye(len(theta)))
        jacobian = scores.T @ np.linalg.pinv(model.parameters.unpack_jacobian(theta))
        jacobian -= jacobian.mean(axis=0)
        errors: Array = np.sqrt(np.abs(np.einsum("ij,jk,ik->i", jacobian, covariance, jacobian)))
        return errors

    def require_same_errors(
        self, one: _Estimate, other: _Estimate, points: Array, what: str, factor: float
    ) -> None:
        """The entries, and the log-density, have standard errors that agree within this factor."""
        params = one[0]
        errors = [
            np.append(self.log_density_errors(at, each, points), np.sqrt(np.abs(np.diag(each))))
            for at, each in (one, other)
        ]
        first, second = errors + SAME_DENSITY * errors[1].max()  # a fixed entry has no error
        gaps = np.abs(np.log(first / second))
        if not gaps.max() <= np.log(factor):
            j, labels = gaps.argmax(), ["the log-density at a point"] * PROBES
            labels += [name for name, value in params.items() for _ in range(np.size(value))]
            raise AssertionError(
                f"{what}: at {plain(params)}, a standard error of {labels[j]} is "
                f"{first[j]:.4g} against {second[j]:.4g}."
            )
