"""The simplex: ternary diagrams, or a histogram where there are only two parts."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.types import Array
from steinman._plots import style
from steinman._plots.contours import (
    contours_of_draws,
    kernel_log_density,
    nodes_along,
    without_noise,
)
from steinman._plots.scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Three triangles, with two parts in each, are as many as fit side by side.
MOST_PARTS = 6
_CORNERS = np.array([[0, 0], [1, 0], [0.5, np.sqrt(0.75)]])
_SPACING = 1.4
# Nodes stay this far inside, since a density may be infinite on the faces.
_INSIDE = 1e-12
_SHARES = (0.2, 0.4, 0.6, 0.8)
_TEXT: dict[str, Any] = {**style.CENTRED, "parse_math": False}


def draw_ternary(ax: Axes, scene: Scene) -> None:
    """Three parts; or else the parts two at a time, each time against the sum of the others."""
    d = scene.manifold._size
    pairs = [[0, 1]] if d == 3 else [[min(k, d - 2), min(k, d - 2) + 1] for k in range(0, d, 2)]
    for k, pair in enumerate(pairs):
        page = partial(_on_page, np.array([_SPACING * k, 0]))
        names = [scene.name_of(i, "part") for i in (*pair, 2)]
        _frame(ax, page, names if d == 3 else [*names[:2], "the rest"])
        style.scatter_data(ax, scene, page(scene.points[:, pair]), 1 / len(pairs))
        draws = scene.many_draws[:, pair]
        height = partial(_log_density, scene) if d == 3 else kernel_log_density(draws)
        broken = np.column_stack([draws[:, 0], draws[:, 1] / np.maximum(1 - draws[:, 0], _INSIDE)])
        broken = np.clip(broken, _INSIDE, 1 - _INSIDE)
        u, v = (nodes_along(each, _INSIDE, 1 - _INSIDE) for each in broken.T)
        contours = contours_of_draws(u, v, lambda t, f=height: f(_joined(t)), broken)  # type: ignore[misc]
        if d > 3:
            contours = without_noise(contours, draws)
        for line, keywords in style.styled_contours(contours, 1 / len(pairs)):
            ax.plot(*page(_joined(line)).T, **keywords)
    style.finish(ax, (-0.2, _SPACING * len(pairs) - 0.2), (-0.16, 0.98))


def draw_shares(ax: Axes, scene: Scene) -> None:
    """The first of two parts."""
    shares = scene.typical_points[:, 0]
    spread = np.ptp(shares) / 4
    low, high = max(0, shares.min() - spread), min(1, shares.max() + spread)
    if len(scene.points):
        bins = np.linspace(low, high, 5 + int(2.5 * len(shares) ** (1 / 3))).tolist()
        ax.hist(
            shares, bins, weights=scene.weights, density=True, label=scene.data_label, **style.BARS
        )
    if scene.groups is not None:
        style.scatter_data(ax, scene, scene.points * [1, 0])
    nodes = np.linspace(low, high, 402)[1:-1]
    density = np.exp(scene.log_density(np.column_stack([nodes, 1 - nodes])))
    density *= _to_shares(scene)
    ax.plot(nodes, density, color=style.DENSITY, label="fitted density")
    ax.set_xlabel(f"share of {scene.name_of(0, 'part')}", parse_math=False)
    ax.set_ylabel("density")
    style.add_legend(ax, drop=0.12)


def _to_shares(scene: Scene) -> float:
    """1 for a density of the first part, or √2 for one of the length along the segment."""
    draws = scene.many_draws
    low, high = np.quantile(draws[:, 0], [0.25, 0.75])
    nodes = np.unique(np.clip(draws[:1000, 0], low, high))
    density = np.exp(scene.log_density(np.column_stack([nodes, 1 - nodes])))
    return 1.0 if np.trapezoid(density, nodes) > 0.5 / 2**0.25 else float(np.sqrt(2))


def _joined(broken: Array) -> Array:
    """Two parts (k, 2), from the first and the second's share of what is left."""
    return np.column_stack([broken[:, 0], (1 - broken[:, 0]) * broken[:, 1]])


def _whole(two: Array) -> Array:
    return np.column_stack([two, np.maximum(1 - two.sum(axis=1), _INSIDE**2)])


def _log_density(scene: Scene, two: Array) -> Array:
    return scene.log_density(_whole(two))


def _on_page(offset: Array, two: Array) -> Array:
    return np.asarray(_whole(two) @ _CORNERS + offset)


def _frame(ax: Axes, page: Any, names: list[str]) -> None:
    """Each part's scale runs along the side that leads to its corner, anticlockwise."""
    corners = page(np.eye(3)[:, :2])
    ax.plot(*corners[[0, 1, 2, 0]].T, color=style.FRAME, linewidth=1)
    for k, name in enumerate(names):
        own, following, before = corners[k], corners[(k + 1) % 3], corners[k - 1]
        ax.annotate(name, own + np.array([0, 0.07 if k == 2 else -0.11]), **_TEXT)
        for share in _SHARES:
            start, end = (share * own + (1 - share) * other for other in (before, following))
            outward = (before - following) * 0.05
            ax.plot(*np.array([start + outward / 3, end]).T, **style.GRID_LINE)
            keywords = {"fontsize": style.SMALL - 1, "color": style.FRAME, **_TEXT}
            ax.annotate(f"{share:.1f}", start + outward * 1.3, **keywords)
