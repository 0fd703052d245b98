"""The torus: a flat square whose opposite sides are joined, for each pair of its angles."""

from __future__ import annotations

from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from steinman._base.types import Array
from steinman._plots import style
from steinman._plots.contours import (
    contours_of_draws,
    kernel_density,
    mass_contours,
    node_widths,
    nodes_along,
)
from steinman._plots.scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# With more angles than this, the panels of their pairs are too small to read.
MOST_ANGLES = 5
_GREEK = {"phi": "φ", "psi": "ψ", "omega": "ω"}
_GAP = 0.15


def draw_torus(ax: Axes, scene: Scene) -> None:
    """Each angle runs half a turn either way, as in a Ramachandran plot."""
    u, v = (nodes_along(each, -np.pi, np.pi) for each in _wrapped(scene.typical_points).T)
    grid = np.stack(np.meshgrid(u, v), axis=-1).reshape(-1, 2)
    log_density = scene.log_density(grid).reshape(len(v), len(u))
    contours = mass_contours(u, v, log_density, node_widths(v)[:, None] * node_widths(u))
    _panel(ax, scene, [0, 1], contours, 1.0)
    style.add_legend(ax, drop=0.12)


def draw_pairs(ax: Axes, scene: Scene) -> None:
    """The panels below the diagonal of a table of the angles."""
    rows, draws = scene.manifold.dim - 1, _wrapped(scene.many_draws)
    size, panels = 1 / rows, []
    for i, j in combinations(range(rows + 1), 2):
        panel = ax.inset_axes((i * size, 1 - j * size, size * (1 - _GAP), size * (1 - _GAP)))
        pair = draws[:, [i, j]]
        u, v = (nodes_along(each, -np.pi, np.pi) for each in pair.T)
        _panel(
            panel, scene, [i, j], contours_of_draws(u, v, kernel_density(pair, True), pair), size
        )
        panel.tick_params(labelsize=style.SMALL, labelbottom=j == rows, labelleft=i == 0)
        panel.tick_params(axis="x", labelrotation=90)
        if j < rows:
            panel.set_xlabel("")
        if i > 0:
            panel.set_ylabel("")
        panels.append(panel)
    ax.set_aspect("equal")
    ax.set_axis_off()
    style.add_legend(ax, drop=0.16, source=panels[0])


def _panel(
    ax: Axes, scene: Scene, pair: list[int], contours: list[list[Array]], scale: float
) -> None:
    unit = scene.unit
    style.scatter_data(ax, scene, _wrapped(scene.points[:, pair]) / unit.radians, scale)
    for line, keywords in style.styled_contours(contours, scale):
        ax.plot(*line.T / unit.radians, **keywords)
    degrees = np.linspace(-180, 180, 5 if scale > 0.4 else 3)
    marks, ends = degrees * unit.turn / 360, (-unit.turn / 2, unit.turn / 2)
    labels = (
        [style.tick_label(each, unit) if each else "0" for each in degrees]
        if unit.spec == "rad"
        else None
    )
    ax.set_xticks(marks, labels)
    ax.set_yticks(marks, labels)
    ax.set(xlim=ends, ylim=ends, aspect="equal")
    for k, axis in zip(pair, (ax.xaxis, ax.yaxis), strict=True):
        name = scene.name_of(k, "angle")
        text = _GREEK.get(name.lower(), name)
        if name.isalnum() or name == f"angle {k + 1}":  # other names may state their unit
            text += f" ({unit.symbol.strip()})"
        axis.set_label_text(text, parse_math=False)
    ax.grid(color=style.GRID, linewidth=0.6)
    ax.set_axisbelow(True)


def _wrapped(angles: Array) -> Array:
    return np.asarray(np.mod(angles + np.pi, 2 * np.pi) - np.pi)
