import io
import json
import pickle
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax
from scipy.stats import vonmises_fisher

import steinman
from helpers import assert_same_params, assert_within, sphere_rule, uniform_sphere
from steinman import EstimationError, InputError, Mixture


def joint(params, X):
    parts = zip(params["weights"], params["mu"], params["kappa"], strict=True)
    return np.array([np.log(w) + vonmises_fisher(mu, kappa).logpdf(X) for w, mu, kappa in parts])


def from_free(theta):
    """Two logits, and κμ for each of three components."""
    slopes = theta[2:].reshape(3, 3)
    kappa = np.linalg.norm(slopes, axis=1)
    return {"weights": softmax([0, *theta[:2]]), "mu": slopes / kappa[:, None], "kappa": kappa}


def to_free(params):
    logits = np.log(params["weights"][1:] / params["weights"][0])
    return np.concatenate([logits, (params["mu"] * params["kappa"][:, None]).ravel()])


def derivative(function, theta, step):
    moves = step * np.eye(len(theta))
    return np.array([(function(theta + h) - function(theta - h)) / (2 * step) for h in moves])


def test_the_estimate_is_the_maximum_that_scipy_finds(fit, X, truth):
    best = minimize(lambda t: -logsumexp(joint(from_free(t), X), axis=0).sum(), to_free(truth))
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    assert_same_params(fit.params, from_free(best.x), 1e-3)
    assert_within(fit, truth)
    assert isinstance(fit, steinman.Fit)
    assert fit.bic == pytest.approx(11 * np.log(600) + 2 * best.fun)


def test_the_errors_are_the_sandwich_of_numerical_derivatives(fit, X):
    theta = to_free(fit.params)

    def scores(t):
        return derivative(lambda u: logsumexp(joint(from_free(u), X), axis=0), t, 1e-4)

    def flat(t):
        return np.concatenate([np.ravel(value) for value in from_free(t).values()])

    hessian = derivative(lambda t: scores(t).sum(axis=1), theta, 1e-3)
    influence = derivative(flat, theta, 1e-6).T @ np.linalg.solve(hessian, scores(theta))
    ours = np.concatenate([np.ravel(value) for value in fit.stderr.values()])
    np.testing.assert_allclose(ours, np.linalg.norm(influence, axis=1), rtol=2e-3)
    across = np.linalg.norm(fit.stderr["mu"][2]) / np.sqrt(2)
    assert fit.cone("mu[2]").angle == pytest.approx(np.sqrt(-2 * np.log(0.05)) * across, rel=0.03)


def test_densities_and_labels_agree_with_scipy(fit, draw):
    new = draw(50, 1)
    expected = joint(fit.params, new)
    np.testing.assert_allclose(fit.distribution.logpdf(new), logsumexp(expected, axis=0))
    np.testing.assert_allclose(fit.predict_proba(new), softmax(expected, axis=0).T)
    assert fit.predict(new).tolist() == expected.argmax(axis=0).tolist()
    assert fit.predict(5 * new[7], normalize=True) == expected[:, 7].argmax()
    assert fit.predict_proba(new[:0]).shape == (0, 3)
    assert fit.predict().shape == (600,)
    assert fit.distribution.components[1].params["kappa"] == fit.params["kappa"][1]


def test_draws_follow_a_density_that_integrates_to_one(truth):
    values = truth | {"weights": [0.4, 0.2, 0.1]}
    mixture = steinman.distribution(Mixture("vmf", 3, background=True), values)
    nodes, areas = sphere_rule(3, 40)
    masses = mixture.pdf(nodes) * areas
    assert masses.sum() == pytest.approx(1)
    assert mixture.params["background"] == pytest.approx(0.3)
    draws = mixture.rvs(20_000, random_state=0)
    assert (np.abs(draws.mean(axis=0) - masses @ nodes) < 4 * draws.std(axis=0) / 141).all()


def test_the_seed_decides_and_neither_order_nor_repeats_matter(X):
    counts, mixture = np.arange(200) % 3, Mixture("vmf", 4)
    weighted = steinman.fit(mixture, X[:200], weights=counts, random_state=5)
    repeated = steinman.fit(mixture, np.repeat(X[:200], counts, axis=0)[::-1], random_state=5)
    assert_same_params(weighted.params, repeated.params, 0)
    assert_same_params(weighted.stderr, repeated.stderr)
    assert (np.diff(weighted.params["weights"]) <= 0).all()


def test_bic_chooses_and_shows_its_table(X, fit):
    chosen = steinman.fit(Mixture("vmf", range(1, 5)), X, random_state=0)
    assert [row.components for row in chosen.selection] == [1, 2, 3, 4]
    assert chosen.bic == pytest.approx(fit.bic) == min(row.bic for row in chosen.selection)
    alone = vonmises_fisher(*vonmises_fisher.fit(X)).logpdf(X).sum()
    assert chosen.selection[0].log_likelihood == pytest.approx(alone)
    assert f"{fit.bic:.4f}  chosen" in chosen.summary()
    assert "chosen" in chosen._repr_html_()


@pytest.fixture(scope="module")
def scattered(X):
    rows = np.vstack([X, uniform_sphere(200, 3, np.random.default_rng(0))])
    return steinman.fit(Mixture("vmf", [2, 3], background=True), rows, random_state=0)


def test_a_background_takes_the_scattered_rows(scattered, truth):
    assert_within(scattered, truth | {"weights": 0.75 * truth["weights"], "background": 0.25})
    assert scattered.params["weights"].sum() + scattered.params["background"] == pytest.approx(1)
    assert scattered.predict([[0, 0.6, -0.8], [0, 0, 1]]).tolist() == [-1, 0]
    assert scattered.predict_proba([0, 0.6, -0.8])[-1] > 0.99


def test_a_saved_or_pickled_fit_is_whole(scattered, X):
    text = scattered.to_json()
    for copy in steinman.load(io.StringIO(text)), pickle.loads(pickle.dumps(scattered)):
        assert copy.summary() == scattered.summary()
        assert json.loads(copy.to_json()) == json.loads(text)
        np.testing.assert_array_equal(copy.predict_proba(X), scattered.predict_proba(X))


@pytest.mark.parametrize("change", [{"components": 2}, {"components": "3"}, {"selection": 1}])
def test_a_damaged_record_is_refused(fit, change):
    record = json.loads(fit.to_json())
    record["mixture"] |= change
    with pytest.raises(InputError):
        steinman.load(io.StringIO(json.dumps(record)))


def test_the_plot_colours_the_points_by_component(scattered):
    plt.switch_backend("agg")
    ax = scattered.plot()
    names = [text.get_text().partition(":")[0] for text in ax.get_legend().get_texts()]
    plt.close("all")
    assert {"component 0", "component 1", "component 2", "background"} <= set(names)


def test_the_test_of_fit_holds_its_level_and_sees_a_missing_component(draw, truth):
    def pvalue(mixture, rows, **settings):
        return steinman.fit(mixture, rows, **settings).gof(random_state=0).pvalue

    pvalues = np.array([pvalue(Mixture("vmf", 3), draw(200, s), start=truth) for s in range(25)])
    assert abs(pvalues.mean() - 0.5) < 3.5 / np.sqrt(12 * 25)
    assert pvalue(Mixture("vmf", 2), draw(400, 0), random_state=0) < 0.005


def test_repeated_rows_never_give_an_infinite_likelihood(X):
    rng = np.random.default_rng(0)
    copies = np.tile([0.6, 0, -0.8], (30, 1))
    for blurred in copies, copies + 1e-9 * rng.normal(size=copies.shape):
        fit = steinman.fit(Mixture("vmf", 3), np.vstack([X[:100], blurred]), random_state=0)
        assert fit.params["kappa"].max() < 1e5
    with pytest.raises(EstimationError, match="4 distinct rows, too few"):
        steinman.fit(Mixture("vmf", 2), np.repeat(X[:4], 50, axis=0))
    tight = vonmises_fisher([0, 0, 1], 1e4).rvs(20, rng)
    with pytest.raises(EstimationError, match="shrank onto fewer than 3 distinct rows"):
        steinman.fit(Mixture("vmf", 2), np.vstack([tight, copies]), start=start_at(tight, copies))


def start_at(*groups):
    return {"mu": [group[0] for group in groups], "kappa": [100.0] * len(groups)}


def test_a_range_lists_the_numbers_that_the_data_cannot_bear(X):
    fit = steinman.fit(Mixture("vmf", [1, 5]), X[:12], random_state=0)
    assert fit.selection[1].bic is None
    assert "No fit with K = 5. The data have 12 distinct rows" in fit.summary()


def test_clusters_too_tight_for_dot_products_keep_their_digits():
    rng, centres = np.random.default_rng(0), np.array([[0.6, 0, 0.8], [0.6, 1e-5, 0.8]])
    groups = [c + 1e-7 * rng.normal(size=(n, 3)) for c, n in zip(centres, (60, 40), strict=True)]
    fit = steinman.fit(Mixture("vmf", 2), np.vstack(groups), random_state=0)
    alone = [steinman.fit("vmf", group, method="mle").params["kappa"] for group in groups]
    np.testing.assert_allclose(fit.params["kappa"], alone, rtol=1e-6)


def test_small_clusters_are_found_in_many_dimensions():
    rng, sizes = np.random.default_rng(0), [2000, 1000, 500, 200, 60, 25]
    centres = uniform_sphere(6, 64, rng)
    rows = [vonmises_fisher(mu, 150).rvs(n, rng) for mu, n in zip(centres, sizes, strict=True)]
    fit = steinman.fit(Mixture("vmf", 6), np.vstack(rows).astype(np.float32), random_state=0)
    assert fit.predict().tolist() == np.repeat(range(6), sizes).tolist()


@pytest.mark.parametrize("components", [0, 2.0, "3", True, [], [1, -1], None])
def test_a_bad_number_of_components_is_refused(components):
    with pytest.raises(InputError, match="whole number from 1 up"):
        Mixture("vmf", components)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"robust": True}, "background=True"),
        ({"covariates": np.ones(600)}, "cannot be fitted with covariates"),
        ({"ridge": 1}, "no option 'ridge'"),
        ({"random_state": "x"}, "random_state must be"),
        ({"start": {"mu": [0, 0, 1], "kappa": 5}}, "each of the 2 components"),
        ({"start": {"weights": [1, 1], "mu": np.eye(3)[:2], "kappa": [5, 5]}}, "sum to 1"),
    ],
)
def test_bad_arguments_are_named(X, settings, message):
    with pytest.raises(InputError, match=message):
        steinman.fit(Mixture("vmf", 2), X, **settings)


def test_a_closed_form_mixture_loads_no_sympy():
    code = (
        "import sys, steinman\n"
        "X = steinman.distribution('vmf', mu=[0, 0, 1], kappa=9).rvs(200, 0)\n"
        "X[100:] = X[100:, ::-1]\n"
        "fit = steinman.fit(steinman.Mixture('vmf', 2, background=True), X, random_state=0)\n"
        "fit.summary(), fit.to_json()\n"
        "assert not {'sympy', 'matplotlib', 'geomstats'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("name", "family", "count", "best"),
    [
        ("household", "watson", 2, -16.0830),
        ("quakes", "vmf", 6, 2991.02),
        ("quakes", "kent", 3, 3051.30),
    ],
)
def test_real_data_reach_the_known_maxima(shared, name, family, count, best):
    columns = {"household": ["housing", "food", "service"]}.get(name)
    data = steinman.read(shared / f"data/{name}.csv", columns=columns, normalize=bool(columns))
    fit = steinman.fit(Mixture(family, count), data, random_state=0)
    assert fit.log_likelihood > best - 0.005
    assert fit.log_likelihood == pytest.approx(fit.distribution.logpdf(data).sum())


def test_household_spending_has_the_three_components_of_movmf(shared):
    columns = ["housing", "food", "service"]
    data = steinman.read(shared / "data/household.csv", columns=columns, normalize=True)
    fit = steinman.fit(Mixture("vmf", range(1, 6)), data, random_state=0)
    np.testing.assert_allclose(fit.params["weights"], [0.5246, 0.3504, 0.1250], atol=5e-5)
    np.testing.assert_allclose(fit.params["kappa"], [83.26, 62.91, 181.21], atol=5e-3)
