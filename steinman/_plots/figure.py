"""A file with one panel for each fit, drawn without a display."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from steinman._base.errors import InputError
from steinman._plots.scene import Scene
from steinman._plots.views import PANEL_INCHES, draw

# More panels than this are too small to read on one page.
MAX_PANELS = 36
_FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff", "webp")
_DOTS_PER_INCH = 150
# Keeps a panel's title apart from the legend of the one above.
_GAP_INCHES = 0.2
_LONGEST_TITLE = 60


def check_request(path: str, panels: int) -> None:
    """Refuse, before any fit is made, a picture that could not be saved."""
    if Path(path).suffix[1:].lower() not in _FORMATS:
        raise InputError(
            f"The name of a plot must end in one of .{', .'.join(_FORMATS)}: {path!r}."
        )
    if not Path(path).parent.is_dir():
        raise InputError(f"Cannot write {path!r}: its folder does not exist.")
    if panels > MAX_PANELS:
        raise InputError(
            f"A plot holds at most {MAX_PANELS} groups, and there are {panels}; "
            "choose some with --where."
        )


def save(path: str, scenes: Mapping[str, Scene]) -> None:
    across = math.ceil(math.sqrt(len(scenes)))
    down = math.ceil(len(scenes) / across)
    size = (PANEL_INCHES[0] * across, PANEL_INCHES[1] * down)
    figure = Figure(size, layout=ConstrainedLayoutEngine(h_pad=_GAP_INCHES))
    for panel, (label, scene) in enumerate(scenes.items(), 1):
        ax = draw(scene, figure.add_subplot(down, across, panel))
        if label:
            text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in label[:_LONGEST_TITLE])
            ax.set_title(f"{text}: {ax.get_title()}", parse_math=False, usetex=False)
    figure.savefig(path, dpi=_DOTS_PER_INCH, bbox_inches="tight")
