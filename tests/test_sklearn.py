import pickle

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy.stats import vonmises_fisher
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer
from sklearn.utils.estimator_checks import check_estimator, parametrize_with_checks

import steinman
from steinman.sklearn import SteinDensity, SteinMixture

X = vonmises_fisher([0, 0.6, 0.8], 10).rvs(300, random_state=0)
EXPECTED = vonmises_fisher(*vonmises_fisher.fit(X)).logpdf(X)


@pytest.mark.parametrize(
    "estimator",
    [
        SteinDensity(method="mle", normalize=True),
        make_pipeline(Normalizer(), SteinDensity(method="mle")),
    ],
)
def test_scores_agree_with_scipy(estimator):
    scaled = X * np.arange(1, 301)[:, None]
    fitted = pickle.loads(pickle.dumps(clone(estimator).fit(scaled)))
    np.testing.assert_allclose(fitted.score_samples(scaled), EXPECTED, atol=1e-7)
    assert fitted.score(scaled) == pytest.approx(EXPECTED.sum())


def test_a_search_finds_the_family():
    axial = X * np.resize([1, -1], (300, 1))
    search = GridSearchCV(SteinDensity(), {"family": ["vmf", "watson"]}, cv=3, error_score="raise")
    with pytest.warns(steinman.SteinmanWarning, match="watson"):
        assert search.fit(axial).best_params_ == {"family": "watson"}


def test_weights_repeat_rows():
    counts = np.arange(300) % 3
    weighted = SteinDensity().fit(X, sample_weight=counts)
    repeated = SteinDensity().fit(np.repeat(X, counts, axis=0))
    assert weighted.score(X, sample_weight=counts) == pytest.approx(
        repeated.score(np.repeat(X, counts, axis=0))
    )


def test_samples_follow_the_fit():
    density = SteinDensity(method="mle").fit(X)
    draws = density.sample(4000, random_state=np.random.RandomState(0))
    errors = draws.std(axis=0) / np.sqrt(4000)
    assert (np.abs(draws.mean(axis=0) - X.mean(axis=0)) < 4 * errors).all()
    assert density.sample().shape == (1, 3)


def test_a_users_model_is_cloned_and_fitted():
    sphere, mu = steinman.Sphere(2), sp.symbols("a b c", real=True)
    model = steinman.Model(sphere, sphere.coords.dot(mu), params=list(mu))
    expected = SteinDensity("vmf", method="score-matching").fit(X).score(X)
    assert clone(SteinDensity(model)).fit(X).score(X) == pytest.approx(expected, rel=1e-3)


def test_misuse_is_reported_as_scikit_learn_does():
    with pytest.raises(NotFittedError):
        SteinDensity().sample()
    frame = pd.DataFrame(X, columns=["x", "y", "z"])
    with pytest.raises(ValueError, match="same order"):
        SteinDensity().fit(frame).score(frame[["z", "y", "x"]])
    with pytest.raises(ValueError, match="expecting 3 features"):
        SteinDensity().fit(X).score(X[:, :2])


def test_weights_go_by_position_as_in_scikit_learn():
    weights = np.where(X[:, 0] > 0, 9, 1)
    frame, backwards = pd.DataFrame(X), pd.Series(weights, index=range(len(X))[::-1])
    density = SteinDensity(method="mle").fit(frame, sample_weight=backwards)
    mu, kappa = vonmises_fisher.fit(np.repeat(X, weights, axis=0))
    np.testing.assert_allclose(density.params_["mu"], mu)
    total = vonmises_fisher(mu, kappa).logpdf(X) @ weights
    assert density.score(frame, sample_weight=backwards) == pytest.approx(total)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@parametrize_with_checks([SteinMixture()])
def test_the_clusterer_passes_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::steinman.SteinmanWarning")
@parametrize_with_checks([SteinDensity(normalize=True)])
def test_the_density_passes_the_checks_of_scikit_learn(estimator, check):
    check(estimator)


# These checks fit rows that are not unit vectors, and no tag of an estimator asks for others.
OFF_THE_SPHERE = """
    dict_unchanged dont_overwrite_parameters dtype_object estimators_dtypes
    estimators_fit_returns_self estimators_nan_inf estimators_overwrite_params estimators_pickle
    f_contiguous_array_estimator fit2d_predict1d fit_check_is_fitted fit_idempotent
    fit_score_takes_y methods_sample_order_invariance methods_subset_invariance n_features_in
    n_features_in_after_fitting pipeline_consistency positive_only_tag_during_fit
    readonly_memmap_input sample_weight_equivalence_on_dense_data sample_weights_list
    sample_weights_not_an_array sample_weights_not_overwritten sample_weights_pandas_series
    sample_weights_shape
"""


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_without_normalize_a_check_fails_only_by_the_refusal_of_its_rows():
    expected = {f"check_{name}": "The rows are off the sphere." for name in OFF_THE_SPHERE.split()}
    results = check_estimator(SteinDensity(), expected_failed_checks=expected)
    errors = [result["exception"] for result in results if result["status"] == "xfail"]
    assert errors
    for error in errors:
        assert "not 1; pass normalize=True" in str(error.__context__ or error)


def test_a_row_of_zeros_is_left_out_of_a_density_with_a_warning():
    padded = np.vstack([np.zeros(3), X])
    with pytest.warns(steinman.SteinmanWarning, match="leaves out 1 of them"):
        density = SteinDensity(method="mle", normalize=True).fit(padded, sample_weight=[1] * 301)
    np.testing.assert_allclose(density.score_samples(padded), [0, *EXPECTED], atol=1e-7)


def test_documents_are_clustered_and_an_empty_one_gets_the_weights():
    rng = np.random.default_rng(0)
    topics = [("red green blue grey pink", 40), ("cat dog hen cow pig", 20)]
    texts = [" ".join(rng.choice(words.split(), 9)) for words, n in topics for _ in range(n)]
    pipeline = make_pipeline(TfidfVectorizer(), SteinMixture(n_clusters=[1, 2], random_state=0))
    assert pipeline.fit_predict([*texts, ""]).tolist() == [0] * 40 + [1] * 20 + [0]
    np.testing.assert_allclose(pipeline.predict_proba(["zebra"]), [[2 / 3, 1 / 3]])
    assert pipeline[-1].n_clusters_ == 2


def test_the_clusterer_says_when_it_settles_for_fewer_clusters():
    with pytest.warns(ConvergenceWarning, match="5 distinct rows.* lowered to 1"):
        clusterer = SteinMixture(n_clusters=3).fit(np.repeat(3 * X[:5], 4, axis=0))
    expected = vonmises_fisher(*vonmises_fisher.fit(X[:5])).logpdf(X)
    assert clusterer.predict_proba(X[:1]).tolist() == [[1, 0, 0]]
    assert clusterer.score(3 * X) == pytest.approx(expected.mean())
