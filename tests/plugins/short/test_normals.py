"""The projected and the wrapped normal, against mpmath and R."""

import mpmath as mp
import numpy as np
import pytest

import steinman
from helpers import assert_within
from steinman.testing import parametrize_with_checks

ANGLES = np.array([0, 1e-6, 0.3, 1.6, 2.5, np.pi])
CIRCLE = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])


@parametrize_with_checks(["projected-normal", "wrapped-normal"], [2])
def test_the_checks(check):
    check()


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("length", [0, 2, 14, 16, 1e3, 1e6])
def test_the_projected_normal_is_a_parabolic_cylinder_function(d, length):
    def exact(angle):
        t = length * mp.cos(angle)
        radial = mp.gamma(d) * mp.exp(t**2 / 4) * mp.pcfd(-d, -t)
        return float(mp.log(radial) - mp.mpf(length) ** 2 / 2 - d * mp.log(2 * mp.pi) / 2)

    with mp.workdps(40):
        expected = [exact(angle) for angle in ANGLES]
    X, mu = np.pad(CIRCLE, [(0, 0), (0, d - 2)]), length * np.eye(d)[0]
    found = steinman.distribution("projected-normal", mu=mu).logpdf(X)
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-9)
    model = steinman.families()["projected-normal"].model(d)
    np.testing.assert_allclose(steinman.distribution(model, mu=mu).logpdf(X), expected, rtol=1e-4)


@pytest.mark.parametrize("sigma", [1e-6, 0.1, 1.74, 1.76, 30])
def test_the_wrapped_normal_is_its_sum(sigma):
    turns = range(-60, 61)
    expected = [mp.log(sum(mp.npdf(a + 2 * mp.pi * k, 0, sigma) for k in turns)) for a in ANGLES]
    found = steinman.distribution("wrapped-normal", mu=[1, 0], sigma=sigma).logpdf(CIRCLE)
    np.testing.assert_allclose(found, np.array(expected, dtype=float), rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("projected-normal", {"mu": [6e5, 8e5]}),
        ("projected-normal", {"mu": [1e6, 1e6, 1e6]}),
        ("wrapped-normal", {"mu": [0.6, 0.8], "sigma": 1e-6}),
        ("wrapped-normal", {"mu": [0.6, 0.8], "sigma": 1.75}),
    ],
)
def test_it_is_fitted_at_any_concentration(name, truth):
    assert_within(steinman.fit(name, steinman.distribution(name, truth).rvs(300, 0)), truth)


def test_the_turtles(shared):
    turtles = steinman.read(shared / "data" / "turtles.csv")
    wrapped, projected = (steinman.fit(f"{k}-normal", turtles) for k in ("wrapped", "projected"))
    assert np.arctan2(*wrapped.params["mu"][::-1]) == pytest.approx(1.18044, abs=5e-6)
    assert wrapped.params["sigma"] == pytest.approx(1.38771, abs=5e-6)
    assert wrapped.log_likelihood == pytest.approx(-125.081702, abs=1e-6)
    assert projected.params["mu"] == pytest.approx([0.42718, 0.86675], abs=5e-6)
    assert projected.log_likelihood == pytest.approx(-117.265507, abs=1e-6)
