import numpy as np
import pytest
import sympy as sp
from scipy import stats

import steinman

SHARES = np.array([0, 1e-9, 0.01, 0.5, 0.99, 1])
y, a = sp.symbols("y a", real=True)
LINE = steinman.Chart([y], metric=[[1]])


def von_mises(mean, kappa):
    return steinman.distribution("vmf", mu=[np.cos(mean), np.sin(mean)], kappa=kappa)


@pytest.mark.parametrize("kappa", [0.5, 20, 1e6])
def test_on_a_circle_the_mass_is_counted_from_the_start(kappa):
    ours, theirs = von_mises(1, kappa), stats.vonmises(kappa, 1)
    angles = np.array([0.5, 1.001, 4])
    np.testing.assert_allclose(ours.cdf(angles, start=1 - np.pi), theirs.cdf(angles), atol=1e-9)
    np.testing.assert_allclose(ours.cdf(angles), theirs.cdf(angles) - theirs.cdf(0), atol=1e-9)
    np.testing.assert_allclose(ours.cdf(ours.ppf(SHARES)), SHARES, atol=1e-9)
    assert ours.cdf(1 - 2 * np.pi) == pytest.approx(ours.cdf(1))


@pytest.mark.parametrize(
    ("family", "params", "theirs"),
    [
        (steinman.Model(LINE, -((y - a) ** 2) / 2, [a]), {"a": 300}, stats.norm(300)),
        (steinman.Model(LINE.restrict(y - 1), -a * y, [a]), {"a": 2}, stats.expon(1, 0.5)),
        (steinman.Model(LINE, -sp.log(1 + (y - a) ** 2), [a]), {"a": 0}, stats.cauchy()),
        ("dirichlet", {"alpha": [0.5, 3]}, stats.beta(0.5, 3)),
    ],
)
def test_on_a_line(family, params, theirs):
    ours = steinman.distribution(family, **params)
    inner = theirs.ppf(SHARES[2:-1])
    np.testing.assert_allclose(ours.cdf([-np.inf, *inner, np.inf]), [0, *SHARES[2:]], atol=1e-9)
    np.testing.assert_allclose(ours.ppf(SHARES[2:-1]), inner, atol=1e-7)
    np.testing.assert_allclose(ours.ppf([0, 1]), theirs.support(), atol=1e-9)


def test_a_mixture_keeps_its_narrow_component():
    rng = np.random.default_rng(0)
    angles = np.r_[rng.vonmises(1, 2, 200), rng.vonmises(4, 1e5, 50), rng.uniform(0, 6.28, 100)]
    fit = steinman.fit(steinman.Mixture("vmf", 2, background=True), angles, random_state=0)
    params, ends = fit.params, np.array([1.0, 3.9, 4.0, 4.1])
    expected = params["background"] * ends / (2 * np.pi)
    for share, (x, y), kappa in zip(params["weights"], params["mu"], params["kappa"], strict=True):
        part = stats.vonmises(kappa, np.arctan2(y, x))
        expected += share * (part.cdf(ends) - part.cdf(0))
    np.testing.assert_allclose(fit.distribution.cdf(ends), expected, atol=1e-8)
    np.testing.assert_allclose(fit.distribution.ppf(expected), ends, atol=1e-6)


def test_what_has_no_cdf_is_refused():
    circle, sphere = von_mises(0, 1), steinman.distribution("vmf", mu=[0, 0, 1], kappa=1)
    for call, message in [
        (lambda: sphere.cdf(0), "one dimension"),
        (lambda: circle.cdf(np.nan), "NaN"),
        (lambda: circle.ppf(1.5), "from 0 to 1"),
        (lambda: circle.cdf(1, start="north"), "start must"),
        (lambda: steinman.distribution("dirichlet", alpha=[1, 2]).cdf(0, start=1), "for angles"),
    ]:
        with pytest.raises(steinman.InputError, match=message):
            call()
