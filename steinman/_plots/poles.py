"""Rotations: pole figures, which show where each of the three axes is carried."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.types import Array
from steinman._base.units import DEGREES
from steinman._plots import style, ticks
from steinman._plots.close_up import cluster, frame_close_up
from steinman._plots.contours import sphere_contours
from steinman._plots.layers import View, draw_layers
from steinman._plots.margins import smoothed
from steinman._plots.projections import Azimuthal, from_degrees, net
from steinman._plots.scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PITCH = 2.7
# Poles within this angle of their middle make a blot, and get a close-up.
_BLOT = np.radians(12)
_TURN = np.linspace(0, 360, 361)
_GRID: dict[str, Any] = {"color": style.GRID, "linewidth": 0.6, "zorder": 1}
_TEXT: dict[str, Any] = {"ha": "center", "va": "center"}


def draw_pole_figures(ax: Axes, scene: Scene) -> None:
    """Equal-area nets, seen from +z. Poles below the plane have open symbols and dashes."""
    bottom = -1.2
    for k, axis in enumerate("xyz"):
        page = partial(_on_page, _PITCH * k)
        draws = scene.many_draws[:, k::3]
        poles = scene.on_sphere(scene.points[:, k::3], draws, partial(_log, smoothed(draws)))
        contours = sphere_contours(poles)
        _frame(ax, page, f"the body's {axis} axis")
        draw_layers(ax, View(page, "open", ("z > 0", "z < 0"), True), poles, contours, scale=0.5)
        centre, radius = cluster(np.vstack([poles.points, draws[: len(poles.points) + 1]]))
        if radius < _BLOT:
            inset = ax.inset_axes((_PITCH * k - 0.8, -3.2, 1.8, 1.8), transform=ax.transData)
            close, bottom = View(Azimuthal(centre, 1.0)), -3.6
            draw_layers(inset, close, poles, contours, scale=0.5)
            label = lambda _, degrees: ticks.label(degrees, DEGREES)  # noqa: E731
            frame_close_up(inset, close, centre, radius, label, (DEGREES, DEGREES))
    ax.set(xlim=(-1.3, 2 * _PITCH + 1.3), ylim=(bottom, 1.6), aspect="equal")
    ax.set_axis_off()
    style.add_legend(ax)


def _log(density: Any, points: Array) -> Array:
    return np.asarray(np.log(density(points) + np.finfo(float).tiny))


def _on_page(offset: float, points: Array) -> Array:
    return np.asarray(net(points)[:, ::-1] + np.array([offset, 0]))


def _frame(ax: Axes, page: Any, title: str) -> None:
    for elevation in (30, 60):
        ax.plot(*page(from_degrees(_TURN, elevation)).T, **_GRID)
    for azimuth in range(0, 360, 30):
        ax.plot(*page(from_degrees(azimuth, np.array([0, 90]))).T, **_GRID)
    ax.plot(*page(from_degrees(_TURN, 0)).T, color=style.FRAME, linewidth=1)
    middle = page(np.eye(3)[2:])[0]
    for name, step in (("x", (1.14, 0)), ("y", (0, 1.14))):
        ax.annotate(name, middle + step, fontsize=style.SMALL, color=style.FRAME, **_TEXT)
    ax.annotate(title, middle + np.array([0, 1.4]), **_TEXT)
