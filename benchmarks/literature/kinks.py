"""Densities with a kink, or with a jump in their curvature, and those in the geodesic distance."""

import numpy as np
import sympy as sp
from scipy import special, stats
from scipy.spatial.transform import Rotation

from steinman import Chart, Model

from . import samplers
from .cases import CIRCLE, TURN, about_mu, case, kappa, m, on_angles, rho, space, theta

y = sp.Symbol("y", real=True)
s, left, right, k = sp.symbols("s left right k", positive=True)
LINE = Chart([y])
ARC = sp.acos(sp.cos(theta - m))


def from_scipy(law):
    return lambda n, rng: law.rvs(n, random_state=rng)


@case
def arnold_girdle():
    """Arnold (1941)."""
    model, truth, draw = about_mu(lambda t: -kappa * sp.Abs(t), [kappa], {"kappa": 4})
    return model, [truth, truth | {"mu": -truth["mu"]}], draw


@case
def two_piece_normal():
    """Fechner (1897)."""
    pieces = (-(((y - m) / left) ** 2) / 2, y < m), (-(((y - m) / right) ** 2) / 2, True)

    def draw(n, rng):
        return 3 + np.abs(rng.standard_normal(n)) * rng.choice([-1, 2], n, p=[1 / 3, 2 / 3])

    return (
        Model(LINE, sp.Piecewise(*pieces), [m, left, right]),
        {"m": 3, "left": 1, "right": 2},
        draw,
    )


@case
def laplace():
    return (
        Model(LINE, -sp.Abs(y - m) / s, [m, s]),
        {"m": 10, "s": 2},
        from_scipy(stats.laplace(10, 2)),
    )


@case
def asymmetric_laplace():
    model = Model(LINE, -sp.Max(k * (y - m), (m - y) / k) / s, [m, s, k])
    return model, {"m": -4, "s": 0.5, "k": 1.5}, from_scipy(stats.laplace_asymmetric(1.5, -4, 0.5))


@case
def huber():
    """The least favourable density of Huber (1964), with its usual corner."""
    z, corner = (y - m) / s, 1.345
    loss = sp.Piecewise((z**2 / 2, sp.Abs(z) < corner), (corner * sp.Abs(z) - corner**2 / 2, True))
    standard = samplers.rejection(
        lambda n, rng: rng.uniform(-15, 15, n), lambda z: -special.huber(corner, z)
    )
    return Model(LINE, -loss, [m, s]), {"m": 5, "s": 3}, lambda n, rng: 5 + 3 * standard(n, rng)


@case
def wrapped_laplace():
    """Jammalamadaka and Kozubowski (2004), in the symmetric case."""
    model = Model(CIRCLE, density=sp.cosh((sp.pi - ARC) / s), params=[m, s])
    return model, {"m": 2, "s": 0.8}, from_scipy(stats.laplace(2, 0.8))


@case
def circular_triangular():
    """Mardia and Jupp (2000), with a location."""
    density = 4 - sp.pi**2 * rho + 2 * sp.pi * rho * (sp.pi - ARC)
    return on_angles(CIRCLE, density, {m: -1, rho: 0.3})


@case
def broad_riemannian_normal():
    """Pennec (2006), on the circle. The density at the cut locus is a tenth of that at the mode."""
    return on_angles(CIRCLE, sp.exp(-kappa * ARC**2 / 2), {m: 1, kappa: 0.5})


@case
def riemannian_normal_by_atan2():
    angle = sp.atan2(sp.sin(theta - m), sp.cos(theta - m))
    return on_angles(CIRCLE, sp.exp(-kappa * angle**2 / 2), {m: 3, kappa: 8})


@case
def riemannian_normal_of_rotations():
    rotations, M = space("special_orthogonal", "SpecialOrthogonal", 3), sp.MatrixSymbol("M", 3, 3)
    angle = sp.acos((sp.trace(M.T * rotations.coords) - 1) / 2)
    model = Model(rotations, -kappa * angle**2 / 2, [M, kappa], domains={M: rotations})
    draw = samplers.rejection(
        samplers.rotations, lambda R: -3 * Rotation.from_matrix(TURN.T @ R).magnitude() ** 2
    )
    return model, {"M": TURN, "kappa": 6}, draw
