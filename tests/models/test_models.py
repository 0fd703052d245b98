"""Users' own densities."""

import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import optimize, stats

import steinman
from helpers import assert_same_params, assert_within, rejection, uniform_sphere
from steinman import EstimationError, InputError, Model

SPHERE = steinman.Sphere(2)
x = SPHERE.coords
a, b = sp.symbols("a b", real=True)
kappa = sp.Symbol("kappa", positive=True)
mu = sp.Matrix(sp.symbols("mu:3", real=True))


def draw(log_density, n=4000, seed=0):
    rng = np.random.default_rng(seed)
    return rejection(lambda m: uniform_sphere(m, 3, rng), log_density, n, rng)


@pytest.fixture(scope="module")
def X():
    return draw(lambda X: X[:, 2] + 2 * X[:, 0] * X[:, 1])


def test_a_linear_model_is_recovered(X):
    assert_within(
        steinman.fit(Model(SPHERE, a * x[2] + b * x[0] * x[1], [a, b]), X), {"a": 1, "b": 2}
    )


def test_a_density_gives_what_its_logarithm_does(X):
    logged = Model(SPHERE, a * x[2] + b * sp.log(2 + x[0]), [a, b])
    plain = Model(SPHERE, density=3 * sp.exp(a * x[2]) * (2 + x[0]) ** b, params=[a, b])
    assert steinman.derive(plain).solution is not None
    assert_same_params(steinman.fit(plain, X).params, steinman.fit(logged, X).params)


@pytest.mark.parametrize("known", [2 * x[0] * x[1], 2 * sp.log(sp.exp(x[0] * x[1]) + 1e-30)])
def test_a_known_term_is_allowed_for(X, known):
    fit = steinman.fit(Model(SPHERE, a * x[2] + known, [a]), X)
    assert_within(fit, {"a": 1})
    held = steinman.fit(Model(SPHERE, a * x[2] + b * x[0] * x[1], [a, b]), X, fixed={"b": 2})
    assert held.params == {"a": pytest.approx(fit.params["a"], 1e-10), "b": 2}
    assert held.stderr["b"] == 0
    assert held.aic == pytest.approx(2 - 2 * held.log_likelihood)


def test_kappa_and_a_unit_vector():
    X = stats.vonmises_fisher([0.6, 0, -0.8], 300).rvs(3000, random_state=0)
    fit = steinman.fit(
        Model(SPHERE, kappa * mu.dot(x), [mu, kappa], constraints=[mu.dot(mu) - 1]), X
    )
    natural = 2 * np.linalg.solve(np.eye(3) - X.T @ X / len(X), X.mean(axis=0))
    np.testing.assert_allclose(fit.params["kappa"] * fit.params["mu"], natural, rtol=1e-8)
    assert_within(fit, {"mu": [0.6, 0, -0.8], "kappa": 300})
    assert fit.stderr["kappa"] == pytest.approx(300 / np.sqrt(3000), rel=0.1)
    assert fit.cone().angle == pytest.approx(np.sqrt(2 * np.log(20) / (300 * 3000)), rel=0.1)


@pytest.mark.parametrize("location", [-3.0, 0.4, 2.9])
@pytest.mark.parametrize("concentration", [kappa, b])
def test_a_location_angle(location, concentration):
    circle = steinman.Torus(1)
    model = Model(circle, concentration * sp.cos(circle.coords[0] - a), [a, concentration])
    angles = stats.vonmises(4, location).rvs(2000, random_state=1)
    assert_within(steinman.fit(model, angles), {"a": location, str(concentration): 4})


def test_a_power():
    line = steinman.Chart([t := sp.Symbol("t", positive=True)])
    power, scale = sp.symbols("power scale", positive=True)
    model = Model(line, density=t**3 * sp.exp(-((t / scale) ** power)), params=[power, scale])
    X = stats.gengamma(4 / 1.5, 1.5, scale=20).rvs(5000, random_state=0)
    assert_within(steinman.fit(model, X), {"power": 1.5, "scale": 20})


def test_a_location_far_from_the_origin():
    line = steinman.Chart([t := sp.Symbol("t", real=True)])
    X = stats.norm(5000, 30).rvs(500, random_state=0)
    fit = steinman.fit(Model(line, -((t - a) ** 2) / (2 * kappa**2), [a, kappa]), X)
    assert_same_params(fit.params, {"a": X.mean(), "kappa": X.std()})
    assert fit.stderr["a"] == pytest.approx(X.std() / np.sqrt(500))


def test_a_start_chooses_between_mirror_images(X):
    model = Model(SPHERE, a**2 * x[2] + b * x[0] * x[1], [a, b])
    assert steinman.fit(model, X).params["a"] > 0
    assert steinman.fit(model, X, start={"a": -2}).params["a"] == pytest.approx(
        -steinman.fit(model, X).params["a"]
    )


def test_vectors_and_matrices_come_back_in_their_shapes(X):
    v, B = sp.MatrixSymbol("v", 3, 1), sp.MatrixSymbol("B", 1, 2)
    model = Model(SPHERE, (v.T * x)[0, 0] + x[0] * (B * x[1:, :])[0, 0], [v, B])
    fit = steinman.fit(model, X)
    assert fit.params["v"].shape == fit.stderr["v"].shape == (3,)
    assert fit.params["B"].shape == fit.confint()["B"][0].shape == (1, 2)
    assert_within(fit, {"v": [0, 0, 1], "B": [[2, 0]]})


@pytest.mark.parametrize("coefficient", [a, a**3])
def test_spare_test_functions(X, coefficient):
    model = Model(SPHERE, coefficient * x[2] + b * x[0] * x[1], [a, b])
    tests = [x[2], x[0] * x[1], 10 * x[2] ** 3, x[0] * x[1] * x[2]]
    operator = steinman.SteinOperator(SPHERE, model.log_density)

    def values(theta):
        return np.array([operator.evaluate(f, X, {a: theta[0], b: theta[1]}) for f in tests])

    def minimum(whitener):
        tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}
        found = optimize.least_squares(lambda t: whitener @ values(t).mean(axis=1), [1, 2], **tight)
        return found.x

    first = minimum(np.eye(4))
    second = minimum(np.linalg.inv(np.linalg.cholesky(np.cov(values(first)))))
    plain = steinman.fit(model, X, test_functions=tests)
    weighted = steinman.fit(model, X, test_functions=tests, method="two-step")
    np.testing.assert_allclose(list(plain.params.values()), first, rtol=1e-6)
    np.testing.assert_allclose(list(weighted.params.values()), second, rtol=1e-6)
    assert weighted.stderr["a"] < plain.stderr["a"]
    assert_within(weighted, {"a": 1, "b": 2})


def test_redundant_test_functions_do_not_upset_the_weighting(X):
    model, tests = Model(SPHERE, a * x[2], [a]), [x[2], x[2] ** 3]
    padded = steinman.fit(model, X, test_functions=[*tests, x.dot(x), 0 * x[0]], method="two-step")
    assert_same_params(
        padded.params, steinman.fit(model, X, test_functions=tests, method="two-step").params
    )


@pytest.mark.parametrize("log_density", [a * x[2] + b * x[0] * x[1], a * sp.sin(x[2] + b)])
def test_weights_are_repeated_rows(X, log_density):
    model, counts = Model(SPHERE, log_density, [a, b]), np.arange(len(X)) % 3
    weighted = steinman.fit(model, X, weights=counts)
    repeated = steinman.fit(model, np.repeat(X, counts, axis=0))
    assert weighted.n == repeated.n
    assert_same_params(weighted.params, repeated.params, 1e-8)
    assert_same_params(weighted.stderr, repeated.stderr, 1e-7)


@pytest.mark.parametrize("log_density", [a * x[2] + b * x[0] * x[1], a * sp.sin(x[2] + b)])
@pytest.mark.parametrize("tests", [None, [x[2], x[2] ** 2, x[0] * x[1]]])
def test_a_second_fit_repeats_no_symbolic_work(X, log_density, tests, monkeypatch):
    model = Model(SPHERE, log_density, [a, b])
    first = steinman.fit(model, X[:500], test_functions=tests)
    assert first.stderr["a"] > 0
    monkeypatch.setattr(sp, "lambdify", None)
    monkeypatch.setattr(sp.Expr, "diff", None)
    assert steinman.fit(model, X, test_functions=tests).stderr["a"] > 0


def test_models_pickle(X):
    model = Model(SPHERE, kappa * mu.dot(x), [mu, kappa], constraints=[mu.dot(mu) - 1])
    fit = steinman.fit(model, X)
    assert_same_params(steinman.fit(pickle.loads(pickle.dumps(model)), X).params, fit.params)


def test_symbols_may_have_any_name(X):
    odd = sp.symbols(["lambda", "θ[0]"], real=True)
    fit = steinman.fit(Model(SPHERE, odd[0] * x[2] + odd[1] * x[0] * x[1], odd), X)
    assert_within(fit, {"lambda": 1, "θ[0]": 2})


def test_a_full_matrix_is_reported_with_its_free_combinations(X):
    A = sp.MatrixSymbol("A", 3, 3)
    with pytest.raises(EstimationError, match="not identifiable") as raised:
        steinman.fit(Model(SPHERE, x.T * A * x, [A]), X)
    assert "(A_0_0 + A_1_1 + A_2_2)" in str(raised.value)
    assert "(A_0_1 - A_1_0)" in str(raised.value)


@pytest.mark.parametrize(
    ("log_density", "params", "options", "message"),
    [
        (kappa * mu.dot(x), [kappa, mu], {}, "not identifiable.*kappa.*constraints"),
        (a * x.dot(x) + b * x[2], [a, b], {}, r"not identifiable.*\(a\)"),
        (a * b * x[2], [a, b], {}, "not identifiable"),
        (-kappa * x[2], [kappa], {}, "kappa is declared positive, but the equations give -"),
        (-(kappa**3) * x[2], [kappa], {}, "did not converge"),
        (-sp.exp(a) * x[2], [a], {}, "did not converge"),
        (sp.tanh(a) * x[2] / 9, [a], {}, "did not converge"),
        (-(a**2) * x[2], [a], {"test_functions": [x[2]]}, "did not converge"),
        (
            a * x[2] + b * x[1],
            [a, b],
            {"test_functions": [x[2], 2 * x[2]]},
            "test functions do not",
        ),
        (a * x[2], [a], {"test_functions": [x.dot(x)]}, "test functions do not"),
        (a * x[2], [a], {"test_functions": [x.dot(x), 1]}, "test functions do not"),
    ],
)
def test_estimates_that_do_not_exist(X, log_density, params, options, message):
    with pytest.raises(EstimationError, match=message):
        steinman.fit(Model(SPHERE, log_density, params), X[:400], **options)


@pytest.mark.parametrize(
    ("log_density", "params", "options", "message"),
    [
        (a * x[2] + b * x[1], [a], {}, "undeclared symbol b"),
        (a * x[2], [sp.Symbol("a")], {}, "other assumptions"),
        (a * sp.Symbol("x2"), [a], {}, "name of a coordinate"),
        (a * x[2], [a, b], {}, "b does not appear"),
        (a * x[2] + b, [a, b], {}, "b only multiplies"),
        (a * x[2], [a, x[0]], {}, "x0 is a coordinate"),
        (a * x[2], ["a"], {}, "A parameter is a sympy Symbol"),
        ("a * x2", [a], {}, "must be a sympy expression, not str"),
        (a * x, [a], {}, "must be a scalar"),
        (x[2], [], {}, "no parameter"),
        (sp.Symbol("n", integer=True) * x[2], [sp.Symbol("n", integer=True)], {}, "real values"),
        (a * sp.Function("g")(x[2]), [a], {}, "g is undefined"),
        (sp.Piecewise((a * x[0], x[2] > -2), (-sp.oo, True)), [a], {}, "drops to zero.*restrict"),
        (a * sp.floor(x[2]), [a], {}, "cannot differentiate"),
        (a * sp.sign(x[2]), [a], {}, "jump.*mle"),
        (a * sp.polylog(3, x[2] / 2), [a], {}, "polylog cannot be evaluated"),
        (a * sp.sqrt(x[2]), [a], {}, r"evaluated at row \d+"),
        (a * sp.log(x[2]), [a], {}, r"evaluated at row \d+"),
        (a**3 * sp.sqrt(x[2]), [a], {}, r"evaluated at row \d+"),
        (a * x[2], [a], {"test_functions": [b * x[2]]}, "test function has the undeclared"),
        (a * x[2] + b * x[0], [a, b], {"test_functions": [x[2]]}, "at least as many"),
        (a * x[2], [a], {"method": "moments"}, "stein, two-step"),
        (a * x[2], [a], {"start": {"c": 1}}, "c is not a parameter"),
        (kappa**2 * x[2], [kappa], {"start": {"kappa": -1}}, "declared positive"),
    ],
)
def test_mistakes_in_a_model_are_named(X, log_density, params, options, message):
    with pytest.raises(InputError, match=message):
        steinman.fit(Model(SPHERE, log_density, params), X[:400], **options)


def test_data_that_leave_a_parameter_free_are_told_from_a_faulty_model():
    angles = np.linspace(0, 3, 50)
    equator = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    with pytest.raises(EstimationError, match=r"These data cannot identify.*\(b\)"):
        steinman.fit(Model(SPHERE, a * x[0] + b * x[2] ** 2, [a, b]), equator)


def test_a_smooth_piecewise_density_keeps_the_default_test_functions(X):
    spline = sp.Piecewise((x[2] ** 3, x[2] > 0), (0, True))
    fit = steinman.fit(Model(SPHERE, x[2] + 2 * x[0] * x[1] + a * spline, [a]), X)
    assert "polynomials" not in fit.summary()
    assert_within(fit, {"a": 0})


def test_functions_of_an_angle_must_be_periodic():
    circle = steinman.Torus(1)
    (t,) = circle.coords
    for log_density in (a * t, sp.cos(a * t), a * sp.cos(t / 2)):
        with pytest.raises(InputError, match="density is not periodic in the angle"):
            Model(circle, log_density, [a])
    with pytest.raises(InputError, match="test function is not periodic"):
        steinman.fit(Model(circle, a * sp.cos(t), [a]), [0.1, 0.5, 1], test_functions=[t**2])
