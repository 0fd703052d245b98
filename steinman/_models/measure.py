"""The Riemannian volume of a manifold against the Lebesgue measure of its coordinates.

Where the coordinates are tied by linear equations, as those of a symmetric matrix or a composition
are, the Lebesgue measure is that of the first independent ones, as in textbooks. On a curved set it
is the surface measure in the space of the coordinates.
"""

from __future__ import annotations

import sympy as sp

from steinman._base.types import Expr
from steinman._geometry.chart import Chart
from steinman._geometry.hyperboloid import Hyperboloid
from steinman._geometry.manifold import Manifold, Region
from steinman._geometry.positive_definite import SPDMatrices
from steinman._geometry.product import Product
from steinman._geometry.scaled import Scaled
from steinman._geometry.sphere import Sphere
from steinman._geometry.symbolic import jacobian


def log_volume(manifold: Manifold) -> Expr:
    """The logarithm of their ratio, in the coordinates."""
    match manifold:
        case Sphere():
            return sp.S.Zero
        case Region():
            return log_volume(manifold._parent)
        case Scaled():
            return log_volume(manifold._parent) + manifold.dim * sp.log(manifold._factor) / 2
        case Product():
            return sp.Add(*(log_volume(f).xreplace(names) for f, names in manifold._renamings()))
        case Chart():
            return sp.log(manifold._metric.det(method="berkowitz")) / 2
    return _against_surface(manifold) + _log_slant(manifold)


def _against_surface(manifold: Manifold) -> Expr:
    """`Manifold._log_volume`, as an expression."""
    x = manifold.coords
    if isinstance(manifold, SPDMatrices) and manifold._affine:
        return -sp.Rational(x.rows + 1, 2) * sp.log(sp.Determinant(x))
    if isinstance(manifold, Hyperboloid):
        return -sp.log(x.dot(x)) / 2
    if manifold._constant_log_volume is not None:
        return sp.Float(manifold._constant_log_volume)
    # The product of P's eigenvalues that are not zero is a coefficient of its polynomial.
    coefficient = sp.Matrix(manifold.projector()).charpoly().all_coeffs()[manifold.dim]
    return -sp.log((-1) ** manifold.dim * coefficient) / 2


def _log_slant(manifold: Manifold) -> Expr:
    """How much larger a flat set is than its shadow on the first independent coordinates."""
    normals = jacobian(manifold.constraints(), manifold._symbols)
    if normals.free_symbols or not normals:
        return sp.S.Zero
    # Each vector of this basis moves one free coordinate by 1; reversed, the first ones are free.
    basis = sp.Matrix.hstack(*normals[:, ::-1].nullspace())
    return sp.log((basis.T * basis).det()) / 2
