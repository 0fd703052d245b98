import io

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import steinman
from steinman import Model, Sample, Sphere, dot

pytestmark = pytest.mark.filterwarnings("ignore::steinman.SteinmanWarning")

MU = np.array([0.6, 0, 0.8])
BOOTSTRAP = {"method": "bootstrap", "random_state": 0}


def cluster(size, kappa=10, seed=0):
    return stats.vonmises_fisher(MU, kappa).rvs(size, random_state=seed)


def test_five_rows_are_covered():
    rng, hits = np.random.default_rng(0), []
    for X in cluster((300, 5)):
        fit, settings = steinman.fit("vmf", X), {"draws": 39, "random_state": rng}
        limits = fit.confint(0.95, "bootstrap", **settings)
        cone = fit.cone("mu", 0.95, "bootstrap", **settings)
        (low, high), kappa = limits["mu"], limits["kappa"]
        inside = [*((low <= MU) & (high >= MU)), kappa[0] <= 10 <= kappa[1]]
        hits.append([*inside, cone.center @ MU >= np.cos(cone.angle)])
    np.testing.assert_allclose(np.mean(hits, axis=0), 0.95, atol=3.5 * np.sqrt(0.0475 / 300))


def test_concentrated_rows_get_fishers_cone_and_the_exact_interval():
    ratios = []
    for X in cluster((15, 6), 400):
        fit, R = steinman.fit("vmf", X, method="mle"), np.linalg.norm(X.sum(axis=0))
        alpha95 = np.arccos(1 - (6 - R) / R * (20 ** (1 / 5) - 1))
        assert fit.cone(**BOOTSTRAP).angle == pytest.approx(alpha95, rel=0.07)
        exact = stats.chi2.ppf([0.025, 0.975], 10) / (2 * (6 - R))
        ratios.append(fit.confint(**BOOTSTRAP)["kappa"] / exact)
    # Each interval also heeds its own rows' tails, so only their median is the model's.
    np.testing.assert_allclose(np.median(ratios, axis=0), 1, atol=0.1)


def test_a_large_sample_gets_the_normal_interval_even_if_the_family_is_wrong():
    fit = steinman.fit("vmf", np.vstack([cluster(20_000, 100), cluster(2000, 8)]), method="mle")
    (low, high), error = fit.confint(**BOOTSTRAP)["kappa"], fit.stderr["kappa"]
    assert error > 2 * fit.params["kappa"] / np.sqrt(fit.n)  # twice the model's own
    assert (low, high) == pytest.approx(fit.confint()["kappa"], abs=0.25 * error)


@pytest.mark.parametrize("d", [2, 4])
@pytest.mark.parametrize(
    ("name", "method"),
    [("vmf", method) for method in steinman.families()["vmf"].methods]
    + [("watson", "stein"), ("watson", "stein-equivariant")],
)
def test_many_samples_at_once_are_fitted_as_each_alone(name, method, d):
    family = steinman.families()[name]
    samples = stats.vonmises_fisher(np.ones(d) / np.sqrt(d), 4).rvs((12, 9), random_state=0)
    params, covariances = family.estimate_samples(samples, method)
    for i, X in enumerate(samples):
        data = Sample(Sphere(d - 1), X)
        alone = family.estimate(data, method)
        sign = np.r_[np.full(d, np.sign(alone["mu"] @ params["mu"][i])), 1]
        np.testing.assert_allclose(
            sign * np.r_[params["mu"][i], params["kappa"][i]], np.r_[alone["mu"], alone["kappa"]]
        )
        expected = family.covariance(alone, data, method)
        np.testing.assert_allclose(covariances[i] * np.outer(sign, sign), expected, atol=1e-9)


def own_watson():
    m, k = sp.MatrixSymbol("mu", 3, 1), sp.Symbol("k", positive=True)
    return Model(Sphere(2), k * dot(m, Sphere(2).coords) ** 2, [m, k], domains={m: Sphere(2)})


@pytest.mark.parametrize(
    "source", ["watson", "bingham", own_watson(), steinman.Mixture("vmf", 2)], ids=str
)
def test_any_fit_of_many_rows_gets_about_its_normal_intervals(source):
    X = cluster(300, 30) * np.where(np.arange(300) % 3, 1, -1)[:, None]
    fit = steinman.fit(source, X, **({"random_state": 0} if hasattr(source, "components") else {}))
    normal, found = fit.confint(0.5), fit.confint(0.5, **BOOTSTRAP, draws=59)
    # The distance between the quartiles of 59 draws has a relative error of 15 %.
    for name in fit.params:
        np.testing.assert_allclose(np.ptp(found[name], 0), np.ptp(normal[name], 0), rtol=0.55)
    cone = fit.cone(level=0.5, **BOOTSTRAP, draws=59)
    assert cone.angle == pytest.approx(fit.cone(level=0.5).angle, rel=0.35)


def test_a_seed_repeats_and_weights_are_repeated_rows():
    X, counts = cluster(6), np.arange(6) % 3 + 1
    weighted = steinman.fit("vmf", X, weights=counts).confint(**BOOTSTRAP)["kappa"]
    fit = steinman.fit("vmf", np.repeat(X, counts, axis=0))
    assert fit.confint(**BOOTSTRAP)["kappa"] == pytest.approx(weighted)
    assert fit.confint(0.95, "bootstrap", random_state=1)["kappa"] != pytest.approx(weighted)


def test_what_cannot_be_bootstrapped_is_refused():
    fit = steinman.fit("vmf", cluster(8))
    for arguments, message in [
        ({"method": "bca"}, '"normal" or "bootstrap"'),
        ({"draws": 99}, "draws is for"),
        ({"level": 0.999, "draws": 99, **BOOTSTRAP}, "needs 1999 or more"),
    ]:
        with pytest.raises(steinman.InputError, match=message):
            fit.confint(**arguments)
    with pytest.raises(steinman.EstimationError, match="needs the rows"):
        steinman.load(io.StringIO(fit.to_json())).confint(**BOOTSTRAP)


def test_only_a_small_samples_summary_points_to_the_bootstrap():
    assert "too narrow" in steinman.fit("vmf", cluster(12)).summary()
    assert "bootstrap" not in steinman.fit("vmf", cluster(200)).summary()


def test_draws_on_which_score_matching_fails_get_polynomials():
    """Over half of these draws have no minimum of the loss, though the data have one."""
    law = steinman.distribution("poisson-kernel", mu=[0, 0.6, 0.8], rho=0.7)
    fit = steinman.fit("poisson-kernel", law.rvs((2, 50), random_state=1)[0])
    low, high = fit.confint(method="bootstrap", draws=49, random_state=0)["rho"]
    assert 0.3 < low < 0.7 < high
