"""Regression in one line: its links, its covariates, and what it inherits from any model."""

import io
import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sympy as sp
from matplotlib.figure import Figure
from scipy import optimize, stats
from scipy.spatial.transform import Rotation

import steinman
from helpers import assert_within
from steinman import InputError, Regression, SteinmanWarning

N = 150
RNG = np.random.default_rng(0)
Z = RNG.normal(size=N)
SITE = RNG.choice(["b", "a", "__import__('os') $x$"], N)
B = np.array([[3.0, 1.0], [0.5, 2.0]])
M = B[0] + Z[:, None] * B[1]
ANGLES = RNG.vonmises(np.arctan2(M[:, 1], M[:, 0]), np.linalg.norm(M, axis=1))


def fit(covariates, family="vmf", X=ANGLES, **options):
    return steinman.fit(Regression(family), X, covariates=covariates, **options)


def test_it_is_the_maximum_of_scipy_s_likelihood():
    def loss(flat):
        m = flat[:2] + Z[:, None] * flat[2:]
        return -stats.vonmises.logpdf(ANGLES, np.hypot(*m.T), np.arctan2(*m.T[::-1])).sum()

    best, found = optimize.minimize(loss, B.ravel()), fit({"z": Z}, method="mle")
    assert found.params["B"].ravel() == pytest.approx(best.x, abs=1e-4)
    assert found.log_likelihood == pytest.approx(-best.fun)
    kappa, mu, _ = stats.vonmises.fit(ANGLES, fscale=1)
    gain = -best.fun - stats.vonmises.logpdf(ANGLES, kappa, mu).sum()
    assert found.terms().statistic[0] == pytest.approx(2 * gain)
    m = best.x[:2] + 2 * best.x[2:]
    assert found.predict({"z": [2]})[0] == pytest.approx(m / np.hypot(*m), abs=1e-4)
    assert found.distribution_at(z=2).params["kappa"] == pytest.approx(np.hypot(*m), abs=1e-3)


@pytest.mark.parametrize(
    ("family", "expected", "likelihood"),
    [
        ("projected-normal", [[2.77431, 1.02749], [1.61943, -2.93392]], -6.941058),
        (
            "spherical-cauchy",
            [[0.74179, 1.74806, 1.59817], [0.98303, 0.05938, -0.18214]],
            -71.578216,
        ),
    ],
)
def test_answers_from_r(shared, family, expected, likelihood):
    name = "cauchy" if "cauchy" in family else "projected"
    frame = pd.read_csv(shared / "data" / f"{name}_regression.csv")
    found = fit(frame.iloc[:, -1:], family, frame.iloc[:, :-1], method="mle")
    np.testing.assert_allclose(found.params["B"], expected, atol=5e-6)
    assert found.log_likelihood == pytest.approx(likelihood, abs=1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"method": "mle"}, {"robust": True}, {"serial": True}, {"method": "two-step"}]
)
def test_every_method_recovers_it_and_is_saved(options):
    frame = pd.DataFrame({"z": Z, "site": SITE})
    found = fit(frame, **options)
    assert_within(found, {"B": np.vstack([B, np.zeros((2, 2))])})
    terms = found.terms()
    assert (list(terms.name), list(terms.df)) == (["z", "site"], [2, 4])
    assert terms.pvalue[0] < 1e-3 < terms.pvalue[1]
    for again in (steinman.load(io.StringIO(found.to_json())), pickle.loads(pickle.dumps(found))):
        assert again.summary() == found.summary()
        assert np.array_equal(again.predict(frame[["site", "z"]]), found.predict(frame))


def test_the_bootstrap_is_in_the_user_s_units():
    found = fit({"year": 2000 + 10 * Z[:60]}, X=ANGLES[:60])
    low, high = found.confint(method="bootstrap", draws=79, random_state=0)["B"]
    assert ((low < found.params["B"]) & (found.params["B"] < high)).all()
    assert np.abs(np.log((high - low) / (4 * found.stderr["B"]))).max() < 0.7


@pytest.mark.parametrize("method", ["stein", "mle"])
@pytest.mark.parametrize(("shift", "scale"), [(0, 1e-9), (2459000, 10), (1.7e18, 1e12)])
def test_units_change_only_the_coefficients(method, shift, scale):
    plain, other = (fit(z, method=method) for z in (Z, shift + scale * Z))
    assert other.terms().statistic == pytest.approx(plain.terms().statistic, rel=1e-4)
    first, slope = plain.params["B"]
    expected = [first - slope * shift / scale, slope / scale]
    np.testing.assert_allclose(other.params["B"], expected, rtol=1e-5)


def test_fixed_is_in_the_user_s_units():
    found = fit(100 + Z, method="mle", start={"B": [[-47, -199], [0.5, 2]]})
    assert found.log_likelihood == pytest.approx(fit(Z, method="mle").log_likelihood)
    with pytest.raises(InputError, match=r"shape \(2, 2\)"):
        fit(Z, start={"B": [1, 2]})


def test_levels_are_separate_fits():
    found = fit({"site": pd.Categorical(SITE, ["b", "unused", "a", min(SITE)])}, method="mle")
    assert found.columns == ["intercept", "site: a", f"site: {min(SITE)}"]
    for level in set(SITE):
        kappa, _, _ = stats.vonmises.fit(ANGLES[level == SITE], fscale=1)
        assert found.distribution_at(site=level).params["kappa"] == pytest.approx(kappa, rel=1e-5)
    with pytest.raises(InputError, match="no level 'c' of 'site'"):
        found.predict({"site": ["a", "c"]})


DAYS, HOURS = RNG.integers(0, 365, N), RNG.integers(0, 24, N)


@pytest.mark.parametrize(
    ("name", "column", "turns"),
    [
        ("wind direction", DAYS % 360, DAYS / 360),
        ("slope (rad)", Z, Z / (2 * np.pi)),
        ("hour", HOURS, HOURS / 24),
        ("seen", [f"{hour}:30" for hour in HOURS], (HOURS + 0.5) / 24),
        ("seen", np.datetime64("2021-01-01") + DAYS, (DAYS + 1) / 365),
        ("seen", np.array(["N", "E", "S", "W"])[HOURS % 4], HOURS / 4),
    ],
)
def test_places_on_a_circle_enter_by_cosine_and_sine(name, column, turns):
    found = steinman.load(io.StringIO(fit({name: column}).to_json()))
    waves = np.column_stack([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])
    plain = fit(waves)
    np.testing.assert_allclose(found.params["B"], plain.params["B"], atol=1e-9)
    np.testing.assert_allclose(found.predict({name: column[:1]}), plain.predict(waves[:1]))


@pytest.mark.parametrize(
    "name", ["temperature (°C)", "sunshine (h)", "age (months)", "sleep_hours", "speed (km/h)", "h"]
)
def test_amounts_stay_numbers(name):
    assert fit({name: HOURS / 2}).columns == ["intercept", name]


def test_an_angle_of_no_stated_unit_may_be_in_radians():
    with pytest.warns(SteinmanWarning, match="radians"):
        found = fit({"heading": Z})
    assert np.array_equal(found.params["B"], fit({"heading (rad)": Z}).params["B"])


def test_durations_are_seconds_and_a_row_of_a_frame_is_one_row():
    frame = pd.DataFrame({"t": pd.to_timedelta(HOURS, "min")})
    np.testing.assert_allclose(fit(frame).params["B"], fit(60 * HOURS).params["B"])
    found, frame = fit({"z": Z}), pd.DataFrame({"other": HOURS, "z": Z})
    assert np.array_equal(found.predict(frame.iloc[3]), found.predict(Z[3:4]))


def test_every_kind_of_table_gives_the_same_fit():
    frame = pd.DataFrame({"z": Z, "site": SITE})
    expected = fit(frame).params["B"]
    for table in (pl.DataFrame({"z": Z, "site": SITE}), frame.to_records(index=False), frame[::-1]):
        assert np.array_equal(fit(table, X=pd.Series(ANGLES)).params["B"], expected)


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (None, "needs covariates"),
        ({"a": Z[1:]}, "149 rows, but X has 150"),
        ({"C": Z, "other": Z**2, "F": 32 + 1.8 * Z}, "of 'C', 'F' are collinear"),
        ({"site": SITE, "is_a": SITE == "a"}, "of 'site', 'is_a' are collinear"),
        ({"a": Z, "one": np.full(N, 0.1)}, "of 'one' are collinear"),
        ({"site": ["a"] * N}, "'a' in every row"),
        ({"id": [f"r{i}" for i in range(N)]}, "'id' has 150 levels"),
        ({"a": np.where(np.arange(N) == 7, np.nan, Z)}, "Row 7 of the covariate 'a'"),
        ({"site": [None, *SITE[1:]]}, "Row 0 of the covariate 'site'"),
        ({"a": np.append(np.inf, Z[1:])}, "infinite"),
        ({"a": 1e200 * Z}, "rescale"),
        ({"a": []}, "must have rows"),
    ],
)
def test_bad_covariates_are_named(covariates, message):
    with pytest.raises(InputError, match=message):
        fit(covariates)


def test_compositions_follow_the_exponential():
    truth = np.array([[1, 1.5, 0.5], [0.4, -0.3, 0]])
    parts = RNG.gamma(np.exp(truth[0] + Z[:, None] * truth[1]))
    found = fit(Z, "dirichlet", parts / parts.sum(axis=1, keepdims=True), method="mle")
    assert_within(found, {"B": truth})
    alpha = found.distribution_at([1]).params["alpha"]
    assert found.predict([1])[0] == pytest.approx(stats.dirichlet(alpha).mean())


def test_rotations_have_a_matrix_for_each_column():
    turns = Rotation.from_rotvec(np.outer(SITE == "a", [0, 0, 1]) + RNG.normal(0, 0.3, (N, 3)))
    found = fit({"is_a": SITE == "a"}, "matrix-fisher", turns)
    assert found.params["B"].shape == found.stderr["B"].shape == (2, 3, 3)
    assert found.confint()["B"][0].shape == (2, 3, 3)
    modes = Rotation.from_matrix(found.predict({"is_a": [False, True]})).as_rotvec()
    np.testing.assert_allclose(modes, [[0, 0, 0], [0, 0, 1]], atol=0.2)


def test_a_model_of_the_same_shape_is_served_and_keeps_its_other_parameters():
    circle, pole = steinman.Sphere(1), sp.MatrixSymbol("pole", 2, 1)
    strength, tilt = sp.Symbol("strength", positive=True), sp.Symbol("tilt", real=True)
    density = strength * steinman.dot(pole, circle.coords) + tilt * circle.coords[0] ** 2
    model = steinman.Model(circle, density, [tilt, pole, strength], domains={pole: circle})
    held = fit(Z, model, fixed={"tilt": 0})
    np.testing.assert_allclose(held.params["B"], fit(Z).params["B"])
    found = fit(Z, model)
    assert_within(found, {"B": B, "tilt": 0})
    assert steinman.load(io.StringIO(found.to_json()), model=model).summary() == found.summary()


@pytest.mark.parametrize(
    ("family", "reason"),
    [
        ("watson", "an axis"),
        ("wrapped-normal", "no concentration"),
        ("fisher-bingham", "no parameter"),
        ("kent", "constraints"),
        ("sine", "not directions"),
    ],
)
def test_other_families_are_refused_with_the_reason(family, reason):
    X = np.tile([0.6, 0.8, 0], (N, 1))[:, : 3 if family == "kent" else 2]
    with pytest.raises(InputError, match=f"no regression for {family}: .*{reason}"):
        fit(Z, family, X)


def test_a_damaged_file_is_refused():
    record = json.loads(fit({"site": SITE}).to_json())
    record["regression"]["design"][0]["levels"].pop()
    with pytest.raises(InputError, match="damaged"):
        steinman.load(io.StringIO(json.dumps(record)))


def test_the_plot_draws_the_prediction():
    found = fit({"z": 100 + Z})
    z, angles = found.plot(ax=Figure().add_subplot()).lines[0].get_data()
    np.testing.assert_allclose(found.predict(z), np.column_stack([np.cos(angles), np.sin(angles)]))
    ax = fit({"z": Z, "site": SITE}).plot(ax=Figure().add_subplot(), against="site")
    assert [tick.get_text() for tick in ax.get_xticklabels()] == sorted(set(SITE))


@pytest.mark.parametrize(("axial", "turn"), [(False, 360), (True, 180)])
def test_directions_are_reported_in_the_angles_that_were_read(axial, turn):
    table = pd.DataFrame({"azimuth": ANGLES * turn / (2 * np.pi) % turn})
    side = np.where(Z > 0, "east", "west")
    found = fit({"side": side}, X=steinman.read(table, axial=axial), method="mle")
    means = [stats.circmean(table.azimuth[side == each], turn) for each in ("east", "west")]
    again = steinman.load(io.StringIO(found.to_json()))
    assert again.predict_angles({"side": ["east", "west"]})["azimuth"] == pytest.approx(means)
    assert f"at side = 'west'  azimuth {means[1]:.2f}"[:-1] in again.summary()
    assert "intercept [cos]" in again.summary()


def test_a_summary_has_the_direction_at_the_quartiles_of_a_number():
    found, median = fit({"z": Z}), np.sort(Z)[N // 2 - 1]
    x, y = found.predict([median])[0]
    (line,) = (line for line in found.summary().splitlines() if f"z = {median:.7g}" in line)
    assert line.endswith(f"angle {np.arctan2(y, x):.5f} rad")
    with pytest.raises(InputError, match="use predict"):
        fit({"z": Z}, X=np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])).predict_angles([0])
