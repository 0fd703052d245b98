"""The manifolds for which files, plots and comparisons have conventions."""

from __future__ import annotations

from steinman._geometry.manifold import Manifold, Variant

KINDS = ("sphere", "torus", "rotations", "simplex")


def kind_of(manifold: Manifold) -> str | None:
    """One of `KINDS`, for such a manifold or a region of one, however it was written."""
    whole = manifold._unrestricted
    if whole._kind == "sphere":
        return "sphere"
    if all(whole._periods):
        return "torus"
    if getattr(whole, "_total", None) == 1 and set(whole._symbols) <= {*manifold._inequalities()}:
        return "simplex"
    while isinstance(whole, Variant):  # with a scaled metric
        whole = whole._parent
    return "rotations" if whole._kind == "rotations" and whole.shape == (3, 3) else None
