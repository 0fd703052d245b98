"""An enlargement, beside the whole sphere, of data that are too concentrated to see on it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from steinman._base.types import Array
from steinman._base.units import Unit
from steinman._plots import style
from steinman._plots.contours import around
from steinman._plots.layers import View
from steinman._plots.projections import from_degrees
from steinman._plots.ticks import around_turn, between

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARGIN = 1.35
_NODES = 400
# Below this many radians, floating point cannot place the lines of a graticule.
_SMALLEST_RADIUS = 1e-12


def cluster(points: Array) -> tuple[Array, float]:
    """The middle of the points, and the angle from it that holds nearly all, with a margin."""
    mean = points.mean(axis=0)
    if not mean.any():
        return points[0], np.pi
    centre = mean / np.linalg.norm(mean)
    angles = np.arctan2(np.linalg.norm(np.cross(points, centre), axis=1), points @ centre)
    return centre, max(_MARGIN * float(np.quantile(angles, 0.99)), _SMALLEST_RADIUS)


def frame_close_up(
    ax: Axes,
    view: View,
    centre: Array,
    radius: float,
    label: Callable[[str, float], str],
    units: tuple[Unit, Unit],
) -> None:
    """Set the limits and draw a graticule. `label("azimuth" or "elevation", °)` names a line.

    The lines fall on round numbers of the `units` of the azimuth and the elevation.
    """
    rim = view.project(around(centre, np.full(_NODES, radius), np.linspace(0, 2 * np.pi, _NODES)))
    half = np.ptp(rim, axis=0).max() / 2
    low = (rim.min(axis=0) + rim.max(axis=0)) / 2 - half
    high = low + 2 * half

    ticks: tuple[dict[float, str], dict[float, str]] = ({}, {})
    for kind, degrees, curve in _graticule(centre, radius, units):
        page = view.project(curve)
        ax.plot(*page.T, color=style.GRID, linewidth=0.6, zorder=1)
        for along in (0, 1):  # along the bottom edge, then up the left one
            position = _crossing(page, along, low[1 - along])
            if position is not None and low[along] < position < high[along]:
                if all(abs(position - other) > half / 4 for other in ticks[along]):
                    ticks[along][position] = label(kind, degrees)
                break
        else:
            if kind == "elevation" and ((low < page) & (page < high)).all():  # a ring round a pole
                top = tuple(page[page[:, 1].argmax()])
                ax.annotate(label(kind, degrees), top, ha="center", fontsize=style.SMALL)
    ax.set_xticks(list(ticks[0]), list(ticks[0].values()))
    ax.set_yticks(list(ticks[1]), list(ticks[1].values()))
    ax.tick_params(labelsize=style.SMALL)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")


def _graticule(
    centre: Array, radius: float, units: tuple[Unit, Unit]
) -> list[tuple[str, float, Array]]:
    azimuth = np.degrees(np.arctan2(centre[1], centre[0]))
    level = np.hypot(centre[0], centre[1])
    elevation = np.degrees(np.arctan2(centre[2], level))
    reach = 2 * np.degrees(radius)
    width = min(180.0, reach / max(level, _SMALLEST_RADIUS))
    azimuths = np.linspace(azimuth - width, azimuth + width, _NODES)
    elevations = np.linspace(max(-90, elevation - reach), min(90, elevation + reach), _NODES)
    parallels = [e for e in between(elevations[0], elevations[-1], units[1]) if abs(e) < 90]
    meridians = (
        around_turn(units[0]) if width == 180 else between(azimuths[0], azimuths[-1], units[0])
    )
    return [("elevation", e, from_degrees(azimuths, e)) for e in parallels] + [
        ("azimuth", a, from_degrees(a, elevations)) for a in meridians
    ]


def _crossing(page: Array, along: int, edge: float) -> float | None:
    """Where a curve first crosses an edge steeply, as a position along that edge."""
    across = page[:, 1 - along] - edge
    for i in np.flatnonzero(across[:-1] * across[1:] < 0):
        step, drift = across[i + 1] - across[i], page[i + 1, along] - page[i, along]
        if abs(step) > abs(drift):
            return float(page[i, along] - drift * across[i] / step)
    return None
