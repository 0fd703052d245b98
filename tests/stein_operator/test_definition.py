"""The operator on the graph, against sympy's derivatives of the whole expression."""

import functools

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from geometry.manifolds import CASES
from steinman import Model, Sphere, SteinOperator, dot
from steinman._data.sample import Rows
from steinman._estimation.stein.equations import equations_of
from steinman._geometry.product import as_manifold
from steinman._geometry.simplex import Simplex
from steinman._models.model import at_dimension
from steinman._operator.block_geometry import BlockGeometries
from steinman._operator.diffusion import Diffusion

a, b = sp.symbols("a b", real=True)
MANIFOLDS = {name: build for name, (build, *_) in CASES.items()} | {
    "wide sphere": lambda: Sphere(9),
    "wide cap": lambda: Sphere(9).restrict(Sphere(9).coords[0] + 0.5),
}
SHAPES = [
    sp.sin,
    sp.atan,
    sp.erf,
    lambda t: t**2,
    lambda t: sp.log(2 + sp.cos(t)),
    lambda t: sp.log(1 + b**2 * sp.exp(sp.sin(t))),
    lambda t: 1 / sp.sqrt(1 + t**2),
    lambda t: (2 + sp.sin(t)) ** a,
]


@functools.cache
def manifold_called(name):
    return as_manifold(MANIFOLDS[name]())


def expressions(manifold):
    x = st.sampled_from(
        [
            sp.cos(s) if period else s
            for s, period in zip(manifold._symbols, manifold._periods, strict=True)
        ]
    )
    coefficient = st.sampled_from([a, b, a * b, sp.exp(a), sp.S.Half, -1])
    term = st.builds(sp.Mul, coefficient, x) | st.builds(sp.Mul, coefficient, x, x)
    forms = st.lists(term, min_size=1, max_size=6).map(lambda terms: sp.Add(*terms))
    shaped = st.builds(lambda shape, t: shape(t), st.sampled_from(SHAPES), forms)
    return forms | shaped | st.builds(sp.Mul, shaped, forms) | st.builds(sp.Add, shaped, shaped)


def by_definition(manifold, log_p, f, points, values):
    """w (tr(P ∇²f) + Hᵀ∇f + ∇log pᵀ P ∇f) + ∇wᵀ P ∇f."""
    x, diffusion = manifold._symbols, Diffusion.of(manifold, log_p)
    (weight,), manifold = diffusion.weights, diffusion.geometry
    log_p, f = log_p.xreplace(values), f.xreplace(values)
    first = [[sp.diff(g, s) for s in x] for g in (f, log_p, weight)]
    second = [[sp.diff(g, s) for s in x] for g in first[0]]
    evaluate = sp.lambdify(x, [weight, first, second], "math")
    results = []
    for point, P, H in zip(
        points, manifold.projector_at(points), manifold.mean_curvature_at(points), strict=True
    ):
        w, (df, dp, dw), hessian = evaluate(*point)
        results.append(w * (np.sum(P * hessian) + (H + P @ dp) @ df) + dw @ P @ df)
    return np.array(results)


@pytest.mark.parametrize("name", MANIFOLDS)
@settings(max_examples=4)
@given(data=st.data())
def test_the_operator_is_its_definition(name, data):
    manifold, values = manifold_called(name), {a: 0.7, b: -0.4}
    log_p, f = (data.draw(expressions(manifold), label=label) for label in ("log p", "f"))
    points = manifold._random_points(4, np.random.default_rng(0))
    found = SteinOperator(manifold, log_p).evaluate(f, points, values)
    expected = by_definition(manifold, log_p, f, points, values)
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9 * (1 + np.abs(expected).max()))


@pytest.mark.parametrize("d", [3, 10])
@pytest.mark.parametrize(
    "write",
    [
        lambda x, v, A: sp.log(2 + sp.sin(dot(v, x))) + sp.atan(a * dot(x, A * x)),
        lambda x, v, A: sp.sin(dot(x - v, A.inv() * (x - v)) * a) * sp.log(sp.det(A * A.T)),
        lambda x, v, A: sp.cos(
            sp.trace(A * x * x.T * A.T) * dot(v, v) + a * x[0, 0] * dot(A * v, x)
        ),
    ],
)
def test_the_derivatives_of_the_loss_are_its_differences(write, d):
    size, rng = sp.Symbol("d", integer=True), np.random.default_rng(0)
    v, A = sp.MatrixSymbol("v", size, 1), sp.MatrixSymbol("A", size, size)
    generic = Model(Sphere(size - 1), write(Sphere(size - 1).coords, v, A), [v, A, a])
    model = at_dimension(generic, d)
    sphere, equations = model.manifold, equations_of(model._compiled, None)
    matrix = np.eye(d) + 0.1 * rng.standard_normal((d, d))
    theta = equations.model.parameters.pack(
        {"v": rng.standard_normal(d) / d, "A": matrix, "a": 0.6}
    )
    blocks = list(equations.blocks(Rows(sphere, sphere._random_points(9, rng), rng.random(9)), 5))
    rows, step = equations.rows, 1e-5
    for basis in (rng.standard_normal((len(theta), count)) / d for count in (2, d + 1)):
        ahead, behind = ([rows.sums(blocks, theta + h * e) for e in basis.T] for h in (step, -step))
        first, second = (
            np.array([u[i][0] - w[i][0] for u, w in zip(ahead, behind, strict=True)]) / (2 * step)
            for i in (0, 1)
        )
        by_row = sum(rows.jacobian(frame, theta, basis)[0] @ weights for frame, weights in blocks)
        for found, expected in [
            (rows.sums(blocks, theta)[1][0] @ basis, first),
            (by_row, first),
            (rows.hessian(blocks, theta, basis), second @ basis),
        ]:
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6 * np.abs(expected).max())


def test_a_row_on_a_face_of_the_simplex_keeps_its_covariates():
    geometries = BlockGeometries(Diffusion.of(Simplex(2), sp.S.Zero))
    moved = geometries.at(np.array([[0, 0.5, 0.5, 7]])).moved_inside(0.3)
    np.testing.assert_allclose(moved.rows_with_covariates, [[0.1, 0.45, 0.45, 7]])
