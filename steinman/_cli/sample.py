"""steinman sample"""

from __future__ import annotations

import io
import json
import os
import sys
from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

import steinman
from steinman._base import limits
from steinman._base.angles import (
    ANGLES,
    CIRCULAR,
    COMPONENTS,
    halved,
    has_angles,
    in_unit,
    to_angles,
)
from steinman._base.errors import InputError
from steinman._base.rotations import EULER, ROTATIONS
from steinman._base.types import Array
from steinman._base.units import CLOCK, DEGREES, RADIANS, Unit, as_unit, chosen_unit, clock_time
from steinman._cli.terminal import say
from steinman._families.bound import declared_manifold_kind
from steinman._families.registry import find_family
from steinman._files.tables.table import rows_per_block
from steinman._geometry.manifold import Manifold, kind_of

if TYPE_CHECKING:
    from steinman import Distribution


def run(arguments: Namespace) -> int:
    source = arguments.source
    is_file = source == "-" or source.endswith(".json") or os.path.exists(source)
    is_saved = os.path.isfile(source) and not arguments.param  # whatever family has its name
    if is_saved or (is_file and source not in steinman.families()):
        distribution, coords, unit = _saved_fit(arguments)
    else:
        distribution, coords, unit = _family(arguments), "cartesian", DEGREES
    is_doubled, unit = unit.is_doubled, as_unit(unit.spec)
    if coords == "cartesian" and declared_manifold_kind(distribution._bound.family) == "torus":
        coords, unit = "torus", RADIANS  # with a header that says so
    if arguments.coords is not None:
        coords, unit = arguments.coords, DEGREES
    unit = chosen_unit(arguments.unit, arguments.radians) or unit
    if arguments.unit is not None and not has_angles(coords):
        raise InputError(
            f"{coords.capitalize()} coordinates have no unit; say which angles with coords=."
        )

    header = _header(distribution.manifold, coords, unit)
    limits.OUTPUT.check(arguments.size * len(header), "-n asks for")
    roles = header if coords in COMPONENTS else ANGLES.get(coords) or ("angle",) * len(header)
    is_time = [has_angles(coords) and unit.of(role) == CLOCK for role in roles]
    writers: list[Callable[[float], str]] = [clock_time if each else repr for each in is_time]
    rng = np.random.default_rng(arguments.seed)
    step = rows_per_block(len(header))
    lines = [",".join(header)]  # held back until the first draws succeed
    for start in range(0, arguments.size, step):
        count = min(step, arguments.size - start)
        values = distribution.rvs(count, random_state=rng).reshape(count, -1)
        values = _in_system(halved(values) if is_doubled else values, coords, unit)
        columns = map(map, writers, values.T.tolist())
        say("\n".join([*lines, *map(",".join, zip(*columns, strict=True))]))
        lines = []
    if lines:
        say(lines[0])
    return 0


def _in_system(points: Array, coords: str, unit: Unit) -> Array:
    if coords in COMPONENTS:
        return COMPONENTS[coords].sign * points[:, ::-1]
    values = points if coords == "cartesian" else to_angles(points, coords)
    return in_unit(values, coords, unit) if has_angles(coords) else values


def _family(arguments: Namespace) -> Distribution:
    family = find_family(arguments.source)
    if arguments.group is not None:
        raise InputError("--group goes with a saved fit, not with a family.")
    params: dict[str, Any] = {}
    for text in arguments.param:
        name, equals, value = text.partition("=")
        name = name.strip()
        if not equals or not name:
            raise InputError(f"--param takes NAME=VALUE, not {text!r}.")
        if name in params or name == "d":
            raise InputError(f"Give each parameter once, and the dimension with --dim: {text!r}.")
        params[name] = _value(name, value)
    if not params:
        raise InputError(f"Give each parameter of {family.name!r} as --param NAME=VALUE.")
    return steinman.distribution(family.name, d=arguments.dim, **params)


def _value(name: str, text: str) -> Any:
    """A number, a vector 0,0,1, a matrix 1,0;0,0, or any of them in JSON."""
    try:
        if text.lstrip().startswith("["):
            return np.array(json.loads(text), dtype=np.float64)
        rows = np.array([row.split(",") for row in text.split(";")], dtype=np.float64)
    except (ValueError, TypeError, RecursionError):
        raise InputError(
            f"The value of {name!r} must be a number, a vector such as 0,0,1 or a matrix such as "
            f"'1,0;0,0', not {text!r}."
        ) from None
    return rows.item() if rows.size == 1 else rows[0] if len(rows) == 1 else rows


def _saved_fit(arguments: Namespace) -> tuple[Distribution, str, Unit]:
    """The fitted distribution, and the convention of the file that it was fitted to."""
    if arguments.param or arguments.dim is not None:
        raise InputError("--param and --dim go with a family, not with a saved fit.")
    try:
        if arguments.source == "-":
            saved = json.load(getattr(sys.stdin, "buffer", sys.stdin))
        else:
            with open(arguments.source, "rb") as file:  # PowerShell's > writes UTF-16
                saved = json.load(file)
    except OSError as error:
        raise InputError(f"Cannot read {arguments.source!r}: {error.strerror}.") from None
    except (ValueError, RecursionError):
        raise InputError(f"{arguments.source!r} is not the output of 'fit --json'.") from None
    fit = steinman.load(io.StringIO(json.dumps(saved)), group=arguments.group)
    return fit.distribution, fit._data.coords, fit._data.unit


def _header(manifold: Manifold, coords: str, unit: Unit) -> list[str]:
    """Names by which `steinman fit` reads the output back."""
    d = manifold._size
    if coords == "cartesian":
        return [f"x{i}" for i in range(d)]
    kind = kind_of(manifold)
    if (kind, d) == ("sphere", 2) and coords in COMPONENTS:
        return ["u", "v"]
    if kind == "simplex" and coords == "composition":
        return [f"part{i + 1}" for i in range(d)]
    if kind == "rotations" and coords == "matrix":
        return [f"r{i}{j}" for i in "123" for j in "123"]
    if kind == "rotations" and coords == "matrix-columns":
        return [f"r{i}{j}" for j in "123" for i in "123"]
    if kind == "rotations" and coords in ROTATIONS and coords not in EULER:
        return [f"q{part}" for part in coords.partition("-")[2] or "wxyz"]
    if kind == "rotations" and coords in EULER:
        names = [f"euler_{EULER[coords]}_{i}" for i in "123"]
    elif coords == "torus" and kind == "torus":
        names = ["phi", "psi"] if d == 2 else [f"angle{i}" for i in range(d)]
    elif kind == "sphere" and len(ANGLES.get(coords, ())) == d - 1:
        names = list(ANGLES[coords])
    else:
        raise InputError(f"Points of {manifold!r} cannot be written with coords={coords!r}.")
    if unit.is_time and coords not in (*CIRCULAR, "torus", "ra-dec"):
        raise InputError(f"Hours suit one angle or a right ascension, and not {coords}.")
    return [name + unit.of(name if coords in ANGLES else "angle").ending for name in names]
