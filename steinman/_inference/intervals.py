"""Normal intervals and cones: the delta method, and where a domain cuts an interval short."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.errors import InputError
from steinman._base.linalg import SINGULAR, unit_diagonal
from steinman._base.types import Array, Params, flatten, unflatten
from steinman._data.sample import as_numbers
from steinman._families.bound import BoundFamily, ParameterBlock, is_unit

if TYPE_CHECKING:
    from steinman._models.parameters import Parameters

Intervals = dict[str, tuple[Any, Any]]

# Most bounds are one of these. A probe this far to either side tells whether one is.
_USUAL_BOUNDS = (0.0, 1.0, -1.0)
_PROBE = 1e-9
# Halvings that find any other bound, to a millionth of the interval.
_HALVINGS = 20
# Forward differences by this share of a standard error are accurate to about as much.
_STEP = 1e-4
# The level of what a summary shows.
LEVEL = 0.95


@dataclass(frozen=True, eq=False)
class Cone:
    """A confidence cone, which `Fit.cone` returns.

    Attributes
    ----------
    center : ndarray
        The estimated direction or axis, as a unit vector.
    angle : float
        The half-angle in radians: the cone holds the directions within this angle of `center`.
    level : float
        The confidence level.
    """

    center: Array
    angle: float
    level: float


@dataclass(frozen=True, eq=False)
class Estimates:
    """Flattened estimates (B, p) like `params`, and covariances (B, p, p); NaN if there is none."""

    bound: BoundFamily
    params: Params
    values: Array
    covariances: Array

    @classmethod
    def single(cls, bound: BoundFamily, params: Params, covariance: Array) -> Estimates:
        return cls(bound, params, flatten(params)[None], covariance[None])

    def entries(self, name: str) -> tuple[Array, Array]:
        """A parameter block's values (B, k), and their covariances (B, k, k)."""
        span = self._spans[name]
        return self.values[:, span], self.covariances[:, span, span]

    def joint(self, names: Sequence[str]) -> tuple[Array, Array]:
        """Like `entries`, for several blocks together or for one of the `directions`."""
        if names[0] not in self._spans:
            return self.directions(names)[names[0]]
        chosen = np.r_[tuple(self._spans[name] for name in names)]
        return self.values[:, chosen], self.covariances[:, chosen[:, None], chosen]

    def directions(self, names: Iterable[str]) -> dict[str, tuple[Array, Array]]:
        """Like `entries`, for the unit vectors that have cones."""
        vectors, names = self.bound.vectors(self.params), list(names)
        own = [name for name in names if np.array_equal(vectors[name], self._blocks.get(name, ()))]
        derived = self._delta_method(
            {name: len(vectors[name]) for name in names if name not in own}
        )
        return {n: _normalised(*(self.entries(n) if n in own else derived[n])) for n in names}

    @cached_property
    def _blocks(self) -> dict[str, Any]:
        return values_of(self.bound.parameter_blocks(self.params))

    @cached_property
    def _spans(self) -> dict[str, slice]:
        ends = np.cumsum([np.size(value) for value in self._blocks.values()]).tolist()
        return dict(zip(self._blocks, map(slice, [0, *ends], ends), strict=False))

    def _delta_method(self, sizes: dict[str, int]) -> dict[str, tuple[Array, Array]]:
        """For vectors that follow from the parameters, by differences along principal axes."""
        if not sizes:
            return {}
        count = len(self.values)
        found = {
            n: (np.full((count, k), np.nan), np.zeros((count, k, k))) for n, k in sizes.items()
        }
        for i in np.flatnonzero(np.isfinite(self.values).all(axis=1)):
            correlations, scales = unit_diagonal(self.covariances[i])
            variances, axes = np.linalg.eigh(correlations)
            kept = variances > SINGULAR * variances[-1]
            steps = _STEP * (axes[:, kept] * np.sqrt(variances[kept])).T * scales
            points = self.values[i] + np.vstack([np.zeros(len(axes)), steps])
            vectors = [self.bound.vectors(unflatten(point, self.params)) for point in points]
            for name, (values, covariances) in found.items():
                if all(name in each for each in vectors):
                    ends = np.array([each[name] for each in vectors])
                    moves = (ends[1:] * np.sign(ends[1:] @ ends[0])[:, None] - ends[0]) / _STEP
                    values[i], covariances[i] = ends[0], moves.T @ moves
        return found


def _normalised(values: Array, covariances: Array) -> tuple[Array, Array]:
    """The unit vectors along some values (B, k), and their covariances."""
    with np.errstate(all="ignore"):
        lengths = np.linalg.norm(values, axis=1, keepdims=True)
        units = values / lengths
        across = covariances - units[:, :, None] * (units[:, None, :] @ covariances)
        across = across - (across @ units[:, :, None]) * units[:, None, :]
        return units, across / lengths[:, :, None] ** 2


def margin(level: float, freedom: int | None) -> float:
    """Half an interval in standard errors: by Student's t, if these have degrees of freedom."""
    if freedom is None:
        return -NormalDist().inv_cdf((1 - level) / 2)
    from scipy.special import stdtrit

    return -float(stdtrit(freedom, (1 - level) / 2))


def cone_angle(variances: Array, level: float, is_axis: bool, freedom: int | None = None) -> float:
    """The half-angle whose squared sine is the quantile of Σ variance·χ²₁.

    The quantile is that of the shifted χ² with the same three moments, which is exact when the
    variances are equal or all but one are zero. A direction that the data leave open gets the
    whole sphere. Where the variances have degrees of `freedom`, F takes the place of χ².
    """
    from scipy.special import chdtri, fdtri

    if not variances.any():
        return 0.0
    scale = variances.max()
    first, second, third = (float(((variances / scale) ** power).sum()) for power in (1, 2, 3))
    rank = second**3 / third**2
    tail = rank * fdtri(rank, rank * freedom, level) if freedom else chdtri(rank, 1 - level)
    quantile = scale * max(first + (tail - rank) * third / second, 0)
    if quantile >= 1:
        return math.pi / 2 if is_axis else math.pi
    return math.asin(math.sqrt(quantile))


@dataclass(frozen=True)
class BootstrapRecord:
    """The intervals, and the cones' half-angles in radians, at one level."""

    draws: int
    limits: Intervals
    cones: dict[str, float]

    def intervals(self, level: float) -> Intervals:
        _require_saved(level)
        return dict(self.limits)

    def cone_angle(self, name: str, level: float) -> float:
        _require_saved(level)
        return self.cones[name]

    def as_object(self) -> dict[str, Any]:
        return {"level": LEVEL, "draws": self.draws, "confint": self.limits, "cones": self.cones}

    @classmethod
    def from_object(cls, saved: dict[str, Any], params: Params, vectors: Params) -> BootstrapRecord:
        limits = {}
        for name, value in params.items():
            ends = as_numbers(saved["confint"][name], "confint").astype(float)
            if ends.shape != (2, *np.shape(value)) or not np.isfinite(ends).all():
                raise ValueError(f"confint of {name} is not finite or has the wrong shape")
            low, high = (unflatten(flatten({name: end}), {name: value})[name] for end in ends)
            limits[name] = (low, high)
        return cls(int(saved["draws"]), limits, {k: float(saved["cones"][k]) for k in vectors})


def _require_saved(level: float) -> None:
    if level != LEVEL:
        raise InputError(f"This fit holds no rows, and its bootstrap was saved at level {LEVEL}.")


def values_of(blocks: dict[str, ParameterBlock]) -> dict[str, Any]:
    return {label: block.value for label, block in blocks.items()}


def within_domain(blocks: dict[str, ParameterBlock], limits: Array) -> Array:
    """Flattened limits (p,), cut off where an entry can go no further from its estimate.

    An entry may reach any value that it has somewhere in the domain, whatever the others must do
    to allow that. An open end of the domain is given as its limit.
    """
    wanted = unflatten(limits, values_of(blocks))
    return flatten({k: _within_domain(block, np.asarray(wanted[k])) for k, block in blocks.items()})


def as_intervals(low: Array, high: Array, like: Params) -> Intervals:
    lows, highs = unflatten(low, like), unflatten(high, like)
    return {name: (lows[name], highs[name]) for name in like}


def _within_domain(block: ParameterBlock, limit: Array) -> Array:
    bound, params, name = block
    if bound is None:
        return np.clip(limit, 0, 1)
    if is_unit(block.value) and name in bound.family.directions(params) | bound.family.axes(params):
        return np.clip(limit, -1, 1)
    reached = _by_family(bound, params, name, limit)
    return _by_model(bound.compiled.parameters, params, name, limit) if reached is None else reached


def _by_family(bound: BoundFamily, params: Params, name: str, limit: Array) -> Array | None:
    """What the family's own check of parameters shows, which spares building its model."""

    def accepts(value: Array) -> bool:
        try:
            return bound.family.check_params({**params, name: value}) is not None
        except Exception:  # a plugin may refuse in any way, and its model then decides
            return False

    if accepts(limit):
        return limit
    if not accepts(params[name]):  # it has no check of its own
        return None
    outward = np.sign(limit - params[name])
    for end in _USUAL_BOUNDS:
        crosses = (outward * (limit - end) > 0) & (outward * (end - params[name]) >= 0)
        inside, outside = (np.where(crosses, end + s * outward, limit) for s in (-_PROBE, _PROBE))
        if crosses.any() and accepts(inside) and not accepts(outside):
            return np.where(crosses, end, limit)
    return None


def _by_model(parameters: Parameters, params: Params, name: str, limit: Array) -> Array:
    from steinman._geometry.sphere import Sphere

    domain, places = parameters.domain, parameters.places(name).ravel()
    if isinstance(domain.manifolds.get(name), Sphere):
        return np.clip(limit, -1, 1)
    low, high = domain.low.copy(), domain.high
    for other, manifold in domain.manifolds.items():
        if manifold._unrestricted._is_positive_definite:
            diagonal = np.diagonal(parameters.places(other))
            low[diagonal] = np.maximum(low[diagonal], 0)
    reached, plain = np.array(limit, dtype=np.float64).ravel(), places >= 0
    reached[plain] = np.clip(reached[plain], low[places[plain]], high[places[plain]])
    own = parameters.declared[name]
    if any(not own.is_Symbol or condition.has(own) for condition in parameters.conditions):
        theta = parameters.read(params)
        for entry in np.flatnonzero(plain):
            reached[entry] = _furthest(parameters, theta, int(places[entry]), reached[entry], low)
    if not plain.all():
        reached[~plain] = _of_formulas(parameters, name, reached)[~plain]
    return reached.reshape(limit.shape)


def _of_formulas(parameters: Parameters, name: str, limit: Array) -> Array:
    """The entries of a unit vector that is written in angles, say, lie within ±1."""
    rng = np.random.default_rng(0)
    values = (parameters.unpack(parameters.draw(rng))[name] for _ in range(3))
    return np.clip(limit, -1, 1) if all(map(is_unit, values)) else limit


def _furthest(parameters: Parameters, theta: Array, index: int, limit: float, low: Array) -> float:
    """How far towards the limit one entry of θ can go under the equations and inequalities."""

    def moved(start: Array, value: float) -> Array | None:
        return _completed(parameters, start, index, value, low)

    inside, outside = theta, limit
    if limit == theta[index] or moved(theta, limit) is not None:
        return limit
    for _ in range(_HALVINGS):
        middle = (inside[index] + outside) / 2
        if (found := moved(inside, middle)) is None:
            outside = middle
        else:
            inside = found
    ends = sorted([inside[index], outside])
    return next((end for end in _USUAL_BOUNDS if ends[0] <= end <= ends[1]), inside[index])


def _completed(
    parameters: Parameters, theta: Array, index: int, value: float, low: Array
) -> Array | None:
    """A θ of the closed domain with this value in one entry; None if none is found."""
    from steinman._models.domain import FreeParameters

    domain, point = parameters.domain, theta.copy()
    point[index] = value
    free = [i for i in range(len(theta)) if i != index]
    floors = np.zeros(len(domain.inequalities))
    while True:
        with np.errstate(all="ignore"):
            found = FreeParameters(domain, free).project(point, floors)
        if np.isnan(found).any():
            return None
        point = np.clip(found, low, domain.high)
        if np.array_equal(point, found):
            # With nothing left to move, `project` passes what is only nearly right.
            gaps = np.concatenate([-np.abs(domain.zeros.as_vector(point)), domain.slacks(point)])
            return point if (gaps > -_PROBE).all() else None
        free = [i for i in free if point[i] == found[i]]
