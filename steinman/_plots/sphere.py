"""The ordinary sphere: an equal-area net for geologists, and a map for everybody else."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.angles import ANGLES, PLANES
from steinman._base.units import DEGREES, Unit
from steinman._plots import style, ticks
from steinman._plots.close_up import cluster, frame_close_up
from steinman._plots.contours import sphere_contours
from steinman._plots.layers import View, draw_layers
from steinman._plots.projections import Azimuthal, Hammer, from_degrees, net
from steinman._plots.scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Points within these angles of their middle make a blot, and get a close-up.
_BLOT_ON_MAP = np.radians(35)
_BLOT_ON_NET = np.radians(10)
# Points whose mean is shorter than this have no side of the globe to turn to the viewer.
_NO_SIDE = 0.3
_TURN = np.linspace(0, 360, 361)
_POLE_TO_POLE = np.linspace(-90, 90, 181)
_GRID: dict[str, Any] = {"color": style.GRID, "linewidth": 0.6, "zorder": 1}
_TEXT: dict[str, Any] = {"fontsize": style.SMALL, "color": style.FRAME, "zorder": 2}


def draw_net(ax: Axes, scene: Scene, coords: str) -> None:
    """Lower hemisphere. Palaeomagnetic directions keep their polarity; axes are folded down."""
    points = scene.typical_points
    is_axial = np.allclose(scene.log_density(points), scene.log_density(-points))
    view = View(net, "folded" if is_axial and coords != "dec-inc" else "open")
    unit = scene.unit.of("dec")
    step = ticks.grid_step(unit)
    for inclination in np.arange(step, 90, step):
        ax.plot(*net(from_degrees(_TURN, inclination)).T, **_GRID)
    for declination in np.arange(0, 360, step).tolist():
        ax.plot(*net(from_degrees(declination, np.array([0, 90]))).T, **_GRID)
        name = {0: "N", 90: "E", 180: "S", 270: "W"}.get(
            declination, ticks.label(declination, unit)
        )
        reach = 1.09 if unit == DEGREES or len(name) == 1 else 1.16  # room for a longer label
        ax.annotate(
            name, reach * net(from_degrees(declination, 0))[0], ha="center", va="center", **_TEXT
        )
    ax.plot(*net(from_degrees(_TURN, 0)).T, color=style.FRAME, linewidth=1)
    contours = sphere_contours(scene)
    centre, radius = cluster(
        points * np.sign(points[:, 2:]) if view.far_side == "folded" else points
    )
    is_blot = radius < min(_BLOT_ON_NET, abs(np.arcsin(centre[2])))
    draw_layers(ax, view, scene, contours, scale=0.4 if is_blot else 1)
    _finish(ax, (-1.2, 3.9 if is_blot else 1.2), 1.2)
    if is_blot:
        inset = ax.inset_axes((1.85, -0.85, 2.0, 2.0), transform=ax.transData)
        draw_layers(inset, view, scene, contours)
        names = ANGLES["trend-plunge" if coords in PLANES else coords]
        frame_close_up(inset, view, centre, radius, partial(_net_label, names, unit), (unit, unit))


def draw_map(ax: Axes, scene: Scene, coords: str) -> None:
    """Hammer's projection, turned to face the data. The sky has east on the left, as seen."""
    centre, radius = cluster(scene.typical_points)
    longitude = np.degrees(np.arctan2(centre[1], centre[0]))
    has_side = np.linalg.norm(scene.typical_points.mean(axis=0)) > _NO_SIDE
    units = scene.unit.of("ra" if coords == "ra-dec" else "lon"), scene.unit.of("lat")
    step = ticks.grid_step(units[1])
    middle = step * round(longitude / step) if has_side else 180.0 * (coords == "ra-dec")
    sign = -1.0 if coords == "ra-dec" else 1.0
    view, label = View(Hammer(middle, sign)), partial(_map_label, coords, units)
    is_blot = radius < _BLOT_ON_MAP
    for latitude in np.arange(step - 90, 90, step).tolist():
        parallel = view.project(from_degrees(middle + np.linspace(-179.99, 179.99, 181), latitude))
        ax.plot(*parallel.T, **_GRID)
        edge = parallel[parallel[:, 0].argmin()]
        ax.annotate(
            label("elevation", latitude), edge * (1.02, 1.08), ha="right", va="center", **_TEXT
        )
    for offset in np.arange(step - 180, 180, step).tolist():
        ax.plot(*view.project(from_degrees(middle + offset, _POLE_TO_POLE)).T, **_GRID)
        if offset % (2 * step) == 0 and not (is_blot and offset % (4 * step)):
            place = view.project(from_degrees(middle + offset, 2))[0]
            ax.annotate(label("azimuth", middle + offset), place, ha="center", va="bottom", **_TEXT)
    ax.plot(
        2 * np.cos(np.radians(_TURN)), np.sin(np.radians(_TURN)), color=style.FRAME, linewidth=1
    )
    contours = sphere_contours(scene)
    draw_layers(ax, view, scene, contours, scale=0.3 if is_blot else 1)
    _finish(ax, (-2.4, 6.5 if is_blot else 2.1), 2.1 if is_blot else 1.1)
    if is_blot:
        inset = ax.inset_axes((2.75, -1.75, 3.7, 3.7), transform=ax.transData)
        close = View(Azimuthal(centre, sign))
        draw_layers(inset, close, scene, contours)
        frame_close_up(inset, close, centre, radius, label, units)


def _finish(ax: Axes, across: tuple[float, float], height: float) -> None:
    ax.set(xlim=across, ylim=(-height, height), aspect="equal")
    ax.set_axis_off()
    style.add_legend(ax)


def _map_label(coords: str, units: tuple[Unit, Unit], kind: str, degrees: float) -> str:
    if kind == "elevation":
        value, letters = (90 - degrees if coords == "colat-lon" else degrees), "SN"
    else:
        value, letters = (
            (degrees % 360 if coords == "ra-dec" else 180 - (180 - degrees) % 360),
            "WE",
        )
    unit = units[kind == "elevation"]
    if coords != "lat-lon" or value in (0, 180):
        return ticks.label(value, unit)
    return ticks.label(abs(value), unit) + " " * (unit != DEGREES) + letters[int(value > 0)]


def _net_label(names: tuple[str, ...], unit: Unit, kind: str, degrees: float) -> str:
    name, value = (names[0], degrees % 360) if kind == "azimuth" else (names[1], degrees)
    return f"{name}\n{ticks.label(value, unit)}"
