import io

import numpy as np
import pytest
import sympy as sp
from scipy.stats import dirichlet, vonmises, vonmises_fisher

import steinman
from helpers import assert_same_params, assert_within
from steinman import InputError, Mixture
from steinman._mixtures.m_steps import form_of
from steinman_spherical.kent import Kent
from steinman_spherical.vmf import VonMisesFisher


class PlainKent(Kent):
    exponential_form = None


@pytest.mark.parametrize(("d", "kappa"), [(2, 1e-3), (3, 50), (3, 1e7), (384, 0.1), (384, 900)])
def test_the_form_of_vmf_is_its_density_and_its_estimate(d, kappa):
    family, params = VonMisesFisher(), {"mu": np.eye(d)[0], "kappa": kappa}
    X, form = steinman.distribution("vmf", params).rvs(50, 0), family.exponential_form
    slopes, offset = form.coefficients(params)
    np.testing.assert_allclose(X @ slopes + offset, family.logpdf(params, X), rtol=1e-9)
    expected = steinman.fit("vmf", X, method="mle").params
    assert_same_params(form.most_likely(X.mean(axis=0), None), expected, 1e-8)


def test_the_form_of_kent_gives_what_its_own_methods_do(X):
    fast = steinman.fit(Mixture("kent", 2), X[:300], random_state=0)
    plain = steinman.fit(Mixture(PlainKent(), 2), X[:300], start=fast.params)
    assert_same_params(fast.params, plain.params, 1e-4)
    assert_same_params(fast.stderr, plain.stderr, 0.01)
    assert fast.log_likelihood == pytest.approx(plain.log_likelihood)


def test_a_form_is_not_used_by_accident():
    class Taken(Kent):
        def exponential_form(self):
            raise AssertionError

    class Changed(VonMisesFisher):
        def logpdf(self, params, points):
            return None

    class Renamed(VonMisesFisher):
        name = "fisher"

    assert form_of(Taken()) is form_of(Changed()) is None
    assert form_of(Renamed()) is VonMisesFisher.exponential_form


def test_a_model_gives_the_mixture_of_the_family_that_it_restates(X, fit):
    sphere, m = steinman.Sphere(2), sp.MatrixSymbol("weights", 3, 1)
    model = steinman.Model(sphere, steinman.dot(m, sphere.coords), params=[m])
    own = steinman.fit(Mixture(model, 3), X, random_state=0)
    assert own.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-3)
    # The model has taken the name "weights", and keeps it.
    expected = fit.params["mu"] * fit.params["kappa"][:, None]
    np.testing.assert_allclose(own.params["weights"], expected, atol=0.05)
    np.testing.assert_allclose(own.stderr["mixture_weights"], fit.stderr["weights"], rtol=0.01)
    loaded = steinman.load(io.StringIO(own.to_json()), model=model)
    np.testing.assert_array_equal(loaded.predict(X), own.predict(X))


def test_axes_are_clustered_whatever_their_signs(draw):
    X = draw(300, 0)
    signs = np.random.default_rng(0).choice([-1, 1], (300, 1))
    flipped = steinman.fit(Mixture("watson", 3), X * signs, random_state=0)
    cosines = np.abs(flipped.params["mu"] @ np.array([[0, 0, 1], [0.8, 0, 0.6], [0, 1, 0]]).T)
    assert cosines.diagonal().min() > 0.98
    assert flipped.predict(X).tolist() == flipped.predict(-X).tolist()


def test_a_cluster_may_lie_across_the_seam_of_a_torus():
    rng, torus = np.random.default_rng(0), steinman.Torus(2)
    a, b = sp.MatrixSymbol("a", 2, 1), sp.MatrixSymbol("b", 2, 1)
    waves = (a[i] * sp.cos(x) + b[i] * sp.sin(x) for i, x in enumerate(torus.coords))
    model, modes = steinman.Model(torus, sum(waves), [a, b]), np.array([[np.pi, 0], [1, 2]])
    rows = [vonmises(8, mode).rvs((n, 2), rng) for mode, n in zip(modes, (200, 100), strict=True)]
    X = np.vstack([*rows, rng.uniform(-np.pi, np.pi, (100, 2))])
    fit = steinman.fit(Mixture(model, 2, background=True), X, random_state=0)
    truth = {"a": 8 * np.cos(modes), "b": 8 * np.sin(modes)}
    assert_within(fit, truth | {"weights": [0.5, 0.25], "background": 0.25})
    floor = fit.params["background"] / (2 * np.pi) ** 2
    assert fit.distribution.pdf([-1, -2.5]) == pytest.approx(floor, rel=1e-3)


def test_a_density_for_the_lebesgue_measure_agrees_with_scipy():
    rng, alphas = np.random.default_rng(0), np.array([[10, 3, 2], [2, 4, 12]])
    X = np.vstack([rng.dirichlet(alphas[0], 180), rng.dirichlet(alphas[1], 120)])
    fit = steinman.fit(Mixture("dirichlet", 2), X, random_state=0)
    assert_within(fit, {"weights": [0.6, 0.4], "alpha": alphas})
    pairs = zip(fit.params["weights"], fit.params["alpha"], strict=True)
    density = sum(weight * dirichlet(alpha).pdf(X.T) for weight, alpha in pairs)
    assert fit.log_likelihood == pytest.approx(np.log(density).sum())


def test_a_background_needs_a_finite_volume():
    x, y, z = sp.symbols("x y z", real=True)
    cylinder, a = steinman.LevelSet(x**2 + y**2 - 1, [x, y, z]), sp.Symbol("a", positive=True)
    mixture = Mixture(steinman.Model(cylinder, -a * z**2, [a]), 1, background=True)
    with pytest.raises(InputError, match="needs a finite volume"):
        steinman.fit(mixture, [[1, 0, height] for height in range(9)])


def test_other_methods_and_fixed_parameters_reach_each_component(X, truth):
    stein = steinman.fit(Mixture("vmf", 3), X, method="score-matching", start=truth)
    for k, shares in enumerate(stein.predict_proba().T):
        alone = steinman.fit("vmf", X, weights=shares, method="score-matching")
        assert stein.params["kappa"][k] == pytest.approx(alone.params["kappa"], rel=1e-5)
    rng = np.random.default_rng(0)
    apart = np.vstack([vonmises_fisher(mu, 30).rvs(60, rng) for mu in np.eye(3)[:2]])
    start = {"mu": np.eye(3)[:2]}
    known = steinman.fit(Mixture("vmf", 2), apart, fixed={"kappa": 30}, start=start)
    assert known.params["kappa"].tolist() == [30, 30]
    assert known.stderr["kappa"].tolist() == [0, 0]
    assert known.selection[0].degrees_of_freedom == 5
