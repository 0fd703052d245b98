"""Is there a preferred direction at all?"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.angles import CIRCULAR
from steinman._base.errors import EstimationError, InputError
from steinman._base.rotations import ROTATIONS
from steinman._base.types import Array, RandomState, cached_on_first
from steinman._data.alignment import paired
from steinman._data.dependence import Dependence, dependence_of, require_freedom
from steinman._data.observations import Observations
from steinman._data.sample import Rows, as_numbers, as_rows
from steinman._data.sectors import Sectors
from steinman._families.bound import bind_to_shape
from steinman._families.registry import families
from steinman._geometry.manifold import Manifold, kind_of
from steinman._geometry.named import rotations, simplex
from steinman._geometry.product import as_manifold
from steinman._geometry.sphere import Sphere
from steinman._hypotheses.harmonics import HarmonicScores
from steinman._hypotheses.null_distribution import chi_square_pvalue, require_rows, simulated_pvalue
from steinman._hypotheses.tails import beyond_reach, chernoff_bound, hotelling
from steinman._inference import energy
from steinman._inference.distribution import as_generator
from steinman._inference.energy import independent_groups
from steinman._inference.refits import batches, checked_draws

if TYPE_CHECKING:
    from steinman._hypotheses.scores import UniformityScores
    from steinman._models.model import Model

# From this many rows the χ² law gives a test at the 5 % level a size within 0.3 points of that.
_LARGE_SAMPLE = 200
_DRAWS = 9999
# Fewer draws are made, down to the least, if they would take more random numbers than this.
_MOST_NUMBERS, _LEAST_DRAWS = 20_000_000, 999
_LEAST_ROWS = 2
# Finer sectors than so many to the turn leave the law of the statistic as it is.
_MOST_SECTORS = 360
# The uniform draws that the test against any departure compares the rows with.
_POOL = 10_000
_ANY = "Energy test"


@dataclass(frozen=True)
class UniformityResult:
    """The result of `uniformity_test`.

    Attributes
    ----------
    statistic : float
        The score statistic, which in a large uniform sample is χ² with `df` degrees of freedom.
    pvalue : float
        A small one is evidence against uniformity.
    df : int or None
        None if the family leaves the uniform distribution in infinitely many directions.
    n : float
        The number of rows, or the sum of their weights.
    draws : int
        The simulated samples behind the p-value; 0 if it comes from a formula.
    name : str
        What the test is called.
    """

    statistic: float
    pvalue: float
    df: int | None
    n: float
    draws: int
    name: str


def uniformity_test(
    X: Any,
    against: Any = None,
    *,
    weights: Any = None,
    normalize: bool = False,
    draws: int | None = None,
    random_state: RandomState = None,
    serial: bool = False,
    clusters: Any = None,
    manifold: Any = None,
) -> UniformityResult:
    """Test whether points are spread uniformly over a compact manifold.

    This is the score test in the directions along which a family leaves the uniform distribution.
    Against "vmf" it is Rayleigh's test, for one preferred direction. Against "bingham" or "watson"
    it is Bingham's, for a preferred axis or a girdle. Against "any" it sees every departure, by the
    energy distance from uniform draws.

    Parameters
    ----------
    X : array, list, frame or Observations
        The points, one in each row.
    against : str, Family, Model or Manifold, optional
        The alternative. A manifold stands for the densities whose logarithm is linear in its
        coordinates, or in the cosines and sines of its angles. The default is the manifold of the
        data, which is a sphere unless they are rotations or were read as angles of a torus or as
        compositions. On a sphere that gives Rayleigh's test, or Bingham's for data that were read
        as axes.
    weights : array (n,), optional
        Frequency weights: a weight of 2 equals a repeated row.
    normalize : bool
        Project rows onto the manifold however far off they are.
    draws : int, optional
        The number of simulated samples. By default there are up to 9999, and from 200 rows the χ²
        law takes their place wherever it holds.
    random_state : int, Generator or RandomState, optional
        The seed or the source of random numbers.
    serial : bool
        As for `steinman.fit`. The statistic is then Hotelling's T², and the p-value is from F.
        Against "any", clusters or stretches of the series get random signs.
    clusters : array (n,), optional
        As for `steinman.fit`, with the same effect on the test as `serial`.
    manifold : Manifold, optional
        For "any": where the points lie, if not where the default of `against` has them.

    Returns
    -------
    UniformityResult
        A small `pvalue` is evidence against uniformity.

    Examples
    --------
    >>> import steinman
    >>> X = [[0.6, 0, 0.8], [0, 0.6, 0.8], [0, 0, 1], [0.8, 0, 0.6], [0, -0.6, 0.8]]
    >>> test = steinman.uniformity_test(X, random_state=0)
    >>> print(f"{test.statistic:.1f}", test.df, test.pvalue < 0.05)
    10.8 3 True
    """
    read = X if isinstance(X, Observations) else Observations(as_numbers(X))
    if read.symmetry is not None:
        raise InputError(
            "Rotations that were moved towards their mean are never uniform; leave out symmetry=."
        )
    rng, draws = as_generator(random_state), checked_draws(draws)
    if is_any(against):
        manifold = manifold_of(read) if manifold is None else as_manifold(manifold)
        scores, family = None, ""
    elif manifold is None:
        manifold, scores, family = _alternative(against, read)
    else:
        raise InputError('manifold= goes with against="any"; otherwise pass it as against=.')
    data = as_rows(manifold, read, paired(weights, X), normalize)
    require_rows(data, _LEAST_ROWS, "A test of uniformity")
    sectors = Sectors.stated(X, manifold)
    sectors = sectors if sectors and sectors.count <= _MOST_SECTORS else None
    scores = scores or _energy_scores(data, read, sectors, rng)
    sums = sum(scores.sums(x, np.ones(len(x)) if w is None else w) for x, w in data.blocks())
    statistic = float(scores.statistic(np.asarray(sums), data.n))
    if not np.isfinite(statistic):
        raise EstimationError("The scores are infinite at some rows, as they may be on a boundary.")

    name = scores.name or f"Score test against {family}"
    if dependence := dependence_of(X, data, serial, clusters):
        statistic, pvalue, count, made = _dependent(scores, data, dependence, draws, rng)
        name += " for a time series" if serial else " for clusters"
        return UniformityResult(statistic, pvalue, count, data.n, made, name)

    rows, is_large = round(data.n), data.n >= _LARGE_SAMPLE
    # A grid has the uniform moments of every degree below its number of steps.
    is_smooth = sectors is None or (
        isinstance(scores, HarmonicScores) and sectors.count > 2 * max(scores.degrees)
    )
    if draws is None and is_large and is_smooth and scores.freedom is not None:
        made, pvalue = 0, chi_square_pvalue(statistic, scores.freedom)
    else:
        made = draws or _DRAWS
        if sectors:
            null = _on_the_grid(scores, sectors, data, made, rng)
        elif is_large and not isinstance(scores, HarmonicScores):
            null = energy.normal_squares(scores.variances, made, rng)
        else:
            numbers = rows * min(rows, data.d)
            made = draws or planned_draws(numbers)
            null = np.concatenate([scores.simulate(k, rows, rng) for k in batches(made, numbers)])
        pvalue = simulated_pvalue(statistic, null)
        if draws is None and is_smooth and scores.freedom is not None:
            pvalue, made = beyond_reach(pvalue, made, chi_square_pvalue(statistic, scores.freedom))
        elif draws is None and (is_smooth or scores.name == _ANY):
            assert not isinstance(scores, HarmonicScores)
            pvalue, made = beyond_reach(pvalue, made, chernoff_bound(statistic, scores.variances))
    return UniformityResult(statistic, pvalue, scores.freedom, data.n, made, name)


def planned_draws(numbers: int) -> int:
    """The default number of simulated samples, each of which takes so many random numbers."""
    return min(_DRAWS, max(_LEAST_DRAWS, _MOST_NUMBERS // numbers))


def embedded(manifold: Manifold, X: Any) -> Callable[[Array], Array]:
    """The function from points (n, D) to coordinates in which both ends of an axis are one."""
    if isinstance(X, Observations) and X.axial and X.coords not in CIRCULAR:
        return lambda points: (points[:, :, None] * points[:, None]).reshape(len(points), -1)
    return manifold._embed


def _dependent(
    scores: UniformityScores | HarmonicScores,
    data: Rows,
    dependence: Dependence,
    draws: int | None,
    rng: np.random.Generator,
) -> tuple[float, float, int | None, int]:
    """The statistic, its p-value, the degrees of freedom and the draws, for dependent rows."""
    points, weights = data.gather()
    if scores.name != _ANY:
        count = scores.freedom or len(scores.values(points[:1]))
        require_freedom(len(points) - 1, count, dependence)  # before the scores of a wide sphere
        return *hotelling(scores.values(points) * weights, dependence, count), count, 0
    # These scores are too many for a covariance, so independent groups get random signs.
    groups, draws = independent_groups(data, dependence), draws or _DRAWS
    terms = scores.values(points) * weights
    null = scores.statistic(energy.flipped_sums(terms, groups, draws, rng), data.n)
    statistic = float(scores.statistic(terms.sum(axis=1), data.n))
    return statistic, simulated_pvalue(statistic, null), None, draws


def _energy_scores(
    data: Rows, read: Observations, sectors: Sectors | None, rng: np.random.Generator
) -> UniformityScores:
    """The features of the energy distance, which sees any departure."""
    from steinman._hypotheses.scores import UniformityScores, uniform_draws

    manifold, embed = data.manifold, embedded(data.manifold, read)
    landmarks = uniform_draws(manifold, energy.LANDMARKS, np.random.default_rng(0))
    features = energy.energy_features(embed(landmarks))
    points = _grid(sectors, data) if sectors else uniform_draws(manifold, _POOL, rng)
    pool = features(embed(points))
    centre, reference = pool.mean(axis=1, keepdims=True), np.inf if sectors else float(_POOL)
    pool -= centre
    is_homogeneous = kind_of(manifold) in ("sphere", "torus", "rotations")
    if is_homogeneous and not (sectors or manifold._inequalities()):
        centre, reference = 0 * centre, np.inf  # every landmark has the same mean distance
    variances = energy.principal_variances(pool)
    return UniformityScores(
        lambda x: features(embed(x)) - centre, pool.T.copy(), None, variances, reference, _ANY
    )


def _grid(sectors: Sectors, data: Rows) -> Array:
    steps = np.arange(sectors.count) * 2 * np.pi / sectors.count
    return sectors.points(sectors.angles(data.gather(1)[0]) + steps)


def _on_the_grid(
    scores: UniformityScores | HarmonicScores,
    sectors: Sectors,
    data: Rows,
    draws: int,
    rng: np.random.Generator,
) -> Array:
    """The statistics of uniform samples that are rounded as the data were."""
    count, n = sectors.count, round(data.n)
    each = np.array([scores.sums(point[None], np.ones(1)) for point in _grid(sectors, data)])
    tables = (rng.multinomial(n, np.full(count, 1 / count), k) for k in batches(draws, count))
    return np.concatenate([scores.statistic(np.tensordot(table, each, 1), n) for table in tables])


def is_any(against: Any) -> bool:
    """Whether it asks for every departure. A plugin's family of that name comes first."""
    return isinstance(against, str) and against == "any" and against not in families()


def _alternative(
    against: Any, read: Observations
) -> tuple[Manifold, UniformityScores | HarmonicScores, str]:
    """The manifold, the scores, and the family in words."""
    if against is None:
        against = manifold_of(read)
    if isinstance(against, Sphere):
        against._require_dimension()
        are_axes = read.axial and read.coords not in CIRCULAR  # a lone angle was doubled
        return against, HarmonicScores(against._size, (2,) if are_axes else (1,)), ""
    is_manifold = isinstance(against, Manifold) or type(against).__module__.startswith("geomstats")
    if is_manifold:
        against = _linear_model(as_manifold(against))
    bound = bind_to_shape(against, read.points.shape)
    what = "a density that is log-linear in the coordinates" if is_manifold else str(bound)
    degrees = tuple(bound.family.uniformity_degrees)
    if degrees in ((1,), (2,), (1, 2)) and isinstance(bound.manifold, Sphere):
        return bound.manifold, HarmonicScores(bound.d, degrees), what
    from steinman._hypotheses.scores import scores_of

    return bound.manifold, scores_of(bound.compiled, what), what


def manifold_of(read: Observations) -> Manifold:
    shape = read.points.shape
    if read.coords in ("torus", "composition"):
        return _named(read.coords, shape[1])
    if read.coords in ROTATIONS or shape[1:] == (3, 3):
        return _named("rotations", 3)
    if shape[:1] == (0,):
        raise InputError("X has no rows.")
    if len(shape) == 1:
        return Sphere(1)
    if len(shape) != 2 or shape[1] < 2:
        raise InputError(
            f"X has shape {shape}, so its rows are not unit vectors. For angles on the circle, "
            "pass a flat array of radians; for other points, name a family, a model or a manifold "
            "with against=."
        )
    return Sphere(shape[1] - 1)


@functools.cache
def _named(kind: str, columns: int) -> Manifold:
    """The manifold of points that are not on a sphere. It is cached, since it keeps its scores."""
    from steinman._geometry.chart import Torus

    if kind == "rotations":
        return rotations()
    return Torus(columns) if kind == "torus" else simplex(columns - 1)


@cached_on_first
def _linear_model(manifold: Manifold) -> Model:
    """The density that is log-linear in the coordinates, with each angle as cosine and sine."""
    import sympy as sp

    from steinman._models.model import Model

    terms = manifold._embed_symbols()
    eta = sp.Matrix([sp.Dummy(f"eta{i}", real=True) for i in range(len(terms))])
    return Model(manifold, eta.dot(sp.Matrix(terms)), {"eta": eta})
