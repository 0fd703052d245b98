"""Δf = tr(P∇²f) + Hᵀ∇f, against known eigenfunctions and against geomstats' geodesics."""

import pickle

import numpy as np
import pytest
import sympy as sp
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.grassmannian import Grassmannian
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from geomstats.geometry.stiefel import Stiefel

from geometry.manifolds import CASES, R
from steinman import LevelSet
from steinman._geometry.product import as_manifold
from steinman._symbolic.compile import Compiled


@pytest.fixture(scope="module", params=CASES)
def case(request):
    build, function, eigenvalue = CASES[request.param]
    manifold = as_manifold(build())
    points = manifold._random_points(12, np.random.default_rng(1))
    return manifold, points, function(manifold.coords), eigenvalue


def values(manifold, expressions, points):
    return Compiled(list(expressions), manifold._symbols)(points).T


def laplacian(manifold, f, points):
    x = manifold._symbols
    gradient = values(manifold, [f.diff(s) for s in x], points)
    hessian = values(manifold, sp.hessian(f, x), points)
    P = manifold.projector_at(points).reshape(len(points), -1)
    return (P * hessian).sum(axis=1) + (manifold.mean_curvature_at(points) * gradient).sum(axis=1)


def test_eigenfunction(case):
    manifold, points, f, eigenvalue = case
    expected = eigenvalue * values(manifold, [f], points)[:, 0]
    assert np.abs(expected).max() > 0.01
    np.testing.assert_allclose(laplacian(manifold, f, points), expected, rtol=1e-8, atol=1e-8)


def test_expressions_equal_arrays(case):
    manifold, points, _, _ = case
    P = manifold.projector_at(points)
    expressions = values(manifold, manifold.projector(), points).reshape(P.shape)
    np.testing.assert_allclose(expressions, P, atol=1e-8)
    H = values(manifold, manifold.mean_curvature(), points)
    np.testing.assert_allclose(H, manifold.mean_curvature_at(points), atol=1e-8)
    vectors = np.random.default_rng(0).normal(size=(2, manifold._size, len(points)))
    expected = np.einsum("nab,kbn->kan", P, vectors)
    np.testing.assert_allclose(manifold._project(points, vectors), expected, atol=1e-8)


def test_volume_is_that_of_the_projector(case):
    manifold, points, _, _ = case
    spectrum = np.linalg.eigvalsh(manifold.projector_at(points))[:, -manifold.dim :]
    expected = -np.log(spectrum).sum(axis=1) / 2
    np.testing.assert_allclose(manifold._log_volume(points), expected, atol=1e-8)


def test_clean_points_are_returned_untouched(case):
    manifold, points, _, _ = case
    assert manifold._conform(points) is points


def test_pickles_after_use(case):
    manifold, points, _, _ = case
    expected = manifold.mean_curvature_at(manifold._conform(points))
    copy = pickle.loads(pickle.dumps(manifold))
    np.testing.assert_array_equal(copy.mean_curvature_at(points), expected)
    assert copy.coords == manifold.coords
    assert repr(copy) == repr(manifold)
    assert len(repr(copy)) < 90


def test_constant_spectrum_gives_polynomials():
    manifold = LevelSet(R.T * R - sp.eye(3), R)
    assert (manifold.dim, manifold.shape) == (3, (3, 3))
    assert all(entry.is_polynomial() for entry in manifold.projector())


@pytest.mark.parametrize(
    "space",
    [
        Hypersphere(2),
        Stiefel(4, 2),
        SpecialOrthogonal(3),
        Grassmannian(4, 2),
        Hyperboloid(2),
        SPDMatrices(2),
        ProductManifold([Hypersphere(2), Euclidean(1)]),
    ],
    ids=lambda space: type(space).__name__,
)
def test_laplacian_is_the_second_derivative_along_geodesics(space):
    manifold = as_manifold(space)
    rng = np.random.default_rng(2)
    point = manifold._random_points(1, rng)
    base = point.reshape(space.shape)
    a, b = rng.normal(size=(2, manifold._size)) / 2
    f = sp.sin(np.dot(a, manifold._symbols)) + np.dot(b, manifold._symbols) ** 2
    # An orthonormal basis, from geomstats' own tangent projection and inner product.
    spanning = [space.to_tangent(rng.normal(size=space.shape), base) for _ in range(space.dim)]
    gram = [[space.metric.inner_product(p, q, base) for p in spanning] for q in spanning]
    basis = np.linalg.solve(np.linalg.cholesky(gram), np.reshape(spanning, (space.dim, -1)))
    np.testing.assert_allclose(basis.T @ basis, manifold.projector_at(point)[0], atol=1e-8)
    h = 1e-3
    ends = [space.metric.exp(s * e.reshape(space.shape), base) for e in basis for s in (h, -h)]
    rise = values(manifold, [f], np.reshape(ends, (len(ends), -1))) - values(manifold, [f], point)
    assert laplacian(manifold, f, point)[0] == pytest.approx(rise.sum() / h**2, rel=1e-4, abs=1e-4)
