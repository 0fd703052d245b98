"""The Stein estimator of Fisher-Bingham and Bingham, from moments up to order four.

The test functions are the features φ themselves, so E[𝒜φ] = 0 reads Wθ = b, with

    W = E[∇φᵀ P ∇φ],        b = −E[Δφ],        P = I − zzᵀ.

For φ = vₐv_b the gradient is eₐv_b + e_bvₐ, and Δφ = 2Pₐ_b − (d − 1)(zₐv_b + z_bvₐ). Index 0
belongs to the constant, for which e, z and P are zero.

For large d, W has about d²/2 rows and is never formed. With g = P∇(vᵀΘv), the product Wθ holds
the entries of E[gvᵀ + vgᵀ], which cost one pass over the data and O(nd²) operations.
"""

from __future__ import annotations

import math

import numpy as np

from steinman import EstimationError, Sample

from .._common.arrays import Array, inverse
from .._common.estimation import covariance_of_mean
from .._common.moments import as_coefficients, crossed, lift, pairs
from .density import PrincipalFrame

# Beyond this condition number, after equilibration, fewer than four digits of θ would be right.
_CONDITION = 1e12


def estimate(frame: PrincipalFrame, ridge: float) -> Array:
    """θ (k,), by inverting W."""
    return _inverse_of_W(frame, ridge) @ minus_laplacians(frame)


def minus_laplacians(frame: PrincipalFrame) -> Array:
    """b (k,), which needs only the second moments."""
    d = frame.d
    to_z = _to_z(frame)
    zv = to_z @ frame.moments.second
    zz = zv @ to_z.T
    P = -zz
    P[1:, 1:][np.diag_indices(d)] = (1 - np.eye(d)) @ zz.diagonal()[1:]
    result: Array = ((d - 1) * (zv + zv.T) - 2 * P)[frame.free_pairs]
    return result


def covariance(frame: PrincipalFrame, data: Sample, ridge: float) -> Array:
    """The sandwich W⁻¹ Cov(𝒜φ) W⁻¹ / n, of shape (k, k)."""
    d, moments = frame.d, frame.moments
    bread = _inverse_of_W(frame, ridge)
    matrix = frame.matrix(bread @ minus_laplacians(frame))
    a, b = frame.free_pairs
    to_z = _to_z(frame)

    def operator(points: Array) -> Array:
        v = np.column_stack([np.ones(len(points)), (points - moments.centre) @ moments.axes])
        z, gradient = v @ to_z.T, 2 * v @ matrix
        gradient[:, 0] = 0
        drift = gradient - z * (np.vecdot(z, gradient) + d - 1)[:, None]
        P = (a == b) - z[:, a] * z[:, b]
        result: Array = 2 * P + drift[:, a] * v[:, b] + drift[:, b] * v[:, a]
        return result

    return bread @ covariance_of_mean(data, operator) @ bread


def _to_z(frame: PrincipalFrame) -> Array:
    """The matrix that takes v = (1, u) to (0, z)."""
    to_z = np.eye(frame.d + 1)
    to_z[0, 0], to_z[1:, 0] = 0, frame.origin
    return to_z


def _inverse_of_W(frame: PrincipalFrame, ridge: float) -> Array:
    d = frame.d
    squares = pairs(d + 1)[2].diagonal()[1:]
    P = -lift(_to_z(frame))  # each entry of P, as a combination of the features
    P[squares] = -(1 - np.eye(d)) @ P[squares]  # 1 − zᵢ² as the sum of the other squares
    table = P @ frame.moments.gram  # E[Pₐ_b v_c v_d]
    W = crossed(table + table.T, d + 1)
    if ridge:  # the Hessian of ridge/2 · ‖A − tr(A) I/d‖², where a coefficient is Aᵢᵢ or 2Aᵢⱼ
        quadratic = np.arange(d + 1, len(W))
        W[quadratic, quadratic] += ridge / as_coefficients(np.ones((d, d)))
        W[np.ix_(squares, squares)] -= ridge / d
    result = inverse(frame.select(W), _CONDITION)
    if result is None:
        raise EstimationError(
            "The data do not determine the parameters: the Stein equations are singular, as they "
            "are when there are few distinct rows. Pass a ridge penalty such as ridge=0.01, or fit "
            "a family with fewer parameters, such as vmf or watson."
        )
    return result


# The preconditioned residual falls by this factor, far below any sampling error.
_TOLERANCE = 1e-10
# Ordinary data take 10 to 60 iterations; hundreds mean that W is nearly singular.
_MAX_ITERATIONS = 500
# Enough rows for BLAS to run at speed.
_BLOCK_ROWS = 1024
# Seconds before the progress bar appears.
_BAR_DELAY = 1.0


def estimate_matrix_free(frame: PrincipalFrame, data: Sample, ridge: float) -> Array:
    """θ (k,), by conjugate gradients. W is nearly diagonal, which preconditions them.

    Importing `scipy.sparse.linalg.cg` would take longer than a whole fit in 60 dimensions.
    """
    from tqdm import tqdm

    diagonal = _approximate_diagonal(frame, ridge)
    residual = minus_laplacians(frame)
    theta, direction = np.zeros_like(residual), residual / diagonal
    first = squared_norm = float(residual @ direction)
    bar_format = "Conjugate gradients: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    # The bar counts digits gained; disable=None shows it only in a terminal.
    with tqdm(total=1, bar_format=bar_format, disable=None, leave=False, delay=_BAR_DELAY) as bar:
        for _ in range(_MAX_ITERATIONS):
            if squared_norm <= _TOLERANCE**2 * first:
                return theta
            bar.update(max(math.log(squared_norm / first, _TOLERANCE**2) - bar.n, 0))
            product = _times_W(frame, data, ridge, direction)
            curvature = float(direction @ product)
            if not curvature > 0:
                break
            theta += squared_norm / curvature * direction
            residual -= squared_norm / curvature * product
            previous, squared_norm = squared_norm, float(residual @ (residual / diagonal))
            direction = residual / diagonal + squared_norm / previous * direction
    raise EstimationError(
        "Conjugate gradients did not converge: the data hardly determine the parameters. "
        f"Pass a {'larger ' if ridge else ''}ridge penalty, such as ridge={10 * ridge or 0.001:g}."
    )


def _times_W(frame: PrincipalFrame, data: Sample, ridge: float, theta: Array) -> Array:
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
    result: Array = (gv + gv.T)[frame.free_pairs]
    return result


def _approximate_diagonal(frame: PrincipalFrame, ridge: float) -> Array:
    """The diagonal of W, as it would be if P and v were independent."""
    v_squared = frame.moments.second.diagonal()
    z_squared = v_squared[1:] + frame.origin**2
    P = np.concatenate([[0], (1 - np.eye(frame.d)) @ z_squared])
    a, b = frame.free_pairs
    diagonal: Array = P[a] * v_squared[b] + P[b] * v_squared[a] + ridge / 2 * (a > 0)
    diagonal[a == b] *= 2
    return diagonal
