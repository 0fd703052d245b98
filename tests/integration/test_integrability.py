"""Densities without an integral are refused, and those just short of that are not."""

import numpy as np
import pytest
import sympy as sp
from scipy import stats

from integration.densities import target
from steinman import Chart, InputError, LevelSet, Product, Sphere, Torus
from steinman._geometry.hyperboloid import Hyperboloid
from steinman._geometry.positive_definite import SPDMatrices
from steinman._geometry.stiefel import SpecialOrthogonal
from steinman._integration.integrability import require_integrable
from steinman._integration.target import Target

u, v, w = sp.symbols("u v w", real=True)
LINE, PLANE, S2 = Chart([u]), Chart([u, v]), Sphere(2)
SPACE = Chart(sp.symbols("y:12", real=True))
HALF_LINE = Chart([u], bounds={u: (0, None)})
PARTS = sp.symbols("p:6", real=True)
SIMPLEX = LevelSet(sum(PARTS) - 1, PARTS).restrict(*PARTS)
PARABOLOID = LevelSet(w - u**2 - v**2, [u, v, w])
DISC = Chart([u, v], metric=4 * sp.eye(2) / (1 - u**2 - v**2) ** 2).restrict(1 - u**2 - v**2)
log = sp.log


def wishart(X, k):
    return k / 2 * log(X.det(method="berkowitz")) - X.trace() / 2


def inverse_wishart(X, k):
    determinant = X.det(method="berkowitz")
    return -k / 2 * log(determinant) - X.adjugate().trace() / determinant / 2


# name: (manifold, log-density in x and k, a k with an integral, a k without)
CASES = {
    "student": (LINE, lambda x, k: -k * log(1 + x[0] ** 2), 0.51, 0.5),
    "student in twelve": (SPACE, lambda x, k: -k * log(1 + x.dot(x)), 6.1, 6),
    "cubic": (LINE, lambda x, k: k * x[0] ** 3 - x[0] ** 2, 0, 1e-3),
    "overflow": (LINE, lambda x, k: k * sp.exp(x[0]) - x[0] ** 2, -1, 1),
    "logistic": (LINE, lambda x, k: log(sp.cosh(x[0])) - k * sp.sqrt(1 + x[0] ** 2), 2, 0.5),
    "saddle": (SPACE, lambda x, k: k * sum(x) ** 2 / 12 - x.dot(x), 0.999, 1.001),
    "flat axis": (PLANE, lambda x, k: -(x[0] ** 2) - k * x[1] ** 2, 1e-12, 0),
    "funnel": (
        PLANE,
        lambda x, k: -k * log(1 + x[0] ** 2) + log(1 + x[0] ** 2) - (x[1] * (1 + x[0] ** 2)) ** 2,
        1,
        None,
    ),
    "banana": (PLANE, lambda x, k: -((x[1] - x[0] ** 2) ** 2) - k * x[0] ** 2, 0.1, None),
    "gamma": (HALF_LINE, lambda x, k: k * log(x[0]) - x[0], -0.99, -1),
    "inverse gamma": (HALF_LINE, lambda x, k: -k * log(x[0]) - 1 / x[0], 1.01, 1),
    "beta": (Chart([u], bounds={u: (2, 5)}), lambda x, k: k * log(5 - x[0]), -0.9, -1),
    "corner": (
        Chart([u, v], bounds={u: (0, 1), v: (0, 1)}),
        lambda x, k: k * log(x[0] + x[1]),
        -1.9,
        -2.1,
    ),
    "restricted line": (LINE.restrict(u), lambda x, k: k * log(x[0]) - x[0], -0.9, -1),
    "restricted tail": (PLANE.restrict(u, v), lambda x, k: -x[0] + k * x[1], -0.1, 0.1),
    "bounded region": (PLANE.restrict(1 - u**2 - v**2), lambda x, k: k * x[0], 50, None),
    "simplex": (SIMPLEX, lambda x, k: k * log(x[4]) - 0.7 * log(x[0]), -0.9, -1.2),
    "cap": (S2.restrict(S2.coords[2] - 0.5), lambda x, k: k * log(x[2] - 0.5), -0.9, -1.1),
    "regression": (
        Product(S2, LINE),
        lambda x, k: (1 + 1.3 * x[3]) * x[0] + 2.7 * x[3] * x[1] - k * x[3] ** 2,
        0.01,
        0,
    ),
    "abe-ley": (
        Product(Torus(1), HALF_LINE),
        lambda x, k: log(x[1]) - x[1] ** 2 * (1 - k * sp.cos(x[0])),
        0.99,
        1.02,
    ),
    "hyperboloid": (Hyperboloid(5), lambda x, k: k * (3 * x[1] + 4 * x[2]) - 5 * x[0], 0.99, 1.01),
    "hyperbolic volume": (Hyperboloid(3), lambda x, k: -k * log(x[0]), 2.1, 2),
    "poincare disc": (DISC, lambda x, k: k * log(1 - x.dot(x)), 1.1, 0.9),
    "stereographic": (
        Chart([u, v], metric=4 * sp.eye(2) / (1 + u**2 + v**2) ** 2),
        lambda x, k: k * log(1 + x.dot(x)),
        0.9,
        1,
    ),
    "wishart": (SPDMatrices(2), wishart, 1.1, 0.9),
    "wishart of three": (SPDMatrices(3), wishart, 2.1, 1.9),
    "flat wishart": (SPDMatrices(3, affine=False), wishart, -1.9, -2.1),
    "inverse wishart": (SPDMatrices(2), inverse_wishart, 1.1, 0.9),
    "inverse wishart of three": (SPDMatrices(3), inverse_wishart, 2.1, 1.9),
    "growing matrices": (SPDMatrices(3), lambda X, k: wishart(X, 7) + k * X[0, 1], 0.9, 1.1),
    "cylinder": (LevelSet(u**2 + v**2 - 1, [u, v, w]), lambda x, k: x[0] - k * x[2] ** 2, 1, 0),
    "paraboloid": (PARABOLOID, lambda x, k: -k * log(1 + x[2]), 1.6, 1.4),
    "horn": (LevelSet(u**2 + v**2 - sp.exp(-(w**2)), [u, v, w]), lambda x, k: k * x[0], 1, None),
    "two sheets": (LevelSet(w**2 - u**2 - v**2 - 1, [u, v, w]), lambda x, k: k * x[2] ** 2, -1, 1),
}


def spread_over(manifold):
    return manifold._random_points(200, np.random.default_rng(0))


@pytest.mark.parametrize("name", CASES)
def test_the_threshold_of_integrability(name):
    manifold, log_density, good, bad = CASES[name]
    near = spread_over(manifold)
    require_integrable(target(manifold, lambda x: log_density(x, good)), near)
    if bad is not None:
        with pytest.raises(InputError, match="no finite integral"):
            require_integrable(target(manifold, lambda x: log_density(x, bad)), near)


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("rows", [1, 300])
def test_neither_scale_nor_place_matters(scale, rows):
    z = stats.cauchy.rvs(size=(rows, 2), random_state=0)
    centre = 1e6 * scale

    def student(k):
        return target(PLANE, lambda x: -k * log(1 + sum(((y - centre) / scale) ** 2 for y in x)))

    require_integrable(student(1.5), centre + scale * z)
    with pytest.raises(InputError, match="does not decay"):
        require_integrable(student(0.9), centre + scale * z)
    positive = scale * np.abs(z[:, :1])
    for manifold in (HALF_LINE, LINE.restrict(u)):
        require_integrable(target(manifold, lambda x: -3 * log(x[0]) - scale / x[0]), positive)
        require_integrable(target(manifold, lambda x: 5 * log(x[0]) - x[0] / scale), positive)
    matrices = stats.invwishart(2.5, scale * np.eye(3)).rvs(rows, random_state=0).reshape(rows, 9)
    require_integrable(target(SPDMatrices(3), lambda X: inverse_wishart(X / scale, 2.5)), matrices)


def test_compositions_with_zeros_are_no_obstacle():
    near = np.random.default_rng(0).multinomial(200, [0.01, 0.02, 0.07, 0.2, 0.3, 0.4], 300) / 200
    require_integrable(target(SIMPLEX, lambda x: -0.9 * log(x[0])), near)
    with pytest.raises(InputError, match="pole at the boundary"):
        require_integrable(target(SIMPLEX, lambda x: -1.2 * log(x[0])), near)


@pytest.mark.parametrize(
    "manifold",
    [Sphere(767), Product(SpecialOrthogonal(3), Torus(2)), LevelSet(u**4 + v**2 - 1, [u, v])],
)
def test_a_closed_manifold_costs_no_evaluation(manifold):
    calls = []
    require_integrable(Target(manifold, calls.append, calls.append), spread_over(manifold))
    assert not calls


def test_parts_that_are_tiny_in_every_row_are_not_taken_for_a_tail():
    alpha = [0.002, 0.02, 0.02, 1, 1, 1]
    near = np.random.default_rng(0).dirichlet(alpha, 20)
    density = target(
        SIMPLEX, lambda x: sum((a - 1) * log(p) for a, p in zip(alpha, x, strict=True))
    )
    require_integrable(density, near)
