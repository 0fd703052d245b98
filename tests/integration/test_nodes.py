"""Reusable nodes and product rules, against closed forms."""

from math import lgamma, log, pi

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, special

from integration.densities import target
from steinman import Chart, LevelSet, Product, Sphere, Torus
from steinman._geometry.stiefel import SpecialOrthogonal, Stiefel
from steinman._integration.integrals import log_normalizer, nodes

u, v = sp.symbols("u v", real=True)
S2 = Sphere(2)


def log_i(order, z):
    return z + log(special.ive(order, z))


def log_vmf(k, d=3):
    return d / 2 * log(2 * pi) + log_i(d / 2 - 1, k) - (d / 2 - 1) * log(k)


def log_fisher(k):
    return log(8 * pi**2 * (special.ive(0, 2 * k) - special.ive(1, 2 * k))) + 3 * k


def simplex(parts):
    x = sp.symbols(f"u:{parts}", real=True)
    return LevelSet(sum(x) - 1, x).restrict(*x)


def log_dirichlet(alpha):
    return log(len(alpha)) / 2 + sum(map(lgamma, alpha)) - lgamma(sum(alpha))


def chain(x):
    return sp.cos(x[0] - 1) + sum(sp.cos(x[k] - x[k - 1]) for k in range(1, len(x)))


def log_chain(dim):
    return lambda k: dim * (log(2 * pi) + log_i(0, k))


# name: (manifold, statistic T, k, log ∫ exp(kT) as a function of k, kind, most nodes)
CASES = {
    "circle": (Sphere(1), lambda x: x[0], 5, lambda k: log_vmf(k, 2), "grid", 100),
    "vmf": (S2, lambda x: x[2], 10, log_vmf, "grid", 1500),
    "sharp vmf": (S2, lambda x: x[2], 1e5, log_vmf, "grid", 1500),
    "two modes": (
        S2,
        lambda x: x[0] ** 2,
        1e4,
        lambda k: k + log(4 * pi * special.dawsn(k**0.5) / k**0.5),
        "grid",
        3000,
    ),
    "girdle": (S2, lambda x: -(x[2] ** 2), 1e3, lambda k: log(2 * pi**1.5 / k**0.5), "grid", 2e4),
    "four-sphere": (Sphere(4), lambda x: x[0], 8, lambda k: log_vmf(k, 5), "grid", 3e5),
    "rotations": (SpecialOrthogonal(3), lambda x: x.trace(), 3, log_fisher, "grid", 5e4),
    "sharp rotations": (SpecialOrthogonal(3), lambda x: x.trace(), 500, log_fisher, "grid", 5e4),
    "two-torus": (Torus(2), chain, 4, log_chain(2), "grid", 2000),
    "three-torus": (Torus(3), chain, 40, log_chain(3), "grid", 5e4),
    "product": (
        Product(S2, Torus(1)),
        lambda x: x[0] * sp.cos(x[3]) + x[1] * sp.sin(x[3]),
        6,
        lambda k: log(2 * pi) + log_vmf(k),
        "grid",
        5e4,
    ),
    "simplex": (
        simplex(3),
        lambda x: sum(map(sp.log, x)),
        -0.7,
        lambda k: log_dirichlet([1 + k] * 3),
        "grid",
        5000,
    ),
    "cusp": (
        S2,
        lambda x: -sp.acos(x[2]),
        3,
        lambda k: log(2 * pi * (1 + np.exp(-k * pi)) / (1 + k**2)),
        "cells",
        1e4,
    ),
    "cap": (
        S2.restrict(S2.coords[0] - 0.5),
        lambda x: x[0],
        4,
        lambda k: log(2 * pi * (np.exp(k) - np.exp(k / 2)) / k),
        "cells",
        1e5,
    ),
    "plane": (Chart([u, v]), lambda x: -x.dot(x), 2, lambda k: log(pi / k), "cells", 3e4),
}


@pytest.mark.parametrize("name", CASES)
def test_nodes_serve_a_density_and_its_neighbours(name):
    manifold, statistic, k, log_z, kind, most = CASES[name]
    rule = nodes(target(manifold, lambda x: k * statistic(x)))
    assert (rule.kind, len(rule) <= most) == (kind, True), len(rule)
    T = target(manifold, statistic).log_density(rule.points)
    assert (
        abs(rule.reweight(k * T)[0] - log_z(k)) <= rule.error + 1e-12 * (1 + abs(log_z(k))) < 2e-7
    )
    for near in (0.95 * k, 1.05 * k):
        assert rule.reweight(near * T)[0] == pytest.approx(log_z(near), abs=2e-10, rel=1e-14)


def test_nodes_resolve_the_function_that_they_are_given():
    def wave(x):
        return np.cos(150 * x.T) ** 2

    rule = nodes(target(Torus(1), lambda x: sp.cos(x[0])), lambda x: np.exp(wave(x)))
    _, probabilities = rule.reweight(np.cos(rule.points[:, 0]))
    mean = np.exp(wave(rule.points)[0]) @ probabilities
    assert mean == pytest.approx(np.exp(0.5) * special.i0(0.5), rel=1e-8)


def test_a_narrow_mode_on_a_broad_one_is_found():
    def log_density(x):
        return sp.log(sp.exp(500 * (x[0] - 1)) * 500 + sp.exp(x[1]))

    density = target(S2, log_density)
    rule = nodes(density)
    exact = log(2 * pi + 4 * pi * np.sinh(1))
    assert rule.reweight(density.log_density(rule.points))[0] == pytest.approx(exact, abs=1e-10)


def test_there_are_no_nodes_without_a_quadrature():
    assert nodes(target(Stiefel(4, 2), lambda x: x[0, 0])) is None
    assert nodes(target(Sphere(9), lambda x: x[0])) is None


@pytest.mark.parametrize("alpha", [(0.3,) * 4, (0.3, 0.5, 1, 0.3, 4), (200, 0.1, 30)])
def test_dirichlet_normalisers(alpha):
    def log_density(x):
        return sum((a - 1) * sp.log(part) for a, part in zip(alpha, x, strict=True))

    value, error = log_normalizer(target(simplex(len(alpha)), log_density))
    assert abs(value - log_dirichlet(alpha)) <= error < 1e-6


def test_a_polynomially_tilted_dirichlet():
    def log_density(x):
        return -30 * x[0] ** 2 - 0.7 * sp.log(x[0]) - 0.5 * sp.log(x[1])

    marginal = integrate.quad(lambda t: np.exp(-30 * t**2), 0, 1, weight="alg", wvar=(-0.7, 1.5))
    exact = log(2 * marginal[0]) + lgamma(0.5) - lgamma(2.5)
    assert log_normalizer(target(simplex(4), log_density))[0] == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize(("dim", "k", "goal"), [(4, 3, 1e-8), (5, 2, 1e-4), (6, 1, 5e-3)])
def test_normalisers_on_tori(dim, k, goal):
    value, error = log_normalizer(target(Torus(dim), lambda x: k * chain(x)))
    assert abs(value - log_chain(dim)(k)) <= error < goal


@pytest.mark.parametrize("k", [0.7, 4.3])
def test_cayley_densities_which_touch_zero_at_half_turns(k):
    density = target(SpecialOrthogonal(3), lambda x: k * sp.log(1 + x.trace()))
    exact = log(8 * pi**1.5 * 4**k) + lgamma(k + 0.5) - lgamma(k + 2)
    value, error = log_normalizer(density)
    assert abs(value - exact) <= error < 1e-3
