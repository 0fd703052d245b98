"""Colours, marker sizes and the legend that the views share."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.collections import PathCollection

from steinman._base.types import Array
from steinman._plots.scene import Part, Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Blue and vermilion stay distinct under every common kind of colour blindness.
DATA = "#333333"
DENSITY = "#0072b2"
CENTRE = "#d55e00"
GRID = "#d4d4d4"
FRAME = "#555555"
SMALL = 8
CENTRE_MARKERS = "D^sv"
_LARGEST_AREA = 22
# For groups of points: none is the blue of the contours or the vermilion of the centres.
_GROUPS = ("#009e73", "#e69f00", "#882255", "#56b4e9", "#cc79a7", "#332288", "#999933", "#000000")
_GROUP_MARKERS = "os^vP"  # a new shape whenever the colours run out
_SET_ASIDE = "#8c8c8c"
CROSS = "x"

MASSES = (0.5, 0.9, 0.99)
"""The probability inside each contour."""
CONTOUR_WIDTHS = (1.8, 1.2, 0.7)
CONTOUR_LABEL = "fit: 50, 90, 99 % contours"


def marker_areas(weights: Array) -> Array:
    """Areas in proportion to the weights, within limits, and smaller the more there are."""
    if not len(weights):
        return weights
    usual = np.clip(6 * _LARGEST_AREA / np.sqrt(len(weights)), 2, _LARGEST_AREA)
    return np.asarray(usual * np.clip(weights / weights.mean(), 0.15, 8))


def colour_of(part: Part) -> str:
    if part.label is None:
        return DATA
    return _SET_ASIDE if part.label < 0 else _GROUPS[part.label % len(_GROUPS)]


def marker_of(part: Part) -> str:
    label = part.label or 0
    return CROSS if label < 0 else _GROUP_MARKERS[label // len(_GROUPS) % len(_GROUP_MARKERS)]


def scatter_data(ax: Axes, scene: Scene, page: Array, scale: float = 1.0) -> None:
    """Draw the points of a scene, each at its place (n, 2) on the page."""
    areas = scale * marker_areas(scene.weights)
    for part in scene.parts:
        (x, y), marker = page[part.holds].T, marker_of(part)
        look: dict[str, Any] = {"marker": marker, "linewidths": 0.8 * (marker == CROSS)}
        ax.scatter(
            x, y, areas[part.holds], colour_of(part), alpha=0.75, label=part.name, zorder=3, **look
        )


def contour_looks(
    contours: list[list[Array]], scale: float
) -> Iterator[tuple[Array, dict[str, Any]]]:
    """Each line of the contours, with the keywords to plot it by."""
    for lines, width in zip(contours, CONTOUR_WIDTHS, strict=True):
        look = {"color": DENSITY, "linewidth": width * scale**0.5, "zorder": 4}
        for line in lines:
            yield line, {"label": CONTOUR_LABEL, **look}


def add_legend(ax: Axes, drop: float = 0.0, source: Axes | None = None) -> None:
    """A legend `drop` below the axes, with each label once, as plain text."""
    handles, labels = (source or ax).get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    legend = ax.legend(
        entries.values(),
        entries.keys(),
        loc="upper center",
        bbox_to_anchor=(0.5, -drop),
        ncols=3,
        frameon=False,
        fontsize=SMALL,
    )
    for handle in legend.legend_handles:
        if isinstance(handle, PathCollection):
            handle.set_sizes([_LARGEST_AREA])
    for text in legend.get_texts():
        text.set_parse_math(False)
