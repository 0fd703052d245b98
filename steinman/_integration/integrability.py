"""Refuses a density that has no integral."""

from __future__ import annotations

import math

import numpy as np

from steinman._base.types import Array
from steinman._integration.divergence import diverges
from steinman._integration.escapes import Escapes, can_escape
from steinman._integration.target import Target, not_integrable

# So many rows show where the data lie, and on what scale.
_ENOUGH_ROWS = 256


def require_integrable(target: Target, near: Array) -> None:
    """Raise an `InputError` if the density is seen to have no finite integral.

    It is followed from the points `near` (n, D), among which its mass should lie, out to infinity
    and up to each boundary. Poles inside the manifold are not looked for.
    """
    if not len(near) or not can_escape(target.manifold):
        return
    with np.errstate(all="ignore"):
        for paths in Escapes(target, near[:: math.ceil(len(near) / _ENOUGH_ROWS)]):
            if diverges(target, paths):
                raise not_integrable(target.manifold, paths.reason)
