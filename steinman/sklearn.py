"""A scikit-learn density estimator. It needs the extra `steinman[sklearn]`."""

from __future__ import annotations

from typing import Any, Self

import numpy as np

import steinman
from steinman._base.types import Array, RandomState
from steinman._geometry.sample import Sample

try:
    from sklearn.base import BaseEstimator, DensityMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "steinman.sklearn needs scikit-learn 1.6 or later: pip install 'steinman[sklearn]'."
    ) from error

__all__ = ["SteinDensity"]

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
        Scale rows to unit length, both to fit and to score.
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
        """Fit to the rows of X (n, d), with optional frequency weights. `y` is ignored.

        As everywhere in scikit-learn, weights go with rows by position, whatever their labels.
        """
        X = validate_data(self, X, dtype=_FLOATS)
        options: dict[str, Any] = {} if self.ridge is None else {"ridge": self.ridge}
        self.fit_ = steinman.fit(
            self.family,
            X,
            method=self.method,
            weights=sample_weight,
            normalize=self.normalize,
            **options,
        )
        self.params_ = self.fit_.params
        return self

    def score_samples(self, X: Any) -> Array:
        """The log-density (n,) of each row, with respect to the manifold's volume."""
        check_is_fitted(self)
        X = validate_data(self, X, dtype=_FLOATS, reset=False)
        manifold, logpdf = self.fit_.manifold, self.fit_.distribution.logpdf
        blocks = Sample(manifold, X, normalize=self.normalize).blocks()
        return np.concatenate([logpdf(points.reshape(-1, *manifold.shape)) for points, _ in blocks])

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The total log-likelihood of the rows, as `KernelDensity` gives it. `y` is ignored."""
        scores = self.score_samples(X)
        return float(scores.sum() if sample_weight is None else scores @ np.asarray(sample_weight))

    def sample(self, n_samples: int = 1, random_state: RandomState = None) -> Array:
        """Draw rows (n_samples, d) from the fitted distribution."""
        check_is_fitted(self)
        draws = self.fit_.distribution.rvs(n_samples, random_state=random_state)
        return np.reshape(draws, (n_samples, self.n_features_in_))
