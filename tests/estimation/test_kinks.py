"""Densities and test functions with kinks or jumps. `test_literature` recovers the usual ones."""

import dask.array as da
import numpy as np
import pytest
import sympy as sp
from scipy import stats

import steinman
from benchmarks.literature import kinks, samplers
from benchmarks.literature.cases import CASES, CIRCLE, S2, kappa, m, theta, x
from benchmarks.literature.kinks import ARC, LINE, s, y
from helpers import assert_within
from steinman import EstimationError, InputError, Model, dot

a, b, z = sp.symbols("a b z", real=True)
LAPLACE = kinks.laplace()[0]
Y = np.random.default_rng(0).laplace(size=501)


def on_sphere(log_density):
    return samplers.rejection(samplers.sphere, log_density)(1000, np.random.default_rng(0))


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_laplace_gets_the_median_and_its_error_in_any_unit(unit):
    fit, (location, scale) = steinman.fit(LAPLACE, unit * Y), stats.laplace.fit(unit * Y)
    error = scale / len(Y) ** 0.5
    assert fit.params == pytest.approx({"m": location, "s": scale}, abs=0.1 * error)
    assert fit.stderr == pytest.approx({"m": error, "s": error}, rel=0.1)
    assert "a kink" in fit.summary()


def test_rounded_rows_tie_at_the_kink():
    fit = steinman.fit(LAPLACE, np.round(3 * Y))
    assert fit.params["m"] == pytest.approx(np.median(np.round(3 * Y)), abs=0.2 * fit.stderr["m"])


def test_weights_repeated_rows_and_sorted_chunks_agree():
    counts = np.random.default_rng(1).integers(1, 4, len(Y))
    rows = np.sort(Y.repeat(counts))[:, None]
    fit = steinman.fit(LAPLACE, Y, weights=counts)
    for same in (rows, da.from_array(rows, chunks=400)):
        assert steinman.fit(LAPLACE, same).params == pytest.approx(
            fit.params, abs=0.1 * fit.stderr["m"]
        )


def test_intervals_cover():
    model, truth, draw = kinks.two_piece_normal()
    samples = np.split(draw(60 * 300, np.random.default_rng(0)), 60)
    fits = [steinman.fit(model, rows, start=truth) for rows in samples]
    errors = np.array([[(f.params[k] - truth[k]) / f.stderr[k] for k in truth] for f in fits])
    assert np.abs(errors.mean(axis=0)).max() < 4 / 60**0.5
    assert np.abs(errors.std(axis=0) - 1).max() < 4 / 120**0.5


def test_least_absolute_deviations():
    model = Model(LINE, -sp.Abs(y - a - b * z) / s, [a, b, s], covariates=[z])
    Z = np.linspace(0, 5, len(Y))
    assert_within(steinman.fit(model, 1 + 2 * Z + Y, covariates=Z), {"a": 1, "b": 2, "s": 1})


@pytest.mark.parametrize(
    "kink", [sp.Abs(x[2]), 2 * sp.Max(x[2], 0) - x[2], x[2] * sp.sign(x[2]), -sp.Min(x[2], -x[2])]
)
def test_a_kink_that_stays_put(kink):
    model, X = Model(S2, a * kink, [a]), on_sphere(lambda X: -2 * np.abs(X[:, 2]))
    assert_within(steinman.fit(model, X), {"a": -2})
    assert_within(steinman.derive(model).fit(X), {"a": -2})
    with pytest.raises(InputError, match="cannot be accumulated"):
        steinman.accumulator(model).update(X)


def test_a_kink_far_from_the_origin():
    model = Model(LINE, -a * sp.Abs(y - 5000), [a])
    assert_within(steinman.fit(model, 5000 + Y), {"a": 1})


@pytest.mark.parametrize(
    "arc",
    [ARC, sp.atan2(sp.sin(theta - m), sp.cos(theta - m)), 2 * sp.atan(sp.tan((theta - m) / 2))],
)
def test_a_cut_locus_counts_only_where_it_has_mass(arc):
    model = Model(CIRCLE, -kappa * arc**2 / 2, [m, kappa])
    _, truth, draw = kinks.broad_riemannian_normal()
    assert_within(steinman.fit(model, draw(4000, np.random.default_rng(0))), truth)
    tight = np.random.default_rng(0).normal(3, 0.2, 500)
    expected = {"m": tight.mean(), "kappa": 1 / tight.var()}
    assert steinman.fit(model, tight).params == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("step", [sp.Heaviside(x[2]), sp.Piecewise((1, x[2] > 0), (0, True))])
@pytest.mark.parametrize("height", [a, 1])
def test_a_jump_is_refused_by_fit_and_derive_alike(step, height):
    model = Model(S2, b * x[0] + height * step, [b] if height == 1 else [a, b])
    X = on_sphere(lambda X: X[:, 0] + (X[:, 2] > 0))
    with pytest.raises(InputError, match=r'a jump.*method="mle"') as refusal:
        steinman.fit(model, X)
    with pytest.raises(InputError) as same:
        steinman.derive(model)
    assert str(same.value) == str(refusal.value)
    assert_within(steinman.fit(model, X, method="mle"), {"b": 1})


def test_own_test_functions_need_a_continuous_gradient():
    model, X = Model(S2, a * x[2], [a]), on_sphere(lambda X: X[:, 2])
    assert_within(steinman.fit(model, X, test_functions=[x[2] * sp.Abs(x[2])]), {"a": 1})
    with pytest.raises(InputError, match=r"test function Max\(0, x2\) has a kink"):
        steinman.fit(model, X, test_functions=[sp.Max(x[2], 0)])


def test_a_parameter_too_many_is_named():
    with pytest.raises(EstimationError, match=r"\(a - b\)"):
        steinman.fit(Model(LINE, -sp.Abs(y - a - b) / s, [a, b, s]), Y)


def girdles():
    d = sp.Symbol("d", integer=True, positive=True)
    spheres, mu = steinman.Sphere(d - 1), sp.MatrixSymbol("mu", d, 1)
    log_density = -kappa * sp.Abs(dot(mu, spheres.coords))
    return Model(spheres, log_density, [mu, kappa], domains={mu: spheres})


def test_too_many_polynomials_are_refused():
    with pytest.raises(InputError, match=r'too many.*method="mle"'):
        steinman.fit(girdles(), samplers.sphere(200, np.random.default_rng(0), 40))


@pytest.mark.parametrize("model", [girdles(), LAPLACE, Model(S2, a * sp.Abs(x[2]) ** 3, [a])])
def test_derive_prints_no_delta(model):
    estimator = steinman.derive(model)
    assert "Dirac" not in f"{estimator} {estimator.equations} {estimator.moments}"


def test_derive_knows_that_the_median_is_efficient_but_writes_no_search_for_it():
    estimator = steinman.derive(LAPLACE)
    efficiency = estimator.efficiency({"m": 0, "s": 1}, method="two-step")
    assert efficiency == pytest.approx({"m": 1, "s": 1}, abs=1e-3)
    with pytest.raises(InputError, match="kink that moves"):
        estimator.to_python()


def test_a_scoring_step_may_leave_a_row_with_no_density():
    model, truth, draw = CASES["circular-triangular"]()
    fit = steinman.fit(model, draw(1000, np.random.default_rng(18)))
    assert all(abs(fit.params[k] - truth[k]) < 3 * fit.stderr[k] for k in truth)


@pytest.mark.parametrize("seed", [0, 2])
def test_the_maximum_likelihood_of_a_median_that_is_a_row(seed):
    model = Model(CIRCLE, -kappa * ARC, [m, kappa])
    X = steinman.distribution(model, m=1, kappa=1.5).rvs(501, seed).ravel()
    fit = steinman.fit(model, X, method="mle")
    distances = np.abs(np.angle(np.exp(1j * (X[:, None] - X)))).sum(axis=1)
    assert np.exp(1j * fit.params["m"]) == pytest.approx(np.exp(1j * X[distances.argmin()]))
    # The score in m is ±κ, so the information is κ² a row.
    assert fit.stderr["m"] == pytest.approx(1 / (fit.params["kappa"] * 501**0.5), rel=0.02)


@pytest.mark.parametrize(("seed", "nearest"), [(4, 1e-6), (35, 5e-3)])
def test_the_errors_of_a_maximum_likelihood_on_or_beside_a_cusp(seed, nearest):
    mu, rate = sp.MatrixSymbol("mu", 3, 1), sp.Symbol("k", positive=True)
    model = Model(S2, -rate * sp.acos(dot(mu, x)), [mu, rate], domains={mu: S2})
    X = steinman.distribution(model, mu=[0, 0, 1], k=4).rvs(15, seed)
    fit = steinman.fit(model, X, method="mle")
    assert np.linalg.norm(X - fit.params["mu"], axis=1).min() < nearest
    # The score is k times a unit tangent, so the information is k²/2 a row in each direction.
    expected = 2 * 2 / (15 * fit.params["k"] ** 2)
    assert np.sum(fit.stderr["mu"] ** 2) == pytest.approx(expected, rel=0.1)
