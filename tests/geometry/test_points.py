"""Which rows a manifold accepts, moves and refuses."""

import numpy as np
import pytest
import sympy as sp
from geomstats.geometry.grassmannian import Grassmannian
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from geomstats.geometry.stiefel import Stiefel

from steinman import Chart, InputError, LevelSet, Manifold, Product, Sphere, Torus
from steinman._geometry.product import as_manifold
from steinman._symbolic.compile import Compiled

u, v, w = sp.symbols("u v w", real=True)
S2 = Sphere(2)
x = S2.coords


class Circle(Manifold):
    """An outsider's manifold, with only what the contract requires."""

    dim, shape = 1, (2,)

    def constraints(self):
        return [self.coords.dot(self.coords) - 4]

    def projector(self):
        return sp.eye(2) - self.coords * self.coords.T / 4

    def mean_curvature(self):
        return -self.coords / 4


@pytest.fixture(
    scope="module",
    params=[
        Circle,
        lambda: LevelSet(u**2 + v**2 / 4 + w**2 / 9 - 1, [u, v, w]),
        lambda: LevelSet((u - 1000) ** 2 + v**2 - 1, [u, v]),
        lambda: SpecialOrthogonal(3),
        lambda: Stiefel(4, 2),
        lambda: Grassmannian(3, 1),
        lambda: Hyperboloid(2),
        lambda: SPDMatrices(2),
        lambda: Product(Torus(1), Circle()),
    ],
)
def manifold(request):
    return as_manifold(request.param())


@pytest.fixture
def points(manifold):
    return manifold._random_points(20, np.random.default_rng(0))


def violation(manifold, points):
    return np.abs(Compiled(manifold.constraints(), manifold._symbols)(points)).max(axis=0)


def test_rounded_rows_are_projected(manifold, points):
    rounded = points + np.random.default_rng(1).uniform(-1e-3, 1e-3, points.shape)
    given = rounded.copy()
    result = manifold._conform(given)
    np.testing.assert_array_equal(given, rounded)
    assert violation(manifold, result).max() < 1e-11
    assert np.abs(result - points).max() < 5e-3


def test_a_distant_row_is_named_or_projected_on_request(manifold, points):
    normal = Compiled(
        [manifold.constraints()[0].diff(s) for s in manifold._symbols], manifold._symbols
    )
    direction = normal(points)[:, 7]
    points[7] -= 0.2 * direction / np.linalg.norm(direction)
    with pytest.raises(InputError, match=r"Row 107 is not on .*normalize=True"):
        manifold._conform(points, first_row=100)
    assert violation(manifold, manifold._conform(points, normalize=True)).max() < 1e-11


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_row_that_is_not_finite_is_named(manifold, points, bad):
    points[3, -1] = bad
    with pytest.raises(InputError, match="Row 3 holds NaN or infinity"):
        manifold._conform(points)


@pytest.mark.parametrize(
    ("space", "rows", "message"),
    [
        (SpecialOrthogonal(3), [np.eye(3), -np.eye(3)], "reflection"),
        (SpecialOrthogonal(3), [np.eye(3), np.zeros((3, 3))], "not on"),
        (Hyperboloid(2), [[1, 0, 0], [-1, 0, 0]], "lower sheet"),
        (SPDMatrices(2), [np.eye(2), np.diag([1, -1])], "not positive definite"),
        (LevelSet(u**2 + v**2 - w**2, [u, v, w]), [[3, 4, 5], [0, 0, 0]], "singular"),
        (S2.restrict(x[2] > 0.5), [[0, 0, 1], [1, 0, 0]], "outside the region"),
        (S2.restrict(x[0], x[1]), [[0.6, 0.8, 0], [-0.6, -0.8, 0]], "outside the region"),
        (Product(Torus(1), S2.restrict(x[2])), [[9, 0, 0, 1], [9, 0, 0, -1]], "outside the region"),
        (Chart([u], bounds={u: (0, 1)}), [[1], [1.5]], "outside the chart"),
        (Chart([u, v], metric=sp.diag(1, u**2)), [[1, 1], [0, 1]], "singular"),
    ],
)
def test_unusable_rows_are_named(space, rows, message):
    with pytest.raises(InputError, match=f"Row 1 .*{message}"):
        as_manifold(space)._conform(np.array(rows, dtype=float).reshape(2, -1))


def test_angles_keep_their_range():
    angles = np.array([[-40.0, 7.0]])
    assert Torus(2)._conform(angles) is angles


def test_zeros_of_a_rounded_composition_stay_zero():
    simplex = LevelSet(u + v + w - 1, [u, v, w]).restrict(u, v, w)
    result = simplex._conform(np.array([[0.334, 0.667, 0], [0.333, 0.666, 0], [0.2, 0.3, 0.5]]))
    np.testing.assert_allclose(result.sum(axis=1), 1, atol=1e-15)
    np.testing.assert_array_equal(result[:, 2], [0, 0, 0.5])


def test_a_rounded_row_on_the_rim_stays_inside():
    cap = S2.restrict(x[2] >= sp.Rational(1, 2))
    result = cap._conform(np.array([[0.87, 0, 0.5]]))
    np.testing.assert_allclose(result, [[np.sqrt(0.75), 0, 0.5]], atol=1e-15)


def test_faces():
    band = S2.restrict((x[2] > 0) & (x[2] < sp.Rational(1, 2))).restrict(x[0])
    assert set(band._faces()) == {x[0], x[2], sp.Rational(1, 2) - x[2]}
    assert band._unrestricted is S2
    product = Product(S2, S2.restrict(x[2]))
    assert product._faces() == [product.coords[5]]
    assert product._unrestricted._faces() == []
    assert Chart([u, v], bounds={u: (1, 2), v: (0, sp.oo)})._faces() == [u - 1, v, 2 - u]


@pytest.mark.parametrize(
    "region", [S2.restrict(x[2] > 1 - 1e-8), Sphere(29).restrict(*Sphere(29).coords)]
)
def test_random_points_find_tiny_regions(region):
    points = region._random_points(50, np.random.default_rng(0))
    assert len(np.unique(points, axis=0)) == 50
    assert (region._margins(points) > 0).all()
    assert violation(region, points).max() < 1e-12


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: LevelSet(u**2 + v**2 + 1, [u, v]), "no real solution"),
        (lambda: LevelSet((u**2 + v**2 - 1) ** 2, [u, v]), "gradient vanishes"),
        (lambda: LevelSet([u, v], [u, v]), "isolated points"),
        (lambda: LevelSet(u + w, [u, v]), "w, which is not a coordinate"),
        (lambda: LevelSet(sp.Symbol("u") + v, [u, v]), "other assumptions"),
        (lambda: LevelSet("u + v", [u, v]), "sympy expression"),
        (lambda: LevelSet(u, [u, u]), "distinct"),
        (lambda: LevelSet(v, [u, v], ambient_metric=np.diag([-1, 1])), "not positive"),
        (lambda: Chart([u, v], immersion=[u + v, u + v]), "not positive definite"),
        (lambda: Chart([u, v], metric=[[1, 2], [0, 1]]), "symmetric"),
        (lambda: Chart([u], bounds={u: (1, 0)}), "low < high"),
        (lambda: Chart([u], metric=[1 + u**2], periods={u: 1}), "does not repeat"),
        (lambda: Torus(0), "whole number"),
        (lambda: Product(), "at least one"),
        (lambda: S2.restrict(sp.Eq(x[0], 0)), "does not bound"),
        (lambda: S2.restrict(u), "not a coordinate"),
        (lambda: S2.restrict(x[0] > 2)._random_points(1, np.random.default_rng(0)), "empty"),
    ],
)
def test_mistakes_in_a_definition_are_named(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_a_region_of_a_product_keeps_the_bounds_of_its_factors():
    product = Product(S2.restrict(x[2] >= sp.Rational(1, 2)), Torus(1))
    region = product.restrict(product.coords[0])
    points = region._random_points(50, np.random.default_rng(0))
    assert (points[:, [0, 2]] > [0, 0.5]).all()
    corner = region._conform(np.array([[0, 0.87, 0.5, 9]]))
    np.testing.assert_allclose(corner, [[0, np.sqrt(0.75), 0.5, 9]], atol=1e-15)
