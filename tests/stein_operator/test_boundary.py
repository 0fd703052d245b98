"""The default weights at a boundary, and a user's `operator_weight`."""

import io
import pickle

import dask.array as da
import numpy as np
import pytest
import sympy as sp
from scipy import stats
from scipy.special import polygamma

import steinman
from benchmarks.literature import boundaries
from helpers import assert_same_params, assert_within, run_source
from steinman import Chart, InputError, LevelSet, Model, Product, Sphere, SteinOperator
from steinman._base.types import flatten
from steinman.testing import check_stein_identity

x, y, z = sp.symbols("x y z", positive=True)
s, t, v, a, b, c = sp.symbols("s t v a b c", real=True)
SIMPLEX = steinman.manifold("simplex", 2)
u = SIMPLEX.coords
FLAT_SIMPLEX = LevelSet(s + t + v - 1, [s, t, v]).restrict(s, t, v)
QUADRANT = Model(Chart([x, y]), -a * x**2 / 2 - b * y**2 / 2 - c * x * y, [a, b, c])
GAMMA = Model(Chart([x]), (a - 1) * sp.log(x) - b * x, [a, b])
CAPPED = sp.Min(x, y, 0.5)


def generated(estimator):
    return run_source(estimator.to_python())


@pytest.fixture(scope="module")
def half_normals():
    return np.abs(np.random.default_rng(0).normal(size=(600, 2)))


# The default


@pytest.mark.parametrize(
    ("manifold", "log_p", "weights"),
    [
        (Chart([x, y]), -x * y, (x, y)),
        (Chart([s, t]).restrict(s > 1, s < 2), -s * t, ((s - 1) * (2 - s), 1)),
        (Chart([s, t, v]).restrict(1 - s - t, v), -v, (1 - s - t, 1 - s - t, v)),
        (Product(Chart([x]), Chart([y])), sp.log(x) - x * y, (x**2, y)),
        (Chart([x, t]), -(t**2) / x, (x**2, x**2)),
        (Chart([x, y], metric=[[2, 1], [1, 2]]), -x - y, (x * y,)),
    ],
)
def test_each_direction_is_weighted_by_its_own_faces(manifold, log_p, weights):
    coords, P = manifold.coords, manifold.projector()
    f = sp.sin(sp.prod(coords)) + coords[0] ** 2
    D = sp.diag(*(weights * len(coords))[: len(coords)]) * P
    field = sp.exp(log_p) * D * sp.Matrix([f]).jacobian(coords).T
    expected = sp.lambdify(list(coords), field.jacobian(coords).trace() / sp.exp(log_p))
    points, operator = (
        manifold._random_points(5, np.random.default_rng(0)),
        SteinOperator(manifold, log_p),
    )
    np.testing.assert_allclose(operator.evaluate(f, points), expected(*points.T))
    np.testing.assert_allclose(
        sp.lambdify(list(coords), operator(f))(*points.T), expected(*points.T)
    )


def test_a_graphical_model_on_a_wide_orthant():
    model, truth, draw = boundaries.orthant_graph(20)
    fit = steinman.fit(model, draw(1000, np.random.default_rng(0)))
    errors = fit.params["K"] - truth["K"]
    assert np.sqrt(np.mean(errors**2)) < 0.15
    assert 0.89 < np.mean(np.abs(errors) < 1.96 * fit.stderr["K"]) < 0.995  # 210 intervals


def test_the_units_of_an_orthant_do_not_matter(half_normals):
    plain, scaled = (steinman.fit(QUADRANT, half_normals * unit) for unit in (1, 1e4))
    np.testing.assert_allclose(flatten(scaled.params) * 1e8, flatten(plain.params), rtol=1e-7)


def test_the_logistic_normal_gets_the_moments_of_its_log_ratios():
    model, _, draw = boundaries.logistic_normal()
    X = draw(300, np.random.default_rng(0))
    ratios = np.log(X[:, :3] / X[:, 3:])
    exact = {"m": ratios.mean(axis=0), "K": np.linalg.inv(np.cov(ratios.T, bias=True))}
    assert_same_params(steinman.fit(model, X).params, exact, 1e-6)
    with pytest.raises(InputError, match=r"row 300.*boundary"):
        steinman.fit(model, np.vstack([X, [0, 0.2, 0.3, 0.5]]))


def test_the_generalised_dirichlet_is_nearly_efficient():
    model, truth, draw = boundaries.generalised_dirichlet()
    fit = steinman.fit(model, draw(5000, np.random.default_rng(0)))
    assert_within(fit, truth)
    for k, shapes in enumerate(zip(truth["a"], truth["b"], strict=True)):  # three betas
        information = np.diag(polygamma(1, shapes)) - polygamma(1, sum(shapes))
        variances = 5000 * np.array([fit.stderr["a"][k], fit.stderr["b"][k]]) ** 2
        assert (variances < 1.5 * np.diag(np.linalg.inv(information))).all()


def test_simplices_in_a_product_have_their_own_operators():
    both, rng = Product(SIMPLEX, FLAT_SIMPLEX, Chart([x])), np.random.default_rng(0)
    model = Model(both, (a - 1) * sp.log(u[0]) + b * s * u[1] - c * x, [a, b, c])
    parts = [rng.dirichlet([0.6, 1, 1], 4000), rng.dirichlet([1, 1, 1], 4000)]
    X = np.column_stack([*parts, rng.exponential(0.5, 4000)])
    fit = steinman.fit(model, X)
    assert_within(fit, {"a": 0.6, "b": 0, "c": 2})
    assert_same_params(generated(steinman.derive(model))(X), fit.params)
    twice = Model(Product(SIMPLEX, FLAT_SIMPLEX), a * s * u[1] + b * t + c * u[0], [a, b, c])
    assert_same_params(
        generated(steinman.derive(twice))(X[:, :6]), steinman.fit(twice, X[:, :6]).params
    )


def test_rows_on_a_face_count_as_their_limits(half_normals):
    model, X = Model(Chart([x, y]), a * sp.log(x) - b * x * y - x - c * y, [a, b, c]), half_normals
    on_face, near = (np.vstack([X, [[gap, 1], [1, gap]]]) for gap in (0, 1e-12))
    fit = steinman.fit(model, on_face)
    assert_same_params(fit.params, steinman.fit(model, near).params, 1e-8)
    assert_same_params(generated(steinman.derive(model))(on_face), fit.params, 1e-8)


def test_the_identity_holds_under_log_ratios():
    model = Model(SIMPLEX, -(sp.log(u[0] / u[2]) ** 2) * a + b * sp.log(u[1]), [a, b])
    check_stein_identity(model, [u[0], sp.log(u[1]) * u[2]], {"a": 1, "b": -0.3})


def test_a_zero_in_the_main_part_leaves_its_share():
    X = np.random.default_rng(0).dirichlet([150, 30, 8, 5, 3, 2, 1, 1], 100)
    X[0, 0] = 0
    alpha = steinman.fit("dirichlet", X / X.sum(axis=1, keepdims=True)).params["alpha"]
    assert alpha[0] / alpha.sum() == pytest.approx(0.75, abs=0.04)


@pytest.mark.parametrize(
    ("name", "low", "high"),
    [("faults/trace_zeros.csv", 0.56, 0.76), ("data/lp_soils.csv", 0.66, 0.76)],
)
def test_soils_with_a_zero_in_the_main_part(shared, name, low, high):
    """The limits hold the data's share, and those of maximum likelihood with the zeros replaced."""
    X = np.genfromtxt(shared / name, delimiter=",", skip_header=1)[:, -15:]
    fit = steinman.fit("dirichlet", X / X.sum(axis=1, keepdims=True))
    assert low < fit.params["alpha"].max() / fit.params["alpha"].sum() < high
    assert "cannot be compared with maximum likelihood" in str(fit.summary())


# A user's weight


def test_scealy_and_woods_table(shared):
    fit = steinman.fit(
        "ppi",
        np.loadtxt(shared / "data/microbiome.csv", delimiter=",", skiprows=1),
        fixed={"beta": [-0.8, -0.85, 0, -0.2, 0]},
        operator_weight=lambda parts: sp.Min(*parts, 1e-4),
    )
    A, errors = fit.params["A"][:4, :4], np.diag(fit.stderr["A"])[:4]
    above = [14068.391, 1782.262, -240.077, -8.003, 374.694, 9.028]
    diagonal = [-127480.09, -8191.173, -46.639, -39.209]
    np.testing.assert_allclose(np.diag(A), diagonal, rtol=4e-8, atol=6e-4)
    np.testing.assert_allclose(A[np.triu_indices(4, 1)], above, rtol=0, atol=6e-4)
    np.testing.assert_allclose(errors, [23660, 3783, 20.95, 19.03], rtol=3e-4)


@pytest.mark.parametrize("extreme", [sp.Min, sp.Max])
def test_an_extreme_of_many_has_sympys_slopes_at_ties_too(extreme):
    model = Model(Chart([s, t, v]), -a * (s**2 + 2 * t**2 + 3 * v**2), [a])
    X, weight = np.random.default_rng(0).integers(-3, 4, (200, 3)), 4 + extreme(s, t, v, 1) ** 2
    estimator = steinman.derive(model, operator_weight=weight)
    assert_same_params(generated(estimator)(X), estimator.fit(X).params)


def test_a_weight_gives_its_own_formula():
    X = np.random.default_rng(0).exponential(0.5, 500)
    fit = steinman.fit(Model(Chart([x]), -a * x, [a]), X, operator_weight=sp.Min(x, 1))
    assert fit.params["a"] == pytest.approx(np.mean(X < 1) / np.minimum(X, 1).mean())


@pytest.mark.parametrize("weight", [None, CAPPED])
def test_every_route_gives_one_estimate(half_normals, weight):
    given, counts = {"operator_weight": weight}, np.arange(600) % 3
    repeated = np.repeat(half_normals, counts, axis=0)
    fit = steinman.fit(QUADRANT, repeated, **given)
    assert_within(fit, {"a": 1, "b": 1, "c": 0})
    weighted = steinman.fit(QUADRANT, half_normals, weights=counts, **given)
    assert_same_params(weighted.stderr, fit.stderr)
    stream = pickle.loads(pickle.dumps(steinman.accumulator(QUADRANT, **given)))
    estimator = pickle.loads(pickle.dumps(steinman.derive(QUADRANT, **given)))
    for other in [
        weighted.params,
        stream.update(repeated[:100]).update(repeated[100:]).fit().params,
        steinman.fit(QUADRANT, da.from_array(repeated, (200, 2)), **given).params,
        steinman.load(io.StringIO(fit.to_json()), model=QUADRANT).params,
        estimator.fit(repeated).params,
        generated(estimator)(repeated),
    ]:
        assert_same_params(other, fit.params)


def test_accumulators_with_different_weights_do_not_merge():
    with pytest.raises(InputError, match="operator_weight"):
        steinman.accumulator(QUADRANT).merge(steinman.accumulator(QUADRANT, operator_weight=CAPPED))


def test_other_methods_take_a_weight(half_normals):
    def fitted(**options):
        return steinman.fit(QUADRANT, half_normals, fixed={"c": 0}, **options)

    robust = fitted(robust=True, operator_weight=CAPPED)
    assert_within(robust, {"a": 1, "b": 1})
    assert robust.params["a"] != pytest.approx(fitted(robust=True).params["a"], rel=1e-3)
    likeliest = fitted(method="mle", operator_weight=CAPPED).params
    assert [likeliest["a"], likeliest["b"]] == pytest.approx(1 / (half_normals**2).mean(0), 1e-5)
    groups = np.split(half_normals, 2)
    test = steinman.equality_test(QUADRANT, groups, "a", draws=19, operator_weight=CAPPED)
    assert_same_params(
        test.fits[0].params, steinman.fit(QUADRANT, groups[0], operator_weight=CAPPED).params
    )


def test_a_weight_replaces_a_closed_form():
    X = stats.vonmises_fisher([0, 0, 1], 3).rvs(500, random_state=0)
    weight = sp.Max(Sphere(2).coords[2], 0.2)
    fit = steinman.fit("fisher-bingham", X, operator_weight=weight)
    assert not np.allclose(flatten(fit.params), flatten(steinman.fit("fisher-bingham", X).params))
    estimator = steinman.derive("fisher-bingham", operator_weight=weight)
    assert_same_params(generated(estimator)(X), fit.params)


def test_the_identity_is_checked_under_the_weight():
    X, given = stats.gamma(0.7).rvs(20_000, random_state=0), {"operator_weight": sp.Min(x, 1) ** 2}
    check_stein_identity(GAMMA, sp.log(x), {"a": 0.7, "b": 1}, samples=X, **given)
    with pytest.raises(AssertionError, match=r"operator_weight=Min\(1, x\)\*\*2"):
        check_stein_identity(GAMMA, sp.log(x), {"a": 0.9, "b": 1}, samples=X, **given)


@pytest.mark.parametrize(
    ("weight", "cause"),
    [
        (-x * y, "negative"),
        (x * y * (40 - x), r"negative .* \[50.0, 1.0\]"),
        (a * x * y, "no parameter or covariate, but it holds a"),
        (x, "does not where y = 0"),
        (1, "must vanish on the boundary"),
        (x * y + 1e-6, "must vanish on the boundary"),
        (sp.Max(x * y, y - 1), "does not where x = 0"),
        (x * y * sp.Heaviside(x - 1), "continuous"),
        (0, "positive somewhere"),
        ("x*y", "sympy expression"),
    ],
)
def test_a_bad_weight_is_refused(half_normals, weight, cause):
    with pytest.raises(InputError, match=cause):
        steinman.fit(QUADRANT, np.vstack([half_normals, [50, 1]]), operator_weight=weight)


def test_a_weight_must_cancel_the_poles_of_the_test_functions():
    X = stats.gamma(0.7).rvs(3000, random_state=0)
    for entry in (steinman.derive, lambda model, **given: steinman.fit(model, X, **given)):
        with pytest.raises(InputError, match="vanish faster where x = 0"):
            entry(GAMMA, operator_weight=x)
    truth = {"a": 0.7, "b": 1}
    assert_within(steinman.fit(GAMMA, X, operator_weight=x, test_functions=[x, x**2]), truth)
    assert_within(steinman.fit(GAMMA, X, operator_weight=x, fixed={"a": 0.7}), truth)


def test_the_simplex_needs_no_weight_that_vanishes():
    X = np.random.default_rng(0).dirichlet([0.5, 1, 2], 3000)
    assert_within(steinman.fit("dirichlet", X, operator_weight=1 + u[0]), {"alpha": [0.5, 1, 2]})


def test_a_plugin_keeps_its_own_option_of_that_name():
    class Own(steinman.Family):
        name, options = "own", ("operator_weight",)

        def model(self, d):
            return Model(Chart([x]), -a * x, [a])

        def estimate(self, data, method, operator_weight="none"):
            return {"a": len(operator_weight)}

    assert steinman.fit(Own(), [1.0, 2.0], operator_weight="uniform").params["a"] == 7
