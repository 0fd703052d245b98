"""geomstats' rigid motions, and the names under which its other spaces are refused."""

import numpy as np
import pytest
import sympy as sp
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.hermitian import Hermitian
from geomstats.geometry.invariant_metric import InvariantMetric
from geomstats.geometry.open_hemisphere import OpenHemispheresProduct
from geomstats.geometry.special_euclidean import SpecialEuclidean
from scipy.spatial.transform import Rotation

import steinman


@pytest.mark.parametrize("n", [2, 3])
def test_a_gaussian_pose_is_recovered(n):
    space, rng = SpecialEuclidean(n), np.random.default_rng(0)
    pose = steinman.manifold(space).coords
    kappa, sigma = sp.symbols("kappa sigma", positive=True)
    m = sp.Matrix(sp.symbols(f"m:{n}", real=True))
    # The translation is Gaussian in the body's own frame, so it depends on the rotation.
    error = pose[:n, n] - pose[:n, :n] * m
    log_density = kappa * pose[:n, :n].trace() - error.dot(error) / (2 * sigma**2)
    model = steinman.Model(space, log_density, [kappa, m, sigma])

    if n == 2:
        R = Rotation.from_rotvec(rng.vonmises(0, 2, (1000, 1)) * [0, 0, 1]).as_matrix()[:, :2, :2]
    else:
        R = Rotation.from_quat(rng.normal(size=(12_000, 4))).as_matrix()
        R = R[rng.random(len(R)) < np.exp(np.trace(R, axis1=1, axis2=2) - 3)]
    X = np.tile(np.eye(n + 1), (len(R), 1, 1))
    X[:, :n, :n], X[:, :n, n] = R, rng.normal(R @ np.arange(1, n + 1), 0.5)
    assert space.belongs(X).all()

    fit = steinman.fit(model, X)
    for name, truth in {"kappa": 1, "m": np.arange(1, n + 1), "sigma": 0.5}.items():
        assert np.all(np.abs(fit.params[name] - truth) < 4 * fit.stderr[name])
        assert np.all(fit.stderr[name] < 0.2)
    X[3, :n, 0] *= -1  # a reflection
    with pytest.raises(steinman.InputError, match="Row 3"):
        steinman.fit(model, X)


def weighted_poses():
    space = SpecialEuclidean(2, equip=False)
    space.equip_with_metric(InvariantMetric, metric_mat_at_identity=np.diag([1.0, 2.0, 3.0]))
    return space


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (weighted_poses, "of the geomstats space SpecialEuclidean is not one"),
        (lambda: SpecialEuclidean(3, point_type="vector"), "SpecialEuclidean holds .*'matrix'"),
        (lambda: OpenHemispheresProduct(3), "factor of the geomstats OpenHemispheresProduct"),
        (lambda: Hermitian(2), "Hermitian has complex coordinates"),
        (lambda: Euclidean(10**5, equip=False), "Euclidean has 100,000 coordinates"),
    ],
)
def test_a_space_is_refused_under_its_own_name(build, message):
    with pytest.raises(steinman.InputError, match=message):
        steinman.manifold(build())
