"""The systems of angles in which directions are written, to and from unit vectors."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from steinman._base.errors import InputError
from steinman._base.rotations import EULER, ROTATIONS, from_matrices, to_matrices
from steinman._base.types import Array
from steinman._base.units import Unit, as_unit


class Flow(NamedTuple):
    """The direction that is reported: its sign against the components, and how it is put."""

    sign: int
    preposition: str
    meaning: str


COMPONENTS = {
    "wind-uv": Flow(-1, "from", "where the wind comes from"),
    "current-uv": Flow(1, "towards", "where the current goes"),
}
"""The systems whose columns are components to the east and north, and whose angle is an azimuth."""

CLOCKWISE = ("azimuth", *COMPONENTS)
"""The systems of the circle that are drawn clockwise from north."""

ANGLES: dict[str, tuple[str, ...]] = {
    "lat-lon": ("lat", "lon"),
    "colat-lon": ("colat", "lon"),
    "ra-dec": ("ra", "dec"),
    "dec-inc": ("dec", "inc"),
    "trend-plunge": ("trend", "plunge"),
    "strike-dip": ("strike", "dip"),
    "dipdir-dip": ("dipdir", "dip"),
    "angle": ("angle",),
    **dict.fromkeys(CLOCKWISE, ("azimuth",)),
}
"""The angles of each system that describes a unit vector, in the order of their columns."""

RAKES = "strike-dip-rake"
"""A line on a plane. It is only read: results are given as "trend-plunge"."""

ROLES = {**ANGLES, RAKES: ("strike", "dip", "rake")}

SYSTEMS = ("cartesian", *ROLES, "torus", *ROTATIONS, "composition")
"""Every value of `coords`. A point of "torus" is its angles themselves, in radians."""

SYSTEMS_IN_SHORT = ", ".join(s for s in SYSTEMS if s not in EULER) + (
    ", bunge, or euler-zxz and its kin (small letters for fixed axes, capitals for moving ones)"
)

CIRCULAR = ("angle", *CLOCKWISE)
"""The systems of the circle. They differ only in how they are drawn: an azimuth is a bearing."""

PLANES = ("strike-dip", "dipdir-dip")
"""The systems that describe a plane, whose unit vector is its downward pole."""

GEOLOGICAL = ("dec-inc", "trend-plunge", *PLANES)
"""The systems whose axes are north, east and down."""

_QUARTER_TURN = math.pi / 2
# The systems whose first angle is the vertical one, and second a longitude.
_GEOGRAPHIC = ("lat-lon", "colat-lon")
# The systems whose vertical angle is measured from the third axis, each with what its horizontal
# angle exceeds the azimuth by. By the right-hand rule, a plane dips towards strike + 90°.
_FROM_POLE = {"colat-lon": 0.0, "strike-dip": _QUARTER_TURN, "dipdir-dip": -math.pi}


def check_system(coords: str) -> str:
    """Return `coords`, or raise an error that lists the systems."""
    if coords not in SYSTEMS:
        raise InputError(f"Unknown coordinate system {coords!r}; choose from {SYSTEMS_IN_SHORT}.")
    return coords


def has_angles(coords: str) -> bool:
    return coords in ROLES or coords in EULER or coords == "torus"


def to_points(angles: Array, coords: str) -> Array:
    """Unit vectors, or flattened rotation matrices, from angles (n, k) in radians."""
    if coords == "torus":
        return angles
    if coords in ROTATIONS:
        return to_matrices(angles, coords)
    if coords == RAKES:
        strike, dip, rake = angles.T
        along = to_points(np.column_stack([strike, 0 * dip]), "trend-plunge")
        down = to_points(np.column_stack([strike + _QUARTER_TURN, dip]), "trend-plunge")
        return np.asarray(np.cos(rake)[:, None] * along + np.sin(rake)[:, None] * down)
    if coords in CIRCULAR:
        return np.column_stack([np.cos(angles[:, 0]), np.sin(angles[:, 0])])
    azimuth, elevation = angles.T[::-1] if coords in _GEOGRAPHIC else angles.T
    if coords in _FROM_POLE:
        azimuth, elevation = azimuth - _FROM_POLE[coords], _QUARTER_TURN - elevation
    radius = np.cos(elevation)
    return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), np.sin(elevation)])


def to_angles(points: Array, coords: str) -> Array:
    """The inverse of `to_points`. Longitudes lie in [−π, π], and other azimuths in [0, 2π)."""
    if coords in ("torus", "composition"):
        return points
    if coords in ROTATIONS:
        return from_matrices(points, coords)
    if coords in PLANES:
        points = np.where(points[:, 2:] < 0, -points, points)
    azimuth = np.arctan2(points[:, 1], points[:, 0])
    if coords in CIRCULAR:
        return _wrapped(azimuth)[:, None]
    elevation = np.arctan2(points[:, 2], np.hypot(points[:, 0], points[:, 1]))
    if coords in _FROM_POLE:
        azimuth, elevation = azimuth + _FROM_POLE[coords], _QUARTER_TURN - elevation
    if coords in _GEOGRAPHIC:
        return np.column_stack([elevation, azimuth])
    return np.column_stack([_wrapped(azimuth), elevation])


def in_unit(angles: Array, coords: str, unit: Unit) -> Array:
    """A system's angles (n, k), from radians."""
    roles = ANGLES.get(coords, ("angle",))
    scales: Array = np.array([unit.of(role).turn / math.tau for role in roles])
    return angles * scales


def reported_unit(spec: object, coords: str, axial: bool) -> Unit:
    """The unit of results. A lone angle of an axis was doubled, so its turn is 180°."""
    unit = as_unit(spec)
    is_doubled = axial and coords in CIRCULAR
    return unit._replace(turn=unit.turn / 2, is_doubled=True) if is_doubled else unit


def doubled(points: Array) -> Array:
    """Points (n, 2) of the circle at twice their angles, where both ends of an axis meet."""
    x, y = points.T
    return np.column_stack([(x - y) * (x + y), 2 * x * y])


def halved(points: Array) -> Array:
    """The inverse of `doubled`, from 0 to π."""
    return to_points(to_angles(points, "angle") / 2, "angle")


def arc_unit(coords: str, unit: Unit) -> Unit:
    """The unit of the angle between two points. On the sky it is not hours."""
    return unit.of(ANGLES.get(coords, ("angle",))[-1])


def describe(
    vector: Array, coords: str, unit: Unit, axial: bool = False, near: Array | None = None
) -> dict[str, float]:
    """A unit vector's angles by name; empty where the system has no angles for it.

    The pole of a plane gets its trend and plunge, and then the plane's own angles.

    Of an axis, one end is described: in the geological systems the one that points down, and in
    the others the one on the side of `near` (the mean of the data, say) or, without it, the one
    whose azimuth is between 0° and 180°.
    """
    vector = np.asarray(vector, dtype=np.float64)
    if coords not in ANGLES or vector.shape != (len(ANGLES[coords]) + 1,):
        return {}
    if axial:
        vector = _reported_end(vector, coords, near)
    described: dict[str, float] = {}
    systems = ("trend-plunge", coords) if coords in PLANES else (coords,)
    for system in systems:
        values = in_unit(to_angles(vector[None], system), system, unit)[0]
        described.update(zip(ANGLES[system], (values + 0.0).tolist(), strict=True))  # no −0.0
    return described


def _reported_end(axis: Array, coords: str, near: Array | None) -> Array:
    down = axis[2] if coords in GEOLOGICAL else 0.0
    towards = 0.0 if near is None else axis @ near
    side = next((value for value in (down, towards, axis[1], axis[0], axis[-1]) if value), 1.0)
    return axis if side > 0 else -axis


def _wrapped(azimuth: Array) -> Array:
    turned = np.mod(azimuth, math.tau)
    return np.where(turned < math.tau, turned, 0.0)  # a tiny negative angle rounds up to 2π
