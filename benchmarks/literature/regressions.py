"""Cases with covariates, in awkward units. Their samplers give points and covariates."""

import numpy as np
import sympy as sp
from scipy import stats
from scipy.spatial.transform import Rotation

from steinman import Model, Sphere, dot

from . import samplers
from .cases import CIRCLE, MU, S2, kappa, m, mu, rho, theta, vector, x

REGRESSIONS = {}

z, beta, alpha, omega, centre = sp.symbols("z beta alpha omega centre", real=True)
width = sp.Symbol("width", positive=True)


def case(function):
    REGRESSIONS[function.__name__.replace("_", "-")] = function
    return function


def fisher(means, rng):
    """One von Mises-Fisher draw on S² for each row κμ, by inverting the distribution of μᵀx."""
    k = np.linalg.norm(means, axis=1, keepdims=True)
    t = 1 + np.log1p(rng.random(k.shape) * np.expm1(-2 * k)) / k
    across = np.cross(means, rng.standard_normal(means.shape))
    return t * means / k + np.sqrt(1 - t**2) * across / np.linalg.norm(across, axis=1)[:, None]


def von_mises(mean, concentration, truth, low, high):
    """With z uniform between two limits."""
    model = Model(CIRCLE, concentration * sp.cos(theta - mean), list(truth), covariates=[z])
    curves = sp.lambdify(z, [mean.subs(truth), concentration.subs(truth)])

    def draw(n, rng):
        Z = rng.uniform(low, high, n)
        return rng.vonmises(*curves(Z), n), Z

    return model, {str(symbol): value for symbol, value in truth.items()}, draw


@case
def spherical_regression():
    a, b = vector("a"), vector("b")
    truth = {"a": np.array([0, 0, 3]), "b": np.array([1.34, 2.68, 0])}

    def draw(n, rng):
        Z = rng.standard_normal(n)
        return fisher(truth["a"] + np.outer(Z, truth["b"]), rng), Z

    return Model(S2, (a + b * z).dot(x), [a, b], covariates=[z]), truth, draw


@case
def fisher_lee():
    """Fisher and Lee (1992), with z in metres."""
    return von_mises(m + 2 * sp.atan(beta * z), kappa, {m: 2.4, beta: -8e-4, kappa: 3.2}, 0, 1200)


@case
def concentration_by_year():
    truth = {m: -1.0, alpha: -99.0, beta: 0.05}
    return von_mises(m, sp.exp(alpha + beta * z), truth, 1980, 2020)


@case
def steady_turning():
    """Two and a half turns, so that the loss has a minimum beside every wrong number of them."""
    return von_mises(m + omega * z, kappa, {m: 0.5, omega: 0.16, kappa: 2.0}, 0, 100)


@case
def gradual_change():
    truth = {m: 0.5, alpha: 0.7, centre: 2004.0, width: 3.0, kappa: 6.0}
    return von_mises(m + alpha * sp.tanh((z - centre) / width), kappa, truth, 1980, 2020)


@case
def rotation_regression():
    """Chang (1986): each point is a rotation of another."""
    R, v = sp.MatrixSymbol("R", 3, 3), sp.MatrixSymbol("v", 3, 1)
    orthogonal = sp.Eq(R.as_explicit().T * R.as_explicit(), sp.eye(3))
    model = Model(S2, kappa * dot(x, R * v), [R, kappa], constraints=orthogonal, covariates=[v])
    turn = Rotation.from_rotvec([0.4, -1.1, 0.7]).as_matrix()

    def draw(n, rng):
        V = samplers.sphere(n, rng)
        return fisher(20 * V @ turn.T, rng), V

    return model, {"R": turn, "kappa": 20}, draw


@case
def cauchy_that_widens():
    spread = rho * sp.exp(-z / width)
    model = Model(
        S2,
        -2 * sp.log(1 + spread**2 - 2 * spread * dot(mu, x)),
        [mu, rho, width],
        domains={mu: S2, rho: sp.Interval.Ropen(0, 1)},
        covariates=[z],
    )

    def draw(n, rng):
        Z = rng.uniform(0, 5000, n)
        r = 0.8 * np.exp(-Z / 4000)[:, None]
        shifted = samplers.sphere(n, rng) + r * MU
        return (1 - r**2) * shifted / (shifted**2).sum(axis=1, keepdims=True) + r * MU, Z

    return model, {"mu": MU, "rho": 0.8, "width": 4000}, draw


def in_any_dimension(size):
    """exp((Bv)ᵀx), for three groups of rows that the vector v tells apart."""
    d = sp.Symbol("d", integer=True, positive=True)
    sphere, B, v = Sphere(d - 1), sp.MatrixSymbol("B", d, 2), sp.MatrixSymbol("v", 2, 1)
    truth = np.random.default_rng(0).standard_normal((size, 2)) * 3

    def draw(n, rng):
        rows = np.array([[1, -1], [1, 0], [1, 2]])
        laws = [stats.vonmises_fisher(k / (r := np.linalg.norm(k)), r) for k in rows @ truth.T]
        return np.vstack([law.rvs(n // 3, rng) for law in laws]), np.repeat(rows, n // 3, axis=0)

    return Model(sphere, dot(B * v, sphere.coords), [B], covariates=[v]), {"B": truth}, draw
