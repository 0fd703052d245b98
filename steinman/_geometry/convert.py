"""Accept a geomstats object wherever a manifold is expected."""

from __future__ import annotations

from typing import Any

from steinman._geometry.foreign import translate
from steinman._geometry.manifold import Manifold
from steinman._geometry.product import Product


def as_manifold(obj: Any) -> Manifold:
    """Return a `Manifold` as it is, and convert a geomstats manifold, with its metric."""
    return translate(obj, Product)
