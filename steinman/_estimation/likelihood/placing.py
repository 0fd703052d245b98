"""Chooses how the normaliser is summed at one θ."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from steinman._base.types import Array
from steinman._estimation.likelihood.normaliser import Normaliser, WholePoints
from steinman._estimation.likelihood.projected import Projected
from steinman._integration.integrals import nodes
from steinman._models.model import Model

# Nodes that together hold less than this share of the mass only cost time.
_NEGLIGIBLE = 1e-14


def quadrature(model: Model, theta: Array) -> Normaliser | None:
    """None where there is none. Raises `InputError` if θ gives no density."""
    found = nodes(model._target(theta))
    if found is None:
        return None
    kind = WholePoints if found.basis is None else Projected
    whole = kind(model, theta, found)
    shares = whole.origin.shares
    kept = shares > _NEGLIGIBLE / len(shares)
    if kept.all() or not np.isfinite(shares).all():
        return whole
    lighter = replace(
        found, coordinates=found.coordinates[kept], log_weights=found.log_weights[kept]
    )
    return kind(model, theta, lighter)
