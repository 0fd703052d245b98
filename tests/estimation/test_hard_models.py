"""Models at awkward scales, or with poles."""

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import steinman
from benchmarks.literature import tails
from helpers import assert_within
from steinman import Chart, InputError, Model, SteinmanWarning
from steinman.testing import check_family

a, b, c, u, v, w = sp.symbols("a b c u v w", real=True)
kappa = sp.Symbol("kappa", positive=True)
CIRCLE, SPHERE = steinman.Torus(1), steinman.Sphere(2)
(t,), x = CIRCLE.coords, SPHERE.coords
SIMPLEX = steinman.LevelSet(u + v + w - 1, [u, v, w]).restrict(u, v, w)
DIRICHLET = Model(SIMPLEX, density=u ** (a - 1) * v ** (b - 1) * w ** (c - 1), params=[a, b, c])


@pytest.mark.parametrize("radius", [1e-9, 1, 6_371_000])
def test_the_size_of_the_manifold_does_not_matter(radius):
    ring = Chart([u], immersion=[radius * sp.cos(u), radius * sp.sin(u)], periods={u: 2 * sp.pi})
    angles = np.random.default_rng(0).vonmises(0, 2, 500)
    expected = np.cos(angles).mean() / (np.sin(angles) ** 2).mean()
    assert steinman.fit(Model(ring, a * sp.cos(u), [a]), angles).params["a"] == pytest.approx(
        expected
    )


def test_coordinates_in_very_different_units():
    torus = Chart([u, v], metric=sp.diag(1, 10**30), periods={u: 2 * sp.pi, v: 2 * sp.pi})
    angles = np.random.default_rng(0).vonmises(0, [2, 3], (2000, 2))
    fit = steinman.fit(Model(torus, a * sp.cos(u) + b * sp.cos(v), [a, b]), angles)
    assert_within(fit, {"a": 2, "b": 3})


@pytest.mark.parametrize("shapes", [(0.5, 0.8, 4), (1, 1, 1), (3, 5, 9)])
def test_dirichlet_whether_or_not_it_vanishes_on_the_boundary(shapes):
    fit = steinman.fit(DIRICHLET, np.random.default_rng(0).dirichlet(shapes, 4000))
    assert_within(fit, dict(zip("abc", shapes, strict=True)))
    assert fit.stderr["c"] < 0.1 * shapes[2]


def test_gamma_with_a_pole():
    model = Model(Chart([kappa]), density=kappa ** (a - 1) * sp.exp(-b * kappa), params=[a, b])
    assert_within(steinman.fit(model, stats.gamma(0.5, scale=2).rvs(4000, 0)), {"a": 0.5, "b": 0.5})


def test_percentages_are_rescaled():
    shares = np.random.default_rng(0).dirichlet([2, 3, 4], 300)
    rescaled = steinman.fit(DIRICHLET, 100 * shares, normalize=True)
    assert rescaled.params == pytest.approx(steinman.fit(DIRICHLET, shares).params)


def test_zeros_in_a_composition_count_as_their_limit():
    shares = np.random.default_rng(0).dirichlet([0.5, 3, 4], 300)
    zeros = np.array([[0, 0.5, 0.5], [0, 0.2, 0.8], [0, 0, 1]])
    fit = steinman.fit(DIRICHLET, np.vstack([shares, zeros]))
    nearly = steinman.fit(DIRICHLET, np.vstack([shares, (zeros + 1e-9) / (1 + 3e-9)]))
    assert fit.params == pytest.approx(nearly.params, rel=1e-6)
    assert fit.stderr == pytest.approx(nearly.stderr, rel=1e-6)
    assert "No log-likelihood: The density is infinite" in fit.summary()


def test_a_pole_that_the_weight_does_not_cancel_is_explained():
    inverse_gamma = Model(Chart([kappa]), -a * sp.log(kappa) - b / kappa, [a, b])
    with pytest.raises(InputError, match=r"row 300.*lies on the boundary"):
        steinman.fit(inverse_gamma, [*stats.invgamma(5).rvs(300, 0), 0])


def test_an_arc_must_be_bounded_by_a_smooth_function():
    with pytest.raises(InputError, match="not periodic"):
        CIRCLE.restrict(t > 1, t < 5)
    with pytest.raises(InputError, match="jumps by a whole turn"):
        SPHERE.restrict(sp.atan2(x[1], x[0]))
    angles = np.random.default_rng(0).vonmises(2.5, 2, 8000) % (2 * np.pi)
    arc = Model(CIRCLE.restrict(sp.cos(t - 3) > sp.cos(2)), kappa * sp.cos(t - a), [kappa, a])
    assert_within(steinman.fit(arc, angles[abs(angles - 3) < 2]), {"kappa": 2, "a": 2.5})


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_mixture_stays_where_its_density_is_positive(seed):
    bumps = c * sp.exp(kappa * sp.cos(t - a)) + (1 - c) * sp.exp(kappa * sp.cos(t - b))
    rng = np.random.default_rng(seed)
    angles = np.r_[rng.vonmises(0, 4, 2100), rng.vonmises(2.5, 4, 900)]
    model = Model(CIRCLE, density=bumps, params=[kappa, a, b, c])
    fit = steinman.fit(model, angles, start={"kappa": 3, "a": 0, "b": 2, "c": 0.5})
    assert_within(fit, {"kappa": 4, "a": 0, "b": 2.5, "c": 0.7})


@pytest.mark.parametrize("concentration", [1e6, 1e10, 1e14])
def test_a_nonlinear_model_of_concentrated_data(concentration):
    mu = sp.Matrix(sp.symbols("mu:3", real=True))
    model = Model(SPHERE, kappa * mu.dot(x), [kappa, mu], constraints=[mu.dot(mu) - 1])
    points = steinman.distribution("vmf", mu=[0.6, 0, 0.8], kappa=concentration).rvs(500, 0)
    expected = 2 / points.var(axis=0).sum()
    assert steinman.fit(model, points).params["kappa"] == pytest.approx(expected, rel=1e-4)


def test_a_family_that_exists_only_for_small_parameters_passes_its_checks():
    class Cardioid(steinman.Family):
        name = "cardioid"

        def model(self, d):
            return Model(CIRCLE, density=1 + a * sp.cos(t), params=[a])

    check_family(Cardioid())


def test_a_vector_of_fixed_length_does_not_set_the_dimension():
    class Tilted(steinman.Family):
        name = "tilted"

        def model(self, d):
            sphere = steinman.Sphere(d - 1)
            return Model(sphere, a * sphere.coords[0] + b * sphere.coords[1], {"tilt": [a, b]})

    assert steinman.distribution(Tilted(), tilt=[1, 2]).manifold.shape == (3,)


def test_a_complex_density_is_refused():
    with pytest.raises(InputError, match="must be real"):
        Model(SPHERE, a * sp.I * x[2], [a])


def test_the_global_seed_is_honoured_as_in_scipy():
    draws = []
    for _ in range(2):
        np.random.seed(0)  # noqa: NPY002
        draws.append(steinman.distribution("vmf", mu=[0, 1], kappa=1).rvs(3))
    np.testing.assert_array_equal(*draws)


def small_circle():
    mu = sp.Matrix(sp.symbols("mu:3", real=True))
    return Model(
        SPHERE, -kappa * (mu.dot(x) - a) ** 2, [mu, a, kappa], constraints=[mu.dot(mu) - 1]
    )


def test_a_curved_valley_is_followed_to_its_minimum():
    truth = {"mu": [0.6, 0, 0.8], "a": 4.18, "kappa": 4.1}
    points = steinman.distribution(small_circle(), truth).rvs(20_000, random_state=1)
    assert_within(steinman.fit(small_circle(), points), truth)


def test_a_local_solution_warns_when_a_limit_of_the_model_fits_better():
    # Tails heavier than von Mises-Fisher's ask for a negative κ, beyond the limit a → ∞.
    points = np.vstack([stats.vonmises_fisher([0, 0, 1], k).rvs(200, k) for k in (15, 60)])
    with pytest.warns(SteinmanWarning, match="only a local solution"):
        steinman.fit(small_circle(), points)


@pytest.mark.parametrize("seed", [0, 2, 3])
def test_a_bound_at_which_the_direction_has_no_effect_is_not_taken_for_the_estimate(seed):
    # Every other run of score matching falls into a spike on one row, so ρ = 0 is the only minimum.
    model, truth, draw = tails.poisson_kernel()
    fit = steinman.fit(model, draw(30, np.random.default_rng(seed)), method="stein")
    assert abs(fit.params["rho"] - truth["rho"]) < 3 * fit.stderr["rho"]
    assert "polynomials" in fit.summary()
