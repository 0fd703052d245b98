"""Densities whose support moves with their parameters, and a series that holds only for some."""

import numpy as np
import sympy as sp
from scipy import stats

from steinman import Chart, Model

from .cases import CIRCLE, case, m, theta

y, z, loc, xi, low, high = sp.symbols("y z loc xi low high", real=True)
scale, shape, a, b = sp.symbols("scale shape a b", positive=True)
LINE, HALF_LINE = Chart([y]), Chart([y], bounds={y: (0, None)})


def from_scipy(model, law, **truth):
    return model, truth, lambda n, rng: law.rvs(n, random_state=rng)


@case
def extreme_value(tail=0.2, at=1.0, unit=2.0):
    """Jenkinson (1955)."""
    t = 1 + xi * (y - loc) / scale
    model = Model(LINE, -(1 + 1 / xi) * sp.log(t) - t ** (-1 / xi), [loc, scale, xi])
    return from_scipy(model, stats.genextreme(-tail, at, unit), loc=at, scale=unit, xi=tail)


@case
def generalised_pareto(tail=-0.2, unit=2.0):
    """Pickands (1975)."""
    model = Model(HALF_LINE, density=(1 + xi * y / scale) ** (-1 / xi - 1), params=[scale, xi])
    return from_scipy(model, stats.genpareto(tail, 0, unit), scale=unit, xi=tail)


@case
def shifted_weibull(power=2.5, at=1.0, unit=2.0):
    u = (y - loc) / scale
    model = Model(LINE, (shape - 1) * sp.log(u) - u**shape, [loc, scale, shape])
    return from_scipy(model, stats.weibull_min(power, at, unit), loc=at, scale=unit, shape=power)


@case
def shifted_gamma(power=4.0, at=1.0, unit=0.5):
    model = Model(LINE, (shape - 1) * sp.log(y - loc) - y / scale, [loc, scale, shape])
    return from_scipy(model, stats.gamma(power, at, unit), loc=at, scale=unit, shape=power)


@case
def shifted_log_normal(spread=0.5, at=1.0, unit=2.0):
    log = sp.log(y - loc)
    model = Model(LINE, -log - (log - xi) ** 2 / (2 * shape**2), [loc, xi, shape])
    return from_scipy(model, stats.lognorm(spread, at, unit), loc=at, xi=np.log(unit), shape=spread)


@case
def four_parameter_beta(powers=(3.0, 4.0), at=1.0, unit=2.0):
    inside = (y - low) ** (a - 1) * (high - y) ** (b - 1)
    density = sp.Piecewise((inside, (low < y) & (y < high)), (0, True))
    model = Model(LINE, density=density, params=[low, high, a, b])
    law = stats.beta(*powers, at, unit)
    return from_scipy(model, law, low=at, high=at + unit, a=powers[0], b=powers[1])


def pearson_type_two(d, power=3.0, unit=2.0):
    """On a ball, in which the squared radius has a beta distribution."""
    coords, centre = (sp.Matrix(sp.symbols(f"{name}:{d}", real=True)) for name in "yc")
    h = 1 - (coords - centre).dot(coords - centre) / scale**2
    model = Model(Chart(list(coords)), density=sp.Max(h, 0) ** a, params=[centre, scale, a])

    def draw(n, rng):
        normal, radii = rng.standard_normal((n, d)), np.sqrt(rng.beta(d / 2, power + 1, (n, 1)))
        return np.arange(d) + unit * radii * normal / np.linalg.norm(normal, axis=1, keepdims=True)

    return model, {"c": np.arange(d), "scale": unit, "a": power}, draw


@case
def pearson_type_two_in_the_plane():
    return pearson_type_two(2)


@case
def wrapped_normal():
    k = sp.Symbol("k", integer=True)
    series = sp.Sum(sp.exp(-((theta - m + 2 * sp.pi * k) ** 2) / (2 * scale**2)), (k, -5, 5))
    model = Model(CIRCLE, density=series, params=[m, scale])
    return model, {"m": 1.0, "scale": 1.0}, lambda n, rng: rng.normal(1, 1, n) % (2 * np.pi)
