"""What one maximum likelihood fit keeps, for its errors or for the next fit."""

import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import steinman
from steinman import Model, Sphere, Torus
from steinman._estimation.likelihood.objective import Likelihood

z, a, b = sp.symbols("z a b", real=True)
S2, CIRCLE = Sphere(2), Torus(1)
(angle,), x = CIRCLE.coords, S2.coords


def test_a_second_sample_takes_the_nodes_of_the_first(monkeypatch):
    model = Model(CIRCLE, a * sp.cos(angle) + b * sp.sin(angle), [a, b])
    first, second = np.random.default_rng(0).vonmises(1, 2, (2, 1000))
    steinman.fit(model, first, method="mle")
    monkeypatch.delattr(Likelihood, "_for_each_row")
    fit, (kappa, mu, _) = steinman.fit(model, second, method="mle"), stats.vonmises.fit(second)
    assert complex(*fit.params.values()) == pytest.approx(kappa * np.exp(1j * mu), abs=1e-8)


def test_kept_nodes_do_not_hide_a_second_mode():
    """The two densities agree about the first mode, which is all that its nodes cover."""
    model = Model(CIRCLE, a * sp.cos(angle) + b * sp.cos(2 * angle), [a, b])
    fit = steinman.fit(model, np.random.default_rng(0).vonmises(0, 2, 50), method="mle")
    likelihood = Likelihood(fit._data.spec, fit._data.rows)
    likelihood.quadrature(np.array([2000.0, 0.0]))
    found = likelihood.quadrature(np.array([0.0, 500.0])).origin.log_normalizer
    assert found == pytest.approx(-stats.vonmises(500).logpdf(np.pi / 2), abs=1e-8)


@pytest.mark.parametrize("has_covariates", [False, True])
def test_standard_errors_draw_nothing(has_covariates, monkeypatch):
    rng = np.random.default_rng(0)
    X = stats.vonmises_fisher([0.6, 0, 0.8], 3).rvs(200, rng)
    Z = rng.choice([1.0, 1.2], 200) if has_covariates else None
    log_density = a * x[0] + b * x[2] * (z if has_covariates else 1)
    model = Model(S2, log_density, [a, b], covariates=[z] if has_covariates else None)
    exact = steinman.fit(model, X, covariates=Z, method="mle")
    expected = exact.stderr
    monkeypatch.setattr(Likelihood, "interpolated", lambda *_: None)
    monkeypatch.setattr(Likelihood, "quadrature", lambda *_: None)
    drawn = steinman.fit(model, X, covariates=Z, method="mle")
    monkeypatch.delattr(Likelihood, "draws")
    saved = pickle.dumps(drawn)
    assert len(saved) < len(pickle.dumps(exact)) + 3000
    # Some 6000 draws give a variance to about 3 %, and their own error adds up to as much.
    assert pickle.loads(saved).stderr == pytest.approx(expected, rel=0.1)
