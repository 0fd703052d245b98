"""Points, contours and cones on the ordinary sphere, under any projection."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.types import Array
from steinman._plots import style
from steinman._plots.contours import around
from steinman._plots.projections import broken_at_edges
from steinman._plots.scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CONE_NODES = 721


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

    def curve(self, ax: Axes, points: Array, **look: Any) -> None:
        is_far = self._is_far(points)
        page = self.project(points)
        ax.plot(*broken_at_edges(np.where(is_far[:, None], np.nan, page)).T, **look)
        if self.far_side == "open" and is_far.any():
            look = {**look, "label": None, "linestyle": (0, (3, 2))}
            ax.plot(*np.where(is_far[:, None], page, np.nan).T, **look)

    def markers(self, ax: Axes, points: Array, areas: Array, colour: str, **look: Any) -> None:
        is_far = self._is_far(points)
        if self.far_side == "folded":
            points, is_far = np.where(is_far[:, None], -points, points), np.zeros_like(is_far)
        (x, y), label = self.project(points).T, look.pop("label")
        is_cross = look["marker"] == style.CROSS
        if not is_far.all():
            near = f"{label}, {self.sides[0]}" if is_far.any() or self.names_both else label
            look["linewidths"] = 0.8 * is_cross
            ax.scatter(x[~is_far], y[~is_far], areas[~is_far], colour, label=near, **look)
        if is_far.any():
            look |= {
                "facecolors": "white",
                "edgecolors": colour,
                "label": f"{label}, {self.sides[1]}",
            }
            look |= {"linewidths": 0.8, "marker": "X" if is_cross else look["marker"]}
            ax.scatter(x[is_far], y[is_far], areas[is_far], **look)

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
    for line, look in style.contour_looks(contours, scale):
        view.curve(ax, line, **look)
    turn = np.linspace(0, 2 * np.pi, _CONE_NODES)
    for centre, marker in zip(scene.centres, cycle(style.CENTRE_MARKERS)):
        ends, size = np.array(centre.ends), np.full(len(centre.ends), 14 * scale)
        view.markers(ax, ends, size, style.CENTRE, label=centre.name, marker=marker, zorder=6)
        if centre.angle is not None and centre.angle < np.pi:
            for end in ends:
                cone = around(end, np.full_like(turn, centre.angle), turn)
                view.curve(ax, cone, color=style.CENTRE, label="95 % confidence cone", zorder=5)
