"""Colours, marker sizes and the legend that the views share."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.collections import PathCollection

from steinman._base.types import Array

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


def add_legend(ax: Axes, drop: float = 0.0) -> None:
    """A legend `drop` below the axes, with each label once, as plain text."""
    handles, labels = ax.get_legend_handles_labels()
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
