"""Refuses what is not a maximum, and names the cause."""

from __future__ import annotations

import numpy as np

from steinman._base.errors import EstimationError, warn
from steinman._base.types import Array
from steinman._estimation.likelihood.climb import Summit
from steinman._estimation.likelihood.objective import Likelihood
from steinman._estimation.solvers.identification import describe_values
from steinman._estimation.solvers.verdict import _is_spent

# A rival must be this many nats higher to be worth a warning.
_HIGHER = 0.1
# Every mixture's likelihood is unbounded, by a spike on fewer rows than this. That is no rival.
_SPIKE_ROWS = 5
_ADVICE = "There may be no maximum for these data; if you expect one, pass start={...} near it."


def require_finite(likelihood: Likelihood, theta: Array | None) -> None:
    """Refuse a row on a boundary at which the density has a pole or a zero, whatever θ is."""
    model = likelihood.model
    for frame, _ in likelihood.blocks() if theta is not None else ():
        if theta is None or not frame.on_boundary.any():
            continue
        is_bad = frame.on_boundary & ~np.isfinite(model._density.plain.values(frame, theta)[0])
        if is_bad.any():
            raise EstimationError(
                f"The likelihood has no maximum: row {frame._rows[int(is_bad.argmax())]} lies on "
                'the boundary, where the density is infinite or zero. Use method="stein", which '
                "allows for such rows, or leave them out."
            )


def require_maximum(likelihood: Likelihood, found: Summit, points: Array) -> None:
    unknowns = likelihood.unknowns
    if found.converged and not _is_spent(unknowns, found.theta, points):
        return
    stopped = (
        "The search for the maximum likelihood did not converge; it stopped at "
        f"{describe_values(unknowns, found.theta)}."
    )
    if found.edges:
        rule = unknowns.domain.edges[found.edges[0]].rule
        stopped += f" The likelihood rises all the way to the edge of the domain: {rule}."
    raise EstimationError(f"{stopped} {_ADVICE}")


def warn_of_rivals(likelihood: Likelihood, found: Summit, ends: list[Summit]) -> None:
    """Warn if a climb went higher without finding a maximum."""
    rival, rows = min(ends, key=lambda end: end.value), likelihood.model._density.plain
    gain = likelihood.n * (found.value - rival.value)
    if found.normaliser.is_random or rival.normaliser.is_random or not gain > _HIGHER:
        return
    gaps = [
        rows.values(frame, rival.theta)[0] - rows.values(frame, found.theta)[0]
        for frame, _ in likelihood.blocks()
    ]
    rises = np.concatenate(gaps)
    if np.sort(rises - rises.mean())[-_SPIKE_ROWS:].min() * _SPIKE_ROWS > gain + _SPIKE_ROWS:
        return
    if rises.max() - np.median(rises) > gain:
        return
    warn(
        f"The estimate is only a local maximum. The log-likelihood is higher by {gain:.3g} towards "
        f"{describe_values(likelihood.unknowns, rival.theta)}, where the search found none; a "
        "limiting case of the model may suit the data, or another start={...}."
    )
