"""The ordinary sphere under equal-area projections: nets, maps and pole figures of rotations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.angles import ANGLES, PLANES
from steinman._base.types import Array, Mask
from steinman._base.units import DEGREES, Unit
from steinman._plots import style
from steinman._plots.contours import around, kernel_log_density, sphere_contours, without_noise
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

# Points within these angles of their middle are too tight to tell apart, and get a close-up.
_TIGHT_ON_MAP = np.radians(35)
_TIGHT_ON_NET = np.radians(10)
_TIGHT_OF_POLES = np.radians(12)
# Points whose mean is shorter than this have no side of the globe to turn to the viewer.
_NO_SIDE = 0.3
_TURN = np.linspace(0, 360, 361)
_POLE_TO_POLE = np.linspace(-90, 90, 181)
_TEXT: dict[str, Any] = {"fontsize": style.SMALL, "color": style.FRAME, "zorder": 2}

# The distance between the middles of pole figures.
_SPACING = 2.7


def from_degrees(azimuth: Array | float, elevation: Array | float) -> Array:
    """Unit vectors (k, 3) from a longitude or declination and a latitude or inclination."""
    a, e = np.radians(np.broadcast_arrays(np.atleast_1d(azimuth), elevation))
    return np.column_stack([np.cos(e) * np.cos(a), np.cos(e) * np.sin(a), np.sin(e)])


def net(points: Array) -> Array:
    """Schmidt's net of radius 1, north up. A point that is upward lands on its mirror image."""
    north, east, down = points.T
    return np.asarray(np.column_stack([east, north]) / np.sqrt(1 + np.abs(down))[:, None])


def hammer(central_longitude: float, sign: float, points: Array) -> Array:
    """The whole sphere in an ellipse of half-axes 2 and 1. East is to the left if `sign` is −1."""
    longitude = np.arctan2(points[:, 1], points[:, 0]) - np.radians(central_longitude)
    half = (np.mod(longitude + np.pi, 2 * np.pi) - np.pi) / 2
    radius = np.hypot(points[:, 0], points[:, 1])
    scale = np.sqrt(1 + radius * np.cos(half))
    across = 2 * sign * radius * np.sin(half)
    return np.column_stack([across / scale, points[:, 2] / scale])


def azimuthal(centre: Array, sign: float, points: Array) -> Array:
    """Lambert's projection around a centre, north up."""
    longitude = np.arctan2(centre[1], centre[0])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
    frame = np.column_stack([sign * east, np.cross(centre, east)])
    scale = np.sqrt(np.maximum((1 + points @ centre) / 2, np.finfo(float).eps))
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

    def _is_far(self, points: Array) -> Mask:
        return np.asarray((points[:, 2] < 0) & (self.far_side != "same"))


def _draw_layers(
    ax: Axes, view: View, scene: Scene, contours: list[list[Array]], scale: float = 1.0
) -> None:
    """Draw the data, the contours and the centres. `scale` multiplies the areas of markers."""
    for holds, keywords in style.styled_groups(scene, scale):
        view.markers(ax, scene.points[holds], keywords.pop("s"), keywords.pop("c"), **keywords)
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


def _bounding_cap(points: Array) -> tuple[Array, float]:
    """The middle of the points, and the angle from it that holds nearly all, with a margin."""
    mean = points.mean(axis=0)
    if not mean.any():
        return points[0], np.pi
    centre = mean / np.linalg.norm(mean)
    angles = np.arctan2(np.linalg.norm(np.cross(points, centre), axis=1), points @ centre)
    return centre, max(_MARGIN * float(np.quantile(angles, 0.99)), _SMALLEST_RADIUS)


def _frame_close_up(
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


def draw_net(ax: Axes, scene: Scene, coords: str) -> None:
    """Lower hemisphere. Palaeomagnetic directions keep their polarity; axes are folded down."""
    points = scene.typical_points
    is_axial = np.allclose(scene.log_density(points), scene.log_density(-points))
    view = View(net, "folded" if is_axial and coords != "dec-inc" else "open")
    unit = scene.unit.of("dec")
    step = style.grid_step(unit)
    for declination in np.arange(0, 360, step).tolist():
        name = {0: "N", 90: "E", 180: "S", 270: "W"}.get(
            declination, style.tick_label(declination, unit)
        )
        distance = 1.09 if unit == DEGREES or len(name) == 1 else 1.16  # room for a longer label
        ax.annotate(name, distance * net(from_degrees(declination, 0))[0], **style.CENTRED, **_TEXT)
    _draw_net_grid(ax, net, step)
    contours = sphere_contours(scene)
    centre, radius = _bounding_cap(
        points * np.sign(points[:, 2:]) if view.far_side == "folded" else points
    )
    is_tight = radius < min(_TIGHT_ON_NET, abs(np.arcsin(centre[2])))
    _draw_layers(ax, view, scene, contours, scale=0.4 if is_tight else 1)
    style.finish(ax, (-1.2, 3.9 if is_tight else 1.2), (-1.2, 1.2))
    if is_tight:
        inset = ax.inset_axes((1.85, -0.85, 2.0, 2.0), transform=ax.transData)
        _draw_layers(inset, view, scene, contours)
        names = ANGLES["trend-plunge" if coords in PLANES else coords]
        _frame_close_up(inset, view, centre, radius, partial(_net_label, names, unit), (unit, unit))


def _draw_net_grid(ax: Axes, project: Callable[[Array], Array], step: float) -> None:
    """Rings and spokes every `step` degrees, and the rim."""
    for elevation in np.arange(step, 90, step):
        ax.plot(*project(from_degrees(_TURN, elevation)).T, **style.GRID_LINE)
    for azimuth in np.arange(0, 360, step):
        ax.plot(*project(from_degrees(azimuth, np.array([0, 90]))).T, **style.GRID_LINE)
    ax.plot(*project(from_degrees(_TURN, 0)).T, color=style.FRAME, linewidth=1)


def draw_map(ax: Axes, scene: Scene, coords: str) -> None:
    """Hammer's projection, turned to face the data. The sky has east on the left, as seen."""
    centre, radius = _bounding_cap(scene.typical_points)
    longitude = np.degrees(np.arctan2(centre[1], centre[0]))
    has_side = np.linalg.norm(scene.typical_points.mean(axis=0)) > _NO_SIDE
    units = scene.unit.of("ra" if coords == "ra-dec" else "lon"), scene.unit.of("lat")
    step = style.grid_step(units[1])
    usual = 180.0 if coords == "ra-dec" else 0.0
    middle = step * round(longitude / step) if has_side else usual
    sign = -1.0 if coords == "ra-dec" else 1.0
    view, label = View(partial(hammer, middle, sign)), partial(_map_label, coords, units)
    is_tight = radius < _TIGHT_ON_MAP
    for latitude in np.arange(step - 90, 90, step).tolist():
        parallel = view.project(from_degrees(middle + np.linspace(-179.99, 179.99, 181), latitude))
        ax.plot(*parallel.T, **style.GRID_LINE)
        edge = parallel[parallel[:, 0].argmin()]
        ax.annotate(
            label("elevation", latitude), edge * (1.02, 1.08), ha="right", va="center", **_TEXT
        )
    for offset in np.arange(step - 180, 180, step).tolist():
        ax.plot(*view.project(from_degrees(middle + offset, _POLE_TO_POLE)).T, **style.GRID_LINE)
        if offset % (2 * step) == 0 and not (is_tight and offset % (4 * step)):
            place = view.project(from_degrees(middle + offset, 2))[0]
            ax.annotate(label("azimuth", middle + offset), place, ha="center", va="bottom", **_TEXT)
    ax.plot(
        2 * np.cos(np.radians(_TURN)), np.sin(np.radians(_TURN)), color=style.FRAME, linewidth=1
    )
    contours = sphere_contours(scene)
    _draw_layers(ax, view, scene, contours, scale=0.3 if is_tight else 1)
    right, top = (6.5, 2.1) if is_tight else (2.1, 1.1)
    style.finish(ax, (-2.4, right), (-top, top))
    if is_tight:
        inset = ax.inset_axes((2.75, -1.75, 3.7, 3.7), transform=ax.transData)
        close = View(partial(azimuthal, centre, sign))
        _draw_layers(inset, close, scene, contours)
        _frame_close_up(inset, close, centre, radius, label, units)


def _map_label(coords: str, units: tuple[Unit, Unit], kind: str, degrees: float) -> str:
    if kind == "elevation":
        value = 90 - degrees if coords == "colat-lon" else degrees
        unit, letter = units[1], "N" if value > 0 else "S"
    else:
        value = degrees % 360 if coords == "ra-dec" else 180 - (180 - degrees) % 360
        unit, letter = units[0], "E" if value > 0 else "W"
    if coords != "lat-lon" or value in (0, 180):
        return style.tick_label(value, unit)
    gap = "" if unit == DEGREES else " "
    return style.tick_label(abs(value), unit) + gap + letter


def _net_label(names: tuple[str, ...], unit: Unit, kind: str, degrees: float) -> str:
    name, value = (names[0], degrees % 360) if kind == "azimuth" else (names[1], degrees)
    return f"{name}\n{style.tick_label(value, unit)}"


def draw_pole_figures(ax: Axes, scene: Scene) -> None:
    """Equal-area nets, seen from +z. Poles below the plane have open symbols and dashes."""
    bottom = -1.2
    for k, axis in enumerate("xyz"):
        page = partial(_on_page, _SPACING * k)
        draws = scene.many_draws[:, k::3]
        poles = scene.on_sphere(scene.points[:, k::3], draws, kernel_log_density(draws))
        contours = without_noise(sphere_contours(poles), draws)
        _frame_pole_figure(ax, page, f"the body's {axis} axis")
        _draw_layers(ax, View(page, "open", ("z > 0", "z < 0"), True), poles, contours, scale=0.5)
        centre, radius = _bounding_cap(np.vstack([poles.points, draws[: len(poles.points) + 1]]))
        if radius < _TIGHT_OF_POLES:
            inset = ax.inset_axes((_SPACING * k - 0.8, -3.2, 1.8, 1.8), transform=ax.transData)
            close, bottom = View(partial(azimuthal, centre, 1.0)), -3.6
            _draw_layers(inset, close, poles, contours, scale=0.5)
            label = lambda _, degrees: style.tick_label(degrees, DEGREES)  # noqa: E731
            _frame_close_up(inset, close, centre, radius, label, (DEGREES, DEGREES))
    style.finish(ax, (-1.3, 2 * _SPACING + 1.3), (bottom, 1.6))


def _on_page(offset: float, points: Array) -> Array:
    return np.asarray(net(points)[:, ::-1] + np.array([offset, 0]))


def _frame_pole_figure(ax: Axes, page: Any, title: str) -> None:
    _draw_net_grid(ax, page, 30)
    middle = page(np.eye(3)[2:])[0]
    for name, step in (("x", (1.14, 0)), ("y", (0, 1.14))):
        ax.annotate(name, middle + step, fontsize=style.SMALL, color=style.FRAME, **style.CENTRED)
    ax.annotate(title, middle + np.array([0, 1.4]), **style.CENTRED)
