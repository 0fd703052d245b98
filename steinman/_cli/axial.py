"""Comparing families on axes: points of which a file can record only one end."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from steinman._angles import PLANES
from steinman._files.headers import Header
from steinman._observations import Observations

if TYPE_CHECKING:
    from steinman import Fit

# An angle of exactly 0° or 180° leaves a coordinate this far from zero, at most.
_ROUNDING = 1e-12
# A density that is not even shows it at nearly every point.
_PROBES = 200


def why_axial(data: Observations) -> str | None:
    """Why the sign of these points means nothing; None if it may mean something."""
    if data.coords in PLANES:
        return "A pole to a plane has no sign."
    if data.coords == "trend-plunge" and data.points[:, 2].min() > -_ROUNDING:
        return (
            "No line plunges upwards, so the lines were taken to have no sign "
            "(for directions, pass coords='dec-inc')."
        )
    if data.coords == "azimuth" and data.points[:, 1].min() > -_ROUNDING:
        header = Header.parse(data.columns[0])
        if header.qualifier("strike") is not None or "trend" in header.words:
            return (
                "Every bearing is from 0° to 180°, so the lines were taken to have no sign "
                "(for directions, pass coords='angle')."
            )
    return None


def is_even(fit: Fit, data: Observations) -> bool:
    """Whether the fitted density is the same at both ends of the data's axes."""
    points = np.asarray(data.points[:_PROBES])
    if not fit.manifold._contains(-points).all():
        return False
    here, opposite = fit.distribution.logpdf(points), fit.distribution.logpdf(-points)
    return bool(np.allclose(here, opposite, rtol=1e-9, atol=1e-9))


def unfolded(data: Observations, rng: np.random.Generator) -> Observations:
    """Each axis at a random one of its ends, which is how an even density would give it."""
    weights = data.weights
    if weights is None or (weights != np.round(weights)).any() or weights.max() >= 2**62:
        return replace(data, points=data.points * rng.choice([-1.0, 1.0], (len(data), 1)))
    flipped = rng.binomial(weights.astype(np.int64), 0.5)  # each copy of a row has its own sign
    return replace(
        data,
        points=np.vstack([data.points, -data.points]),
        weights=np.concatenate([weights - flipped, flipped]),
    )
