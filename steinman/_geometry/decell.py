"""The pseudo-inverse of a symmetric matrix of expressions whose rank is known."""

from __future__ import annotations

import numpy as np
import sympy as sp

from steinman._base.errors import InputError
from steinman._base.types import Array, Expr, Matrix

# Eigenvalues that agree to this share of the largest are equal; the rest is rounding error.
_SAME_EIGENVALUE = 1e-10
# The general formula has about m^rank terms an entry, and sympy takes minutes beyond this many.
_MAX_TERMS = 1000
# Up to this order, cofactors are shorter than elimination.
_COFACTOR_ORDER = 3


def symbolic_pseudo_inverse(K: Matrix, rank: int, samples: Array) -> tuple[Matrix, Expr]:
    """K⁺ on the range of K (m, m), as a numerator and a scalar denominator.

    If t^r + c₁t^(r−1) + … + c_r vanishes at the non-zero eigenvalues of K, then on its range

        K⁺ = −(K^(r−1) + c₁K^(r−2) + … + c_(r−1)) / c_r,

    which is Decell's formula. It is a polynomial in K if the eigenvalues are constant, as the
    `samples` (n, m, m) of K on the manifold show.
    """
    if not K.free_symbols:
        return K.applyfunc(lambda entry: sp.nsimplify(entry, rational=True)).pinv(), 1
    identity = B = sp.eye(K.rows)
    if spectrum := _constant_spectrum(samples, rank):
        t = sp.Dummy()
        _, *middle, last = sp.Poly(sp.prod(t - value for value in spectrum), t).all_coeffs()
        for c in middle:
            B = (K * B + c * identity).expand()
        return -B / last, 1
    if rank == K.rows <= _COFACTOR_ORDER:
        cofactors = sp.Matrix(rank, rank, lambda i, j: K.cofactor(j, i, method="laplace"))
        return cofactors, K[0, :].dot(cofactors[:, 0])
    if rank == K.rows:
        return K.LUsolve(identity, iszerofunc=lambda entry: entry == 0), 1
    if K.rows**rank > _MAX_TERMS:
        raise InputError(
            f"{K.rows} non-linear constraints of rank {rank} give a projector that is too long to "
            "write down. Leave out the redundant ones, or subclass Manifold with a closed form."
        )
    for k in range(1, rank):  # the coefficients, by Faddeev and LeVerrier's recurrence
        KB = K * B
        B = KB - KB.trace() / k * identity
    return B, (K * B).trace() / rank


def _constant_spectrum(samples: Array, rank: int) -> list[Expr]:
    """The distinct non-zero eigenvalues, if they are the same fractions in every sample."""
    spectra = np.linalg.eigvalsh(samples)
    exact = [sp.Rational(value).limit_denominator(1000) for value in spectra[0]]
    deviation = np.abs(spectra - np.array(exact, dtype=float)).max()
    if deviation > _SAME_EIGENVALUE * np.abs(spectra).max() or len(exact) - exact.count(0) != rank:
        return []
    return sorted(set(exact) - {0})
