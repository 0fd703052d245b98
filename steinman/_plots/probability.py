"""Any manifold: the log-density of the data against what the fit says it should be."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import betaincinv

from steinman._base.errors import InputError
from steinman._plots import style
from steinman._plots.scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_probability_plot(ax: Axes, scene: Scene) -> None:
    """A quantile plot. Points below the line on the left are outliers."""
    if not len(scene.points):
        raise InputError("A probability plot needs the data, and this fit holds none; pass X.")
    observed, simulated = scene.log_density(scene.points), scene.log_density(scene.draws)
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
