"""An overflow is never zero density, and the stated error of a normaliser is true."""

import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import stats

import steinman
from benchmarks.literature import special_functions
from benchmarks.literature.special_functions import normal_cdf, normal_pdf
from steinman import Chart, InputError, Model, Sphere, Torus

y, a = sp.symbols("y a", real=True)
r = sp.Symbol("r", positive=True)
LINE, HALF_LINE, CIRCLE, S2 = Chart([y]), Chart([r]), Torus(1), Sphere(2)
(theta,), x = CIRCLE.coords, S2.coords
VON_MISES = a * sp.cos(theta - 1) - sp.log(2 * sp.pi * sp.besseli(0, a))
FISHER = a / (4 * sp.pi * sp.sinh(a)) * sp.exp(a * x[2])
ROOT = sp.sqrt(2 * sp.pi)

# A manifold, a log-density with the integral 1, and values of its parameter.
NORMALISED = {
    "von Mises": (CIRCLE, VON_MISES, [714, 1e6, 1e9]),
    "Fisher": (S2, sp.log(FISHER), [800, 1e7]),
    "a mixture": (S2, sp.log((FISHER + FISHER.subs(x[2], -x[2])) / 2), [1e5]),
    "Rice": (HALF_LINE, sp.log(r * sp.exp(-(r**2 + a**2) / 2) * sp.besseli(0, r * a)), [30, 3e3]),
    "skew-normal": (LINE, sp.log(2 * normal_pdf(y) * normal_cdf(a * y)), [-50, 1e4]),
    "modified Gaussian": (
        LINE,
        sp.log(a / 2 * sp.exp(a * (a - 2 * y) / 2) * sp.erfc((a - y) / sp.sqrt(2))),
        [0.01, 60, 1e4],
    ),
    "projected normal": (
        CIRCLE,
        sp.log(1 + (t := a * sp.cos(theta)) * normal_cdf(t) / normal_pdf(t))
        - a**2 / 2
        - sp.log(2 * sp.pi),
        [50, 2000],
    ),
    "gamma": (HALF_LINE, sp.log(r ** (a - 1) * sp.exp(-r) / sp.gamma(a)), [200, 1e8]),
    "inverse Gaussian": (
        HALF_LINE,
        sp.log(r ** (a - 1) * sp.exp(-400 * (r + 1 / r)) / (2 * sp.besselk(a, 800))),
        [-3.5, 1500],
    ),
    "logistic": (LINE, sp.log(sp.exp(y - a) / (1 + sp.exp(y - a)) ** 2), [2000]),
    "an expanded square": (LINE, -(y**2) / 2 + a * y - a**2 / 2 - sp.log(ROOT), [1e3, 1e5]),
}


@pytest.mark.parametrize("name", NORMALISED)
def test_the_stated_error_bounds_the_true_one(name):
    manifold, log_density, values = NORMALISED[name]
    model = Model(manifold, log_density, [a])
    for value in values:
        law = steinman.distribution(model, a=value)
        assert abs(law.log_normalizer) <= law.log_normalizer_error < 1e-4, value


def test_rice_far_from_the_origin():
    model, truth, draw = special_functions.rice()
    law, peer = steinman.distribution(model, **truth), stats.rice(30, scale=10)
    assert law.log_normalizer == pytest.approx(450 + np.log(100), abs=1e-10)
    assert stats.kstest(law.rvs(2000, random_state=0).ravel(), peer.cdf).pvalue > 0.01
    X = draw(200, np.random.default_rng(0))
    shape, _, scale = stats.rice.fit(X, 30, floc=0, scale=10)
    fit = steinman.fit(model, X, method="mle")
    assert fit.params == pytest.approx({"nu": shape * scale, "s": scale}, rel=1e-4)


def test_the_log_density_is_finite_far_in_a_tail():
    model, truth, _ = special_functions.skew_normal()
    expected = mpmath.log(mpmath.npdf(-500) * mpmath.ncdf(-1500))
    found = steinman.distribution(model, **truth).logpdf(-999.0)
    assert found == pytest.approx(float(expected), rel=1e-13)


@pytest.mark.parametrize(
    ("cdf", "spell"), [(normal_cdf, sp.expand), (lambda t: sp.erfc(-t / sp.sqrt(2)) / 2, sp.S)]
)
def test_projected_normal_regression_gives_the_published_estimate(shared, cdf, spell):
    data = np.loadtxt(shared / "data" / "projected_regression.csv", delimiter=",", skiprows=1)
    circle, params = Sphere(1), sp.symbols("b:4", real=True)
    t = (sp.Matrix(params[:2]) + y * sp.Matrix(params[2:])).dot(circle.coords)
    density = spell(1 + t * cdf(t) / normal_pdf(t))
    model = Model(circle, density=density, params=params, covariates=[y])
    fit = steinman.fit(model, data[:, :2], covariates=data[:, 2], method="mle")
    expected = [2.77431, 1.02749, 1.61943, -2.93392]
    assert list(fit.params.values()) == pytest.approx(expected, abs=1e-5)
    assert fit.log_likelihood == pytest.approx(-6.941058, abs=1e-6)


z = sp.symbols("z:7", real=True)
# Each has mass where Ei overflows, or a root is not real.
OVERFLOWING = {
    "in a numerator": (HALF_LINE, sp.log(sp.Ei(3 + r)) - r - (r - a) ** 2 / 200, 720),
    "in a denominator": (HALF_LINE, r - sp.log(sp.Ei(3 + r)) - (r - a) ** 2 / 200, 720),
    "on a circle": (CIRCLE, -sp.log(sp.Ei(720 + a * sp.cos(theta))), 20),
    "on a plane": (Chart(z[:2]), -((z[0] - a) ** 2) - z[1] ** 2 + sp.sqrt(300 - z[0]), 300),
    "under Monte Carlo": (
        Chart(z),
        -((z[0] - a) ** 2) - sum(c**2 for c in z[1:]) + sp.sqrt(30 - z[0]),
        30,
    ),
}


@pytest.mark.parametrize("name", OVERFLOWING)
def test_what_still_has_no_value_is_an_error(name):
    manifold, log_density, value = OVERFLOWING[name]
    law = steinman.distribution(Model(manifold, log_density, [a]), a=value)
    with pytest.raises(InputError, match="NaN or overflows"):
        _ = law.log_normalizer
    with pytest.raises(InputError, match="NaN or overflows"):
        law.rvs(5, random_state=0)


@pytest.mark.parametrize("manifold", [CIRCLE, Torus(3)])
def test_a_log_density_that_rounding_flattens_is_an_error(manifold):
    log_density = sp.log(sp.cosh(a) + sp.sinh(a) * sp.cos(manifold.coords[0]) / 2)
    law = steinman.distribution(Model(manifold, log_density, [a]), a=1e20)
    with pytest.raises(InputError, match="float64 cannot resolve"):
        _ = law.log_normalizer


def test_mass_that_float64_cannot_tell_from_the_boundary():
    simplex, a = steinman.manifold("steinman.simplex", 2), sp.Symbol("a", positive=True)
    log_density = (a - 1) * sum(map(sp.log, simplex.coords))
    model = steinman.Model(simplex, log_density, [a], measure="lebesgue")
    law = steinman.distribution(model, a=0.03)
    exact = 3 * math.lgamma(0.03) - math.lgamma(0.09)
    assert abs(law.log_normalizer - exact) < law.log_normalizer_error < 1e-6
    with pytest.raises(steinman.InputError, match="so strong a pole"):
        _ = steinman.distribution(model, a=1e-3).log_normalizer
