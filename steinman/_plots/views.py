"""Chooses the picture of a scene, and saves several as the panels of one file."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from scipy.special import betaincinv

from steinman._base.angles import ANGLES, CLOCKWISE, GEOLOGICAL, check_system
from steinman._base.errors import InputError
from steinman._geometry.manifold import kind_of
from steinman._plots import style
from steinman._plots.angles import MOST_ANGLES, draw_pairs, draw_rose, draw_torus
from steinman._plots.curves import Curves, draw_curves
from steinman._plots.network import GraphScene, draw_network
from steinman._plots.scene import Scene
from steinman._plots.simplex import MOST_PARTS, draw_shares, draw_ternary
from steinman._plots.sphere import draw_map, draw_net, draw_pole_figures

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PANEL_INCHES = (7.5, 5.0)

# More panels than this are too small to read on one page.
_MAX_PANELS = 36
_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff", "webp")
_DOTS_PER_INCH = 150
# Keeps a panel's title apart from the legend of the one above.
_GAP_INCHES = 0.2
_LONGEST_TITLE = 60


def draw(scene: Scene | Curves | GraphScene, ax: Axes | None = None) -> Axes:
    """Draw a scene in the view that suits its manifold and its coordinates."""
    if isinstance(scene, GraphScene):
        ax = _plain_axes(ax)
        draw_network(ax, scene)
        return ax
    space, coords = scene.manifold._unrestricted, scene.coords
    kind = kind_of(scene.manifold)
    sphere_dimension = space.dim if kind == "sphere" else None
    torus_dimension = space.dim if kind == "torus" else None
    if check_system(coords) in ANGLES and len(ANGLES[coords]) != sphere_dimension:
        raise InputError(f"Points of {scene.manifold!r} cannot be drawn with coords={coords!r}.")
    ax = _plain_axes(ax)
    if isinstance(scene, Curves):
        draw_curves(ax, scene)
    elif sphere_dimension == 2:
        (draw_net if coords in GEOLOGICAL else draw_map)(ax, scene, coords)
    elif 1 in (sphere_dimension, torus_dimension):
        draw_rose(ax, scene, is_compass=coords in CLOCKWISE)
    elif torus_dimension == 2:
        draw_torus(ax, scene)
    elif torus_dimension and torus_dimension <= MOST_ANGLES:
        draw_pairs(ax, scene)
    elif kind == "rotations":
        draw_pole_figures(ax, scene)
    elif kind == "simplex" and space._size <= MOST_PARTS:
        (draw_shares if space._size == 2 else draw_ternary)(ax, scene)
    else:
        _draw_probability_plot(ax, scene)
    ax.set_title(scene.title, parse_math=False)
    return ax


def _plain_axes(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(figsize=_PANEL_INCHES, layout="constrained")[1]
    if ax.name != "rectilinear":  # each view does its own projection
        ax.set_axis_off()
        return ax.inset_axes((0, 0, 1, 1))
    return ax


def _draw_probability_plot(ax: Axes, scene: Scene) -> None:
    """A quantile plot of the log-density, which suits any manifold.

    Points below the line on the left are outliers.
    """
    if not len(scene.points):
        raise InputError("A probability plot needs the data, and this fit holds none; pass X.")
    observed, simulated = scene.log_density(scene.points), scene.log_density_of_draws()
    order = np.argsort(observed)
    weights = scene.weights[order]
    positions = (np.cumsum(weights) - weights / 2) / weights.sum()
    expected = np.quantile(simulated, positions)

    # The fit's probability below the k-th of n points is Beta(k, n + 1 − k).
    n = weights.sum() ** 2 / (weights @ weights) if scene.is_thinned else weights.sum()
    ranks = n * positions + 0.5
    low, high = (
        np.quantile(simulated, betaincinv(ranks, n + 1 - ranks, p)) for p in (0.025, 0.975)
    )
    ax.fill_between(
        expected,
        low,
        high,
        color=style.DENSITY,
        alpha=0.2,
        linewidth=0,
        label="95 % pointwise band",
    )
    ax.plot(expected, expected, color=style.DENSITY, linewidth=1.2, label="perfect fit")
    style.scatter_data(ax, scene, np.column_stack([expected[np.argsort(order)], observed]))
    ax.set(xlabel="log-density expected under the fit", ylabel="log-density of the data")
    style.add_legend(ax, drop=0.12)


def check_request(path: str, panels: int) -> None:
    """Refuse, before any fit is made, a picture that could not be saved."""
    if Path(path).suffix[1:].lower() not in _FORMATS:
        raise InputError(
            f"The name of a plot must end in one of .{', .'.join(_FORMATS)}: {path!r}."
        )
    if not Path(path).parent.is_dir():
        raise InputError(f"Cannot write {path!r}: its folder does not exist.")
    if panels > _MAX_PANELS:
        raise InputError(
            f"A plot holds at most {_MAX_PANELS} groups, and there are {panels}; "
            "choose some with --where."
        )


def save(path: str, scenes: Mapping[str, Scene]) -> None:
    across = math.ceil(math.sqrt(len(scenes)))
    down = math.ceil(len(scenes) / across)
    size = (_PANEL_INCHES[0] * across, _PANEL_INCHES[1] * down)
    figure = Figure(size, layout=ConstrainedLayoutEngine(h_pad=_GAP_INCHES))
    for panel, (label, scene) in enumerate(scenes.items(), 1):
        ax = draw(scene, figure.add_subplot(down, across, panel))
        if label:
            text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in label[:_LONGEST_TITLE])
            ax.set_title(f"{text}: {ax.get_title()}", parse_math=False, usetex=False)
    figure.savefig(path, dpi=_DOTS_PER_INCH, bbox_inches="tight")
