"""Densities that depend on covariates."""

import io
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import optimize, stats

import steinman
from benchmarks.literature import regressions
from benchmarks.literature.cases import CIRCLE, S2, kappa, m, mu, theta, x
from benchmarks.literature.regressions import REGRESSIONS, alpha, beta, z
from benchmarks.literature.trials import drawn, standardised_errors
from steinman import EstimationError, InputError, Model, dot

LINEAR, _, DRAW = regressions.spherical_regression()
X, Z = DRAW(60, np.random.default_rng(0))
w = sp.Symbol("w", positive=True)
TWO = Model(S2, (alpha + beta * z) * x[2] + m * w * x[0], [alpha, beta, m], covariates=[z, w])
W = np.random.default_rng(1).uniform(1, 2, 60)


def assert_same(one, other):
    for name, value in one.params.items():
        np.testing.assert_allclose(other.params[name], value, rtol=1e-7)
        np.testing.assert_allclose(other.stderr[name], one.stderr[name], rtol=1e-6)


@pytest.mark.parametrize("name", REGRESSIONS)
def test_it_is_recovered_from_no_start(name):
    model, truth, draw = REGRESSIONS[name]()
    points, covariates = draw(1200, np.random.default_rng(0))  # more than the pilot holds
    fit = steinman.fit(model, points, covariates=covariates)
    assert np.abs(standardised_errors(fit, truth)).max() < 4
    assert all(np.max(fit.stderr[n]) < np.abs(v).max() / 2 for n, v in truth.items())


@pytest.mark.parametrize("d", [4, 30])
def test_a_linear_model_solves_its_normal_equations_in_any_dimension(d):
    model, _, draw = regressions.in_any_dimension(d)
    points, V = draw(300, np.random.default_rng(0))
    B = steinman.fit(model, points, covariates=V).params["B"]
    means = V @ B.T
    tangent = means - points * np.vecdot(means, points)[:, None]
    np.testing.assert_allclose(tangent.T @ V, (d - 1) * points.T @ V, atol=1e-4)


def test_a_wide_prediction_is_normalised_in_one_projection():
    model, truth, _ = regressions.in_any_dimension(30)
    mean, point = truth["B"] @ [1, 0.5], np.eye(30)[0]
    law = steinman.distribution(model, B=truth["B"], v=[1, 0.5])
    expected = stats.vonmises_fisher(mean / np.linalg.norm(mean), np.linalg.norm(mean))
    assert law.logpdf(point) == pytest.approx(expected.logpdf(point), abs=1e-8)


def test_the_periwinkles_reach_the_lowest_loss(shared):
    distance, degrees = np.loadtxt(shared / "data/periwinkles.csv", delimiter=",", skiprows=1).T
    angles = np.radians(degrees)

    def loss(point):  # score matching's, at the best κ
        gaps = angles - point[0] - 2 * np.arctan(point[1] * distance)
        return -(np.cos(gaps).mean() ** 2) / (np.sin(gaps) ** 2).mean()

    lowest = optimize.brute(loss, [(0, 2 * np.pi), (-0.1, 0.1)], Ns=60, full_output=True)[1]
    found = steinman.fit(regressions.fisher_lee()[0], angles, covariates=distance).params
    assert loss([found["m"], found["beta"]]) <= lowest + 1e-9


def test_predictions_and_the_likelihood_are_scipy_s():
    fit = steinman.fit(LINEAR, X, covariates=Z, weights=W)
    means = fit.params["a"] + np.outer(Z, fit.params["b"])
    laws = [stats.vonmises_fisher(v / np.linalg.norm(v), np.linalg.norm(v)) for v in means]
    densities = [law.logpdf(point) for law, point in zip(laws, X, strict=True)]
    assert fit.log_likelihood == pytest.approx(W @ densities, abs=1e-6)
    for at in (fit.distribution_at(z=Z[0]), fit.distribution_at({z: Z[0]})):
        np.testing.assert_allclose(at.logpdf(X), laws[0].logpdf(X), atol=1e-8)
    draws = fit.distribution_at(Z[0]).rvs(500, random_state=0)
    assert stats.ks_2samp(draws @ means[0], laws[0].rvs(500, 1) @ means[0]).pvalue > 0.01


def test_weights_are_repeated_rows():
    model, _, draw = regressions.fisher_lee()
    (angles, distances), counts = draw(90, np.random.default_rng(0)), np.arange(90) % 3
    assert_same(
        steinman.fit(model, angles, covariates=distances, weights=counts),
        steinman.fit(model, angles.repeat(counts), covariates=distances.repeat(counts)),
    )


def test_every_way_to_give_covariates_agrees():
    frame = pd.DataFrame({"w": W, "site": "a", "z": Z}, index=np.arange(60) + 7)
    expected = steinman.fit(TWO, X, covariates=np.c_[Z, W])
    for given in (frame, {"w": W, z: list(Z)}, pd.DataFrame(np.c_[Z, W])):
        assert_same(expected, steinman.fit(TWO, X, covariates=given))
    labelled = pd.DataFrame(X, index=frame.index)
    for given in (frame[::-1], {"w": frame.w[::-1], "z": frame.z}):
        assert_same(expected, steinman.fit(TWO, labelled, covariates=given))
    with pytest.raises(InputError, match="label 7 is in the index of X but not of z"):
        steinman.fit(TWO, labelled, covariates=frame[1:])


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (None, "depends on z, w; pass covariates="),
        (Z, r"shape \(60, 2\)"),
        ({"z": Z[1:], "w": W}, r"covariate z must have shape \(60,\)"),
        ({"z": Z}, "covariates are z, w, but those given are named z"),
        (pd.DataFrame({"p": Z, "q": W}), "named p, q"),
        ({"z": np.where(np.arange(60) == 4, np.nan, Z), "w": W}, "Row 4 of the covariate z is mis"),
        ({"z": pd.Series([None, *Z[1:]], dtype="Float64"), "w": W}, "Row 0 of the covariate z"),
        ({"z": ["a"] * 60, "w": W}, "not text"),
        ({"z": Z, "w": -W}, "declared positive"),
    ],
)
def test_bad_covariates_are_refused(covariates, message):
    with pytest.raises(InputError, match=message):
        steinman.fit(TWO, X, covariates=covariates)


def test_covariates_that_the_model_lacks_or_that_say_nothing_are_refused():
    with pytest.raises(InputError, match="vmf has none"):
        steinman.fit("vmf", X, covariates=Z)
    curved = Model(S2, sp.exp(alpha + beta * z) * x[2], [alpha, beta], covariates=[z])
    for model in (LINEAR, curved):
        with pytest.raises(EstimationError, match="A covariate is constant"):
            steinman.fit(model, X, covariates=np.full(60, 2000.0))


@pytest.mark.parametrize(
    ("log_density", "covariates", "message"),
    [
        (beta * x[0], [z], "z does not appear"),
        (z * x[0] + beta * z, [z], "only multiplies the density"),
        (beta * x[0], [beta], "is a parameter"),
        (beta * x[0], [x[0]], "is a coordinate"),
        (beta * z * x[0], ["z"], "A covariate is a sympy Symbol"),
    ],
)
def test_bad_declarations_are_refused(log_density, covariates, message):
    with pytest.raises(InputError, match=message):
        Model(S2, log_density, [beta], covariates=covariates)


def test_a_step_in_a_covariate_is_no_kink_in_the_density():
    step = sp.Piecewise((alpha, z < 2000), (beta, True))
    model = Model(CIRCLE, kappa * sp.cos(theta - step), [alpha, beta, kappa], covariates=[z])
    years = np.linspace(1990, 2010, 400)
    angles = np.random.default_rng(0).vonmises(np.where(years < 2000, -1, 2), 4)
    fit = steinman.fit(model, angles, covariates=years)
    assert np.abs(standardised_errors(fit, {"alpha": -1, "beta": 2, "kappa": 4})).max() < 4


def test_a_cusp_gets_stand_ins_that_see_the_covariates():
    log_density = -sp.exp(alpha + beta * z) * sp.acos(dot(mu, x))
    model = Model(S2, log_density, [mu, alpha, beta], domains={mu: S2}, covariates=[z])
    rng = np.random.default_rng(0)
    points, covariates = regressions.samplers.sphere(40_000, rng), rng.uniform(0, 10, 40_000)
    kept = np.log(rng.random(40_000)) < -np.exp(0.5 + 0.1 * covariates) * np.arccos(points[:, 2])
    fit = steinman.fit(model, points[kept], covariates=covariates[kept])
    assert "a cusp" in fit._data.notes[0]
    assert np.abs(standardised_errors(fit, {"alpha": 0.5, "beta": 0.1})).max() < 4
    assert fit.stderr["beta"] < 0.02


def test_what_needs_one_distribution_names_distribution_at():
    fit = steinman.fit(LINEAR, X, covariates=Z)
    for use in (lambda: fit.distribution, fit.plot):
        with pytest.raises(InputError, match=r"distribution_at\(z=\.\.\.\)"):
            use()
    for values, message in [({}, "named nothing"), ({"z": Z}, "1 number"), ({"y": 1}, "y is not")]:
        with pytest.raises(InputError, match=message):
            fit.distribution_at(**values)
    with pytest.raises(InputError, match="no covariates"):
        steinman.fit("vmf", X).distribution_at(z=1)


def test_it_is_saved_loaded_and_pickled_whole():
    fit = steinman.fit(LINEAR, X[:20], covariates=Z[:20])
    loaded = steinman.load(io.StringIO(fit.to_json()), model=LINEAR)
    for other in (loaded, pickle.loads(pickle.dumps(fit))):
        assert other.summary() == fit.summary()
        assert other.to_json() == fit.to_json()
        assert other.distribution_at(z=1).logpdf(X[0]) == fit.distribution_at(z=1).logpdf(X[0])
    assert "given z" in fit.summary()
    with pytest.raises(InputError, match=r"made with the covariates \['z'\]"):
        steinman.load(io.StringIO(fit.to_json()), model=TWO)


def test_a_linear_model_streams():
    expected = steinman.fit(TWO, X, covariates=np.c_[Z, W], weights=W)
    sums = steinman.accumulator(TWO)
    for part in (slice(25), slice(25, None)):
        sums.update(X[part], weights=W[part], covariates={"z": Z[part], "w": W[part]})
    assert_same(expected, sums.fit())
    frame = dd.from_pandas(pd.DataFrame(X, columns=list("abc")).assign(w=W, z=Z), npartitions=3)
    for given in (frame, np.c_[Z, W], {"w": frame.w, "z": Z}):
        assert_same(expected, steinman.fit(TWO, frame[list("abc")], covariates=given, weights=W))
    with pytest.raises(InputError, match=r"covariates has shape \(59,\)"):
        steinman.fit(LINEAR, frame[list("abc")], covariates=Z[1:])
    with pytest.raises(InputError, match="pass covariates="):
        sums.update(X)


@pytest.mark.parametrize("seed", [3, 5])
def test_a_rate_of_many_turns_needs_the_longer_search_of_a_regression(seed):
    model, truth, draw = REGRESSIONS["steady-turning"]()
    points, given = drawn(draw, 300, np.random.default_rng(seed))
    assert np.abs(standardised_errors(steinman.fit(model, points, **given), truth)).max() < 4.5
