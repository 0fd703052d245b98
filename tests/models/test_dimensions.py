"""One model for every dimension, and the ways of writing a product."""

import io
import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import special, stats

import steinman
from benchmarks.literature import cases, samplers
from helpers import assert_same_params, assert_within, uniform_sphere
from steinman import InputError, Model, Sphere, dot
from steinman._estimation.stein.equations import equations_of
from steinman._families.registry import _registry
from steinman._models.model import at_dimension

d = sp.Symbol("d", integer=True, positive=True)
SPHERE = Sphere(d - 1)
x, mu, A = SPHERE.coords, sp.MatrixSymbol("mu", d, 1), sp.MatrixSymbol("A", d, d)
i = sp.Symbol("i", integer=True)
CAUCHY = cases.cauchy_for_every_d()


def cauchy_sample(size, n=600):
    rng = np.random.default_rng(size)
    centre = uniform_sphere(1, size, rng)[0]
    return centre, samplers.spherical_cauchy(centre, 0.7)(n, rng)


@pytest.mark.parametrize("size", [2, 3, 12, 200])
def test_the_dimension_comes_from_the_data(size):
    centre, X = cauchy_sample(size)
    fit = steinman.fit(CAUCHY, X)
    assert (fit.d, repr(fit.manifold)) == (size, f"Sphere({size - 1})")
    assert_within(fit, {"mu": centre, "rho": 0.7}, errors=4.5)
    assert_same_params(steinman.fit(cases.cauchy_in_scalars(size), X).params, fit.params, 1e-6)


def test_the_graph_does_not_grow_with_the_dimension():
    def steps(model):
        rows = equations_of(model._compiled, None).rows
        return len(rows._hessians.program._steps), len(rows._coefficients._hessian._steps)

    assert steps(at_dimension(CAUCHY, 20)) == steps(at_dimension(CAUCHY, 2000))
    assert steps(cases.cauchy_in_scalars(20)) == steps(cases.cauchy_in_scalars(60))


def test_a_long_vector_solves_the_linear_equations():
    X = stats.vonmises_fisher(np.eye(160)[0], 200).rvs(800, random_state=0)
    expected = 159 * np.linalg.solve(np.eye(160) - X.T @ X / len(X), X.mean(axis=0))
    assert_same_params(
        steinman.fit(Model(SPHERE, dot(mu, x), [mu]), X).params, {"mu": expected}, 1e-6
    )


@pytest.mark.parametrize("size", [3, 11])
@pytest.mark.parametrize(
    "log_density",
    [
        dot(mu, x) + dot(x, A * x),
        (mu.T * x)[0] + (x.T * A * x)[0, 0],
        sp.trace(x * mu.T) + sp.trace(A * x * x.T),
        x.T * (mu + A.T * x),
        sp.Sum(mu[i, 0] * x[i, 0], (i, 0, d - 1)) + dot(A, x * x.T),
        dot(x + mu, A * (x + mu)) - dot(mu, (A + A.T) * x) + dot(x, mu) - dot(mu, A * mu),
    ],
)
def test_every_spelling_means_the_same(log_density, size):
    rng = np.random.default_rng(0)
    v, M, X = (
        rng.standard_normal(size),
        rng.standard_normal((size, size)),
        uniform_sphere(5, size, rng),
    )
    model = at_dimension(Model(SPHERE, log_density, [mu, A]), size)
    found = model._compiled.log_density(model._compiled.parameters.pack({"mu": v, "A": M}), X)
    np.testing.assert_allclose(found, X @ v + (X @ M * X).sum(axis=1), atol=1e-12)


def test_the_density_is_exact_in_many_dimensions():
    centre, X = cauchy_sample(768, 5)
    log_area = np.log(2) + 384 * np.log(np.pi) - special.gammaln(384)
    expected = 767 * np.log((1 - 0.49) / (1.49 - 1.4 * X @ centre)) - log_area
    cauchy = steinman.distribution(CAUCHY, mu=centre, rho=0.7)
    np.testing.assert_allclose(cauchy.logpdf(X), expected, rtol=1e-10)
    heights = (draws @ centre for draws in (cauchy.rvs(500, 0), cauchy_sample(768, 500)[1]))
    assert stats.ks_2samp(*heights).pvalue > 1e-3


def test_a_registered_model_is_a_family():
    X = cauchy_sample(4)[1]
    try:
        steinman.register(CAUCHY, name="my-cauchy")
        fit = steinman.fit("my-cauchy", X)
        loaded = steinman.load(io.StringIO(fit.to_json()))
        with pytest.raises(InputError, match="already taken"):
            steinman.register(CAUCHY, name="vmf")
        with pytest.raises(InputError, match="name="):
            steinman.register(CAUCHY)
    finally:
        _registry.cache_clear()
    assert_same_params(fit.params, steinman.fit(CAUCHY, X).params)
    assert loaded.summary() == fit.summary()


def test_such_a_fit_is_saved_and_pickled():
    X = cauchy_sample(5)[1]
    fit = steinman.fit(CAUCHY, X, test_functions=x)
    for copy in (
        steinman.load(io.StringIO(fit.to_json()), model=CAUCHY),
        pickle.loads(pickle.dumps(fit)),
    ):
        assert_same_params(copy.stderr, fit.stderr)
        assert copy.distribution.logpdf(X[0]) == pytest.approx(fit.distribution.logpdf(X[0]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Sphere(2 * d), "a symbol plus a whole number"),
        (lambda: steinman.Product(SPHERE, SPHERE), "symbolic dimension"),
        (lambda: dot(mu, A), "one shape"),
        (lambda: dot("mu", x), "vectors or matrices"),
        (lambda: Model(SPHERE, dot(mu, x), [A]), "undeclared symbol mu"),
        (lambda: Model(Sphere(2), Sphere(2).coords[0], [mu]), "not the dimension"),
        (lambda: steinman.fit(CAUCHY, [0.6, 0.0, 0.8]), "may be one point"),
        (lambda: steinman.fit(Model(SPHERE, dot(mu, x) * x[4, 0], [mu]), np.eye(3)), "at d = 3"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
