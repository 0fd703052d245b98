"""The picture of a network: the matrix of its strengths, beside its graph."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.collections import LineCollection

from steinman._base.types import Array, Index
from steinman._plots import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More names than these run into each other, along the matrix and around the graph.
_MOST_TICKS, _MOST_NAMES = 24, 72
_LONGEST_NAME = 10
# Edges above this quantile look alike, or else a few strong ones would leave the rest too faint.
_SATURATED = 0.95
_TEXT: dict[str, Any] = {"fontsize": style.SMALL - 2, "parse_math": False, "usetex": False}


class GraphScene(NamedTuple):
    """The strengths (d, d) of all pairs, and the ends `i` and `j` of the edges to draw."""

    names: Sequence[str]
    strengths: Array
    i: Index
    j: Index
    title: str


def draw_network(ax: Axes, scene: GraphScene) -> None:
    names = [_shortened(name) for name in scene.names]
    drawn = scene.strengths[scene.i, scene.j]
    top = float(np.quantile(drawn, _SATURATED, method="higher") if len(drawn) else 0)
    top = top or scene.strengths.max() or 1
    ax.set_axis_off()
    ax.set_title(scene.title, parse_math=False)
    _draw_matrix(ax.inset_axes((0.05, 0.2, 0.41, 0.78)), scene.strengths, names, top)
    _draw_graph(ax.inset_axes((0.48, 0.08, 0.52, 0.92)), scene, names, np.minimum(drawn / top, 1))


def _shortened(name: str) -> str:
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in name)
    half = _LONGEST_NAME // 2
    return text if len(text) <= _LONGEST_NAME + 1 else f"{text[:half]}…{text[-half:]}"


def _draw_matrix(ax: Axes, strengths: Array, names: Sequence[str], top: float) -> None:
    image = ax.imshow(strengths, cmap="Blues", vmin=0, vmax=top)
    ticks = range(0, len(names), math.ceil(len(names) / _MOST_TICKS))
    ax.set_xticks(ticks, [names[k] for k in ticks], rotation=90, **_TEXT)
    ax.set_yticks(ticks, [names[k] for k in ticks], **_TEXT)
    below, extend = (
        ax.inset_axes((0, -0.27, 1, 0.04)),
        "max" if strengths.max() > top else "neither",
    )
    bar = ax.figure.colorbar(image, below, orientation="horizontal", extend=extend)
    bar.set_label("strength", fontsize=style.SMALL)
    bar.ax.tick_params(labelsize=style.SMALL - 1)


def _draw_graph(ax: Axes, scene: GraphScene, names: Sequence[str], shares: Array) -> None:
    """The nodes go clockwise around a circle, and stronger edges are wider and darker."""
    angles = math.pi / 2 - math.tau * np.arange(len(names)) / len(names)
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    if len(shares):
        ends = list(np.stack([places[scene.i], places[scene.j]], axis=1))
        widths = (0.2 + 2 * shares) * min(1, math.sqrt(_MOST_NAMES / len(shares)))
        lines = LineCollection(ends, linewidths=widths, colors=style.DENSITY)
        lines.set_alpha(0.2 + 0.8 * shares)  # type: ignore[arg-type]
        ax.add_collection(lines)
    area = min(30, 600 / len(names))
    ax.scatter(places[:, 0], places[:, 1], s=area, c=style.DATA, linewidths=0, zorder=3)
    for k in range(0, len(names), math.ceil(len(names) / _MOST_NAMES)):
        is_left = 2 * k > len(names)
        ax.text(
            1.06 * places[k, 0],
            1.06 * places[k, 1],
            names[k],
            rotation=math.degrees(angles[k]) + (180 if is_left else 0),
            rotation_mode="anchor",
            ha="right" if is_left else "left",
            va="center",
            **_TEXT,
        )
    ax.set(xlim=(-1.35, 1.35), ylim=(-1.35, 1.35), aspect="equal")
    ax.set_axis_off()
