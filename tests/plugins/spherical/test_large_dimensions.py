"""Dimensions in which nothing of size d⁴ may exist."""

import io
import sys
import tracemalloc

import numpy as np
import pytest

import steinman
from plugins.spherical.cases import rotation

D = 60
QUADRATIC = ["fisher-bingham", "bingham"]


def embeddings(n, d=D):
    """Points with a common offset and a decaying spectrum, as sentence embeddings have."""
    X = (
        np.random.default_rng(0).normal(size=(n, d)) * np.arange(1, d + 1) ** -0.5 + 0.2
    ) @ rotation(d)
    return X / np.linalg.norm(X, axis=1, keepdims=True)


@pytest.mark.parametrize(("n", "ridge"), [(1500, 0), (1500, 0.01), (20, 0.01)])
@pytest.mark.parametrize("name", QUADRATIC)
def test_conjugate_gradients_solve_the_stein_equations(name, n, ridge):
    X, weights = embeddings(n), np.random.default_rng(1).uniform(0, 2, n)
    params = steinman.fit(name, X, weights=weights, ridge=ridge).params
    A, shares = params["A"], weights / weights.sum()
    gradients = params.get("mu", 0) + 2 * X @ A
    gradients -= X * np.vecdot(X, gradients)[:, None]
    mixed, S = (gradients.T * shares) @ X, (X.T * shares) @ X
    penalty = ridge * (A - np.trace(A) / D * np.eye(D))
    np.testing.assert_allclose(mixed + mixed.T + penalty, 2 * D * S - 2 * np.eye(D), atol=1e-8)
    assert A[-1, -1] == 0
    if "mu" in params:
        np.testing.assert_allclose(shares @ gradients, (D - 1) * shares @ X, atol=1e-8)


@pytest.mark.parametrize("name", QUADRATIC)
def test_the_likelihood_has_no_gradient_at_its_maximum(name):
    X = embeddings(600)
    fit = steinman.fit(name, X, method="mle")
    assert fit.log_likelihood > steinman.fit(name, X).log_likelihood
    B = rotation(D, 1) + rotation(D, 1).T
    for key, step in {"A": B, "mu": B[0]}.items():
        if key in fit.params:
            moved = (fit.params | {key: fit.params[key] + s * step} for s in (0.01, -0.01))
            up, down = (steinman.distribution(name, **p).logpdf(X).sum() for p in moved)
            assert abs(up - down) < 0.01 * (2 * fit.log_likelihood - up - down)


@pytest.mark.parametrize("name", QUADRATIC)
def test_what_needs_d_to_the_fourth_is_refused_and_the_summary_still_prints(name):
    X = embeddings(400, 128)
    tracemalloc.start()
    try:
        fit = steinman.fit(name, X)
        with pytest.raises(steinman.InputError, match=r"2\.\d GB.*held-out"):
            _ = fit.stderr
        with pytest.raises(steinman.InputError, match=r"537 MB.*steinman\.fit"):
            steinman.accumulator(name, 128).update(X)
        assert name in fit.summary()
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", QUADRATIC)
def test_too_few_rows_are_counted_and_a_ridge_is_offered(name):
    with pytest.raises(steinman.InputError, match=r"at least 122, and the data have 50.*ridge"):
        steinman.fit(name, embeddings(50))


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_in_a_terminal(terminal, monkeypatch):
    class Stream(io.StringIO):
        def isatty(self):
            return terminal

    monkeypatch.setattr(sys, "stderr", Stream())
    monkeypatch.setattr("steinman_spherical._quadratic.stein._BAR_DELAY", 0)
    steinman.fit("bingham", embeddings(200))
    assert ("Conjugate gradients" in sys.stderr.getvalue()) == terminal


def test_von_mises_fisher_needs_no_square_matrix():
    mu = np.full(40_000, 1 / 200)
    X = steinman.distribution("vmf", mu=mu, kappa=1e7).rvs(50, random_state=0)
    fit = steinman.fit("vmf", X)
    assert fit.params["kappa"] == pytest.approx(1e7 * 50 / 49, rel=0.01)
    with pytest.raises(steinman.InputError, match=r"12\.8 GB"):
        _ = fit.stderr
