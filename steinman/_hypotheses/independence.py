"""Do two sets of points, or points and numbers, go together?"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from steinman._base.errors import InputError, counted, warn
from steinman._base.linalg import whitener
from steinman._base.types import Array, Index, RandomState
from steinman._data.alignment import paired
from steinman._data.angles import on_circle
from steinman._data.dependence import dependence_of, require_freedom
from steinman._data.observations import Observations
from steinman._data.sample import Rows, as_numbers, as_rows
from steinman._geometry.points import ROUNDING_TOLERANCE
from steinman._geometry.sphere import Sphere
from steinman._hypotheses.null_distribution import (
    chi_square_pvalue,
    has_counts,
    require_rows,
    simulated_pvalue,
)
from steinman._hypotheses.tails import beyond_reach, hotelling
from steinman._hypotheses.uniformity import embedded, manifold_of, planned_draws
from steinman._inference.distribution import as_generator
from steinman._inference.refits import batches, checked_draws

_LEAST_ROWS = 4
# From this many rows, and so many more for each coordinate, the χ² law serves.
_LARGE_SAMPLE, _ROWS_EACH = 1000, 10
# A coordinate that varies by less than this share of its size is constant but for rounding.
_CONSTANT = 1e-12


@dataclass(frozen=True)
class IndependenceResult:
    """The result of `independence_test`.

    Attributes
    ----------
    coefficient : float
        For two angles, the circular correlation of Jammalamadaka and Sarma. Otherwise the sum r²
        of the squared canonical correlations, which for an angle and a number is Mardia's R².
    statistic : float
        n·r², which for many independent rows is χ² with `df` degrees of freedom.
    pvalue : float
        A small one is evidence against independence.
    df : int
        The product of the numbers of independent coordinates on the two sides.
    n : float
        The number of rows, or the sum of their weights.
    draws : int
        The permutations behind the p-value; 0 if it comes from a formula.
    name : str
        What the coefficient is called.
    """

    coefficient: float
    statistic: float
    pvalue: float
    df: int
    n: float
    draws: int
    name: str


def independence_test(
    A: Any,
    B: Any,
    *,
    manifolds: tuple[Any, Any] = (None, None),
    weights: Any = None,
    draws: int | None = None,
    random_state: RandomState = None,
    serial: bool = False,
    clusters: Any = None,
) -> IndependenceResult:
    """Test whether the coordinates of A are correlated with those of B.

    Each angle counts as its cosine and sine. The test misses a dependence that leaves the
    coordinates uncorrelated, such as that of an angle and its double.

    Parameters
    ----------
    A, B : array, list, frame or Observations
        Points or numbers, row by row. A flat array holds numbers; but where neither side has
        points, one that lies within ±2π holds angles in radians.
    manifolds : pair of Manifold or None
        Where each side lies. It is needed only for arrays of angles, as in `(Torus(1), None)`.
    weights : array (n,), optional
        Frequency weights: a weight of 2 equals a repeated row.
    draws : int, optional
        The number of permutations. By default there are up to 9999 below about 1000 rows, and from
        there the χ² law takes their place.
    random_state : int, Generator or RandomState, optional
        The seed or the source of random numbers.
    serial : bool
        As for `steinman.fit`. The statistic is then Hotelling's T², and the p-value is from F.
    clusters : array (n,), optional
        As for `steinman.fit`, with the same effect on the test as `serial`.

    Returns
    -------
    IndependenceResult
        A `coefficient` of correlation, and a `pvalue` that is small if the sides go together.

    References
    ----------
    Jupp and Mardia (1980), for the statistic.

    Examples
    --------
    >>> import numpy as np
    >>> import steinman
    >>> depth = np.arange(50)
    >>> angles = np.random.default_rng(0).vonmises(depth / 25, 10)
    >>> sides = (steinman.Torus(1), None)
    >>> test = steinman.independence_test(angles, depth, manifolds=sides, random_state=0)
    >>> print(test.name, f"{test.coefficient:.1f}", test.pvalue < 0.01)
    circular-linear R² 0.8 True
    """
    rng, draws = as_generator(random_state), checked_draws(draws)
    a, b = _coordinates(A, paired(B, A, "B"), manifolds)
    read = [X for X in (A, B) if isinstance(X, Observations)]
    own = [X.weights for X in read if X.weights is not None]
    given = own if weights is None else [*own, paired(weights, A)]
    if any(not np.array_equal(each, given[0]) for each in given[1:]):
        raise InputError("The rows have two sets of weights that differ; give them once.")
    # Points of a circle stand in, since only the weights and the order of the rows are asked for.
    data = Rows(Sphere(1), np.tile([1.0, 0.0], (len(a), 1)), given[0] if given else None)
    require_rows(data, _LEAST_ROWS, "A test of independence")
    labelled = next((X for X in read if X.clusters is not None), A)
    dependence, w = dependence_of(labelled, data, serial, clusters), data.gather()[1]
    if data.weights is not None:
        a, b = a[data.weights > 0], b[data.weights > 0]

    x, y = _whitened(a, w, "A"), _whitened(b, w, "B")
    sizes, n = (x.shape[1], y.shape[1]), data.n
    if max(sizes) >= n - 1:
        raise InputError(f"{n:.4g} rows are too few to correlate {max(sizes)} coordinates.")
    squares, freedom = float(np.square((x.T * w) @ y / n).sum()), math.prod(sizes)
    statistic, is_large = n * squares, n >= _LARGE_SAMPLE + _ROWS_EACH * sum(sizes)
    pvalue, made = chi_square_pvalue(statistic, freedom), 0
    if dependence:
        require_freedom(len(x) - 1, freedom, dependence)  # before the products of wide points
        products = (x.T[:, None] * y.T).reshape(freedom, -1)
        statistic, pvalue = hotelling(products * w, dependence, freedom)
    elif draws or (has_counts(data) and not is_large):
        if not has_counts(data):
            raise InputError("Only whole numbers of rows can be permuted; leave out draws=.")
        made = draws or planned_draws(round(n) * freedom)
        permuted = simulated_pvalue(statistic, _permuted(x, y, w.astype(np.intp), made, rng))
        pvalue, made = (permuted, made) if draws else beyond_reach(permuted, made, pvalue)
    coefficient, name = _coefficient(a, b, w, squares)
    return IndependenceResult(coefficient, statistic, pvalue, freedom, n, made, name)


def _coordinates(A: Any, B: Any, manifolds: Any) -> list[Array]:
    """Both sides as checked arrays (n, E), with each angle as its cosine and sine."""
    if not (isinstance(manifolds, tuple | list) and len(manifolds) == 2):
        raise InputError("manifolds must be a pair, with None for a side that needs none.")
    sides = [_side(*each) for each in zip((A, B), manifolds, "AB", strict=True)]
    if len(sides[0]) != len(sides[1]):
        raise InputError(f"A has {counted(len(sides[0]), 'row')}, but B has {len(sides[1])}.")
    places = [X.rows for X in (A, B) if isinstance(X, Observations) and X.rows is not None]
    if len(places) == 2 and A.total_rows == B.total_rows and not np.array_equal(A.rows, B.rows):
        raise InputError("A and B were read with different rows left out, so they do not pair up.")
    if all(each is None for each in manifolds) and not (places or any(map(_are_units, sides))):
        are_angles = [x.ndim == 1 and np.abs(x).max() <= math.tau for x in sides]
        if all(are_angles):
            warn(
                "A and B were both taken for angles in radians. To say what they are, pass "
                "manifolds=, with Torus(1) for angles and None for numbers."
            )
        sides = [on_circle(x) if are else x for x, are in zip(sides, are_angles, strict=True)]
    return [x.reshape(len(x), -1) for x in sides]


def _side(X: Any, manifold: Any, what: str) -> Array:
    if manifold is not None:
        from steinman._geometry.product import as_manifold

        manifold = as_manifold(manifold)
    elif isinstance(X, Observations):
        manifold = manifold_of(X)
    else:
        values = as_numbers(X, what).astype(np.float64)
        if not (values.ndim and values.size):
            raise InputError(f"{what} has no rows.")
        if len(gaps := np.argwhere(~np.isfinite(values))):
            raise InputError(f"Row {gaps[0, 0]} of {what} is NaN or infinite.")
        return values
    every = replace(X, weights=None) if isinstance(X, Observations) else X
    return embedded(manifold, X)(as_rows(manifold, every).gather()[0])


def _are_units(x: Array) -> bool:
    return x.ndim == 2 and bool(np.abs(np.hypot.reduce(x, axis=1) - 1).max() < ROUNDING_TOLERANCE)


def _whitened(x: Array, weights: Array, what: str) -> Array:
    """Coordinates with mean zero and unit covariance, less those that follow from the others."""
    x = x[:, np.ptp(x, axis=0) > _CONSTANT * np.abs(x).max(axis=0)]
    if not x.size:
        raise InputError(f"Every row of {what} is the same, so it can go with nothing.")
    centred = (x - np.average(x, axis=0, weights=weights)) / np.ptp(x, axis=0)
    return np.asarray(centred @ whitener(centred * np.sqrt(weights / weights.sum())[:, None]).T)


def _permuted(x: Array, y: Array, counts: Index, draws: int, rng: np.random.Generator) -> Array:
    """The statistics with the rows of one side in random orders."""
    steps, found = batches(draws, int(counts.sum()) * (x.shape[1] + y.shape[1])), []
    x, y = np.repeat(x, counts, axis=0), np.repeat(y, counts, axis=0)
    for count in steps:
        orders = rng.permuted(np.tile(np.arange(len(y)), (count, 1)), axis=1)
        found.append(np.square(x.T @ y[orders]).sum(axis=(1, 2)) / len(y))
    return np.concatenate(found)


def _coefficient(a: Array, b: Array, weights: Array, squares: float) -> tuple[float, str]:
    angles = [x @ [1, 1j] for x in (a, b) if x.shape[1] == 2 and _are_units(x)]
    if len(angles) == 2:
        s, t = (np.sin(np.angle(z) - np.angle(weights @ z)) for z in angles)
        spread = math.sqrt((weights @ s**2) * (weights @ t**2))
        if spread > _CONSTANT * weights.sum():  # or the angles lie at both ends of one axis
            return float(weights @ (s * t) / spread), "circular correlation"
    is_mardia = angles and min(a.shape[1], b.shape[1]) == 1
    return squares, "circular-linear R²" if is_mardia else "canonical r²"
