"""Linear models with many parameters, whose equations are summed from sparse gradients."""

from itertools import combinations

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

import steinman
from steinman._estimation.stein import linear

ANGLES = 5
EYE = np.eye(ANGLES, dtype=int)
# Each term of the torus graph is the cosine or the sine of one of these combinations.
FREQUENCIES = np.array([*EYE, *(a + s * b for a, b in combinations(EYE, 2) for s in (1, -1))])


def linear_model(manifold, terms):
    c = sp.Matrix(sp.symbols(f"c:{len(terms)}", real=True))
    return steinman.Model(manifold, c.dot(terms), [c])


@pytest.fixture(scope="module")
def graph():
    torus = steinman.Torus(ANGLES)
    phases = [torus.coords.dot(k) for k in FREQUENCIES.tolist()]
    return linear_model(torus, [f(phase) for f in (sp.cos, sp.sin) for phase in phases])


def by_hand(X, weights):
    """Score matching for the torus graph, and its sandwich errors."""
    phases, k = X @ FREQUENCIES.T, np.vstack([FREQUENCIES, FREQUENCIES])
    gradients = np.hstack([-np.sin(phases), np.cos(phases)])[:, None] * k.T
    laplacians = -np.hstack([np.cos(phases), np.sin(phases)]) * (k**2).sum(axis=1)
    stacked = (gradients * np.sqrt(weights)[:, None, None]).reshape(-1, len(k))
    root = np.linalg.inv(np.linalg.qr(stacked, mode="r"))
    theta = -root @ (root.T @ (weights @ laplacians))
    psi = laplacians + np.einsum("naj,na->nj", gradients, gradients @ theta)
    return theta, np.sqrt(weights @ (psi @ root @ root.T) ** 2)


def test_each_fit_of_one_model_has_the_estimate_and_errors_of_its_own_rows(graph):
    rng = np.random.default_rng(0)
    X, Y = rng.vonmises(0, 1, (2, 300, ANGLES))
    samples = [(X, np.ones(300)), (X, rng.uniform(0.5, 2, 300)), (Y, np.ones(300))]
    fits = [steinman.fit(graph, points, weights=weights) for points, weights in samples]
    for fit, sample in reversed(list(zip(fits, samples, strict=True))):
        theta, errors = by_hand(*sample)
        assert_allclose(fit.params["c"], theta, atol=1e-10)
        assert_allclose(fit.stderr["c"], errors, rtol=1e-9)


def test_the_errors_repeat_neither_the_sums_nor_their_factorisation(graph, monkeypatch):
    X = np.random.default_rng(1).vonmises(0, 1, (300, ANGLES))
    fit = steinman.fit(graph, X)
    for name in ("_sparse_sums", "_from_gradients", "_factorise"):
        monkeypatch.delattr(linear.LinearSystem, name)
    assert_allclose(fit.stderr["c"], by_hand(X, np.ones(300))[1], rtol=1e-9)


@pytest.mark.filterwarnings("ignore:The fitted density has much of its mass")
def test_concentrated_rows_keep_their_digits(graph):
    """The Gram matrix has a condition number near 1e13 here."""
    X = np.random.default_rng(2).normal(1, 0.002, (300, ANGLES))
    theta, errors = by_hand(X, np.ones(300))
    assert_allclose((steinman.fit(graph, X).params["c"] - theta) / errors, 0, atol=1e-6)


def test_chunks_of_any_size_add_up(graph):
    X = np.random.default_rng(3).vonmises(0, 1, (300, ANGLES))
    accumulator = steinman.accumulator(graph)
    for chunk in np.split(X, [1, 8, 150]):
        accumulator.update(chunk)
    assert_allclose(accumulator.fit().params["c"], by_hand(X, np.ones(300))[0], atol=1e-10)


def with_zeros(rng):
    X = rng.dirichlet(np.full(22, 2.0), 400)
    X[:5, 0] = 0
    return "dirichlet", X / X.sum(axis=1, keepdims=True)


def spheres(rng):
    product = steinman.Product(*[steinman.Sphere(2)] * 4)
    x, X = list(product.coords), rng.normal(0.5, 1, (400, 4, 3))
    terms = [x[a] * sp.exp(x[b]) for a, b in combinations(range(12), 2) if a // 3 != b // 3]
    return linear_model(product, terms), (X / np.linalg.norm(X, axis=2)[..., None]).reshape(-1, 12)


def orthant(rng):
    x = sp.symbols("x:9", real=True)
    terms = [*x, *(-sp.sqrt(a * b) / (1 + a + b) for a, b in combinations(x, 2))]
    chart = steinman.Chart(x).restrict(*x)
    return linear_model(chart, terms), rng.gamma(3, 1, (2000, 9))


@pytest.mark.parametrize(
    "case", [with_zeros, spheres, orthant, lambda rng: ("ppi", rng.dirichlet([3] * 9, 600))]
)
def test_sparse_sums_agree_with_the_factor_of_all_the_gradients(case, monkeypatch):
    model, X = case(np.random.default_rng(4))
    with monkeypatch.context() as patch:
        patch.delattr(linear.LinearSystem, "_from_gradients")
        fit = steinman.fit(model, X)
    monkeypatch.setattr(linear, "_FEW_FUNCTIONS", np.inf)
    for name, value in steinman.fit(model, X).params.items():
        assert_allclose(fit.params[name], value, atol=1e-8 * np.abs(value).max())


def test_a_term_that_repeats_others_is_named():
    torus = steinman.Torus(ANGLES)
    phases = [torus.coords.dot(k) for k in FREQUENCIES.tolist()]
    terms = [f(phase) for f in (sp.cos, sp.sin) for phase in phases]
    model = linear_model(torus, [*terms, sp.cos(phases[0]) * sp.cos(phases[1])])
    with pytest.raises(steinman.EstimationError, match="c50"):
        steinman.fit(model, np.random.default_rng(5).vonmises(0, 1, (300, ANGLES)))


def test_a_summary_does_not_wait_for_a_long_run_of_monte_carlo():
    X = np.random.default_rng(6).dirichlet([3] * 13, 600)
    assert "No log-likelihood: its normaliser takes a long run" in steinman.fit("ppi", X).summary()
    assert "AIC" in steinman.fit("dirichlet", X).summary()
