"""Colours, markers, ticks and the legend that the views share."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.ticker import MaxNLocator

from steinman._base.types import Array, Mask
from steinman._base.units import CLOCK, DEGREES, RADIANS, Unit, clock_time
from steinman._plots.scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Blue and vermilion stay distinct under every common kind of colour blindness.
DATA = "#333333"
DENSITY = "#0072b2"
CENTRE = "#d55e00"
GRID = "#d4d4d4"
FRAME = "#555555"
SMALL = 8
GRID_LINE: dict[str, Any] = {"color": GRID, "linewidth": 0.6, "zorder": 1}
BARS: dict[str, Any] = {"facecolor": "#b5b5b5", "edgecolor": DATA, "linewidth": 0.4}
CENTRED: dict[str, Any] = {"ha": "center", "va": "center"}
RING: dict[str, Any] = {"color": "#999999", "linewidth": 0.6, "linestyle": ":", "zorder": 2.5}
RING_LABEL: dict[str, Any] = CENTRED | {
    "fontsize": SMALL - 1,
    "color": FRAME,
    "bbox": {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.8},
    "zorder": 4,
}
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

# Numbers of spokes, in order of preference.
_SPOKES = (12, 8, 10, 7)
# Smaller parts of π than these are easier to read as decimals.
_FINEST_PART = 6
_EXACT = 1e-12


def marker_areas(weights: Array) -> Array:
    """Areas in proportion to the weights, within limits, and smaller the more there are."""
    if not len(weights):
        return weights
    usual = np.clip(6 * _LARGEST_AREA / np.sqrt(len(weights)), 2, _LARGEST_AREA)
    return np.asarray(usual * np.clip(weights / weights.mean(), 0.15, 8))


def styled_groups(scene: Scene, scale: float) -> Iterator[tuple[Mask, dict[str, Any]]]:
    """Which points each group holds, with the keywords to scatter them by."""
    areas = scale * marker_areas(scene.weights)
    for name, label, holds in scene.parts:
        if label is None:
            colour, marker = DATA, _GROUP_MARKERS[0]
        elif label < 0:
            colour, marker = _SET_ASIDE, CROSS
        else:
            colour = _GROUPS[label % len(_GROUPS)]
            marker = _GROUP_MARKERS[label // len(_GROUPS) % len(_GROUP_MARKERS)]
        keywords = {"s": areas[holds], "c": colour, "marker": marker, "label": name}
        yield holds, keywords | {"alpha": 0.75, "zorder": 3}


def scatter_data(ax: Axes, scene: Scene, page: Array, scale: float = 1.0) -> None:
    """Draw the points of a scene, each at its place (n, 2) on the page."""
    for holds, keywords in styled_groups(scene, scale):
        ax.scatter(*page[holds].T, linewidths=0.8 if keywords["marker"] == CROSS else 0, **keywords)


def styled_contours(
    contours: list[list[Array]], scale: float
) -> Iterator[tuple[Array, dict[str, Any]]]:
    """Each line of the contours, with the keywords to plot it by."""
    for lines, mass, width in zip(contours, MASSES, CONTOUR_WIDTHS, strict=True):
        keywords = {"color": DENSITY, "linewidth": width * scale**0.5, "zorder": 4}
        for line in lines:
            yield line, {"label": f"fit: {100 * mass:g} % contour", **keywords}


def finish(ax: Axes, xlim: tuple[float, float], ylim: tuple[float, float]) -> None:
    """Set the limits and add the legend of a view that draws its own frame."""
    ax.set(xlim=xlim, ylim=ylim, aspect="equal")
    ax.set_axis_off()
    add_legend(ax)


def add_legend(ax: Axes, drop: float = 0.0, sources: Sequence[Axes] = ()) -> None:
    """A legend `drop` below the axes, with each label once, as plain text."""
    entries: dict[str, Any] = {}
    for source in sources or [ax]:
        handles, labels = source.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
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


def grid_step(unit: Unit) -> float:
    """The degrees between lines of a grid that takes in the equator and the poles."""
    return 22.5 if unit.turn % 12 and not unit.turn % 16 else 30.0


def ticks_around_turn(unit: Unit) -> list[float]:
    """The places in degrees of spokes at round numbers of the unit."""
    count = 12 if unit == RADIANS else next((n for n in _SPOKES if unit.turn % n == 0), None)
    if count is not None:
        return [360 * i / count for i in range(count)]
    values = MaxNLocator(12, steps=[1, 2, 3, 5, 10]).tick_values(0, unit.turn)
    last = unit.turn - values[1] / 2  # a later label would run into that of 0
    return [360 * value / unit.turn for value in values if value <= last]


def ticks_between(low: float, high: float, unit: Unit) -> list[float]:
    """The places in degrees of round numbers of the unit that span a range of degrees."""
    scale = unit.turn / 360
    steps = [1, 1.5, 3, 5, 10] if unit == DEGREES else [1, 2, 5, 10]
    return list(
        np.divide(MaxNLocator(10, steps=steps).tick_values(low * scale, high * scale), scale)
    )


def ticks_up_to(largest: float) -> list[float]:
    """Two to four round numbers above 0 and up to the largest."""
    values = MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3).tick_values(0, largest)
    return [value for value in values if 0 < value <= largest]


def tick_label(degrees: float, unit: Unit) -> str:
    value = degrees * (unit.turn / 360)
    if unit == CLOCK:
        return clock_time(value).removesuffix(":00")
    part = Fraction(degrees / 180).limit_denominator(_FINEST_PART)
    if unit == RADIANS and part and abs(part - degrees / 180) < _EXACT:
        factor = {1: "", -1: "-"}.get(part.numerator, part.numerator)
        return f"{factor}π/{part.denominator}".removesuffix("/1").replace("-", "−")
    if not isinstance(unit.spec, str):  # a turn of some length has no symbol to show
        return f"{value + 0.0:.7g}".replace("-", "−")
    return f"{round(value, 11) + 0.0:.14g}".replace("-", "−") + unit.symbol
