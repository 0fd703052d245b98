"""The angles or the coordinates of points against a covariate, with the fitted curves."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.angles import ANGLES, to_angles
from steinman._base.types import Array
from steinman._base.units import Unit
from steinman._geometry.manifold import Manifold
from steinman._plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_POINTS = 10_000
# More curves than this hide one another.
_MOST_CURVES = 9
# These angles have ends, and do not come round again.
_VERTICAL = ("lat", "colat", "inc", "plunge", "dip")
_BARS: dict[str, Any] = {"linestyle": "", "marker": "_", "markersize": 24, "markeredgewidth": 2}


@dataclass(frozen=True, eq=False)
class Curves:
    """`points` (n, D) at `places` (n,) of a covariate, and `fitted` points (g, D) on a `grid` (g,).

    With `levels`, the places are their numbers. `names` are those of the points' columns.
    """

    title: str
    name: str
    levels: tuple[str, ...] | None
    places: Array
    points: Array
    weights: Array
    grid: Array
    fitted: Array
    fit_label: str
    manifold: Manifold
    names: tuple[str, ...]
    coords: str
    unit: Unit


def draw_curves(ax: Axes, scene: Curves) -> None:
    names, data, fitted = _series(scene)
    areas = style.marker_areas(scene.weights)
    line = _BARS if scene.levels else {}
    for k, name in enumerate(names[:_MOST_CURVES]):
        dots, curve = (style.DATA, style.DENSITY) if len(names) == 1 else (f"C{k}", f"C{k}")
        label = "data" if len(names) == 1 else name
        ax.scatter(scene.places, data[:, k], areas, dots, alpha=0.6, linewidths=0, label=label)
        ax.plot(scene.grid, fitted[:, k], color=curve, zorder=3, **line)
    ax.plot([], [], color=style.DENSITY if len(names) == 1 else style.FRAME, label=scene.fit_label)
    if scene.levels:
        ax.set_xticks(scene.grid, scene.levels, parse_math=False, usetex=False)
        ax.set_xlim(-0.5, len(scene.levels) - 0.5)
    ax.set_xlabel(scene.name, parse_math=False, usetex=False)
    if scene.coords in ANGLES:
        ax.set_ylabel(" and ".join(names))
    else:
        ax.set_ylabel(
            f"first {_MOST_CURVES} coordinates" if names[_MOST_CURVES:] else "coordinates"
        )
    style.add_legend(ax, drop=0.12)


def _series(scene: Curves) -> tuple[list[str], Array, Array]:
    """The name of each series, and its values (n, k) in the data and (g, k) in the fit."""
    if scene.coords not in ANGLES:
        size = scene.points.shape[1]
        names = scene.names if len(scene.names) == size else [f"x{k}" for k in range(size)]
        return list(names), scene.points, scene.fitted
    roles, names = ANGLES[scene.coords], []
    data, fitted = (to_angles(points, scene.coords) for points in (scene.points, scene.fitted))
    for k, role in enumerate(roles):
        if role not in _VERTICAL:  # the curve is unbroken, and each row within half a turn of it
            unbroken = np.unwrap(fitted[:, k])
            turns = round(np.median(unbroken - fitted[:, k]) / math.tau)
            fitted[:, k] = unbroken - math.tau * turns
            beside = np.interp(scene.places, scene.grid, fitted[:, k])
            data[:, k] = beside + (data[:, k] - beside + math.pi) % math.tau - math.pi
        unit = scene.unit.of(role)
        data[:, k], fitted[:, k] = data[:, k] / unit.radians, fitted[:, k] / unit.radians
        names.append(f"{role}, in {unit.noun}")
    return names, data, fitted
