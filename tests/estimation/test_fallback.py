"""Samples for which score matching has no estimate."""

import numpy as np
import pytest
import sympy as sp
from scipy import optimize, special

import steinman

# Score matching gives E cos / E sin² = 75.
ANGLES = np.array([0.1, -0.1] * 4 + [np.pi] * 2)


class Moderate(steinman.Family):
    name = "moderate"

    def model(self, d):
        circle, a = steinman.Torus(1), sp.Symbol("a", real=True)
        domains = {a: sp.Interval.open(-10, 10)}
        return steinman.Model(circle, a * sp.cos(circle.coords[0]), [a], domains=domains)


def test_mle_takes_the_place_of_a_familys_default():
    fit = steinman.fit(Moderate(), ANGLES)
    best = optimize.brentq(lambda a: special.i1(a) / special.i0(a) - np.cos(ANGLES).mean(), 0, 10)
    assert fit.params["a"] == pytest.approx(best)
    assert fit.method == "mle"
    assert 'method="mle" took its place' in fit.summary()
    assert fit.stderr == pytest.approx(steinman.fit(Moderate(), ANGLES, method="mle").stderr)


@pytest.mark.parametrize(("source", "method"), [(Moderate(), "stein"), (Moderate().model(1), None)])
def test_a_named_method_and_a_bare_model_are_refused_with_that_advice(source, method):
    with pytest.raises(steinman.EstimationError, match='method="mle"'):
        steinman.fit(source, ANGLES, method=method)


def test_a_search_that_runs_into_one_row_does_not_blame_it():
    X = steinman.distribution("spherical-cauchy", mu=[0, 0, 1], rho=0.6).rvs(10, 16)
    fit = steinman.fit("spherical-cauchy", X, method="stein")
    assert fit.params["rho"] == pytest.approx(0.6, abs=3 * fit.stderr["rho"])
