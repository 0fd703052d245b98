"""Conversion of geomstats spaces: shapes, metrics and refusals."""

import subprocess
import sys

import geomstats.backend as gs
import numpy as np
import pytest
from geomstats.geometry import base
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.full_rank_correlation_matrices import FullRankCorrelationMatrices
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.minkowski import Minkowski
from geomstats.geometry.product_manifold import ProductManifold
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from geomstats.geometry.spd_matrices import SPDBuresWassersteinMetric, SPDMatrices
from geomstats.geometry.special_orthogonal import SpecialOrthogonal

from steinman import InputError
from steinman._geometry.convert import as_manifold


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
        (lambda: FullRankCorrelationMatrices(3), "cannot translate"),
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
        "import sys, steinman; from steinman._geometry.convert import as_manifold; "
        "as_manifold(steinman.Sphere(2)); "
        "sys.exit(bool({'sympy', 'scipy', 'geomstats'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
