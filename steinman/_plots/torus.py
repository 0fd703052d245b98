"""The torus: a flat square whose opposite sides are joined."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from steinman._plots import style
from steinman._plots.contours import mass_contours, node_widths
from steinman._plots.scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NODES = 241


def draw_torus(ax: Axes, scene: Scene) -> None:
    """Each angle runs half a turn either way, as in a Ramachandran plot."""
    unit = scene.unit
    nodes = np.linspace(-np.pi, np.pi, _NODES)
    grid = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    log_density = scene.log_density(grid).reshape(_NODES, _NODES)
    areas = node_widths(nodes)[:, None] * node_widths(nodes)
    style.scatter_data(ax, scene, (np.mod(scene.points + np.pi, 2 * np.pi) - np.pi) / unit.radians)
    contours = mass_contours(nodes, nodes, log_density, areas)
    for lines, width in zip(contours, style.CONTOUR_WIDTHS, strict=True):
        for line in lines:
            ax.plot(
                *line.T / unit.radians,
                color=style.DENSITY,
                linewidth=width,
                label=style.CONTOUR_LABEL,
                zorder=4,
            )
    marks, ends = np.linspace(-0.5, 0.5, 5) * unit.turn, (-unit.turn / 2, unit.turn / 2)
    ax.set(xlim=ends, ylim=ends, xticks=marks, yticks=marks, aspect="equal")
    symbol = unit.symbol.strip()
    ax.set(xlabel=f"first angle ({symbol})", ylabel=f"second angle ({symbol})")
    ax.grid(color=style.GRID, linewidth=0.6)
    ax.set_axisbelow(True)
    style.add_legend(ax, drop=0.12)
