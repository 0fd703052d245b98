"""Comparing families on axes: points of which a file can record only one end."""

from __future__ import annotations

from steinman._angles import PLANES
from steinman._files.headers import Header
from steinman._observations import Observations

# An angle of exactly 0° or 180° leaves a coordinate this far from zero, at most.
_ROUNDING = 1e-12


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
