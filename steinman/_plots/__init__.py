"""Pictures of a fit and its data, drawn with matplotlib."""

from __future__ import annotations

from typing import TYPE_CHECKING

from steinman._angles import ANGLES, GEOLOGICAL, check_system
from steinman._errors import InputError
from steinman._geometry.sphere import Sphere
from steinman._plots.probability import draw_probability_plot
from steinman._plots.rose import draw_rose
from steinman._plots.scene import Scene
from steinman._plots.sphere import draw_map, draw_net
from steinman._plots.torus import draw_torus
from steinman._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from steinman import Fit

PANEL_INCHES = (7.5, 5.0)


def plot_fit(
    fit: Fit, points: Array | None, weights: Array | None, coords: str, ax: Axes | None = None
) -> Axes:
    """Draw a fit, and any flattened points (n, d), in the view that suits `coords`."""
    space = fit.manifold._unrestricted
    sphere_dimension = space.dim if isinstance(space, Sphere) else None
    torus_dimension = space.dim if all(space._periods) else None
    if check_system(coords) in ANGLES and len(ANGLES[coords]) != sphere_dimension:
        raise InputError(f"Points of {fit.manifold!r} cannot be drawn with coords={coords!r}.")
    scene = Scene.of(fit, points, weights)
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=PANEL_INCHES, layout="constrained")[1]
    elif ax.name != "rectilinear":  # each view does its own projection
        ax.set_axis_off()
        ax = ax.inset_axes((0, 0, 1, 1))

    if sphere_dimension == 2:
        (draw_net if coords in GEOLOGICAL else draw_map)(ax, scene, coords)
    elif 1 in (sphere_dimension, torus_dimension):
        draw_rose(ax, scene, is_compass=coords == "azimuth")
    elif torus_dimension == 2:
        draw_torus(ax, scene)
    else:
        draw_probability_plot(ax, scene)
    ax.set_title(f"{fit.family or 'model'} ({fit.method}), n = {fit.n:,.10g}", parse_math=False)
    return ax
