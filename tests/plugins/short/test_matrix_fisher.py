"""What the matrix Fisher family takes from Bingham's, against the engine and a single integral."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.spatial.transform import Rotation
from scipy.special import i0e

import steinman

F = np.array([[4.0, 1, 0], [-1, 2, 2], [1, 0, -1]])


def log_normalizer(F):
    """By an integral over one variable, in the signed singular values."""
    s1, s2, s3 = np.linalg.svd(F, compute_uv=False) * [1, 1, np.sign(np.linalg.det(F))]

    def integrand(t):
        return i0e((s1 - s2) * t / 2) * i0e((s1 + s2) * (1 - t / 2)) * np.exp(-(s2 + s3) * t)

    ends = np.geomspace(1e-12, 0.5, 13)
    total = quad(integrand, 0, 2, points=[*ends, *(2 - ends)], limit=500, epsabs=0)[0]
    return s1 + s2 + s3 + np.log(4 * np.pi**2 * total)


@pytest.mark.parametrize("tilt", [0.02, 1e-4])
@pytest.mark.parametrize("method", ["stein", "mle"])
def test_a_vehicle_that_turns_about_one_axis(tilt, method):
    rng = np.random.default_rng(0)
    angles = np.column_stack([rng.vonmises(1, 1, 300), rng.normal(0, tilt, (300, 2))])
    R = Rotation.from_euler("ZYX", angles).as_matrix()
    fit = steinman.fit("matrix-fisher", R, method=method)
    found = fit.params["F"]
    assert abs(found[2, 2] - tilt**-2) < 4 * fit.stderr["F"][2, 2]
    assert fit.stderr["F"][2, 2] == pytest.approx(tilt**-2 / 300**0.5, rel=0.35)
    expected = np.vdot(found, R.sum(axis=0)) - 300 * log_normalizer(found)
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("method", "cause"), [("stein", "cannot identify"), ("mle", "turn about one axis")]
)
def test_turns_about_exactly_one_axis_are_refused(method, cause):
    R = Rotation.from_rotvec(np.outer(np.linspace(-1, 2, 50), [0.6, 0, 0.8])).as_matrix()
    with pytest.raises(steinman.EstimationError, match=cause):
        steinman.fit("matrix-fisher", R, method=method)


def test_its_maximum_and_errors_are_the_engines():
    rng = np.random.default_rng(1)
    R, weights = steinman.distribution("matrix-fisher", F=F).rvs(400, rng), rng.uniform(1, 2, 400)
    own = steinman.fit("matrix-fisher", R, weights=weights, method="mle")
    model = steinman.families()["matrix-fisher"].model(3)
    engine = steinman.fit(model, R, weights=weights, method="mle")
    assert_allclose(own.params["F"], engine.params["F"], atol=1e-6)
    assert_allclose(own.stderr["F"], engine.stderr["F"], rtol=1e-5)
    assert (np.abs(own.params["F"] - F) < 5 * own.stderr["F"]).all()
