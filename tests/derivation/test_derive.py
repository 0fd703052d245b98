import ast

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import steinman
from helpers import assert_same_params, run_source
from steinman import Model, derive

SPHERE, CIRCLE = steinman.Sphere(2), steinman.Torus(1)
x, (t,) = SPHERE.coords, CIRCLE.coords
a, b = sp.symbols("a b", real=True)
kappa = sp.Symbol("kappa", positive=True)
mu = sp.Matrix(sp.symbols("mu:3", real=True))
u, v, w = sp.symbols("u v w", real=True)
POINTS = stats.vonmises_fisher([0.6, 0, 0.8], 3).rvs(300, random_state=0)
ANGLES = stats.vonmises(2, 0.5).rvs(300, random_state=0)
ELLIPSOID = steinman.LevelSet([u**2 + v**2 / 4 + w**2 / 9 - 1], coords=[u, v, w])
UNIT_MU = Model(SPHERE, kappa * mu.dot(x), [mu, kappa], constraints=[mu.dot(mu) - 1])
CLASHING = sp.symbols(["lambda", "np", "W"], real=True)

CASES = {
    "linear": (Model(SPHERE, a * x[2] + b * x[0] * x[1], [a, b]), None, POINTS),
    "spare": (Model(SPHERE, a * x[2] + b * x[0], [a, b]), [x[2], x[0], x[0] * x[2]], POINTS),
    "not polynomial": (Model(SPHERE, a * sp.exp(x[2]) + 0.3 * x[0], [a]), None, POINTS),
    "clashing names": (Model(SPHERE, x.dot(CLASHING), CLASHING), None, POINTS),
    "cap": (Model(SPHERE.restrict(x[2]), mu.dot(x), [mu]), None, POINTS[POINTS[:, 2] > 0]),
    "ellipsoid": (Model(ELLIPSOID, a * u + b * w, [a, b]), None, POINTS * [1, 2, 3]),
    "unit vector": (UNIT_MU, None, POINTS),
    "unit vector, spare": (UNIT_MU, [*x, x[2] ** 2], POINTS),
    "angle": (Model(CIRCLE, kappa * sp.cos(t - a), [kappa, a]), None, ANGLES),
    "inseparable": (Model(SPHERE, (2 + x[2]) ** kappa, [kappa]), None, POINTS),
}


@pytest.mark.parametrize("case", CASES)
def test_generated_code_needs_numpy_alone_and_equals_the_fit(case):
    model, tests, X = CASES[case]
    estimator = derive(model, tests)
    source = estimator.to_python()
    imports = [n for n in ast.walk(ast.parse(source)) if isinstance(n, ast.Import | ast.ImportFrom)]
    assert [ast.unparse(node) for node in imports] == ["import numpy as np"]
    found, fitted = run_source(source)(X), estimator.fit(X).params
    assert_same_params(found, fitted, 1e-6)


@pytest.mark.parametrize("case", CASES)
def test_the_equations_are_the_sample_means_of_the_operator(case):
    model, tests, X = CASES[case]
    estimator, coords = derive(model, tests), list(model.manifold.coords)
    symbols = sorted(model.log_density.free_symbols - set(coords), key=str)
    values = dict(zip(symbols, [0.7, 1.3, 0.4, 2.0], strict=False))
    columns = X.reshape(len(X), -1).T
    means = {
        m: sp.lambdify(coords, f.subs(values))(*columns).mean()
        for m, f in estimator.moments.items()
    }
    operator = steinman.SteinOperator(model.manifold, model.log_density)
    for f, equation in zip(estimator.test_functions, estimator.equations, strict=True):
        assert equation.free_symbols.isdisjoint(coords)
        expected = operator.evaluate(f, X, values).mean()
        assert float(equation.lhs.subs(means).subs(values)) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("case", ["linear", "spare", "cap"])
def test_the_solution_is_the_fit(case):
    model, tests, X = CASES[case]
    estimator = derive(model, tests)
    means = {m: sp.lambdify(list(x), f)(*X.T).mean() for m, f in estimator.moments.items()}
    solved = [
        np.array(sp.Matrix([s.xreplace(means).doit()]), float) for s in estimator.solution.values()
    ]
    np.testing.assert_allclose(np.ravel(solved), np.hstack(list(estimator.fit(X).params.values())))


def test_the_constraints_simplify_the_equations():
    estimator = derive(Model(SPHERE, a * x[2], [a]), [x[2] * x.dot(x)])
    assert str(estimator.equations[0].lhs) == "a*E[x0**2] + a*E[x1**2] - 2*E[x2]"


def test_a_location_angle_leaves_the_moments():
    assert not any(f.has(a) for f in derive(CASES["angle"][0]).moments.values())


def test_latex_and_text():
    estimator = derive(Model(SPHERE, kappa * x[2], [kappa]))
    assert r"\kappa &= \frac{2 \mathbb{E}\left[x_{2}\right]}" in estimator.latex()
    assert estimator._repr_latex_() == f"$${estimator.latex()}$$"
    assert "kappa = 2*E[x2]/(1 - E[x2**2])" in str(estimator)
    assert derive(UNIT_MU).solution is None
    assert "solved numerically" in str(derive(UNIT_MU))


@pytest.mark.filterwarnings("ignore::steinman.SteinmanWarning")
@pytest.mark.parametrize(
    ("name", "d"),
    [
        ("kent", 3),
        *((n, d) for n in ("vmf", "watson", "bingham", "fisher-bingham") for d in (2, 3, 4)),
    ],
)
def test_a_familys_generated_code_is_its_fit(name, d):
    estimator, rng = derive(name, d=d), np.random.default_rng(0)
    estimate = run_source(estimator.to_python())
    for _ in range(30):  # clusters, girdles and noise, with few rows
        X = rng.normal(rng.normal(0, 0.5, d), np.exp(rng.normal(size=d)), (25, d))
        X /= np.linalg.norm(X, axis=1, keepdims=True)
        assert_same_params(estimate(X), steinman.fit(name, X).params, 1e-6)
    assert "Solution" in str(estimator)


def test_a_matrix_solve_prints_without_being_carried_out():
    assert "^{-1}" in sp.latex(derive("fisher-bingham", d=3).solution)


def test_a_given_parameter_needs_a_value():
    with pytest.raises(steinman.InputError, match="No value was given for mu"):
        derive(UNIT_MU, given=[mu]).fit(POINTS)


def test_code_that_would_need_scipy_is_refused():
    estimator = derive(Model(SPHERE, a * sp.besseli(0, x[2]), [a]))
    with pytest.raises(steinman.InputError, match="NumPy alone"):
        estimator.to_python()


@pytest.mark.parametrize("name", ["test_functions", "operator_weight"])
def test_an_estimator_refuses_to_fit_with_other_equations(name):
    sphere, a = steinman.Sphere(2), sp.Symbol("a", real=True)
    z = sphere.coords[2]
    estimator = steinman.derive(steinman.Model(sphere, a * z, [a]), operator_weight=2 + z)
    with pytest.raises(steinman.InputError, match=f"its own {name}"):
        estimator.fit(np.eye(3), **{name: [z] if name == "test_functions" else 3 + z})
