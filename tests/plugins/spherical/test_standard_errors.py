"""Standard errors."""

import numpy as np
import pytest
from scipy import stats

import steinman
from plugins.spherical.cases import FITS, METHODS, example, flat, ignore_warnings

RIDGED = [("bingham", 3, "stein", {"ridge": 0.1}), ("fisher-bingham", 3, "stein", {"ridge": 0.1})]


@ignore_warnings
@pytest.mark.parametrize(
    ("name", "d", "method", "options"), [*((*fit, {}) for fit in FITS if fit[1] < 4), *RIDGED]
)
def test_they_are_those_of_the_infinitesimal_jackknife(name, d, method, options):
    """That holds for weighted data from any distribution, here not the family's own."""
    rng, step = np.random.default_rng(0), 1e-6
    X, weights = example("fisher-bingham", d).rvs(16, random_state=rng), rng.uniform(1, 9, 16)

    def fit(weights):
        return steinman.fit(name, X, method=method, weights=weights, **options)

    moves = step * (np.eye(len(X)) * weights.sum() - weights)
    influence = np.array(
        [flat(fit(weights + m).params) - flat(fit(weights - m).params) for m in moves]
    )
    expected = np.sqrt(weights @ (influence / (2 * step)) ** 2) / weights.sum()
    np.testing.assert_allclose(flat(fit(weights).stderr), expected, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("method", steinman.families()["watson"].methods)
def test_they_are_right_for_a_girdle(method):
    girdle = steinman.distribution("watson", mu=[0.8, 0.6, 0], kappa=-10)
    fits = [
        steinman.fit("watson", X, method=method) for X in girdle.rvs((150, 500), random_state=0)
    ]
    spread = np.std([flat(fit.params) for fit in fits], axis=0)
    stated = np.mean([flat(fit.stderr) for fit in fits[:20]], axis=0)
    np.testing.assert_allclose(stated, spread, rtol=4 / np.sqrt(2 * len(fits)))


@ignore_warnings
@pytest.mark.parametrize(("name", "method"), [m for m in METHODS if m[1] in ("stein", "mle")])
def test_intervals_cover(name, method):
    truth, repetitions, covered = example(name, 3), 200, []
    for X in truth.rvs((repetitions, 1000), random_state=0):
        for key, (low, high) in steinman.fit(name, X, method=method).confint(0.95).items():
            value = truth.params[key]
            if key in ("major", "minor") or (name, key) == ("watson", "mu"):
                value = value * np.sign(value @ (low + high))
            covered += list(np.ravel((low <= value) & (value <= high))[np.ravel(low < high)])
    assert np.mean(covered) == pytest.approx(0.95, abs=stats.norm.isf(0.005) * 0.218 / 14)
