"""Angles: a rose diagram on the circle, and a flat square for each pair of those of a torus."""

from __future__ import annotations

from itertools import combinations, cycle
from typing import TYPE_CHECKING

import numpy as np

from steinman._base.angles import COMPONENTS
from steinman._base.types import Array
from steinman._base.units import MONTH_NAMES, MONTHS, YEAR, Unit, as_unit
from steinman._files.tables.headers import Header
from steinman._plots import style
from steinman._plots.contours import (
    contours_of_draws,
    kernel_log_density,
    mass_contours,
    node_widths,
    nodes_along,
    without_noise,
)
from steinman._plots.scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PETALS = (12, 18, 24, 36, 72, 120, 180, 360)  # each divides the circle into whole degrees
_NODES = 1441
# Angles are often recorded in this many classes. Up to 36, each class is a petal.
_CLASSES = (4, 6, 7, 8, 12, 16, 18, 20, 24, 32, 36, 48, 72, 120, 180, 360)
_FEW_CLASSES = 36
# One or two values lie on a coarse grid by chance.
_LEAST_CLASSES = 3
# The share of a class by which rounding, as of radians to two decimals, may move its middle.
_OFF_MIDDLE = 0.03
_ON_EDGE = 1e-10
# The labels of the rings run into each other along a radius whose sine is less than this.
_STEEP = 0.7
# Day 1 is noon of 1 January.
_MONTH_EDGES = YEAR.radians * np.cumsum([0.5, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_FIVE_DAY_EDGES = YEAR.radians * np.arange(0.5, 366, 5)

# With more angles than this, the panels of their pairs are too small to read.
MOST_ANGLES = 5
_GREEK = {"phi": "φ", "psi": "ψ", "omega": "ω"}
_GAP = 0.15


def draw_rose(ax: Axes, scene: Scene, is_compass: bool) -> None:
    """Angles go anticlockwise from the right, or clockwise from the top as bearings and times do.

    Axes that were fitted by their doubled angles are drawn at their own, and at both ends.
    """
    unit, folds = as_unit(scene.unit.spec), 2 if scene.unit.is_doubled else 1
    months = _month_places(scene)
    is_clockwise = is_compass or unit.is_time or months is not None

    def page(angles: Array, radii: Array | float) -> Array:
        xy: Array = radii * np.array([np.cos(angles), np.sin(angles)])
        return xy[::-1] if is_clockwise else xy

    def angles_of(points: Array) -> Array:
        fitted = points[:, 0] if points.shape[1] == 1 else np.arctan2(points[:, 1], points[:, 0])
        return fitted / folds

    def at_ends(angles: Array) -> Array:
        return np.concatenate([angles + end * np.pi for end in range(folds)])

    def density_at(angles: Array) -> Array:
        on_circle = np.column_stack([np.cos(folds * angles), np.sin(folds * angles)])
        points = angles[:, None] if scene.points.shape[1] == 1 else on_circle
        return np.exp(scene.log_density(points))

    turn = np.linspace(0, 2 * np.pi, _NODES)
    half = angles_of(scene.typical_points) % np.pi  # a sharp peak may fall between the others
    nodes = np.unique(np.concatenate([turn, half, half + np.pi]))
    density = density_at(nodes)
    is_axial = np.allclose(density, density_at((nodes + np.pi) % (2 * np.pi)))
    is_axial &= folds > 1 or not np.allclose(density, density[0])  # a uniform fit shows no axes
    angles = angles_of(scene.points)
    edges, heights = _histogram(angles, scene.weights, density.max(), is_axial, unit)
    top = max(density.max(), heights.max())

    def radius(height: Array | float) -> Array:
        return np.asarray(0.95 * np.sqrt(height / top))

    ax.plot(*page(turn, 1.0), color=style.FRAME, linewidth=1)
    spokes = np.radians(style.ticks_around_turn(unit)) if months is None else months[0]
    for spoke in spokes:
        ax.plot(*page(np.array([spoke, spoke]), np.array([0.0, 1.0])), **style.GRID_LINE)
    names = [style.tick_label(d, unit) for d in style.ticks_around_turn(unit)]
    places, names = (spokes, names) if months is None else (months[1], list(MONTH_NAMES))
    for name, place in zip(names, page(places, 1.17).T, strict=True):
        ax.annotate(name, tuple(place), **style.CENTRED, fontsize=style.SMALL)
    remark = f", as '{COMPONENTS[scene.coords].preposition}'" if scene.coords in COMPONENTS else ""
    remark = ", at both ends" if is_axial else remark
    for k in np.flatnonzero(heights):
        arc = page(np.linspace(edges[k], edges[k + 1], 12), radius(heights[k]))
        petal = np.column_stack([np.zeros(2), arc])
        ax.fill(*petal, label=scene.data_label + remark, zorder=2, **style.BARS)
    if scene.groups is not None:  # petals pool the groups, so each point is shown on the rim too
        for end in range(folds):
            style.scatter_data(ax, scene, page(angles + end * np.pi, 1.0).T)
    ax.plot(*page(nodes, radius(density)), color=style.DENSITY, label="fitted density", zorder=3)

    # The scale of frequencies. An axis counts in full in the petals at both of its ends.
    width = 2 * np.pi / len(heights)
    percent = 100 * width * (2 if is_axial else 1)
    is_steep = np.abs(page(nodes, 1.0)[1]) > _STEEP
    emptiest = nodes[is_steep][[np.argmin(density[is_steep])]]
    is_month = months is not None and len(heights) == len(MONTH_NAMES)
    label = "% per month" if is_month else f"% per {width / unit.radians:.3g}{unit.symbol}"
    for share in style.ticks_up_to(top * percent):
        ring = radius(share / percent)
        ax.plot(*page(turn, ring), label=label, **style.RING)
        ax.annotate(f"{share:g} %", tuple(page(emptiest, ring)[:, 0]), **style.RING_LABEL)

    for centre, marker in zip(scene.centres, cycle(style.CENTRE_MARKERS)):
        middles = at_ends(angles_of(np.array(centre.ends)))
        x, y = page(middles, 1.0)
        ax.scatter(x, y, 24, style.CENTRE, marker=marker, label=centre.name, zorder=5)
        if centre.angle is None:
            continue
        for middle in middles:
            arc = page(middle + np.linspace(-1, 1, 90) * min(centre.angle, np.pi) / folds, 1.05)
            ax.plot(
                *arc,
                color=style.CENTRE,
                linewidth=2.5,
                solid_capstyle="butt",
                label="95 % confidence arc",
            )
    style.finish(ax, (-1.3, 1.3), (-1.3, 1.3))


def _month_places(scene: Scene) -> tuple[Array, Array] | None:
    """The angles at which the months start, and their middles; None if the circle is no year."""
    if scene.unit == YEAR:
        return _MONTH_EDGES[:-1], (_MONTH_EDGES[:-1] + _MONTH_EDGES[1:]) / 2
    if scene.unit == MONTHS and any(Header.parse(name).cycle == MONTHS for name in scene.names):
        middles = np.arange(1, 13) * MONTHS.radians
        return middles - MONTHS.radians / 2, middles
    return None


def _histogram(
    angles: Array, weights: Array, peak: float, is_axial: bool, unit: Unit
) -> tuple[Array, Array]:
    """The edges of the petals and the density in each: narrower for more data or a sharper peak."""
    wanted = 2 * len(angles) ** (1 / 3) * max(1.0, np.pi * peak)
    if is_axial:
        angles, weights = np.concatenate([angles, angles + np.pi]), np.tile(weights, 2)
    classes, start = _classes(angles)
    if classes and classes <= _FEW_CLASSES:
        count = classes
    else:  # each petal takes the same number of classes
        counts = [count for count in _PETALS if classes % count == 0]
        count = next((count for count in counts if count >= wanted), counts[-1])
    edges = start + np.linspace(0, 2 * np.pi, count + 1)
    if unit == YEAR:  # months have one middle in a common year and another in a leap year
        is_coarse = count <= _FEW_CLASSES or len(np.unique(angles)) <= 2 * len(MONTH_NAMES)
        edges = _MONTH_EDGES if is_coarse else _FIVE_DAY_EDGES
    if not len(angles):
        return edges, np.zeros(len(edges) - 1)
    # The nudge keeps readings such as 30° exactly on an edge from falling to either side of it.
    turned = edges[0] + (angles - edges[0] + _ON_EDGE) % (2 * np.pi)
    totals = np.histogram(turned, edges, weights=weights)[0]
    return edges, totals / (weights.sum() * np.diff(edges))


def _classes(angles: Array) -> tuple[int, float]:
    """The number of equal classes whose middles the angles are, and where the first one starts.

    Both are 0 for angles that were not recorded in classes.
    """
    if len(np.unique(np.round(angles, 9))) >= _LEAST_CLASSES:
        for count in _CLASSES:
            width = 2 * np.pi / count
            for start in (-width / 2, 0.0):
                if (np.abs((angles - start) / width % 1 - 0.5) < _OFF_MIDDLE).all():
                    return count, start
    return 0, 0.0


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
        contours = contours_of_draws(u, v, kernel_log_density(pair, True), pair)
        _panel(panel, scene, [i, j], without_noise(contours, pair, True), size)
        panel.tick_params(labelsize=style.SMALL, labelbottom=j == rows, labelleft=i == 0)
        panel.tick_params(axis="x", labelrotation=90)
        if j < rows:
            panel.set_xlabel("")
        if i > 0:
            panel.set_ylabel("")
        panels.append(panel)
    ax.set_aspect("equal")
    ax.set_axis_off()
    style.add_legend(ax, drop=0.16, sources=panels)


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
