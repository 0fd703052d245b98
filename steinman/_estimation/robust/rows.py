"""The rows of a robust fit, which reads them many times, wherever they lie."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from steinman._base.types import Params
from steinman._data.sample import Sample
from steinman._estimation.problem import Solution
from steinman._estimation.robust.powers import Power
from steinman._estimation.weighting import Weighting

# On this many rows the weights settle to within a percent or so, before all the rows are read.
PILOT_ROWS = 20_000


class Rows(ABC):
    """Weighted rows, in one place or in many.

    Attributes
    ----------
    pilot : Sample
        A random draw of the rows of positive weight; all of them, if `is_whole`.
    size : float
        How many rows there are, or the sum of their weights if that is more.
    """

    pilot: Sample
    is_whole: bool
    size: float

    @abstractmethod
    def refit(self, power: Power, weighting: Weighting, start: Params) -> Solution:
        """The fit of all the rows, weighted."""

    @abstractmethod
    def total(self, function: Callable[[Sample], Any]) -> Any:
        """The sum of a function over parts of the rows."""


class InMemory(Rows):
    def __init__(self, data: Sample) -> None:
        self._data = data
        self.pilot = data._like(*data._gather(PILOT_ROWS))
        self.is_whole = data.rows <= PILOT_ROWS
        self.size = max(data.n, self.pilot.rows if self.is_whole else data.rows)

    def refit(self, power: Power, weighting: Weighting, start: Params) -> Solution:
        return power.estimate(weighting.applied(self._data), start)

    def total(self, function: Callable[[Sample], Any]) -> Any:
        return function(self._data)


@dataclass(frozen=True)
class Tally:
    """The highest log-weight, and how many rows lie below a cutoff."""

    highest: float
    count: float

    def __add__(self, other: Tally) -> Tally:
        return Tally(max(self.highest, other.highest), self.count + other.count)


def tally(weighting: Weighting, cutoff: float, data: Sample) -> Tally:
    logs = weighting.logs_of(data)
    counts = np.ones(len(logs)) if data._weights is None else data._weights
    return Tally(float(logs[counts > 0].max()), float(counts[logs < cutoff].sum(dtype=np.float64)))
