"""Where a parameter's domain cuts an interval short."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.types import Array, Params
from steinman._estimation.layout import flatten, unflatten
from steinman._families.bound import BoundFamily
from steinman._inference.cone import is_unit
from steinman._inference.pieces import Piece, values_of

if TYPE_CHECKING:
    from steinman._models.parameters import Parameters

Intervals = dict[str, tuple[Any, Any]]

# Most bounds are one of these. A probe this far to either side tells whether one is.
_USUAL_BOUNDS = (0.0, 1.0, -1.0)
_PROBE = 1e-9
# Halvings that find any other bound, to a millionth of the interval.
_HALVINGS = 20


def within_domain(pieces: dict[str, Piece], limits: Array) -> Array:
    """Flattened limits (p,), cut off where an entry can go no further from its estimate.

    An entry may reach any value that it has somewhere in the domain, whatever the others must do
    to allow that. An open end of the domain is given as its limit.
    """
    wanted = unflatten(limits, values_of(pieces))
    return flatten({k: _reach(piece, np.asarray(wanted[k])) for k, piece in pieces.items()})


def as_intervals(low: Array, high: Array, like: Params) -> Intervals:
    lows, highs = unflatten(low, like), unflatten(high, like)
    return {name: (lows[name], highs[name]) for name in like}


def _reach(piece: Piece, limit: Array) -> Array:
    bound, params, name = piece
    if bound is None:
        return np.clip(limit, 0, 1)
    if is_unit(piece.value) and name in bound.family.directions(params) | bound.family.axes(params):
        return np.clip(limit, -1, 1)
    reached = _by_family(bound, params, name, limit)
    return _by_model(bound.model._parameters, params, name, limit) if reached is None else reached


def _by_family(bound: BoundFamily, params: Params, name: str, limit: Array) -> Array | None:
    """What the family's own check of parameters shows, which spares building its model."""

    def accepts(value: Array) -> bool:
        try:
            return bound.family.check_params({**params, name: value}) is not None
        except Exception:  # a plugin may refuse in any way, and its model then decides
            return False

    if accepts(limit):
        return limit
    outward = np.sign(limit - params[name])
    for edge in _USUAL_BOUNDS:
        crosses = (outward * (limit - edge) > 0) & (outward * (edge - params[name]) >= 0)
        inside, outside = (np.where(crosses, edge + s * outward, limit) for s in (-_PROBE, _PROBE))
        if crosses.any() and accepts(inside) and not accepts(outside):
            return np.where(crosses, edge, limit)
    return None


def _by_model(parameters: Parameters, params: Params, name: str, limit: Array) -> Array:
    from steinman._geometry.positive_definite import SPDMatrices
    from steinman._geometry.sphere import Sphere

    domain, places = parameters.domain, parameters.places(name).ravel()
    if isinstance(domain.manifolds.get(name), Sphere):
        return np.clip(limit, -1, 1)
    low, high = domain.low.copy(), domain.high
    for other, manifold in domain.manifolds.items():
        if isinstance(manifold._unrestricted, SPDMatrices):
            diagonal = np.diagonal(parameters.places(other))
            low[diagonal] = np.maximum(low[diagonal], 0)
    reached, plain = np.array(limit, dtype=np.float64).ravel(), places >= 0
    reached[plain] = np.clip(reached[plain], low[places[plain]], high[places[plain]])
    if parameters.conditions:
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
    return next((edge for edge in _USUAL_BOUNDS if ends[0] <= edge <= ends[1]), inside[index])


def _completed(
    parameters: Parameters, theta: Array, index: int, value: float, low: Array
) -> Array | None:
    """A θ of the closed domain with this value in one entry; None if none is found."""
    domain, point = parameters.domain, theta.copy()
    point[index] = value
    free = [i for i in range(len(theta)) if i != index]
    floors = np.zeros(len(domain.edges))
    while True:
        with np.errstate(all="ignore"):
            found = domain.project(point, free, floors)
        if found is None:
            return None
        point = np.clip(found, low, domain.high)
        if np.array_equal(point, found):
            # With nothing left to move, `project` passes what is only nearly right.
            gaps = np.concatenate([-np.abs(domain.residuals(point)), domain.margins(point)])
            return point if (gaps > -_PROBE).all() else None
        free = [i for i in free if point[i] == found[i]]
