"""The errors and warnings that the families share."""

from __future__ import annotations

import sys
import warnings

from steinman import EstimationError, InputError, SteinmanWarning

# Unit vectors are known to about 1e-16, so a spread below this is rounding and nothing else.
RESOLUTION = 1e-14
# Fourth moments of this many columns take 14 MB, and grow like d⁴; their solves grow like d⁶.
MAX_DENSE = 50
# A d × d matrix of this many columns takes 800 MB.
MAX_SQUARE = 10_000
# Modes and axes are listed up to quaternions. Beyond, they are hard to read and cones are costly.
MAX_LISTED = 4
# Maximum likelihood misses the truth by 1 in units of 2n·KL for each parameter. A fit that misses
# maximum likelihood by this many such units has thrown away most of the data.
_POOR_FIT = 5.0
# With enough rows any two estimators differ; a loss below this, in nats a row, harms nobody.
_NEGLIGIBLE_LOSS = 1e-3
_OWN_PACKAGES = ("steinman", __name__.partition(".")[0])


def warn(*doubts: str) -> None:
    """Issue any doubts as one `SteinmanWarning`, which points at the user's own call."""
    if not doubts:
        return
    frame, level = sys._getframe(1), 2  # noqa: SLF001
    while frame.f_back is not None:
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _OWN_PACKAGES:
            break
        frame, level = frame.f_back, level + 1
    warnings.warn(" ".join(doubts), SteinmanWarning, stacklevel=level)


def are_doubts_heard() -> bool:
    """False while every `SteinmanWarning` is ignored, as in a simulation: checks are then vain."""
    for action, message, category, module, line in warnings.filters:
        if issubclass(SteinmanWarning, category):
            return action != "ignore" or bool(message or module or line)
    return True


def poor_fit(
    family: str, loss: float, n: float, parameters: int, is_sharper: bool = False
) -> list[str]:
    """The doubt, if any, about a fit whose mean log-likelihood lies `loss` below its maximum.

    Outliers flatten the likelihood's fit most, so a Stein fit that is sharper points to them.
    """
    if loss < _NEGLIGIBLE_LOSS or 2 * n * loss < _POOR_FIT * parameters:
        return []
    advice = (
        'The data seem to hold outliers: pass robust=True, as method="mle" suffers more from them.'
        if is_sharper
        else 'For separated modes, pass method="mle"; for outliers, robust=True.'
    )
    return [
        f"The Stein fit of {family} is much worse than maximum likelihood: its log-likelihood is "
        f"lower by {n * loss:.4g}. {advice} Or the family may not suit the data."
    ]


def is_clearly_good(loss: float, n: float, parameters: int) -> bool:
    """Whether a loss predicted by one Newton step is too small to be worth measuring exactly."""
    return 2 * n * loss < _POOR_FIT * parameters / 4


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
