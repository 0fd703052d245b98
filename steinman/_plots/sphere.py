"""The ordinary sphere, as an equal-area net or a map; and rotations, as pole figures."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.angles import ANGLES, PLANES
from steinman._base.types import Array
from steinman._base.units import DEGREES, Unit
from steinman._plots import style
from steinman._plots.contours import kernel_density, sphere_contours
from steinman._plots.projections import (
    Azimuthal,
    Hammer,
    View,
    bounding_cap,
    draw_layers,
    frame_close_up,
    from_degrees,
    net,
)
from steinman._plots.scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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


def draw_net(ax: Axes, scene: Scene, coords: str) -> None:
    """Lower hemisphere. Palaeomagnetic directions keep their polarity; axes are folded down."""
    points = scene.typical_points
    is_axial = np.allclose(scene.log_density(points), scene.log_density(-points))
    view = View(net, "folded" if is_axial and coords != "dec-inc" else "open")
    unit = scene.unit.of("dec")
    step = style.grid_step(unit)
    _draw_net_grid(ax, net, step)
    for declination in np.arange(0, 360, step).tolist():
        name = {0: "N", 90: "E", 180: "S", 270: "W"}.get(
            declination, style.tick_label(declination, unit)
        )
        distance = 1.09 if unit == DEGREES or len(name) == 1 else 1.16  # room for a longer label
        ax.annotate(name, distance * net(from_degrees(declination, 0))[0], **style.CENTRED, **_TEXT)
    contours = sphere_contours(scene)
    centre, radius = bounding_cap(
        points * np.sign(points[:, 2:]) if view.far_side == "folded" else points
    )
    is_tight = radius < min(_TIGHT_ON_NET, abs(np.arcsin(centre[2])))
    draw_layers(ax, view, scene, contours, scale=0.4 if is_tight else 1)
    style.finish(ax, (-1.2, 3.9 if is_tight else 1.2), (-1.2, 1.2))
    if is_tight:
        inset = ax.inset_axes((1.85, -0.85, 2.0, 2.0), transform=ax.transData)
        draw_layers(inset, view, scene, contours)
        names = ANGLES["trend-plunge" if coords in PLANES else coords]
        frame_close_up(inset, view, centre, radius, partial(_net_label, names, unit), (unit, unit))


def _draw_net_grid(ax: Axes, project: Callable[[Array], Array], step: float) -> None:
    """Rings and spokes every `step` degrees, and the rim."""
    for elevation in np.arange(step, 90, step):
        ax.plot(*project(from_degrees(_TURN, elevation)).T, **style.GRID_LINE)
    for azimuth in np.arange(0, 360, step):
        ax.plot(*project(from_degrees(azimuth, np.array([0, 90]))).T, **style.GRID_LINE)
    ax.plot(*project(from_degrees(_TURN, 0)).T, color=style.FRAME, linewidth=1)


def draw_map(ax: Axes, scene: Scene, coords: str) -> None:
    """Hammer's projection, turned to face the data. The sky has east on the left, as seen."""
    centre, radius = bounding_cap(scene.typical_points)
    longitude = np.degrees(np.arctan2(centre[1], centre[0]))
    has_side = np.linalg.norm(scene.typical_points.mean(axis=0)) > _NO_SIDE
    units = scene.unit.of("ra" if coords == "ra-dec" else "lon"), scene.unit.of("lat")
    step = style.grid_step(units[1])
    usual = 180.0 if coords == "ra-dec" else 0.0
    middle = step * round(longitude / step) if has_side else usual
    sign = -1.0 if coords == "ra-dec" else 1.0
    view, label = View(Hammer(middle, sign)), partial(_map_label, coords, units)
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
    draw_layers(ax, view, scene, contours, scale=0.3 if is_tight else 1)
    right, top = (6.5, 2.1) if is_tight else (2.1, 1.1)
    style.finish(ax, (-2.4, right), (-top, top))
    if is_tight:
        inset = ax.inset_axes((2.75, -1.75, 3.7, 3.7), transform=ax.transData)
        close = View(Azimuthal(centre, sign))
        draw_layers(inset, close, scene, contours)
        frame_close_up(inset, close, centre, radius, label, units)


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
        poles = scene.on_sphere(scene.points[:, k::3], draws, partial(_log, kernel_density(draws)))
        contours = sphere_contours(poles)
        _frame_pole_figure(ax, page, f"the body's {axis} axis")
        draw_layers(ax, View(page, "open", ("z > 0", "z < 0"), True), poles, contours, scale=0.5)
        centre, radius = bounding_cap(np.vstack([poles.points, draws[: len(poles.points) + 1]]))
        if radius < _TIGHT_OF_POLES:
            inset = ax.inset_axes((_SPACING * k - 0.8, -3.2, 1.8, 1.8), transform=ax.transData)
            close, bottom = View(Azimuthal(centre, 1.0)), -3.6
            draw_layers(inset, close, poles, contours, scale=0.5)
            label = lambda _, degrees: style.tick_label(degrees, DEGREES)  # noqa: E731
            frame_close_up(inset, close, centre, radius, label, (DEGREES, DEGREES))
    style.finish(ax, (-1.3, 2 * _SPACING + 1.3), (bottom, 1.6))


def _log(density: Any, points: Array) -> Array:
    return np.asarray(np.log(density(points) + np.finfo(float).tiny))


def _on_page(offset: float, points: Array) -> Array:
    return np.asarray(net(points)[:, ::-1] + np.array([offset, 0]))


def _frame_pole_figure(ax: Axes, page: Any, title: str) -> None:
    _draw_net_grid(ax, page, 30)
    middle = page(np.eye(3)[2:])[0]
    for name, step in (("x", (1.14, 0)), ("y", (0, 1.14))):
        ax.annotate(name, middle + step, fontsize=style.SMALL, color=style.FRAME, **style.CENTRED)
    ax.annotate(title, middle + np.array([0, 1.4]), **style.CENTRED)
