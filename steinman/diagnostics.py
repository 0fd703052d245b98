"""For a family's closed forms: how to warn of a doubtful estimate."""

from __future__ import annotations

from steinman._base.errors import Note, Topic, is_silenced, warn

__all__ = ["is_silenced", "serious_gap", "warn", "warn_of_gap"]

# Maximum likelihood misses the truth by half a nat for each parameter. A fit that lies five times
# as far below it has thrown away most of the data.
_NATS_A_PARAMETER, _LEAST_NATS = 2.5, 5.0
# With enough rows any two estimators differ; a loss below this, in nats a row, harms nobody.
_NATS_A_ROW = 1e-3


def serious_gap(n: float, parameters: int) -> float:
    """How far below the maximum log-likelihood a fit must lie to be called poor.

    Parameters
    ----------
    n : float
        The number of rows, or the sum of their weights.
    parameters : int
        The number of free parameters.

    Returns
    -------
    float
        The largest of 5 nats, 2.5 for each parameter and 0.001 for each row.
    """
    return max(_NATS_A_PARAMETER * parameters, _LEAST_NATS, _NATS_A_ROW * n)


def warn_of_gap(gap: float, n: float, parameters: int, outliers: bool | None = None) -> None:
    """Warn if a fit lies far below the maximum likelihood. Its summary then says the same.

    Parameters
    ----------
    gap : float
        The maximum of the log-likelihood, less that of the fit.
    n : float
        The number of rows, or the sum of their weights.
    parameters : int
        The number of free parameters.
    outliers : bool, optional
        Whether outliers are the cause, if that is known.
    """
    if not serious_gap(n, parameters) <= gap < float("inf"):
        return
    if outliers is None:
        advice = (
            'For separated modes, pass method="mle"; for outliers, robust=True. Or the family may '
            "not suit the data."
        )
    elif outliers:
        advice = (
            "The data seem to hold outliers: pass robust=True, since they distort the maximum "
            "likelihood even more. If they are no outliers, choose a family with heavier tails."
        )
    else:
        advice = 'Pass method="mle" for a more accurate fit.'
    rounded = float(f"{gap:.2g}")
    text = (
        f"This fit is much worse than maximum likelihood: it gives away about {rounded:,.10g} nats "
        f"of log-likelihood. {advice}"
    )
    warn(Note(text, Topic.LIKELIHOOD_GAP))
