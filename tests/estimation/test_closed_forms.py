"""The engine, from density and test functions alone, against the closed forms and the paper."""

import numpy as np
import pytest
import sympy as sp
from scipy.stats import vonmises_fisher

import steinman
from helpers import assert_same_params, run_source

DIMENSIONS = [2, 3, 4, 5]
pytestmark = pytest.mark.filterwarnings("ignore::steinman.SteinmanWarning")


def data(d):
    mu = np.arange(1.0, d + 1)
    return vonmises_fisher(mu / np.linalg.norm(mu), 6).rvs(400, random_state=d)


def substitute_moments(estimator, expression, X, values):
    coords = list(estimator.model.manifold.coords)
    means = {m: np.mean(sp.lambdify(coords, f)(*X.T)) for m, f in estimator.moments.items()}
    return expression.xreplace({**means, **values})


def products(x):
    return [x[i] * x[j] for i in range(len(x)) for j in range(i + 1)][:-1]


@pytest.mark.parametrize("d", DIMENSIONS)
@pytest.mark.parametrize("name", ["fisher-bingham", "bingham", "vmf", "watson"])
def test_the_closed_form_is_what_the_engine_gets(name, d):
    family, X = steinman.families()[name], data(d)
    weights = np.random.default_rng(0).uniform(0, 2, len(X))
    closed = steinman.fit(name, X, weights=weights)
    engine = steinman.fit(
        family.model(d),
        X,
        weights=weights,
        test_functions=family.test_functions(d),
        fixed={key: closed.params[key] for key in family.plug_in},
    )
    assert_same_params(engine.params, closed.params)
    if not family.plug_in:
        assert_same_params(engine.stderr, closed.stderr, 1e-2)


@pytest.mark.parametrize("d", DIMENSIONS)
def test_the_other_closed_forms_are_what_the_engine_gets(d):
    X, x = data(d), steinman.Sphere(d - 1).coords
    vmf, watson = (steinman.families()[name].model(d) for name in ("vmf", "watson"))
    joint = steinman.fit(vmf, X, test_functions=x)
    assert joint.params["kappa"] == pytest.approx(
        steinman.fit("vmf", X, method="stein2").params["kappa"], 1e-9
    )
    closed = steinman.fit("vmf", X, method="score-matching").params
    assert_same_params(steinman.fit(vmf, X, fixed={"mu": closed["mu"]}).params, closed)
    closed = steinman.fit("watson", X, method="stein-equivariant").params
    engine = steinman.fit(watson, X, test_functions=x * x.T, fixed={"mu": closed["mu"]})
    assert_same_params(engine.params, closed)


@pytest.mark.parametrize("d", DIMENSIONS)
def test_rederives_the_von_mises_fisher_estimator(d):
    sphere, X = steinman.Sphere(d - 1), data(d)
    mu, kappa = sp.Matrix(sp.symbols(f"mu:{d}", real=True)), sp.Symbol("kappa", positive=True)
    model = steinman.Model(
        sphere, density=sp.exp(kappa * mu.dot(sphere.coords)), params=[mu, kappa]
    )
    estimator = steinman.derive(model, sphere.coords, given=[mu])
    mean, gap = X.mean(axis=0), np.eye(d) - X.T @ X / len(X)
    direction = mean / np.linalg.norm(mean)
    paper = (d - 1) * direction @ gap @ mean / (direction @ gap @ gap @ direction)
    derived = substitute_moments(
        estimator, estimator.solution[kappa], X, dict(zip(mu, direction, strict=True))
    )
    assert float(derived) == pytest.approx(paper, 1e-10)
    assert run_source(estimator.to_python())(X, direction)["kappa"] == pytest.approx(paper, 1e-10)
    assert estimator.fit(X, fixed={"mu": direction}).params["kappa"] == pytest.approx(paper, 1e-10)


@pytest.mark.parametrize("d", DIMENSIONS)
def test_rederives_the_watson_estimator(d):
    sphere, X = steinman.Sphere(d - 1), data(d)
    mu, kappa = sp.Matrix(sp.symbols(f"mu:{d}", real=True)), sp.Symbol("kappa", real=True)
    model = steinman.Model(sphere, kappa * mu.dot(sphere.coords) ** 2, params=[mu, kappa])
    estimator = steinman.derive(model, products(sphere.coords), given=[mu])
    S = X.T @ X / len(X)
    u = np.linalg.eigh(S)[1][:, -1]
    y, lower = X @ u, tuple(index[:-1] for index in np.tril_indices(d))
    V = (2 * d * S - 2 * np.eye(d))[lower]
    J = (2 * (np.outer(u, S @ u) + np.outer(S @ u, u)) - 4 * (X.T * y**2) @ X / len(X))[lower]
    derived = substitute_moments(
        estimator, estimator.solution[kappa], X, dict(zip(mu, u, strict=True))
    )
    assert float(derived) == pytest.approx(J @ V / (J @ J), 1e-10)


@pytest.mark.parametrize("d", DIMENSIONS)
def test_rederives_the_fisher_bingham_estimator(d):
    sphere, X = steinman.Sphere(d - 1), data(d)
    x, mu = sphere.coords, sp.Matrix(sp.symbols(f"mu:{d}", real=True))
    A = sp.Matrix(d, d, lambda i, j: sp.Symbol(f"A_{min(i, j)}_{max(i, j)}", real=True))
    A[-1, -1] = 0
    model = steinman.Model(sphere, mu.dot(x) + x.dot(A * x), params=[mu, A])
    estimator = steinman.derive(model, [*x, *products(x)])
    closed = steinman.fit("fisher-bingham", X).params
    values = dict(zip([*mu, *A][:-1], [*closed["mu"], *closed["A"].flat][:-1], strict=True))
    residuals = substitute_moments(
        estimator, sp.Matrix([e.lhs for e in estimator.equations]), X, values
    )
    np.testing.assert_allclose(np.array(residuals, dtype=float), 0, atol=1e-9)
    ((unknowns, solve),) = estimator.solution.items()
    inverse, right = solve.args
    W, b = (np.array(substitute_moments(estimator, m, X, {}), float) for m in (inverse.arg, right))
    np.testing.assert_allclose(
        np.linalg.solve(W, b)[:, 0], [values[u] for u in unknowns], atol=1e-8
    )
    assert_same_params(run_source(estimator.to_python())(X), closed, 1e-8)


@pytest.mark.parametrize("name", ["vmf", "watson", "kent", "fisher-bingham"])
def test_passing_a_familys_own_test_functions_changes_nothing(name):
    X, own = data(3), steinman.families()[name].test_functions(3)
    assert_same_params(
        steinman.fit(name, X, test_functions=own).params, steinman.fit(name, X).params
    )


def test_other_test_functions_replace_a_familys_own():
    X, x = data(3), steinman.Sphere(2).coords
    fit = steinman.fit("vmf", X, test_functions=[x[2]])
    mu = fit.params["mu"]
    assert fit.params["kappa"] == pytest.approx(
        2 * X[:, 2].mean() / (mu[2] - np.mean(X[:, 2] * (X @ mu)))
    )
    assert 0.2 < fit.stderr["kappa"] < 0.6


@pytest.mark.parametrize("method", ["stein", "two-step"])
def test_with_all_else_fixed_the_direction_is_still_estimated(method):
    X = steinman.distribution("vmf", mu=[0, 0.6, 0.8], kappa=5).rvs(100, random_state=0)
    fit, free = steinman.fit("vmf", X, method=method, fixed={"kappa": 5}), steinman.fit("vmf", X)
    np.testing.assert_allclose(fit.params["mu"], X.sum(axis=0) / np.linalg.norm(X.sum(axis=0)))
    np.testing.assert_allclose(fit.stderr["mu"], free.stderr["mu"], rtol=0.02)
    assert (fit.params["kappa"], fit.stderr["kappa"]) == (5, 0)
    assert fit.aic == pytest.approx(4 - 2 * fit.log_likelihood)


def test_a_girdle_that_is_imposed_gets_a_pole_and_not_the_axis():
    X = steinman.distribution("bingham", A=np.diag([-9, -5, 0])).rvs(300, random_state=0)
    fit = steinman.fit("watson", X, fixed={"kappa": -5})
    assert abs(fit.params["mu"][0]) > np.cos(fit.cone(level=0.999).angle) > 0.8
