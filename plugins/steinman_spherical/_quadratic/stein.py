"""The Stein estimator of Fisher-Bingham and Bingham, from moments up to order four.

The test functions are the features φ themselves, so E[𝒜φ] = 0 reads Wθ = b, with

    W = E[∇φᵀ P ∇φ],        b = −E[Δφ],        P = I − zzᵀ.

For φ = vₐv_b the gradient is eₐv_b + e_bvₐ, and Δφ = 2Pₐ_b − (d − 1)(zₐv_b + z_bvₐ). Index 0
belongs to the constant, for which e, z and P are zero.
"""

from __future__ import annotations

import numpy as np

from steinman import EstimationError, Sample

from .._common.arrays import Array, inverse
from .._common.features import as_coefficients, crossed, lift, pairs
from .._common.sandwich import covariance_of_mean
from .frame import Frame

# Beyond this condition number, after equilibration, fewer than four digits of θ would be right.
_CONDITION = 1e12


def estimate(frame: Frame, ridge: float) -> Array:
    """θ (k,)."""
    return _inverse_of_W(frame, ridge) @ minus_laplacians(frame)


def minus_laplacians(frame: Frame) -> Array:
    """b (k,), which needs only the second moments."""
    d, (a, b, _) = frame.d, pairs(frame.d + 1)
    to_z = _to_z(frame)
    zv = to_z @ frame.moments.second
    zz = zv @ to_z.T
    P = -zz
    P[1:, 1:][np.diag_indices(d)] = (1 - np.eye(d)) @ zz.diagonal()[1:]
    result: Array = ((d - 1) * (zv + zv.T) - 2 * P)[a[frame.free], b[frame.free]]
    return result


def covariance(frame: Frame, data: Sample, ridge: float) -> Array:
    """The sandwich W⁻¹ Cov(𝒜φ) W⁻¹ / n, of shape (k, k)."""
    d, moments = frame.d, frame.moments
    bread = _inverse_of_W(frame, ridge)
    matrix = frame.matrix(bread @ minus_laplacians(frame))
    a, b = (index[frame.free] for index in pairs(d + 1)[:2])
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


def _to_z(frame: Frame) -> Array:
    """The matrix that takes v = (1, u) to (0, z)."""
    to_z = np.eye(frame.d + 1)
    to_z[0, 0], to_z[1:, 0] = 0, frame.origin
    return to_z


def _inverse_of_W(frame: Frame, ridge: float) -> Array:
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
