"""Roots of Stein's equations whose density has its mass where there are no rows."""

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import steinman
from benchmarks.literature import cases
from steinman import EstimationError, SteinmanWarning

CENTRE = [-63, -43]
EMPTY = "holds next to no rows"
t, (a, b, c, d) = cases.theta, sp.symbols("a b c d", real=True)
x, y = cases.x, sp.Symbol("y", real=True)
LINE = steinman.Chart([y], metric=[[1]])


def cluster(seed):
    return np.radians(np.random.default_rng(seed).normal(CENTRE, 12, (1000, 2)))


@pytest.mark.parametrize("method", ["stein", "two-step"])
@pytest.mark.parametrize("seed", [5, 36, 42])
def test_a_tight_cluster_of_dihedral_angles(seed, method):
    """On each of these, the lowest loss is that of a root with a second mode."""
    fit = steinman.fit("sine", cluster(seed), method=method)
    np.testing.assert_allclose(np.degrees(fit.params["mu"]), CENTRE, atol=4 * 12 / 1000**0.5)


def test_two_samples_of_one_law_do_not_differ():
    assert steinman.equality_test("sine", [cluster(36), cluster(0)]).pvalue > 0.01


def one_of_two_modes():
    """Rows from one mode of a density that has two; the equations find the whole of it."""
    angles = np.random.default_rng(0).vonmises(0, 10, 1000) / 2
    model = steinman.Model(cases.CIRCLE, a * sp.cos(2 * t) + b * sp.cos(t), [a, b])
    return model, angles, {"fixed": {"b": -0.5}}


def one_of_two_wells():
    model = steinman.Model(LINE, -((y**2 - 25) ** 2) * a + b * y, [a, b])
    return model, np.random.default_rng(0).normal(5.0, 0.2, 500) - 0.05, {}


def fisher_bingham_on_a_cluster():
    return "fisher-bingham", stats.vonmises_fisher([0, 0, 1], 300).rvs(300, random_state=1), {}


@pytest.mark.parametrize("case", [one_of_two_modes, one_of_two_wells])
def test_with_no_other_root_the_fit_warns(case):
    model, X, options = case()
    with pytest.warns(SteinmanWarning, match=EMPTY):
        fit = steinman.fit(model, X, **options)
    assert EMPTY in " ".join(fit.summary().split())


@pytest.mark.filterwarnings("ignore::steinman.SteinmanWarning")
@pytest.mark.parametrize("case", [one_of_two_wells, fisher_bingham_on_a_cluster])
def test_nothing_is_built_on_such_a_fit(case):
    model, X, _ = case()
    fit = steinman.fit(model, X)
    for build in (
        lambda: fit.confint(method="bootstrap"),
        lambda: steinman.equality_test(model, [X, X]),
    ):
        with pytest.raises(EstimationError, match=f'{EMPTY}.*method="mle"'):
            build()
    assert fit.gof(random_state=0).pvalue == 0.001


def test_an_even_density_on_one_sided_axes_is_no_such_case():
    axes = stats.vonmises_fisher([0.6, 0, 0.8], 40).rvs(500, random_state=0)
    watson = steinman.Model(
        cases.S2, a * steinman.dot(cases.mu, x) ** 2, [cases.mu, a], domains={cases.mu: cases.S2}
    )
    assert abs(steinman.fit(watson, axes).params["mu"] @ [0.6, 0, 0.8]) > 0.999
    bingham = steinman.fit("bingham", axes, start={})  # by the engine
    assert abs(np.linalg.eigh(bingham.params["A"])[1][:, -1] @ [0.6, 0, 0.8]) > 0.999
    threefold = steinman.Model(cases.CIRCLE, a * sp.cos(3 * t) + b * sp.sin(3 * t), [a, b])
    fit = steinman.fit(threefold, np.random.default_rng(0).vonmises(1, 5, 500) / 3)
    assert np.arctan2(fit.params["b"], fit.params["a"]) == pytest.approx(1, abs=0.1)


def test_nor_is_a_thin_ring():
    rng, rows = np.random.default_rng(0), 300
    model = steinman.Model(cases.S2, a * x[2] + b * x[2] ** 2 + c * x[0] + d * x[1], [a, b, c, d])
    for _ in range(10):
        z, angle = rng.normal(0.7, 0.01, rows), rng.uniform(0, 2 * np.pi, rows)
        ring = np.column_stack([*np.sqrt(1 - z**2) * [np.cos(angle), np.sin(angle)], z])
        params = steinman.fit(model, ring).params
        assert -params["a"] / (2 * params["b"]) == pytest.approx(0.7, abs=0.01)
