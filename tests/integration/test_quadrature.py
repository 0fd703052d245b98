"""Normalisers and expectations by quadrature, against closed forms."""

import pickle
from math import lgamma, log, pi, sqrt

import numpy as np
import pytest
import sympy as sp
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.grassmannian import Grassmannian
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from geomstats.geometry.stiefel import Stiefel
from scipy import integrate, special

from integration.densities import target
from steinman import Chart, InputError, LevelSet, Manifold, Product, Sphere, Torus
from steinman._integration.integrals import expectation, log_normalizer

u, v, w = sp.symbols("u v w", real=True)
S2, S3 = Sphere(2), Sphere(3)
x = S2.coords
MU, NU = sp.Matrix([2, 3, 6]) / 7, sp.Matrix([3, -6, 2]) / 7
RING = (u**2 + v**2 + w**2 + 3) ** 2 - 16 * (u**2 + v**2)
TURNED = dict(
    zip([u, v, w], [MU.dot([u, v, w]), NU.dot([u, v, w]), MU.cross(NU).dot([u, v, w])], strict=True)
)
SIMPLEX = LevelSet(u + v + w - 1, [u, v, w]).restrict(u, v, w)


def flat(_):
    return 0


def log_vmf(kappa):
    return kappa + log(2 * pi * -np.expm1(-2 * kappa) / kappa)


def log_i(order, z):
    return z + log(special.ive(order, z))


def dirichlet(*alpha):
    def log_density(y):
        return sum((a - 1) * sp.log(s) for a, s in zip(alpha, y, strict=True))

    return log_density, log(3) / 2 + sum(map(lgamma, alpha)) - lgamma(sum(alpha))


class WrongCurvature(Manifold):
    dim, shape = 2, (3,)

    def constraints(self):
        return [self.coords.dot(self.coords) - 1]

    def projector(self):
        return sp.eye(3) - self.coords * self.coords.T

    def mean_curvature(self):
        return -5 * self.coords


# name: (manifold, log-density, log of its integral, the error that must be reached)
CASES = {
    "vmf": (S2, lambda x: 10 * MU.dot(x), log_vmf(10), 1e-12),
    "sharp vmf": (S2, lambda x: 10**6 * MU.dot(x), log_vmf(1e6), 1e-8),
    "sharp vmf at a pole": (S2, lambda x: 10**9 * x[2], log_vmf(1e9), 1e-5),
    "girdle": (S2, lambda x: -(10**4) * MU.dot(x) ** 2, log(2 * pi * sqrt(pi) / 100), 1e-10),
    "two modes": (
        S2,
        lambda x: 10**4 * MU.dot(x) ** 2,
        1e4 + log(4 * pi * special.dawsn(100) / 100),
        1e-10,
    ),
    "circle": (Sphere(1), lambda x: 600 * x[0] + 800 * x[1], log(2 * pi) + log_i(0, 1000), 1e-11),
    "three-sphere": (S3, lambda x: 10 * sum(x), log(4 * pi**2 / 20) + log_i(1, 20), 1e-8),
    "rotations": (
        SpecialOrthogonal(3),
        lambda x: 3 * x.trace(),
        log(8 * pi**2 * (special.iv(0, 6) - special.iv(1, 6))) + 3,
        1e-8,
    ),
    "orthogonal group": (
        Stiefel(2, 2),
        lambda x: x.trace(),
        log(2 * pi * (special.i0(2) + 1)),
        1e-12,
    ),
    "frames": (Stiefel(3, 2), lambda x: 2 * x[0, 1], log(2 * pi) + log_vmf(2), 1e-8),
    "planes": (Grassmannian(3, 2), lambda x: sp.log(x[0, 0]), log(4 * pi * 2 / 3), 1e-12),
    "torus": (Torus(3), lambda x: 5 * sp.cos(x[0] - x[1]), 3 * log(2 * pi) + log_i(0, 5), 1e-8),
    "hyperboloid": (Hyperboloid(2), lambda x: -5 * x[0] + 4 * x[1], log(2 * pi / 3) - 3, 1e-12),
    "wishart": (
        SPDMatrices(2),
        lambda x: 2.5 * sp.log(x.det()) - x.trace() / 2,
        5.5 * log(2) + special.multigammaln(2.5, 2),
        1e-8,
    ),
    "distant gaussian": (
        Euclidean(2),
        lambda x: -((x[0] - 5000) ** 2 + 10**6 * x[1] ** 2) / 2,
        log(2 * pi / 1000),
        1e-10,
    ),
    "cauchy": (Euclidean(1), lambda x: -sp.log(1 + x[0] ** 2), log(pi), 1e-12),
    "gamma": (Chart([u], bounds={u: (0, None)}), lambda _: -u - sp.log(u) / 2, lgamma(0.5), 1e-11),
    "cylinder": (
        Product(Sphere(1), Euclidean(1)),
        lambda x: -((x[2] - x[0]) ** 2) / 2,
        1.5 * log(2 * pi),
        1e-12,
    ),
    "globe": (
        Chart([u, v], metric=sp.diag(1, sp.sin(u) ** 2), bounds={u: (0, pi)}, periods={v: 2 * pi}),
        lambda _: 3 * sp.sin(u) * sp.cos(v),
        log_vmf(3),
        1e-12,
    ),
    "outsider": (WrongCurvature(), lambda x: 4 * MU.dot(x), log_vmf(4), 1e-12),
    "ellipsoid": (
        LevelSet(u**2 + v**2 / 4 + w**2 / 9 - 1, [u, v, w]),
        flat,
        log(24 * pi * special.elliprg(1, 1 / 4, 1 / 9)),
        1e-12,
    ),
    "ring": (LevelSet(RING, [u, v, w]), lambda _: 2 * w, log(8 * pi**2) + log_i(0, 2), 1e-11),
    "turned ring": (LevelSet(RING.xreplace(TURNED), [u, v, w]), flat, log(8 * pi**2), 1e-7),
    "slanted ellipse": (
        LevelSet([u**2 + v**2 - 1, w - u], [u, v, w]),
        flat,
        log(4 * sqrt(2) * special.ellipe(0.5)),
        1e-12,
    ),
    "two circles": (
        LevelSet([u**2 + v**2 + w**2 - 2, w**2 - 1], [u, v, w]),
        flat,
        log(4 * pi),
        1e-7,
    ),
    "close circles": (
        LevelSet((u**2 + v**2 - 1) * (u**2 + v**2 - 1.21), [u, v]),
        flat,
        log(2 * pi * 2.1),
        1e-7,
    ),
    "needle": (
        LevelSet(u**2 + v**2 / 10**4 + w**2 - 1, [u, v, w]),
        flat,
        log(400 * pi * special.elliprg(1, 1e-4, 1)),
        1e-11,
    ),
    "paraboloid": (
        LevelSet(w - u**2 - v**2, [u, v, w]),
        lambda _: -w - sp.log(1 + 4 * w) / 2,
        log(pi),
        1e-12,
    ),
    "tube": (LevelSet(u**2 + w**2 - 4, [u, v, w]), lambda _: -(v**2), log(4 * pi**1.5), 1e-12),
    "minkowski": (
        LevelSet(v**2 + w**2 - u**2 + 1, [u, v, w], ambient_metric=np.diag([-1, 1, 1])).restrict(u),
        lambda _: -3 * u,
        log(2 * pi / 3) - 3,
        1e-7,
    ),
    "cap": (S2.restrict(x[2] > 0.5), lambda x: 2 * x[2], log(pi * (np.e**2 - np.e)), 1e-11),
    "slanted cap": (S2.restrict(MU.dot(x) > 0.5), flat, log(pi), 1e-9),
    "tiny cap": (S2.restrict(10**6 * (MU.dot(x) - 1) + 1), flat, log(2e-6 * pi), 1e-7),
    "tiny hole": (S2.restrict(10**4 * (1 - MU.dot(x)) - 1), flat, log(2 * pi * 1.9999), 1e-9),
    "tail of a vmf": (
        S2.restrict(-MU.dot(x)),
        lambda x: 300 * MU.dot(x),
        log(2 * pi / 300),
        1e-8,
    ),
    "lune": (S2.restrict(MU.dot(x), NU.dot(x)), flat, log(pi), 1e-9),
    "orthant": (S2.restrict(*x), lambda x: sp.log(sp.prod(x)), log(1 / 8), 1e-11),
    "half of a three-sphere": (S3.restrict(sum(S3.coords[:2])), flat, log(pi**2), 1e-7),
    "simplex": (SIMPLEX, *dirichlet(2, 3, 4), 1e-9),
    "simplex with poles": (SIMPLEX, *dirichlet(0.5, 1.5, 0.7), 1e-9),
}


@pytest.mark.parametrize("name", CASES)
def test_normaliser_is_within_its_stated_error(name):
    space, log_density, expected, accuracy = CASES[name]
    value, error = log_normalizer(target(space, log_density))
    assert abs(value - expected) <= error + 4e-16 * abs(expected)
    assert error < accuracy


def test_caps_that_graze_the_edges_of_cells():
    rng = np.random.default_rng(0)
    for _ in range(8):
        # The rim pokes over a parallel that bounds cells, just beside a meridian that does.
        radius, longitude = rng.uniform(0.03, 0.1), pi / 4 + rng.uniform(0, 0.003)
        colatitude = pi / 4 + radius - 10 ** rng.uniform(-6, -4)
        centre = np.r_[
            np.sin(colatitude) * np.r_[np.cos(longitude), np.sin(longitude)], np.cos(colatitude)
        ]
        cap = S2.restrict(np.dot(centre, list(x)) - np.cos(radius))
        value, error = log_normalizer(target(cap, flat))
        assert abs(value - log(4 * pi * np.sin(radius / 2) ** 2)) < error < 1e-9


def test_against_dblquad():
    def integrand(b, a):
        return np.exp(2 * np.cos(a) + np.cos(b - 1) + 3 * np.sin(a) * np.sin(b))

    expected, _ = integrate.dblquad(integrand, -pi, pi, -pi, pi, epsrel=1e-11)
    sine_model = target(
        Torus(2), lambda x: 2 * sp.cos(x[0]) + sp.cos(x[1] - 1) + 3 * sp.sin(x[0]) * sp.sin(x[1])
    )
    assert log_normalizer(sine_model)[0] == pytest.approx(log(expected), abs=1e-10)


@pytest.mark.parametrize("kappa", [0.5, 30, 1e6])
def test_expectations(kappa):
    mu = np.array(MU, dtype=float)[:, 0]
    result = expectation(target(S2, lambda x: kappa * MU.dot(x)), lambda points: points.T)
    expected = (1 / np.tanh(kappa) - 1 / kappa) * mu
    assert (np.abs(result.value - expected) <= result.error).all()
    assert result.error.max() < 1e-12 + 1e-14 * kappa


def test_cells_follow_an_oscillating_function():
    result = expectation(target(S2, flat), lambda points: np.cos(60 * points[None, :, 0]))
    assert abs(result.value[0] - np.sin(60) / 60) <= result.error[0] < 1e-10
    assert result.magnitude[0] == pytest.approx(2 / pi, rel=0.02)


def test_an_expectation_that_does_not_exist_has_a_large_error():
    cauchy = target(Euclidean(1), lambda x: -sp.log(1 + x[0] ** 2))
    result = expectation(cauchy, lambda points: points.T)
    assert result.error[0] > result.magnitude[0] / 10


def test_there_is_no_quadrature_in_high_dimension():
    assert expectation(target(Sphere(4), flat), lambda points: points.T) is None


def test_a_manifold_pickles_after_integration():
    ellipse = LevelSet(u**2 + 4 * v**2 - 1, [u, v])
    before = log_normalizer(target(ellipse, flat))
    assert log_normalizer(target(pickle.loads(pickle.dumps(ellipse)), flat)) == before


@pytest.mark.parametrize(
    ("space", "log_density", "message"),
    [
        (Euclidean(2), lambda x: -(x[0] ** 2), "does not decay"),
        (Euclidean(1), lambda x: x[0] ** 2, "does not decay"),
        (Euclidean(1), lambda x: -sp.log(1 + x[0] ** 2) / 2, "does not decay"),
        (Hyperboloid(2), lambda x: -sp.log(x[0]), "does not decay"),
        (Chart([u], bounds={u: (0, 1)}), lambda _: -sp.log(u), "pole"),
        (S2, lambda x: sp.log(x[2]), "NaN or overflows"),
        (S2.restrict(x[2] > 0.5, x[2] < 0.4), flat, "may be empty"),
    ],
)
def test_densities_without_an_integral_are_refused(space, log_density, message):
    with pytest.raises(InputError, match=message):
        log_normalizer(target(space, log_density))


def test_an_undefined_function_is_refused():
    with pytest.raises(InputError, match="function is NaN"):
        expectation(target(S2, flat), lambda points: np.sqrt(points.T))
