import subprocess
import sys

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import steinman
from steinman import Model, Sphere, dot

pytestmark = pytest.mark.filterwarnings("ignore::steinman.SteinmanWarning")

SPHERE = Sphere(2)
x, (a, b) = SPHERE.coords, sp.symbols("a b", real=True)
X = stats.vonmises_fisher([0.6, 0, 0.8], 1).rvs(30, random_state=3)
NEARLY_SURE = 1 - 1e-12


@pytest.mark.parametrize("settings", [{}, {"method": "bootstrap", "draws": 39, "random_state": 0}])
def test_kents_intervals_on_the_published_example(shared, settings):
    data = steinman.read(shared / "data/gokent_example.txt", coords="dec-inc")
    limits = steinman.fit("kent", data).confint(**settings)
    assert limits["beta"][0] == 0 <= limits["kappa"][0]
    assert limits["beta"][1] > 3  # its standard error is 6
    assert max(np.abs(limits[name]).max() for name in ("mu", "major", "minor")) == 1


def test_closed_forms_learn_their_bounds_without_sympy():
    code = """if True:
        import sys, steinman
        X = steinman.distribution("vmf", mu=[0, 0, 1], kappa=9).rvs(12, random_state=0)
        fits = [steinman.fit(name, X) for name in ("vmf", "watson", "bingham", "kent")]
        for fit in fits:
            fit.summary()
        assert fits[-1].confint(0.9999)["beta"][0] == 0
        fits[0].confint(method="bootstrap")
        steinman.uniformity_test(X, "bingham")
        steinman.equality_test("kent", [X, X[::-1]], "mu", draws=19)
        assert "sympy" not in sys.modules
    """
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], check=True)


def test_an_interval_domain_cuts_only_its_own_parameter():
    model = Model(SPHERE, a * x[0] + b * x[2], [a, b], domains={a: sp.Interval(-0.25, 2.5)})
    fit = steinman.fit(model, X)
    limits = fit.confint(NEARLY_SURE)
    assert limits["a"] == (-0.25, 2.5)
    expected = stats.norm(fit.params["b"], fit.stderr["b"]).interval(NEARLY_SURE)
    assert limits["b"] == pytest.approx(expected, rel=1e-4)


def test_an_entry_reaches_as_far_as_an_inequality_allows_it_anywhere():
    m = sp.MatrixSymbol("m", 3, 1)
    fit = steinman.fit(Model(SPHERE, dot(m, x), [m], constraints=[dot(m, m) < 4]), X)
    low, high = fit.confint(NEARLY_SURE)["m"]
    margin = stats.norm.isf(5e-13) * fit.stderr["m"]
    np.testing.assert_allclose(high, np.minimum(fit.params["m"] + margin, 2), atol=2e-3)
    np.testing.assert_allclose(low, np.maximum(fit.params["m"] - margin, -2), atol=2e-3)
    assert 1.99 < high.max() <= 2


def test_a_mixtures_shares_and_components_stay_in_their_domains():
    rows = stats.vonmises_fisher([0, 0, 1], 50).rvs(30, random_state=0)
    rows[:6] *= -1
    limits = steinman.fit(steinman.Mixture("vmf", 2), rows, random_state=0).confint(NEARLY_SURE)
    assert (limits["weights"][0].min(), limits["weights"][1].max()) == (0, 1)
    assert (limits["kappa"][0].min(), np.abs(limits["mu"]).max()) == (0, 1)
