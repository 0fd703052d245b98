"""A manifold as a graph over one of its tangent planes."""

from __future__ import annotations

import numpy as np

from steinman._base.types import Array
from steinman._geometry.rows import finite_rows
from steinman._geometry.zero_set import ZeroSet, pseudo_inverse

_NEWTON_STEPS = 20
# Convergence is quadratic, so the step after one this short, relatively, is rounding error.
_LAST_STEP = 1e-9


def frames(zero_set: ZeroSet, points: Array) -> tuple[Array, Array]:
    """Orthonormal rows that span the tangent (n, dim, D) and normal (n, rank, D) spaces."""
    basis = np.linalg.svd(zero_set.jacobian(points) * zero_set.survey.weights[:, None]).Vh
    return basis[:, zero_set.rank :], basis[:, : zero_set.rank]


def lift(zero_set: ZeroSet, points: Array, normals: Array, scale: float) -> Array:
    """Move points (n, D) onto the set along `normals` (n, rank, D); NaN where that fails."""
    result = np.full(points.shape, np.nan)
    rows, x = np.arange(len(points)), points
    for _ in range(_NEWTON_STEPS):
        slopes = np.einsum("nma,nra->nmr", zero_set.jacobian(x), normals)
        heights = np.einsum("nrm,nm->nr", pseudo_inverse(slopes, zero_set.rank), zero_set.values(x))
        x = x - np.einsum("nr,nra->na", heights, normals)
        done = np.einsum("nr,nr->n", heights, heights) < (_LAST_STEP * scale) ** 2
        result[rows[done]] = x[done]
        going = ~done & finite_rows(x)
        if not going.any():
            break
        if not going.all():
            rows, x, normals = rows[going], x[going], normals[going]
    return result


def log_tilt(zero_set: ZeroSet, points: Array, normals: Array) -> Array:
    """The logarithm (n,) of the plane's volume for a unit of the graph's, at points on it."""
    J = zero_set.jacobian(points)
    if zero_set.count == 1:
        along = np.einsum("na,na->n", J[:, 0], normals[:, 0])
        squared = along**2 / np.einsum("nma,nma->n", J, J)
    else:
        squared = np.linalg.det((normals @ pseudo_inverse(J, zero_set.rank)) @ (J @ normals.mT))
    result: Array = np.log(squared) / 2
    return result
