"""Equal-area projections of the ordinary sphere, and scenes and close-ups drawn under them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.types import Array
from steinman._base.units import Unit
from steinman._plots import style
from steinman._plots.contours import around
from steinman._plots.scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Neighbours on a curve that land further apart than this lie on either side of a map's edge.
_LONGEST_STEP = 0.25

_CONE_NODES = 721

_MARGIN = 1.35
_CURVE_NODES = 400
# Below this many radians, floating point cannot place the lines of a graticule.
_SMALLEST_RADIUS = 1e-12


def from_degrees(azimuth: Array | float, elevation: Array | float) -> Array:
    """Unit vectors (k, 3) from a longitude or declination and a latitude or inclination."""
    a, e = np.radians(np.broadcast_arrays(np.atleast_1d(azimuth), elevation))
    return np.column_stack([np.cos(e) * np.cos(a), np.cos(e) * np.sin(a), np.sin(e)])


def net(points: Array) -> Array:
    """Schmidt's net of radius 1, north up. A point that is upward lands on its mirror image."""
    north, east, down = points.T
    return np.asarray(np.column_stack([east, north]) / np.sqrt(1 + np.abs(down))[:, None])


@dataclass(frozen=True)
class Hammer:
    """The whole sphere in an ellipse of half-axes 2 and 1. East is to the left if `sign` is −1."""

    central_longitude: float
    sign: float

    def __call__(self, points: Array) -> Array:
        longitude = np.arctan2(points[:, 1], points[:, 0]) - np.radians(self.central_longitude)
        half = (np.mod(longitude + np.pi, 2 * np.pi) - np.pi) / 2
        radius = np.hypot(points[:, 0], points[:, 1])
        scale = np.sqrt(1 + radius * np.cos(half))
        across = 2 * self.sign * radius * np.sin(half)
        return np.column_stack([across / scale, points[:, 2] / scale])


@dataclass(frozen=True)
class Azimuthal:
    """Lambert's projection around a centre, north up."""

    centre: Array
    sign: float

    def __call__(self, points: Array) -> Array:
        longitude = np.arctan2(self.centre[1], self.centre[0])
        east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
        frame = np.column_stack([self.sign * east, np.cross(self.centre, east)])
        scale = np.sqrt(np.maximum((1 + points @ self.centre) / 2, np.finfo(float).eps))
        return np.asarray(points @ frame / scale[:, None])


def _broken_at_edges(curve: Array) -> Array:
    """A projected curve with a gap wherever it jumps across the page."""
    jumps = np.flatnonzero(np.linalg.norm(np.diff(curve, axis=0), axis=1) > _LONGEST_STEP)
    return np.insert(curve, jumps + 1, np.nan, axis=0)


@dataclass(frozen=True)
class View:
    """A projection, and what it does with the half of the sphere where z < 0.

    Attributes
    ----------
    far_side : str
        "same" draws it like the rest. On a net, "open" draws it with open symbols and dashes, and
        "folded" draws the opposite end of each axis in its place.
    sides : tuple of str
        What the legend calls the near side and the far one.
    names_both : bool
        Whether it names the near side even where all points lie there, as views that share it do.
    """

    project: Callable[[Array], Array]
    far_side: str = "same"
    sides: tuple[str, str] = ("down", "up")
    names_both: bool = False

    def curve(self, ax: Axes, points: Array, **keywords: Any) -> None:
        is_far = self._is_far(points)
        page = self.project(points)
        ax.plot(*_broken_at_edges(np.where(is_far[:, None], np.nan, page)).T, **keywords)
        if self.far_side == "open" and is_far.any():
            keywords = {**keywords, "label": None, "linestyle": (0, (3, 2))}
            ax.plot(*np.where(is_far[:, None], page, np.nan).T, **keywords)

    def markers(self, ax: Axes, points: Array, areas: Array, colour: str, **keywords: Any) -> None:
        is_far = self._is_far(points)
        if self.far_side == "folded":
            points, is_far = np.where(is_far[:, None], -points, points), np.zeros_like(is_far)
        (x, y), label = self.project(points).T, keywords.pop("label")
        is_cross = keywords["marker"] == style.CROSS
        if not is_far.all():
            near = f"{label}, {self.sides[0]}" if is_far.any() or self.names_both else label
            keywords["linewidths"] = 0.8 if is_cross else 0.0
            ax.scatter(x[~is_far], y[~is_far], areas[~is_far], colour, label=near, **keywords)
        if is_far.any():
            keywords |= {"facecolors": "white", "edgecolors": colour, "linewidths": 0.8}
            keywords["marker"] = "X" if is_cross else keywords["marker"]
            ax.scatter(
                x[is_far], y[is_far], areas[is_far], label=f"{label}, {self.sides[1]}", **keywords
            )

    def _is_far(self, points: Array) -> np.ndarray[Any, np.dtype[np.bool_]]:
        return np.asarray((points[:, 2] < 0) & (self.far_side != "same"))


def draw_layers(
    ax: Axes, view: View, scene: Scene, contours: list[list[Array]], scale: float = 1.0
) -> None:
    """Draw the data, the contours and the centres. `scale` multiplies the areas of markers."""
    areas = scale * style.marker_areas(scene.weights)
    for part in scene.parts:
        view.markers(
            ax,
            scene.points[part.holds],
            areas[part.holds],
            style.colour_of(part),
            label=part.name,
            marker=style.marker_of(part),
            alpha=0.75,
            zorder=3,
        )
    for line, keywords in style.styled_contours(contours, scale):
        view.curve(ax, line, **keywords)
    turn = np.linspace(0, 2 * np.pi, _CONE_NODES)
    for centre, marker in zip(scene.centres, cycle(style.CENTRE_MARKERS)):
        ends, size = np.array(centre.ends), np.full(len(centre.ends), 14 * scale)
        view.markers(ax, ends, size, style.CENTRE, label=centre.name, marker=marker, zorder=6)
        if centre.angle is not None and centre.angle < np.pi:
            for end in ends:
                cone = around(end, np.full_like(turn, centre.angle), turn)
                view.curve(ax, cone, color=style.CENTRE, label="95 % confidence cone", zorder=5)


def bounding_cap(points: Array) -> tuple[Array, float]:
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
    rim = view.project(
        around(centre, np.full(_CURVE_NODES, radius), np.linspace(0, 2 * np.pi, _CURVE_NODES))
    )
    half = np.ptp(rim, axis=0).max() / 2
    low = (rim.min(axis=0) + rim.max(axis=0)) / 2 - half
    high = low + 2 * half

    ticks: tuple[dict[float, str], dict[float, str]] = ({}, {})
    for kind, degrees, curve in _graticule(centre, radius, units):
        page = view.project(curve)
        ax.plot(*page.T, **style.GRID_LINE)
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
    extent = 2 * np.degrees(radius)
    width = min(180.0, extent / max(level, _SMALLEST_RADIUS))
    azimuths = np.linspace(azimuth - width, azimuth + width, _CURVE_NODES)
    elevations = np.linspace(
        max(-90, elevation - extent), min(90, elevation + extent), _CURVE_NODES
    )
    parallels = [
        e for e in style.ticks_between(elevations[0], elevations[-1], units[1]) if abs(e) < 90
    ]
    meridians = (
        style.ticks_around_turn(units[0])
        if width == 180
        else style.ticks_between(azimuths[0], azimuths[-1], units[0])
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
