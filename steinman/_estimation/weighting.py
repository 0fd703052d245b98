"""The weights of a robust fit: each row's fitted density, to a power γ."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from steinman._base.blocks import LARGE_CACHE, block_rows
from steinman._base.errors import EstimationError
from steinman._base.types import Array, Params
from steinman._data.sample import Rows, with_covariates
from steinman._families.bound import BoundFamily

if TYPE_CHECKING:
    from steinman._models.compiled import CompiledModel
    from steinman._operator.calculus import Functions

# A weight that is e to this power above the usual ones has the fit to itself, and is still finite.
_HIGHEST = 200.0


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

    def logs(self, rows: Array) -> Array:
        """log w, (n,)."""
        values = self.bound.family.logpdf(self.params, rows) if self.is_own else None
        if values is None:
            values = self._from_the_mode(
                lambda density, block, theta: density.values(block, theta), rows
            )
        if (values == np.inf).any():
            raise EstimationError(
                "The density is infinite at some rows, as it may be on a boundary, so a robust fit "
                "would give them all the weight. Leave those rows out, or fit without robust."
            )
        return np.where(np.isnan(values), -np.inf, self.gamma * values - self.shift)

    def jacobian(self, rows: Array, basis: Array) -> Array:
        """The derivatives (q, n) of log w along a basis (p, q) of θ."""
        return self.gamma * self._from_the_mode(
            lambda density, block, theta: density.jacobian(block, theta, basis), rows
        )

    def _from_the_mode(self, evaluate: Callable[[Any, Any, Array], Array], rows: Array) -> Array:
        from steinman._models.poles import density_without

        model = self.bound.compiled
        density, theta = density_without(model, self.poles), model.parameters.read(self.params)
        values: Array = evaluate(density.plain, model.block(rows), theta)[0]
        if not self.anchor:
            return values
        covariates = rows[:, model.manifold._size :]
        peaks = _modes(model, density, self.anchor.theta, covariates, self.anchor.candidates)
        return np.asarray(values - evaluate(density.plain, model.block(peaks), theta)[0])

    def logs_of(self, data: Rows) -> Array:
        # Longer blocks repay the search for their modes.
        blocks = data.blocks_with_covariates(
            block_rows(data.d, LARGE_CACHE) if self.anchor else None
        )
        return np.concatenate([self.logs(rows) for rows, _ in blocks])

    def applied(self, data: Rows) -> Rows:
        return data.reweighted(from_logs(self.logs_of(data)))


class Outliers(NamedTuple):
    """How a robust fit weighed its rows.

    `top` is the log-weight that is reported as 1, and `cutoff` that below which a row counts as set
    aside. `set_aside` is how many do.
    """

    weighting: Weighting
    top: float
    cutoff: float
    set_aside: float

    def labels(self, points: Array) -> Array:
        """−1 for each of the points (n, ...) that would be set aside, and 0 for the rest."""
        return np.where(self.weighting.logs(points.reshape(len(points), -1)) < self.cutoff, -1, 0)

    def weights(self, data: Rows) -> Array:
        return np.asarray(np.exp(np.minimum(self.weighting.logs_of(data) - self.top, 0)))


def from_logs(logs: Array) -> Array:
    return np.asarray(np.exp(np.minimum(logs, _HIGHEST)))


def _modes(
    model: CompiledModel, density: Functions, theta: Array, covariates: Array, candidates: Array
) -> Array:
    """The highest point (n, D + k) of a density for each row of covariates, by gradient ascent.

    It starts from the best of some points (m, D), so that it depends on the covariates alone.
    """
    from steinman._models.modes import ascend

    distinct, which = np.unique(covariates, axis=0, return_inverse=True)
    tries = (with_covariates(np.tile(point, (len(distinct), 1)), distinct) for point in candidates)
    with np.errstate(all="ignore"):
        heights = np.array([density.plain.values(model.block(each), theta)[0] for each in tries])
        best = np.where(np.isfinite(heights), heights, -np.inf).argmax(axis=0)
        starts = with_covariates(candidates[best], distinct)
        length = float(np.linalg.norm(candidates.std(axis=0))) / 4
        return ascend(model, density, theta, starts, length)[0][which.ravel()]
