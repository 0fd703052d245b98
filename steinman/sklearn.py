"""A density estimator and a clusterer for scikit-learn. They need the extra `steinman[sklearn]`."""

from __future__ import annotations

import warnings
from contextlib import suppress
from typing import Any, Self

import numpy as np

import steinman
from steinman._base.errors import EstimationError, InputError, SteinmanError, warn
from steinman._base.types import Array, Mask, RandomState
from steinman._data.alignment import is_sparse
from steinman._data.sample import Sample, checked_weights
from steinman._families.bound import as_family, bind_to_shape
from steinman._mixtures.m_steps import form_of

try:
    from sklearn.base import BaseEstimator, ClusterMixin, DensityMixin
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.utils import ClassifierTags
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "steinman.sklearn needs scikit-learn 1.6 or later: pip install 'steinman[sklearn]'."
    ) from error

__all__ = ["SteinDensity", "SteinMixture"]

_FLOATS = (np.float64, np.float32)  # float32 is kept, so that large arrays are not copied


class SteinDensity(DensityMixin, BaseEstimator):  # type: ignore[misc]
    """A distribution on a sphere or another manifold, fitted by `steinman.fit`.

    Parameters
    ----------
    family : str, Family or Model
        What to fit.
    method : str, optional
        The estimator; by default the family's first.
    normalize : bool
        Scale rows to unit length, both to fit and to score. A row of zeros then has no direction:
        it is left out of the fit with a warning, and adds nothing to a score.
    ridge : float, optional
        A ridge penalty, for the families that take one.

    Attributes
    ----------
    fit_ : Fit
        The result, with its standard errors and summary.
    params_ : dict
        The estimates by name.
    n_features_in_ : int
        The number of columns.
    """

    def __init__(
        self,
        family: Any = "vmf",
        *,
        method: str | None = None,
        normalize: bool = False,
        ridge: float | None = None,
    ) -> None:
        self.family = family
        self.method = method
        self.normalize = normalize
        self.ridge = ridge

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the family to the rows.

        Parameters
        ----------
        X : array (n, d)
            The points, one in each row.
        y : None
            Ignored.
        sample_weight : array (n,), optional
            Frequency weights, which go with the rows by position, whatever their labels.

        Returns
        -------
        SteinDensity
            This estimator.
        """
        X = validate_data(self, X, dtype=_FLOATS)
        weights, _ = checked_weights(sample_weight, len(X))
        # A mixture lives where its components do.
        family = self.family.family if isinstance(self.family, steinman.Mixture) else self.family
        rows, kept = _with_direction(X, _manifold(family, X), self.normalize)
        if not kept.all():
            warn(f"Rows of zeros have no direction, so the fit leaves out {np.sum(~kept)} of them.")
        options: dict[str, Any] = {} if self.ridge is None else {"ridge": self.ridge}
        try:
            self.fit_ = steinman.fit(
                self.family,
                rows,
                method=self.method,
                weights=None if weights is None else weights[kept],
                normalize=self.normalize,
                **options,
            )
        except SteinmanError as error:
            if len(X) > 1:
                raise
            raise type(error)(f"With n_samples = 1: {error}") from None
        self.params_ = self.fit_.params
        return self

    def score_samples(self, X: Any) -> Array:
        """The log-density of each row, with respect to the manifold's volume.

        Parameters
        ----------
        X : array (n, d)
            The points, one in each row.

        Returns
        -------
        ndarray (n,)
            The values. They do not compare with those of a density in the surrounding space.
        """
        check_is_fitted(self)
        X = validate_data(self, X, dtype=_FLOATS, reset=False)
        manifold, logpdf = self.fit_.manifold, self.fit_.distribution.logpdf
        rows, kept = _with_direction(X, manifold, self.normalize)
        scores = np.zeros(len(X))
        if kept.any():
            blocks = Sample(manifold, rows, normalize=self.normalize).blocks()
            scores[kept] = np.concatenate(
                [logpdf(b.reshape(-1, *manifold.shape)) for b, _ in blocks]
            )
        return scores

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The total log-likelihood of the rows, as `KernelDensity` gives it.

        Parameters
        ----------
        X : array (n, d)
            As for `fit`.
        y : None
            Ignored.
        sample_weight : array (n,), optional
            As for `fit`.

        Returns
        -------
        float
            The weighted sum of `score_samples`.
        """
        scores = self.score_samples(X)
        return float(scores.sum() if sample_weight is None else scores @ np.asarray(sample_weight))

    def sample(self, n_samples: int = 1, random_state: RandomState = None) -> Array:
        """Draw rows from the fitted distribution.

        Parameters
        ----------
        n_samples : int
            The number of rows.
        random_state : int, Generator or RandomState, optional
            The seed or the source of random numbers.

        Returns
        -------
        ndarray (n_samples, d)
            Flattened points of the manifold.
        """
        check_is_fitted(self)
        draws = self.fit_.distribution.rvs(n_samples, random_state=random_state)
        return np.reshape(draws, (n_samples, self.n_features_in_))


class SteinMixture(ClusterMixin, BaseEstimator):  # type: ignore[misc]
    """Clusters as the components of a `steinman.Mixture`.

    Parameters
    ----------
    family : str, Family or Model
        That of each component. "vmf" also takes sparse matrices.
    n_clusters : int, or a range or list of them
        Of several numbers, the one with the lowest BIC is chosen. If the rows cannot bear so many,
        fewer are fitted, with a `ConvergenceWarning`, and the others have probability 0.
    background : bool
        Add a uniform part for scattered rows, whose label is −1.
    normalize : bool
        Project rows onto the manifold; on a sphere, scale them to unit length. A row of zeros,
        such as an empty document, then has no direction: it is left out of the fit, its
        probabilities are the components' weights, and it adds nothing to a score.
    random_state : int, Generator or RandomState, optional
        The seed or the source of random numbers, for the starts of EM.

    Attributes
    ----------
    fit_ : MixtureFit
        The result, with its summary and its table of BIC.
    params_ : dict
        The estimates by name.
    labels_ : array (n,)
        The most probable component of each row, numbered by falling weight.
    n_clusters_ : int
        The number of components that was chosen.
    n_features_in_ : int
        The number of columns.
    """

    def __init__(
        self,
        family: Any = "vmf",
        n_clusters: Any = 2,
        *,
        background: bool = False,
        normalize: bool = True,
        random_state: RandomState = None,
    ) -> None:
        self.family = family
        self.n_clusters = n_clusters
        self.background = background
        self.normalize = normalize
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the mixture to the rows, and label them.

        Parameters
        ----------
        X : array or sparse matrix (n, d)
            The points, one in each row.
        y : None
            Ignored.
        sample_weight : array (n,), optional
            Frequency weights, which go with the rows by position, whatever their labels.

        Returns
        -------
        SteinMixture
            This estimator.
        """
        mixture = steinman.Mixture(self.family, self.n_clusters, background=self.background)
        X = validate_data(self, X, dtype=_FLOATS, accept_sparse="csr", ensure_min_samples=2)
        manifold = _manifold(self.family, X)
        weights, _ = checked_weights(sample_weight, X.shape[0])
        rows, kept = _with_direction(X, manifold, self.normalize)
        self.fit_ = self._at_most(mixture, rows, None if weights is None else weights[kept])
        self.params_, self.n_clusters_ = self.fit_.params, len(self.fit_.distribution.components)
        self.labels_ = self._labels(X)
        return self

    def predict(self, X: Any) -> Any:
        """The most probable component of each row.

        Parameters
        ----------
        X : array or sparse matrix (n, d)
            The points, one in each row.

        Returns
        -------
        ndarray (n,)
            The numbers of the components, and −1 for the background.
        """
        return self._labels(self._checked(X))

    def predict_proba(self, X: Any) -> Array:
        """The probability that each row belongs to each component.

        Parameters
        ----------
        X : array or sparse matrix (n, d)
            The points, one in each row.

        Returns
        -------
        ndarray (n, K)
            A column for each component, and one more for any background.
        """
        probabilities = self._probabilities(self._checked(X))
        missing = max(np.min(self.n_clusters) - self.n_clusters_, 0)
        return np.insert(probabilities, [self.n_clusters_] * missing, 0.0, axis=1)

    def score_samples(self, X: Any) -> Array:
        """The log-density of each row, with respect to the manifold's volume.

        Parameters
        ----------
        X : array or sparse matrix (n, d)
            The points, one in each row.

        Returns
        -------
        ndarray (n,)
            The values. They do not compare with those of a density in the surrounding space.
        """
        X = self._checked(X)
        rows, kept = _with_direction(X, self.fit_.manifold, self.normalize)
        scores = np.zeros(len(kept))
        if kept.any():
            scores[kept] = self.fit_.distribution._scores(rows, self.normalize)
        return scores

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean log-density of the rows, as `GaussianMixture` gives it.

        Parameters
        ----------
        X : array or sparse matrix (n, d)
            As for `fit`.
        y : None
            Ignored.
        sample_weight : array (n,), optional
            As for `fit`.

        Returns
        -------
        float
            The weighted mean of `score_samples`.
        """
        return float(np.average(self.score_samples(X), weights=sample_weight))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        with suppress(InputError):  # an unknown family is for `fit` to report
            form = form_of(as_family(self.family))
            tags.input_tags.sparse = form is not None and form.accepts_sparse
        # scikit-learn's checks look here for the width of `predict_proba`, in any estimator.
        is_pair = np.array_equal(self.n_clusters, 2) and not self.background
        tags.classifier_tags = ClassifierTags(multi_class=not is_pair)
        return tags

    def _at_most(self, mixture: steinman.Mixture, X: Any, weights: Any) -> Any:
        """The fit or, as with `KMeans`, one of fewer clusters if the rows cannot bear so many."""
        settings: dict[str, Any] = {"normalize": self.normalize, "random_state": self.random_state}
        refusals = []
        smaller = range(min(mixture.components[0], X.shape[0]) - 1, 0, -1)
        for count in (mixture.components, *smaller):
            fewer = steinman.Mixture(self.family, count, background=self.background)
            try:
                fit = steinman.fit(fewer, X, weights=weights, **settings)
            except EstimationError as error:
                refusals.append(error)
                continue
            if refusals:
                message = f"{refusals[0]} The number of clusters was lowered to {count}."
                warnings.warn(message, ConvergenceWarning, stacklevel=3)
            return fit
        raise refusals[0]

    def _checked(self, X: Any) -> Any:
        check_is_fitted(self)
        return validate_data(self, X, dtype=_FLOATS, accept_sparse="csr", reset=False)

    def _probabilities(self, X: Any) -> Array:
        rows, kept = _with_direction(X, self.fit_.manifold, self.normalize)
        probabilities = np.tile(self.fit_.distribution._shares, (len(kept), 1))
        probabilities[kept] = self.fit_.predict_proba(rows)
        return probabilities

    def _labels(self, X: Any) -> Any:
        return self.fit_.distribution._most_probable(self._probabilities(X))


def _manifold(family: Any, X: Any) -> Any:
    try:
        return bind_to_shape(family, X.shape).manifold
    except InputError as error:
        raise InputError(f"With n_features = {X.shape[1]}: {error}") from None


def _with_direction(X: Any, manifold: Any, normalize: bool) -> tuple[Any, Mask]:
    """X without any rows of zeros that cannot be normalised, and which rows are left."""
    kept = np.ones(X.shape[0], dtype=bool)
    if normalize and manifold._kind == "sphere":
        kept = np.ravel((X != 0).sum(axis=1)) > 0 if is_sparse(X) else X.any(axis=1)
    return X if kept.all() else X[kept], kept
