"""Parametrisations that one product rule can cover whole."""

from __future__ import annotations

import math

import numpy as np

from steinman._base.types import Array
from steinman._geometry.level_set import LevelSet
from steinman._geometry.manifold import Manifold, Region
from steinman._geometry.parametrisation import (
    Axis,
    Index,
    Parametrisation,
    product,
    sphere,
    turn,
)
from steinman._geometry.product import Product
from steinman._geometry.scaled import Scaled
from steinman._geometry.sphere import Sphere
from steinman._geometry.stiefel import Stiefel
from steinman._integration.grid import MAX_GRID_DIM
from steinman._integration.standard import parametrise

# A share runs from e^(−630) to as near to 1 on this axis, which is nearly the range of float64.
_SHARE = Axis((-6.0, 6.0), kind="fading")
# Smaller parts of a composition underflow in the density.
_LOG_SMALLEST_PART = -700.0


def parametrise_whole(manifold: Manifold) -> Parametrisation | None:
    """A single sheet whose axes all have a `kind`, or None."""
    if "whole" not in manifold._cache:
        found = _parametrise(manifold) if manifold.dim <= MAX_GRID_DIM else None
        usable = found and found.sheets == 1 and all(axis.kind for axis in found.axes)
        manifold._cache["whole"] = found if usable else None
    result: Parametrisation | None = manifold._cache["whole"]
    return result


def _parametrise(manifold: Manifold) -> Parametrisation | None:
    match manifold:
        case Region(_parent=LevelSet(_total=float(total), _is_euclidean=True)):
            is_simplex = set(manifold._own) == set(manifold._symbols)
            return _simplex(manifold.dim, total) if is_simplex else None
        case Region():
            return None
        case Scaled():
            parent = parametrise_whole(manifold._parent)
            return parent and parent.mapped(log_factor=manifold._log_volume_ratio)
        case Product():
            factors = [parametrise_whole(factor) for factor in manifold._factors]
            return product([f for f in factors if f]) if all(factors) else None
        case Sphere():
            return _tilted(sphere(manifold.dim), manifold._size, 1)
        case Stiefel():
            frames = parametrise(manifold)
            return frames and _tilted(frames, manifold.shape[0], manifold.shape[1])
    if all(manifold._periods):
        axes = tuple(turn(period or 0.0, 1) for period in manifold._periods)
        return Parametrisation(axes, lambda t, _: (t, manifold._log_volume(t)))
    return None if manifold._inequalities() else parametrise(manifold)


def _tilted(parametrisation: Parametrisation, rows: int, columns: int) -> Parametrisation:
    """Turn the poles, where nodes crowd, away from the axes, where modes tend to be put."""
    rotation = np.linalg.qr(np.random.default_rng(1).standard_normal((rows, rows))).Q
    rotation[:, 0] *= np.sign(np.linalg.det(rotation))
    matrix = np.kron(rotation, np.eye(columns))
    return parametrisation.mapped(lambda points: (matrix @ points.T).T)


def _simplex(dim: int, total: float) -> Parametrisation:
    """Each part takes the share expit(π sinh t) of the rest, which smooths away every pole."""

    def place(t: Array, _: Index) -> tuple[Array, Array]:
        logit = math.pi * np.sinh(t.T)
        log_share = np.minimum(logit, 0) - np.log1p(np.exp(-np.abs(logit)))
        log_rest = np.cumsum(log_share - logit, axis=0)
        log_parts = np.vstack([log_rest + logit, log_rest[-1]])
        constant = dim * math.log(math.pi * total) + math.log(dim + 1) / 2
        log_volume = constant + log_parts.sum(axis=0) + np.log(np.cosh(t.T).prod(axis=0))
        log_volume[log_parts.min(axis=0) < _LOG_SMALLEST_PART] = -np.inf
        return total * np.exp(log_parts).T, log_volume

    return Parametrisation((_SHARE,) * dim, place)
