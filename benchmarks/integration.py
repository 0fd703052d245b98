"""Normalisers of densities that are known only by their logarithm, against closed forms."""

import time
from math import lgamma, log, pi

import mpmath as mp
import numpy as np
import sympy as sp

from steinman import LevelSet, Sphere, Torus
from steinman._geometry.stiefel import SpecialOrthogonal
from steinman._integration.integrals import log_normalizer
from steinman._integration.target import Target


def log_bessel(order, z):
    return float(mp.log(mp.besseli(order, z)))


def mixture(d, kappas):
    """A sum of normalised von Mises-Fisher densities with random directions."""
    V = np.random.default_rng(0).standard_normal((d, len(kappas)))
    V *= kappas / np.linalg.norm(V, axis=0)
    logs = [d / 2 * log(2 * pi / k) + log(k) + log_bessel(d / 2 - 1, k) for k in kappas]
    density = Target(Sphere(d - 1), lambda x: np.logaddexp.reduce(x @ V - logs, axis=1), None, V)
    return density, log(len(kappas))


def matrix_fisher(k):
    exact = mp.log(8 * pi**2 * (mp.besseli(0, 2 * k) - mp.besseli(1, 2 * k))) + k
    return Target(SpecialOrthogonal(3), lambda x: k * x[:, ::4].sum(axis=1), None), float(exact)


def chain(dim, k):
    density = Target(Torus(dim), lambda x: k * np.cos(np.diff(x, prepend=0)).sum(axis=1), None)
    return density, dim * (log(2 * pi) + log_bessel(0, k))


def dirichlet(parts, alpha):
    u = sp.symbols(f"u:{parts}", real=True)
    simplex = LevelSet(sum(u) - 1, u).restrict(*u)
    exact = log(parts) / 2 + parts * lgamma(alpha) - lgamma(parts * alpha)
    return Target(simplex, lambda x: (alpha - 1) * np.log(x).sum(axis=1), None), exact


CASES = {
    "von Mises-Fisher, d = 768, κ = 900": mixture(768, [900]),
    "a mixture of two, κ = 900, 300": mixture(768, [900, 300]),
    "a mixture of three, κ = 900, 300, 500": mixture(768, [900, 300, 500]),
    "matrix Fisher on SO(3), F = 3I": matrix_fisher(3),
    "the same with F = 500I": matrix_fisher(500),
    "a von Mises chain of 4 angles, κ = 3": chain(4, 3),
    "of 5 angles, κ = 4": chain(5, 4),
    "of 6 angles, κ = 1": chain(6, 1),
    "Dirichlet with α = 0.3, 3 parts": dirichlet(3, 0.3),
    "4 parts": dirichlet(4, 0.3),
    "5 parts": dirichlet(5, 0.3),
}

if __name__ == "__main__":
    print("| density | error of the log-normaliser | stated error | ms |\n|---|---|---|---|")
    for name, (density, exact) in CASES.items():
        seconds = []
        for _ in range(3):
            start = time.process_time()
            value, error = log_normalizer(density)
            seconds.append(time.process_time() - start)
        print(f"| {name} | {abs(value - exact):.0e} | {error:.0e} | {1000 * min(seconds):.0f} |")
