"""E[A f(X)] = 0, with the expectation from a quadrature rule that is not the library's."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import steinman
from helpers import sphere_rule
from steinman.testing import strategies

ORDERS = {2: 64, 3: 40, 4: 28}
LOG_DENSITIES = {
    "fisher-bingham": lambda p, X: X @ p["mu"] + np.einsum("ni,ij,nj->n", X, p["A"], X),
    "vmf": lambda p, X: p["kappa"] * X @ p["mu"],
    "watson": lambda p, X: p["kappa"] * (X @ p["mu"]) ** 2,
}


class SphereWithoutCurvature(steinman.Sphere):
    """Its operator lacks the term −(d−1) xᵀ∇f."""

    def mean_curvature_at(self, points):
        return np.zeros_like(points)


def assert_identity(name, sphere_class, data):
    d = data.draw(st.sampled_from(list(ORDERS)), label="d")
    model = steinman.families()[name].model(d)
    params = data.draw(strategies.parameters(model, scale=2), label="params")
    f = data.draw(strategies.smooth_functions(model.manifold), label="f")
    points, areas = sphere_rule(d, ORDERS[d])
    operator = steinman.SteinOperator(sphere_class(d - 1), model.log_density)
    values = operator.evaluate(f, points, {model.params[key]: params[key] for key in params})
    masses = areas * np.exp(LOG_DENSITIES[name](params, points))
    assert abs(masses @ values) <= 1e-9 * masses @ (np.abs(values) + 1e-3)


@pytest.mark.parametrize("name", LOG_DENSITIES)
@settings(max_examples=30)
@given(data=st.data())
def test_the_operator_has_mean_zero(name, data):
    assert_identity(name, steinman.Sphere, data)


@pytest.mark.parametrize("name", LOG_DENSITIES)
def test_an_operator_without_its_curvature_term_is_caught(name):
    @settings(max_examples=30, phases=[Phase.generate], report_multiple_bugs=False)
    @given(data=st.data())
    def broken(data):
        assert_identity(name, SphereWithoutCurvature, data)

    with pytest.raises(AssertionError):
        broken()


def test_the_formula_on_the_sphere():
    sphere = steinman.Sphere(2)
    x, a = sphere.coords, sp.Symbol("a", real=True)
    operator = steinman.SteinOperator(sphere, a * x[2])
    assert sp.expand(operator(x[2]) - (a * (1 - x[2] ** 2) - 2 * x[2])) == 0


@pytest.mark.parametrize("restricted", [False, True])
def test_arrays_equal_expressions(restricted):
    sphere = steinman.Sphere(2)
    x, (a, b) = sphere.coords, sp.symbols("a b", real=True)
    manifold = sphere.restrict(x[2] + x[0] / 3) if restricted else sphere
    operator = steinman.SteinOperator(manifold, density=sp.exp(a * x[2]) * (2 + x[0]) ** b)
    f = sp.sin(x[0] * x[1]) + x[2] ** 3
    points = sphere_rule(3, 6)[0]
    points = points[points[:, 2] + points[:, 0] / 3 > 0]
    expected = sp.lambdify(list(x), operator(f).subs({a: 1.5, b: -2}))(*points.T)
    np.testing.assert_allclose(
        operator.evaluate(f, points, {a: 1.5, "b": -2}), expected, atol=1e-12
    )


def test_a_missing_value_is_named():
    sphere = steinman.Sphere(1)
    operator = steinman.SteinOperator(sphere, sp.Symbol("a") * sphere.coords[0])
    with pytest.raises(steinman.InputError, match="No value was given for a"):
        operator.evaluate(sphere.coords[0], [[1, 0]])
