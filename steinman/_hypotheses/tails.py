"""P-values that do not come from a simulation: those of dependent rows, and very small ones."""

from __future__ import annotations

import numpy as np

from steinman._base.errors import EstimationError
from steinman._base.linalg import whitener
from steinman._base.types import Array
from steinman._data.dependence import Dependence, require_freedom


def beyond_reach(pvalue: float, draws: int, by_formula: float) -> tuple[float, int]:
    """The p-value and its draws; or the formula's and 0, where both lie beyond every draw."""
    is_beyond = round(pvalue * (draws + 1)) == 1 and by_formula < pvalue
    return (by_formula, 0) if is_beyond else (pvalue, draws)


def chernoff_bound(statistic: float, variances: Array) -> float:
    """An upper bound on the chance that Σ variance·χ²₁ exceeds the statistic."""
    rates = (1 - np.logspace(-4, 0, 100)) / (2 * variances.max())
    logs = -rates * statistic - np.log1p(-2 * np.outer(rates, variances)).sum(axis=1) / 2
    return float(np.exp(logs.min()))


def hotelling_pvalue(statistic: float, count: int, freedom: float) -> float:
    """That of T² for so many quantities, whose covariance has these degrees of freedom."""
    from scipy.special import fdtrc

    spare = freedom - count + 1
    return float(fdtrc(count, spare, statistic * spare / (count * freedom)))


def hotelling(terms: Array, dependence: Dependence, count: int) -> tuple[float, float]:
    """Hotelling's T² and its p-value, for whether weighted terms (k, n) have mean zero.

    They span `count` dimensions.
    """
    if (clusters := dependence.clusters) is not None:
        # Their sums are the sample, which keeps the level where clusters differ in size.
        terms = np.array([np.bincount(clusters, each) for each in terms])
        dependence = Dependence(np.arange(terms.shape[1]))
    root, freedom = dependence.reduce(terms.T, np.ones(terms.shape[1]))
    require_freedom(freedom, count, dependence)
    if not root.any() or len(whitening := whitener(root)) < count:
        raise EstimationError("The rows vary too little for a test that allows for dependence.")
    statistic = float(np.square(whitening @ terms.sum(axis=1)).sum())
    return statistic, hotelling_pvalue(statistic, count, freedom)
