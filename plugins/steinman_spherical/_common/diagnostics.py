"""Checks of the data, and of the parameters that a user gives to a distribution."""

from __future__ import annotations

from steinman import EstimationError, InputError
from steinman.diagnostics import serious_gap

# Unit vectors are known to about 1e-16, so a spread below this is rounding and nothing else.
RESOLUTION = 1e-14
# Fourth moments of this many columns take 14 MB, and grow like d⁴; their solves grow like d⁶.
MAX_DENSE = 50
# A d × d matrix of this many columns takes 800 MB.
MAX_SQUARE = 10_000
# Modes and axes are listed up to quaternions. Beyond, they are hard to read and cones are costly.
MAX_LISTED = 4
# The quadratic approximation of a log-likelihood is trusted to within this factor.
_PREDICTION_ERROR = 4


def may_be_serious(predicted_gap: float, n: float, parameters: int) -> bool:
    """Whether a log-likelihood gap, as one Newton step predicts it, is worth measuring exactly."""
    return not _PREDICTION_ERROR * predicted_gap < serious_gap(n, parameters)


def require_rows(family: str, d: int, rows: int, needed: int, remedy: str = "") -> None:
    """Refuse fewer rows of positive weight than are needed."""
    if rows < needed:
        raise InputError(
            f"Too few rows: {family} in {d} dimensions needs at least {needed}, "
            f"and the data have {rows}.{remedy}"
        )


def require_spread(spread: float, axial: bool = False) -> None:
    """Refuse data whose standard deviation about one point, or one axis, is nil."""
    if spread < RESOLUTION:
        alike = "identical or opposite" if axial else "identical"
        raise EstimationError(f"The rows are all {alike}, so the concentration is unbounded.")


def require_thickness(spread: float, remedy: str = "") -> None:
    """Refuse data whose smallest standard deviation in any direction is nil."""
    if spread < RESOLUTION:
        raise EstimationError(
            "The rows all lie in one plane, so the concentration about that plane is unbounded. "
            f"Fit them in coordinates of the plane, with one column fewer.{remedy}"
        )


def require_size(what: str, d: int, most: int, numbers: float, remedy: str) -> None:
    """Refuse, before any work, an array of `numbers` floats that grows too fast with d."""
    if d > most:
        size = 8 * numbers / 1e6
        amount = f"{size:,.0f} MB" if size < 1000 else f"{size / 1000:,.1f} GB"
        raise InputError(
            f"{what} in {d} dimensions would take {amount}; the limit is {most} dimensions. "
            f"{remedy}"
        )
