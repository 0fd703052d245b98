"""Where parameters may lie, and which measure a density is for."""

import io

import numpy as np
import pytest
import sympy as sp
from geomstats.geometry.spd_matrices import SPDMatrices
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from scipy import optimize, stats

import steinman
from benchmarks.literature import cases, samplers
from helpers import assert_same_params, assert_within
from steinman import Chart, EstimationError, InputError, LevelSet, Model, Sphere, dot

SPHERE = Sphere(2)
x, m = SPHERE.coords, sp.MatrixSymbol("m", 3, 1)
a, b = sp.symbols("a b", real=True)
X = stats.vonmises_fisher([0.6, 0, 0.8], 4).rvs(500, random_state=0)
CURVATURE, PULL = np.eye(3) - X.T @ X / len(X), 2 * X.mean(axis=0)


def test_a_domain_that_does_not_bind_changes_nothing():
    plain = steinman.fit(Model(SPHERE, dot(m, x), [m]), X)
    held = steinman.fit(Model(SPHERE, dot(m, x), [m], domains={m: sp.Interval(-9, 9)}), X)
    assert_same_params(held.params, plain.params)
    assert held.summary() == plain.summary()


@pytest.mark.parametrize(
    ("options", "peer"),
    [
        ({"domains": {"m": sp.Interval(-1, 3)}}, {"bounds": [(-1, 3)] * 3}),
        (
            {"constraints": [dot(m, m) <= 4]},
            {"constraints": {"type": "ineq", "fun": lambda v: 4 - v @ v}},
        ),
        (
            {"constraints": m[0] >= m[2]},
            {"constraints": {"type": "ineq", "fun": lambda v: v[0] - v[2]}},
        ),
    ],
)
def test_an_estimate_may_lie_on_a_closed_edge(options, peer):
    fit = steinman.fit(Model(SPHERE, dot(m, x), [m], **options), X)
    expected = optimize.minimize(
        lambda v: v @ CURVATURE @ v / 2 - v @ PULL, np.zeros(3), method="SLSQP", tol=1e-14, **peer
    )
    np.testing.assert_allclose(fit.params["m"], expected.x, atol=1e-5)
    assert "lies on the edge of the domain" in fit.summary()


@pytest.mark.parametrize(
    ("options", "rule"),
    [
        ({"domains": {m: sp.Interval.open(-1, 3)}}, r"m must lie in \(-1, 3\)"),
        ({"constraints": [dot(m, m) < 4]}, r"dot\(m, m\) < 4"),
    ],
)
def test_an_open_edge_holds_no_estimate(options, rule):
    with pytest.raises(EstimationError, match=f"edge of the domain.*{rule}"):
        steinman.fit(Model(SPHERE, dot(m, x), [m], **options), X)


def test_the_search_never_leaves_the_domain(monkeypatch):
    model = Model(
        SPHERE, -2 * sp.log(1 + dot(m, m) - 2 * dot(m, x)), [m], constraints=[dot(m, m) < 1]
    )
    seen, sums = [], steinman._symbolic.rows.RowFunctions.sums
    monkeypatch.setattr(
        "steinman._symbolic.rows.RowFunctions.sums",
        lambda self, blocks, theta: seen.append((theta**2).sum()) or sums(self, blocks, theta),
    )
    points = samplers.spherical_cauchy(cases.MU, 0.9)(500, np.random.default_rng(0))
    assert_within(steinman.fit(model, points), {"m": 0.9 * cases.MU})
    assert 0.5 < max(seen) < 1


def test_errors_run_along_a_parameters_manifold():
    model, truth, draw = cases.cayley()
    fit = steinman.fit(model, draw(300, np.random.default_rng(0)))
    S = fit.params["S"]
    np.testing.assert_allclose(S.T @ S, np.eye(3), atol=1e-12)
    assert_within(fit, truth)
    # Each change is S times a skew matrix: three directions, and one more for κ.
    assert np.linalg.matrix_rank(fit._data.covariance, 1e-12) == 4
    assert fit.aic == pytest.approx(8 - 2 * fit.log_likelihood)


A = sp.MatrixSymbol("A", 3, 3)


@pytest.mark.parametrize(
    ("domain", "value", "message"),
    [
        (SPDMatrices(3), np.diag([1, 1, -1]), "not in SPDMatrices"),
        (SPDMatrices(3), np.triu(np.ones((3, 3))), "must be symmetric"),
        (SpecialOrthogonal(3), 2 * np.eye(3), "have A on SpecialOrthogonal"),
        (SpecialOrthogonal(3), -np.eye(3), "not in SpecialOrthogonal"),
        (sp.Interval.Ropen(0, 1), np.eye(3), r"A must lie in \[0, 1\), but was given as 1"),
        (SPHERE, np.eye(3), "its domain Sphere"),
        ((0, 1), np.eye(3), "Interval or a manifold"),
        (sp.Interval(0, a), np.eye(3), "must be numbers"),
    ],
)
def test_values_and_domains_that_do_not_suit_are_named(domain, value, message):
    with pytest.raises(InputError, match=message):
        steinman.distribution(Model(SPHERE, dot(x, A * x), [A], domains={A: domain}), A=value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"domains": {b: sp.Interval(0, 1)}}, "domains names b"),
        ({"constraints": [a == 1]}, "not with =="),
        ({"constraints": [b < 1]}, "not one of the parameters"),
        ({"measure": "haar"}, "'riemannian' or 'lebesgue'"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        Model(SPHERE, a * x[0], [a], **options)


def test_the_textbooks_wishart_is_scipys():
    model, truth, draw = cases.wishart_2()
    W = draw(5, np.random.default_rng(0))
    expected = stats.wishart(7, truth["V"]).logpdf(W.T)
    np.testing.assert_allclose(steinman.distribution(model, truth).logpdf(W), expected, atol=1e-5)


def test_the_textbooks_dirichlet_is_scipys():
    u, alpha = cases.vector("u"), cases.vector("alpha")
    density = sp.Mul(*(part ** (power - 1) for part, power in zip(u, alpha, strict=True)))
    model = Model(
        LevelSet(sum(u) - 1, u).restrict(*u), density=density, params=[alpha], measure="lebesgue"
    )
    found = steinman.distribution(model, alpha=[2, 3, 4]).logpdf([0.2, 0.3, 0.5])
    assert found == pytest.approx(stats.dirichlet([2, 3, 4]).logpdf([0.2, 0.3, 0.5]))


def test_the_summary_names_the_measure_unless_the_model_does():
    t = sp.Symbol("t", positive=True)
    ray, times = Chart([t], metric=[1 / t**2]), stats.gamma(3).rvs(2000, random_state=0)

    def fit(**options):
        return steinman.fit(Model(ray, a * sp.log(t) - b * t, [a, b], **options), times)

    assert_within(fit(measure="lebesgue"), {"a": 2, "b": 1})
    assert_within(fit(), {"a": 3, "b": 1})
    assert "Riemannian volume" in fit().summary()
    assert "Riemannian" not in fit(measure="riemannian").summary()
    assert "Riemannian" not in steinman.fit(Model(SPHERE, a * x[0], [a]), X).summary()
    saved = fit()
    assert (
        steinman.load(io.StringIO(saved.to_json()), model=saved._data.bound.model).summary()
        == saved.summary()
    )
