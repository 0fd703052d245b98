"""Reading the file of a command, and telling whether its points are axes."""

from __future__ import annotations

import math
from argparse import Namespace
from dataclasses import replace
from typing import Any

from steinman._base.angles import CIRCULAR, PLANES
from steinman._base.errors import InputError
from steinman._base.units import chosen_unit
from steinman._data.observations import Observations
from steinman._families.bound import BoundFamily, bind, declared_manifold_kind
from steinman._families.family import Family
from steinman._files.directions.rows import ReadRequest
from steinman._files.reader import FileContents, read_request
from steinman._files.tables.filtering import clauses
from steinman._files.tables.headers import Header
from steinman._inference.axial import is_folded


def read_file(
    arguments: Namespace, family: Family | None = None, kind: str | None = None
) -> FileContents:
    """The groups of the file, or the whole of it under an empty label.

    Without a family, the points are those of a `kind` of manifold, or else what they seem to be.
    """
    if family is not None:
        kind = declared_manifold_kind(family)
    elif kind is None and not arguments.normalize:
        kind = "any"
    on = getattr(arguments, "on", None)
    request = ReadRequest(
        columns=None if arguments.columns is None else arguments.columns.split(","),
        coords=arguments.coords,
        unit=chosen_unit(arguments.unit, arguments.radians),
        weights=arguments.weights,
        by=getattr(arguments, "by", None),
        where=clauses(arguments.where),
        missing=arguments.missing,
        normalize=arguments.normalize,
        manifold=lambda d: None if family is None else bind_to_columns(family, d).manifold,
        kind=kind,
        axial=arguments.axial,
        rounded=arguments.rounded,
        allows_for_axes=family is not None and tuple(family.uniformity_degrees) == (2,),
        true_months=arguments.command == "test" and arguments.by is None,
        symmetry=arguments.symmetry,
        clusters=arguments.clusters,
        on=() if on is None else on.split(","),
    )
    return read_request(
        arguments.file, request, arguments.sheet, arguments.encoding, arguments.decimal
    )


def bind_to_columns(family: Family, columns: int) -> BoundFamily:
    """The family for points with this many coordinates, which may be the entries of a matrix."""
    if family.dimensions is None or columns in family.dimensions:
        bound = bind(family, columns)
        if bound.manifold._size == columns:
            return bound
    for d in family.dimensions or range(2, math.isqrt(columns) + 1):
        if bind(family, d).manifold._size == columns:
            return bind(family, d)
    known = [bind(family, d).manifold for d in family.dimensions or (columns,)]
    raise InputError(
        f"The points have {columns} coordinates, but {family.name} needs "
        f"{' or '.join(str(manifold._size) for manifold in known)}; check columns= and coords=."
    )


def in_shape_for(family: Family, data: Observations) -> Observations:
    """The observations with each row in the shape of a point, such as 3 × 3 for a rotation."""
    if data.points.ndim > 2:
        return data
    bound = bind_to_columns(family, data.points.shape[1])
    if bound.d == data.points.shape[1]:
        return data
    return replace(data, points=data.points.reshape(-1, *bound.manifold.shape))


def serial_option(family: Family, is_serial: bool) -> dict[str, Any]:
    """The keyword of `steinman.fit` for --serial."""
    if is_serial and "serial" in family.options:
        raise InputError(f"{family.name} has an option of its own named serial, so no --serial.")
    return {"serial": True} if is_serial else {}


def why_axial(data: Observations) -> str | None:
    """Why the sign of these points means nothing; None if it may mean something."""
    if data.axial:  # doubled, a lone angle is a direction
        return None if data.coords in CIRCULAR else "The rows were read with axial=True."
    if data.coords in PLANES:
        return "A pole to a plane has no sign."
    if data.coords == "trend-plunge" and is_folded(data.points[:, 2:3]):
        return (
            "No line plunges upwards, so the lines were taken to have no sign "
            "(for directions, pass coords='dec-inc')."
        )
    if data.coords == "azimuth" and is_folded(data.points[:, 1:2]):
        header = Header.parse(data.columns[0])
        if header.has_role("strike") or "trend" in header.words:
            return (
                "Every bearing is from 0° to 180°, so the lines were taken to have no sign "
                "(for directions, pass coords='angle')."
            )
    return None
