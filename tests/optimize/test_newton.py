"""`minimize`, for one θ and for a batch."""

import numpy as np
import pytest
import sympy as sp
from scipy import optimize

import steinman
from optimize.problems import Formula, space_of, x, y
from steinman._optimize.newton import Status, minimize
from steinman._optimize.settings import NewtonSettings

a, b = sp.symbols("a b", real=True)
SETTINGS = NewtonSettings()


def test_each_member_of_a_batch_has_its_own_problem():
    centres = np.linspace(-2, 2, 9)
    rosenbrock = Formula((a - x) ** 2 + 100 * (y - x**2) ** 2, x, y, constants={a: centres})
    found = minimize(rosenbrock, np.full((9, 2), 0.3), space_of(x, y), SETTINGS)
    assert all(run.converged for run in found)
    expected = np.column_stack([centres, centres**2])
    np.testing.assert_allclose([run.theta for run in found], expected, atol=1e-8)


def test_a_batch_on_a_circle():
    pulls = np.random.default_rng(0).standard_normal((6, 2))
    linear = Formula(-a * x - b * y, x, y, constants={a: pulls[:, 0], b: pulls[:, 1]})
    circle = space_of(x, y, constraints=[sp.Eq(x**2 + y**2, 1)])
    found = minimize(linear, np.tile([0.6, 0.8], (6, 1)), circle, SETTINGS)
    expected = pulls / np.linalg.norm(pulls, axis=1, keepdims=True)
    np.testing.assert_allclose([run.theta for run in found], expected, atol=1e-8)


def test_members_end_in_their_own_ways():
    objective = Formula(
        (x - a) ** 2 + b * sp.log(x), x, constants={a: [0.5, 3, -1, 0.5], b: [0, 0, 0, np.nan]}
    )
    space = space_of(x, domains={x: sp.Interval.Lopen(0, 1)})
    inside, on_closed, on_open, undefined = minimize(
        objective, np.full((4, 1), 0.2), space, SETTINGS
    )
    assert inside.converged
    assert inside.theta == pytest.approx(0.5)
    assert on_closed.converged
    assert on_closed.theta == pytest.approx(1)
    assert len(on_closed.active_constraints) == 1
    assert on_open.status is Status.ON_BOUNDARY
    assert undefined.status is Status.UNDEFINED


def test_a_callback_stops_one_member_alone():
    found = minimize(
        Formula(sp.cosh(x - 2), x), np.zeros((3, 1)), space_of(x), SETTINGS, lambda i, *_: i == 1
    )
    assert [run.status for run in found] == [Status.CONVERGED, Status.STOPPED, Status.CONVERGED]
    assert found[1].theta == 0


def test_a_curved_inequality_agrees_with_scipy():
    objective = (x - 2) ** 2 + 3 * (y - 1) ** 2
    disc = space_of(x, y, constraints=[x**2 + y**2 <= 1])
    (found,) = minimize(Formula(objective, x, y), np.zeros((1, 2)), disc, SETTINGS)
    peer = optimize.minimize(
        sp.lambdify([(x, y)], objective),
        [0, 0],
        constraints={"type": "ineq", "fun": lambda t: 1 - t @ t},
        tol=1e-12,
    )
    np.testing.assert_allclose(found.theta, peer.x, atol=1e-5)


def test_a_saddle_is_no_minimum():
    (found,) = minimize(Formula(x**2 - y**2, x, y), np.array([[1.0, 0]]), space_of(x, y), SETTINGS)
    assert found.status is Status.DEGENERATE


@pytest.mark.parametrize("held", [(), ("nu",), ("mu", "nu")])
def test_unit_vectors_move_as_their_equations_say(held):
    sphere = steinman.Sphere(2)
    mu, nu = (sp.Matrix(sp.symbols(f"{name}:3", real=True)) for name in ("mu", "nu"))
    density, params = a * mu.dot(sphere.coords) + nu.dot(sphere.coords) ** 2, [mu, a, nu]
    declared = steinman.Model(sphere, density, params, domains={"mu": sphere, "nu": sphere})
    written = steinman.Model(sphere, density, params, constraints=[v.dot(v) - 1 for v in (mu, nu)])
    quick, general = (model._compiled.parameters.free(held) for model in (declared, written))
    assert quick._unit_vectors is not None
    assert general._unit_vectors is None

    rng = np.random.default_rng(0)
    theta = declared._compiled.parameters.free().project(rng.normal(size=(4, 7)))
    theta[0, :3] = [-1, 0, 0]  # where one of Householder's two reflections has no normal
    moved, gradient = theta + rng.normal(size=theta.shape) * quick.mask, rng.normal(size=(4, 7))
    np.testing.assert_allclose(quick.project(moved), general.project(moved), atol=1e-12)
    basis, other = quick.tangent_basis(theta), general.tangent_basis(theta)
    np.testing.assert_allclose(basis @ basis.mT, other @ other.mT, atol=1e-12)
    curvatures = (space.constraint_curvature(theta, gradient, basis) for space in (quick, general))
    np.testing.assert_allclose(*curvatures, atol=1e-12)
