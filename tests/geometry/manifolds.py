"""A manifold of every kind, each with an eigenfunction of its Laplacian."""

import numpy as np
import sympy as sp
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.grassmannian import Grassmannian
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.matrices import MatricesMetric
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from geomstats.geometry.stiefel import Stiefel

from steinman import Chart, LevelSet, Product, Sphere, Torus

u, v, w = sp.symbols("u v w")
R = sp.Matrix(3, 3, sp.symbols("r:9", real=True))
ROUND = u**2 + v**2 + w**2
GLOBE = [sp.sin(u) * sp.cos(v), sp.sin(u) * sp.sin(v), sp.cos(u)]


def frobenius(space):
    space.equip_with_metric(MatricesMetric)
    return space


def harmonic(x):
    return x[0] * x[1]


# name: (manifold, eigenfunction, eigenvalue)
CASES = {
    "sphere of radius 3": (lambda: LevelSet(ROUND - 9, [u, v, w]), harmonic, -6 / 9),
    "distant small sphere": (
        lambda: LevelSet((u - 500) ** 2 + v**2 + w**2 - 0.25, [u, v, w]),
        lambda x: x[1],
        -8,
    ),
    "redundant sphere": (
        lambda: LevelSet([ROUND - 1, (2 + u**2) * (ROUND - 1)], [u, v, w]),
        harmonic,
        -6,
    ),
    "small circle": (lambda: LevelSet([ROUND - 25, 1e6 * (w - 3)], [u, v, w]), harmonic, -4 / 16),
    "cylinder with a root": (
        lambda: LevelSet(sp.Eq(sp.sqrt(u**2 + v**2), 2), [u, v, w]),
        lambda x: x[0] * sp.sin(x[2]),
        -1.25,
    ),
    "orthogonal group": (lambda: LevelSet(R.T * R - sp.eye(3), R), sp.trace, -1),
    "projective plane": (
        lambda: LevelSet([R - R.T, R * R - R, R.trace() - 1], R),
        lambda x: x[0, 1],
        -3,
    ),
    "minkowski": (
        lambda: LevelSet(v**2 + w**2 - u**2 + 1, [u, v, w], ambient_metric=np.diag([-1, 1, 1])),
        lambda x: (x[0] + x[1]) ** 3,
        12,
    ),
    "globe": (
        lambda: Chart([u, v], immersion=GLOBE, bounds={u: (0, sp.pi)}, periods={v: 2 * sp.pi}),
        lambda x: GLOBE[0] * GLOBE[2],
        -6,
    ),
    "half plane": (
        lambda: Chart([u, v], metric=sp.eye(2) / v**2, bounds={v: (0, None)}),
        lambda x: v**3,
        6,
    ),
    "sheared plane": (
        lambda: Chart([u, v], immersion=[u + v**3, v]),
        lambda x: sp.sin(u + v**3) * sp.cos(2 * v),
        -5,
    ),
    "torus": (lambda: Torus(2), lambda x: sp.sin(x[0] + 2 * x[1]), -5),
    "product": (lambda: Product(Sphere(2), Torus(1)), lambda x: x[0] * sp.cos(2 * x[3]), -6),
    "cap": (lambda: Sphere(2).restrict(Sphere(2).coords[2] > 0.5), harmonic, -6),
    "Hypersphere": (lambda: Hypersphere(3), harmonic, -8),
    "Stiefel": (lambda: Stiefel(4, 2), lambda x: x[0, 0] * x[1, 0], -8),
    "embedded Stiefel": (lambda: frobenius(Stiefel(4, 2)), lambda x: x[1, 1], -2.5),
    "SpecialOrthogonal": (
        lambda: SpecialOrthogonal(3),
        lambda x: x.trace() ** 2 - x.trace() - 1,
        -6,
    ),
    "Grassmannian": (lambda: Grassmannian(4, 2), lambda x: x[0, 1], -4),
    "Hyperboloid": (lambda: Hyperboloid(3), lambda x: (x[0] + x[1]) ** 2, 8),
    "Euclidean": (lambda: Euclidean(2), lambda x: sp.sin(x[0]) * sp.exp(2 * x[1]), 3),
    "SPDMatrices": (lambda: SPDMatrices(2), lambda x: x.det() ** 2, 8),
    "flat SPDMatrices": (lambda: frobenius(SPDMatrices(2)), lambda x: sp.sin(x[0, 1]), -0.5),
    "ProductManifold": (
        lambda: ProductManifold([Hypersphere(2), Hypersphere(2)], point_ndim=2),
        lambda x: x[0, 0] * x[1, 2],
        -4,
    ),
}
