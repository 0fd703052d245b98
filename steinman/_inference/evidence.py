"""What stands behind a fit, from which its error bars and likelihood come on first use."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.errors import EstimationError, InputError, quietly, warn
from steinman._base.types import Array
from steinman._data.sample import Sample
from steinman._inference.distribution import Distribution

if TYPE_CHECKING:
    from steinman._estimation.recipe import Recipe
    from steinman._estimation.weighting import Outliers

# Data up to this size are copied, which costs next to nothing and frees the user to reuse them.
_COPY_BYTES = 1 << 20
# Larger data are only referred to; this many rows are kept to notice if they are overwritten.
_WITNESS_ROWS = 64
# Two rows lie symmetrically about their estimate, so their scatter says nothing of its error.
_LEAST_ROWS = 3
# Below this, a 95 % interval for a concentration covers less than 90 % of the time.
_FEW_ROWS = 10
# Simulated draws for a fit without rows: its standard errors are then accurate to about 2 %.
_SIMULATED_ROWS = 20_000


class Evidence:
    """The recipe of a fit and, unless it was accumulated or loaded, its rows.

    A fit without rows may keep a random `draw` of them, for its standard errors. A robust one may
    know how to `weigh_elsewhere` the rows that lie on a cluster.
    """

    draw: Sample | None = None
    weigh_elsewhere: Callable[[Outliers], Array] | None = None

    def __init__(
        self, recipe: Recipe | None, data: Sample | None, n: float, draw: Sample | None = None
    ) -> None:
        self.draw = draw
        self.recipe = recipe
        self.n = n
        self.why_no_errors = "This fit was saved without the standard errors asked for."
        self._data = None if data is None else copy.copy(data)
        self._witness: bytes | None = None
        if self._data is not None:
            points, weights = self._data._points, self._data._weights
            if points.nbytes <= _COPY_BYTES:
                self._data._points = np.array(points)
                self._data._weights = None if weights is None else np.array(weights)
            else:
                self._witness = _witness(self._data)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"weigh_elsewhere": None}  # a cluster's rows stay behind

    @property
    def has_rows(self) -> bool:
        return self._data is not None

    @property
    def is_large(self) -> bool:
        return self._witness is not None

    @property
    def data(self) -> Sample:
        if self._data is None:
            raise EstimationError(
                "This fit holds no rows, since it was accumulated, loaded or sent from another "
                "process. fit.distribution.logpdf(X) gives the likelihood of any data."
            )
        if self._witness is not None and self._witness != _witness(self._data):
            raise InputError("The data were changed after the fit was made; fit them again.")
        return self._data

    def covariance(self, distribution: Distribution) -> Array:
        if self.recipe is None:
            raise EstimationError(self.why_no_errors)
        if self.has_rows and self.data.rows < _LEAST_ROWS:
            raise EstimationError(f"Standard errors need at least {_LEAST_ROWS} rows.")
        if self.has_rows:
            covariance = self.recipe.covariance(distribution.params, self.data)
        elif self.draw:
            covariance = (
                self.recipe.covariance(distribution.params, self.draw) * self.draw.n / self.n
            )
        else:
            covariance = _simulated_covariance(self.recipe, distribution) / self.n
        if not np.isfinite(covariance).all():
            raise EstimationError("These data do not determine the standard errors.")
        if self.n < _FEW_ROWS:
            weighted = self.has_rows and self.data._weights is not None
            warn(
                f"Standard errors from n = {self.n:.4g} are unreliable."
                + " Weights count as repeated rows, so scale them to sum to the true n." * weighted
            )
        return covariance

    def robust_weights(self, outliers: Outliers) -> Array:
        if self.weigh_elsewhere:
            return self.weigh_elsewhere(outliers)
        if not self.has_rows:
            raise EstimationError(
                "This fit was saved or sent without the weights of its rows, which were too many "
                "or lay on a cluster. Fit the rows again."
            )
        return outliers.weights(self.data)

    def total(self, function: Callable[[Array], Array]) -> Any:
        """The weighted sum over the rows of a function of points, whose first axis is theirs."""
        total: Any = 0.0
        for points, weights in self.data.blocks():
            if weights is None:
                total = total + function(points).sum(axis=0)
            elif weights.any():
                total = total + weights[weights > 0] @ function(points[weights > 0])
        return total


def _simulated_covariance(recipe: Recipe, distribution: Distribution) -> Array:
    """n times the covariance of the estimate, if the fitted distribution is the true one."""
    draws = Sample(distribution.manifold, distribution.rvs(_SIMULATED_ROWS, random_state=0))
    with quietly():  # they would speak of the draws
        params, recipe = recipe.estimate(draws)
        return _SIMULATED_ROWS * recipe.covariance(params, draws)


def _witness(data: Sample) -> bytes:
    rows = slice(None, None, max(1, data.rows // _WITNESS_ROWS))
    weights = b"" if data._weights is None else data._weights[rows].tobytes()
    return data._points[rows].tobytes() + weights
