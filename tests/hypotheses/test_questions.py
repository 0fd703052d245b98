"""The tests of a value, of independence, and of any departure from uniformity."""

import io

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import steinman
from steinman import InputError, independence_test, uniformity_test, value_test

pytestmark = pytest.mark.filterwarnings("ignore::steinman.SteinmanWarning")
POLE = [0, 0, 1]
CLUSTER = stats.vonmises_fisher(POLE, 10)
X = CLUSTER.rvs(60, random_state=0)
UNIFORM = stats.uniform_direction(3).rvs(200, random_state=0)


def unit(angles):
    return np.column_stack([np.cos(angles), np.sin(angles)])


def assert_uniform(results):
    assert stats.kstest([result.pvalue for result in results], "uniform").pvalue > 0.001


def test_beyond_the_simulation_rayleighs_formula_serves():
    angles = np.random.default_rng(0).vonmises(0, 2, 50)
    found = uniformity_test(angles, random_state=0)
    assert found.draws == 0
    assert np.log(found.pvalue) == pytest.approx(-50 * abs(np.exp(1j * angles).mean()) ** 2)
    assert uniformity_test(angles, draws=99).pvalue == 0.01


def test_any_departure_includes_three_modes():
    angles = np.random.default_rng(0).vonmises(2 * np.pi / 3 * np.arange(120), 20)
    assert uniformity_test(angles, "fisher-bingham", random_state=0).pvalue > 0.5
    assert uniformity_test(angles, "any", random_state=0).pvalue < 1e-3
    counted = uniformity_test(angles, "any", weights=np.full(120, 2))
    assert counted.statistic == pytest.approx(uniformity_test(np.tile(angles, 2), "any").statistic)


def test_uniform_rows_pass_against_any_departure():
    samples = stats.uniform_direction(3).rvs((40, 12), random_state=1)
    assert_uniform(uniformity_test(x, "any", draws=199, random_state=0) for x in samples)
    sphere, folded = steinman.Sphere(2), UNIFORM * np.sign(UNIFORM[:, 2:])
    half = sphere.restrict(sphere.coords[2])
    assert uniformity_test(folded, "any", random_state=0).pvalue < 1e-9
    assert uniformity_test(folded, "any", manifold=half, random_state=0).pvalue > 0.01
    assert uniformity_test(steinman.read(folded, axial=True), "any", random_state=0).pvalue > 0.01
    with pytest.raises(InputError, match="infinite volume"):
        uniformity_test([1.0, 2], "any", manifold=steinman.Chart([sp.Symbol("y")], metric=[[1]]))


def test_any_departure_allows_for_sectors_and_clusters():
    text = "angle,count\n" + "".join(f"{45 * i},{500 + 9 * (-1) ** i}\n" for i in range(8))
    rounded = steinman.read(io.StringIO(text), weights="count", rounded=45)
    assert uniformity_test(rounded, "any", random_state=0).pvalue > 0.5
    copies, labels = np.repeat(UNIFORM[:20], 10, axis=0), np.arange(200) // 10
    assert uniformity_test(copies, "any", random_state=0).pvalue < 0.001
    assert uniformity_test(copies, "any", clusters=labels, random_state=0).pvalue > 0.01


@pytest.mark.parametrize("value", [{"mu": POLE}, {"kappa": 10}])
def test_true_values_have_uniform_p_values(value):
    samples = CLUSTER.rvs((100, 10), random_state=1)
    assert_uniform(value_test("vmf", x, **value, draws=199, random_state=0) for x in samples)


def test_a_direction_agrees_with_fishers_test():
    mu = np.array([0.12, 0, np.sqrt(1 - 0.12**2)])
    total = X.sum(axis=0)
    length = np.linalg.norm(total)
    exact = stats.f.sf(59 * (length - total @ mu) / (60 - length), 2, 118)
    found = value_test("vmf", X, mu=mu, random_state=0)
    assert exact / 3 < found.pvalue < 3 * exact
    assert (found.df, found.angle) == (2, pytest.approx(np.arccos(total @ mu / length)))


def test_the_opposite_end_differs_for_a_direction_and_not_for_an_axis():
    found = value_test("vmf", X, mu=[0, 0, -1], random_state=0)
    assert (found.pvalue < 1e-9, found.draws) == (True, 0)
    assert value_test("watson", X, mu=[0, 0, -1], random_state=0).pvalue > 0.01


def test_a_value_allows_for_clusters():
    copies, labels = np.repeat(X[:12], 30, axis=0), np.arange(360) // 30
    assert value_test("vmf", copies, mu=POLE).pvalue < 0.001
    assert value_test("vmf", copies, mu=POLE, clusters=labels, random_state=0).pvalue > 0.01


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Name a parameter"),
        ({"nu": 1}, "no parameter 'nu'"),
        ({"mu": [0, 1]}, "shape"),
        ({"mu": [0, 0, 2]}, "length 2"),
        ({"kappa": np.nan}, "finite"),
        ({"kappa": -1}, "cannot be tested"),
        ({"kappa": 0, "serial": True}, "boundary"),
    ],
)
def test_a_bad_value_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        value_test("vmf", X, **arguments)


def test_the_customary_coefficients():
    rng = np.random.default_rng(0)
    first = rng.vonmises(1, 2, 40)
    second, number = rng.vonmises(-first, 3), 100 * np.cos(first) + rng.normal(0, 50, 40)
    s, t = (np.sin(x - stats.circmean(x)) for x in (first, second))
    found = independence_test(unit(first), unit(second), random_state=0)
    assert found.coefficient == pytest.approx(s @ t / np.sqrt((s @ s) * (t @ t)))
    circles = (steinman.Torus(1), steinman.Torus(1))
    named = independence_test(first, second, manifolds=circles)
    assert named.statistic == pytest.approx(found.statistic)
    (_, c, s), (_, _, r), _ = np.corrcoef([number, np.cos(first), np.sin(first)])
    mardia = (c * c + s * s - 2 * c * s * r) / (1 - r * r)
    for sides in ((first, number), (number, unit(first))):
        assert independence_test(*sides).coefficient == pytest.approx(mardia)
    with pytest.warns(steinman.SteinmanWarning, match="both taken for angles"):
        independence_test(first, second)


def test_independent_rows_have_uniform_p_values():
    numbers = np.random.default_rng(0).lognormal(size=(200, 10))
    pairs = zip(CLUSTER.rvs((200, 10), random_state=1), numbers, strict=True)
    assert_uniform(independence_test(*pair, draws=199, random_state=0) for pair in pairs)


def test_independence_with_weights_and_clusters():
    counts, labels = np.arange(60) % 3 * 10, np.repeat(np.arange(60), np.arange(60) % 3 * 10)
    repeated = X[labels], UNIFORM[labels]
    counted = independence_test(X, UNIFORM[:60], weights=counts, random_state=0)
    assert counted.statistic == pytest.approx(independence_test(*repeated, draws=19).statistic)
    assert counted.pvalue < 0.001
    assert independence_test(*repeated, clusters=labels).pvalue > 0.01


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (np.arange(59), "60 rows, but B has 59"),
        (np.full(60, 7.0), "Every row of B"),
        (np.r_[1, np.nan, np.ones(58)], "Row 1 of B"),
        (np.eye(60), "too few"),
    ],
)
def test_what_cannot_be_correlated_is_refused(other, message):
    with pytest.raises(InputError, match=message):
        independence_test(X, other)
