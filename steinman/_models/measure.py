"""The Riemannian volume of a manifold against the Lebesgue measure of its coordinates."""

from __future__ import annotations

from steinman._base.types import Expr
from steinman._geometry.manifold import Manifold


def log_volume(manifold: Manifold) -> Expr:
    """The logarithm of their ratio, in the coordinates."""
    return manifold._log_lebesgue_ratio()
