"""Densities in complex numbers, and those that cannot be written."""

import numpy as np
import pytest
import sympy as sp

import steinman
from helpers import assert_same_params, uniform_sphere
from steinman import InputError, Model, Sphere

S2, S3 = Sphere(2), Sphere(3)
x, u = S2.coords, S3.coords
a, b, c = sp.symbols("a b c")
z = u[:2, :] + sp.I * u[2:, :]
A = sp.Matrix([[a, b + sp.I * c], [b - sp.I * c, 0]])
BY_HAND = (
    a * (u[0] ** 2 + u[2] ** 2)
    + 2 * b * (u[0] * u[1] + u[2] * u[3])
    + 2 * c * (u[1] * u[2] - u[0] * u[3])
)
CROSS = sp.conjugate(z[0]) * A[0, 1] * z[1]
COMPLEX = {
    "adjoint": z.H * A * z,
    "conjugate": z.conjugate().dot(A * z),
    "unevaluated": sp.MatMul(sp.Adjoint(sp.ImmutableMatrix(z)), sp.ImmutableMatrix(A * z)),
    "trace": (A * z * z.H).trace(),
    "modulus": a * sp.Abs(z[0]) ** 2 + 2 * sp.re(CROSS),
    "inside a function": sp.log(sp.exp(a * z[0] * sp.conjugate(z[0]) + CROSS + CROSS.conjugate())),
}


@pytest.mark.parametrize("name", COMPLEX)
def test_a_real_form_in_complex_numbers_is_fitted_as_if_expanded(name):
    X = uniform_sphere(200, 4, np.random.default_rng(0))
    found, expected = (steinman.fit(Model(S3, e, [a, b, c]), X) for e in (COMPLEX[name], BY_HAND))
    assert_same_params(found.params, expected.params, 1e-7)


@pytest.mark.parametrize("form", [z.T * A * z, z.H * (A + sp.I * sp.eye(2)) * z, sp.exp(CROSS)])
def test_a_complex_density_is_refused(form):
    with pytest.raises(InputError, match="must be real, but it is complex"):
        Model(S3, form, [a, b, c])


M, n = sp.MatrixSymbol("M", 3, 3), sp.Symbol("n", integer=True)


@pytest.mark.parametrize(
    ("part", "cause"),
    [
        (sp.Integral(sp.exp(b * x[0]), (b, 0, a)), "an integral"),
        (sp.Sum(a**n * x[0] ** n, (n, 0, sp.oo)), "infinitely many terms"),
        (sp.Product(1 + x[0] * a**n, (n, 1, sp.oo)), "infinitely many terms"),
        (x[0] * sp.log(M), "a function of a matrix"),
        (steinman.dot(x, M**sp.S.Half * x), "a function of a matrix"),
    ],
)
def test_what_has_no_formula_is_refused_with_the_model(part, cause):
    with pytest.raises(InputError, match=cause):
        Model(S2, a * x[1] + part, [a, M] if part.has(M) else [a])


def horner(depth):
    polynomial = sp.S.One
    for _ in range(depth):
        polynomial = 1 + polynomial * x[2] / 2
    return polynomial


def test_a_deeply_nested_polynomial_is_fitted_or_refused():
    X = uniform_sphere(200, 3, np.random.default_rng(0))
    nested, summed = (steinman.fit(Model(S2, a * p, [a]), X) for p in (horner(80), 2 / (2 - x[2])))
    assert_same_params(nested.params, summed.params)
    for depth in (150, 2000):
        with pytest.raises(InputError, match="nested more than"):
            Model(S2, a * horner(depth), [a])


def test_a_high_power_is_not_expanded(monkeypatch):
    X = uniform_sphere(200, 3, np.random.default_rng(0))
    model = Model(S2, a * ((sum(x) + 2) / 4) ** 50, [a])
    monkeypatch.setattr("steinman._estimation.stein.linear.sp.Poly", None)
    # Score matching by hand, for T = h⁵⁰ with h = (s + 2)/4 and s = x₀ + x₁ + x₂.
    s = X.sum(axis=1)
    first, second = 50 / 4 * ((s + 2) / 4) ** 49, 50 * 49 / 16 * ((s + 2) / 4) ** 48
    expected = -np.sum(second * (3 - s**2) - 2 * s * first) / np.sum(first**2 * (3 - s**2))
    assert steinman.fit(model, X).params["a"] == pytest.approx(expected, rel=1e-9)
