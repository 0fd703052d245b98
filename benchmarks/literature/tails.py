"""Densities with heavy tails or separated modes, on which score matching wastes the most."""

import numpy as np
import sympy as sp

from steinman import Chart, Model, Torus, dot

from .cases import CIRCLE, about_mu, case, kappa, m, nu, on_angles, rho, theta, vector


@case
def wrapped_cauchy():
    density = 1 / (1 + rho**2 - 2 * rho * sp.cos(theta - m))
    return on_angles(CIRCLE, density, {m: 1.0, rho: 0.8}, domains={rho: sp.Interval.Ropen(0, 1)})


@case
def poisson_kernel():
    def log_density(t):
        return -sp.Rational(3, 2) * sp.log(1 + rho**2 - 2 * rho * t)

    return about_mu(log_density, [rho], {"rho": 0.6}, constraints=[rho >= 0, rho < 1])


@case
def batschelet():
    density = sp.exp(kappa * sp.cos(theta - m + nu * sp.sin(theta - m)))
    truth = {m: 1.0, kappa: 2.0, nu: 0.5}
    return on_angles(CIRCLE, density, truth, domains={nu: sp.Interval(-1, 1)})


@case
def projected_normal_with_a_free_covariance():
    """The direction of N(μ, Σ) in the plane, with Σ₂₂ = 1 (Wang and Gelfand 2013)."""
    mean, tau = vector("mu", 2), sp.Symbol("tau", positive=True)
    precision = sp.Matrix([[1, -rho * tau], [-rho * tau, tau**2]]) / (tau**2 * (1 - rho**2))
    u = sp.Matrix([sp.cos(theta), sp.sin(theta)])
    square = dot(u, precision * u)
    t = dot(u, precision * mean) / sp.sqrt(square)
    ratio = sp.sqrt(sp.pi / 2) * sp.erfc(-t / sp.sqrt(2)) * sp.exp(t**2 / 2)
    model = Model(
        CIRCLE,
        sp.log(1 + t * ratio) - sp.log(square),
        [mean, tau, rho],
        domains={rho: sp.Interval.open(-1, 1)},
    )
    truth = {"mu": np.array([1.0, 0.5]), "tau": 1.5, "rho": 0.4}

    def draw(n, rng):
        x, y = rng.multivariate_normal(truth["mu"], [[2.25, 0.6], [0.6, 1]], n).T
        return np.arctan2(y, x)

    return model, truth, draw


@case
def student():
    x, scale, freedom = sp.Symbol("x", real=True), *sp.symbols("s nu", positive=True)
    log_density = -(freedom + 1) / 2 * sp.log(1 + ((x - m) / scale) ** 2 / freedom)
    model = Model(Chart([x], metric=[[1]]), log_density, [m, scale, freedom])
    return model, {"m": 1.0, "s": 2.0, "nu": 4.0}, lambda n, rng: 1 + 2 * rng.standard_t(4, n)


@case
def two_modes():
    a, b, c = sp.symbols("a b c", real=True)
    density = sp.exp(a * sp.cos(2 * theta) + b * sp.cos(theta) + c * sp.sin(theta))
    return on_angles(CIRCLE, density, {a: 2.5, b: 0.3, c: 0.2})


@case
def bivariate_wrapped_cauchy():
    """Kato and Pewsey (2015), for a positive correlation."""
    torus, (m1, m2, r1, r2) = Torus(2), sp.symbols("m1 m2 r1 r2", real=True)
    u, v = torus.coords[0] - m1, torus.coords[1] - m2
    c0 = (1 + rho**2) * (1 + r1**2) * (1 + r2**2) - 8 * rho * r1 * r2
    c1 = 2 * (1 + rho**2) * r1 * (1 + r2**2) - 4 * rho * (1 + r1**2) * r2
    c2 = 2 * (1 + rho**2) * (1 + r1**2) * r2 - 4 * rho * r1 * (1 + r2**2)
    c3 = -4 * (1 + rho**2) * r1 * r2 + 2 * rho * (1 + r1**2) * (1 + r2**2)
    c4 = 2 * rho * (1 - r1**2) * (1 - r2**2)
    cosines = c1 * sp.cos(u) + c2 * sp.cos(v) + c3 * sp.cos(u) * sp.cos(v)
    density = 1 / (c0 - cosines - c4 * sp.sin(u) * sp.sin(v))
    truth = {m1: 1.0, m2: -0.5, r1: 0.5, r2: 0.4, rho: 0.5}
    domains = dict.fromkeys([r1, r2, rho], sp.Interval.Ropen(0, 1))
    return on_angles(torus, density, truth, domains=domains)
