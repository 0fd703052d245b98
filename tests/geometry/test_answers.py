"""What a manifold tells the rest of the library about itself."""

import math

import numpy as np
import pytest
import sympy as sp

from steinman import Chart, Product, Sphere, SteinOperator, Torus
from steinman._geometry.hyperboloid import Hyperboloid
from steinman._geometry.positive_definite import SPDMatrices
from steinman._geometry.scaled import Scaled
from steinman._geometry.simplex import Simplex
from steinman._geometry.stiefel import Stiefel
from steinman._geometry.zero_set import ZeroSet

u, v, w = sp.symbols("u v w", real=True)
# An hour of the day, a height, and an angle.
MIXED = Chart([u, v, w], periods={u: 24, w: 2 * sp.pi})


def draws(manifold, count=20):
    return manifold._random_points(count, np.random.default_rng(0))


def test_embedding_puts_each_angle_on_a_circle_as_long_as_its_period():
    embedded = MIXED._embed(np.array([[6.0, 5.0, math.pi], [30.0, 5.0, -math.pi]]))
    np.testing.assert_allclose(embedded, [[0, 24 / math.tau, 5, -1, 0]] * 2, atol=1e-14)


def test_points_without_angles_are_not_copied():
    points = draws(Sphere(2))
    assert Sphere(2)._embed(points) is points
    assert Sphere(2)._unembed(points) is points


def test_unembedding_inverts_it_and_gives_circular_means():
    points = draws(MIXED)
    np.testing.assert_allclose(MIXED._unembed(MIXED._embed(points)), points)
    around_midnight = MIXED._embed(np.array([[23.0, 1.0, 0.1], [3.0, 2.0, 0.5 + math.tau]]))
    np.testing.assert_allclose(MIXED._unembed(around_midnight.mean(axis=0)), [1, 1.5, 0.3])


def test_derivatives_of_the_embedding_equal_differences():
    points, h = draws(MIXED), 1e-4
    sources, first, second = MIXED._embed_derivatives(points)
    below, here, above = (MIXED._embed(points + shift) for shift in (-h, 0, h))
    assert sources == [0, 0, 1, 2, 2]
    np.testing.assert_allclose(first, (above - below) / (2 * h), atol=1e-7)
    np.testing.assert_allclose(second, (above - 2 * here + below) / h**2, atol=1e-6)


def test_the_symbolic_embedding_differs_only_in_its_radii():
    points = draws(MIXED)
    values = np.array(sp.lambdify([u, v, w], MIXED._embed_symbols())(*points.T)).T
    radii = [24 / math.tau, 24 / math.tau, 1, 1, 1]
    np.testing.assert_allclose(values * radii, MIXED._embed(points), atol=1e-13)


@pytest.mark.parametrize(
    ("manifold", "volume"),
    [
        (Sphere(2), 4 * math.pi),
        (Simplex(2), math.sqrt(3) / 2),
        (Scaled(Product(Sphere(1), Torus(1)), sp.S(3)), 3 * math.tau**2),
        (Chart([u, v], metric=sp.diag(4, 1), bounds={u: (0, 5)}, periods={v: 3}), 30),
    ],
)
def test_total_volumes(manifold, volume):
    assert math.exp(manifold._log_total_volume()) == pytest.approx(volume)


@pytest.mark.parametrize(
    "manifold", [MIXED, Hyperboloid(2), Sphere(2).restrict(Sphere(2).coords[0])]
)
def test_there_is_no_total_volume_without_uniform_draws(manifold):
    assert manifold._log_total_volume() is None


def test_factors_are_found_through_products_regions_and_scalings():
    plane, circle = Hyperboloid(2), Sphere(1)
    scaled = Scaled(Product(plane, circle), sp.S(2))
    whole = Product(circle, scaled)
    region = whole.restrict(whole.coords[0])
    assert region._simple_factors() == [(circle, 0), (plane, 2), (circle, 5)]
    assert region._factor_of(6) == (scaled, 2)  # the scaling changes P and H
    assert not list(circle._parts())


def test_a_subclass_with_another_metric_takes_no_closed_form():
    class SmallTorus(Torus):
        def projector(self):
            return 4 * super().projector()

    torus, points = SmallTorus(1), draws(Torus(1))
    values = SteinOperator(torus, 0).evaluate(sp.sin(torus.coords[0]), points)
    np.testing.assert_allclose(values, -4 * np.sin(points[:, 0]))


def test_conditions_on_a_parameter():
    column = sp.ImmutableMatrix([u, v])
    frames = Stiefel(2, 1)
    half = frames.restrict(frames.coords[1])
    assert half._as_parameter(column, lambda: [u, v]) == ([u**2 + v**2 - 1], [v])
    square = sp.ImmutableMatrix([[u, v], [w, 1]])
    assert SPDMatrices(2)._as_parameter(square, lambda: list(square)) == ([v - w], [])
    assert SPDMatrices(2)._implicit_inequalities(square) == [u, u - v * w]
    assert Hyperboloid(1)._implicit_inequalities(column) == [u]


def test_the_entries_of_a_matrix_symbol_are_not_listed():
    def entries():
        raise AssertionError

    assert SPDMatrices(9)._as_parameter(sp.MatrixSymbol("S", 9, 9), entries) == ([], [])
    (zero,), positive = Sphere(767)._as_parameter(sp.MatrixSymbol("mu", 768, 1), entries)
    assert [symbol.name for symbol in zero.free_symbols] == ["mu"]
    assert not positive


def test_a_symbolic_dimension_is_given_a_number():
    d, torus = sp.Symbol("d", integer=True, positive=True), Torus(2)
    assert Sphere(d - 1)._at_dimension({d: 4}).shape == (4,)
    assert SPDMatrices(d)._at_dimension({d: 4}).shape == (4, 4)
    assert torus._at_dimension({d: 4}) is torus


def test_projection_along_given_directions():
    circle = ZeroSet([u**2 + v**2 - 1], [u, v])
    upwards = np.broadcast_to([[0.0, 1.0]], (2, 1, 2))
    found = circle.project(np.array([[0.6, 2.0], [1.5, 2.0]]), along=upwards)
    np.testing.assert_allclose(found, [[0.6, 0.8], [np.nan, np.nan]])


def test_a_small_coordinate_is_solved_for_to_its_own_precision():
    curve = ZeroSet([u * v**2 - 1], [u, v])
    found = curve.project(np.array([[1e12, 1.0]]), along=np.array([[[0.0, 1.0]]]), scale=0.0)
    np.testing.assert_allclose(found, [[1e12, 1e-6]], rtol=1e-12)
