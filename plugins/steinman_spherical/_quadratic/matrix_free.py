"""The Stein estimator of Fisher-Bingham and Bingham for large d, by conjugate gradients.

W (see `stein`) has about d²/2 rows and is never formed. With g = P∇(vᵀΘv), the product
Wθ holds the entries of E[gvᵀ + vgᵀ], which cost one pass over the data and O(nd²) operations.
"""

from __future__ import annotations

import math

import numpy as np

from steinman import EstimationError, Sample

from .._common.arrays import Array
from .._common.features import pairs
from .frame import Frame
from .stein import minus_laplacians

# The preconditioned residual falls by this factor, far below any sampling error.
_TOLERANCE = 1e-10
# Ordinary data take 10 to 60 iterations; hundreds mean that W is nearly singular.
_MAX_ITERATIONS = 500
# Enough rows for BLAS to run at speed.
_BLOCK_ROWS = 1024
# Seconds before the progress bar appears.
_BAR_DELAY = 1.0


def estimate(frame: Frame, data: Sample, ridge: float) -> Array:
    """θ (k,). Along the principal axes W is nearly diagonal, which preconditions it."""
    from tqdm import tqdm

    diagonal = _approximate_diagonal(frame, ridge)
    residual = minus_laplacians(frame)
    theta, direction = np.zeros_like(residual), residual / diagonal
    first = energy = float(residual @ direction)
    bar_format = "Conjugate gradients: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    # The bar counts digits gained; disable=None shows it only in a terminal.
    with tqdm(total=1, bar_format=bar_format, disable=None, leave=False, delay=_BAR_DELAY) as bar:
        for _ in range(_MAX_ITERATIONS):
            if energy <= _TOLERANCE**2 * first:
                return theta
            bar.update(max(math.log(energy / first, _TOLERANCE**2) - bar.n, 0))
            product = _times_W(frame, data, ridge, direction)
            curvature = float(direction @ product)
            if not curvature > 0:
                break
            theta += energy / curvature * direction
            residual -= energy / curvature * product
            previous, energy = energy, float(residual @ (residual / diagonal))
            direction = residual / diagonal + energy / previous * direction
    raise EstimationError(
        "Conjugate gradients did not converge: the data hardly determine the parameters. "
        f"Pass a {'larger ' if ridge else ''}ridge penalty, such as ridge={10 * ridge or 0.001:g}."
    )


def _times_W(frame: Frame, data: Sample, ridge: float, theta: Array) -> Array:
    d, moments, matrix = frame.d, frame.moments, frame.matrix(theta)
    # The mean of the whole gradient times vᵀ follows from the moments; its radial part does not.
    radial = np.zeros((d + 1, d + 1))  # E[s vvᵀ], with s = zᵀ∇(vᵀΘv)
    buffer = np.ones((min(data.rows, _BLOCK_ROWS), d + 1))
    for points, weights in data.blocks(_BLOCK_ROWS):
        v = buffer[: len(points)]
        np.matmul(points - moments.centre, moments.axes, out=v[:, 1:])
        s = 2 * np.vecdot(v @ matrix[:, 1:], v[:, 1:] + frame.origin)
        s *= (1.0 if weights is None else weights) / data.n
        for sign in (1, -1):  # two symmetric products take half the work of one general product
            rows = sign * s > 0
            scaled = v[rows] * np.sqrt(sign * s[rows])[:, None]
            radial += sign * (scaled.T @ scaled)
    gv = np.zeros((d + 1, d + 1))
    gv[1:] = 2 * matrix[1:] @ moments.second - radial[1:] - np.outer(frame.origin, radial[0])
    A = matrix[1:, 1:]
    gv[1:, 1:] += ridge / 2 * (A - A.trace() / d * np.eye(d))
    a, b, _ = pairs(d + 1)
    result: Array = (gv + gv.T)[a[frame.free], b[frame.free]]
    return result


def _approximate_diagonal(frame: Frame, ridge: float) -> Array:
    """The diagonal of W, as it would be if P and v were independent."""
    v_squared = frame.moments.second.diagonal()
    z_squared = v_squared[1:] + frame.origin**2
    P = np.concatenate([[0], (1 - np.eye(frame.d)) @ z_squared])
    a, b = (index[frame.free] for index in pairs(frame.d + 1)[:2])
    diagonal: Array = P[a] * v_squared[b] + P[b] * v_squared[a] + ridge / 2 * (a > 0)
    diagonal[a == b] *= 2
    return diagonal
