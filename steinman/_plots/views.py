"""Chooses the picture."""

from __future__ import annotations

from typing import TYPE_CHECKING

from steinman._base.angles import ANGLES, GEOLOGICAL, check_system
from steinman._base.errors import InputError
from steinman._geometry.manifold import kind_of
from steinman._geometry.sphere import Sphere
from steinman._plots.poles import draw_pole_figures
from steinman._plots.probability import draw_probability_plot
from steinman._plots.rose import draw_rose
from steinman._plots.scene import Scene
from steinman._plots.simplex import MOST_PARTS, draw_shares, draw_ternary
from steinman._plots.sphere import draw_map, draw_net
from steinman._plots.torus import MOST_ANGLES, draw_pairs, draw_torus

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PANEL_INCHES = (7.5, 5.0)


def draw(scene: Scene, ax: Axes | None = None) -> Axes:
    """Draw a scene in the view that suits its manifold and its coordinates."""
    space, coords = scene.manifold._unrestricted, scene.coords
    kind = kind_of(scene.manifold)
    sphere_dimension = space.dim if isinstance(space, Sphere) else None
    torus_dimension = space.dim if all(space._periods) else None
    if check_system(coords) in ANGLES and len(ANGLES[coords]) != sphere_dimension:
        raise InputError(f"Points of {scene.manifold!r} cannot be drawn with coords={coords!r}.")
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=PANEL_INCHES, layout="constrained")[1]
    elif ax.name != "rectilinear":  # each view does its own projection
        ax.set_axis_off()
        ax = ax.inset_axes((0, 0, 1, 1))

    if sphere_dimension == 2:
        (draw_net if coords in GEOLOGICAL else draw_map)(ax, scene, coords)
    elif 1 in (sphere_dimension, torus_dimension):
        draw_rose(ax, scene, is_compass=coords == "azimuth" or scene.unit.is_time)
    elif torus_dimension == 2:
        draw_torus(ax, scene)
    elif torus_dimension and torus_dimension <= MOST_ANGLES:
        draw_pairs(ax, scene)
    elif kind == "rotations":
        draw_pole_figures(ax, scene)
    elif kind == "simplex" and space._size <= MOST_PARTS:
        (draw_shares if space._size == 2 else draw_ternary)(ax, scene)
    else:
        draw_probability_plot(ax, scene)
    ax.set_title(scene.title, parse_math=False)
    return ax
