"""Functions that overflow or underflow keep their digits, and so do their derivatives."""

import mpmath
import numpy as np
import pytest
import sympy as sp

from steinman._symbolic.coefficients import Coefficients
from steinman._symbolic.differentiation import forward
from steinman._symbolic.graph import Program
from steinman._symbolic.translation import Translation

t = sp.Symbol("t", real=True)
k = sp.Symbol("k", nonnegative=True)
HALF, ROOT2 = sp.S.Half, sp.sqrt(2)
PDF = sp.exp(-(t**2) / 2) / sp.sqrt(2 * sp.pi)
CDF, CDF_BY_ERFC = (1 + sp.erf(t / ROOT2)) / 2, sp.erfc(-t / ROOT2) / 2


def derivatives(expression, symbol, points, count=4, in_rows=True):
    """The value and the first derivatives, with the symbol as a coordinate or as a parameter."""
    coefficients = Coefficients(1, lambda _: 0)
    if in_rows:
        translation = Translation(coefficients, sp.Matrix([symbol]).as_immutable(), _column, False)
        nodes, source = [translation(expression)], translation.coordinate(0)
        seed, values = translation.graph.one, np.array(points, dtype=float)
    else:
        nodes, source = [coefficients(expression)], coefficients.theta
        seed = coefficients.graph.input("seed", (1, 1))
        values = np.reshape(points, (-1, 1, 1)).astype(float)
    for _ in range(count):
        nodes += forward(nodes[-1:], {source: seed})

    def value_of(node):
        if node is source:
            return values
        return np.ones((1, 1)) if node is seed else Program([node.value.coefficient])(None)[0]

    return np.array(np.broadcast_arrays(*Program(nodes)(value_of))).T


def _column(symbol):
    return ("x", 0)


def exact(expression, symbol, point, count=4):
    bessel = {"besseli": lambda v, z: mpmath.besseli(v, z, maxterms=10**6)}
    function = sp.lambdify(symbol, expression, [bessel, "mpmath"])
    with mpmath.workdps(30):
        return [float(mpmath.re(d)) for d in mpmath.diffs(function, point, count)]


# An expression, where it is tried, and an equal one for mpmath if it would need too many digits.
LOG_CDF = sp.log(sp.erfc(-t / ROOT2, evaluate=False) / 2)
PROJECTED = sp.log(1 + t * sp.exp(LOG_CDF, evaluate=False) / PDF)
MODIFIED = sp.log(sp.erfc(3 - t, evaluate=False)) - 3 * t
INTERVAL = sp.log(sp.erfc(-(t + 1) / ROOT2, evaluate=False) / 2 - LOG_CDF.args[0])
CASES = {
    "I0": (sp.log(sp.besseli(0, t)), [-900, 0.3, 24.9, 25.1, 714, 1e6]),
    "I1": (sp.log(sp.besseli(1, t)), [1e-3, 7, 900]),
    "I of order -1/2": (sp.log(sp.besseli(-HALF, t)), [0.01, 3, 900]),
    "I of order -5/2": (sp.log(sp.besseli(-5 * HALF, t)), [0.5, 900]),
    "I of order 24": (sp.log(sp.besseli(24, t)), [0.1, 6.9, 7.1]),
    "I of order 2000": (sp.log(sp.besseli(2000, t)), [1e-3, 30, 2000, 1e6]),
    "I in its order": (sp.log(sp.besseli(t, 10)), [-0.7, 0.4, 22, 24, 2000]),
    "I in both": (sp.log(sp.besseli(t, 3 * t)), [0.5, 7, 9, 400]),
    "a ratio of I": (sp.besseli(1, t) / sp.besseli(0, t), [0.5, 800]),
    "K": (sp.log(sp.besselk(HALF / 2, t)), [1e-8, 2, 24, 26, 900, 1e6]),
    "K near its pole": (sp.log(sp.besselk(41 * HALF, t)), [1e-15, 1e-3]),
    "K in its order": (sp.log(sp.besselk(t, 2)), [-30.3, -1.3, 0.2, 24.2, 1500.5]),
    "K in both": (sp.log(sp.besselk(t, t / 100)), [0.3, 12.3, 40.3]),
    "erf": (sp.log(CDF), [-1e4, -40, -7.2, -7, 0.5, 9], LOG_CDF),
    "erfc": (sp.log(CDF_BY_ERFC), [-40, 0.5], LOG_CDF),
    "erf in floats": (sp.log(0.5 + 0.5 * sp.erf(t / ROOT2)), [-40], LOG_CDF),
    "projected normal": (sp.log(1 + t * CDF / PDF), [-100, -9, 0.3, 5], PROJECTED),
    "by erfc": (sp.log(1 + t * CDF_BY_ERFC / PDF), [-100, 3], PROJECTED),
    "expanded": (sp.log(sp.expand(1 + t * CDF / PDF)), [-100, 3], PROJECTED),
    "over a denominator": (sp.log(PDF + t * CDF) - sp.log(PDF), [-12, 3], PROJECTED),
    "modified Gaussian": (sp.log(sp.exp(-3 * t) * sp.erfc(3 - t)), [-500, 1, 5], MODIFIED),
    "an interval": (sp.log(CDF.subs(t, t + 1) - CDF), [-30, -0.4, 0, 7], INTERVAL),
    "its reflection": (
        sp.log(CDF_BY_ERFC.subs(t, -t) + CDF_BY_ERFC.subs(t, t + 1) - 1),
        [-30],
        INTERVAL,
    ),
    "modulus": (sp.log(sp.Abs(sp.sinh(t) / t)), [-900]),
    "cosh": (sp.log(sp.cosh(t)), [-30, 0.2, 20]),
    "sinh": (sp.log(t / sp.sinh(t)), [0.5, -800, 1e5]),
    "tanh": (sp.log(1 + sp.tanh(t)), [-25, 0.2, 12]),
    "gamma": (sp.log(sp.gamma(t + HALF) / sp.gamma(t)), [-0.7, 0.2, 1e4]),
    "beta": (sp.log(sp.beta(t, 2 * t)), [0.2, 900]),
    "softplus": (sp.log(1 + sp.exp(t)), [-40, 0.1, 40]),
    "logistic": (sp.exp(t) / (1 + sp.exp(t)), [-40, 0.1]),
    "a sharp mixture": (sp.log(sp.exp(1e6 * sp.cos(t)) + sp.exp(1e6 * sp.sin(t))), [0.3, 2]),
    "a root of a sum": (sp.log(sp.sqrt(sp.cosh(t) + sp.besseli(0, t) ** 3)), [0.5, 900]),
    "a large power": (sp.log(1 + t**400), [-1e3, 1.01]),
    "powers in floats": (sp.log(t**2.0 * sp.exp(t)) + sp.log(1 + t**12.0), [-2]),
    "a large number": (sp.log(sp.gamma(300) * t + sp.exp(t)), [2, 1421]),
}


@pytest.mark.parametrize("name", CASES)
def test_values_and_four_derivatives_agree_with_mpmath(name):
    expression, points, *equal = CASES[name]
    expected = np.array([exact(equal[0] if equal else expression, t, point) for point in points])
    for in_rows in (True, False):
        found = derivatives(expression, t, points, in_rows=in_rows)
        np.testing.assert_allclose(found[:, :2], expected[:, :2], rtol=1e-10, atol=1e-15)
        np.testing.assert_allclose(found[:, 2:], expected[:, 2:], rtol=1e-7)


@pytest.mark.parametrize("order", [0, HALF, 3, 383, 2000])
def test_the_von_mises_fisher_normaliser_is_smooth_at_zero(order):
    bessel = sp.besseli(order, k)
    expected = [-float(order * sp.log(2) + sp.loggamma(order + 1)), 0, 1 / float(2 * order + 2)]
    for expression in (sp.log(bessel) - order * sp.log(k), sp.log(bessel / k**order)):
        found = derivatives(expression, k, [0], count=2, in_rows=False)[0]
        assert found == pytest.approx(expected, rel=1e-13, abs=1e-15)
