"""Rows that depend on each other: in a time series, or within clusters.

Sums over such rows are reduced to a few that are nearly independent: those of the clusters, or the
first cosine coefficients of a series (Lazarus, Lewis, Stock and Watson, J. Bus. Econ. Stat. 36,
2018). Their squares estimate the covariance, on few degrees of freedom.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from steinman._base.errors import InputError, counted
from steinman._base.types import Array, Index
from steinman._data.alignment import is_sparse, paired
from steinman._data.observations import Observations
from steinman._data.sample import Rows, RowSource

_LEAST_COSINES = 3
# This moves an estimate by 0.1 standard errors: nearly linear, and above any solver's tolerance.
_NUDGE = 0.14
# The correlation of a series is judged from its first rows, which hold so many numbers.
_MOST_NUMBERS = 1 << 20
# A column that varies by less than this share of its size is constant but for rounding.
_CONSTANT = 1e-12


@dataclass(frozen=True, eq=False)
class Dependence:
    """`clusters` numbers the cluster of each row of positive weight, from 0; None for a series."""

    clusters: Index | None = None

    @property
    def kind(self) -> str:
        return "serial" if self.clusters is None else "clusters"

    def reduce(self, values: Array, weights: Array) -> tuple[Array, int]:
        """R such that RᵀR is the covariance of Σ weight·value, and its degrees of freedom.

        `values` (n, q) and `weights` (n,) are those of the rows of positive weight.
        """
        terms = (values - weights @ values / weights.sum()) * weights[:, None]
        if self.clusters is None:
            from scipy.fft import dct

            count = cosine_count(len(values), lag_correlation(values))
            cosines = dct(terms, norm="ortho", axis=0, overwrite_x=True)[1 : 1 + count]
            return cosines * math.sqrt(len(values) / count), count
        sums = np.column_stack([np.bincount(self.clusters, column) for column in terms.T])
        # Centring shrinks a sum by its cluster's share of the weight (Bell and McCaffrey, 2002).
        shares = np.bincount(self.clusters, weights) / weights.sum()
        return sums / np.sqrt(1 - shares)[:, None], len(sums) - 1

    def reweightings(self, data: Rows, most: int) -> tuple[Iterator[Array], float, int]:
        """Factors (n,) for the weights of up to `most` refits, a scale, and degrees of freedom.

        The refits' moves, times the scale, stand for R where no influences are at hand. Weights
        w(1 + εc) move an estimate by ε Σ c·w·influence, so a series is nudged by each cosine.
        Clusters are left out in turn, which is the jackknife of Hansen (2022).
        """
        if self.clusters is not None:
            merged = self.clusters % most
            count = int(merged.max()) + 1
            return ((merged != k).astype(float) for k in range(count)), 1.0, count - 1
        rows = len(positive_weights(data))
        count = min(cosine_count(rows, correlation_of(first_points(data))), most)
        phases = np.pi * (np.arange(rows) + 0.5) / rows
        factors = (1 + _NUDGE * np.cos((k + 1) * phases) for k in range(count))
        return factors, math.sqrt(2 / count) / _NUDGE, count

    def groups(self, data: Rows) -> Index:
        """The clusters; or stretches of the series, long enough to be nearly independent."""
        if self.clusters is not None:
            return self.clusters
        rows = len(positive_weights(data))
        return (
            np.arange(rows) * (cosine_count(rows, correlation_of(first_points(data))) + 1) // rows
        )


def cosine_count(rows: int, correlation: float) -> int:
    """A quarter of the effective size of an autoregressive series, and at most 0.4 n^(2/3)."""
    count = rows * (1 - correlation) / (4 * (1 + correlation))
    return max(_LEAST_COSINES, int(min(count, 0.4 * rows ** (2 / 3))))


def lag_correlation(values: Array) -> float:
    """The highest lag-1 autocorrelation among the columns of values (n, q), and at least 0."""
    ranges = np.ptp(values, axis=0)
    varies = ranges > _CONSTANT * np.abs(values).max(axis=0)
    centred = ((values - values.mean(axis=0))[:, varies] / ranges[varies]).T
    correlations = np.vecdot(centred[:, 1:], centred[:, :-1]) / np.vecdot(centred, centred)
    return float(correlations.max(initial=0))


def correlation_of(points: Array) -> float:
    """That of the coordinates, and of some of their products, since axes have no sign."""
    x = points / (np.abs(points).max() or 1)  # or the products could overflow
    return max(map(lag_correlation, (x, x * x, x * np.roll(x, 1, axis=1))))


def first_points(data: Rows) -> Array:
    """The first rows of positive weight, with any angles as cosines and sines."""
    most = max(_LEAST_COSINES, _MOST_NUMBERS // data.d)
    kept = slice(most) if data.weights is None else np.flatnonzero(data.weights)[:most]
    return data.manifold._embed(data._take(kept)[:, : data.d])


def positive_weights(data: Rows) -> Array:
    if data.weights is None:
        return np.ones(data.rows)
    return np.asarray(data.weights[data.weights > 0], dtype=np.float64)


def require_freedom(freedom: int, count: int, dependence: Dependence) -> None:
    """Refuse a test of more quantities than their covariance has degrees of freedom."""
    if freedom < count:
        need = "a longer series" if dependence.clusters is None else f"{count + 1} or more clusters"
        raise InputError(
            f"A test of {count} quantities needs {need}, since the errors of these rows have only "
            f"{counted(freedom, 'degree')} of freedom."
        )


def dependence_of(X: Any, data: RowSource, serial: Any, clusters: Any) -> Dependence | None:
    """From a user's arguments, and any clusters that were read with X; None if there is none."""
    if not (serial is None or isinstance(serial, bool | np.bool_)):
        raise InputError(f"serial must be True or False, not {type(serial).__name__}.")
    if clusters is None and isinstance(X, Observations):
        clusters = X.clusters
    if not serial and clusters is None:
        return None
    if serial and clusters is not None:
        raise InputError(
            "Give serial=True or clusters=, and not both. Clusters allow for any dependence within "
            "each one, such as that of a series."
        )
    if not isinstance(data, Rows) or is_sparse(data._points):
        raise InputError(
            "serial and clusters need all the rows in one place and in order, unlike those of a "
            "Dask collection or a sparse matrix. Pass an array, which may be memory-mapped."
        )
    if serial:
        if len(positive_weights(data)) <= _LEAST_COSINES:
            raise InputError(f"serial=True needs more than {_LEAST_COSINES} rows.")
        return Dependence()
    numbers = _numbered(paired(clusters, X, "clusters"), data)
    if not numbers.any():
        raise InputError("Every row is in the same cluster, but errors need two or more.")
    return Dependence(numbers)


def _numbered(labels: Any, data: Rows) -> Index:
    """The labels of the rows of positive weight, as numbers in order of appearance."""
    if isinstance(labels, str):
        raise InputError(f"clusters takes one label for each row, and not the name {labels!r}.")
    # A list is taken entry by entry, or else 1 and "1" would be one label, and NaN would be text.
    is_list = isinstance(labels, list | tuple)
    array = np.fromiter(labels, object) if is_list else np.asanyarray(labels)
    if array.shape != (data.rows,):
        raise InputError(
            f"clusters has shape {array.shape}, but needs one label for each of {data.rows} rows."
        )
    numbers: dict[Any, int] = {}
    found = []
    for row, label in enumerate(array.tolist()):
        if data.weights is not None and not data.weights[row]:
            continue
        try:
            if label is None or label != label:
                raise TypeError
            found.append(numbers.setdefault(label, len(numbers)))
        except TypeError:  # pandas' NA has no truth value, and a list no hash
            raise InputError(f"Row {row} of clusters holds {label!r}, which is no label.") from None
    return np.array(found)
