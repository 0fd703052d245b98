"""Conversion of geomstats spaces: shapes, metrics and refusals."""

import subprocess
import sys

import geomstats.backend as gs
import numpy as np
import pytest
import sympy as sp
from geomstats.geometry import base
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.full_rank_correlation_matrices import FullRankCorrelationMatrices
from geomstats.geometry.grassmannian import Grassmannian
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.minkowski import Minkowski
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from geomstats.geometry.spd_matrices import SPDBuresWassersteinMetric, SPDMatrices
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from geomstats.geometry.stiefel import Stiefel
from scipy.stats import wishart

import steinman
from steinman import InputError
from steinman._geometry.product import as_manifold


class Ring(base.LevelSet):
    def __init__(self):
        super().__init__(dim=2, equip=False)

    def _define_embedding_space(self):
        return Euclidean(3)

    def submersion(self, point):
        return (gs.sqrt(gs.sum(point[..., :2] ** 2, axis=-1)) - 2.0) ** 2 + point[..., 2] ** 2 - 1

    def tangent_submersion(self, vector, point):
        raise NotImplementedError

    random_point = to_tangent = tangent_submersion


def test_a_users_level_set():
    ring = as_manifold(Ring())
    outermost = np.array([[3.0, 0, 0]])
    np.testing.assert_allclose(ring.projector_at(outermost)[0], np.diag([0, 1, 1]), atol=1e-14)
    np.testing.assert_allclose(ring.mean_curvature_at(outermost), [[-1 - 1 / 3, 0, 0]])


def test_a_scaled_metric_is_honoured():
    space = Hypersphere(2)
    space.equip_with_metric(ScalarProductMetric(space, 4.0))
    manifold = as_manifold(space)
    assert manifold.mean_curvature() == -manifold.coords / 2
    assert manifold._log_volume(np.eye(3)) == pytest.approx(np.log(4))


@pytest.mark.parametrize(
    "build",
    [
        lambda: SpecialOrthogonal(3),
        lambda: ProductManifold([SpecialOrthogonal(3), Euclidean(2)]),
        lambda: ProductManifold([SpecialOrthogonal(2), SpecialOrthogonal(2)], point_ndim=3),
    ],
)
def test_points_keep_their_shape_and_symbols(build):
    space = build()
    manifold = as_manifold(space)
    assert (manifold.shape, manifold.dim) == (space.shape, space.dim)
    assert len(set(manifold.coords)) == np.prod(space.shape)
    assert manifold.coords == as_manifold(build()).coords
    assert as_manifold(manifold) is manifold


def bures_wasserstein():
    space = SPDMatrices(2)
    space.equip_with_metric(SPDBuresWassersteinMetric)
    return space


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (bures_wasserstein, "SPDBuresWassersteinMetric"),
        (lambda: FullRankCorrelationMatrices(3), "FullRankCorrelationMatrices, which lies in"),
        (lambda: Minkowski(3), "not positive definite"),
        (lambda: Hypersphere(2, intrinsic=True), "intrinsic=False"),
        (lambda: SpecialOrthogonal(3, point_type="vector"), "point_type='matrix'"),
        (lambda: Hypersphere, "class Hypersphere itself"),
        (lambda: 3, "Expected a manifold"),
    ],
)
def test_refusals_say_why(build, message):
    with pytest.raises(InputError, match=message):
        as_manifold(build())


def test_a_sphere_needs_no_heavy_import():
    code = (
        "import sys, steinman; from steinman._geometry.product import as_manifold; "
        "as_manifold(steinman.Sphere(2)); "
        "sys.exit(bool({'sympy', 'scipy', 'geomstats'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def leaves(space):
    is_product = isinstance(space, ProductManifold)
    return [leaf for factor in space.factors for leaf in leaves(factor)] if is_product else [space]


def spd_and_plane(**options):
    return ProductManifold([SPDMatrices(2), Euclidean(2)], **options)


@pytest.mark.parametrize(
    "build",
    [
        spd_and_plane,
        lambda: spd_and_plane(equip=False),
        lambda: ProductManifold([Hypersphere(2), SPDMatrices(2), Stiefel(3, 2)]),
        lambda: ProductManifold([Grassmannian(3, 1), Hyperboloid(2), SPDMatrices(2)]),
        lambda: ProductManifold([SPDMatrices(2), SPDMatrices(2)]),
        lambda: ProductManifold([SPDMatrices(2), SpecialOrthogonal(2)], point_ndim=1),
        lambda: ProductManifold([Hypersphere(1), Euclidean(2)], point_ndim=2),
        lambda: ProductManifold([spd_and_plane(), Hypersphere(1)]),
        lambda: ProductManifold([spd_and_plane(), spd_and_plane()]),
        lambda: ProductManifold([ProductManifold([SPDMatrices(2)] * 2)] * 2),
    ],
)
def test_a_product_has_the_points_and_the_metric_of_its_factors(build):
    space, rng = build(), np.random.default_rng(0)
    manifold = steinman.manifold(space)
    assert (manifold.shape, manifold.dim) == (space.shape, space.dim)
    assert len(set(manifold.coords)) == np.prod(space.shape)
    point = manifold._random_points(1, rng)
    covector = rng.normal(size=point.size)
    vector = manifold.projector_at(point)[0] @ covector
    cuts = np.cumsum([np.prod(leaf.shape) for leaf in leaves(space)])[:-1]
    squared_length = 0
    for leaf, x, v in zip(
        leaves(space), *(np.split(a, cuts) for a in (point[0], vector)), strict=True
    ):
        x, v = x.reshape(leaf.shape), v.reshape(leaf.shape)
        assert leaf.belongs(x, atol=1e-8)
        squared_length += leaf.metric.inner_product(v, v, x)
    assert covector @ vector == pytest.approx(squared_length)


def test_the_metric_of_a_product_is_honoured_or_refused():
    space = spd_and_plane()
    plain = steinman.manifold(space).projector()
    space.equip_with_metric(ScalarProductMetric(space, 4.0))
    assert steinman.manifold(space).projector() == plain / 4
    space.factors[1].equip_with_metric(ScalarProductMetric(space.factors[1], 2.0))
    with pytest.raises(InputError, match="Equip the factors first"):
        steinman.manifold(space)


def test_a_fit_on_matrices_and_vectors():
    manifold, n = steinman.manifold(spd_and_plane()), 4000
    x, (nu, m0, m1) = manifold.coords, sp.symbols("nu m0 m1", real=True)
    # Against the invariant volume, a Wishart density is det(S)^(ν/2) exp(−tr(S)/2).
    matrix = nu / 2 * sp.log(x[0] * x[3] - x[1] * x[2]) - (x[0] + x[3]) / 2
    vector = m0 * x[4] + m1 * x[5] - (x[4] ** 2 + x[5] ** 2) / 2
    rng = np.random.default_rng(0)
    S = wishart(7, np.eye(2)).rvs(n, random_state=rng)
    X = np.hstack([S.reshape(n, 4), rng.normal([1, -2], size=(n, 2))])
    model = steinman.Model(manifold, matrix + vector, [nu, m0, m1])
    fit = steinman.fit(model, X, test_functions=[x[0] + x[3], x[4], x[5]])
    for name, truth in {"nu": 7, "m0": 1, "m1": -2}.items():
        assert abs(fit.params[name] - truth) < 4 * fit.stderr[name] < 0.3
