"""The grids of decoded samples, and the spheres of codes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from mnist import SIDE

import steinman


def grids(panels: Mapping[str, Sequence[np.ndarray]]) -> Figure:
    """A panel for each title, with a line for each array of images (columns, 784)."""
    lines = len(next(iter(panels.values())))
    figure = Figure(figsize=(3.6 * len(panels), 0.4 + 0.33 * lines), layout="constrained")
    figure.get_layout_engine().set(wspace=0.1)
    for ax, (title, rows) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        picture = np.vstack([np.hstack(row.reshape(-1, SIDE, SIDE)) for row in rows])
        ax.imshow(picture, cmap="gray_r", vmin=0, vmax=1)
        ax.set_title(title)
        ax.set_axis_off()
    return figure


def spheres(codes: Mapping[int, np.ndarray]) -> Figure:
    """For each digit, equal-area maps of its codes (n, 3) under both fitted densities."""
    figure = Figure(figsize=(11, 3.7 * len(codes)), layout="constrained")
    panels = figure.subplots(len(codes), 2, squeeze=False)
    for axes, (digit, points) in zip(panels, codes.items(), strict=True):
        for ax, family in zip(axes, ("fisher-bingham", "vmf"), strict=True):
            steinman.fit(family, points).plot(ax=ax).set_title(f"Digit {digit}: {family}")
    return figure
