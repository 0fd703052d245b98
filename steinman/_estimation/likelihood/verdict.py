"""Refuses what is not a maximum, and names the cause."""

from __future__ import annotations

import numpy as np

from steinman._base.errors import EstimationError, InputError, warn
from steinman._base.types import Array
from steinman._estimation.likelihood.climb import Summit
from steinman._estimation.likelihood.objective import Likelihood, is_rough
from steinman._estimation.solvers.identification import (
    describe_values,
    idle_parameters,
    undetermined,
)
from steinman._estimation.solvers.newton import is_large
from steinman._estimation.solvers.verdict import _is_spent

# A rival must be this many nats higher to be worth a warning.
_HIGHER = 0.1
# Every mixture's likelihood is unbounded, by a spike that lifts so few points so many nats above
# all others. That is no rival. Among more rows than the third number it would not be found.
_SPIKE_POINTS, _SPIKE_HEIGHT, _MOST_ROWS = 3, 2.0, 100_000
_ADVICE = "There may be no maximum for these data; if you expect one, pass start={...} near it."


def require_finite(likelihood: Likelihood, theta: Array) -> None:
    """Refuse a row on a boundary at which the density has a pole or a zero, whatever θ is."""
    rows = likelihood.model._density.plain
    for frame in (frame for frame, _ in likelihood.blocks() if frame.on_boundary.any()):
        is_bad = frame.on_boundary & ~np.isfinite(rows.values(frame, theta)[0])
        if is_bad.any():
            raise EstimationError(
                f"The likelihood has no maximum: row {frame._rows[int(is_bad.argmax())]} lies on "
                'the boundary, where the density is infinite or zero. Use method="stein", which '
                "allows for such rows, or leave them out."
            )


def require_defined(likelihood: Likelihood, theta: Array) -> None:
    """Name the first row at which θ gives no finite log-density."""
    for frame, _ in likelihood.blocks():
        is_finite = np.isfinite(likelihood.model._density.plain.values(frame, theta)[0])
        if not is_finite.all():
            raise InputError(
                f"The density is zero, infinite or undefined at row "
                f"{frame._rows[int(is_finite.argmin())]}, so there is no likelihood to start from "
                f"at {describe_values(likelihood.unknowns, theta)}. Pass another start={{...}}, or "
                "select the part of the manifold that the density lives on with restrict."
            )


def require_maximum(likelihood: Likelihood, found: Summit, points: Array) -> None:
    unknowns = likelihood.unknowns
    if found.converged and not _is_spent(unknowns, found.theta, points):
        return
    if not (found.edges or is_large(unknowns.free) or is_rough(unknowns.model)):
        ordinary, pilot = unknowns.ordinary(found.theta), unknowns.model._frame(points)
        if len(idle := idle_parameters(unknowns, pilot, ordinary)):
            raise undetermined(unknowns, idle, ordinary)
    stopped = (
        "The search for the maximum likelihood did not converge; it stopped at "
        f"{describe_values(unknowns, found.theta)}."
    )
    if found.edges:
        rule = unknowns.domain.edges[found.edges[0]].rule
        stopped += f" The likelihood rises all the way to the edge of the domain: {rule}."
    raise EstimationError(f"{stopped} {_ADVICE}")


def is_spike(likelihood: Likelihood, found: Summit, theta: Array, value: float) -> bool:
    """Whether θ beats a maximum only by a peak on a few rows, or on rows that are tied."""
    gain, data = likelihood.n * (found.value - value), likelihood.data
    if not gain > 0 or data.rows > _MOST_ROWS or data._covariates is not None:
        return False
    records, weights = data._gather()
    new, old = (likelihood.model._log_density_at(each, records) for each in (theta, found.theta))
    new += (gain - (new - old) @ weights) / likelihood.n  # so that they share a normaliser
    on_peak = new > old.max() + _SPIKE_HEIGHT
    is_narrow = len(np.unique(records[on_peak], axis=0)) <= _SPIKE_POINTS
    return bool(is_narrow and (new - old)[on_peak] @ weights[on_peak] > gain)


def warn_of_rival(likelihood: Likelihood, found: Summit, rival: Summit) -> None:
    """Warn if a climb went higher without finding a maximum."""
    gain = likelihood.n * (found.value - rival.value)
    if found.normaliser.is_random or rival.normaliser.is_random or not gain > _HIGHER:
        return
    if is_spike(likelihood, found, rival.theta, rival.value):
        return
    warn(
        f"The estimate is only a local maximum. The log-likelihood is higher by {gain:.3g} towards "
        f"{describe_values(likelihood.unknowns, rival.theta)}, where the search found none; a "
        "limiting case of the model may suit the data, or another start={...}."
    )
