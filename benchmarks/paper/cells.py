"""One figure of a table, and whether it agrees with the published one."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

# Of 200 right figures, one lies further off than this in about one run of 80.
MAX_STANDARD_ERRORS = 4


@dataclass(frozen=True)
class Published:
    """A mean over `repetitions`, printed to within ± `rounding`."""

    value: float
    rounding: float
    repetitions: int

    @classmethod
    def printed(cls, value: float, repetitions: int, decimals: int = 3) -> Published:
        """The paper prints three significant digits, but no more than `decimals` decimals."""
        third_digit = 10.0 ** (math.floor(math.log10(abs(value))) - 2) if value else 0
        return cls(value, max(third_digit, 10.0**-decimals) / 2, repetitions)


@dataclass(frozen=True)
class Cell:
    """The mean of a quantity over the repetitions in which the estimate existed."""

    mean: float
    deviation: float
    repetitions: int
    published: Published | None = None

    @classmethod
    def of(cls, values: np.ndarray, published: Published | None = None) -> Cell:
        values = values[~np.isnan(values)]
        return cls(float(values.mean()), float(values.std(ddof=1)), len(values), published)

    @property
    def standard_error(self) -> float:
        return self.deviation / math.sqrt(self.repetitions)

    @property
    def distance(self) -> float:
        """How many standard errors of the difference separate the figures, beyond rounding.

        The paper gives no standard errors, so our deviation is used for both.
        """
        if self.published is None:
            return 0.0
        gap = abs(self.mean - self.published.value) - self.published.rounding
        if gap <= 0:
            return 0.0
        error = self.deviation * math.sqrt(1 / self.repetitions + 1 / self.published.repetitions)
        return gap / error if error else math.inf

    @property
    def agrees(self) -> bool:
        return self.distance <= MAX_STANDARD_ERRORS
