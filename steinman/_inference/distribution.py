"""A distribution with its parameters set."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base import limits
from steinman._base.errors import InputError
from steinman._base.types import Array, Params, RandomState
from steinman._data.angles import where_evaluated
from steinman._data.observations import Observations
from steinman._data.sample import Sample, as_numbers, with_covariates
from steinman._families.bound import BoundFamily
from steinman._geometry.manifold import Manifold

if TYPE_CHECKING:
    from steinman._integration.target import Target


class Distribution:
    """Densities and random draws, with the conventions of `scipy.stats`.

    Get one from `steinman.distribution` or `Fit.distribution`. Densities are taken with respect to
    the Riemannian volume: surface area, on a sphere. A model with `measure="lebesgue"` keeps that
    measure.

    Attributes
    ----------
    params : dict
        The parameters by name.
    manifold : Manifold
        Where the points lie.
    """

    def __init__(self, bound: BoundFamily, params: Params, covariates: Array | None = None) -> None:
        self._bound = bound
        self._covariates = np.empty(0) if covariates is None else covariates
        self.params: dict[str, Any] = dict(params)
        self.manifold: Manifold = bound.manifold

    def __repr__(self) -> str:
        values = ", ".join(
            f"{name}={np.array2string(np.asarray(v))}" for name, v in self.params.items()
        )
        given = f" at covariates {self._covariates}" if len(self._covariates) else ""
        return f"<Distribution of {self._bound}{given}: {values}>"

    @property
    def log_normalizer(self) -> float:
        """The log of the integral of the unnormalised density."""
        return self._normalizer[0]

    @cached_property
    def log_normalizer_error(self) -> float:
        """The error of `log_normalizer`, and so of `logpdf`.

        It is the estimated error of a quadrature, the standard error of a Monte Carlo estimate,
        or 0 for a formula. It allows for large terms that cancel in the log-density.
        """
        error = self._normalizer[1]
        if not error:
            return 0.0
        from steinman._integration.integrals import mean_rounding

        return error + mean_rounding(self._target, self._rounding)

    def logpdf(self, X: Any) -> Any:
        """The logarithm of the normalised density.

        Parameters
        ----------
        X : array, list, frame or Observations
            One point, or points with any axes in front. On the circle, they may be angles in
            radians.

        Returns
        -------
        float or ndarray
            One value for each point. It is −∞ at points of the manifold that lie outside a region.
        """
        points = as_numbers(X.points if isinstance(X, Observations) else X)
        points = where_evaluated(self.manifold, points)
        batch = self._batch_shape(points.shape)
        if not math.prod(batch):
            return np.empty(batch)
        # Reshaping a table would copy it where it is not contiguous.
        rows = points if len(batch) == 1 else points.reshape(-1, *self.manifold.shape)
        blocks = Sample(self.manifold._unrestricted, rows).blocks()
        values = np.concatenate([self._logpdf(block) for block, _ in blocks])
        if np.isnan(values).any():
            raise InputError(f"The density cannot be evaluated at row {np.isnan(values).argmax()}.")
        return values.reshape(batch) if batch else float(values[0])

    def pdf(self, X: Any) -> Any:
        """The normalised density.

        Parameters
        ----------
        X : array, list, frame or Observations
            As for `logpdf`.

        Returns
        -------
        float or ndarray
            One value for each point.
        """
        with np.errstate(over="raise"):
            try:
                return np.exp(self.logpdf(X))
            except FloatingPointError:
                raise InputError("The density is too large for a float; use logpdf.") from None

    def rvs(self, size: int | tuple[int, ...] = 1, random_state: RandomState = None) -> Array:
        """Draw random points, by the family's own sampler or else by a numerical one.

        Parameters
        ----------
        size : int or tuple of int
            How many points to draw, or the shape of an array of them.
        random_state : int, Generator or RandomState, optional
            The seed or the source of random numbers. By default it is NumPy's global state.

        Returns
        -------
        ndarray
            Its shape is `size` followed by the shape of a point.

        Examples
        --------
        >>> import steinman
        >>> X = steinman.distribution("vmf", mu=[0, 0, 1], kappa=10).rvs(1000, random_state=0)
        >>> print(X.shape, f"{X[:, 2].mean():.1f}")
        (1000, 3) 0.9
        """
        batch = tuple(size) if isinstance(size, tuple | list) else (size,)
        if not all(isinstance(length, numbers.Integral) and length >= 0 for length in batch):
            raise InputError(f"size must be a whole number from 0 up, or a tuple, not {size!r}.")
        batch = tuple(map(int, batch))
        entries = math.prod(length or 1 for length in batch) * self.manifold._size
        limits.ARRAY.check(entries, "A sample of this size holds")
        count, rng = math.prod(batch), as_generator(random_state)
        if not count:
            return np.empty((*batch, *self.manifold.shape))
        draws = self._bound.family.sample(self.params, int(count), rng)
        if draws is None:
            from steinman._integration.integrals import sample

            draws = sample(self._target, int(count), rng)
        return np.reshape(draws, (*batch, *self.manifold.shape))

    def cdf(self, t: Any, start: float | None = None) -> Any:
        """The distribution function, on a manifold of one dimension.

        Parameters
        ----------
        t : float or array
            On a circle, an angle in radians. On any other curve, a value of the first coordinate
            that runs one way along it.
        start : float, optional
            On a circle, the angle in radians from which the probability is counted; by default 0.

        Returns
        -------
        float or ndarray
            The probability of a point up to `t`, or of the arc from `start` to `t`.
        """
        from steinman._integration.cumulative import Cumulative

        values = as_numbers(t).astype(np.float64)
        with np.errstate(all="ignore"):
            return Cumulative(self._parts(), start).cdf(values.ravel()).reshape(values.shape)[()]

    def ppf(self, q: Any, start: float | None = None) -> Any:
        """The quantile function, which is the inverse of `cdf`.

        Parameters
        ----------
        q : float or array
            Probabilities from 0 to 1.
        start : float, optional
            As for `cdf`.

        Returns
        -------
        float or ndarray
            The quantiles, in the shape of `q`.
        """
        from steinman._integration.cumulative import Cumulative

        values = as_numbers(q).astype(np.float64)
        with np.errstate(all="ignore"):
            return Cumulative(self._parts(), start).ppf(values.ravel()).reshape(values.shape)[()]

    def _parts(self) -> list[tuple[float, Target]]:
        """The densities that it is a mixture of, with their shares."""
        return [(1.0, self._target)]

    def _parameter_scores(self, points: Array, fixed: Iterable[Any]) -> Array:
        """Functions (q, n) that span ∂log p/∂θ along the free parameters, but for a constant."""
        model = self._bound.compiled
        basis = model.parameters.free(fixed).tangent_basis(self._theta)
        return model.score(self._theta, points, basis)

    def _batch_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        point = self.manifold.shape
        if shape[-len(point) :] == point:
            return shape[: -len(point)]
        if point == (1,):
            return shape
        raise InputError(
            f"X has shape {shape}, but a point of {self.manifold!r} has shape {point}."
        )

    def _logpdf(self, points: Array) -> Array:
        """The log-density at checked points (n, D)."""
        values = self._bound.family.logpdf(self.params, points)
        if values is None:
            model = self._bound.compiled
            block = model.block(with_covariates(points, self._covariates))
            written = model.density_as_written.plain.values(block, self._theta)
            values = written[0] - self.log_normalizer
        if self.manifold._unrestricted is self.manifold:
            return values
        return np.where(self.manifold._contains(points), values, -np.inf)

    def _rounding(self, points: Array) -> Array:
        model = self._bound.compiled
        block = model.block(with_covariates(points, self._covariates))
        return np.asarray(model.support.inside.plain.rounding_errors(block, self._theta)[0])

    @cached_property
    def _theta(self) -> Array:
        return self._bound.compiled.parameters.pack(self.params)

    @property
    def _target(self) -> Target:
        return self._bound.compiled.target(self._theta, covariates=self._covariates)

    @cached_property
    def _normalizer(self) -> tuple[float, float]:
        own = self._bound.family.log_normalizer(self.params)
        if own is not None:
            return float(own), 0.0
        if formula := self._bound.compiled.log_normalizer:
            value = formula.at(self._theta, self._covariates)
            if math.isfinite(value):  # it may be 0/0 where the integral has a value
                return value, 0.0
        from steinman._integration.integrals import log_normalizer

        value, error = log_normalizer(self._target)
        return float(value), float(error)


def with_values(bound: BoundFamily, values: Mapping[Any, Any]) -> Distribution:
    """From a value for each parameter, and for each covariate."""
    if not bound.covariates:
        return Distribution(bound, bound.check_params(values))
    covariates = bound.compiled.covariates
    given = {key: value for key, value in values.items() if covariates.holds(key)}
    params = {key: value for key, value in values.items() if key not in given}
    return Distribution(bound, bound.check_params(params), covariates.row(given))


def as_generator(random_state: RandomState) -> np.random.Generator:
    """Accept all that scipy does: a seed, a Generator, a RandomState or None."""
    if random_state is None:  # the global state, which np.random.seed sets
        return np.random.default_rng(np.random.randint(2**32, size=4, dtype=np.uint64))  # noqa: NPY002
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**32, size=4, dtype=np.uint64))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise InputError(
            f"random_state must be a seed from 0 up or a NumPy generator, not {random_state!r}."
        ) from None
