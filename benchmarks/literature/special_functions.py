"""Cases whose formulas overflow as they stand, or hold complex numbers."""

import numpy as np
import sympy as sp
from scipy import stats

from steinman import Chart, Model, Sphere

from . import regressions
from .cases import CIRCLE, case, kappa, lam, m, theta, vector
from .samplers import rejection

y, alpha = sp.symbols("y alpha", real=True)
r, s, nu = sp.symbols("r s nu", positive=True)
LINE = Chart([y])


def normal_cdf(t):
    return (1 + sp.erf(t / sp.sqrt(2))) / 2


def normal_pdf(t):
    return sp.exp(-(t**2) / 2) / sp.sqrt(2 * sp.pi)


def drawn_from(law):
    return lambda n, rng: law.rvs(n, random_state=rng)


@case
def rice():
    density = r * sp.exp(-(r**2) / (2 * s**2)) * sp.besseli(0, r * nu / s**2)
    model = Model(Chart([r]), density=density, params=[nu, s])
    return model, {"nu": 300, "s": 10}, drawn_from(stats.rice(30, scale=10))


@case
def von_mises_with_its_normaliser():
    log_density = kappa * sp.cos(theta - m) - sp.log(2 * sp.pi * sp.besseli(0, kappa))
    model = Model(CIRCLE, log_density, [m, kappa])
    return model, {"m": 1, "kappa": 5000}, drawn_from(stats.vonmises(5000, 1))


@case
def skew_normal():
    """Azzalini (1985)."""
    t = (y - m) / s
    model = Model(LINE, density=normal_pdf(t) * normal_cdf(alpha * t), params=[m, s, alpha])
    return model, {"m": 1, "s": 2, "alpha": 3}, drawn_from(stats.skewnorm(3, 1, 2))


@case
def exponentially_modified_gaussian():
    tail = sp.erfc((m + lam * s**2 - y) / (sp.sqrt(2) * s))
    density = sp.exp(lam / 2 * (2 * m + lam * s**2 - 2 * y)) * tail
    model = Model(LINE, density=density, params=[m, s, lam])
    return model, {"m": 3, "s": 1, "lambda": 0.5}, drawn_from(stats.exponnorm(2, 3, 1))


@case
def complex_bingham():
    """Kent (1994), for triangles: z is a unit vector in C²."""
    sphere, (a, b, c) = Sphere(3), sp.symbols("a b c", real=True)
    z = sphere.coords[:2, :] + sp.I * sphere.coords[2:, :]
    A = sp.Matrix([[a, b + sp.I * c], [b - sp.I * c, 0]])

    def log_density(X):
        Z = X[:, :2] + 1j * X[:, 2:]
        return np.einsum("ni,ij,nj->n", Z.conj(), [[3, 1 - 2j], [1 + 2j, 0]], Z).real

    def uniform(n, rng):
        return stats.uniform_direction(4).rvs(n, random_state=rng)

    model = Model(sphere, z.H * A * z, [a, b, c])
    return model, {"a": 3, "b": 1, "c": -2}, rejection(uniform, log_density)


@regressions.case
def projected_normal_regression():
    """Presnell, Morrison and Littell (1998)."""
    circle, a, b = Sphere(1), vector("a", 2), vector("b", 2)
    t = (a + b * regressions.z).dot(circle.coords)
    log_density = sp.log(1 + t * normal_cdf(t) / normal_pdf(t))
    truth = {"a": np.array([3, 1]), "b": np.array([1.5, -3])}

    def draw(n, rng):
        Z = rng.standard_normal(n)
        Y = truth["a"] + np.outer(Z, truth["b"]) + rng.standard_normal((n, 2))
        return Y / np.linalg.norm(Y, axis=1, keepdims=True), Z

    return Model(circle, log_density, [a, b], covariates=[regressions.z]), truth, draw
