"""P-values, and the counts of rows that they rest on."""

from __future__ import annotations

import numpy as np

from steinman._base.errors import InputError, warn
from steinman._base.types import Array
from steinman._data.sample import Rows

# A simulated statistic that rounding alone puts below the observed one ties with it.
_TIE = 1e-9


def simulated_pvalue(observed: float, null: Array) -> float:
    """The data count as one more draw, which makes the level exact and the p-value positive."""
    return float((1 + np.count_nonzero(null >= observed * (1 - _TIE))) / (1 + len(null)))


def chi_square_pvalue(statistic: float, freedom: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(freedom, statistic))


def has_counts(data: Rows) -> bool:
    """Whether every weight is a whole number."""
    return data.weights is None or bool((data.weights == np.round(data.weights)).all())


def require_rows(data: Rows, least: int, subject: str) -> None:
    if data.n < least:
        raise InputError(
            f"{subject} needs at least {least} rows, or weights that sum to as much, not "
            f"{data.n:.4g}."
        )
    if not has_counts(data):
        warn(
            "Weights count as repeated rows, but these are not whole numbers. The p-value is that "
            f"of {data.n:.4g} independent rows, so it is wrong if the weights have another scale."
        )
