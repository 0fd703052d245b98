"""Draw the variance of the Stein estimator of κ, and the densities of Table 1."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from . import tables
from .variance import ROWS, Simulated, cramer_rao, simulate_variances, stein_variance

DIMENSIONS = (2, 3, 5, 10, 20)
SIMULATED_KAPPA_OVER_D = (0.4, 0.8, 1.5, 4)
_KAPPA = np.geomspace(0.1, 200, 400)


def variance_figure(simulated: list[Simulated]) -> Figure:
    figure = Figure(figsize=(10, 3.9), layout="constrained")
    left, right = figure.subplots(1, 2)
    for index, d in enumerate(sorted({point.d for point in simulated})):
        color, own = f"C{index}", [point for point in simulated if point.d == d]
        limit, bound = stein_variance(d, _KAPPA), cramer_rao(d, _KAPPA)
        left.loglog(_KAPPA, limit, color, linewidth=1)
        left.loglog(_KAPPA, bound, color, linestyle=":")
        right.semilogx(_KAPPA, limit / bound, color, linewidth=1, label=f"d = {d}")
        for ax, cells in (left, [p.variance for p in own]), (right, [p.ratio for p in own]):
            means, errors = [c.mean for c in cells], [2 * c.standard_error for c in cells]
            ax.errorbar([p.kappa for p in own], means, errors, fmt=".", color=color)
    left.set(xlabel="κ", ylabel="n·Var", title="Stein (solid) and the Cramér-Rao bound (dotted)")
    left.set(xlim=(0.3, 100), ylim=(1.5, 3000))
    right.set(xlabel="κ", ylabel="ratio of variances", title="Stein over the bound")
    right.legend(frameon=False)
    return figure


def density_figure() -> Figure:
    """Each true density, as a share of its highest value, on an equal-area map."""
    lon, lat = np.meshgrid(np.linspace(-np.pi, np.pi, 241), np.linspace(-np.pi, np.pi, 121) / 2)
    points = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    figure = Figure(figsize=(11, 3), layout="constrained")
    axes = figure.subplots(2, 5, subplot_kw={"projection": "hammer"})
    for ax, row in zip(axes.flat, tables.fisher_bingham().rows, strict=True):
        density = row.experiment.truth.pdf(points)
        bands = ax.contourf(lon, lat, density / density.max(), np.linspace(0, 1, 11), cmap="Blues")
        ax.set_longitude_grid(90)
        ax.set_latitude_grid(45)
        ax.grid(linewidth=0.4)
        ax.set(title=f"case {row.label}", xticklabels=[], yticklabels=[])
    figure.colorbar(bands, ax=axes, label="density over its maximum", shrink=0.8, pad=0.02)
    return figure


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper.plots", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(), help="the folder for the pictures")
    parser.add_argument("--repetitions", type=int, default=10_000, help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, help="default: %(default)s")
    parser.add_argument("--workers", type=int, help="processes; default: one for each core")
    args = parser.parse_args(argv)

    args.out.mkdir(parents=True, exist_ok=True)
    density_figure().savefig(args.out / "paper-densities.png", dpi=90)
    points = [(d, d * share) for d in DIMENSIONS for share in SIMULATED_KAPPA_OVER_D]
    simulated = simulate_variances(points, args.repetitions, args.seed, args.workers)
    variance_figure(simulated).savefig(args.out / "paper-variance.png", dpi=90)

    for d in DIMENSIONS:
        ratio = stein_variance(d, _KAPPA) / cramer_rao(d, _KAPPA)
        worst = _KAPPA[ratio.argmax()]
        print(f"d = {d}: at most {ratio.max():.3f} times the bound, at κ = {worst:.1f}")
    variances, ratios = np.max([point.distances for point in simulated], axis=0)
    print(
        f"At n = {ROWS}, the {len(simulated)} simulated variances lie within {variances:.1f} "
        f"standard errors of the formula, and the ratios within {ratios:.1f}."
    )


if __name__ == "__main__":
    main()
