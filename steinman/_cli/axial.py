"""Comparing families on axes: points of which a file can record only one end."""

from __future__ import annotations

from steinman._base.angles import PLANES
from steinman._data.observations import Observations
from steinman._files.tables.headers import Header
from steinman._inference.axial import is_folded


def why_axial(data: Observations) -> str | None:
    """Why the sign of these points means nothing; None if it may mean something."""
    if data.coords in PLANES:
        return "A pole to a plane has no sign."
    if data.coords == "trend-plunge" and is_folded(data.points[:, 2:3]):
        return (
            "No line plunges upwards, so the lines were taken to have no sign "
            "(for directions, pass coords='dec-inc')."
        )
    if data.coords == "azimuth" and is_folded(data.points[:, 1:2]):
        header = Header.parse(data.columns[0])
        if header.qualifier("strike") is not None or "trend" in header.words:
            return (
                "Every bearing is from 0° to 180°, so the lines were taken to have no sign "
                "(for directions, pass coords='angle')."
            )
    return None
