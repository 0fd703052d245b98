"""Reweighting and refitting until the weights settle."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from steinman._base.errors import EstimationError, SteinmanError, quietly
from steinman._base.types import Array, Params
from steinman._data.sample import Rows, RowSource
from steinman._estimation.method import Solution
from steinman._estimation.robust.powers import Power
from steinman._estimation.weighting import Anchor, Weighting, from_logs
from steinman._families.bound import BoundFamily

# A round takes about half off the change in the log-weights, which ends below this.
_SETTLED = 1e-8
_MOST_ROUNDS = 500
# A numerical or a Monte Carlo fit jitters. Changes that have stopped falling and have no steady
# direction end the rounds too, if a standard error would change the weights as much.
_STALLED_ROUNDS, _STEADY = 3, 0.5
# Larger changes that do so for this many rounds are a cycle.
_CYCLING = 15
# Each mode is sought from so many rows.
_CANDIDATES = 24
# Weights that leave less than the first share of the rows are doubtful, and the second a collapse.
FEW_KEPT, _COLLAPSED = 0.5, 0.05


class RobustCollapse(EstimationError):
    """The weights have shrunk onto a few rows, or swing between some."""


class Reweighting:
    """Windham's iteration for one γ. Progress is judged on the pilot, whichever rows are refitted.

    `size` is the number of all the rows, or the sum of their weights if that is more.

    Attributes
    ----------
    solution : Solution
        The last estimate.
    weighting : Weighting
        Its weights, with a mean of 1 over the pilot.
    logs : ndarray
        Its logarithms at the pilot's rows.
    """

    solution: Solution
    weighting: Weighting
    logs: Array

    def __init__(
        self, bound: BoundFamily, power: Power, pilot: Rows, size: float, start: Solution
    ) -> None:
        self.power, self._bound, self._pilot, self._size = power, bound, pilot, size
        self._rows, weights = pilot.gather()
        self.shares: Array = weights / weights.sum()
        self._weigh(start)

    @property
    def kept(self) -> float:
        """The effective share of the rows."""
        return float(1 / (self.shares @ np.exp(2 * self.logs)))

    def settle(self, tick: Callable[[], object], source: RowSource | None = None) -> None:
        """Go on until a refit, by default of the pilot, gives back the weights that it had."""
        least, stalled, previous = math.inf, 0, np.zeros(len(self.shares))
        jitter = self.power.gamma * math.sqrt(self._bound.degrees_of_freedom / self._size)
        for _ in range(_MOST_ROUNDS):
            tick()
            before = from_logs(self.logs)
            try:
                with quietly():
                    self._weigh(self.refit(source))
            except SteinmanError as error:
                if source:
                    raise
                raise self._collapse(f"until it failed with: {error}") from error
            move = (from_logs(self.logs) - before) * np.sqrt(self.shares)
            change = float(np.linalg.norm(move))
            is_steady = move @ previous > _STEADY * change * np.linalg.norm(previous)
            stalled = 0 if change < least else stalled + (not is_steady)
            if change < _SETTLED or (stalled >= _STALLED_ROUNDS and change < jitter):
                return self._require_rows()
            if stalled >= _CYCLING:
                break
            least, previous = min(least, change), move
        self._require_rows()
        raise RobustCollapse(
            f"The weights of the robust fit did not settle. {self._advice} If the fit has a mode "
            'far from the data, method="mle" avoids that.'
        )

    def refit(self, source: RowSource | None = None) -> Solution:
        """The fit, with the present weights, of all the rows or by default of the pilot."""
        if source:
            return self.power.refit(source, self._pilot, self.weighting, self.solution)
        return self.power.estimate(
            self._pilot.reweighted(from_logs(self.logs)), self.solution.params
        )

    def _weigh(self, solution: Solution) -> None:
        self.solution, params = solution, solution.params
        weighting = Weighting(
            self._bound,
            params,
            self.power.gamma,
            bool(self.power.scaled),
            self._anchor(params),
            poles=self.power.poles,
        )
        logs = weighting.logs_of(self._pilot)
        if not np.isfinite(top := logs.max()):
            raise EstimationError(
                "The fitted density is zero at every row, so none has any weight."
            )
        shift = float(top + np.log(self.shares @ np.exp(logs - top)))
        self.weighting, self.logs = replace(weighting, shift=shift), logs - shift

    def _anchor(self, params: Params) -> Anchor | None:
        if not self._bound.covariates:
            return None
        rows = np.linspace(0, len(self._rows) - 1, _CANDIDATES).astype(int)
        theta = self._bound.compiled.parameters.read(params)
        return Anchor(theta, self._rows[rows, : self._pilot.d])

    def _require_rows(self) -> None:
        needed = self._bound.degrees_of_freedom // self._bound.manifold.dim + 1
        if self.kept < _COLLAPSED or self.kept < min(FEW_KEPT, 2 * (needed + 1) / self._size):
            raise self._collapse("so there are too few rows, or too many equal ones.")

    def _collapse(self, reason: str) -> RobustCollapse:
        return RobustCollapse(
            f"The robust fit collapsed onto about {self.kept * self._size:.3g} of the "
            f"{self._size:.10g} rows, {reason} {self._advice}"
        )

    @property
    def _advice(self) -> str:
        return f"Pass a smaller number than robust={self.power.gamma:.3g}, or fit without it."
