"""What a summary says of the likelihood that a Stein fit gives away, and the BIC."""

import io
import json
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import steinman
from benchmarks.likelihood import users_fisher_bingham
from benchmarks.literature import cases
from steinman._estimation.likelihood.objective import Likelihood

pytestmark = pytest.mark.filterwarnings("ignore::steinman.SteinmanWarning")

FISHER_BINGHAM, v = users_fisher_bingham(), cases.vector("v")
VMF = steinman.Model(cases.S2, v.dot(cases.x), [v])
CLUSTER = stats.vonmises_fisher([0, 0, 1], 50).rvs(1000, random_state=0)


def draws(mu, A):
    return steinman.distribution("fisher-bingham", mu=mu, A=A).rvs(1000, random_state=1)


SEPARATING = [[1, 2, 3], [2, 6, 7], [3, 7, 0]]
TWO_MODES = draws([0.05] * 3, SEPARATING)
SMALL_MODE = draws([0, 0, 1.2], np.diag([-18, -18, 0]))


@pytest.mark.parametrize("family", [FISHER_BINGHAM, "fisher-bingham"], ids=["model", "family"])
@pytest.mark.parametrize("X", [TWO_MODES, SMALL_MODE], ids=["equal", "small"])
def test_lost_modes_point_to_mle(family, X):
    fit, best = steinman.fit(family, X), steinman.fit(family, X, method="mle")
    assert "advice" not in vars(fit._data)
    nats = re.search(r'gives away about (\d+) nats.*method="mle"', fit.summary())[1]
    assert int(nats) == pytest.approx(best.log_likelihood - fit.log_likelihood, rel=0.1)
    assert "nats" not in best.summary()
    model = None if isinstance(family, str) else family
    assert steinman.load(io.StringIO(fit.to_json()), model=model).summary() == fit.summary()


@pytest.mark.parametrize(("X", "is_poor"), [(TWO_MODES, True), (CLUSTER, False)])
def test_by_monte_carlo_too(X, is_poor, monkeypatch):
    monkeypatch.setattr(Likelihood, "quadrature", lambda *_: None)
    fit = steinman.fit(
        "fisher-bingham", X, fixed={"A": SEPARATING if is_poor else np.zeros((3, 3))}
    )
    assert ('method="mle"' in fit.summary()) == is_poor


@pytest.mark.parametrize("family", [VMF, "vmf", "kent"], ids=["model", "vmf", "kent"])
@pytest.mark.parametrize("count", [0, 10, 50, 300])
def test_outliers_point_to_robust_and_clean_data_to_nothing(family, count):
    X = np.vstack([CLUSTER[count:], stats.uniform_direction(3).rvs(count, random_state=3)])
    summary = steinman.fit(family, X).summary()
    assert "mle" not in summary
    assert ("robust=True" in summary) == (count > 0)


def test_a_plugin_that_breaks_does_not_break_the_summary():
    class Broken(steinman.Family):
        name, methods = "broken", ("stein", "mle")

        def model(self, d):
            return VMF

        def estimate(self, data, method):
            return 1 / 0 if method == "mle" else None

    assert "AIC" in steinman.fit(Broken(), CLUSTER).summary()


def test_a_closed_form_is_advised_without_sympy():
    code = """if True:
        import sys, steinman
        X = steinman.distribution("vmf", mu=[0, 0, 1], kappa=50).rvs(1000, random_state=0)
        X[:50] = X[:50, ::-1]
        assert "nats" in steinman.fit("vmf", X).summary() and "sympy" not in sys.modules
    """
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], check=True)


def test_bic():
    fit = steinman.fit("vmf", CLUSTER, method="mle", weights=np.full(1000, 2))
    likelihood = (
        2 * stats.vonmises_fisher(*stats.vonmises_fisher.fit(CLUSTER)).logpdf(CLUSTER).sum()
    )
    assert fit.bic == pytest.approx(3 * np.log(2000) - 2 * likelihood)
    assert json.loads(fit.to_json())["bic"] == steinman.load(io.StringIO(fit.to_json())).bic
    assert re.search(rf"BIC +{fit.bic:.4f}", fit.summary())


def test_the_summary_repeats_the_warning():
    with pytest.warns(steinman.SteinmanWarning, match="gives away") as caught:
        fit = steinman.fit("fisher-bingham", TWO_MODES)
    assert str(caught[0].message) in " ".join(fit.summary().split())
