"""The weights of a robust fit: each row's fitted density, to a power γ."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from steinman._base.errors import EstimationError
from steinman._base.types import Array, Params
from steinman._data.sample import Sample
from steinman._estimation.modes import modes
from steinman._families.bound import BoundFamily

# A weight that is e to this power above the usual ones has the fit to itself, and is still finite.
_HIGHEST = 200.0
# Blocks of this many numbers repay the search for their modes.
_BLOCK_NUMBERS = 1 << 18


class Anchor(NamedTuple):
    """The θ whose mode, at each row's covariates, has weight 1; and points to seek it from."""

    theta: Array
    candidates: Array


@dataclass(frozen=True, eq=False)
class Weighting:
    """w = exp(γ log p − shift).

    With `is_own`, p is the family's own `logpdf`. With covariates it is taken relative to the
    `anchor`, or else the rows whose densities are the most concentrated would outweigh all others.
    So would the rows near the model's `poles`, which are left out of p.
    """

    bound: BoundFamily
    params: Params
    gamma: float
    is_own: bool = False
    anchor: Anchor | None = None
    shift: float = 0.0
    poles: tuple[int, ...] = ()

    def logs(self, records: Array) -> Array:
        """log w, (n,)."""
        values = self.bound.family.logpdf(self.params, records) if self.is_own else None
        if values is None:
            values = self._from_the_mode(
                lambda rows, frame, theta: rows.values(frame, theta), records
            )
        if (values == np.inf).any():
            raise EstimationError(
                "The density is infinite at some rows, as it may be on a boundary, so a robust fit "
                "would give them all the weight. Leave those rows out, or fit without robust."
            )
        return np.where(np.isnan(values), -np.inf, self.gamma * values - self.shift)

    def slopes(self, records: Array, basis: Array) -> Array:
        """The derivatives (q, n) of log w along a basis (p, q) of θ."""
        return self.gamma * self._from_the_mode(
            lambda rows, frame, theta: rows.slopes(frame, theta, basis), records
        )

    def _from_the_mode(self, evaluate: Callable[[Any, Any, Array], Array], records: Array) -> Array:
        model = self.bound.model
        density, theta = model._density_without(self.poles), model._parameters.read(self.params)
        values: Array = evaluate(density.plain, model._frame(records), theta)[0]
        if not self.anchor:
            return values
        covariates = records[:, model.manifold._size :]
        peaks = modes(model, density, self.anchor.theta, covariates, self.anchor.candidates)
        return np.asarray(values - evaluate(density.plain, model._frame(peaks), theta)[0])

    def logs_of(self, data: Sample) -> Array:
        blocks = data._records(max(1, _BLOCK_NUMBERS // data.d) if self.anchor else None)
        return np.concatenate([self.logs(records) for records, _ in blocks])

    def applied(self, data: Sample) -> Sample:
        return reweighted(data, from_logs(self.logs_of(data)))


class Outliers(NamedTuple):
    """How a robust fit weighed its rows.

    `top` is the log-weight that is reported as 1, and `cutoff` that below which a row counts as set
    aside. `set_aside` is how many do. `method` is the one that gave the estimate.
    """

    weighting: Weighting
    top: float
    cutoff: float
    set_aside: float
    method: str | None = None

    def labels(self, points: Array) -> Array:
        """−1 for each of the points (n, ...) that would be set aside, and 0 for the rest."""
        return np.where(self.weighting.logs(points.reshape(len(points), -1)) < self.cutoff, -1, 0)

    def weights(self, data: Sample) -> Array:
        return np.asarray(np.exp(np.minimum(self.weighting.logs_of(data) - self.top, 0)))


def from_logs(logs: Array) -> Array:
    return np.asarray(np.exp(np.minimum(logs, _HIGHEST)))


def reweighted(data: Sample, factors: Array) -> Sample:
    """The same rows, with their weights multiplied by factors (rows,)."""
    result = copy.copy(data)
    result._weights = factors if data._weights is None else factors * data._weights
    result.n = float(result._weights.sum())
    return result
